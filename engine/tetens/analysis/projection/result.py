"""A model of mortality that has been fitted, and its projection."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from tetens.analysis.projection.fit import fit_trend, likelihood_of
from tetens.basis.projection import CLOSING_AGE, FEWEST, MODELS, Trend
from tetens.errors import InputError
from tetens.io.assumptions.projection_data import Observed
from tetens.io.assumptions.scales import LARGEST_RATE
from tetens.io.settings import Section
from tetens.kernels.runtime.records import Floats

JUMP_OFFS = ("fitted", "observed")
_HIGHEST = 1 - 1e-12  # a rate of 1 would end the table
_CBD_FROM, _OLD, _FEW_YEARS = 40, 80, 20
_MOST_NOISE = 0.4  # of the variance of the first index's steps


@dataclass(frozen=True, eq=False, repr=False)
class MortalityProjection:
    """A fitted model and its projection, as `tetens.project_mortality` returns them."""

    log_likelihood: float
    """The log-likelihood at the fitted parameters."""
    parameter_count: int
    """The number of free parameters."""
    cells: int
    """The number of cells, each one age in one year, that the fit used."""
    warnings: list[str]
    """The text of each warning that the run gave."""
    _trend: Trend
    _jump: Floats | None = None  # by age: the base year's observed rates over the fitted

    @property
    def aic(self) -> float:
        """2 × parameters − 2 × log-likelihood."""
        return 2 * self.parameter_count - 2 * self.log_likelihood

    @property
    def bic(self) -> float:
        """ln(cells) × parameters − 2 × log-likelihood."""
        return math.log(self.cells) * self.parameter_count - 2 * self.log_likelihood

    @property
    def parameters(self) -> dict[str, Floats]:
        """`a` and `b` by age and `k` by year; or, for CBD, `k1` and `k2` by year."""
        return {name: np.array(values) for name, values in self._trend.parameters.items()}

    @property
    def drift(self) -> Floats:
        """The mean yearly step of each index."""
        return self._trend.drift

    @property
    def covariance(self) -> Floats:
        """The sample covariance of the indices' yearly steps."""
        return self._trend.covariance.copy()

    @property
    def base_year(self) -> int:
        """The last fitted year."""
        return self._trend.last_year

    @property
    def table(self) -> pl.DataFrame:
        """`age` and `qx` in the base year, to the end of life."""
        rates = self._jumped(self._trend.rates(self._trend.walk()))[:, 0]
        ages = np.arange(self._trend.first_age, CLOSING_AGE + 1)
        return pl.DataFrame({"age": ages, "qx": np.append(rates, 1.0)})

    @property
    def improvement(self) -> pl.DataFrame:
        """`age`, and for each later year t the central projection's 1 − q(x, t) / q(x, t − 1)."""
        years = enumerate(1 - self._trend.kept().T, self.base_year + 1)
        ages = np.arange(self._trend.first_age, CLOSING_AGE)
        return pl.DataFrame({"age": ages} | {str(year): falls for year, falls in years})

    @property
    def mortality(self) -> dict[str, Any]:
        """The central projection, as the `mortality` of a `Basis`."""
        improvement = {"table": self.improvement, "base_year": self.base_year}
        return {"table": self.table, "improvement": improvement}

    def rates(self, path: int = 0, seed: int = 0) -> pl.DataFrame:
        """`age`, `year` and `qx`, fitted and then projected. Path 0 is the central projection."""
        given, trend = Section({"path": path, "seed": seed}, "rates", Path()), self._trend
        walk = trend.walk(*(given.whole(key, low=0, high=2**53) for key in ("seed", "path")))
        fitted = trend.rates(np.array(trend.indices)[:, :-1])
        rates = np.hstack([fitted, self._jumped(trend.rates(walk))])
        age, year = np.indices(rates.shape).reshape(2, -1)
        return pl.DataFrame(
            {"age": age + trend.first_age, "year": year + trend.first_year, "qx": rates.ravel()}
        )

    def _jumped(self, rates: Floats) -> Floats:
        return rates if self._jump is None else np.minimum(rates * self._jump[:, None], _HIGHEST)

    def describe(self) -> list[tuple[str, str]]:
        """Headings and one line for each fact of the fit."""
        t = self._trend
        deaths = "binomial" if t.link == "logit" else "Poisson"
        steps = zip(
            list(t.parameters)[-len(t.indices) :], t.drift, t.covariance.diagonal(), strict=True
        )
        return [
            ("Model", f"{MODELS[t.model]}, {t.link} link, {deaths} deaths"),
            ("Ages", f"{t.first_age} to {t.last_age}, extended to {CLOSING_AGE}"),
            ("Years", f"{t.first_year} to {t.last_year}"),
            (
                "Jump-off",
                f"{'fitted' if self._jump is None else 'observed'} rates of {t.last_year}",
            ),
            ("Cells", f"{self.cells:,}"),
            ("Parameters", f"{self.parameter_count:,}"),
            ("Log-likelihood", f"{self.log_likelihood:,.2f}"),
            ("AIC", f"{self.aic:,.2f}"),
            ("BIC", f"{self.bic:,.2f}"),
            *((f"Step of {k}", f"mean {d:.6g}, sd {math.sqrt(v):.6g}") for k, d, v in steps),
        ]

    def __repr__(self) -> str:
        return "\n".join(f"{heading}: {line}" for heading, line in self.describe())


def project(seen: Observed, model: str, link: str, trim: int, jump_off: str) -> MortalityProjection:
    ages, years = len(seen.ages), len(seen.years)
    if min(ages, years) < FEWEST or seen.ages[-1] >= CLOSING_AGE:
        raise InputError(
            f"{seen.name}: ages {seen.ages[0]} to {seen.ages[-1]} in {seen.years[0]} to "
            f"{seen.years[-1]} cannot be fitted; give at least {FEWEST} ages, all below "
            f"{CLOSING_AGE}, and {FEWEST} years"
        )
    likelihood = likelihood_of(seen, link, trim)
    trend, eta = fit_trend(seen, likelihood, model)
    if trend.slope <= 0:
        raise InputError(
            f"{seen.name}: fitted mortality does not rise with age up to {trend.last_age}, so it "
            "cannot be extended to the end of life; end the ages where deaths are many, as at 89"
        )
    falls = 1 - trend.kept()
    for x, t in np.argwhere(np.abs(falls) > LARGEST_RATE)[:1]:
        raise InputError(
            f"{seen.name}: the fit changes mortality at age {trend.first_age + x} by "
            f"{-falls[x, t]:+.0%} a year, which is no lasting trend; fit more years, or only the "
            "ages with many deaths"
        )
    count = 2 * years if model == "cbd" else 2 * ages + years - 2
    cells = int(np.count_nonzero(likelihood.exposure))
    said, jump = _doubts(seen, trend), None
    if len(raised := np.argwhere(likelihood.all_died)):
        said.append(
            f"cells with more deaths than lives exposed: {len(raised):,}, the first at age "
            f"{seen.ages[raised[0, 0]]} in {seen.years[raised[0, 1]]}; they have few lives, who "
            "are taken to have all died, so narrow the ages if that is not so"
        )
    if jump_off == "observed":
        jump, kept = _jump(seen, trend)
        if kept:
            said.append(
                f"in {trend.last_year} there are no deaths, or no survivors, at these ages, which "
                f"start from their fitted rates: {', '.join(map(str, kept))}"
            )
    said = [f"{seen.name}: {message}" for message in said]
    return MortalityProjection(likelihood.log(eta), count, cells, said, trend, jump)


def _jump(seen: Observed, trend: Trend) -> tuple[Floats, list[int]]:
    """Observed over fitted rates in the last year, and the ages that have no such ratio."""
    deaths, given = seen.deaths[:, -1], seen.exposure[:, -1]
    initial = given if seen.is_initial else given + deaths / 2
    with np.errstate(all="ignore"):
        central = deaths / (initial - deaths / 2)
        crude = deaths / initial if trend.link == "logit" else -np.expm1(-central)
    fitted, usable = trend.rates(trend.walk())[:, 0], (deaths > 0) & (deaths < initial)
    jump = np.ones(len(fitted))
    jump[: len(crude)] = np.where(usable, crude / fitted[: len(crude)], 1)
    return jump, [seen.ages[k] for k in np.flatnonzero(~usable)]


def _doubts(seen: Observed, trend: Trend) -> list[str]:
    said = []
    if len(gaps := np.argwhere(seen.exposure == 0)):
        said.append(
            f"cells left out for a missing figure or no exposure: {len(gaps):,}, the first at age "
            f"{seen.ages[gaps[0, 0]]} in {seen.years[gaps[0, 1]]}; write 0 if nobody died"
        )
    if trend.model == "cbd" and trend.first_age < _CBD_FROM:
        said.append(
            f"CBD is a straight line in age, which does not suit age {trend.first_age}; "
            "fit ages such as 55 to 89"
        )
    if trend.last_age < _OLD:
        said.append(f"all rates past age {trend.last_age} are extrapolated; fit older ages too")
    if len(seen.years) < _FEW_YEARS:
        said.append(f"the drift and its spread rest on only {len(seen.years)} years; fit more")
    # A year's index has a sampling variance of about 1 / Σ deaths × b², and a step spans two years.
    noise = 2 * np.mean(1 / (np.square(trend.b or np.ones(len(seen.ages))) @ seen.deaths))
    if noise > _MOST_NOISE * trend.covariance[0, 0]:
        said.append(
            "deaths are so few that much of the index's movement is chance, so paths will "
            "overstate the risk in the trend; fit a larger population"
        )
    return said
