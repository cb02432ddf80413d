"""The loss L on one policy, as a function of the time of death and as a distribution.

On each piece of a course, L is a polynomial in u, which runs from −1 to 1 over the piece's span of
time. Its roots give the times at which L is above a level, and the mortality gives their chance.
An anniversary's lapses are a piece of no length, with one loss.
"""

import math
import struct
from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import polars as pl
from scipy.optimize import brentq

from tetens.analysis.policy.course import Course
from tetens.analysis.rows import Rows
from tetens.errors import InputError
from tetens.kernels.assumptions.quadrature import MOST_NODES, NODES
from tetens.kernels.distribution.pieces import ALIVE, CHANCE, LENGTH, POWERS, START
from tetens.kernels.layout import NEAR, SAME
from tetens.kernels.runtime.records import Floats, Integers

_AT_NODES = np.vander(NODES[MOST_NODES, :MOST_NODES], increasing=True).T
_TO_POWERS = np.linalg.inv(np.vander(2 * NODES[MOST_NODES, :MOST_NODES] - 1, increasing=True)).T
_ROUNDING = 1e-12  # relative: two losses or chances this close are the same
_FADED = 1e-9  # a course may stop early once fewer than this are alive
_POINTS = 200


class _Loss(NamedTuple):
    """The loss at one premium, with an item for each piece."""

    powers: Floats  # the coefficients of 1, u, … u⁵
    reach: Floats  # a bound on its distance from the first of them: 0 if it is constant
    noise: Floats  # a bound on its rounding error


class Outcomes:
    """One policy of a row. At a premium P, its loss is outgo − P × income."""

    def __init__(self, rows: Rows, row: int) -> None:
        self._rows, self._row, self._p = rows, row, rows.policy(row)
        self._name = f"policy {row}: " if rows.shape else ""
        if rows.has_states[row]:
            raise InputError(
                f"{self._name}the distribution of the loss is for one life with lapses on "
                "anniversaries, and this policy has states (a second life, decrements, a model, "
                "or lapses that pay or fall within a year); use loss_mean and loss_variance"
            )
        course = Course(rows, row)
        # A premium as large as the outgo loses no digits in the difference.
        self._large = max(self._p.sum_assured, course.charged) or 1.0
        self._pieces = pieces = course.pieces(0.0)
        self._outgo = pieces[:, POWERS:] @ _AT_NODES
        self._income = (
            self._outgo - course.pieces(self._large)[:, POWERS:] @ _AT_NODES
        ) / self._large
        self._income[np.abs(self._income) < _ROUNDING] = 0.0  # premiums refunded in full
        self._charged = self._loss(course.charged)

    def at(self, time: float) -> float:
        """L for a life that dies just after `time`, in years from issue."""
        p, pieces = self._p, self._pieces
        if time < p.duration - NEAR:
            raise InputError(
                f"{self._name}time_of_death is {time:g}, before the duration, {p.duration:g}; "
                "give it in years from issue"
            )
        last, alive, spans = pieces[-1, START], pieces[-1, ALIVE], pieces[:-1]
        if alive == 0 and len(spans):
            last = np.max(spans[:, START] + spans[:, LENGTH])
        time = max(time, p.duration)
        if time + SAME >= last:
            if alive == 0 or (alive < _FADED and last < p.end - SAME):
                raise InputError(
                    f"{self._name}time_of_death is {time:g}, but no life lasts that long; "
                    f"give a time before {last:g}"
                )
            return float(self._charged.powers[-1, 0])
        k = np.flatnonzero((pieces[:, LENGTH] > 0) & (pieces[:, START] <= time + SAME))[-1]
        u = 2 * max(time - pieces[k, START], 0.0) / pieces[k, LENGTH] - 1
        return _value(u, self._charged.powers[k].tolist())

    def probability(self, above: float) -> float:
        """P(L > above). An amount that differs from `above` only by rounding is not above it."""
        loss = self._charged
        return min(self._split(loss, above + loss.noise * (loss.reach == 0))[1], 1.0)

    def percentile(self, p: float) -> float:
        """The least x with P(L ≤ x) ≥ p."""
        loss = self._charged
        bound = float(np.max(np.abs(loss.powers[:, 0]) + loss.reach))
        return _least(lambda x: self._suffices(loss, x, p), -bound, bound)

    def premium(self, p: float) -> float:
        """The least premium with P(L ≤ 0) ≥ p."""
        if self._suffices(self._loss(0.0), 0.0, p):
            return 0.0
        most = self._large / _ROUNDING
        if not self._suffices(dearest := self._loss(most), 0.0, p):
            best = max(self._split(loss, 0.0)[0] for loss in (dearest, self._loss(0.0)))
            raise InputError(
                f"{self._name}p is {p:g}, but no premium gives more than a {best:.6g} chance of "
                "no loss; give a lower p, or a policy with premiums still to pay"
            )
        return _least(lambda premium: self._suffices(self._loss(premium), 0.0, p), 0.0, most)

    def distribution(self) -> pl.DataFrame:
        loss, chance = self._charged, self._pieces[:, CHANCE]
        fixed, varies = (loss.reach == 0) & (chance > 0), (loss.reach > 0) & (chance > 0)
        points = _landmarks(loss.powers[varies])
        amounts = np.append(loss.powers[fixed, 0], points)
        order = np.argsort(amounts)
        masses, noise = (np.pad(x[fixed], (0, len(points)))[order] for x in (chance, loss.noise))
        apart = np.diff(amounts[order]) > np.maximum(noise[1:], noise[:-1])
        levels = amounts[order][np.append(apart, True)]
        below = [self._split(loss, level)[0] for level in levels[:-1]]
        return pl.DataFrame(
            {
                "loss": levels,
                "probability": np.maximum.accumulate([*below, 1.0]).clip(max=1.0),
                "mass": np.bincount(np.append(0, np.cumsum(apart)), masses).clip(max=1.0),
            }
        )

    def _loss(self, premium: float) -> _Loss:
        values = self._outgo - premium * self._income
        size = np.abs(self._outgo) + premium * (np.abs(self._income) + (self._income != 0))
        noise = _ROUNDING * size.max(axis=1)
        rises = values - values[:, :1]
        rises[np.abs(rises).max(axis=1) <= noise] = 0.0
        powers = rises @ _TO_POWERS
        powers[:, 0] += values[:, 0]
        return _Loss(powers, np.abs(powers[:, 1:]).sum(axis=1), noise)

    def _suffices(self, loss: _Loss, level: float, p: float) -> bool:
        """Whether P(L ≤ level) ≥ p, from the smaller tail, which has more digits."""
        below, above = self._split(loss, level)
        if p < 0.5:
            return below >= p * (1 - _ROUNDING)
        return above <= (1 - p) * (1 + _ROUNDING) + math.ulp(p) / 2

    def _split(self, loss: _Loss, level: float | Floats) -> tuple[float, float]:
        """P(L ≤ level) and P(L > level)."""
        gap, chance = loss.powers[:, 0] - level, self._pieces[:, CHANCE]
        crosses = np.abs(gap) < loss.reach
        below, above = chance @ (~crosses & (gap <= 0)), chance @ (~crosses & (gap > 0))
        parts = []
        for k in np.flatnonzero(crosses):
            powers = [float(gap[k]), *loss.powers[k, 1:].tolist()]
            ends = pairwise([-1.0, *_roots(powers), 1.0])
            parts += [(k, a, b, _value((a + b) / 2, powers) > 0) for a, b in ends]
        if parts:
            rows, starts, stops, over = (np.array(x) for x in zip(*parts, strict=True))
            chances = chance[rows] * self._shares(rows, starts, stops)
            below, above = below + chances[~over].sum(), above + chances[over].sum()
        return float(below), float(above)

    def _shares(self, rows: Integers, starts: Floats, stops: Floats) -> Floats:
        """The shares of these pieces' deaths that fall between two values of u."""
        pieces = self._pieces[rows]
        years = pieces[:, LENGTH] * (np.array([starts, stops, np.ones(len(rows))]) + 1) / 2
        early, late, whole = self._rows.chances(self._row, pieces[:, START], years)[2].reshape(
            3, -1
        )
        return np.divide(late - early, whole, out=(stops - starts) / 2, where=whole > 0)


def _landmarks(powers: Floats) -> Floats:
    """The least and greatest values of these polynomials, and a spread of values between."""
    if not len(powers):
        return np.zeros(0)
    each = powers.tolist()
    extremes = [_value(u, c) for c in each for u in (-1.0, *_roots(_slope(c)), 1.0)]
    starts = np.sort([_value(-1.0, c) for c in each])[1:-1]
    return np.append(starts[:: len(starts) // _POINTS + 1], [min(extremes), max(extremes)])


def _value(u: float, powers: list[float]) -> float:
    total = 0.0
    for coefficient in reversed(powers):
        total = total * u + coefficient
    return float(total)


def _slope(powers: list[float]) -> list[float]:
    return [k * coefficient for k, coefficient in enumerate(powers)][1:]


def _roots(powers: list[float]) -> list[float]:
    """Where a polynomial changes sign in (−1, 1): at most once between two turning points."""
    if abs(powers[0]) >= sum(map(abs, powers[1:])):
        return []
    return [
        brentq(_value, a, b, args=(powers,), xtol=1e-15, disp=False)
        for a, b in pairwise([-1.0, *_roots(_slope(powers)), 1.0])
        if (_value(a, powers) > 0) != (_value(b, powers) > 0)
    ]


def _least(holds: Callable[[float], bool], low: float, high: float) -> float:
    """The first float from `low` to `high` for which a condition holds, as it does from there on.

    Halving the floats' ranks, not their values, lands exactly on a jump in at most 64 steps.
    """
    first, last = _rank(low), _rank(high)
    while first < last:
        middle = (first + last) // 2
        first, last = (first, middle) if holds(_ranked(middle)) else (middle + 1, last)
    return _ranked(last)


def _rank(x: float) -> int:
    return int(struct.unpack("q", struct.pack("d", abs(x)))[0]) * (-1 if x < 0 else 1)


def _ranked(rank: int) -> float:
    return math.copysign(struct.unpack("d", struct.pack("q", abs(rank)))[0], rank)
