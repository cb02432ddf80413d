"""The total of a Poisson number of independent claims."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl

from tetens.analysis.collective import sizes as claim
from tetens.analysis.collective.counts import not_negative
from tetens.analysis.risk.convolution import transform
from tetens.analysis.risk.distribution import Distribution, Grid, tail_reach
from tetens.arrays import Complexes
from tetens.errors import InputError
from tetens.io.settings import is_number
from tetens.kernels.runtime.records import Floats
from tetens.portfolio.results.summary import check_percentiles

_MOST_CLAIMS = 1e7  # log φ has this times the rounding of one claim's φ
_LEFT_OUT = 1e-12  # the expected claims beyond each end of a discretised distribution


class Compound:
    """The total claims S = X₁ + … + X_N, where N is Poisson with mean λ = `claims`.

    sizes: X, as amounts, which may be negative, or as a frozen SciPy distribution.
    probabilities: of the amounts. By default they are equally likely.
    moments: instead of sizes, E[X], E[X²] and perhaps E[X³]. These give no true percentiles.
    """

    mean: float
    """E[S] = λ E[X]."""
    variance: float
    """Var S = λ E[X²]."""
    third_moment: float
    """The third central moment of S, λ E[X³]."""
    skewness: float
    """The third central moment over the cube of the standard deviation."""

    def __init__(
        self, claims: float, sizes: Any = None, probabilities: Any = None, *, moments: Any = None
    ) -> None:
        if claim.is_distribution(claims):
            raise InputError("claims is a distribution; give the mean of a Poisson number")
        self._claims, self._sizes = not_negative("claims", claims), sizes
        if (sizes is None) == (moments is None):
            raise InputError("give either sizes or moments for the size of a claim")
        if sizes is not None and not claim.is_distribution(sizes):
            self._sizes = known = claim.listed(sizes, probabilities)
            raw = [float(known.chances @ known.amounts**r) for r in (1, 2, 3)]
        elif probabilities is not None:
            raise InputError("probabilities go only with a list of amounts; leave them out")
        else:
            raw = claim.given_moments(moments) if sizes is None else claim.moments_of(sizes)
        self.mean, self.variance, self.third_moment = (self._claims * x for x in raw)
        self.skewness = skewness_of(self.variance, self.third_moment)

    def normal(self) -> Any:
        """The normal approximation to S, as a frozen SciPy distribution."""
        from scipy.stats import norm

        if not self.variance:
            raise InputError("the total is always 0, so it has no normal approximation; use `mean`")
        return norm(self.mean, math.sqrt(self.variance))

    def percentiles(self, percentiles: float | Sequence[float] = (0.95, 0.995)) -> pl.DataFrame:
        """A row for each `percentile` p, from the true distribution of S.

        fund: the least x with P(S ≤ x) ≥ p.
        cte: the mean of the worst 1 − p of outcomes.
        error: a bound on the error of both, in money.
        """
        rows = []
        for p in check_percentiles(percentiles):
            fund, tail, error = self._total.percentile(p)
            if claim.is_distribution(self._sizes):
                # The claims left out have at most this mean, by the Cauchy–Schwarz inequality.
                error += math.sqrt(2 * _LEFT_OUT * self.variance) * (1 + 1 / (1 - p))
            rows.append((p, fund, tail, error))
        names = ("percentile", "fund", "cte", "error")
        return pl.DataFrame(rows, dict.fromkeys(names, pl.Float64), orient="row")

    def sufficiency(self, fund: float) -> float:
        """P(S ≤ fund), from the true distribution."""
        if not is_number(fund):
            raise InputError(f"fund is {fund!r}; give an amount")
        return self._total.chance_up_to(float(fund))

    def __repr__(self) -> str:
        return f"<Compound: mean {self.mean:g}, variance {self.variance:g}>"

    @cached_property
    def _total(self) -> Distribution:
        known, sd = self._sizes, math.sqrt(self.variance)
        if known is None:
            raise InputError("moments do not fix the distribution; give sizes, or use `normal()`")
        if not sd:
            return Distribution.certain(0.0)
        if claim.is_distribution(known):
            left_out = _LEFT_OUT / max(self._claims, 1)
            known = claim.discretised(known, self.variance / self._claims, left_out)
        expected, amounts = self._claims * known.chances, known.amounts / sd
        # Rounded amounts may have a little more variance than the true ones.
        scale = math.sqrt(expected @ amounts**2)
        grid = poisson_grid(
            expected @ amounts / scale, amounts.min() / scale, amounts.max() / scale
        )
        values = np.exp(poisson_exponent(grid, expected, amounts / scale, self._claims))
        total = Distribution.inverted(grid, values, self.mean, sd * scale)
        # The roundings, less their mean, are a compound Poisson sum of their own.
        root = math.sqrt(self._claims)
        return replace(total, doubt=known.rounding * root * tail_reach(1 / root))


def skewness_of(variance: float, third: float) -> float:
    return third / variance / math.sqrt(variance) if variance else math.nan


def poisson_grid(mean: float, least: float, greatest: float) -> Grid:
    """From the total's mean and the extremes of one claim, in the total's standard deviations."""
    low, high = -tail_reach(-least), tail_reach(greatest)
    return Grid(max(low, -mean) if least >= 0 else low, min(high, -mean) if greatest <= 0 else high)


def poisson_exponent(grid: Grid, expected: Floats, amounts: Floats, claims: float) -> Complexes:
    """log φ(t) = Σ expected × (exp(i t amount) − 1 − i t amount), for some of all the `claims`."""
    if claims > _MOST_CLAIMS:
        raise InputError(
            f"{claims:,.0f} expected claims are over the limit of {_MOST_CLAIMS:,.0f} for true "
            "percentiles; use the normal approximation"
        )
    # The transform's error grows with the number of claims, and a finer grid makes up for it.
    count = grid.count * (2 if claims > 100 else 1)
    waves = transform(expected, amounts, grid.step, count)[: grid.count]
    exponent = waves - waves[0] - 1j * grid.step * np.arange(grid.count) * (expected @ amounts)
    return np.minimum(exponent.real, 0) + 1j * exponent.imag
