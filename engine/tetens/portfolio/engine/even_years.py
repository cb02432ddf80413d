"""Level policy years with even deaths, as polynomials in the time of year of the valuation.

The general kernel values a made-up policy at twelve times in each month, and the polynomials pass
through those values. See kernels.shortcuts.years.
"""

import math
from functools import cached_property

import numpy as np
from numpy.polynomial import chebyshev

from tetens.basis.assumptions import Assumptions
from tetens.basis.basis import Resolved
from tetens.basis.interest import Interest
from tetens.basis.mortality import Mortality
from tetens.contracts.legs import Leg
from tetens.contracts.products import Product
from tetens.io.assumptions.rates import RateTable
from tetens.kernels import layout as at
from tetens.kernels.runtime.lanes import LANES
from tetens.kernels.runtime.records import Floats
from tetens.kernels.shortcuts.level import CELLS, TIMINGS
from tetens.portfolio.columns.schema import COLUMNS
from tetens.portfolio.engine.chains import build_chains
from tetens.portfolio.engine.memory import aligned
from tetens.portfolio.engine.model import build_model
from tetens.portfolio.engine.stages import load_pending
from tetens.portfolio.engine.workspace import Workspaces

MOST_YEARS = 320  # of a contract that a shortcut takes
_POINTS = 12
_RATE = 2.0**-6  # of death; any serves, as a year is linear in it


class EvenYears:
    def __init__(self, interest: Interest, inflation: float) -> None:
        self._interest, self._inflation, self._held = interest, inflation, list[Floats]()
        self.current, self.later = np.zeros(TIMINGS), np.zeros(TIMINGS, np.int64)  # addresses
        self._whole_years: dict[int, Floats] = {}
        self.later_powers = np.ones(TIMINGS, np.int64)
        # Enough to reach rounding error over a month. All timings share it, as they share a loop.
        pace = max(2 * abs(interest.forces[0]), abs(inflation))
        self.powers = 6 if pace <= 0.15 else 8 if pace <= 1.5 else _POINTS
        self.last = (len(interest.forces) + 6) // LANES  # the eight years that run on
        with np.errstate(over="ignore"):
            self.rises = np.exp(inflation * np.arange(MOST_YEARS + 2 * LANES))

    @cached_property
    def _workspaces(self) -> Workspaces:
        table = RateTable("even", 0, (_RATE,) * 360)
        on = Assumptions((self._interest,), (Mortality("even", table, (), "udd", True, None),))
        product = Product("both", (Leg("death"), Leg("annuity")), "for_life")
        basis = Resolved(on, None, (product,), None, None)
        return Workspaces(build_model(basis), build_chains(basis))

    def sample(self, timing: int, times: Floats, years: int) -> Floats:
        """[time, policy year, V to RISE] for valuations at these times of year 0."""
        from tetens.kernels.shortcuts.years import sample_years

        block = aligned(at.FIELDS * at.STRIDE)
        for column in COLUMNS.values():
            if column.field is not None:
                block[column.field] = column.default if column.default != -math.inf else 0.0
        block[[at.SUM, at.CLOCK]] = 1.0, math.nan
        block[[at.CLAIM_TIMING, at.ANNUITY_FREQUENCY]] = timing // 10, timing % 10 // 2
        block[at.ARREARS], found = (
            timing % 2,
            np.zeros((len(times), 3, 4, -(-years // LANES) * LANES)),
        )
        with self._workspaces.borrow(block) as work:
            while not sample_years(work, times, found):
                load_pending(work)
        start = np.where(np.arange(years) == 0, times[:, None], 0.0)
        cover, annuity, both = found[..., :years].transpose(1, 2, 0, 3)
        each, left, stream = (1 - start * _RATE) / _RATE, 1 - start, annuity[1]
        b, bb, short, square = (
            each * cover[2],
            each * cover[3],
            each * annuity[2],
            each * annuity[3],
        )
        crossed = (each * both[3] - bb - square) / 2
        moments = (
            b,
            short + stream * left,
            bb,
            crossed + stream * b,
            square + stream * (2 * short + stream * left),
        )
        return np.stack([annuity[0], stream, *moments, np.exp(self._inflation * left)], axis=-1)

    def whole_year(self, timing: int) -> Floats:
        """V to RISE from an anniversary, which every product and mortality shares."""
        if timing not in self._whole_years:
            self._whole_years[timing] = self.sample(timing, np.zeros(1), 1)[0, 0]
        return self._whole_years[timing]

    def build(self, timing: int) -> None:
        if self.current[timing]:
            return
        points, years = chebyshev.chebpts1(_POINTS), len(self._interest.forces)
        within = (np.arange(12.0)[:, None] + (points + 1) / 2).ravel().astype(np.float64)
        samples = self.sample(timing, np.append(within, np.arange(12.0)) / 12, years + 1)
        months = samples[: len(within)].reshape(12, len(points), -1, LANES)
        to_series = np.linalg.inv(chebyshev.chebvander(points, len(points) - 1))
        series, first_days = np.einsum("kp,mpyl->mykl", to_series, months), samples[len(within) :]
        sizes = np.abs(series[:, 1:]).max(axis=(0, 1, 3)) / max(np.abs(samples).max(), 1)
        powers = self.later_powers[timing] = 1 + np.flatnonzero(sizes > 3e-14).max(initial=0)
        # Later years go in eights, up to one that is wholly past the end of the curve.
        listed = np.minimum(np.arange((self.last + 1) * LANES) + 1, years)
        later = _in_powers(series[:, listed, :powers], first_days[:, listed])[..., :7]
        later = later.reshape(CELLS, -1, LANES, powers, 7).transpose(0, 1, 3, 4, 2)
        current = _in_powers(series[:, :1, : self.powers], first_days[:, :1])
        for addresses, values in ((self.later, later), (self.current, current)):
            self._held.append(table := aligned(*values.shape))
            table[:] = values
            addresses[timing] = table.ctypes.data


def _in_powers(series: Floats, first_days: Floats) -> Floats:
    """[cell, year, power, quantity], from each month's Chebyshev series and its first day."""
    count = series.shape[2]
    to_powers = np.zeros((count, count))
    for k in range(count):
        to_powers[: k + 1, k] = chebyshev.cheb2poly(np.eye(k + 1)[k])
    inside = np.einsum("jk,mykl->myjl", to_powers[::-1], series)
    constant = np.zeros_like(inside)
    constant[:, :, -1] = first_days
    return np.concatenate([inside, constant])
