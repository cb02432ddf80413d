"""The years in hand for any chain of states, by Kolmogorov's forward equations.

With μₖₗ the force from state k to l, bₖ the PV of the rate of payment in k, and cₖₗ that of the
payment on the move, the moments of `several_states` follow

    dY₀[l]/dt = Σₖ Y₀[k] μₖₗ − Y₀[l] Σₖ μₗₖ
    dY₁[l]/dt = the same for Y₁, plus Y₀[l] bₗ + Σₖ Y₀[k] μₖₗ cₖₗ

and so on. Each step is by Butcher's six-stage Runge–Kutta rule of the fifth order.
"""

from tetens.kernels import work as to
from tetens.kernels.assumptions.quadrature import EVEN_NODES, WEIGHTS
from tetens.kernels.runtime.compile import inline, routine, stage
from tetens.kernels.runtime.lanes import Lanes, Rows, every, local_rows, rows_of
from tetens.kernels.runtime.machine import int64
from tetens.kernels.valuation.several_states import (
    add_payment,
    close_step,
    pay_in_states,
    start_year,
)
from tetens.kernels.work import Work, carried, moment, occasion_of, take

_STAGES = 6
_NODE_OF = (0, 1, 1, 2, 3, 4)  # the second stage has no weight of its own
_RULE = (
    (0.0, 0.0, 0.0, 0.0, 0.0, 0.0),
    (1 / 4, 0.0, 0.0, 0.0, 0.0, 0.0),
    (1 / 8, 1 / 8, 0.0, 0.0, 0.0, 0.0),
    (0.0, -1 / 2, 1.0, 0.0, 0.0, 0.0),
    (3 / 16, 0.0, 0.0, 9 / 16, 0.0, 0.0),
    (-3 / 7, 2 / 7, 12 / 7, -12 / 7, 8 / 7, 0.0),
    (7 / 90, 0.0, 32 / 90, 12 / 90, 32 / 90, 7 / 90),
)


@inline
def _fill_generator(w: Work, n: int, j: int, generator: Rows) -> None:
    """The forces times the step, by [node, from, to], with minus their sum on the diagonal."""
    c, space, count = w.course[0], rows_of(w.space, 0), w.course[0].count
    for item in range(EVEN_NODES * n * n):
        generator[item] = every(0.0)
    for move in w.moves[: c.moves]:
        if move.stage == to.SPREAD:
            forces, own = w.clocks[move.clock].leaving + j, move.source * (n + 1)
            onward = move.source * n + move.target if move.target < n else -1
            for g in range(EVEN_NODES):
                force = space[forces + g * count]
                generator[g * n * n + own] -= force
                if onward >= 0:
                    generator[g * n * n + onward] += force


@inline
def _advanced(row: Rows, slopes: Rows, n: int, number: int, k: int) -> Lanes:
    value = row[k]
    for earlier in range(number):
        if _RULE[number][earlier]:
            value += _RULE[number][earlier] * slopes[earlier * n + k]
    return value


@inline
def _stage(
    row: Rows, generator: Rows, n: int, number: int, now: Rows, slopes: Rows, values: Rows,
    notes: bool, is_driven: bool,
) -> None:  # fmt: skip
    """`values` holds what drives each stage, if anything does, and receives the stage's own."""
    for k in range(n):
        now[k] = _advanced(row, slopes, n, number, k)
    for state in range(n):
        slope = now[0] * generator[_NODE_OF[number] * n * n + state]
        for k in range(1, n):
            slope += now[k] * generator[(_NODE_OF[number] * n + k) * n + state]
        slopes[number * n + state] = slope + values[number * n + state] if is_driven else slope
    for k in range(n if notes else 0):
        values[number * n + k] = now[k]


@inline
def _step(
    row: Rows, generator: Rows, n: int, now: Rows, slopes: Rows, values: Rows, notes: bool,
    is_driven: bool,
) -> None:  # fmt: skip
    # Written out, so that each stage's weights are constants.
    _stage(row, generator, n, int64(0), now, slopes, values, notes, is_driven)
    _stage(row, generator, n, int64(1), now, slopes, values, notes, is_driven)
    _stage(row, generator, n, int64(2), now, slopes, values, notes, is_driven)
    _stage(row, generator, n, int64(3), now, slopes, values, notes, is_driven)
    _stage(row, generator, n, int64(4), now, slopes, values, notes, is_driven)
    _stage(row, generator, n, int64(5), now, slopes, values, notes, is_driven)
    for k in range(n):
        row[k] = _advanced(row, slopes, n, int64(_STAGES), k)


@routine
def _drive(w: Work, j: int, power: int, values: Rows) -> None:
    """What payments to those who stay in force add to the slope of Y₁ or Y₂, at each stage."""
    c, space, cuts = w.course[0], rows_of(w.space, 0), w.cuts
    n, length = c.states, cuts[j + 1].time - cuts[j].time
    out, lower = power * _STAGES * n, (power - 1) * _STAGES * n
    for number in range(_STAGES):
        point, here = _NODE_OF[number] * c.count + j, number * n
        for k in range(n):
            stream = w.occasions[occasion_of(c, to.STREAM, k)]
            rate = space[stream.losses + point] * (power * length) if stream.is_paid else every(0.0)
            values[out + here + k] = rate * values[lower + here + k]
        for k in range(c.moves):
            move, occasion = w.moves[k], w.occasions[occasion_of(c, to.AT_ONCE, k)]
            if move.stage == to.SPREAD and move.target < n and occasion.is_paid:
                x, paid = space[occasion.losses + point], values[here + move.source]
                if power == 2:
                    paid = 2 * values[lower + here + move.source] + x * paid
                values[out + here + move.target] += (
                    space[w.clocks[move.clock].leaving + point] * x * paid
                )


@routine
def _pay_within(w: Work, y: Rows, i: int, j: int, values: Rows) -> None:
    """From the stages: the chances of a step's streams and moves, and what they add to moments."""
    c, space, cuts = w.course[0], rows_of(w.space, 0), w.cuts
    n, order, count, zero = c.states, c.order, c.count, every(0.0)
    for number in range(occasion_of(c, to.STREAM, 0), occasion_of(c, to.AT_ONCE, c.moves)):
        occasion, move = w.occasions[number], number - occasion_of(c, to.AT_ONCE, 0)
        if not occasion.is_wanted or (move >= 0 and w.moves[move].stage != to.SPREAD):
            continue
        forces = w.clocks[w.moves[move].clock].leaving if move >= 0 else 0
        chances, length = occasion.chances + i * EVEN_NODES * count, cuts[j + 1].time - cuts[j].time
        losses, is_paid, state = (
            occasion.losses,
            order > 1 and occasion.is_paid != 0,
            occasion.state,
        )
        for g in range(EVEN_NODES):
            point, here = g * count + j, (g + (g > 0)) * n + state
            rate = (space[forces + point] if forces else every(length)) * WEIGHTS[EVEN_NODES, g]
            y0 = space[chances + point] = rate * values[here]
            if is_paid:
                x, y1 = space[losses + point], rate * values[_STAGES * n + here]
                y2 = rate * values[2 * _STAGES * n + here] if order > 2 else zero
                if forces:
                    add_payment(y, n, order, i, x, y0, y1, y2)
                else:
                    y[moment(n, 2, i)] += 2 * x * y1
                    if order > 2:
                        y[moment(n, 3, i)] += 3 * x * y2


@inline
def _move_on(y: Rows, rows: int, n: int, onward: Rows, now: Rows) -> None:
    """Take some rows of moments through a step, whose chances from state i are in row 1 + i."""
    for row in range(rows):
        for i in range(n):
            now[i] = y[row * n + i]
        for k in range(n):
            found = now[0] * onward[n + k]
            for i in range(1, n):
                found += now[i] * onward[(1 + i) * n + k]
            y[row * n + k] = found


@inline
def _follow(w: Work, n: int, now: Rows, slopes: Rows, generator: Rows, onward: Rows) -> None:
    c = w.course[0]
    y, order = rows_of(w.years, c.here + to.first_carried(n)), max(c.order, 1)
    first_value, notes, carries = take(c, 3 * _STAGES * n), c.pays_within != 0, c.carries != 0
    values = rows_of(w.space, first_value)
    start_year(y, n, order)
    for j in range(c.first_step, c.stop_step):
        pay_in_states(w, y, n, order, False, to.OPENING, j)
        if c.spread_clocks or notes:
            _fill_generator(w, n, j, generator)
        if c.spread_clocks and not notes:
            for i in range(n):
                for k in range(n):
                    onward[k] = every(1.0 if i == k else 0.0)
                _step(onward, generator, n, now, slopes, values, False, False)
                for k in range(n):
                    onward[(1 + i) * n + k] = onward[k]
            _move_on(y, order * n, n, onward, now)
        elif notes:
            for i in range(n):
                for power in range(order):
                    if power and carries:
                        _drive(w, j, power, values)
                    row = rows_of(w.years, c.here + to.first_carried(n) + carried(n, power, i, 0))
                    own = rows_of(w.space, first_value + power * _STAGES * n)
                    _step(row, generator, n, now, slopes, own, True, power > 0 and carries)
                _pay_within(w, y, i, j, values)
        if j >= c.first_instant:
            close_step(w, y, j)
        else:
            pay_in_states(w, y, n, order, False, to.CLOSING, j)


@stage
def follow_model(w: Work) -> None:
    c = w.course[0]
    if c.states == 2:
        _follow(w, int64(2), local_rows(2), local_rows(12), local_rows(20), local_rows(6))
    elif c.states == 3:
        _follow(w, int64(3), local_rows(3), local_rows(18), local_rows(45), local_rows(12))
    else:
        n = c.states
        now, slopes = rows_of(w.space, take(c, n)), rows_of(w.space, take(c, _STAGES * n))
        generator = rows_of(w.space, take(c, EVEN_NODES * n * n))
        _follow(w, n, now, slopes, generator, rows_of(w.space, take(c, n + n * n)))
