"""A chain's values by state, backwards in time.

With R = c + Vₖ − Vⱼ the sum at risk on a move from j to k, and everything discounted to one origin:

    −dVⱼ/dt = bⱼ + Σ μ R                    (Thiele)
    −dCⱼ/dt = Σ μ (R Rᵀ + Cₖ − Cⱼ)          (Hattendorff)

V is a vector of accounts and C their covariances, so one solution serves any amounts and premium.
"""

import numpy as np

from tetens.kernels import layout as at
from tetens.kernels import spans
from tetens.kernels.chains import RESERVE_YEARS, Work
from tetens.kernels.compile import inline, routine
from tetens.kernels.interest import discount
from tetens.kernels.lanes import LANES, pairs, read, write
from tetens.kernels.layout import SAME, Array, Assumptions
from tetens.kernels.policy import Policy
from tetens.kernels.spans import BENEFIT, PREMIUM, REFUND, RULES, WEIGHTS, unit
from tetens.kernels.trace import Trace
from tetens.kernels.walk import Span, guarantee_value

WIDTH = 3 * LANES  # a state's accounts, then the covariances of the first four as in `pairs`


@inline
def _add_moves(w: Work, node: int, values: Array, out: Array) -> None:
    """Add the sums over the moves in both equations."""
    for m in range(w.sizes[1]):
        force, move = w.forces[node, m], w.moves[m]
        if force:
            here, there, slope = values[move.source], values[move.target], out[move.source]
            at_risk = read(w.lumps[node, m], 0) + read(there, 0) - read(here, 0)
            first, second = pairs(at_risk)
            write(slope, 0, read(slope, 0) + force * at_risk)
            first += read(there, LANES) - read(here, LANES)
            write(slope, LANES, read(slope, LANES) + force * first)
            second += read(there, 2 * LANES) - read(here, 2 * LANES)
            write(slope, 2 * LANES, read(slope, 2 * LANES) + force * second)


@inline
def _advance(w: Work, nodes: int, row: int, length: float, out: Array) -> None:
    for k in range(w.sizes[2]):
        a, b, c = read(w.values[k], 0), read(w.values[k], LANES), read(w.values[k], 2 * LANES)
        for node in range(nodes):
            weight, slope = length * RULES[nodes // 6, row, node], w.stages[1, node, k]
            a, b = a + weight * read(slope, 0), b + weight * read(slope, LANES)
            c += weight * read(slope, 2 * LANES)
        write(out[k], 0, a)
        write(out[k], LANES, b)
        write(out[k], 2 * LANES, c)


@inline
def _collocate(w: Work, nodes: int, rounds: int, length: float) -> None:
    for round_ in range(rounds):
        for node in range(nodes if round_ else 0):
            _advance(w, nodes, node, length, w.stages[0, node])
        for node in range(nodes):
            slopes = w.stages[1, node]
            for k in range(w.sizes[2]):
                write(slopes[k], 0, read(w.streams[node, k], 0))
                write(slopes[k], LANES, 0.0)
                write(slopes[k], 2 * LANES, 0.0)
            _add_moves(w, node, w.stages[0, node] if round_ else w.values, slopes)
    _advance(w, nodes, WEIGHTS, length, w.values)


@routine
def _step(w: Work, nodes: int, rounds: int, length: float) -> None:
    # Apart, so that each is compiled for its number of nodes. A stream needs one more round.
    if nodes == 3:
        _collocate(w, 3, rounds + 1, length)
    else:
        _collocate(w, 6, rounds + 1, length)


@routine
def _jump(w: Work) -> None:
    """Moves at an instant: the same sums, with chances for forces, less their mean squared."""
    change = w.stages[1, 0]
    for k in range(w.sizes[2]):
        for part in range(0, WIDTH, LANES):
            write(change[k], part, 0.0)
    _add_moves(w, 0, w.values, change)
    for k in range(w.sizes[2]):
        value, (first, second) = w.values[k], pairs(read(change[k], 0))
        write(value, 0, read(value, 0) + read(change[k], 0))
        write(value, LANES, read(value, LANES) + read(change[k], LANES) - first)
        write(value, 2 * LANES, read(value, 2 * LANES) + read(change[k], 2 * LANES) - second)


@inline
def _add_due(w: Work, v: float) -> None:
    for k in range(w.sizes[2]):
        write(w.values[k], 0, read(w.values[k], 0) + v * read(w.streams[0, k], 0))


@routine
def _open_day(
    p: Policy, on: Assumptions, schedules: Array, w: Work, t: float, origin: float, none: Trace
) -> None:
    """Add what falls due at t after its lapses. A guarantee is bought whole at its start."""
    v = discount(on, p.interest, t - origin)
    spans.fill_due(p, on, schedules, w, t, origin, False)
    _add_due(w, v)
    for leg in w.legs[: w.sizes[0]]:
        if leg.on == at.ON_ANNUITY and leg.due and p.guarantee > 0 and abs(t - leg.start) < SAME:
            sure = guarantee_value(p, leg, schedules, on, Span(t, np.inf, origin), t, 1.0, none)
            for k in range(w.sizes[2]):
                write(w.values[k], 0, read(w.values[k], 0) + v * sure * unit(BENEFIT))


@routine
def _note_reserves(p: Policy, on: Assumptions, w: Work, t: float, net: float) -> None:
    """Keep the reserves at t for the legs that pay them. Only a death can pay less than 0."""
    year, v = int(np.ceil(t - SAME)) - 1, discount(on, p.interest, t)
    for number, leg in enumerate(w.legs[: w.sizes[0]]):
        due = leg.of == at.OF_RESERVE and abs(min(year + 1.0, leg.end) - t) < SAME
        if not (due and year < RESERVE_YEARS):
            continue
        for m, move in enumerate(w.moves[: w.sizes[1]]):
            if w.on_move[m, number]:
                value, held = w.values[move.source], w.reserves[year, number, move.source]
                held[0], held[1] = value[BENEFIT] / v, (value[REFUND] - value[PREMIUM]) / v
                if not move.is_death and held[0] + net * held[1] < 0:
                    held[0] = held[1] = 0.0


@routine
def _back_over(
    p: Policy, on: Assumptions, schedules: Array, w: Work, t: float, knot: float, origin: float
) -> int:
    """From just after the knot's lapses to just after what falls due at t."""
    pace, moving = spans.open_span(p, on, schedules, w, t, origin, True)
    values = v, force, later = spans.discounts(p, on, t, origin)
    s = step = knot - t
    for k in range(w.sizes[2]):
        # What is left at a table's end moves on at once, and elsewhere it is too little to count.
        for part in range(0, WIDTH * (knot > w.closes[k] - SAME), LANES):
            write(w.values[k], part, 0.0)
    for stage in (2, 1, 0):
        if stage == 1 and spans.fill_due(p, on, schedules, w, knot, origin, True):
            _add_due(w, v * np.exp(-force * s))
        found = spans.fill_instants(w, knot, stage)
        if found < 0:
            return at.OVER_ONE
        if found:
            now = v * np.exp(-force * s)
            spans.fill_lumps(
                p, schedules, w, t, s, now, later if later == later else now, w.lumps[0]
            )
            # Two lives may end together, and then the second follows the first.
            for _ in range(1 if stage else 2):
                _jump(w)
    while moving and s > 0:
        step, nodes, rounds = spans.plan_step(w, s, -min(s, 2 * abs(step)), pace)
        spans.fill_forces(w, s, step, nodes)
        spans.fill_payments(p, on, schedules, w, t, s, step, nodes, values, _varies(w, later))
        _step(w, nodes, rounds, -step)
        s += step
    return at.VALUED


@inline
def _varies(w: Work, later: float) -> bool:
    for leg in w.legs[: w.sizes[0]]:
        steady = leg.on == at.ON_DEATH and leg.of != at.OF_UNEARNED and leg.of != at.OF_PAID
        if leg.level and not (steady and later == later and leg.slope == 0 and leg.growth == 0):
            return True
    return False


@routine
def start_at_end(
    p: Policy, on: Assumptions, schedules: Array, w: Work, stop: float, origin: float, none: Trace
) -> None:
    for k in range(len(w.values)):
        for part in range(0, WIDTH, LANES):
            write(w.values[k], part, 0.0)
            for node in range(6):
                write(w.stages[0, node, k], part, 0.0)
    _open_day(p, on, schedules, w, stop, origin, none)


@routine
def go_back(
    p: Policy, on: Assumptions, schedules: Array, w: Work, span: Span, net: float, table: Array,
    none: Trace,
) -> int:  # fmt: skip
    """Take w.values from `span.until` back to `span.now`, and return any fault.

    `table` receives the values by [anniversary, state] for as many as it has room for; the next
    after `until` has those at `until`. Unless `net` is NaN, reserves are noted at that premium.
    """
    knot, size = span.until, w.sizes[2] * WIDTH
    while True:
        year = int(np.ceil(knot - SAME))
        for item in range(0, size * ((year + 1) * size <= len(table)), LANES):
            write(table, year * size + item, read(w.values, item))
        if knot < span.now + SAME:
            return at.VALUED
        t, count = max(year - 1.0, span.now), 0
        while t < knot - SAME and count < len(w.knots):
            w.knots[count], count = t, count + 1
            t = spans.next_stop(p, on, w, t, span.origin, True)
        for k in range(count - 1, -1, -1):
            if net == net:
                _note_reserves(p, on, w, knot, net)
            fault = _back_over(p, on, schedules, w, w.knots[k], knot, span.origin)
            if fault:
                return fault
            knot = w.knots[k]
            _open_day(p, on, schedules, w, knot, span.origin, none)
