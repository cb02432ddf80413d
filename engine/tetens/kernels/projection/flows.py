"""Expected cash flows by month or year, with the policies in force and the reserve's run-off.

Steps are cut at the periods' ends, so each lies in one period. A period's place is its number
within a year and then the year, so that the eight lanes of a step are side by side.
"""

from typing import NamedTuple

import numpy as np

from tetens.kernels import layout as at
from tetens.kernels import model as m
from tetens.kernels import work as to
from tetens.kernels.assumptions.interest import discount, discounts_from, is_date
from tetens.kernels.contract.terms import is_valued
from tetens.kernels.layout import ROWS, SAME, Column
from tetens.kernels.rows.load import load
from tetens.kernels.runtime.compile import inline, kernel, routine
from tetens.kernels.runtime.lanes import (
    LANES,
    Lanes,
    every,
    places,
    read,
    rows_of,
    total,
    where,
    write,
)
from tetens.kernels.runtime.records import Floats, Indexes, Integers, Table
from tetens.kernels.runtime.references import refer
from tetens.kernels.valuation import course
from tetens.kernels.valuation.course import Span, Wanted
from tetens.kernels.work import Occasion, Work, by_state

# What is summed: the amounts under each heading, then these. The last three are at a period's end.
PV_PREMIUMS, PV_BENEFITS, PV_EXPENSES, POLICIES, ASSURED, RESERVE = range(
    m.HEADINGS, m.HEADINGS + 6
)
COLUMNS = m.HEADINGS + 6
SPARE_YEARS = 2 * LANES + 2
NO_ROOM = -1


class Flows(NamedTuple):
    """Some valued rows, and the sums that their flows are added to."""

    columns: Table[Column]
    gross: Floats  # each row's gross premium
    per_year: int
    by_policy_year: bool  # periods run from the last anniversary, and not from the valuation
    sums: Floats  # [group, COLUMNS, period of the year, 1 + year]
    present: Floats  # working space: one course's three PVs, likewise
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
def chance_of(w: Work, occasion: Occasion, point: int) -> Lanes:
    """Of an occasion at a point of the years in hand, as seen from the course's start."""
    c, n, year = w.course[0], w.course[0].states, rows_of(w.years, w.course[0].here)
    chances = rows_of(w.space, occasion.chances + point)
    found = year[by_state(n, to.REACH, 0)] * chances[0]
    for i in range(1, n):
        if c.method != to.COUPLE or i == occasion.state:
            found += year[by_state(n, to.REACH, i)] * chances[i * occasion.points * c.count]
    return found


@inline
def _add(target: Floats, place: int, amount: Lanes) -> None:
    write(target, place, read(target, place) + amount)


@routine
def _add_payments(flows: Flows, w: Work, sums: Floats, weight: float, v: float) -> None:
    c, space, size = w.course[0], rows_of(w.space, 0), sums.shape[1] * sums.shape[2]
    from_now = v * rows_of(w.years, c.here)[to.FROM_NOW]
    for flow in w.flows[: c.flows]:
        pay, occasion = w.payments[flow.payment], w.occasions[flow.occasion]
        if not pay.stop:
            continue
        if pay.account == to.GUARANTEES:
            reached = where(
                space[flow.amounts + pay.first] != 0, chance_of(w, occasion, pay.first), 0.0
            )
            w.legs[pay.leg].reached += total(reached)
            continue
        scale = weight * flow.share * abs(to.weight_of(pay.account, c.premium))
        is_expense = pay.heading in (m.COMMISSION, m.OTHER_EXPENSE)
        kind = 0 if pay.heading == m.PREMIUM_INCOME else 2 if is_expense else 1
        places_of = flows.places[int(pay.timing == to.ON_CLAIM_DAY)]
        for j in range(flow.first, flow.stop):
            paid = worth = every(0.0)
            for g in range(occasion.points):
                expected = chance_of(w, occasion, g * c.count + j)
                expected *= space[flow.amounts + g * flow.amounts_stride + j]
                paid += expected
                worth += expected * space[flow.discounts + g * flow.discounts_stride + j]
            _add(sums, pay.heading * size + places_of[j], scale * paid)
            _add(flows.present, kind * size + places_of[j], scale * from_now * worth)


@routine
def _add_in_force(flows: Flows, w: Work, sums: Floats) -> None:
    c, p, cuts, size = w.course[0], w.policy[0], w.cuts, sums.shape[1] * sums.shape[2]
    assured = p.sum_assured * (1 - w.model.products[p.product].pays)
    first = _first_period(flows, w)
    for j in range(c.count):
        t = cuts[j].time
        if is_date(t, first, flows.per_year):
            lives, time = every(0.0), places() + (c.year + t)
            for k in range(c.states):
                lives += chance_of(w, w.occasions[k], j)
            lives = where((time > first + SAME) & (time < p.end + SAME), p.lives * lives, 0.0)
            place = _place(flows, w, t - 0.5 / flows.per_year)
            _add(sums, POLICIES * size + place, lives)
            _add(sums, ASSURED * size + place, assured * lives)


@routine
def _add_present_values(flows: Flows, w: Work, sums: Floats) -> None:
    """The reserve at a period's end is the PV of all later periods' flows, over its discount."""
    c, stride, size = w.course[0], sums.shape[2], sums.shape[1] * sums.shape[2]
    years, later = int(c.year + 1 - _first_period(flows, w)), 0.0
    on, curve = to.assumptions_of(w), to.curve_of(w)
    for year in range(years // LANES * LANES, -1, -LANES):
        whole = every(0.0)
        for period in range(flows.per_year - 1, -1, -1):
            place = period * stride + year + 1
            write(flows.present, 3 * size + period * LANES, whole)
            for kind in range(3):
                value = read(flows.present, kind * size + place)
                write(flows.present, kind * size + place, 0.0)
                _add(sums, (PV_PREMIUMS + kind) * size + place, value)
                whole += value if kind else 0 - value
        # Summed backwards, so that a far-off reserve is not lost in the rounding of a near one.
        write(w.space, 0, whole)
        for lane in range(LANES - 1, -1, -1):
            w.space[lane], later = later, later + w.space[lane]
        for period in range(flows.per_year):
            v = discounts_from(on, curve, c.interest, year + (period + 1) / flows.per_year)
            left = read(w.space, 0) + read(flows.present, 3 * size + period * LANES)
            _add(sums, RESERVE * size + period * stride + year + 1, left / v)


@routine
def _add_course(flows: Flows, w: Work, sums: Floats, weight: float) -> int:
    c = w.course[0]
    v = discount(to.assumptions_of(w), to.curve_of(w), c.interest, c.now - c.origin)
    while course.next_years(w):
        if c.year - _first_period(flows, w) + SPARE_YEARS + LANES > sums.shape[2]:
            return NO_ROOM
        _place_steps(flows, w)
        _add_payments(flows, w, sums, weight, v)
        if not c.options & to.GUARANTEED:
            _add_in_force(flows, w, sums)
    if c.year - _first_period(flows, w) + SPARE_YEARS > sums.shape[2]:
        return NO_ROOM
    _add_present_values(flows, w, sums)
    return c.fault


@inline
def _add_policy(flows: Flows, w: Work, sums: Floats, premium: float) -> int:
    """A guarantee is then shown on its own dates, for all who reach its start."""
    p, span = w.policy[0], course.from_today(w)
    wanted = Wanted(to.LISTS_FLOWS, 1, 0 if flows.by_policy_year else flows.per_year)
    for leg in w.legs[: p.legs]:
        leg.reached = 1.0 * (leg.start < span.now - SAME)
    course.start(w, span, p.state, premium, wanted)
    fault = _add_course(flows, w, sums, p.lives)
    for number in range(p.legs):
        leg = w.legs[number]
        if course.has_guarantee(w, number, span.now) and leg.reached and not fault:
            course.start_guarantee(
                w, number, Span(max(span.now, leg.start), np.inf, span.origin), wanted
            )
            fault = _add_course(flows, w, sums, p.lives * leg.reached)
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
                fault = _add_policy(flows, w, flows.sums[int(w.block[at.GROUP + i])], premium)
                if fault:
                    return fault
    return 0
