"""Expected cash flows by month or year, with the policies in force and the reserve's run-off.

Steps are cut at the periods' ends, so each lies in one period. A period's place is its number
within a year and then the year, so that the eight lanes of a step are side by side.
"""

import math
from typing import NamedTuple

import numpy as np

from tetens.kernels import layout as at
from tetens.kernels import model as m
from tetens.kernels import work as to
from tetens.kernels.assumptions.interest import discounts_from, is_date
from tetens.kernels.contract.terms import is_valued
from tetens.kernels.layout import ROWS, SAME, Column
from tetens.kernels.rows.load import load
from tetens.kernels.runtime.compile import inline, kernel, routine
from tetens.kernels.runtime.lanes import (
    LANES,
    Lanes,
    any_of,
    every,
    floats_of,
    local_rows,
    places,
    read,
    rows_of,
    total,
    where,
    write,
)
from tetens.kernels.runtime.machine import int64
from tetens.kernels.runtime.records import Floats, Indexes, Integers, Table
from tetens.kernels.runtime.references import refer
from tetens.kernels.valuation import course
from tetens.kernels.valuation.course import Wanted
from tetens.kernels.work import Flow, Work, by_state

# What is summed: the amounts under each heading, then these. The last three are at a period's end.
PV_PREMIUMS, PV_BENEFITS, PV_EXPENSES, POLICIES, ASSURED, RESERVE = range(
    m.HEADINGS, m.HEADINGS + 6
)
COLUMNS = m.HEADINGS + 6
SPARE_YEARS = 2 * LANES + 2
NO_ROOM = -1
_CURVE, _INTEREST, _YEARS = range(3)


class Flows(NamedTuple):
    """Some valued rows, and the sums that their flows are added to."""

    columns: Table[Column]
    gross: Floats  # each row's gross premium
    per_year: int
    by_policy_year: bool  # periods run from the last anniversary, and not from the valuation
    sums: Floats  # [group, COLUMNS, period of the year, 1 + year]
    present: Floats  # working space: the three PVs likewise, of rows that are discounted alike
    waiting: Floats  # and by group, their _CURVE and _INTEREST, and for how many _YEARS they run
    places: Integers  # and the place of each step, and of its claims


@inline
def _first_period(flows: Flows, w: Work) -> float:
    duration = w.policy[0].duration
    return np.floor(max(duration, 0.0) + SAME) if flows.by_policy_year else duration


@inline
def _place(flows: Flows, w: Work, t: float) -> int:
    """Of the period that holds the moment just after t, in the first lane."""
    since = w.course[0].year + t - _first_period(flows, w) + SAME
    year = np.floor(since)
    period = min(int((since - year) * flows.per_year), flows.per_year - 1)
    return period * flows.sums.shape[3] + int(year) + 1


@inline
def _place_steps(flows: Flows, w: Work) -> None:
    c, p, cuts, day = w.course[0], w.policy[0], w.cuts, 0
    for j in range(c.count - 1, -1, -1):
        place = flows.places[0, j] = _place(flows, w, cuts[j].time)
        waits = p.claims_a_year and not p.claims_early
        day = day if waits and not is_date(cuts[j + 1].time, 0.0, p.claims_a_year) else place
        flows.places[1, j] = day


@inline
def _add(target: Floats, place: int, amount: Lanes) -> None:
    write(target, place, read(target, place) + amount)


@routine
def from_the_start(w: Work) -> Lanes:
    """Leave each occasion's chances as seen from the course's start, but for a last factor."""
    c, n, year = w.course[0], w.course[0].states, rows_of(w.years, w.course[0].here)
    if n == 1:
        return year[by_state(1, to.REACH, 0)]
    is_couple = c.method == to.COUPLE
    for occasion in w.occasions[: to.occasion_of(c, to.AT_ONCE, c.moves)]:
        if occasion.is_wanted:
            chances, size = rows_of(w.space, occasion.chances), occasion.points * c.count
            reach = year[by_state(n, to.REACH, 0)]
            for point in range(size):
                chances[point] *= reach
            for i in range(1, n):
                reach = year[by_state(n, to.REACH, i)]
                for point in range(size * to.is_linked(i, occasion.state, is_couple)):
                    chances[point] += reach * chances[i * size + point]
    return every(1.0)


@inline
def _add_flow(
    w: Work, flow: Flow, points: int, where_to: Integers, paid_to: Floats, worth_to: Floats,
    scale: Lanes, discounted: Lanes,
) -> None:  # fmt: skip
    chances, count = rows_of(w.space, w.occasions[flow.occasion].chances), w.course[0].count
    amounts, discounts = rows_of(w.space, flow.amounts), rows_of(w.space, flow.discounts)
    along, onward = flow.amounts_stride, flow.discounts_stride
    for j in range(flow.first, flow.stop):
        # A monthly payment falls in only every other step.
        if points == 1 and not any_of(amounts[j] != 0):
            continue
        paid = worth = every(0.0)
        for g in range(points):
            expected = chances[g * count + j] * amounts[g * along + j]
            paid, worth = paid + expected, worth + expected * discounts[g * onward + j]
        place = where_to[j]
        _add(paid_to, place, scale * paid)
        _add(worth_to, place, discounted * worth)


@inline
def note_guarantee(w: Work, flow: Flow, reach: Lanes) -> None:
    """Add to the chance of reaching its start, once the chances are `from_the_start`."""
    pay, space = w.payments[flow.payment], rows_of(w.space, 0)
    chance = reach * space[w.occasions[flow.occasion].chances + pay.first]
    w.legs[pay.leg].reached += total(where(space[flow.amounts + pay.first] != 0, chance, 0.0))


@routine
def _add_payments(flows: Flows, w: Work, group: int, reach: Lanes, weight: float, v: float) -> None:
    c = w.course[0]
    from_now = v * rows_of(w.years, c.here)[to.FROM_NOW]
    for flow in w.flows[: c.flows]:
        pay, occasion = w.payments[flow.payment], w.occasions[flow.occasion]
        if not pay.stop:
            continue
        if pay.account == to.GUARANTEES:
            note_guarantee(w, flow, reach)
            continue
        scale = reach * (weight * flow.share * abs(to.weight_of(pay.account, c.premium)))
        is_expense = pay.heading in (m.COMMISSION, m.OTHER_EXPENSE)
        kind = 0 if pay.heading == m.PREMIUM_INCOME else 2 if is_expense else 1
        where_to = flows.places[int(pay.timing == to.ON_CLAIM_DAY)]
        paid, worth = flows.sums[group, pay.heading], flows.present[group, kind]
        if occasion.points == 1:
            _add_flow(w, flow, int64(1), where_to, paid, worth, scale, scale * from_now)
        elif occasion.points == 3:
            _add_flow(w, flow, int64(3), where_to, paid, worth, scale, scale * from_now)
        else:
            _add_flow(w, flow, occasion.points, where_to, paid, worth, scale, scale * from_now)


@routine
def _add_in_force(flows: Flows, w: Work, group: int, reach: Lanes) -> None:
    """A period ends where a step's place differs from that of the one before."""
    c, p, cuts, where_to = w.course[0], w.policy[0], w.cuts, flows.places[0]
    assured = p.sum_assured * (1 - w.model.products[p.product].pays)
    policies, amounts = flows.sums[group, POLICIES], flows.sums[group, ASSURED]
    first, last, n = _first_period(flows, w) + SAME, p.end + SAME, c.states
    years, reach, before = places() + c.year, p.lives * reach, where_to[c.count - 1] - 1
    for j in range(c.count):
        if where_to[j] != before:
            lives, time = every(0.0), years + cuts[j].time
            for k in range(n):
                lives += rows_of(w.space, w.occasions[k].chances)[j]
            lives = where((time > first) & (time < last), reach * lives, 0.0)
            _add(policies, before, lives)
            _add(amounts, before, assured * lives)
            before = where_to[j]


@routine
def _add_present_values(flows: Flows, w: Work, group: int) -> None:
    """The reserve at a period's end is the PV of all later periods' flows, over its discount."""
    sums, present, waiting = flows.sums[group], flows.present[group], flows.waiting[group]
    stride, later, on = sums.shape[2], 0.0, w.model.valuation
    curve, after, years = on.curves[int(waiting[_CURVE])], local_rows(12), local_rows(1)
    for year in range(int(waiting[_YEARS]) // LANES * LANES, -1, -LANES):
        whole = every(0.0)
        for period in range(flows.per_year - 1, -1, -1):
            place, after[period] = period * stride + year + 1, whole
            for kind in range(3):
                value = read(present[kind], place)
                write(present[kind], place, 0.0)
                _add(sums[PV_PREMIUMS + kind], place, value)
                whole += value if kind else 0 - value
        # Summed backwards, so that a far-off reserve is not lost in the rounding of a near one.
        years[0], each = whole, floats_of(years)
        for lane in range(LANES - 1, -1, -1):
            each[lane], later = later, later + each[lane]
        for period in range(flows.per_year):
            v = discounts_from(on, curve, waiting[_INTEREST], year + (period + 1) / flows.per_year)
            reserves = where(v > 0, (years[0] + after[period]) / v, 0.0)
            _add(sums[RESERVE], period * stride + year + 1, reserves)
    waiting[_YEARS] = 0


@routine
def _add_course(flows: Flows, w: Work, group: int, weight: float) -> int:
    """A group's PVs wait for their reserves to be found until a row comes with other discounts."""
    c, waiting, room = w.course[0], flows.waiting[group], flows.sums.shape[3] - SPARE_YEARS
    is_alike = c.interest == waiting[_INTEREST] or (
        math.isnan(c.interest) and math.isnan(waiting[_INTEREST]) and c.curve == waiting[_CURVE]
    )
    if waiting[_YEARS] and not is_alike:
        _add_present_values(flows, w, group)
    waiting[_CURVE], waiting[_INTEREST] = c.curve, c.interest
    v = course.discount_to_start(w)
    while course.next_years(w):
        if c.year - _first_period(flows, w) + LANES > room:
            return NO_ROOM
        _place_steps(flows, w)
        reach = from_the_start(w)
        _add_payments(flows, w, group, reach, weight, v)
        if c.options & to.LISTS_FLOWS and not c.options & to.GUARANTEED:
            _add_in_force(flows, w, group, reach)
    if c.year - _first_period(flows, w) > room:
        return NO_ROOM
    waiting[_YEARS] = max(waiting[_YEARS], c.year + 1 - _first_period(flows, w))
    return c.fault


@inline
def _add_policy(flows: Flows, w: Work, group: int, premium: float) -> int:
    """A guarantee is then shown on its own dates, for all who reach its start."""
    p, span = w.policy[0], course.from_today(w)
    # One policy's list ends where its PVs are negligible, even if its amounts grow for ever.
    wanted = Wanted(0, 1, 0) if flows.by_policy_year else Wanted(to.LISTS_FLOWS, 1, flows.per_year)
    for leg in w.legs[: p.legs]:
        leg.reached = 1.0 * (leg.start < span.now - SAME)
    course.start(w, span, p.state, premium, wanted)
    fault = _add_course(flows, w, group, p.lives)
    for number in range(p.legs):
        leg = w.legs[number]
        if course.has_guarantee(w, number, span.now) and leg.reached and not fault:
            course.start_guarantee(w, number, span, wanted)
            fault = _add_course(flows, w, group, p.lives * leg.reached)
    return fault


@kernel
def add_flows(job: Flows, rows: Indexes, work: Work) -> int:
    """Returns 0, NO_ROOM if the sums need more years, or the fault of a row."""
    flows, w = refer(job), refer(work)
    for first in range(0, len(rows), ROWS):
        some = rows[first : first + ROWS]
        load(flows.columns, some, w.block, 0)
        for i in range(len(some)):
            course.reopen_row(w, i)
            p = w.policy[0]
            if p.lives and is_valued(p, w.model):
                premium = p.premium if p.premium == p.premium else flows.gross[some[i]] / p.lives
                fault = _add_policy(flows, w, int(w.block[at.GROUP + i]), premium)
                if fault:
                    return fault
    for group in range(len(flows.waiting)):
        if flows.waiting[group, _YEARS]:
            _add_present_values(flows, w, group)
    return 0
