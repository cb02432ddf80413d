"""The future lifetime of a life on a basis's mortality."""

import os
from typing import Any

import numpy as np

from tetens.analysis.arguments import Numbers, numbers, plain
from tetens.analysis.policy.lifetimes import Chances, Lifetimes
from tetens.basis.basis import Basis, as_basis
from tetens.kernels import layout as at
from tetens.kernels.runtime.records import Floats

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
        self._lifetimes = Lifetimes(as_basis(basis), columns)
        self._age = numbers("age", age, 0, at.OLDEST)
        self._duration = numbers("duration", duration, 0, at.OLDEST)
        self._chances = Chances(self._lifetimes, self._age, self._duration)

    def survival_probability(self, years: Numbers = 1) -> Numbers:
        """ₜpₓ = exp(−∫₀ᵗ μₓ₊ₛ ds), the chance of being alive in t `years`."""
        return plain(self._chances.over(0.0, self._years("years", years))[1])

    def death_probability(self, years: Numbers = 1, deferral: Numbers = 0) -> Numbers:
        """ᵤ|ₜqₓ = ᵤpₓ × ₜqₓ₊ᵤ, the chance of dying in the t `years` after a `deferral` of u."""
        deferral = self._years("deferral", deferral)
        died = self._chances.over(deferral, self._years("years", years), may_be_dead=True)[2]
        return plain(self._chances.over(0.0, deferral)[1] * np.nan_to_num(died))

    def force_of_mortality(self, years: Numbers = 0) -> Numbers:
        """μₓ₊ₜ, a rate a year. Where the force jumps, this is its value just after."""
        # A span, however short, shows whether the table has a rate from then on.
        return plain(self._chances.over(self._years("years", years), at.SAME)[3])

    def life_expectancy(self, years: Numbers = None, *, curtate: bool = False) -> Numbers:
        """e̊ₓ = ∫ ₜpₓ dt, or if `curtate` eₓ = Σ ₖpₓ, in years. With `years`, the temporary one."""
        return plain(self._lifetimes.moments(self._age, self._duration, years, curtate)[0])

    def lifetime_variance(self, years: Numbers = None, *, curtate: bool = False) -> Numbers:
        """Var min(T, `years`) in years², or if `curtate` that of its whole years."""
        return plain(self._lifetimes.moments(self._age, self._duration, years, curtate)[1])

    def __repr__(self) -> str:
        return f"Life(age={plain(self._age)!r}, duration={plain(self._duration)!r})"

    def _years(self, name: str, given: object) -> Floats:
        return numbers(name, given, 0, _MOST_YEARS)
