"""Where policy years are cut into steps. Every year of a course is cut at the same times."""

import numpy as np

from tetens.kernels import model as m
from tetens.kernels import work as to
from tetens.kernels.assumptions.clocks import ANYTHING, INTEREST, RATES, Cut, is_odd
from tetens.kernels.assumptions.interest import is_whole
from tetens.kernels.assumptions.laws import next_break
from tetens.kernels.contract import payments
from tetens.kernels.layout import SAME
from tetens.kernels.runtime.compile import inline, routine
from tetens.kernels.runtime.records import Table
from tetens.kernels.valuation.suits import steps_needed
from tetens.kernels.work import Work, costs_of, curve_of

_FINE_STEPS = 96  # a year, for a continuous annuity with a waiting period


@inline
def make_room(cuts: Table[Cut], count: int, place: int, by: int) -> None:
    """Move the cuts from a place on, up to the last of `count` steps, along."""
    for j in range(count, place - 1, -1):
        later, cut = cuts[j + by], cuts[j]
        later.time, later.breaks, later.fresh = cut.time, cut.breaks, cut.fresh


@inline
def copy_cuts(source: Table[Cut], target: Table[Cut], steps: int) -> None:
    for j in range(steps + 1):
        cut, given = target[j], source[j]
        cut.time, cut.breaks, cut.fresh = given.time, given.breaks, given.fresh


@inline
def usual_steps(w: Work) -> None:
    c = w.course[0]
    if c.refined:
        copy_cuts(w.dates, w.cuts, c.dates)
    c.refined, c.count = False, c.dates


@routine
def _insert(w: Work, t: float, breaks: int) -> int:
    c, dates = w.course[0], w.cuts
    j = int(t * c.usual)  # at least so many cuts come before it
    while dates[j].time < t - SAME:
        j += 1
    if dates[j].time > t + SAME:
        make_room(dates, c.dates, j, 1)
        dates[j].time, dates[j].breaks, c.dates = t, False, c.dates + 1
    dates[j].breaks |= breaks
    return j


@inline
def _cut(w: Work, time: float, breaks: int = ANYTHING) -> None:
    """Cut every year at this time of year. An infinite time is no cut."""
    t = time - np.floor(time)
    if SAME < t < 1 - SAME:
        _insert(w, t, breaks)


@inline
def _cut_often(w: Work, start: float, per_year: int, breaks: int) -> None:
    """At each of some dates, unless the year's even steps already end on them."""
    usual = w.course[0].usual
    if per_year == 1 or (per_year and (breaks or not is_whole(start) or usual % per_year)):
        for k in range(per_year):
            _cut(w, start + k / per_year, breaks)


@inline
def _even_steps(w: Work) -> int:
    """How many a year: enough for all dates that count from issue, and for the pace of PVs."""
    c, p, count = w.course[0], w.policy[0], 1
    for pay in w.payments[: c.payments]:
        if pay.timing == to.ON_CLAIM_DAY:
            count = max(count, p.claims_a_year)
        if pay.rule == payments.FLOWING and w.legs[pay.leg].of in (m.OF_PAID, m.OF_UNEARNED):
            count = max(count, p.premiums_a_year)
        elif pay.rule == payments.FLOWING and w.legs[pay.leg].instalments == 12:
            count = max(count, 12)
        elif pay.rule != payments.DATED or is_whole(w.legs[pay.leg].start):
            count = max(count, pay.per_year)
    most_pace = 0.3 if c.options & to.BY_PIECES else 1.0  # in a step
    fewest = steps_needed(w) if c.stage == to.DIRECT else 0.0
    while count < fewest or (c.needs_nodes and c.pace > count * most_pace):
        count = 12 if count == 4 else 2 * count
    return count


@routine
def cut_for_premiums(w: Work) -> None:
    """The cuts that `amounts.premiums_before` needs, before the payments are known."""
    c, p = w.course[0], w.policy[0]
    _start(w, max(p.premiums_a_year, 1))
    _cut(w, c.paying_until)
    for leg in w.legs[: p.legs]:
        _cut(w, leg.end)


@inline
def _start(w: Work, count: int) -> None:
    length = 1 / count
    for j in range(count):
        w.cuts[j].time, w.cuts[j].breaks = j * length, 0
    w.cuts[0].breaks, w.cuts[count].time, w.cuts[count].breaks = ANYTHING, 1.0, ANYTHING
    w.course[0].dates = w.course[0].usual = count


@inline
def _cut_for_legs(w: Work) -> None:
    c, p = w.course[0], w.policy[0]
    _cut(w, c.paying_until)
    _cut(w, p.deferral)
    for leg in w.legs[: p.legs]:
        _cut(w, leg.start)
        _cut(w, leg.end)
        _cut(w, leg.sure_end)
        if leg.instalments:
            _cut_often(w, leg.start, leg.instalments, 0)
        elif leg.on == m.ON_ANNUITY:
            _cut_often(w, leg.start, p.payments_a_year, 0)
    _cut_often(w, 0.0, costs_of(w).renewals_a_year, 0)


@inline
def _cut_for_clocks(w: Work) -> None:
    c = w.course[0]
    for clock in w.clocks[: c.clocks]:
        _cut(w, clock.rated_until, RATES)
        _cut(w, clock.end)
        if clock.shock:
            _cut(w, clock.shock_end, RATES)
        if clock.per_year:
            _cut_often(w, clock.at, clock.per_year, 0)
        elif clock.shape != m.EXACT:
            _cut(w, -clock.age, RATES)
        elif is_odd(clock):
            age = next_break(clock.terms, clock.term_count, clock.age + c.now)
            while age < clock.age + c.stop:
                _cut(w, age - clock.age, RATES)
                age = next_break(clock.terms, clock.term_count, age)


@routine
def _cut_for_waits(w: Work) -> None:
    """Where a stay must have begun, for a payment to be its first or just past its last."""
    c, p = w.course[0], w.policy[0]
    if not p.payments_a_year:
        _cut_often(w, 0.0, _FINE_STEPS, 0)
    for lag in (p.wait, p.wait + p.benefit_period):
        if not p.payments_a_year:
            _cut(w, c.now - p.time_in_state + lag, 0)
        for leg in w.legs[: p.legs]:
            if leg.on == m.ON_ANNUITY and p.payments_a_year:
                _cut_often(w, leg.start - lag, p.payments_a_year, 0)
                _cut(w, leg.end - lag if p.arrears else np.inf, 0)


@inline
def _measure_steps(w: Work) -> None:
    c, cuts, longest, after, fresh = w.course[0], w.cuts, 0.0, 0.0, w.course[0].dates
    for j in range(c.dates - 1, -1, -1):
        length, following = cuts[j + 1].time - cuts[j].time, cuts[j + 1]
        following.fresh = (following.breaks != 0) | (abs(length - after) > 1e-15)
        fresh = j + 1 if following.fresh else fresh
        cuts[j].length, cuts[j].alike_until = length, fresh
        longest, after = max(longest, length), length
    c.longest, cuts[0].fresh = longest, True


@routine
def cut_years(w: Work) -> None:
    c, usual = w.course[0], _even_steps(w)
    for clock in w.clocks[: c.clocks]:
        usual = 12 if clock.per_year == 12 and usual < 12 else usual
    _start(w, usual)
    _cut(w, c.until)
    _cut(w, c.stop)
    if c.interest != c.interest:
        _cut_often(w, c.origin, curve_of(w).per_year, INTEREST)
    _cut_often(w, c.origin, c.periods_a_year, 0)
    _cut_for_legs(w)
    _cut_for_clocks(w)
    if c.waits:
        _cut_for_waits(w)
    c.first_cut = _insert(w, c.now - np.floor(c.now), 0)
    c.later_breaks, w.cuts[c.first_cut].breaks = w.cuts[c.first_cut].breaks, ANYTHING
    _measure_steps(w)
