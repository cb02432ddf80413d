"""What a census shows: rates, actual over expected, survival curves, fitted laws and tables."""

from functools import cached_property
from statistics import NormalDist

import numpy as np
import polars as pl

from tetens.analysis.experience.census import SCALES
from tetens.analysis.experience.census_tally import CensusTally
from tetens.analysis.experience.fits import FIT_COLUMNS, fit_law
from tetens.analysis.experience.tally import SUMS, Tally
from tetens.analysis.policy.lifetimes import Chances, Lifetimes
from tetens.basis.basis import Basis
from tetens.errors import InputError
from tetens.kernels.layout import OLDEST

_EVENTS = ("actual", "actual_amount", "_squares", "_rest")
# No group may be named as one of these.
RESERVED = (
    *SUMS, *_EVENTS, *FIT_COLUMNS, "_group", "_year", "age", "policy_year", "time", "at_risk",
    "actuarial_exposure", "actuarial_qx", "to_state", "law", "qx_amount", "ratio_amount",
    "ratio_amount_se", "fitted_qx", "cumulative_hazard", "cumulative_hazard_variance",
    *(x + end for x in ("force", "qx", "ratio", "kaplan_meier") for end in ("", "_low", "_high")),
    "kaplan_meier_variance", "nelson_aalen", "nelson_aalen_variance",
)  # fmt: skip


class Experience:
    """The results of `tetens.experience`. Each table starts with the columns that group it."""

    records: int
    """The number of records that were read."""
    records_exposed: int
    """The number of those that spent some time in the study."""
    notes: list[str]
    """How an untidy file was read, such as the title rows that were left out."""
    warnings: list[str]
    """The text of each warning that the run gave."""

    def __init__(self, tally: Tally, law: str | None, confidence: float) -> None:
        census = tally.census
        self._tally, self._law, self._confidence = tally, law, confidence
        self._census, self._by, self._scale = census, census.by, census.study.scale
        self.records, self.records_exposed = tally.rows, tally.observed
        self.notes = list(census.book.notes)
        self.warnings = [*tally.warnings, *(census.basis._warnings if census.basis else ())]
        names = {
            n: pl.Series([row[k] for row in tally.groups], dtype=pl.String)
            for k, n in enumerate(self._by)
        }
        self._groups = pl.DataFrame(
            {"_group": np.arange(len(tally.groups), dtype=np.int32), **names}
        )
        group, year = np.nonzero(tally.years[:, :, 0])
        sums = dict(zip(SUMS, tally.years[group, year].T, strict=True))
        self._cells = (
            pl.DataFrame({"_group": group.astype(np.int32), "_year": year.astype(np.int64), **sums})
            .join(tally.events.total(), ["_group", "_year"], "left")
            .fill_null(strategy="zero")
            .sort("_group", "_year")
        )
        self._laws = self._fit(law) if law else None

    @cached_property
    def rates(self) -> pl.DataFrame:
        """Exposure E, events d and crude rates for each year: μ = d / E and q = 1 − exp(−μ)."""
        cells, actual = self._cells, pl.col("actual")
        cells = self._measure(
            cells.with_columns(actuarial_exposure=pl.col("exposure") + pl.col("_rest"))
        )
        forces = {
            "qx": pl.col("force"),
            "qx_low": pl.col("force_low"),
            "qx_high": pl.col("force_high"),
        }
        if self._census.has("amount"):
            forces["qx_amount"] = (pl.col("actual_amount") / pl.col("exposure_amount")).fill_nan(
                None
            )
        cells = cells.with_columns(
            *((1 - (-force).exp()).alias(name) for name, force in forces.items()),
            actuarial_qx=actual / pl.col("actuarial_exposure"),
        )
        if self._laws is not None:
            cells = cells.join(self._fitted, ["_group", "_year"], "left")
        return self._labelled(cells)

    @cached_property
    def summary(self) -> pl.DataFrame:
        """Over all ages: a row for each group, and the total last, with its group cells empty."""
        cells = self._cells.drop("_year")
        whole = self._measure(cells.drop("_group").sum()).drop("_squares", "_rest")
        if not self._by:
            return whole
        groups = self._labelled(self._measure(cells.group_by("_group").sum()))
        return pl.concat([groups, whole], how="diagonal")

    @cached_property
    def survival(self) -> pl.DataFrame:
        """The Kaplan–Meier and Nelson–Aalen estimates at each event, with their variances."""
        if not isinstance(self._tally, CensusTally):
            raise InputError(
                f"{self._census.book.name}: has grouped deaths, and a survival curve needs the "
                "time of each; give a census, or leave out --survival"
            )
        r, d, net = pl.col("at_risk"), pl.col("actual"), pl.col("net")
        z = NormalDist().inv_cdf(0.5 + self._confidence / 2)
        s, hazard, greenwood = pl.col("kaplan_meier"), pl.col("cumulative_hazard"), pl.col("_sum")
        spread = (z * greenwood.sqrt() / s.log().abs()).exp()
        before = net.cum_sum().shift(1, fill_value=0).over("_group")
        steps = self._steps.with_columns(at_risk=before, actual="events").filter(d > 0)
        # Fractional counts leave rounding in the running sum.
        steps = steps.with_columns(at_risk=pl.when(r < d * (1 + 1e-9)).then(d).otherwise(r))
        steps = steps.with_columns(
            kaplan_meier=(1 - d / r).cum_prod().over("_group"),
            _sum=(d / (r * (r - d))).cum_sum().over("_group"),
            cumulative_hazard=(d / r).cum_sum().over("_group"),
            cumulative_hazard_variance=(d * (r - d) / r**3).cum_sum().over("_group"),
        )
        curve = steps.select(
            *("_group", "time", r, d, s),
            (s**2 * greenwood).alias("kaplan_meier_variance"),
            s.pow(spread).alias("kaplan_meier_low"),
            s.pow(1 / spread).alias("kaplan_meier_high"),
            *(hazard, "cumulative_hazard_variance"),
            nelson_aalen=(-hazard).exp(),
            nelson_aalen_variance=(-2 * hazard).exp() * pl.col("cumulative_hazard_variance"),
        )
        if self._scale == "calendar_year":
            curve = curve.with_columns(pl.col("time") + SCALES[self._scale])
        return self._labelled(curve.fill_nan(None))

    @cached_property
    def fits(self) -> pl.DataFrame | None:
        """Each group's μₓ = a + b cˣ, with standard errors. None unless a law was asked for."""
        return None if self._laws is None else self._labelled(self._laws)

    @cached_property
    def transitions(self) -> pl.DataFrame | None:
        """For each year, μⁱʲ = moves from i to j over the time in i. None without states."""
        if not (isinstance(self._tally, CensusTally) and self._census.has_states):
            return None
        moves = self._tally.moves.total()
        seen = moves.join(self._groups, "_group").select("state", "to_state").unique()
        pairs = self._groups.join(seen, "state").select("_group", "to_state")
        cells = self._cells.select("_group", "_year", "exposure").join(pairs, "_group")
        cells = cells.join(moves, ["_group", "_year", "to_state"], "left").fill_null(
            strategy="zero"
        )
        cells = cells.select("_group", "to_state", "_year", "exposure", "actual")
        return self._labelled(self._over(cells, "exposure", "force"))

    @cached_property
    def table(self) -> pl.DataFrame:
        """Rates by age for a basis: `qx`, or a column for each group. Fitted, if a law was."""
        if self._scale != "age":
            raise InputError(f"a table is by age; leave out --scale {self._scale}")
        crude = self._cells.select(
            "_group", "_year", qx=1 - (-pl.col("actual") / pl.col("exposure")).exp()
        )
        rates = crude if self._laws is None else self._fitted.rename({"fitted_qx": "qx"})
        ages = rates["_year"].to_numpy()
        groups = self._cells["_group"].unique().sort()
        table = pl.DataFrame({"age": np.arange(ages.min(initial=999), ages.max(initial=0) + 1)})
        for group in groups:
            name, own = self._name(group), rates.filter(_group=group).sort("_year")
            if not own.height:
                raise InputError(f"{self._no_fit(group)}, so there is no table; pool more records")
            years = own["_year"].to_numpy()
            for k in np.flatnonzero(np.diff(years) > 1):
                raise InputError(
                    f"{name or 'the census'} has no exposure at age {years[k] + 1}, so a crude "
                    "table would have a hole; give --fit makeham, or leave out the older records"
                )
            if (name or "qx") in table.columns:
                raise InputError(f"two columns of the table would be '{name}'; rename a group")
            own = own.select(pl.col("_year").alias("age"), pl.col("qx").alias(name or "qx"))
            table = table.join(own, "age", "left", maintain_order="left")
        return table

    def __repr__(self) -> str:
        return f"Experience of {self.records:,} records\n{self.summary}"

    def _name(self, group: int) -> str:
        return " ".join(x or "empty" for x in self._groups.row(group)[1:])

    def _no_fit(self, group: int) -> str:
        return f"no {self._law} law that rises with age fits {self._name(group) or 'the census'}"

    @cached_property
    def _steps(self) -> pl.DataFrame:
        return self._tally.steps()

    def _fit(self, law: str) -> pl.DataFrame:
        rows = []
        for (group,), steps in self._steps.group_by("_group", maintain_order=True):
            ages, net, events = (steps[name].to_numpy() for name in ("time", "net", "events"))
            found = fit_law(law, ages, net, events, not isinstance(self._tally, CensusTally))
            rows.append({"_group": group, "law": law, **found})
            if not found:
                self.warnings.append(f"{self._no_fit(group)}; it may have too few events")
            elif law == "makeham" and not found["a"]:
                name = self._name(group) or "the census"
                self.warnings.append(f"the best a for {name} is 0, so its law is Gompertz's")
        schema = {"_group": pl.Int32, "law": pl.String} | dict.fromkeys(FIT_COLUMNS, pl.Float64)
        return pl.DataFrame(rows, schema).fill_nan(None)

    @cached_property
    def _fitted(self) -> pl.DataFrame:
        """Each law's q from its group's first age, until it is as good as 1 or the last age."""
        schema = {"_group": pl.Int32, "_year": pl.Int64, "fitted_qx": pl.Float64}
        parts = [pl.DataFrame(schema=schema)]
        for law in [] if self._laws is None else self._laws.drop_nulls("b").to_dicts():
            first = self._cells.filter(_group=law["_group"])["_year"][0]
            basis = Basis(interest=0, mortality={"law": "makeham", **{k: law[k] for k in "abc"}})
            ages = np.arange(first, int(OLDEST) + 1)
            chances = Chances(Lifetimes(basis, {}), float(first), 0.0)
            qx = np.array(chances.over(ages - first, 1.0, may_be_dead=True)[2])
            last = min([len(qx) - 1, *np.flatnonzero(~(qx < 1 - 1e-9))[:1]])
            qx[last] = 1.0
            columns = {"_group": np.full(len(qx), law["_group"]), "_year": ages, "fitted_qx": qx}
            parts.append(pl.DataFrame(columns, schema).head(last + 1))
        return pl.concat(parts)

    def _over(self, frame: pl.DataFrame, divisor: str, name: str) -> pl.DataFrame:
        """`actual` over a column, with Garwood's exact interval for a Poisson count."""
        from scipy.special import gammaincinv

        d, tail = frame["actual"].to_numpy(), (1 - self._confidence) / 2
        counts = {
            "": d,
            "_low": np.nan_to_num(gammaincinv(d, tail)),
            "_high": gammaincinv(d + 1, 1 - tail),
        }
        under = pl.when(pl.col(divisor) > 0).then(pl.col(divisor))
        return frame.with_columns(
            (pl.lit(pl.Series(x)) / under).alias(name + end) for end, x in counts.items()
        )

    def _measure(self, sums: pl.DataFrame) -> pl.DataFrame:
        sums = self._over(sums, "exposure", "force")
        amounts, basis = self._census.has("amount"), self._census.basis
        if basis:
            sums = self._over(sums, "expected", "ratio")
        if basis and amounts:
            under = pl.when(pl.col("expected_amount") > 0).then(pl.col("expected_amount"))
            sums = sums.with_columns(
                ratio_amount=pl.col("actual_amount") / under,
                ratio_amount_se=pl.col("_squares").sqrt() / under,
            )
        idle = [
            n
            for n in sums.columns
            if ("amount" in n and not amounts) or ("expected" in n and not basis)
        ]
        return sums.drop(idle)

    def _labelled(self, frame: pl.DataFrame) -> pl.DataFrame:
        """With the groups' own columns, in their order, and numbers as numbers."""
        inner = [n for n in ("to_state", "_year", "time") if n in frame.columns]
        order = [x for n in self._by for x in (pl.col(n).cast(pl.Float64, strict=False), pl.col(n))]
        frame = self._groups.join(frame, "_group").sort(*order, "_group", *inner, nulls_last=True)
        if "_year" in inner:
            frame = frame.with_columns(pl.col("_year") + SCALES[self._scale])
            frame = frame.rename({"_year": self._scale})
        return frame.drop("_group", "_squares", "_rest", strict=False)
