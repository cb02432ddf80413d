"""Valuing one batch of rows, on threads."""

import threading
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from tetens.arrays import Flags
from tetens.io.books import Batch
from tetens.kernels import layout as at
from tetens.kernels.runtime.records import Codes, Floats
from tetens.portfolio.columns.schema import AMOUNTS, COLUMNS
from tetens.portfolio.engine.memory import aligned, new_column, row_numbers, untouched_zeros
from tetens.portfolio.engine.routes import engine_for
from tetens.portfolio.intake.policy_columns import PolicyColumns, check_types
from tetens.portfolio.intake.reading import Reading
from tetens.portfolio.valuation.threads import on_threads
from tetens.portfolio.valuation.totals import Part, Totals


@dataclass
class Valued:
    amounts: dict[str, Floats]
    states: Codes
    totals: Totals

    @property
    def all_in_force(self) -> bool:
        in_force = sum(part.sums[:, at.IN_FORCE_ROWS].sum() for part in self.totals.parts)
        return in_force == len(self.states)


def cells_of(
    reading: Reading,
    batch: Batch,
    pick: Callable[[pl.Series], pl.Series] = lambda series: series,
    rows: int | None = None,
) -> PolicyColumns:
    """The cells of a batch, or of the `rows` of it that `pick` takes from each column."""
    series = {name: pick(batch.frame.get_column(header)) for name, header in reading.used.items()}
    unread = {name: pick(batch.unread[h]) for name, h in reading.used.items() if h in batch.unread}
    return PolicyColumns(reading, series, unread, batch.frame.height if rows is None else rows)


def total_on_threads(
    reading: Reading,
    batch: Batch,
    threads: int,
    work: Callable[[PolicyColumns, int, threading.Event], Totals],
) -> Totals:
    """The sum of `work` on the cells and the first row of each piece of a batch."""

    def piece(first: int, count: int, stop: threading.Event) -> Totals:
        return work(cells_of(reading, batch, lambda s: s.slice(first, count), count), first, stop)

    totals = Totals()
    for part in on_threads(reading, batch.frame, threads, piece):
        totals.add(part)
    return totals


def value_batch(
    reading: Reading,
    batch: Batch,
    threads: int,
    clock: pl.Series | None = None,
    routes: Sequence[str] = at.ROUTES,
) -> Valued:
    """`clock` is each row's true duration, where it is being valued at another."""
    check_types(reading, batch.frame)
    engine, rows, twins = engine_for(reading.basis), batch.frame.height, _twins(reading)
    own = {name: new_column(rows, k) for k, name in enumerate(AMOUNTS) if name not in twins}
    states = untouched_zeros(rows, np.uint8)
    changed = _changed_defaults(reading)
    engine.prepare(threads)

    def value(cells: PolicyColumns, first: int, stop: threading.Event) -> Totals:
        count = cells.rows
        outputs = [own[name].ctypes.data + 8 * first if name in own else 0 for name in AMOUNTS]
        job = at.Job(
            cells.describe(None if clock is None else clock.slice(first, count)),
            new_block(reading),
            np.array(outputs, np.int64),
            states[first : first + count],
            np.empty(count + 1, np.int32),
            np.zeros((len(cells.groups[1][0]) if cells.groups else 1, 2, at.TOTALS_WIDTH)),
            np.zeros(at.COUNTERS, np.int64),
        )
        wanted = row_numbers(count)
        if reading.where:
            fits = cells.wanted()
            _exclude(job, cells, ~fits, [column[first : first + count] for column in own.values()])
            wanted = wanted[fits]
        job.states[engine.run(job, wanted, stop, routes, changed)] = at.PENDING
        sums = job.totals.sum(axis=1)
        for name, twin in twins.items():
            sums[:, AMOUNTS.index(name)] = sums[:, AMOUNTS.index(twin)] if twin else 0.0
        return Totals([Part(cells.groups[1] if cells.groups else [], sums)], job.counters)

    totals = total_on_threads(reading, batch, threads, value)
    shared = {
        name: own[twin] if twin else untouched_zeros(rows, np.float64)
        for name, twin in twins.items()
    }
    return Valued({name: (own | shared)[name] for name in AMOUNTS}, states, totals)


def _exclude(job: at.Job, cells: PolicyColumns, rows: Flags, results: Sequence[Floats]) -> None:
    """Account for rows that no kernel will see."""
    job.states[rows] = at.EXCLUDED
    for column in results:
        column[rows] = 0.0
    groups = cells.groups[0][rows] if cells.groups else np.zeros(np.count_nonzero(rows), np.uint8)
    job.totals[:, 1, at.EXCLUDED_ROWS] = np.bincount(groups, minlength=len(job.totals))


def new_block(reading: Reading) -> Floats:
    block = aligned(len(reading.block))
    block[:] = reading.block
    return block


def _changed_defaults(reading: Reading) -> set[int]:
    """The fields whose default the run has changed."""
    columns = (COLUMNS[name] for name in reading.defaults if name in COLUMNS)
    return {c.field for c in columns if c.field is not None and reading.empty(c.name) != c.default}


def _twins(reading: Reading) -> Mapping[str, str | None]:
    """The result columns that must be zero or equal another, and so need no memory."""
    basis, twins = reading.basis, dict[str, str | None]()
    charged = reading.has("premium")
    if not basis.valuation.has_expenses:
        twins["epv_expenses"] = None
    if not basis.priced_on.has_expenses:
        if not (charged and any(product.depends_on_premium for product in basis.products)):
            twins["gross_premium"] = "net_premium"
        if not charged and not basis.valuation.has_expenses:
            twins["loss_mean"] = "net_reserve"
    return twins
