"""Running a batch through the cash-flow collector."""

import threading

import numpy as np

from tetens.errors import InputError
from tetens.io.books import Batch
from tetens.kernels import layout as at
from tetens.kernels import model as m
from tetens.kernels.projection import flows
from tetens.kernels.runtime.lanes import LANES
from tetens.kernels.runtime.records import Floats, Indexes, Table
from tetens.kernels.work import Work
from tetens.portfolio.engine.routes import engine_for
from tetens.portfolio.intake.policy_columns import PolicyColumns
from tetens.portfolio.intake.reading import Reading
from tetens.portfolio.valuation.batches import Valued, new_block, total_on_threads
from tetens.portfolio.valuation.totals import Part, Totals

_USUAL_YEARS, _MOST_YEARS = 160, 5000
_MOST_CELLS = 4_000_000  # groups times periods
_ROWS = 64 * at.ROWS  # added up apart, so that rounding does not build up


def flows_of_batch(
    reading: Reading, batch: Batch, valued: Valued, per_year: int, threads: int
) -> Totals:
    """The flows of the valued rows, as totals whose sums are [group, period × account]."""
    engine = engine_for(reading.basis)

    def add_flows(cells: PolicyColumns, first: int, stop: threading.Event) -> Totals:
        some, keys = slice(first, first + cells.rows), cells.groups[1] if cells.groups else []
        rows = np.flatnonzero(valued.states[some] == at.VALUED).astype(np.int32)
        job = (cells.describe(), valued.amounts["gross_premium"][some], per_year, False)
        with engine.borrow(new_block(reading), reading) as work:
            sums = collect(work, job, rows, len(keys[0]) if keys else 1, stop)
        return Totals([Part(keys, _accounts(sums).reshape(len(sums), -1))])

    return total_on_threads(reading, batch, threads, add_flows)


def collect(
    work: Work,
    job: tuple[Table[at.Column], Floats, int, bool],
    rows: Indexes,
    groups: int,
    stop: threading.Event,
    years: int = _USUAL_YEARS,
) -> Floats:
    """By [group, period, column]. `job` has the first four of a kernel's Flows.

    If a life outlasts the years, as on a law with no last age, it starts again with more.
    """
    per_year, room = job[2], years + flows.SPARE_YEARS + LANES
    if groups * years * per_year > _MOST_CELLS:
        raise InputError(
            f"cash flows for {groups:,} groups are over the limit of "
            f"{_MOST_CELLS // (years * per_year):,}; group by a column with fewer values"
        )
    sums = np.zeros((groups, flows.COLUMNS, per_year, room))
    present, waiting = np.zeros((groups, 3, per_year, room)), np.zeros((groups, 3))
    spare = present, waiting, np.zeros((2, len(work.cuts)), np.int64)
    at_once = max(_ROWS, sums.size // 20)
    for start in range(0, len(rows), at_once):
        if stop.is_set():
            break
        part = np.zeros_like(sums) if start else sums
        fault = flows.add_flows(
            flows.Flows(*job, part, *spare), rows[start : start + at_once], work
        )
        if fault == flows.NO_ROOM and years < _MOST_YEARS:
            return collect(work, job, rows, groups, stop, min(3 * years, _MOST_YEARS))
        if fault:
            raise InputError(
                f"some cash flows run for more than {_MOST_YEARS:,} years, as their mortality has "
                "no last age; give those policies a term, or leave out the cash flows"
            )
        if start:
            sums += part
    used = np.flatnonzero(sums.any(axis=(0, 1, 2))).max(initial=1)
    return sums[..., 1 : used + 1].transpose(0, 3, 2, 1).reshape(groups, -1, flows.COLUMNS)


def totals_of(sums: Floats) -> list[Floats]:
    """The premiums, benefits and expenses, and then their present values."""
    benefits = sums[..., m.DEATH_BENEFIT : m.OTHER_BENEFIT + 1].sum(axis=-1)
    expenses = sums[..., m.COMMISSION] + sums[..., m.OTHER_EXPENSE]
    present = (sums[..., k] for k in (flows.PV_PREMIUMS, flows.PV_BENEFITS, flows.PV_EXPENSES))
    return [sums[..., m.PREMIUM_INCOME], benefits, expenses, *present]


def _accounts(sums: Floats) -> Floats:
    """In the order of `cashflows.ACCOUNTS`."""
    *amounts, premiums, benefits, expenses = totals_of(sums)
    kinds = (*range(m.DEATH_BENEFIT, m.OTHER_BENEFIT + 1), m.COMMISSION)
    shown = sums[..., [*kinds, flows.POLICIES, flows.ASSURED, flows.RESERVE]]
    return np.dstack([*amounts, benefits + expenses - premiums, shown])
