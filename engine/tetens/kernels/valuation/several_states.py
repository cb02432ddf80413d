"""What two lives and a model share: carrying a year's moments through payments and instants.

From each state i at the year's start, Yᵣ[i, k] = E[Cʳ; state k], with C the PV of the year's
payments so far. A payment x in state k takes Y₁ to Y₁ + x Y₀, Y₂ to Y₂ + 2 x Y₁ + x² Y₀, and so on.
"""

from tetens.kernels import work as to
from tetens.kernels.runtime.compile import inline, routine
from tetens.kernels.runtime.lanes import Lanes, Rows, every, rows_of
from tetens.kernels.work import Work, carried, is_linked, moment, occasion_of


@inline
def start_year(y: Rows, n: int, order: int) -> None:
    for i in range(n):
        for k in range(n):
            y[carried(n, 0, i, k)] = every(1.0 if i == k else 0.0)
            for power in range(1, order):
                y[carried(n, power, i, k)] = every(0.0)
        for power in range(2, order + 1):
            y[moment(n, power, i)] = every(0.0)


@inline
def add_payment(
    y: Rows, n: int, order: int, i: int, x: Lanes, y0: Lanes, y1: Lanes, y2: Lanes
) -> tuple[Lanes, Lanes]:
    """Add to the year's moments a payment to those with these Yᵣ. Returns their new Y₁ and Y₂."""
    rise = x * (2 * y1 + x * y0)
    y[moment(n, 2, i)] += rise
    if order > 2:
        y[moment(n, 3, i)] += x * (3 * y2 + x * (3 * y1 + x * y0))
    return y1 + x * y0, y2 + rise


@inline
def pay_in_states(w: Work, y: Rows, n: int, order: int, is_couple: bool, kind: int, j: int) -> None:
    """Note the chance of each state at a step's opening or closing, and make its payments."""
    space, count = rows_of(w.space, 0), w.course[0].count
    for k in range(n):
        occasion = w.occasions[kind * n + k]
        if not occasion.is_wanted:
            continue
        chances = occasion.chances + j
        for i in range(n):
            if is_linked(i, k, is_couple):
                space[chances + i * count] = y[carried(n, 0, i, k)]
        if order > 1 and occasion.is_paid:
            x = space[occasion.losses + j]
            for i in range(n):
                if is_linked(i, k, is_couple):
                    y2 = y[carried(n, 2, i, k)] if order > 2 else x
                    y0, y1 = y[carried(n, 0, i, k)], y[carried(n, 1, i, k)]
                    y[carried(n, 1, i, k)], y2 = add_payment(y, n, order, i, x, y0, y1, y2)
                    if order > 2:
                        y[carried(n, 2, i, k)] = y2


@routine
def _jump(w: Work, y: Rows, j: int, stage: int) -> None:
    c, space = w.course[0], rows_of(w.space, 0)
    n, order, before, zero = c.states, max(c.order, 1), rows_of(w.space, c.free), every(0.0)
    for item in range(order * n * n):
        before[item] = y[item]
    for number in range(c.moves):
        move, occasion = w.moves[number], w.occasions[occasion_of(c, to.AT_ONCE, number)]
        if move.stage != stage or not move.rates:
            continue
        # Where a table ends, the move is counted at its last node, which is the step's end.
        rate, point = space[move.rates + j], (occasion.points - 1) * c.count + j
        for i in range(n):
            y0 = rate * before[carried(n, 0, i, move.source)]
            y1 = rate * before[carried(n, 1, i, move.source)] if order > 1 else zero
            y2 = rate * before[carried(n, 2, i, move.source)] if order > 2 else zero
            if occasion.is_wanted:
                place = occasion.chances + i * occasion.points * c.count + point
                space[place] = space[place] + y0 if stage == to.SPREAD else y0
            leaving = arriving = (y0, y1, y2)
            if order > 1 and occasion.is_paid:
                y1, y2 = add_payment(y, n, order, i, space[occasion.losses + point], y0, y1, y2)
                arriving = (y0, y1, y2)
            for power in range(order):
                y[carried(n, power, i, move.source)] -= leaving[power]
                if move.target < n:
                    y[carried(n, power, i, move.target)] += arriving[power]


@routine
def close_step(w: Work, y: Rows, j: int) -> None:
    """Other moves at an instant come first, then payments in arrears, and then lapses."""
    c = w.course[0]
    # Two lives may end together, and then the second follows the first.
    for stage in (to.SPREAD, to.SPREAD, to.INSTANT):
        if (c.instants >> stage) & 1:
            _jump(w, y, j, stage)
    pay_in_states(w, y, c.states, c.order, c.method == to.COUPLE, to.CLOSING, j)
    if (c.instants >> to.LAPSE) & 1:
        _jump(w, y, j, to.LAPSE)
