"""Running a batch through the cash-flow kernels."""

import threading
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from tetens.errors import InputError
from tetens.io.books import Batch
from tetens.kernels import flows, trace
from tetens.kernels import layout as at
from tetens.kernels.runtime.lanes import LANES
from tetens.kernels.walk import Scratch, new_scratch
from tetens.portfolio.batches import Valued, new_block, total_on_threads
from tetens.portfolio.cells import Cells
from tetens.portfolio.engine import engine_for
from tetens.portfolio.reading import Reading
from tetens.portfolio.totals import Part, Totals

_USUAL_YEARS, _MOST_YEARS = 160, 5000
_MOST_CELLS = 4_000_000  # groups times periods
_ROWS = 64 * at.ROWS  # added up apart, so that rounding does not build up


def flows_of_batch(
    reading: Reading, batch: Batch, valued: Valued, per_year: int, threads: int
) -> Totals:
    """The flows of the valued rows, as totals whose sums are [group, period × account]."""
    engine = engine_for(reading.basis)
    model = engine.model
    mild = bool(model.valuation.forces.min() >= -0.1 and model.valuation.forces.max() <= 0.5)

    def add_flows(cells: Cells, first: int, stop: threading.Event) -> Totals:
        count = cells.rows
        keys = cells.groups[1] if cells.groups else []
        groups, periods = len(keys[0]) if keys else 1, _USUAL_YEARS * per_year
        _check_size(groups, periods)
        rows = np.flatnonzero(valued.states[first : first + count] == at.VALUED).astype(np.int32)
        job = flows.Flows(
            cells.describe(),
            new_block(reading),
            valued.amounts["gross_premium"][first : first + count],
            per_year,
            np.zeros((groups, flows.FLOWS, periods + LANES)),
            np.zeros((flows.MOST_YEARS, flows.YEAR_WIDTH)),
            np.empty(_ROWS, np.int32),
        )
        sums, left = np.zeros_like(job.sums), [rows[:0]]
        for start in range(0, len(rows), _ROWS):
            if not stop.is_set():
                passed = flows.add_regular_flows(job, rows[start : start + _ROWS], model, mild)
                left.append(job.passed_on[:passed].copy())
                sums += job.sums
                job.sums.fill(0.0)
        parts, rest = [sums.transpose(0, 2, 1)], np.concatenate(left)
        by_states = engine.with_states(job.columns, rest, job.block)
        if not by_states.all():
            walk = partial(_walk, job, model, new_scratch(), trace.no_trace())
            parts.append(_traced(job, rest[~by_states], walk, periods, stop))
        if by_states.any():
            with engine.solvers.borrow() as solver:
                follow = partial(_follow, job, model, solver)
                parts.append(_traced(job, rest[by_states], follow, periods, stop))
        return Totals([Part(keys, part.reshape(groups, -1)) for part in parts])

    return total_on_threads(reading, batch, threads, add_flows)


def _walk(
    job: flows.Flows,
    model: at.Model,
    scratch: Scratch,
    untraced: trace.Trace,
    rows: np.ndarray,
    sums: np.ndarray,
) -> int:
    return flows.add_walked_flows(job, rows, model, scratch, sums, untraced)


def _follow(
    job: flows.Flows, model: at.Model, solver: Any, rows: np.ndarray, sums: np.ndarray
) -> int:
    from tetens.kernels.courses import add_state_flows

    return add_state_flows(
        job.columns, rows, job.block, model, solver, job.gross, job.per_year, False, sums
    )


def _traced(
    job: flows.Flows,
    rows: np.ndarray,
    add: Callable[[np.ndarray, np.ndarray], int],
    periods: int,
    stop: threading.Event,
) -> np.ndarray:
    """If a life outlasts the periods, as on a law with no last age, start again with more."""
    sums = np.zeros((len(job.sums), periods, trace.ACCOUNTS))
    for start in range(0, len(rows), at.ROWS):
        if stop.is_set():
            break
        needed = add(rows[start : start + at.ROWS], sums)
        if not 0 <= needed <= _MOST_YEARS * job.per_year:
            raise InputError(
                f"some cash flows run for more than {_MOST_YEARS:,} years, as their mortality has "
                "no last age; give those policies a term, or leave out the cash flows"
            )
        if needed > periods:
            _check_size(len(sums), needed * 3 // 2)
            return _traced(job, rows, add, needed * 3 // 2, stop)
    outgo = (
        sums[..., trace.PV_BENEFITS] + sums[..., trace.PV_EXPENSES] - sums[..., trace.PV_PREMIUMS]
    )
    return np.dstack([sums[..., : trace.PV_PREMIUMS], outgo])


def _check_size(groups: int, periods: int) -> None:
    if groups * periods > _MOST_CELLS:
        raise InputError(
            f"cash flows for {groups:,} groups are over the limit of {_MOST_CELLS // periods:,}; "
            "group by a column with fewer values"
        )
