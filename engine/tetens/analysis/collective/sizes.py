"""The size of a claim: its moments, and amounts that stand for its distribution."""

import math
from typing import Any, NamedTuple

import numpy as np

from tetens.analysis.arguments import numbers
from tetens.errors import InputError
from tetens.kernels.runtime.records import Floats

_MOST_CELLS = 1 << 20
_CELL = 1e-4  # its width, in root mean squares of a claim


class Amounts(NamedTuple):
    """Each stands for the claims within `rounding` of it."""

    amounts: Floats
    chances: Floats
    rounding: float = 0.0


def is_distribution(sizes: object) -> bool:
    return all(hasattr(sizes, name) for name in ("cdf", "sf", "ppf", "isf", "moment"))


def listed(sizes: object, probabilities: object) -> Amounts:
    amounts = np.atleast_1d(numbers("sizes", sizes, -1e100, 1e100))
    if amounts.ndim > 1 or not amounts.size:
        raise InputError("sizes must be a flat list of one or more amounts")
    if probabilities is None:
        return Amounts(amounts.copy(), np.full(len(amounts), 1 / len(amounts)))
    chances = np.atleast_1d(numbers("probabilities", probabilities, 0, 1))
    if chances.shape != amounts.shape:
        raise InputError(
            f"there are {amounts.size} sizes and {chances.size} probabilities; give one for each"
        )
    if abs(chances.sum() - 1) > 1e-9:
        raise InputError(f"the probabilities add up to {chances.sum():.10g}; make them add up to 1")
    return Amounts(amounts[chances > 0], chances[chances > 0] / chances.sum())


def given_moments(moments: object) -> list[float]:
    values = numbers("moments", moments)
    if values.shape not in ((2,), (3,)):
        raise InputError(f"moments is {moments!r}; give E[X] and E[X²], and E[X³] if it is known")
    if values[1] < values[0] ** 2 * (1 - 1e-12):
        raise InputError("moments has E[X²] below E[X]²; give the variance plus the mean squared")
    return [*values.tolist(), math.nan][:3]


def moments_of(sizes: Any) -> list[float]:
    """E[X], E[X²] and E[X³] of a SciPy distribution. The last is NaN if it does not exist."""
    try:
        mean, variance, skewness = map(float, sizes.stats("mvs"))
    except (TypeError, AttributeError):
        raise InputError(
            "sizes must be one frozen distribution, such as scipy.stats.gamma(2, scale=500)"
        ) from None
    if not (math.isfinite(mean) and 0 <= variance < math.inf):
        raise InputError("sizes has no finite variance; check its parameters, or truncate it")
    third = skewness * variance**1.5 if variance else 0.0
    return [mean, variance + mean**2, third + 3 * mean * variance + mean**3]


def discretised(sizes: Any, square: float, left_out: float) -> Amounts:
    """A SciPy distribution with E[X²] = `square`, but for a chance `left_out` at each end."""
    low, high = float(sizes.ppf(left_out)), float(sizes.isf(left_out))
    if not math.isfinite(high - low):
        raise InputError("SciPy cannot find the tails of sizes; give amounts and probabilities")
    if hasattr(sizes, "pmf") and high - low < _MOST_CELLS:
        amounts = np.arange(low, high + 1)
        if abs((chances := sizes.pmf(amounts)).sum() - 1) < 1e-11:
            return Amounts(amounts, chances)
    cells = min(math.ceil((high - low) / (_CELL * math.sqrt(square))) + 1, _MOST_CELLS)
    edges = np.linspace(low, high, cells + 1)
    # Differences of the survival function keep their digits in the upper tail.
    chances = -np.diff(np.concatenate([[1.0], sizes.sf(edges[1:-1]), [0.0]]))
    return Amounts((edges[1:] + edges[:-1]) / 2, chances, (high - low) / cells / 2)
