"""Future lifetimes on a basis's mortality: their moments, and the chances of surviving."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from tetens.analysis.arguments import Numbers, numbers, shape_of
from tetens.analysis.keywords import read_keywords, variant
from tetens.analysis.rows import Rows
from tetens.basis.assumptions import Assumptions
from tetens.basis.basis import Basis, as_basis
from tetens.basis.interest import Interest
from tetens.errors import InputError, suggest
from tetens.io.books import Batch
from tetens.kernels import layout as at
from tetens.kernels.runtime.records import Floats
from tetens.portfolio.columns import naming
from tetens.portfolio.columns.schema import COLUMNS
from tetens.portfolio.intake.reading import Reading

_RATINGS = ("age_rating", "extra_force", "mortality_multiple", "rating_term")
_OWN = ("issue_age", "duration", *_RATINGS)
_CONTRACT = {naming.key(name): name for name in COLUMNS if name not in _OWN}
# The least of contracts: the batch checks its age, ratings and table, and needs no later rates.
_PROBE = {"product": "pure_endowment", "term": at.NEAR}


class Lifetimes:
    """A basis's mortality alone, with the columns that choose and rate it."""

    def __init__(self, basis: Basis, columns: Mapping[str, Any]) -> None:
        entries = basis._resolved.valuation.mortality
        chosen_by = [c.column for entry in entries for c in entry.when]
        known = [name for name in (*_RATINGS, "sex", *chosen_by) if name not in _OWN[:2]]
        keys = {"gender", *map(naming.key, known)}
        for name in columns:
            if naming.key(name) not in keys:
                raise InputError(f"a life has no column '{name}'; {suggest(name, known)}")
        defaults = {n: x for n, x in basis._defaults.items() if naming.key(n) in keys}
        self._columns = {_apart(name): value for name, value in columns.items()}
        for name in chosen_by:
            if (ours := _CONTRACT.get(naming.key(name))) and ours not in (*columns, *defaults):
                if not math.isfinite(COLUMNS[ours].default):
                    raise InputError(f"{ours} chooses the basis's table; give {ours}=…")
                column = COLUMNS[ours]
                defaults[ours] = next(iter(column.codes)) if column.codes else column.default
        renamed = tuple(
            dataclasses.replace(
                entry,
                when=tuple(dataclasses.replace(c, column=_apart(c.column)) for c in entry.when),
            )
            for entry in entries
        )
        self.basis = variant(
            basis,
            valuation=Assumptions((Interest("0%", (0.0,)),), renamed),
            pricing=None,
            products=as_basis(None)._resolved.products,
        )
        self.basis._defaults, self.basis._codes = {_apart(n): x for n, x in defaults.items()}, {}

    def read(
        self, age: Numbers, duration: Numbers, contract: Mapping[str, Any] = _PROBE
    ) -> tuple[Reading, Batch, tuple[int, ...]]:
        given = {"issue_age": age, "duration": duration, "sum_assured": 1.0, "premium": 0.0}
        return read_keywords(self.basis, {**given, **contract, **self._columns})

    def rows(self, age: Numbers, duration: Numbers) -> Rows:
        return Rows(*self.read(age, duration))

    def moments(
        self,
        age: Numbers,
        duration: Numbers,
        years: Numbers,
        curtate: bool,
        clock: float | None = None,
    ) -> tuple[Floats, Floats]:
        """A lifetime is what an annuity of 1 pays at 0%, so its moments are that annuity's."""
        annuity = {"product": "annuity", "deferral": duration, "premium_term": 0.0}
        annuity |= {"annuity_timing": "arrears", "annuity_frequency": "annual"}
        annuity |= {} if curtate else {"annuity_frequency": "continuous"}
        some = np.array(True)
        if years is not None:
            years = numbers("years", years, 0, at.LONGEST)
            years = np.asarray(np.floor(years + at.SAME)) if curtate else years
            some = years > 0
            if len(brief := years[some & (years < at.NEAR)]):
                raise InputError(f"years is {brief[0]:g}; give 0, or {at.NEAR:g} or more")
            annuity["term"] = np.where(some, years, at.NEAR)
        rows = Rows(*self.read(age, duration, annuity), clock)
        return some * rows.amount("epv_benefits"), some * rows.amount("loss_variance")


class Chances:
    """Lives selected at `age`, and checked to be alive `duration` years later."""

    def __init__(self, lifetimes: Lifetimes, age: Numbers, duration: Numbers) -> None:
        self._rows, self._duration = lifetimes.rows(age, duration), duration
        self.over(0.0, 0.0)

    def over(self, after: Numbers, years: Numbers, may_be_dead: bool = False) -> Floats:
        """The fault, ₜp, ₜq and μ for t `years`, of the lives if alive `after` some years."""
        rows = self._rows
        lives = np.arange(rows.count).reshape(rows.shape)
        shape = shape_of({"the lives": lives, "deferral": after, "years": years})
        lives, starts, years = (
            np.broadcast_to(x, shape).ravel() for x in (lives, self._duration + after, years)
        )
        out = np.empty((4, len(lives)))
        items = np.argsort(lives, kind="stable").reshape(rows.count, len(lives) // rows.count)
        for row, own in enumerate(items):
            out[:, own] = rows.chances(row, starts[own], years[own])
        dead = out[0] == at.PAST_TABLE
        for k in np.flatnonzero((out[0] != at.VALUED) & ~(dead & may_be_dead)):
            table, age = rows.mortality(lives[k]).name, rows.policy(lives[k]).age + starts[k]
            if dead[k]:
                raise InputError(f"no life reaches age {age:g} on {table}; give an earlier time")
            if out[0, k] == at.NO_COHORT:
                raise InputError(f"{table} is not improved for age {age:g}; give a lower age")
            raise InputError(
                f"age {age + years[k]:g} is beyond the rates of {table}; extend the table, or "
                "add close = true"
            )
        return out.reshape(4, *shape)


def _apart(name: str) -> str:
    """A contract's column that chooses a table is kept apart from the contracts made up here."""
    return f"chosen_{_CONTRACT[naming.key(name)]}" if naming.key(name) in _CONTRACT else name
