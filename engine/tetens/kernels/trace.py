"""What a walk can record on its way: cash flows by period, and each way the policy can end."""

from typing import NamedTuple

import numpy as np

from tetens.kernels.layout import SAME, Array
from tetens.kernels.runtime.compile import inline, routine

PREMIUMS, BENEFITS, EXPENSES, PV_PREMIUMS, PV_BENEFITS, PV_EXPENSES = range(6)
ACCOUNTS = 6
# Flows may have these columns too: the chance of being in force as a period opens, and the part
# of its benefits that is guaranteed, with its PV.
IN_FORCE, SURE, PV_SURE = range(ACCOUNTS, ACCOUNTS + 3)

# A piece holds the deaths of a short span, and a last one holds the survivors. ALIVE is the chance
# of reaching it. If it is SMOOTH, its loss is a polynomial: at the span's Gauss nodes, these SHARES
# of its deaths have happened and the loss takes these LOSSES. If not, its loss is the first.
NODES = 6
START, LENGTH, ALIVE, CHANCE, SMOOTH, SHARES = range(6)
LOSSES = SHARES + NODES
PIECE_WIDTH = LOSSES + NODES


class Trace(NamedTuple):
    """Any array may be empty. `used` receives the rows that each needs, even if it is short."""

    flows: Array  # [period, ACCOUNTS], added to
    per_year: int
    start: float  # of the first period, in years from issue
    weight: float
    given_death: bool  # pieces hold the loss expected at each time of death, whatever the lapses
    outcomes: Array  # rows of (time of death from issue, probability, loss)
    pieces: Array
    used: Array


def no_trace() -> Trace:
    flows, outcomes, pieces = (np.zeros((0, width)) for width in (ACCOUNTS, 3, PIECE_WIDTH))
    return Trace(flows, 1, 0.0, 1.0, False, outcomes, pieces, np.zeros(3, np.int64))


@inline
def _period(trace: Trace, date: float, closes: bool) -> int:
    return max(int((date - trace.start + (-SAME if closes else SAME)) * trace.per_year), 0)


@routine
def record_more(trace: Trace, column: int, date: float, closes: bool, amount: float) -> None:
    if trace.flows.shape[1] > ACCOUNTS and _period(trace, date, closes) < len(trace.flows):
        trace.flows[_period(trace, date, closes), column] += amount


@routine
def record(trace: Trace, account: int, date: float, closes: bool, amount: float, pv: float) -> None:
    """An expected payment. On a boundary it opens the next period, unless it `closes` the last."""
    if len(trace.flows) and amount != 0:
        period = _period(trace, date, closes)
        trace.used[0] = max(trace.used[0], period + 1)
        if period < len(trace.flows):
            trace.flows[period, account] += trace.weight * amount
            trace.flows[period, account + PV_PREMIUMS] += trace.weight * pv


@inline
def record_outcome(trace: Trace, time: float, chance: float, loss: float) -> None:
    if len(trace.outcomes):
        k = trace.used[1]
        trace.used[1] += 1
        if k < len(trace.outcomes):
            trace.outcomes[k, 0], trace.outcomes[k, 1], trace.outcomes[k, 2] = time, chance, loss


@inline
def open_piece(
    trace: Trace, start: float, length: float, alive: float, chance: float, loss: float
) -> int:
    """Start a piece with a constant loss, and return its row. Out of room, that is the last."""
    k = min(trace.used[2], len(trace.pieces) - 1)
    trace.used[2] += 1
    piece = trace.pieces[k]
    piece[START], piece[LENGTH], piece[ALIVE], piece[CHANCE] = start, length, alive, chance
    piece[SMOOTH], piece[LOSSES] = 0.0, loss
    return k
