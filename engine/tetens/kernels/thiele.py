"""A chain's values by state, backwards in time.

With R = c + Vₖ − Vⱼ the sum at risk on a move from j to k, and everything discounted to one origin:

    −dVⱼ/dt = bⱼ + Σ μ R                    (Thiele)
    −dCⱼ/dt = Σ μ (R Rᵀ + Cₖ − Cⱼ)          (Hattendorff)

V is a vector of accounts and C their covariances, so one solution serves any amounts and premium.
"""

import numpy as np

from tetens.kernels import layout as at
from tetens.kernels import spans
from tetens.kernels.assumptions.interest import discount
from tetens.kernels.chains import RESERVE_YEARS, Work
from tetens.kernels.layout import SAME, Array, Assumptions
from tetens.kernels.policy import Policy
from tetens.kernels.runtime.compile import inline, routine
from tetens.kernels.runtime.lanes import LANES, Lanes, apart, every, pairs, read, write
from tetens.kernels.runtime.machine import int64
from tetens.kernels.spans import BENEFIT, PREMIUM, REFUND, RULES, WHOLE, unit
from tetens.kernels.trace import Trace
from tetens.kernels.walk import Span, guarantee_value

WIDTH = 3 * LANES  # a state's accounts, then the covariances of the first four as in `pairs`


@inline
def _at_risk(w: Work, m: int, node: int, values: Array) -> Lanes:
    move = w.moves[m]
    return read(w.lumps[node, m], 0) + read(values[move.target], 0) - read(values[move.source], 0)


@inline
def _integrate(w: Work, k: int, part: int, nodes: int, length: float, last: bool) -> None:
    """From what drives state k at the nodes, in stages[6], find its values there and at the end."""
    factors, rule = w.factors[k], RULES[nodes // 6]
    shrunk, start = apart(1 / read(factors, 0)), read(w.values[k], part)
    for node in range(nodes):
        write(w.stages[6, node], part, length * factors[node] * read(w.stages[6, node], part))
    for row in range(nodes + last):
        place, value = row if row < nodes else WHOLE, start
        for node in range(nodes):
            value += rule[node, place] * read(w.stages[6, node], part)
        write(w.stages[row, k] if row < nodes else w.values[k], part, value * shrunk[place])


@inline
def _collocate(w: Work, nodes: int, rounds: int, length: float) -> None:
    """The means first, since the covariances rest on them."""
    drive, states = w.stages[6], w.sizes[2]
    for node in range(nodes * (rounds > 1)):
        for item in range(0, states * WIDTH, LANES):
            write(w.stages[node], item, read(w.values, item))
    for left in range(rounds, 0, -1):
        for k in range(states - 1, -1, -1):
            for node in range(nodes):
                write(drive[node], 0, read(w.streams[node, k], 0))
            for m, move in enumerate(w.moves[: w.sizes[1]]):
                for node in range(nodes if move.acts and move.source == k else 0):
                    onward = read(w.lumps[node, m], 0) + read(w.stages[node, move.target], 0)
                    write(drive[node], 0, read(drive[node], 0) + w.forces[m, node] * onward)
            _integrate(w, k, 0, nodes, length, left == 1)
    for left in range(rounds, 0, -1):
        for k in range(states - 1, -1, -1):
            for node in range(nodes):
                first = second = every(0.0)
                for m, move in enumerate(w.moves[: w.sizes[1]]):
                    if move.acts and move.source == k:
                        own, there = (
                            pairs(_at_risk(w, m, node, w.stages[node])),
                            w.stages[node, move.target],
                        )
                        first += w.forces[m, node] * (own[0] + read(there, LANES))
                        second += w.forces[m, node] * (own[1] + read(there, 2 * LANES))
                write(drive[node], LANES, first)
                write(drive[node], 2 * LANES, second)
            for part in (LANES, 2 * LANES):
                _integrate(w, k, part, nodes, length, left == 1)


@routine
def _step(w: Work, nodes: int, rounds: int, length: float) -> None:
    spans.fill_factors(w, nodes, length)
    # Apart, so that each is compiled for its number of nodes.
    if nodes == 3:
        _collocate(w, int64(3), rounds, length)
    else:
        _collocate(w, int64(6), rounds, length)


@routine
def _jump(w: Work) -> None:
    """Moves at an instant: the sums of both equations, less the square of the mean."""
    change = w.stages[7]
    for item in range(0, w.sizes[2] * WIDTH, LANES):
        write(change, item, 0.0)
    for m, move in enumerate(w.moves[: w.sizes[1]]):
        chance, here, there = w.forces[m, 0], w.values[move.source], w.values[move.target]
        at_risk, sums = _at_risk(w, m, 0, w.values), change[move.source]
        write(sums, 0, read(sums, 0) + chance * at_risk)
        first, second = pairs(at_risk)
        for part, own in ((LANES, first), (2 * LANES, second)):
            write(
                sums, part, read(sums, part) + chance * (own + read(there, part) - read(here, part))
            )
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
                write(w.stages[node, k], part, 0.0)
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
