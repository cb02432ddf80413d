"""The loss on rows that can be in force in several states, whose outcomes are too many to list.

Its first three moments are exact. Its shape is that of simulated paths while the policies are few,
and otherwise that of the translated gamma law with those moments.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from tetens.analysis.risk.convolution import transform
from tetens.analysis.risk.distribution import Grid
from tetens.analysis.risk.simulation import simulate_paths
from tetens.arrays import Complexes
from tetens.kernels.distribution.paths import find_moments
from tetens.kernels.runtime.records import Floats
from tetens.portfolio.passes.lives import Lives
from tetens.portfolio.passes.valued_rows import ValuedRows

SIMULATION, THREE_MOMENTS = "simulation", "three_moments"
_PATHS, _FEWEST_DRAWS, _MOST_DRAWS = 10_000_000, 50_000, 1_000_000
_OUTSIDE = 1e-10  # the chance of a loss beyond either end of the gamma law's range
_NORMAL = 1e-3  # a skewness


@dataclass(frozen=True)
class InStates:
    """The loss less its mean, in standard deviations of the book that the rows are part of."""

    variance: float
    third: float
    draws: Floats | None  # sorted

    @classmethod
    def of(cls, rows: Callable[[], Iterable[ValuedRows]], sd: float, threads: int) -> "InStates":
        moments, policies = np.zeros(2), 0.0
        for lives in map(Lives, rows()):
            moments += lives.each(threads, find_moments, np.zeros((2, len(lives)))).sum(axis=1)
            policies += np.ceil(lives.number("count")).sum()
        variance, third = max(moments[0], 0.0) / sd**2, moments[1] / sd**3
        count = min(int(_PATHS // max(policies, 1)), _MOST_DRAWS)
        if count < _FEWEST_DRAWS:
            return cls(variance, third, None)
        return cls(variance, third, np.sort(simulate_paths(rows(), count, 0, threads)) / sd)

    @property
    def method(self) -> str:
        return THREE_MOMENTS if self.draws is None else SIMULATION

    @property
    def _skewness(self) -> float:
        return self.third / self.variance**1.5 if self.variance > 1e-30 else 0.0

    @property
    def range(self) -> Grid:
        from scipy.special import gammainccinv, gammaincinv

        if self.draws is not None:
            return Grid(min(self.draws[0], 0.0), max(self.draws[-1], 0.0))
        shape = 4 / max(abs(self._skewness), _NORMAL) ** 2
        ends = np.array([gammaincinv(shape, _OUTSIDE), gammainccinv(shape, _OUTSIDE)]) - shape
        return Grid(*sorted(ends * math.copysign(math.sqrt(self.variance / shape), self.third)))

    def spectrum(self, grid: Grid) -> Complexes:
        """The characteristic function at the grid's frequencies."""
        if self.draws is not None:
            chances = np.full(len(self.draws), 1 / len(self.draws))
            return transform(chances, self.draws, grid.step, grid.count)
        t, skewness = math.sqrt(self.variance) * grid.step * np.arange(grid.count), self._skewness
        if abs(skewness) < _NORMAL:
            return np.exp(-t * t / 2 - 1j * skewness * t**3 / 6)
        x = t * skewness / 2
        return np.exp(4 / skewness**2 * (1j * (np.arctan(x) - x) - np.log1p(x * x) / 2))
