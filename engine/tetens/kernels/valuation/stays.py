"""The years in hand for a model whose annuities have a waiting period w or a benefit period b.

Forces do not depend on the stay, so the chain is still Markov, and only the right to a payment is
not. Those who enter a state in one step are a cohort. Its stayers join the state's pool of
claimants w later, and leave it after a further b. Years are cut at the payment dates less w and
less w + b, so that on each date a cohort is wholly in the pool or wholly out of it.

One pass through the steps in order of time carries Mᵣ = E[Cʳ; group] for r = 0, 1, 2, with C the PV
of the payments so far, for each state, cohort and pool. A payment x to a group takes its Mᵣ to
E[(C + x)ʳ; group], and adds as much to the moments of the loss. The annuity's amounts are then
scaled by M₀(pool) / M₀(state), which makes every expected value from the course's start right.

A continuous annuity is paid by the trapezium rule, to cohorts that enter in the middle of their
steps. Its error goes as the square of the step.
"""

import numpy as np

from tetens.kernels import layout as at
from tetens.kernels import work as to
from tetens.kernels.assumptions.quadrature import EVEN_NODES, WEIGHTS
from tetens.kernels.contract.payments import is_waiting
from tetens.kernels.contract.terms import stay_began
from tetens.kernels.layout import SAME
from tetens.kernels.runtime.compile import inline, routine, stage
from tetens.kernels.runtime.lanes import LANES, Lanes, Rows, every, local_rows, rows_of
from tetens.kernels.runtime.machine import int64
from tetens.kernels.runtime.records import Floats
from tetens.kernels.runtime.references import call
from tetens.kernels.runtime.series import exp
from tetens.kernels.valuation.several_states import close_step, pay_in_states, start_year
from tetens.kernels.work import COHORTS, Cohort, Course, Stay, Work, carried, occasion_of, take

Moments = tuple[float, float, float]

# A step's rows are those of `several_states`, for that step alone, and then these by state. The
# first three are by timing: the PV of the annuities that wait, and later the share who are paid.
# Then the mean of all else paid within the step, the chance of staying, and what a stayer is paid.
_MEAN, _STAYING, _STREAMED, _ITEMS = range(3, 7)


@inline
def _item(n: int, item: int, state: int) -> int:
    return (3 * n + 2 + item) * n + state


@inline
def _over_step(w: Work, first: int, j: int) -> Lanes:
    """The mean over a step of what is known at its nodes."""
    space, found = rows_of(w.space, first), every(0.0)
    for g in range(EVEN_NODES):
        found += WEIGHTS[EVEN_NODES, g] * space[g * w.course[0].count + j]
    return found


@routine
def _follow_each_step(w: Work, first: int, order: int) -> None:
    """The model's own solution for each step by itself, with nothing that falls on a cut."""
    c, n, wanted = w.course[0], w.course[0].states, 0
    y, before = rows_of(w.years, c.here + to.first_carried(n)), (c.order, c.first_instant, c.free)
    for k in range(to.STREAM * n):
        wanted |= (w.occasions[k].is_wanted != 0) << k
        w.occasions[k].is_wanted = False
    c.order, c.first_instant = order, c.count
    for j in range(c.count):
        c.first_step, c.stop_step, c.free = j, j + 1, before[2]
        call(w.stages[to.FOLLOW_MODEL], w)
        out = rows_of(w.space, first + j * _item(n, _ITEMS, 0))
        for item in range(n * n if order == 1 else _item(n, 0, 0)):
            out[item] = y[item]
    c.order, c.first_instant, c.free = before
    for k in range(to.STREAM * n):
        w.occasions[k].is_wanted = (wanted >> k) & 1


@inline
def _describe_step(w: Work, n: int, first: int, j: int) -> None:
    c, space, out = w.course[0], rows_of(w.space, 0), rows_of(w.space, first)
    length = w.cuts[j + 1].time - w.cuts[j].time
    for item in range(_item(n, 0, 0), _item(n, _ITEMS, 0)):
        out[item] = every(0.0)
    for move in w.moves[: c.moves]:
        if move.stage == to.SPREAD and w.stays[move.source].waits:
            out[_item(n, _STAYING, move.source)] -= _over_step(w, w.clocks[move.clock].leaving, j)
    for k in range(n):
        stream = w.occasions[occasion_of(c, to.STREAM, k)]
        if w.stays[k].waits:
            out[_item(n, _STAYING, k)] = exp(out[_item(n, _STAYING, k)])
        if stream.is_paid:
            out[_item(n, _STREAMED, k)] = length * _over_step(w, stream.losses, j)
    for occasion in w.occasions[
        to.STREAM * n : occasion_of(c, to.AT_ONCE, c.moves) * c.pays_within
    ]:
        for i in range(n if occasion.is_paid and occasion.points > 1 else 0):
            chances = rows_of(w.space, occasion.chances + i * EVEN_NODES * c.count)
            for point in range(j, EVEN_NODES * c.count, c.count):
                out[_item(n, _MEAN, i)] += chances[point] * space[occasion.losses + point]


@routine
def _add_annuities(w: Work, first: int) -> None:
    c, n, space = w.course[0], w.course[0].states, rows_of(w.space, 0)
    for flow in w.flows[: c.flows]:
        pay, occasion = w.payments[flow.payment], w.occasions[flow.occasion]
        if not (pay.stop and is_waiting(w, flow)):
            continue
        for j in range(flow.first, flow.stop):
            due = every(0.0)
            for g in range(occasion.points):
                amount = space[flow.amounts + g * flow.amounts_stride + j]
                v = space[flow.discounts + g * flow.discounts_stride + j]
                due += WEIGHTS[occasion.points, g] * amount * v
            if pay.timing == to.STREAM:
                due *= w.cuts[j + 1].time - w.cuts[j].time
            place = first + j * _item(n, _ITEMS, 0) + _item(n, pay.timing, occasion.state)
            space[place] += flow.share * due


@routine
def _scale_annuities(w: Work, first: int) -> None:
    """Each state has its own share, so each flow gets amounts of its own."""
    c, n, space = w.course[0], w.course[0].states, rows_of(w.space, 0)
    for flow in w.flows[: c.flows]:
        pay, occasion = w.payments[flow.payment], w.occasions[flow.occasion]
        if not (pay.stop and is_waiting(w, flow)):
            continue
        points, shares = (
            1 + (occasion.points - 1) * pay.varies,
            _item(n, pay.timing, occasion.state),
        )
        whole, flow.amounts = flow.amounts, take(c, points * c.count)
        for j in range(flow.first, flow.stop):
            share = space[first + j * _item(n, _ITEMS, 0) + shares]
            for point in range(j, points * c.count, c.count):
                space[flow.amounts + point] = share * space[whole + point]


@inline
def _link_steps(w: Work, n: int, first: int, now: Rows) -> None:
    """Turn the chances from each step's start into those from the year's. `now` is spare."""
    c, space = w.course[0], rows_of(w.space, 0)
    y, size = rows_of(w.years, c.here + to.first_carried(n)), EVEN_NODES * c.count
    within = w.occasions[to.STREAM * n : occasion_of(c, to.AT_ONCE, c.moves)]
    start_year(y, n, 1)
    for j in range(c.count):
        pay_in_states(w, y, n, 1, False, to.OPENING, j)
        for occasion in within[: len(within) * c.pays_within]:
            for g in range(EVEN_NODES if occasion.is_wanted and occasion.points > 1 else 0):
                point = occasion.chances + g * c.count + j
                for k in range(n):
                    now[k] = space[point + k * size]
                for i in range(n):
                    found = every(0.0)
                    for k in range(n):
                        found += y[i * n + k] * now[k]
                    space[point + i * size] = found
        onward = rows_of(w.space, first + j * _item(n, _ITEMS, 0))
        for i in range(n):
            for k in range(n):
                now[k] = y[i * n + k]
            for target in range(n):
                found = every(0.0)
                for k in range(n):
                    found += now[k] * onward[k * n + target]
                y[i * n + target] = found
        if j >= c.first_instant:
            close_step(w, y, j)
        else:
            pay_in_states(w, y, n, 1, False, to.CLOSING, j)


@inline
def _paid(group: Moments, x: float) -> Moments:
    return group[0], group[1] + x * group[0], group[2] + x * (2 * group[1] + x * group[0])


@inline
def _times(group: Moments, factor: float) -> Moments:
    return factor * group[0], factor * group[1], factor * group[2]


@inline
def _plus(group: Moments, other: Moments, sign: float) -> Moments:
    return group[0] + sign * other[0], group[1] + sign * other[1], group[2] + sign * other[2]


@inline
def _all_in(s: Stay) -> Moments:
    return s.m0, s.m1, s.m2


@inline
def _cohort(w: Work, state: int, number: int) -> Cohort:
    return w.cohorts[state * COHORTS + (number & (COHORTS - 1))]


@inline
def _add_to_loss(c: Course, group: Moments, x: float, square: float, cube: float) -> None:
    """A payment with these three moments, which does not depend on the group's past."""
    c.loss1 += x * group[0]
    c.loss2 += 2 * x * group[1] + square * group[0]
    c.loss3 += 3 * (x * group[2] + square * group[1]) + cube * group[0]


@inline
def _pay(c: Course, s: Stay, group: Moments, x: float) -> None:
    """To some of those in a state."""
    _add_to_loss(c, group, x, x * x, x * x * x)
    s.m1 += x * group[0]
    s.m2 += x * (2 * group[1] + x * group[0])


@routine
def _rescale(w: Work, state: int) -> None:
    """Start the chance of staying again from 1, before it is too small to divide by."""
    s = w.stays[state]
    for number in range(s.left, s.entered):
        x = _cohort(w, state, number)
        x.m0, x.m1, x.m2 = _times((x.m0, x.m1, x.m2), s.kept)
    s.pool0, s.pool1, s.pool2 = _times((s.pool0, s.pool1, s.pool2), s.kept)
    s.kept = 1.0


@inline
def _enter(w: Work, state: int, time: float, group: Moments) -> None:
    s = w.stays[state]
    x, s.entered = _cohort(w, state, s.entered), s.entered + 1
    x.time = time
    x.m0, x.m1, x.m2 = _times(_paid(group, -s.paid), 1 / s.kept)
    if s.entered - s.left >= COHORTS:
        w.course[0].fault = at.OVERFLOW


@inline
def _arrive(w: Work, state: int, time: float, staying: float, streamed: float) -> None:
    """Take up a state's next moments. Those who did not stay in it are a new cohort."""
    s = w.stays[state]
    after = s.next0, s.next1, s.next2
    if s.waits:
        entrants = _plus(after, _paid(_all_in(s), streamed), -staying)
        s.kept *= staying
        s.paid += streamed
        if s.kept < 1e-30:
            _rescale(w, state)
        if entrants[0] != 0:
            _enter(w, state, time, entrants)
    s.m0, s.m1, s.m2 = after


@routine
def _claim(w: Work, state: int, x: float, start: float, end: float) -> float:
    """Pay x, for a date or evenly over a span, to the pool. Returns the chance of being paid."""
    c, p, s, chance = w.course[0], w.policy[0], w.stays[state], 0.0
    pool, so_far = (s.pool0, s.pool1, s.pool2), s.paid + s.claimed
    while s.joined < s.entered and _cohort(w, state, s.joined).time + p.wait < end + SAME:
        cohort, s.joined = _cohort(w, state, s.joined), s.joined + 1
        group = _paid((cohort.m0, cohort.m1, cohort.m2), -s.claimed)
        if end > start and cohort.time + p.wait > start:  # it misses the first part of the span
            part = (cohort.time + p.wait - start) / (end - start)
            _pay(c, s, _times(_paid(group, so_far), s.kept), -part * x)
            group, chance = _paid(group, -part * x), chance - part * group[0]
        cohort.m0, cohort.m1, cohort.m2 = group
        pool = _plus(pool, group, 1.0)
    limit = p.wait + p.benefit_period
    while s.left < s.joined and _cohort(w, state, s.left).time + limit < end + SAME:
        cohort, s.left = _cohort(w, state, s.left), s.left + 1
        group = cohort.m0, cohort.m1, cohort.m2
        if end > start and cohort.time + limit > start:  # it has only the first part
            part = (cohort.time + limit - start) / (end - start)
            _pay(c, s, _times(_paid(group, so_far), s.kept), part * x)
            chance += part * group[0]
        pool = _plus(pool, group, -1.0) if s.left < s.joined else (0.0, 0.0, 0.0)
    if limit == np.inf:  # none will leave, so they need not be remembered
        s.left = s.joined
    s.pool0, s.pool1, s.pool2 = pool
    _pay(c, s, _times(_paid(pool, so_far), s.kept), x)
    s.claimed += x
    return s.kept * (chance + pool[0])


@inline
def _share(part: float, whole: float) -> float:
    return min(max(part / whole, 0.0), 1.0) if whole > 0 else 0.0


@inline
def _on_cut(
    w: Work, n: int, step: Floats, kind: int, place: int, time: float, v: float
) -> None:  # fmt: skip
    """The payments at a step's opening or closing. `place` is that of its lane in a row by step."""
    for k in range(n):
        s, occasion, due = w.stays[k], w.occasions[kind * n + k], LANES * _item(n, kind, k)
        if occasion.is_paid and w.space[LANES * occasion.losses + place] != 0:
            x = v * w.space[LANES * occasion.losses + place]
            _pay(w.course[0], s, _all_in(s), x)
            s.paid += x
        if k and step[due] != 0:
            step[due] = _share(_claim(w, k, v * step[due], time, time), s.m0)


@inline
def _through(w: Work, n: int, step: Floats, order: int, middle: float, v: float) -> None:
    """The moves that are spread through a step, and all that is paid within it but the claims."""
    for k in range(n):
        after = (0.0, 0.0, 0.0)
        for i in range(n):
            m0, m1, m2 = _all_in(w.stays[i])
            after = _plus(after, (m0, m1, m2), step[LANES * carried(n, 0, i, k)])
            if order > 1:
                y1 = v * step[LANES * carried(n, 1, i, k)]
                y2 = v * v * step[LANES * carried(n, 2, i, k)] if order > 2 else 0.0
                after = _plus(after, (0.0, m0 * y1, 2 * m1 * y1 + m0 * y2), 1.0)
        s = w.stays[k]
        s.next0, s.next1, s.next2 = after
        if order > 1:
            mean = v * step[LANES * _item(n, _MEAN, k)]
            square = v * v * step[LANES * to.moment(n, 2, k)]
            cube = v * v * v * step[LANES * to.moment(n, 3, k)] if order > 2 else 0.0
            _add_to_loss(w.course[0], _all_in(s), mean, square, cube)
    s = w.stays[0]
    s.m0, s.m1, s.m2 = s.next0, s.next1, s.next2
    for k in range(1, n):
        streamed = v * step[LANES * _item(n, _STREAMED, k)]
        _arrive(w, k, middle, step[LANES * _item(n, _STAYING, k)], streamed)


@routine
def _jump(w: Work, stage: int, place: int, time: float, v: float) -> None:
    """The moves at an instant, of one stage."""
    c = w.course[0]
    for s in w.stays[: c.states]:
        s.next0, s.next1, s.next2, s.staying = s.m0, s.m1, s.m2, 1.0
    for number in range(c.moves):
        move, occasion = w.moves[number], w.occasions[occasion_of(c, to.AT_ONCE, number)]
        if move.stage != stage or not move.rates:
            continue
        rate, s = w.space[LANES * move.rates + place], w.stays[move.source]
        group, s.staying = _times(_all_in(s), rate), s.staying - rate
        s.next0, s.next1, s.next2 = _plus((s.next0, s.next1, s.next2), group, -1.0)
        if occasion.is_paid:
            x = v * w.space[LANES * (occasion.losses + (occasion.points - 1) * c.count) + place]
            _add_to_loss(c, group, x, x * x, x * x * x)
            group = _paid(group, x)
        if move.target < c.states:
            s = w.stays[move.target]
            s.next0, s.next1, s.next2 = _plus((s.next0, s.next1, s.next2), group, 1.0)
    for k in range(c.states):
        _arrive(w, k, time, w.stays[k].staying, 0.0)


@inline
def _take_step(
    w: Work, n: int, step: Floats, order: int, j: int, lane: int, v: float
) -> None:  # fmt: skip
    """In the order of `several_states.close_step`."""
    c, place, flows = w.course[0], LANES * j + lane, w.policy[0].payments_a_year == 0
    start, end = c.year + lane + w.cuts[j].time, c.year + lane + w.cuts[j + 1].time
    middle, instants = (start + end) / 2, c.instants if j >= c.first_instant else 0
    _on_cut(w, n, step, to.OPENING, place, start, v)
    for k in range(1, n if flows else 0):
        s, due = w.stays[k], step[LANES * _item(n, to.STREAM, k)]
        if due != 0:
            s.claiming, s.present = _claim(w, k, v * due / 2, start, middle), s.m0
    _through(w, n, step, order, middle, v)
    for k in range(1, n if flows else 0):
        s, due = w.stays[k], step[LANES * _item(n, to.STREAM, k)]
        if due != 0:
            claiming = s.claiming + _claim(w, k, v * due / 2, middle, end)
            step[LANES * _item(n, to.STREAM, k)] = _share(claiming, s.present + s.m0)
    if instants:
        for kind in (to.SPREAD, to.SPREAD, to.INSTANT):
            if (instants >> kind) & 1:
                _jump(w, kind, place, end, v)
    _on_cut(w, n, step, to.CLOSING, place, end, v)
    if (instants >> to.LAPSE) & 1:
        _jump(w, int64(to.LAPSE), place, end, v)


@inline
def _take_years(w: Work, n: int, first: int, order: int) -> None:
    c, v = w.course[0], w.course[0].v
    for j in range(c.count):
        _describe_step(w, n, first + j * _item(n, _ITEMS, 0), j)
    _add_annuities(w, first)
    for lane in range(LANES):
        if c.year + lane > w.policy[0].end:
            break
        for j in range(c.count):
            if c.year + lane + w.cuts[j + 1].time < c.now + SAME:
                continue
            step = w.space[LANES * (first + j * _item(n, _ITEMS, 0)) + lane :]
            _take_step(w, n, step, order, j, lane, v)
        v *= w.space[LANES * (c.at_cuts + c.count) + lane]


@routine
def _start(w: Work) -> None:
    c, p = w.course[0], w.policy[0]
    for k in range(c.states):
        s = w.stays[k]
        s.waits = s.left = s.joined = s.entered = 0
        s.m1 = s.m2 = s.pool0 = s.pool1 = s.pool2 = s.paid = s.claimed = 0.0
        s.m0, s.kept = 1.0 * (k == c.state), 1.0
    for flow in w.flows[: c.flows]:
        if is_waiting(w, flow):
            w.stays[w.occasions[flow.occasion].state].waits = True
    _enter(w, c.state, stay_began(p, c.now), (1.0, 0.0, 0.0))


@stage
def follow_stays(w: Work) -> None:
    c, n, order = w.course[0], w.course[0].states, w.course[0].order
    if c.year < c.now + SAME:
        _start(w)
    first, within = take(c, c.count * _item(n, _ITEMS, 0)), max(order * c.pays_within, 1)
    _follow_each_step(w, first, within)
    if n == 2:
        _take_years(w, int64(2), first, within)
    else:
        _take_years(w, n, first, within)
    _scale_annuities(w, first)
    c.order = 1  # what is left to find is the chances from each year's start
    if n == 2:
        _link_steps(w, int64(2), first, local_rows(2))
    else:
        _link_steps(w, n, first, rows_of(w.space, take(c, n)))
    c.order = order
