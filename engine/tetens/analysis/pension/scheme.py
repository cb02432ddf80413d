"""Valuing the members of a pension plan, batch by batch."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from tetens.analysis.pension.exits import AGE_WIDTH, Exits
from tetens.analysis.pension.members import Members
from tetens.basis.basis import Basis
from tetens.basis.pension_tables import OLDEST
from tetens.basis.pensions import Plan
from tetens.errors import InputError
from tetens.io.assumptions.rates import RateTable
from tetens.kernels.runtime.records import Integers
from tetens.kernels.studies import pensions as at
from tetens.portfolio.valuation.threads import in_parallel

_INPUTS = ("service", "salary", "accrued_pension", "account", "count")
_TASK = 1 << 15
_RATIOS = {"projected_pension": "replacement_ratio", "dc_pension": "dc_replacement_ratio"}


@dataclass(eq=False, repr=False)
class Pension:
    """A valued pension plan, as `tetens.pension` returns it."""

    summary: pl.DataFrame
    """The totals: a row for each group, and the whole plan last."""
    basis: Basis
    """The assumptions that were used."""
    warnings: list[str]
    """The text of each warning that the run gave."""
    notes: list[str]
    """How an untidy file was read, such as the title rows that were left out."""
    _members: Callable[[], pl.DataFrame]
    _columns: list[tuple[str, str]]  # how the file was read

    @cached_property
    def members(self) -> pl.DataFrame:
        """Each row with its results. After a run with `out`, this reads that file."""
        return self._members()

    def __repr__(self) -> str:
        return repr(self.summary)


class Scheme:
    """A plan on a basis. The exits of each age and pair of tables are valued when first met."""

    def __init__(self, basis: Basis, plan: Plan) -> None:
        self._basis, self._plan, self._lives = basis, plan, basis._resolved.valuation.mortality
        basis._lone_interest("a pension plan")
        for life in self._lives:
            if len(life.multiple) > 1:
                raise InputError(
                    f"{basis.name}: {life.name} has a multiple by policy year, and members have "
                    "no date of issue; give one number"
                )
            if isinstance(life.source, RateTable) and life.source.select:
                raise InputError(
                    f"{basis.name}: {life.name} is a select table, and members have no date of "
                    "selection; give a table of its ultimate rates"
                )
        self._places = np.full((len(self._lives), len(plan.service), OLDEST), -1)
        self._ages, self._exits = np.empty((0, AGE_WIDTH)), np.empty((0, at.EXIT_WIDTH))
        self._rules = at.Rules(
            np.array([(t.years, t.rate, t.rate_above) for t in plan.tiers], float).reshape(-1, 3),
            plan.breakpoint,
            plan.career_average,
            1 + plan.revaluation,
            plan.vesting_years,
            plan.health.vesting_years if plan.health else 0.0,
        )
        used = [plan.tiers] * 5 + [plan.needs_salary] + [plan.contributions] * 2 + [plan.health] * 3
        self.amounts = [name for name, use in zip(at.RESULTS, used, strict=True) if use]
        self.overdue = 0  # rows past the age at which all retire

    def value(self, members: Members, threads: int) -> pl.DataFrame | None:
        """The amounts of each row, or None if any row has a fault."""
        plan, good = self._plan, members.good
        lives = members.choose([life.when for life in self._lives], "mortality")
        tables = members.choose([table.when for table in plan.service], "pension.service_table")
        ages = members.numbers["age"]
        firsts, lasts = np.array([(t.first_age, t.last_age) for t in plan.service]).T
        members.blame(ages < firsts[tables], ("age",), "the service table starts later; extend it")
        self.overdue += int((ages > lasts[tables]).sum())
        keys = np.where(good, (lives * len(plan.service) + tables) * OLDEST + ages, 0).astype(int)
        self._prepare(np.flatnonzero(np.bincount(keys[good], minlength=1)))
        if members.rows and not good.any():
            return None
        places = np.where(good, self._places.ravel()[keys], 0)
        inputs, out = (
            np.empty((len(_INPUTS), members.rows)),
            np.empty((len(at.RESULTS), members.rows)),
        )
        for row, name in zip(inputs, _INPUTS, strict=True):
            row[:] = members.numbers.get(name, 0.0)

        def work(first: int, _: object) -> None:
            stop = min(first + _TASK, members.rows)
            at.value_members(self._rules, self._ages, self._exits, places, inputs, out, first, stop)

        list(in_parallel(range(0, members.rows, _TASK), threads, work))
        found = {name: out[at.RESULTS.index(name)] for name in self.amounts}
        cure = "give the annuity's factor for this age too, and " * bool(plan.annuity.stated)
        members.blame(
            ~np.isfinite(sum(found.values(), np.zeros(members.rows))),
            ("age",),
            f"the basis gives no value from this age; {cure}check that the mortality runs from it "
            "to the end of life (or has close = true)",
        )
        return None if members.faults else pl.DataFrame(found)

    def _prepare(self, keys: Integers) -> None:
        keys = keys[self._places.ravel()[keys] < 0]
        for pair in np.unique(keys // OLDEST).tolist():
            life, table = divmod(pair, len(self._plan.service))
            ages = (keys[keys // OLDEST == pair] % OLDEST).tolist()
            with np.errstate(all="ignore"):  # NaN marks what the tables lack
                rows, exits = Exits(
                    self._basis, self._plan, self._lives[life], self._plan.service[table], ages
                ).tables()
            paid = (exits[..., at.PENSION : at.HEALTH + 1] != 0).any(axis=2)
            rows[:, at.STOP] = len(self._exits) + paid.sum(axis=1).cumsum()
            rows[:, at.FIRST] = rows[:, at.STOP] - paid.sum(axis=1)
            self._places[life, table, ages] = len(self._ages) + np.arange(len(ages))
            self._ages = np.vstack([self._ages, rows])
            self._exits = np.vstack([self._exits, exits[paid]])


def with_ratios(amounts: pl.DataFrame) -> pl.DataFrame:
    """Add each replacement ratio: a year's pension over the final year's salary, unless 0."""
    salary = pl.col("final_salary")
    return amounts.with_columns(
        pl.when(salary > 0).then(pl.col(pension) / salary).alias(ratio)
        for pension, ratio in _RATIOS.items()
        if pension in amounts.columns
    )
