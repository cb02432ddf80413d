"""Running rows through the kernels, from the fastest to the most general.

Each kernel values the rows that it can and passes on the rest. Which one takes a row depends only
on that row and the basis, so results do not depend on batches or threads.
"""

import os
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from tetens.basis.basis import Resolved
from tetens.basis.models import Dependence
from tetens.kernels import layout as at
from tetens.kernels import tabulated
from tetens.kernels.layout import ROWS, UDD, Job
from tetens.kernels.policy import find_states
from tetens.kernels.year import TIMINGS
from tetens.portfolio.fits import Fits
from tetens.portfolio.memory import new_nodes, row_space
from tetens.portfolio.model import build_model
from tetens.portfolio.tables import (
    LifeColumns,
    has_lapses,
    level_tables,
    unit_tables,
    yearly_tables,
)

if TYPE_CHECKING:
    from tetens.portfolio.solvers import Solvers

KERNELS = ("yearly", "tabulated", "lookup", "sweep", "recursion", "walk", "states")
_GENERAL = KERNELS[-3:]
_OF_STATES = (at.PRODUCT, at.LAPSE, at.PRICING_LAPSE, at.JOINT, at.PRESENT, at.SECOND_AGE)
_KEPT = 4
_RECURSION_ROWS, _STATE_ROWS = 64 * ROWS, 1024 * ROWS  # between looks at whether to stop

Step = Callable[[np.ndarray], int]  # values the first of some rows, and says how many


class Engine:
    """A basis's arrays and tables. Threads may share it."""

    def __init__(self, basis: Resolved) -> None:
        self.model = model = build_model(basis)
        self._basis = basis
        self._lock, self._pid = threading.Lock(), os.getpid()
        valuing, pricing = model.valuation, model.pricing
        same = np.array_equal(valuing.forces, pricing.forces)
        alike = same and valuing.costs.inflation == pricing.costs.inflation
        self._fits = Fits(valuing)
        self._pricing_fits = self._fits if alike else Fits(pricing)
        self._has_columns = LifeColumns.suit(model)
        self.sweeps_lapses = has_lapses(model) and not self._has_columns
        entries = model.mortalities
        self._has_even_table = bool(((entries["shape"] == UDD) & (entries["terms"] == 0)).any())
        self._columns = self._pricing_columns = LifeColumns(model, valuing, self._fits)
        same_lapses = np.array_equal(valuing.lapse_kinds, pricing.lapse_kinds)
        if not (alike and same_lapses and np.array_equal(valuing.lapses, pricing.lapses)):
            self._pricing_columns = LifeColumns(model, pricing, self._pricing_fits)

    @cached_property
    def _units(self) -> tabulated.Units | None:
        return unit_tables(self.model)

    @cached_property
    def _yearly(self) -> Callable[[], Any]:
        ties = (self._basis.valuation.two_lives, self._basis.priced_on.two_lives)
        return yearly_tables(self.model, self.sweeps_lapses, ties == (Dependence(), Dependence()))

    @cached_property
    def solvers(self) -> "Solvers":
        from tetens.portfolio.solvers import Solvers

        return Solvers(self._basis, self.model.year)

    def run(
        self, job: Job, rows: np.ndarray, stop: threading.Event, kernels: Sequence[str], mixed: bool
    ) -> np.ndarray:
        """Value the rows, and return those that none of the kernels took.

        If they may be `mixed`, those with states are not shown to the kernels for one life.
        """
        if "yearly" in kernels:
            rows = self._run(job, rows, stop, ["yearly"])
        kernels = [name for name in kernels if name != "yearly"]
        if mixed and "states" in kernels and len(rows):
            which = self.with_states(job.columns, rows, job.block)
            self._run(job, rows[which], stop, ["states"])
            rows = rows[~which]
        return self._run(job, rows, stop, kernels)

    def with_states(self, columns: np.ndarray, rows: np.ndarray, block: np.ndarray) -> np.ndarray:
        which = np.empty(len(rows), bool)
        find_states(columns[np.isin(columns["field"], _OF_STATES)], rows, block, self.model, which)
        return which

    def _run(
        self, job: Job, rows: np.ndarray, stop: threading.Event, kernels: Sequence[str]
    ) -> np.ndarray:
        with ExitStack() as stack:
            for step in self._steps(job, kernels, stack) if len(rows) else ():
                job.counters[at.PASSED_ON] = done = 0
                while done < len(rows) and not stop.is_set():
                    done += step(rows[done:])
                rows = job.passed_on[: job.counters[at.PASSED_ON]].copy()
                if not len(rows):
                    break
        return rows

    def _steps(self, job: Job, kernels: Sequence[str], stack: ExitStack) -> Iterator[Step]:
        model, wanted = self.model, np.zeros(TIMINGS, np.uint8)
        if model.valuation.catastrophe or model.valuation.multiple != 1:  # no shared table has it
            kernels = [name for name in kernels if name in _GENERAL]
        if "yearly" in kernels:
            from tetens.kernels import yearly

            with self._lock:
                tables = self._yearly()
            yield lambda rows: yearly.value_yearly(job, rows, model, tables)
        if has_lapses(model):
            kernels = [name for name in kernels if name not in ("tabulated", "sweep")]
        with self._lock:
            units = self._units if "tabulated" in kernels else None
        if units:
            yield lambda rows: tabulated.value_tabulated(job, rows, units)

        def ready(*tables: Fits | LifeColumns) -> np.ndarray:
            """Build what a kernel asked for, and say which timings all the tables have."""
            with self._lock:
                for timing in np.flatnonzero(wanted):
                    for table in tables:
                        table.build(int(timing))
                return np.all([table.addresses for table in tables], axis=0)

        def by_lookup(rows: np.ndarray) -> int:
            built = ready(self._columns, self._pricing_columns)
            views = self._columns.view(built), self._pricing_columns.view(built)
            return lookup.value_by_lookup(job, rows, model, level_tables(model, *views, wanted))

        def by_sweep(rows: np.ndarray) -> int:
            built = ready(self._fits, self._pricing_fits)
            views = self._columns.view_for_sweep(built), self._pricing_columns.view_for_sweep(built)
            fits = self._fits.view(built, wanted), self._pricing_fits.view(built, wanted)
            tables = level_tables(model, *views, wanted)
            return sweep.value_by_sweep(job, rows, model, tables, *fits, row_space())

        def by_recursion(rows: np.ndarray) -> int:
            built = ready(self._fits, self._pricing_fits)
            fits = self._fits.view(built, wanted), self._pricing_fits.view(built, wanted)
            return recursion.value_by_recursion(
                job, rows[:_RECURSION_ROWS], model, *fits, new_nodes()
            )

        # A kernel is imported only when a row reaches it, which shortens a small run.
        if self._has_columns and "lookup" in kernels:
            from tetens.kernels import lookup

            yield by_lookup
        if self._has_even_table and "sweep" in kernels:
            from tetens.kernels import sweep

            yield by_sweep
        if "recursion" in kernels:
            from tetens.kernels import recursion

            yield by_recursion
        if "walk" in kernels:
            from tetens.kernels import general
            from tetens.kernels.trace import no_trace
            from tetens.kernels.walk import new_scratch

            scratch, untraced = new_scratch(), no_trace()
            yield lambda rows: general.value_by_walk(job, rows, model, scratch, untraced)
        if "states" in kernels:
            from tetens.kernels import states

            solver = stack.enter_context(self.solvers.borrow())
            yield lambda rows: states.value_by_states(job, rows[:_STATE_ROWS], model, solver)


_engines: dict[str, Engine] = {}


def engine_for(basis: Resolved) -> Engine:
    """The engine for a basis. The last few are kept, as their tables take a moment to build."""
    engine = _engines.pop(basis.fingerprint, None)
    # A forked process may have copied the lock while it was held.
    if engine is None or engine._pid != os.getpid():
        engine = Engine(basis)
    _engines[basis.fingerprint] = engine
    for oldest in list(_engines)[:-_KEPT]:
        _engines.pop(oldest, None)
    return engine
