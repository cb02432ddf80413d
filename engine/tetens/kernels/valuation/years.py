"""Moving a course on from one lot of eight years to the next, however they are worked out."""

import math

import numpy as np

from tetens.kernels import layout as at
from tetens.kernels import work as to
from tetens.kernels.assumptions.interest import forces_from, is_date
from tetens.kernels.contract.payments import fastest_growth
from tetens.kernels.layout import SAME
from tetens.kernels.runtime.compile import inline, routine
from tetens.kernels.runtime.lanes import (
    LANES,
    Lanes,
    Rows,
    every,
    first_lane,
    floats_of,
    least,
    local_rows,
    places,
    rows_of,
    run_on,
    running_product,
    where,
)
from tetens.kernels.runtime.machine import int64
from tetens.kernels.runtime.records import Floats
from tetens.kernels.valuation.cuts import usual_steps
from tetens.kernels.work import Work, by_state, take

MOST_YEARS = 100_000


@inline
def forces_at(w: Work, t: float) -> Lanes:
    """δ just after a time of year. The first year is discounted only from `now`."""
    c = w.course[0]
    force = forces_from(to.assumptions_of(w), to.curve_of(w), c.interest, c.year + t - c.origin)
    return force if c.year >= c.now else where(places() + (c.year + t) > c.now - SAME, force, 0.0)


@routine
def fill_claim_days(w: Work) -> None:
    c, p, cuts, v = w.course[0], w.policy[0], w.cuts, every(1.0)
    c.on_claim_day = take(c, c.count)
    at_cuts, out = rows_of(w.space, c.at_cuts), rows_of(w.space, c.on_claim_day)
    for k in range(c.count):
        j = k if p.claims_early else c.count - 1 - k
        day = j if p.claims_early else j + 1
        v = out[j] = at_cuts[day] if is_date(cuts[day].time, 0.0, p.claims_a_year) else v


@inline
def cleared_means(w: Work) -> Rows:
    c = w.course[0]
    means = rows_of(w.years, c.here + to.expected(c.states, 0, 0))
    for i in range(c.states):
        for account in range(to.ACCOUNTS):  # a constant count needs no call to clear memory
            means[account * c.states + i] = every(0.0)
    for item in range(to.ACCOUNTS * c.states, c.accounts * c.states):
        means[item] = every(0.0)
    return means


@inline
def note_moments(
    w: Work, gone: Lanes, first: Lanes, scatter: Lanes, second: Lanes, third: Lanes
) -> None:
    """Of one state's exits."""
    year = rows_of(w.years, w.course[0].here)
    year[by_state(1, to.GONE, 0)], year[by_state(1, to.FIRST_MOMENT, 0)] = gone, first
    year[by_state(1, to.SCATTER, 0)] = scatter
    moments = rows_of(w.years, w.course[0].here + to.first_carried(1))
    moments[to.carried(1, 1, 0, 0)] = moments[to.carried(1, 2, 0, 0)] = every(0.0)
    moments[to.moment(1, 2, 0)], moments[to.moment(1, 3, 0)] = second, third


@inline
def _reach_states(w: Work, n: int, before: Floats) -> None:
    year, reach = floats_of(rows_of(w.years, w.course[0].here)), w.reach
    for lane in range(LANES):
        for i in range(n):
            before[i] = year[LANES * by_state(n, to.REACH, i) + lane] = reach[i]
        for k in range(n):
            found = -0.0  # which, unlike 0, the compiler can drop from a sum
            for i in range(n):
                found += before[i] * year[LANES * (to.first_carried(n) + i * n + k) + lane]
            reach[k] = found


@inline
def _reach_one_way(w: Work, n: int) -> None:
    """Only the first state leads to any other, so all eight years are taken at once."""
    year, first = rows_of(w.years, w.course[0].here), to.first_carried(n)
    before, whole = running_product(year[first])
    reach = year[by_state(n, to.REACH, 0)] = w.reach[0] * before
    w.reach[0] *= first_lane(whole)
    for k in range(1, n):
        before, after = run_on(year[first + k * n + k], reach * year[first + k], w.reach[k])
        year[by_state(n, to.REACH, k)], w.reach[k] = before, first_lane(after)


@routine
def reach_years(w: Work) -> None:
    """The scan forward: each year's chance and discount from `now`, and the EPVs so far."""
    c, n, cuts, year = (
        w.course[0],
        w.course[0].states,
        w.cuts,
        rows_of(w.years, w.course[0].here),
    )
    at_cuts, ends = rows_of(w.space, c.at_cuts), places() + (c.year + 1)
    v = at_cuts[c.count]
    if c.until < c.year + LANES:
        j = 0
        while cuts[j].time < c.until - np.floor(c.until + SAME) - SAME:
            j += 1
        v = where(ends < c.until + SAME, v, where(ends < c.until + 1 + SAME, at_cuts[j], 1.0))
    year[to.DISCOUNT], year[to.ENDS] = (
        v,
        where(ends < c.until + 1 - SAME, least(ends, c.until), -1.0),
    )
    before, whole = running_product(v)
    year[to.FROM_NOW], c.v = c.v * before, c.v * first_lane(whole)
    if n == 1 or c.method == to.COUPLE:
        _reach_one_way(w, n)
    elif n == 2:
        _reach_states(w, int64(2), floats_of(local_rows(1)))
    else:
        _reach_states(w, n, floats_of(rows_of(w.space, take(c, n))))
    sums, c.blocks = rows_of(w.sums, 0), c.blocks + (c.options & to.KEEPS_YEARS != 0)
    for i in range(n):
        weight = year[by_state(n, to.REACH, i)] * year[to.FROM_NOW]
        for account in range(to.ACCOUNTS):
            sums[account] += weight * year[to.expected(n, account, i)]


@routine
def _has_faded(w: Work, alive: float) -> bool:
    """Whether all that is left is lost in rounding. If not, note how much it can count."""
    c, p = w.course[0], w.policy[0]
    v, c.weight = max(c.v, 1.0) if c.options & to.LISTS_FLOWS else c.v, 1.0
    youngest = p.second_age if p.second_age < p.age else p.age
    if c.options & to.FROM_ANY_STATE and youngest + c.year < at.OLDEST + 20:
        return False
    if min(alive, v) > (1e-9 if c.method != to.MODEL else 0.03):
        return False
    size = v * math.exp(max(fastest_growth(w, False), 0.0) * c.year)
    c.weight = min(alive * max(size, size * size, 1.0), 1.0)
    size *= (1.0 + c.year) ** 2
    is_priced = c.options & to.ON_PRICING and not c.options & to.FROM_ANY_STATE  # by means alone
    return alive == 0 or alive * (size if is_priced else max(size, size * size)) < 1e-18


@routine
def _runs_away(w: Work, alive: float) -> bool:
    """Whether lifelong payments have outgrown a long tail, far past any hope of a sum."""
    c = w.course[0]
    size = c.v * math.exp(max(fastest_growth(w, True), 0.0) * c.year)
    return c.stop == np.inf and alive * size * (size if c.order > 1 else 1.0) > 1e30


@inline
def _goes_on(w: Work) -> bool:
    c, alive = w.course[0], 0.0
    for k in range(c.states):
        alive += abs(w.reach[k])
    if c.year > c.last + SAME:
        c.fault = c.short_fault if c.short_fault and not _has_faded(w, alive) else c.fault
        return False
    is_full = (c.blocks + 1) * c.width * LANES > len(w.years)
    is_endless = c.year - c.now > MOST_YEARS or (c.year > 1000 and _runs_away(w, alive))
    if is_full or is_endless or not c.v < np.inf:
        c.fault = at.INFINITE if c.stop == np.inf else at.OVERFLOW
    return not (c.fault or _has_faded(w, alive))


@inline
def open_years(w: Work) -> bool:
    """It leaves the course `running`, unless no years are left or there is a fault."""
    c = w.course[0]
    c.year += LANES
    c.running = c.running and _goes_on(w)
    if c.running:
        c.here, c.free = c.blocks * c.width, to.ZEROS + to.YEARLY_ROWS * c.payments
        usual_steps(w)
        if c.year > c.now + 1:
            w.cuts[c.first_cut].breaks = c.later_breaks
    return c.running != 0
