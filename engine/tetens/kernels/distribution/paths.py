"""The loss on a policy that can be in force in several states: its moments, and draws of its path.

For the draws, a course is laid out as slots in order of time: each step, which is a month at most,
and then each instant at which a move may happen. Within a step, each force is taken as constant and
each payment's PV as linear. A stay in a state ends when its hazard so far has risen by an
exponential amount, so a draw's work is in step with its moves and not with its years.
"""

import math

import numpy as np
from numpy.typing import NDArray

from tetens.kernels import work as to
from tetens.kernels.assumptions.quadrature import NODES, WEIGHTS
from tetens.kernels.contract.payments import is_waiting
from tetens.kernels.contract.terms import stay_began
from tetens.kernels.distribution.draws import uniform
from tetens.kernels.distribution.losses import Lives, open_place, start_today
from tetens.kernels.distribution.pieces import NO_ROOM
from tetens.kernels.layout import SAME
from tetens.kernels.runtime.compile import inline, kernel, routine
from tetens.kernels.runtime.lanes import LANES, floats_of, rows_of, total
from tetens.kernels.runtime.machine import int64
from tetens.kernels.runtime.records import Floats, Integers
from tetens.kernels.runtime.references import refer
from tetens.kernels.valuation import course
from tetens.kernels.valuation.course import Wanted
from tetens.kernels.valuation.join import clear_values, join
from tetens.kernels.work import Occasion, Work, occasion_of

VARIANCE, THIRD = range(2)
# A slot's first item says whether it is an instant. Then for each state: the hazard before it,
# the PV of all that a stay has been paid before the slot's moves, and of the slot's own stream.
_HAZARD, _PAID, _STREAM = range(3)
# And for each move: its part of the hazard, and its PV at the slot's middle and rise over the slot.
_RATE, _LEVEL, _RISE = range(3)
# With a waiting period there follow the slot's time, and for each state the annuities that wait:
# their PV before the slot's moves, and that of the slot's own stream.
_CERTAIN = 40.0  # a hazard that none outlasts
_MOST_SLOTS = 5  # for a step
_AT_ONCE = 2_000_000  # paths, between looks at whether to stop


@kernel
def find_moments(given: Lives, first: int, stop: int, out: Floats) -> int:
    """The VARIANCE and THIRD central moment of each row, for all its policies."""
    lives = refer(given)
    w = lives.work
    for life in range(first, stop):
        open_place(lives, lives.starts[life])
        p = w.policy[0]
        v = start_today(w, lives.claims_only, p.premium, Wanted(to.KEEPS_YEARS, 3, 0))
        course.finish(w)
        clear_values(w)
        join(w)
        out[VARIANCE, life] = p.lives * v * v * w.values[1, p.state]
        out[THIRD, life] = p.lives * v * v * v * w.values[2, p.state]
    return stop


@inline
def _of_state(item: int, state: int) -> int:
    return 1 + 3 * state + item


@inline
def _of_move(w: Work, item: int, move: int) -> int:
    return 1 + 3 * (w.course[0].states + move) + item


@inline
def _time(w: Work) -> int:
    return _of_move(w, 0, w.course[0].moves)


@inline
def _claims(w: Work, state: int) -> int:
    return _time(w) + 1 + 2 * state


@inline
def _width(w: Work) -> int:
    return _claims(w, w.course[0].states) if w.course[0].waits else _time(w)


@inline
def _hazard_of(chance: float) -> float:
    return min(-math.log1p(-chance), _CERTAIN) if chance < 1 else _CERTAIN


@routine
def _over_step(w: Work, first: int, points: int, j: int, lane: int) -> tuple[float, float]:
    """The mean over a step of what is known at its points, and its rise over the step."""
    count, mean = w.course[0].count, 0.0
    for g in range(points):
        mean += WEIGHTS[points, g] * w.space[LANES * (first + g * count + j) + lane]
    if points == 1:
        return mean, 0.0
    early, late = LANES * (first + j) + lane, LANES * (first + (points - 1) * count + j) + lane
    return mean, (w.space[late] - w.space[early]) / (NODES[points, points - 1] - NODES[points, 0])


@inline
def _loss(w: Work, occasion: Occasion, j: int, lane: int) -> tuple[float, float]:
    if not occasion.is_paid:
        return 0.0, 0.0
    return _over_step(w, occasion.losses, occasion.points, j, lane)


@routine
def _add_claims(w: Work, slot: Floats, kind: int, j: int, lane: int, v: float) -> None:
    """The annuities that wait, in full: a payment keeps the amounts that its flows scale."""
    for flow in w.flows[: w.course[0].flows]:
        pay, occasion = w.payments[flow.payment], w.occasions[flow.occasion]
        if pay.timing == kind and pay.first <= j < pay.stop and is_waiting(w, flow):
            for g in range(occasion.points):
                amount = w.space[LANES * (pay.amounts + g * flow.amounts_stride + j) + lane]
                amount *= w.space[LANES * (flow.discounts + g * flow.discounts_stride + j) + lane]
                amount *= v * flow.share * WEIGHTS[occasion.points, g]
                slot[_claims(w, occasion.state) + (kind == to.STREAM)] += amount


@routine
def _pay(w: Work, slot: Floats, kind: int, j: int, lane: int, v: float) -> None:
    c = w.course[0]
    for k in range(c.states):
        slot[_of_state(_PAID, k)] += v * _loss(w, w.occasions[occasion_of(c, kind, k)], j, lane)[0]
    if c.waits:
        _add_claims(w, slot, kind, j, lane, v)


@routine
def _fill_slot(
    w: Work, slots: Floats, used: int, stage: int, is_instant: bool, j: int, lane: int, v: float
) -> int:
    """Finish a slot and begin the next. Returns how many are then finished."""
    c, width, moves = w.course[0], _width(w), 0.0
    slot, after = slots[used * width :], slots[(used + 1) * width :]
    for k in range(c.states):
        after[_of_state(_HAZARD, k)] = 0.0
    for k in range(c.moves):
        move, occasion = w.moves[k], w.occasions[occasion_of(c, to.AT_ONCE, k)]
        clock, rate, level, rise = w.clocks[move.clock], 0.0, 0.0, 0.0
        if move.stage == stage and (move.rates or not is_instant):
            level, rise = _loss(w, occasion, j, lane)
            if is_instant:
                rate, level, rise = w.space[LANES * (move.rates + j) + lane], level + rise / 2, 0.0
            elif c.method == to.MODEL:
                rate = _over_step(w, clock.leaving, c.nodes, j, lane)[0]
            else:
                rate = _hazard_of(w.space[LANES * (clock.gone + j) + lane])
        slot[_of_move(w, _RATE, k)], slot[_of_move(w, _LEVEL, k)] = rate, v * level
        slot[_of_move(w, _RISE, k)], moves = v * rise, moves + rate
        after[_of_state(_HAZARD, move.source)] += rate
    slot[0], length = is_instant, w.cuts[j + 1].time - w.cuts[j].time
    for k in range(c.states):
        stream, own = w.occasions[occasion_of(c, to.STREAM, k)], after[_of_state(_HAZARD, k)]
        paid = 0.0 if is_instant else v * length * _loss(w, stream, j, lane)[0]
        own = _hazard_of(own) if is_instant else own
        after[_of_state(_HAZARD, k)] = slot[_of_state(_HAZARD, k)] + own
        after[_of_state(_PAID, k)] = slot[_of_state(_PAID, k)] + paid
        slot[_of_state(_STREAM, k)] = paid
    if c.waits:
        after[_time(w)] = c.year + lane + w.cuts[j + 1].time
        if not is_instant:
            slot[_time(w)] = c.year + lane + w.cuts[j].time
            _add_claims(w, slot, int64(to.STREAM), j, lane, v * length)
        for place in range(_claims(w, 0), width, 2):
            after[place], after[place + 1] = slot[place] + slot[place + 1], 0.0
    return used + (moves > 0 or not is_instant)


@routine
def _list_slots(w: Work, v: float, slots: Floats) -> int:
    """Run a course that has begun. Returns how many slots there are before a last, empty one."""
    c, width, used = w.course[0], _width(w), int64(0)
    for item in range(width):
        slots[item] = 0.0
    while course.next_years(w):
        if (used + _MOST_SLOTS * LANES * c.count + 2) * width > len(slots):
            return NO_ROOM
        for lane in range(LANES):
            scale = v * floats_of(rows_of(w.years, c.here))[LANES * to.FROM_NOW + lane]
            for j in range(c.count):
                # In the order of `close_step`, after the opening and the step itself.
                _pay(w, slots[used * width :], int64(to.OPENING), j, lane, scale)
                for k, stage in enumerate((to.SPREAD, to.SPREAD, to.SPREAD, to.INSTANT, to.LAPSE)):
                    if stage == to.LAPSE:
                        _pay(w, slots[used * width :], int64(to.CLOSING), j, lane, scale)
                    if k == 0 or (j >= c.first_instant and (c.instants >> stage) & 1):
                        used = _fill_slot(w, slots, used, stage, k > 0, j, lane, scale)
    return used


@inline
def _move_taken(w: Work, slot: Floats, state: int, u: float) -> int:
    whole, taken = 0.0, 0
    for k in range(w.course[0].moves):
        whole += slot[_of_move(w, _RATE, k)] * (w.moves[k].source == state)
    whole *= u
    for k in range(w.course[0].moves):
        if w.moves[k].source == state and slot[_of_move(w, _RATE, k)] > 0 and whole >= 0:
            taken, whole = k, whole - slot[_of_move(w, _RATE, k)]
    return taken


@routine
def _claims_before(w: Work, slots: Floats, used: int, state: int, time: float) -> float:
    """The PV of a state's annuities that wait, and fall due before a time."""
    width, times, place, left = _width(w), slots[_time(w) :], 0, used + 1
    if not times[0] < time - SAME:
        return 0.0
    while left > 1:
        half = left >> 1
        place, left = place + half * (times[(place + half) * width] < time - SAME), left - half
    here, claims = place * width, slots[_claims(w, state) :]
    if place == used:
        return claims[here]
    return claims[here] + claims[here + 1] * (time - times[here]) / (
        times[here + width] - times[here]
    )


@routine
def _claimed(
    w: Work, slots: Floats, used: int, state: int, entry: tuple[float, float], here: int,
    share: float,
) -> tuple[float, float]:  # fmt: skip
    """What a stay is paid after its wait, and when it ends. `entry` is its time, and the claims
    that were due before it."""
    p, time, place = w.policy[0], slots[here + _time(w)], here + _claims(w, state)
    if share:
        time += share * (slots[here + _width(w) + _time(w)] - time)
    first, last = entry[0] + p.wait, entry[0] + p.wait + p.benefit_period
    if time < first - SAME:
        return 0.0, time
    paid = slots[place] + share * slots[place + 1]
    if last < time + SAME:
        paid = _claims_before(w, slots, used, state, last)
    return paid - (_claims_before(w, slots, used, state, first) if p.wait else entry[1]), time


@inline
def _draw(w: Work, slots: Floats, used: int, seed: np.uint64) -> tuple[np.uint64, float]:
    """One path's loss. `share` is how much of the slot in hand has gone."""
    width, state, place, share = _width(w), w.course[0].state, 0, 0.0
    loss, waits = slots[_of_state(_PAID, state)], w.course[0].waits
    entry = stay_began(w.policy[0], w.course[0].now), 0.0
    while state < w.course[0].states:
        hazards, paid = slots[_of_state(_HAZARD, state) :], slots[_of_state(_PAID, state) :]
        streams, here = slots[_of_state(_STREAM, state) :], place * width
        loss -= paid[here] + share * streams[here]
        seed, u = uniform(seed)
        goal = hazards[here] + share * (hazards[here + width] - hazards[here]) - math.log(u)
        if goal >= hazards[used * width]:
            if waits:
                loss += _claimed(w, slots, used, state, entry, used * width, 0.0)[0]
            return seed, loss + paid[used * width]
        left = used - place
        while left > 1:
            half = left >> 1
            place, left = place + half * (hazards[(place + half) * width] <= goal), left - half
        here = place * width
        share = (goal - hazards[here]) / (hazards[here + width] - hazards[here])
        share = 1.0 if slots[here] else share
        seed, u = uniform(seed)
        move = _move_taken(w, slots[here:], state, u)
        loss += paid[here] + share * streams[here] + slots[here + _of_move(w, _LEVEL, move)]
        loss += (share - 0.5) * slots[here + _of_move(w, _RISE, move)]
        if waits:
            claimed, time = _claimed(w, slots, used, state, entry, here, share)
            due = here + _claims(w, min(w.moves[move].target, w.course[0].states - 1))
            loss, entry = loss + claimed, (time, slots[due] + share * slots[due + 1])
        state = w.moves[move].target
    return seed, loss


@kernel
def draw_paths(
    given: Lives, first: int, stop: int, seeds: NDArray[np.uint64], done: Integers, totals: Floats
) -> int:
    """Add to each of `totals` a draw of each row's loss less its mean.

    It also stops now and then within a row, with `done` as how many of its policies have been drawn
    and whether it only paused. The row's seed has then moved on.
    """
    lives, paths, done[1] = refer(given), 0, 0
    w, slots = lives.work, lives.outcomes[0]
    for life in range(first, stop):
        open_place(lives, lives.starts[life])
        p, mean, seed = w.policy[0], 0.0, seeds[life]
        v = start_today(w, lives.claims_only, p.premium, Wanted(0, 2, 12))
        used = _list_slots(w, v, slots) if 2 * _width(w) < len(slots) else NO_ROOM
        if used == NO_ROOM:
            return life
        for account in range(to.ACCOUNTS):
            mean += v * to.weight_of(account, p.premium) * total(rows_of(w.sums, 0)[account])
        for copy in range(done[0], math.ceil(p.lives) if used else 0):
            if paths > _AT_ONCE:
                seeds[life], done[0], done[1] = seed, copy, 1
                return life
            paths += len(totals)
            for draw in range(len(totals)):
                seed, u = uniform(seed)
                if u < p.lives - copy:  # a fraction of a policy is the chance of one more
                    seed, loss = _draw(w, slots, used, seed)
                    totals[draw] += loss - mean
        done[0] = 0
    return stop
