"""The years in hand for two independent lives, in closed form.

Both are alive in state 0, and one in each of the others. A step's chances are products of each
life's own, and of those of any exits that strike every state alike.
"""

from tetens.kernels import work as to
from tetens.kernels.contract.payments import survivor_in
from tetens.kernels.runtime.compile import inline, routine, stage
from tetens.kernels.runtime.lanes import Rows, every, local_rows, rows_of
from tetens.kernels.runtime.machine import int64
from tetens.kernels.valuation.one_state import exits_by, gone_by
from tetens.kernels.valuation.several_states import (
    add_payment,
    close_step,
    pay_in_states,
    start_year,
)
from tetens.kernels.work import Work, carried, is_linked, moment, occasion_of, take


@routine
def _prepare_exits(w: Work) -> bool:
    """Put each paying move's chances, for one in its state at a step's opening, in its own rows."""
    c, found = w.course[0], False
    certain = rows_of(w.space, take(c, c.count))
    for k in range(c.moves):
        move, occasion = w.moves[k], w.occasions[occasion_of(c, to.AT_ONCE, k)]
        if move.stage == to.SPREAD and occasion.is_wanted:
            for j in range(c.count):
                certain[j] = every(1.0)
            own = occasion.chances + move.source * c.nodes * c.count
            exits_by(w, move, certain, rows_of(w.space, own))
            found = True
    return found


@routine
def _exits(w: Work, y: Rows, j: int) -> None:
    """A survivor may also have been widowed earlier in the same step."""
    c, space, zero = w.course[0], rows_of(w.space, 0), every(0.0)
    n, order = c.states, c.order
    for k in range(c.moves):
        move, occasion = w.moves[k], w.occasions[occasion_of(c, to.AT_ONCE, k)]
        if move.stage != to.SPREAD or not occasion.is_wanted:
            continue
        s, other = move.source, 0
        for clock in w.clocks[: c.clocks if s else 0]:
            other = clock.kept if clock.life == 3 - survivor_in(w, s) else other
        for point in range(j, c.nodes * c.count, c.count):
            own = space[occasion.chances + s * c.nodes * c.count + point]
            for i in range(0, s + 1, max(s, 1)):
                widowed = own * (1 - space[other + point]) if i < s else zero
                y0 = own * y[carried(n, 0, i, s)] + widowed * y[carried(n, 0, 0, 0)]
                space[occasion.chances + i * c.nodes * c.count + point] = y0
                if order > 1 and occasion.is_paid:
                    y1 = own * y[carried(n, 1, i, s)] + widowed * y[carried(n, 1, 0, 0)]
                    y2 = zero
                    if order > 2:
                        y2 = own * y[carried(n, 2, i, s)] + widowed * y[carried(n, 2, 0, 0)]
                    add_payment(y, n, order, i, space[occasion.losses + point], y0, y1, y2)


@inline
def _copy(source: Rows, target: Rows, n: int, order: int, all_rows: bool) -> None:
    for i in range(n):
        for k in range(n):
            for power in range(order if all_rows or is_linked(i, k, True) else 0):
                target[carried(n, power, i, k)] = source[carried(n, power, i, k)]
        for power in range(2, order + 1):
            target[moment(n, power, i)] = source[moment(n, power, i)]


@inline
def _age(y: Rows, n: int, order: int, space: Rows, first: int, second: int, common: int) -> None:
    """Through one step, given the rows of its chances of each death and of any common exit."""
    gone = (space[first], space[second])
    stays = (1 - gone[0], 1 - gone[1])
    if common:
        stays = (stays[0] * (1 - space[common]), stays[1] * (1 - space[common]))
    for power in range(order):
        both = y[carried(n, power, 0, 0)]
        for s in range(1, n):
            widowed = y[carried(n, power, 0, s)] + both * gone[2 - s]
            y[carried(n, power, 0, s)] = widowed * stays[s - 1]
            y[carried(n, power, s, s)] *= stays[s - 1]
        y[carried(n, power, 0, 0)] = both * (stays[0] * (1 - gone[1]))


@inline
def _follow(w: Work, y: Rows, kept: Rows, n: int, order: int) -> None:
    """`y` may be a copy, in registers, of the `kept` moments."""
    c, space = w.course[0], rows_of(w.space, 0)
    first, second, common = (
        gone_by(w, survivor_in(w, 1)),
        gone_by(w, 3 - survivor_in(w, 1)),
        gone_by(w, 0),
    )
    has_exits, first_instant = _prepare_exits(w), c.first_instant
    closes = False
    for k in range(n):
        closes |= w.occasions[to.CLOSING * n + k].is_wanted != 0
    start_year(y, n, order)
    _copy(y, kept, n, order, True)
    # Most steps have no exit that pays and no instant, and their loop is kept free of calls.
    quiet = 0 if has_exits else first_instant
    for j in range(quiet):
        pay_in_states(w, y, n, order, True, to.OPENING, j)
        _age(y, n, order, space, first + j, second + j, common + j if common else 0)
        if closes:
            pay_in_states(w, y, n, order, True, to.CLOSING, j)
    _copy(y, kept, n, order, False)
    for j in range(quiet, c.count):
        pay_in_states(w, kept, n, order, True, to.OPENING, j)
        if has_exits:
            _exits(w, kept, j)
        _age(kept, n, order, space, first + j, second + j, common + j if common else 0)
        if j >= first_instant:
            close_step(w, kept, j)
        elif closes:
            pay_in_states(w, kept, n, order, True, to.CLOSING, j)


@stage
def follow_couple(w: Work) -> None:
    c = w.course[0]
    kept, three = rows_of(w.years, c.here + to.first_carried(c.states)), int64(3)
    if c.states == 3 and c.order == 1:
        _follow(w, local_rows(33), kept, three, int64(1))
    elif c.states == 3 and c.order == 2:
        _follow(w, local_rows(33), kept, three, int64(2))
    else:
        _follow(w, kept, kept, c.states, c.order)
