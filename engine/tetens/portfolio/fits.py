"""Fitting the polynomials for policy years with even deaths, for each timing that is met."""

import numpy as np
from numpy.polynomial import chebyshev

from tetens.kernels import year
from tetens.kernels.layout import Assumptions
from tetens.kernels.runtime.lanes import LANES
from tetens.portfolio.memory import aligned, new_nodes


class Fits:
    """Years with even deaths, as polynomials in the time of year. See kernels.year."""

    def __init__(self, on: Assumptions) -> None:
        self._on, self._held = on, list[np.ndarray]()
        self.addresses, self._later = np.zeros((2, year.TIMINGS), np.int64)
        self._later_powers = np.ones(year.TIMINGS, np.int64)
        # Enough to reach rounding error over a month. All timings share it, as they share a loop.
        pace = max(2 * abs(on.forces[0]), abs(on.costs.inflation))
        self.current_powers = 6 if pace <= 0.15 else 8 if pace <= 1.5 else year.CURVE_POINTS
        with np.errstate(over="ignore"):
            self._rises = np.exp(on.costs.inflation * np.arange(year.MOST_YEARS + 2 * LANES))

    def view(self, built: np.ndarray, wanted: np.ndarray) -> year.Polynomials:
        later = (self._later, self._later_powers, self._rises)
        return year.Polynomials(self.addresses * built, self.current_powers, *later, wanted)

    def build(self, timing: int) -> None:
        if self.addresses[timing]:
            return
        on, points = self._on, chebyshev.chebpts1(year.CURVE_POINTS)
        within = (np.arange(12)[:, None] + (points + 1) / 2).ravel()
        times = np.append(within, np.arange(12)) / 12
        samples = np.empty((len(times), len(on.forces) + 1, LANES))
        year.sample_years(timing, on.forces, on.costs.inflation, times, new_nodes(), samples)
        months = samples[: len(within)].reshape(12, len(points), -1, LANES)
        to_series = np.linalg.inv(chebyshev.chebvander(points, len(points) - 1))
        series, first_days = np.einsum("kp,mpyl->mykl", to_series, months), samples[len(within) :]
        sizes = np.abs(series[:, 1:]).max(axis=(0, 1, 3)) / max(np.abs(samples).max(), 1)
        powers = self._later_powers[timing] = 1 + np.flatnonzero(sizes > 3e-14).max(initial=0)
        # Later years go in eights, up to one that is wholly past the end of the curve.
        years = np.minimum(np.arange((len(on.forces) + 14) // LANES * LANES) + 1, len(on.forces))
        later = _in_powers(series[:, years, :powers], first_days[:, years])[..., :7]
        later = later.reshape(year.CELLS, -1, LANES, powers, 7).transpose(0, 1, 3, 4, 2)
        current = _in_powers(series[:, :1, : self.current_powers], first_days[:, :1])
        for addresses, values in ((self._later, later), (self.addresses, current)):
            self._held.append(table := aligned(*values.shape))
            table[:] = values
            addresses[timing] = table.ctypes.data


def _in_powers(series: np.ndarray, first_days: np.ndarray) -> np.ndarray:
    """[cell, year, power, quantity], from each month's Chebyshev series and its first day."""
    count = series.shape[2]
    to_powers = np.zeros((count, count))
    for k in range(count):
        to_powers[: k + 1, k] = chebyshev.cheb2poly(np.eye(k + 1)[k])
    inside = np.einsum("jk,mykl->myjl", to_powers[::-1], series)
    constant = np.zeros_like(inside)
    constant[:, :, -1] = first_days
    return np.concatenate([inside, constant])
