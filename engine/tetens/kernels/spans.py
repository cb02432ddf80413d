"""A chain between two knots: its forces and payments, at the nodes of each step.

A payment is a vector of accounts. Steps are by Gauss collocation on six nodes, or on three where
that is as good. They are cut so that forces and discounts change little within each.
"""

import math

import numpy as np

from tetens.kernels import layout as at
from tetens.kernels.assumptions.interest import discount, force_in, is_date, next_date
from tetens.kernels.assumptions.laws import law_hazard
from tetens.kernels.assumptions.survival import next_change, piece_at, year_rates
from tetens.kernels.chains import CONSTANT, RESERVE_YEARS, Work, life_of_move
from tetens.kernels.layout import FREQUENCIES, SAME, Array, Assumptions
from tetens.kernels.legs import (
    annuity_due,
    drift_at,
    next_knot,
    on_exit,
    on_survival,
    premium_due,
    premiums_paid,
    sooner,
    start_cell,
)
from tetens.kernels.policy import Policy, amount_at
from tetens.kernels.runtime.compile import inline, routine
from tetens.kernels.runtime.lanes import LANES, Lanes, apart, every, places, read, where, write

# Benefits, the number of claims, renewals of 1, and for a premium of 1: the net outgo, the premium,
# its commission, refunds, and those refunds that are paid at once. The loss is in the first four.
BENEFIT, CLAIM, RENEWAL, NET, PREMIUM, COMMISSION, REFUND, AT_ONCE = range(LANES)
MOST_FORCE = 1e9  # stands for the infinite one at the end of a table


def _collocation(count: int) -> Array:
    """A row for each node: ∫ of its Lagrange polynomial up to each node and to 1, then the node."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    nodes, weights, table = (nodes + 1) / 2, weights / 2, np.zeros((6, LANES))
    for j in range(count):
        others = np.delete(nodes, j)
        inner = np.prod(np.outer(nodes, nodes)[..., None] - others, axis=-1)
        table[j, :count] = nodes * (inner @ weights) / np.prod(nodes[j] - others)
    table[:count, WHOLE], table[:count, NODE] = weights, nodes
    return table


WHOLE, NODE = 6, 7
RULES = np.array([_collocation(3), _collocation(6)])  # by the number of nodes // 6
_TAYLOR = np.array([1 / math.factorial(k) for k in range(20)])


@inline
def integrals(nodes: int, length: float, at_nodes: Lanes) -> Lanes:
    """Of a function, from a step's start up to each node, and in lane WHOLE over all of it."""
    found, values = every(0.0), apart(at_nodes)
    for node in range(nodes):
        found += values[node] * read(RULES[nodes // 6], LANES * node)
    return where(places() == NODE, 0.0, length * found)


@routine
def fill_factors(w: Work, nodes: int, length: float) -> None:
    """exp ∫μ out of each state, in the same lanes. It takes that term out of the equations."""
    for k in range(w.sizes[3]):
        write(w.factors[k], 0, 0.0)
    for m, move in enumerate(w.moves[: w.sizes[1]]):
        write(w.factors[move.source], 0, read(w.factors[move.source], 0) + read(w.forces[m], 0))
    for k in range(w.sizes[3]):
        grown = every(1.0)
        if k < w.sizes[2]:
            hazards = integrals(nodes, length, read(w.factors[k], 0))
            grown = every(0.0)
            for power in range(19 if nodes == 6 else 8, -1, -1):
                grown = grown * hazards + _TAYLOR[power]
        write(w.factors[k], 0, grown)


@inline
def unit(account: int) -> Lanes:
    return where(places() == account, 1.0, 0.0)


@inline
def _premium(amount: float, on: Assumptions, t: float) -> Lanes:
    share = on.costs.first_of_premium if t < 1 - SAME else on.costs.renewal_of_premium
    return amount * (unit(PREMIUM) - unit(NET) + share * (unit(COMMISSION) + unit(NET)))


@inline
def _paid(benefit: float, refund: float) -> Lanes:
    return benefit * unit(BENEFIT) + refund * (unit(REFUND) + unit(NET))


@inline
def _add_in_states(w: Work, leg: int, amount: Lanes, out: Array) -> None:
    for k in range(w.sizes[2]):
        write(out[k], 0, read(out[k], 0) + w.in_state[k, leg] * amount)


@routine
def fill_due(
    p: Policy, on: Assumptions, schedules: Array, w: Work, t: float, origin: float, closing: bool
) -> bool:
    """Put in streams[0] what falls due at t in each state, and say if anything may.

    That is annuities in arrears if `closing`, and otherwise all the rest but guarantees.
    """
    if closing and not p.arrears:
        return False
    legs, out, upkeep = w.legs[: w.sizes[0]], w.streams[0], 0.0
    if not closing and 0.5 < t < p.end - SAME and is_date(t, 0.0, 1):
        upkeep = math.exp(on.costs.inflation * (t - origin))
    for k in range(w.sizes[2]):
        write(out[k], 0, upkeep * unit(RENEWAL))
    for number, leg in enumerate(legs):
        if leg.on == at.ON_ANNUITY and leg.due and closing == (p.arrears != 0):
            _add_in_states(w, number, annuity_due(p, leg, schedules, t) * unit(BENEFIT), out)
        elif leg.on == at.ON_PREMIUM and not closing:
            _add_in_states(w, number, _premium(premium_due(p, leg, schedules, t), on, t), out)
        elif leg.on == at.ON_SURVIVAL and leg.due and abs(t - leg.end) < SAME and not closing:
            if leg.of == at.OF_PAID:
                leg.paid = premiums_paid(p, legs[0], schedules, leg.interest, 0.0, t)
            benefit, refund, claimed = on_survival(p, leg, schedules, t)
            _add_in_states(w, number, _paid(benefit, refund), out)
            for k in range(w.sizes[2]):
                out[k, CLAIM] += claimed and w.in_state[k, number] > 0
    return True


@routine
def next_stop(p: Policy, on: Assumptions, w: Work, t: float, origin: float, paying: bool) -> float:
    """The next knot: of the moves, of the curve and, if `paying`, of the legs."""
    knot = next_knot(p, w.legs[: w.sizes[0]], t) if paying else next_date(t, 0.0, 1)
    if len(on.forces) > 1 or on.catastrophe:
        knot = sooner(t, knot, next_date(t, origin, 1))
    for move in w.moves[: w.sizes[1]]:
        knot = sooner(t, sooner(t, knot, move.until), w.closes[move.source])
        if move.at == move.at:
            knot = sooner(t, knot, next_date(t, move.at, 1))
        elif move.kind != CONSTANT and t < w.closes[move.source]:
            knot = sooner(t, knot, next_change(life_of_move(move), move.age + t) - move.age)
    return knot


@routine
def open_span(
    p: Policy, on: Assumptions, schedules: Array, w: Work, t: float, origin: float, paying: bool
) -> tuple[float, bool]:
    """Start the span from t. Returns how fast its PVs change, and whether it needs any steps."""
    legs, pace, moving = w.legs[: w.sizes[0]], -1.0, False
    if paying:
        pace, moving, _ = start_cell(p, legs, schedules, t)
        for leg in legs:
            if leg.of == at.OF_PAID and leg.level:
                leg.paid = premiums_paid(p, legs[0], schedules, leg.interest, 0.0, t)
    for move in w.moves[: w.sizes[1]]:
        move.acts = move.at != move.at and t < min(w.closes[move.source], move.until) - SAME
        if move.acts:
            moving, move.since = True, t
            move.steady = move.extra + move.shocked * (t < origin + 1 - SAME)
            move.piece, move.opening = at.CONSTANT_FORCE, 1.0
            if move.kind != CONSTANT:
                move.piece, move.opening = piece_at(life_of_move(move), move.age + t)
    force = force_in(on, p.interest, int(t - origin + SAME))
    return (2 * (pace + abs(force)) if pace >= 0 else 0.0), moving


@inline
def force_at(move: Array, s: float) -> float:
    """At a time s into the span."""
    force = move.opening
    if move.piece == at.EXACT:
        force = (
            move.multiple
            * law_hazard(move.terms, move.term_count, move.age + move.since + s, 0.0)[1]
        )
    elif move.piece == at.UDD:
        force /= max(1 - s * force, 1e-30)
    elif move.piece == at.BALDUCCI:
        force /= 1 + s * force
    force *= move.factor
    return (force if force < MOST_FORCE else MOST_FORCE) + move.steady


@routine
def plan_step(w: Work, s: float, step: float, pace: float) -> tuple[float, int, int]:
    """Shorten a step from s, forward or back. Returns it, its nodes and its iterations."""
    while True:
        forces = back = steepest = 0.0
        for move in w.moves[: w.sizes[1]]:
            if move.acts:
                # Just inside, as a force may jump at either end.
                near, far = force_at(move, s + 1e-6 * step), force_at(move, s + 0.999999 * step)
                most = max(near, far)
                forces, back = forces + most, back + most * (move.target < move.source)
                steepest = (
                    max(steepest, abs(near - far) / most) if most * abs(step) > 1e-13 else steepest
                )
        reach = abs(step) * (forces + pace)
        if (reach <= 1.2 and steepest <= 0.3) or abs(step) < 1e-10:
            break
        step *= 0.5 if reach > 2 or steepest > 0.45 else 0.7
    # States are solved in turn, so only moves back to an earlier one call for more rounds.
    nodes, left, rounds = 3 if reach + steepest <= 0.06 else 6, 1.0, 0
    while left > 1e-14 and rounds < 30:
        rounds += 1
        left *= abs(step) * back * max(1 / rounds, 0.125)
    return step, nodes, rounds


@routine
def fill_lumps(
    p: Policy, schedules: Array, w: Work, t: float, s: float, now: float, later: float, out: Array
) -> None:
    """What each move at t + s pays: times `later` on the day of the claim, and `now` at once."""
    legs, moves, claims = (
        w.legs[: w.sizes[0]],
        w.moves[: w.sizes[1]],
        FREQUENCIES[p.claim_frequency],
    )
    for m in range(len(moves)):
        write(out[m], 0, 0.0)
    for number, leg in enumerate(legs):
        if leg.on != at.ON_DEATH or leg.level == 0:
            continue
        day, size = next_date(t, 0.0, claims) if claims else t + s, amount_at(p, t)
        benefit, refund, at_once, claimed = on_exit(
            p, leg, legs[0], schedules, (1.0, 0.0), size, t, s, day
        )
        benefit *= leg.of in (at.OF_SUM, at.OF_RESERVE)
        amount = _paid(later * benefit, later * refund + now * at_once) + now * at_once * unit(
            AT_ONCE
        )
        for m, move in enumerate(moves):
            if w.on_move[m, number]:
                if leg.of == at.OF_RESERVE:
                    held = w.reserves[min(int(t + SAME), RESERVE_YEARS - 1), number, move.source]
                    amount = later * benefit * _paid(held[0], held[1])
                sum_ = read(out[m], 0) + w.on_move[m, number] * amount
                # One claim is charged for, however many legs pay.
                write(
                    out[m],
                    0,
                    where(places() == CLAIM, later, sum_)
                    if claimed and not move.is_lapse
                    else sum_,
                )


@inline
def discounts(p: Policy, on: Assumptions, t: float, origin: float) -> tuple[float, float, float]:
    """For the span from t: v(t), the force of interest, and v on the day of a claim or else NaN."""
    claims, v = FREQUENCIES[p.claim_frequency], discount(on, p.interest, t - origin)
    later = discount(on, p.interest, next_date(t, 0.0, claims) - origin) if claims else np.nan
    return v, force_in(on, p.interest, int(t - origin + SAME)), later


@routine
def fill_forces(w: Work, s: float, step: float, nodes: int) -> None:
    for m, move in enumerate(w.moves[: w.sizes[1]]):
        for node in range(nodes):
            when = s + step * RULES[nodes // 6, node, NODE]
            w.forces[m, node] = force_at(move, when) if move.acts else 0.0
        if move.acts and move.piece == at.EXACT and abs(step) < 1e-4:
            # No rule integrates an infinite density, so scale the nodes to the law's own hazard.
            a, b = move.age + move.since + s, move.age + move.since + (s + step)
            exact = law_hazard(move.terms, move.term_count, min(a, b), abs(b - a))[0]
            exact, found = exact * move.multiple * move.factor + move.steady * abs(step), 0.0
            for node in range(nodes):
                found += abs(step) * RULES[nodes // 6, node, WHOLE] * w.forces[m, node]
            for node in range(nodes if found > 0 and exact < 0.01 else 0):
                w.forces[m, node] *= exact / found


@routine
def fill_payments(
    p: Policy, on: Assumptions, schedules: Array, w: Work, t: float, s: float, step: float,
    nodes: int, values: tuple[float, float, float], varies: bool,
) -> None:  # fmt: skip
    """The lumps and streams at a step's nodes, with these `discounts`."""
    v, force, later = values
    for node in range(nodes):
        if node and not varies:
            for m in range(w.sizes[1]):
                write(w.lumps[node, m], 0, read(w.lumps[0, m], 0))
            for k in range(w.sizes[2]):
                write(w.streams[node, k], 0, 0.0)
            continue
        when = s + step * RULES[nodes // 6, node, NODE]
        now = v * math.exp(-force * when)
        fill_lumps(p, schedules, w, t, when, now, later if later == later else now, w.lumps[node])
        for k in range(w.sizes[2]):
            write(w.streams[node, k], 0, 0.0)
        for number, leg in enumerate(w.legs[: w.sizes[0]]):
            if leg.on != at.ON_DEATH and leg.level:
                rate, amount = now * leg.level * drift_at(leg, t + when), every(0.0)
                if leg.on == at.ON_PREMIUM:
                    amount = _premium(rate, on, t)
                elif t > leg.sure_end - SAME:
                    amount = rate * unit(BENEFIT)
                _add_in_states(w, number, amount, w.streams[node])


@routine
def fill_instants(w: Work, t: float, stage: int) -> int:
    """Put in forces[:, 0] the chance of each move at the instant t. Returns 1 if any, −1 if over 1.

    Stage 0 is for what a table's end leaves, 1 for moves at a fixed time of year, and 2 for lapses.
    """
    moves, found = w.moves[: w.sizes[1]], 0
    for m, move in enumerate(moves):
        chance, is_open = 0.0, t < w.closes[move.source] + SAME and t < move.until - SAME
        if stage == 0:
            chance = 1.0 * (is_open and abs(t - move.end) < SAME)
        elif is_open and move.is_lapse == stage - 1 and is_date(t, move.at, 1):
            chance = year_rates(life_of_move(move), int(move.age + np.ceil(t - SAME) - 1 + SAME))[0]
        w.forces[m, 0], found = chance, max(found, int(chance > 0))
    for k in range(w.sizes[2] * found):
        deaths = others = 0.0
        for m, move in enumerate(moves):
            if move.source == k:
                scaled = stage == 0 or (move.is_death and move.multiple > 1)
                deaths, others = (
                    deaths + w.forces[m, 0] * scaled,
                    others + w.forces[m, 0] * (not scaled),
                )
        if others > 1 + 1e-9:
            return -1
        for m, move in enumerate(moves):
            # A multiple is capped, as on any table.
            if (
                move.source == k
                and deaths + others > 1
                and (stage == 0 or (move.is_death and move.multiple > 1))
            ):
                w.forces[m, 0] *= max(1 - others, 0.0) / max(deaths, 1e-300)
    return found
