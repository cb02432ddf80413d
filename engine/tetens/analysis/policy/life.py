"""The future lifetime of a life on a basis's mortality."""

import dataclasses
import math
import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from tetens.analysis.arguments import Numbers, numbers, plain, shape_of
from tetens.analysis.rows import Rows, read_keywords, variant
from tetens.basis.assumptions import Assumptions
from tetens.basis.basis import Basis, as_basis
from tetens.basis.expenses import Expenses
from tetens.basis.interest import Interest
from tetens.errors import InputError, suggest
from tetens.io.books import Batch
from tetens.kernels import layout as at
from tetens.portfolio import naming
from tetens.portfolio.reading import Reading
from tetens.portfolio.schema import COLUMNS

_RATINGS = ("age_rating", "extra_force", "mortality_multiple")
_OWN = ("issue_age", "duration", *_RATINGS)
_CONTRACT = {naming.key(name): name for name in COLUMNS if name not in _OWN}
# The least of contracts: the batch checks its age, ratings and table, and needs no later rates.
_PROBE = {"product": "pure_endowment", "term": at.NEAR}
_MOST_YEARS = 100_000


class Life:
    """A life selected at `age`, and alive `duration` years later: [x] + s.

    `columns` are `age_rating`, `extra_force`, `mortality_multiple` and those that choose the
    basis's table, such as `sex`. Every argument, here and in the methods, may be an array, and
    they broadcast together. Times are in years from now.
    """

    def __init__(
        self,
        age: Numbers,
        basis: Basis | str | os.PathLike[str] | None = None,
        *,
        duration: Numbers = 0,
        **columns: Any,
    ) -> None:
        self._lives = Lives(as_basis(basis), columns)
        self._age = numbers("age", age, 0, at.OLDEST)
        self._duration = numbers("duration", duration, 0, at.OLDEST)
        self._rows = self._lives.rows(self._age, self._duration)
        self._policies = [self._rows.policy(k) for k in range(self._rows.count)]
        self._chances(0.0, 0.0)

    def survival_probability(self, years: Numbers = 1) -> Numbers:
        """ₜpₓ = exp(−∫₀ᵗ μₓ₊ₛ ds), the chance of being alive in t `years`."""
        return plain(self._chances(0.0, self._years("years", years))[1])

    def death_probability(self, years: Numbers = 1, deferral: Numbers = 0) -> Numbers:
        """ᵤ|ₜqₓ = ᵤpₓ × ₜqₓ₊ᵤ, the chance of dying in the t `years` after a `deferral` of u."""
        deferral = self._years("deferral", deferral)
        died = self._chances(deferral, self._years("years", years), may_be_dead=True)[2]
        return plain(self._chances(0.0, deferral)[1] * np.nan_to_num(died))

    def force_of_mortality(self, years: Numbers = 0) -> Numbers:
        """μₓ₊ₜ, a rate a year. Where the force jumps, this is its value just after."""
        # A span, however short, shows whether the table has a rate from then on.
        return plain(self._chances(self._years("years", years), at.SAME)[3])

    def life_expectancy(self, years: Numbers = None, *, curtate: bool = False) -> Numbers:
        """e̊ₓ = ∫ ₜpₓ dt, or if `curtate` eₓ = Σ ₖpₓ, in years. With `years`, the temporary one."""
        return plain(self._lives.moments(self._age, self._duration, years, curtate)[0])

    def lifetime_variance(self, years: Numbers = None, *, curtate: bool = False) -> Numbers:
        """Var min(T, `years`) in years², or if `curtate` that of its whole years."""
        return plain(self._lives.moments(self._age, self._duration, years, curtate)[1])

    def __repr__(self) -> str:
        return f"Life(age={plain(self._age)!r}, duration={plain(self._duration)!r})"

    def _years(self, name: str, given: object) -> np.ndarray:
        return numbers(name, given, 0, _MOST_YEARS)

    def _chances(self, after: Numbers, years: Numbers, may_be_dead: bool = False) -> np.ndarray:
        rows = self._rows
        lives = np.arange(rows.count).reshape(rows.shape)
        shape = shape_of({"the lives": lives, "deferral": after, "years": years})
        lives, starts, years = (
            np.broadcast_to(x, shape).ravel() for x in (lives, self._duration + after, years)
        )
        out = np.empty((4, len(lives)))
        items = np.argsort(lives, kind="stable").reshape(rows.count, len(lives) // rows.count)
        for p, own in zip(self._policies, items, strict=True):
            out[:, own] = rows.chances(p, starts[own], years[own])
        dead = out[0] == at.PAST_TABLE
        for k in np.flatnonzero((out[0] != at.VALUED) & ~(dead & may_be_dead)):
            p = self._policies[lives[k]]
            table, age = rows.mortality(p.mortality).name, p.age + starts[k]
            if dead[k]:
                raise InputError(f"no life reaches age {age:g} on {table}; give an earlier time")
            if out[0, k] == at.NO_COHORT:
                raise InputError(f"{table} is not improved for age {age:g}; give a lower age")
            raise InputError(
                f"age {age + years[k]:g} is beyond the rates of {table}; extend the table, or "
                "add close = true"
            )
        return out.reshape(4, *shape)


class Lives:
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
            valuation=Assumptions(Interest("0%", (0.0,)), renamed, Expenses()),
            pricing=None,
            products=as_basis(None)._resolved.products,
        )
        self.basis._defaults, self.basis._codes = {_apart(n): x for n, x in defaults.items()}, {}

    def read(
        self, age: Numbers, duration: Numbers, contract: Mapping[str, Any] = _PROBE
    ) -> tuple[Reading, Batch, tuple]:
        given = {"issue_age": age, "duration": duration, "sum_assured": 1.0, "premium": 0.0}
        return read_keywords(self.basis, {**given, **contract, **self._columns})

    def rows(self, age: Numbers, duration: Numbers) -> Rows:
        return Rows(*self.read(age, duration), ("walk",))

    def moments(
        self,
        age: Numbers,
        duration: Numbers,
        years: Numbers,
        curtate: bool,
        clock: float | None = None,
    ) -> tuple[np.ndarray, np.ndarray]:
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
        rows = Rows(*self.read(age, duration, annuity), ("walk",), clock)
        return some * rows.amount("epv_benefits"), some * rows.amount("loss_variance")


def _apart(name: str) -> str:
    """A contract's column that chooses a table is kept apart from the contracts made up here."""
    return f"chosen_{_CONTRACT[naming.key(name)]}" if naming.key(name) in _CONTRACT else name
