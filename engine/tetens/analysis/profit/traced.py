"""The profit kernels for any contract. Apart, so that a book of regular ones does not load them."""

import threading
from collections.abc import Sequence
from contextlib import ExitStack
from typing import Any

import numpy as np

from tetens.kernels import traced_profits as traced
from tetens.kernels.layout import ROWS
from tetens.kernels.signature import MOST_YEARS, Test
from tetens.kernels.trace import no_trace
from tetens.kernels.walk import new_scratch
from tetens.portfolio.engine import Engine

_FAULTS = {
    traced.TOO_LONG: f"its cash flows run for more than {MOST_YEARS:,} years; give it a term",
    traced.BY_STATE: "it is in force in several states, so a profit test needs net or gross "
    "reserves on the rates of mortality, lapse and transition that are experienced; or use "
    'reserves = "none"',
}


def test_traced(
    test: Test, rows: np.ndarray, engines: Sequence[Engine], stop: threading.Event
) -> tuple[int, str] | None:
    """Returns the first row that cannot be tested, and why."""
    by_states = engines[0].with_states(test.columns, rows, test.block)
    by_states |= engines[1].with_states(test.reserving_columns, rows, test.reserving_block)
    with ExitStack() as stack:
        ways: list[tuple[Any, ...]] = [
            (rows[~by_states], traced.test_by_walk, new_scratch(), no_trace())
        ]
        if by_states.any():
            solvers = (stack.enter_context(engine.solvers.borrow()) for engine in engines)
            ways.append((rows[by_states], traced.test_by_states, *solvers))
        for some, kernel, *space in ways:
            for start in range(0, len(some), ROWS):
                if stop.is_set():
                    break
                row, fault = kernel(
                    test, some[start : start + ROWS], *(e.model for e in engines), *space
                )
                if fault:
                    return row, _FAULTS[fault]
    return None
