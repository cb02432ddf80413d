"""Running held rows through the kernel for a lapse at the instant of valuation."""

import threading

import numpy as np

from tetens.arrays import Flags
from tetens.kernels import layout as at
from tetens.kernels.projection.surrenders import Surrenders, find_surrenders
from tetens.kernels.runtime.records import Floats
from tetens.portfolio.engine.memory import row_numbers
from tetens.portfolio.engine.routes import engine_for
from tetens.portfolio.intake.policy_columns import PolicyColumns
from tetens.portfolio.passes.valued_rows import ValuedRows
from tetens.portfolio.valuation.batches import new_block, total_on_threads
from tetens.portfolio.valuation.totals import Totals

_ROWS = 1024 * at.ROWS  # between looks at whether to stop


def surrenders(held: ValuedRows, threads: int) -> tuple[Flags, Floats, Floats]:
    """Whether each row can lapse, and the PVs of its benefits and expenses if all of it did."""
    reading, found = held.reading, np.zeros((3, held.frame.height))
    engine = engine_for(reading.basis)

    def find(cells: PolicyColumns, first: int, stop: threading.Event) -> Totals:
        job = Surrenders(cells.describe(), *found[:, first : first + cells.rows])
        with engine.borrow(new_block(reading), reading) as work:
            for start in range(0, cells.rows, _ROWS):
                if not stop.is_set():
                    find_surrenders(job, row_numbers(cells.rows)[start : start + _ROWS], work)
        return Totals()

    total_on_threads(reading, held.batch, threads, find)
    return found[0] > 0, found[1], found[2]
