"""A few rows, checked and valued as a batch, and then open to be followed one at a time."""

import math
from functools import cached_property
from types import SimpleNamespace
from typing import Any, cast

import numpy as np
import polars as pl

from tetens.arrays import Flags
from tetens.basis.mortality import Mortality
from tetens.errors import InputError
from tetens.io.books import Batch
from tetens.kernels import layout as at
from tetens.kernels import work as to
from tetens.kernels.assumptions.survival import Life
from tetens.kernels.contract.terms import Policy
from tetens.kernels.model import Assumptions
from tetens.kernels.projection.single import chances, discounts, open_policy
from tetens.kernels.runtime.records import Floats
from tetens.portfolio.checks.faults import find_faults
from tetens.portfolio.checks.warnings import count_percentages, row_warnings
from tetens.portfolio.engine.routes import engine_for
from tetens.portfolio.engine.stages import load_stages
from tetens.portfolio.intake.reading import Reading
from tetens.portfolio.valuation.batches import cells_of, new_block, value_batch
from tetens.portfolio.valuation.kinds import PLAIN, kinds_of


class Rows:
    """Kernels check no bounds, so a row that the batch refuses never gets further than here."""

    def __init__(
        self,
        reading: Reading,
        batch: Batch,
        shape: tuple[int, ...] = (),
        clock: float | None = None,
    ) -> None:
        self.reading, self.batch, self.shape = reading, batch, shape
        self.count = batch.frame.height
        clocks = None if clock is None else pl.Series(np.full(self.count, clock))
        self.valued = value_batch(reading, batch, 1, clocks)
        if self.valued.totals.counters[at.REFUSED]:
            lines = find_faults(reading, batch, self.valued.states)[1].first
            lone = not shape and batch.origin is None
            raise InputError("\n".join(lines).removeprefix("row 1: " if lone else ""))
        if reading.where and self.valued.states[0] == at.EXCLUDED:
            raise InputError(f"{batch.place(0)}: does not fit --where; leave that out")
        self.model = engine_for(reading.basis).model
        self.cells = cells_of(reading, batch)
        self.columns = self.cells.describe(clocks)

    def amount(self, name: str) -> Floats:
        return self.valued.amounts[name].reshape(self.shape)

    @cached_property
    def work(self) -> to.Work:
        """Its own, and not a borrowed one, as it may outlive the call that made it."""
        work = engine_for(self.reading.basis).workspaces.new(new_block(self.reading))
        load_stages(work, to.BEGIN, to.ADVANCE, to.DIRECT, to.PRICE)
        return work

    def open(self, row: int, prices: bool = False) -> to.Work:
        """Working space with the row in hand, until another is opened."""
        open_policy(self.columns, np.array([row], np.int32), self.work, prices)
        return self.work

    def policy(self, row: int, duration: float | None = None, prices: bool = False) -> Policy:
        """The row, or the same at another duration, which moves to a due date as any does."""
        work = self.open(row, prices)
        if duration is not None:
            work.block[at.DURATION], before = duration, work.block[at.DURATION]
            open_policy(self.columns[:0], np.array([row], np.int32), work, False)
            work.block[at.DURATION] = before
        names = Policy.dtype.names or ()
        return cast(Policy, SimpleNamespace(**{n: work.policy[n][0].item() for n in names}))

    def field(self, row: int, field: int) -> float:
        """As the kernels read it."""
        return float(self.open(row).block[field])

    @cached_property
    def has_states(self) -> Flags:
        """Which rows are more than one life with lapses on anniversaries."""
        later = self.cells.coded("state") >= self.model.first_states
        return (kinds_of(self.cells) > PLAIN) | later

    def check_in_force(self, row: int) -> None:
        if self.valued.states[row] != at.VALUED:
            p = self.policy(row)
            cure = "another state" if 0 <= p.duration <= p.end else "another"
            raise InputError(f"the policy is not in force at duration {p.duration:g}; give {cure}")

    def times(self, row: int, given: Floats, end: float) -> Floats:
        """In order, and moved to due dates. They must be from the row's duration to `end`."""
        now = self.policy(row).duration
        times = np.unique([self.policy(row, t).duration for t in given.ravel()])
        for t in times[times < now - at.NEAR]:
            raise InputError(f"time {t:g} is before the duration, {now:g}; lower the duration")
        for t in times[times > end + at.SAME]:
            raise InputError(f"time {t:g} is after the end, {end:g}; give an earlier time")
        return np.unique(np.maximum(times, now))

    def mortality(self, row: int, pricing: bool = False) -> Mortality:
        on = self.model.pricing if pricing else self.model.valuation
        return self.reading.basis.mortalities[int(self.field(row, on.fields.mortality))]

    def chances(self, row: int, starts: Any, years: Any) -> Floats:
        """The fault, ₜp, ₜq and μ of the row's life, if alive at each start, as four arrays."""
        starts, years = (np.array(x, np.float64) for x in np.broadcast_arrays(starts, years))
        p, out, block = self.policy(row), np.empty((starts.size, 4)), self.work.block
        ratings = (1.0, block[at.MULTIPLE], block[at.EXTRA], p.rated_until)
        life = Life(int(block[at.MORTALITY]), 0, p.age, *ratings)
        chances(self.model, life, p.elapsed, starts.ravel(), years.ravel(), out)
        return out.T

    def discounts(self, row: int, times: Floats) -> Floats:
        """From the valuation, at the row's own interest."""
        own, curve = math.log1p(self.field(row, at.INTEREST)), int(self.field(row, at.CURVE))
        return discount_factors(self.model.valuation, own, times, curve)

    def warnings(self, muted: int = 0) -> list[str]:
        """The batch's warnings, without the first `muted` kinds of note."""
        counters = self.valued.totals.counters.copy()
        counters[:muted] = 0
        percentages = count_percentages(self.reading, self.batch.frame)
        return row_warnings(self.reading, counters, percentages)


def discount_factors(on: Assumptions, own: float, times: Floats, curve: int = 0) -> Floats:
    out = np.empty(len(times))
    discounts(on, curve, own, np.array(times, np.float64), out)
    return out
