"""A loss's distribution, found from its characteristic function, with bounds on its error.

What is inverted is the loss plus a narrow normal blur. That has a smooth distribution function
whatever the loss's own, and each percentile of the loss lies within the blur's reach of its own.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tetens.arrays import Complexes
from tetens.kernels.runtime.records import Floats

_BLUR = 0.001  # its standard deviation, in those of the loss
_REACH = 6.0  # in those of the blur, which goes further once in a billion
_HIGHEST = 6.5  # frequency times blur, where the blur's own function falls below 1e-9
_OUTSIDE = 1e-10  # the chance of a loss beyond either end of a grid
# A bound on the error of a probability: those three, and the frequencies and terms left out.
_SLACK = 1e-8
_MOST_FREQUENCIES = 1 << 21


def tail_reach(furthest: float) -> float:
    """How many standard deviations from its mean a sum of independent lives may stray.

    This is Bennett's inequality, for lives that each stray by at most `furthest` of them.
    """
    b, goal = max(furthest, 1e-3), -math.log(_OUTSIDE)
    u = b * (math.sqrt(2 * goal) + 2 * b * goal / 3)  # Bernstein's bound, which is above it
    for _ in range(20):
        u -= ((1 + u) * math.log1p(u) - u - goal * b * b) / math.log1p(u)
    return u / b


@dataclass(frozen=True)
class Grid:
    """Frequencies for a loss from `low` to `high`, in standard deviations from its mean."""

    low: float
    high: float

    @cached_property
    def blur(self) -> float:
        return max(_BLUR, _HIGHEST * (self.high - self.low) / (2 * math.pi * _MOST_FREQUENCIES))

    @property
    def start(self) -> float:
        return self.low - 3 * _REACH * self.blur

    @property
    def period(self) -> float:
        return self.high + 3 * _REACH * self.blur - self.start

    @property
    def step(self) -> float:
        return 2 * math.pi / self.period

    @property
    def count(self) -> int:
        """φ is needed at 0, step, 2 × step and so on, this many times."""
        return 8 * math.ceil(_HIGHEST / self.blur / self.step / 8)


@dataclass(frozen=True)
class Distribution:
    """`chances` are P(loss + blur ≤ x) at the rising `losses`. `doubt` is added to each error."""

    losses: Floats
    chances: Floats
    blur: float
    doubt: float = 0.0

    @classmethod
    def inverted(cls, grid: Grid, values: Complexes, mean: float, sd: float) -> "Distribution":
        """From φ on the grid, for the loss in standard deviations from its mean."""
        size, t = 1 << (4 * grid.count).bit_length(), grid.step * np.arange(1, grid.count)
        waves = values[1:] * np.exp(-((t * grid.blur) ** 2) / 2 - 1j * t * grid.start)
        ripple = np.fft.irfft(np.append(0, np.conj(waves * 1j / t)), size) * (size / grid.period)
        share = np.arange(size) / size
        chances = np.maximum.accumulate(np.clip(share + ripple - ripple[0], 0, 1))
        return cls(mean + sd * (grid.start + grid.period * share), chances, sd * grid.blur)

    @classmethod
    def certain(cls, loss: float, sd: float = 0.0) -> "Distribution":
        """For a loss whose standard deviation is nil, or lost in rounding."""
        return cls(np.array([loss, np.nextafter(loss, np.inf)]), np.array([0.0, 1.0]), 0.0, sd)

    @classmethod
    def mixed(cls, parts: Sequence["Distribution"], weights: Sequence[float]) -> "Distribution":
        losses = np.unique(np.concatenate([part.losses for part in parts]))
        chances = np.zeros(len(losses))
        for part, weight in zip(parts, weights, strict=True):
            chances += weight * np.interp(losses, part.losses, part.chances, 0.0, 1.0)
        return cls(losses, chances, max(p.blur for p in parts), max(p.doubt for p in parts))

    def percentile(self, p: float) -> tuple[float, float, float]:
        """The least x with P(loss ≤ x) ≥ p, the mean of the worst 1 − p, and a bound on both."""
        if not self.blur and len(self.losses) == 2:
            # By Cantelli's inequality.
            return self.losses[0], self.losses[0], self.doubt / math.sqrt(min(p, 1 - p))
        last, reach = len(self.losses) - 1, _REACH * self.blur
        below, above = np.minimum(np.searchsorted(self.chances, [p - _SLACK, p + _SLACK]), last)
        pair = slice(max(below - 1, 0), below + 1)
        fund = float(np.interp(p - _SLACK, self.chances[pair], self.losses[pair]))
        # The blur spreads an amount that has a chance of its own. Where that shows, undo it.
        fund, spread = self._amount_near(fund) or (fund, 0.0)
        # Stepping over that amount leaves none of its chance, which may dwarf 1 − p, in the excess.
        clear = fund + reach * bool(spread)
        beyond = np.append(clear, self.losses[self.losses > clear])
        above_each = 1 - np.interp(beyond, self.losses, self.chances)
        excess = max(np.trapezoid(above_each, beyond) + (clear - fund) * above_each[0], 0.0)
        error = max(fund - self.losses[pair.start], self.losses[above] - fund)
        error = abs(error) + reach if not spread else self._error_of_amount(fund, p, error + reach)
        # The blur adds at most its own tail expectation.
        tail = self.blur * (math.sqrt(-2 * math.log(1 - p)) + 1)
        tail += _SLACK * (beyond[-1] - fund) / (1 - p)
        return fund, fund + excess / (1 - p), max(error, tail) + self.doubt

    def chance_up_to(self, fund: float) -> float:
        """P(loss ≤ fund), for a fund within the blur's reach of this one."""
        if not self.blur:
            return float(np.interp(np.nextafter(fund, np.inf), self.losses, self.chances))
        if near := self._amount_near(fund):
            fund = near[0] + _REACH * self.blur * (1 if fund >= near[0] - 1e-3 * self.blur else -1)
        return min(float(np.interp(fund, self.losses, self.chances)), 1.0)

    def chance_range(self, fund: float) -> tuple[float, float]:
        """Bounds on P(loss ≤ fund). They part where the blur runs likely amounts together."""
        if not self.blur or self._amount_near(fund):
            return (self.chance_up_to(fund),) * 2
        ends = fund + _REACH * self.blur * np.array([-1, 1])
        low, high = np.interp(ends, self.losses, self.chances)
        return float(low), float(high)

    def moved(self, mean: float, to_mean: float, scale: float) -> "Distribution":
        """The same shape about another mean, with its spread scaled."""
        if not scale:
            return Distribution.certain(to_mean)
        losses = to_mean + scale * (self.losses - mean)
        return Distribution(losses, self.chances, scale * self.blur, scale * self.doubt)

    def thinned(self, points: int) -> "Distribution":
        """On fewer points, which are spread over both the losses and the chances."""
        levels = np.concatenate([np.linspace(0, 1, points), 1 - np.geomspace(1e-7, 0.1, points)])
        kept = np.searchsorted(self.chances, np.clip(levels, 1e-7, 1 - 1e-7))
        kept = np.append(kept, np.linspace(kept.min(), kept.max(), points).astype(int))
        kept = np.unique(np.clip(np.append(kept, kept - 1), 0, len(self.losses) - 1))
        return Distribution(self.losses[kept], self.chances[kept], self.blur, self.doubt)

    def _error_of_amount(self, amount: float, p: float, otherwise: float) -> float:
        """If the chances either side of it are either side of p, the percentile is in its reach."""
        reach = _REACH * self.blur
        before, after = np.interp([amount - reach, amount + reach], self.losses, self.chances)
        return (
            min(reach * 1.5, otherwise) if before < p - _SLACK < p + _SLACK < after else otherwise
        )

    def _amount_near(self, x: float) -> tuple[float, float] | None:
        """A lone amount within reach, and its chance: the blur alone explains the spread there."""
        reach = 2 * _REACH * self.blur
        near = slice(*np.searchsorted(self.losses, [x - reach, x + reach]))
        edges, chances = self.losses[near], np.diff(self.chances[near])
        if len(chances) < 8 or (whole := chances.sum()) < 100 * _SLACK:
            return None
        middles = (edges[1:] + edges[:-1]) / 2 - x
        centre = chances @ middles / whole
        variance = chances @ ((middles - centre) ** 2 - np.diff(edges) ** 2 / 12) / whole
        if abs(variance / self.blur**2 - 1) > 1e-3 or abs(centre) > reach * 0.55:
            return None
        # Digits beyond these are rounding.
        return round(float(x + centre), 3 - math.floor(math.log10(self.blur))) + 0.0, float(whole)
