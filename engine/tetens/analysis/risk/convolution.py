"""The distribution and the third moment of the total loss on held rows."""

import math
import threading
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from typing import Protocol

import numpy as np
import polars as pl

from tetens.analysis.risk.distribution import Distribution, Grid, tail_reach
from tetens.arrays import Complexes
from tetens.kernels.distribution import losses
from tetens.kernels.distribution import spectrum as at
from tetens.kernels.runtime.lanes import LANES
from tetens.kernels.runtime.records import Floats, Integers
from tetens.portfolio.passes.lives import Lives
from tetens.portfolio.passes.valued_rows import ValuedRows

_SCOUTED = 4000  # rows of each frame
_POINTS = 12  # of the grid that each outcome is shared among, keeping eleven moments
_OVERSAMPLED = 6  # points of that grid for each frequency
_NO_REST = Grid(0.0, 0.0), 0.0


class Rest(Protocol):
    """A further, independent part of a loss: less its mean, in the whole's standard deviations."""

    @property
    def third(self) -> float: ...

    @property
    def range(self) -> Grid: ...

    def spectrum(self, grid: Grid) -> Complexes: ...


def total_loss(
    rows: Callable[[], Iterable[ValuedRows]],
    mean: float,
    sd: float,
    threads: int,
    rest: Rest | None = None,
) -> tuple[Distribution, float]:
    """The distribution and the skewness of a loss whose mean and sd > 0 are known."""
    grid, (more, third) = (
        _scout(rows(), sd, threads),
        (rest.range, rest.third) if rest else _NO_REST,
    )
    while True:
        whole = Grid(grid.low + more.low, grid.high + more.high)
        values, tallies = _multiply(rows(), whole, sd, threads, rest)
        needed = _needed(tallies)
        if grid.low <= needed.low and needed.high <= grid.high:
            return Distribution.inverted(whole, values, mean, sd), float(tallies[at.THIRD] + third)
        grid = Grid(1.05 * needed.low - 0.01, 1.05 * needed.high + 0.01)


def _needed(tallies: Floats) -> Grid:
    return Grid(
        max(tallies[at.LEAST], -tail_reach(tallies[at.FALL])),
        min(tallies[at.GREATEST], tail_reach(tallies[at.RISE])),
    )


def _scout(rows: Iterable[ValuedRows], sd: float, threads: int) -> Grid:
    """A grid that should hold the loss, from the largest policies. It is checked afterwards."""
    largest, whole = [], True
    for held in rows:
        whole &= held.frame.height <= _SCOUTED
        sizes = pl.Series(held.cells().number("sum_assured"))
        largest.append(
            replace(held, frame=held.frame[sizes.arg_sort().tail(_SCOUTED)], visited=None)
        )
    tallies = _multiply(largest, None, sd, threads)[1]
    if not whole:
        tallies[[at.LEAST, at.GREATEST]] = -np.inf, np.inf
        tallies[[at.FALL, at.RISE]] = np.maximum(2 * tallies[[at.FALL, at.RISE]], 0.25)
    needed = _needed(tallies)
    margin = 0.02 * (needed.high - needed.low) + 0.01
    return Grid(needed.low - margin, needed.high + margin)


def _multiply(
    rows: Iterable[ValuedRows], grid: Grid | None, sd: float, threads: int, rest: Rest | None = None
) -> tuple[Complexes, Floats]:
    """φ on the grid, and the tallies. With no grid, only the tallies."""
    values, tallies = (
        np.ones((grid.count // LANES if grid else 0, LANES), complex),
        [np.zeros(at.TALLIES)],
    )
    if grid and rest:
        values *= rest.spectrum(grid).reshape(values.shape)
    for held in rows:
        lives = Lives(held)
        for s in lives.shared_out(threads, partial(_product, lives, values, grid, sd)):
            bands, factors = s.bands[: int(s.tallies[at.BANDS])], np.zeros_like(values)
            real, imaginary = bands[:, at.REAL :], bands[:, at.IMAGINARY :]
            factors[_numbers(bands) // LANES] = real[:, :LANES] + 1j * imaginary[:, :LANES]
            values *= factors
            tallies.append(s.tallies)
    whole = np.sum(tallies, axis=0)
    whole[[at.FALL, at.RISE]] = np.max(tallies, axis=0)[[at.FALL, at.RISE]]
    return values.ravel(), whole


def _numbers(bands: Floats) -> Integers:
    return bands[:, at.FIRST].astype(np.int64)


def _new_spectrum(so_far: Complexes, grid: Grid | None, sd: float) -> at.Spectrum:
    left = np.flatnonzero(np.abs(so_far).max(axis=1, initial=0) > at.NEGLIGIBLE)
    bands, tallies = np.zeros((len(left), at.BAND_WIDTH)), np.zeros(at.TALLIES)
    bands[:, at.REAL : at.REAL + LANES], bands[:, at.FIRST] = 1.0, LANES * left
    bands[:, at.ELSEWHERE : at.ELSEWHERE + LANES] = np.abs(so_far[left]) ** 2
    tallies[at.BANDS] = len(left)
    return at.Spectrum(sd, grid.step if grid else 1.0, bands, np.zeros((3, at.ORDER + 1)), tallies)


def _product(
    lives: Lives,
    so_far: Complexes,
    grid: Grid | None,
    sd: float,
    some: range,
    stop: threading.Event,
) -> at.Spectrum:
    s, counts = _new_spectrum(so_far, grid, sd), lives.number("count")

    def by_transform(space: losses.Lives, life: int) -> int | None:
        if not (used := int(s.tallies[at.WAITING])):
            return None
        bands, s.tallies[at.WAITING] = s.bands[: int(s.tallies[at.BANDS])], 0
        wanted = _numbers(bands)[:, None] + np.arange(LANES)
        chances, deviations = space.outcomes[:, :used]
        factors = transform(chances, deviations, s.step, int(wanted[-1, -1]) + 1)[wanted]
        bands[:, at.OWN_REAL : at.OWN_REAL + LANES] = factors.real
        bands[:, at.OWN_IMAGINARY : at.OWN_IMAGINARY + LANES] = factors.imag
        at.absorb(s, counts[life])
        return life + 1

    lives.run(some, stop, at.add_lives, s, finish=by_transform)
    at.absorb_series(s)
    return s


def transform(chances: Floats, amounts: Floats, step: float, count: int) -> Complexes:
    """Σ chance × exp(i t amount) at t = 0, step, …, by an FFT. Good where the blur leaves any."""
    from scipy.fft import next_fast_len, rfft

    spread = np.zeros(next_fast_len(_OVERSAMPLED * count + 1000, real=True))
    places = amounts * (step * len(spread) / (2 * math.pi))
    at.share_out(np.ascontiguousarray(chances), places, _POINTS, spread)
    return np.conj(rfft(spread)[:count])
