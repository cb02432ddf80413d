"""A few rows, checked and valued as a batch, and then open to be walked one at a time."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import polars as pl

from tetens.basis.mortality import Mortality
from tetens.errors import InputError
from tetens.io.books import Batch
from tetens.kernels import layout as at
from tetens.kernels.policy import Policy, policy_at
from tetens.kernels.probes import chances, discounts
from tetens.portfolio.batches import cells_of, value_batch
from tetens.portfolio.engine import KERNELS, engine_for
from tetens.portfolio.faults import find_faults
from tetens.portfolio.reading import Reading
from tetens.portfolio.warnings import count_percentages, row_warnings


class Rows:
    """Kernels check no bounds, so a row that the batch refuses never gets further than here."""

    def __init__(
        self,
        reading: Reading,
        batch: Batch,
        shape: tuple[int, ...] = (),
        kernels: Sequence[str] = KERNELS,
        clock: float | None = None,
    ) -> None:
        self.reading, self.batch, self.shape = reading, batch, shape
        self.count = batch.frame.height
        clocks = None if clock is None else pl.Series(np.full(self.count, clock))
        self.valued = value_batch(reading, batch, 1, clocks, kernels)
        if self.valued.totals.counters[at.REFUSED]:
            lines = find_faults(reading, batch, self.valued.states)[1].first
            lone = not shape and batch.origin is None
            raise InputError("\n".join(lines).removeprefix("row 1: " if lone else ""))
        self.model = engine_for(reading.basis).model
        self.cells = cells_of(reading, batch)
        self._columns = self.cells.describe(clocks)

    def amount(self, name: str) -> np.ndarray:
        return self.valued.amounts[name].reshape(self.shape)

    def policy(self, row: int, duration: float | None = None) -> Policy:
        """The row, or the same at another duration, which moves to a due date as any does."""
        block, rows = self.reading.block.copy(), np.array([row], np.int32)
        p = policy_at(self._columns, rows, block, self.model)
        if duration is None:
            return p
        block[at.DURATION] = duration
        return policy_at(self._columns[:0], rows, block, self.model)

    def check_in_force(self, row: int) -> None:
        if self.valued.states[row] != at.VALUED:
            p = self.policy(row)
            cure = "another state" if 0 <= p.duration <= p.end else "another"
            raise InputError(f"the policy is not in force at duration {p.duration:g}; give {cure}")

    def times(self, row: int, given: np.ndarray, end: float) -> np.ndarray:
        """In order, and moved to due dates. They must be from the row's duration to `end`."""
        now = self.policy(row).duration
        times = np.unique([self.policy(row, t).duration for t in given.ravel()])
        for t in times[times < now - at.NEAR]:
            raise InputError(f"time {t:g} is before the duration, {now:g}; lower the duration")
        for t in times[times > end + at.SAME]:
            raise InputError(f"time {t:g} is after the end, {end:g}; give an earlier time")
        return np.unique(np.maximum(times, now))

    def mortality(self, number: int) -> Mortality:
        return self.reading.basis.mortalities[number]

    def chances(self, p: Policy, starts: Any, years: Any) -> np.ndarray:
        """The fault, ₜp, ₜq and μ of a life alive at each start, as four arrays."""
        starts, years = (np.array(x, np.float64) for x in np.broadcast_arrays(starts, years))
        out = np.empty((starts.size, 4))
        chances(p, self.model, starts.ravel(), years.ravel(), out)
        return out.T

    def warnings(self, muted: int = 0) -> list[str]:
        """The batch's warnings, without the first `muted` kinds of note."""
        counters = self.valued.totals.counters.copy()
        counters[:muted] = 0
        percentages = count_percentages(self.reading, self.batch.frame)
        return row_warnings(self.reading, counters, percentages)


def discount_factors(on: at.Assumptions, own: float, times: np.ndarray) -> np.ndarray:
    out = np.empty(len(times))
    discounts(on, own, np.array(times, np.float64), out)
    return out
