"""Joining the years that a course has kept, backwards from the last.

With V the mean loss in each state at a year's start, and Δ the year's payments plus the next V less
this one, Hattendorff's theorem gives the variance as a sum with no large differences:

    V = E[payments] + v E[next V]
    Var = E[Δ²] + v² E[next Var]
    third moment = E[Δ³] + 3 v² E[Δ × next Var] + v³ E[next third moment]
"""

from tetens.kernels import work as to
from tetens.kernels.model import MOST_STATES
from tetens.kernels.runtime.compile import inline, routine
from tetens.kernels.runtime.lanes import (
    LANES,
    Lanes,
    Rows,
    every,
    first_lane,
    floats_of,
    local_rows,
    rows_of,
    run_back,
    where,
)
from tetens.kernels.runtime.machine import int64
from tetens.kernels.runtime.records import Floats
from tetens.kernels.work import Work, by_state, carried, moment

_SPARE_ROWS = MOST_STATES // LANES + 1


@inline
def _carry_through_states(year: Rows, n: int, power: int, values: Floats, later: Floats) -> None:
    """`later` is spare. Both become registers when n is a constant."""
    items, first = floats_of(year), to.first_carried(n)
    for lane in range(LANES - 1, -1, -1):
        v = items[LANES * to.DISCOUNT + lane]
        v = v if power == 1 else v * v if power == 2 else v * v * v
        for k in range(n):
            later[k] = items[LANES * by_state(n, to.LATER + power - 1, k) + lane] = values[k]
        for i in range(n):
            found = items[LANES * by_state(n, to.OWN, i) + lane]
            for k in range(n):
                found += v * items[LANES * (first + carried(n, 0, i, k)) + lane] * later[k]
            values[i] = found


@inline
def _carry_one_way(year: Rows, n: int, power: int, values: Floats) -> None:
    """Only the first state leads to any other, so all eight years are taken at once."""
    v, first, onward = year[to.DISCOUNT], to.first_carried(n), every(0.0)
    v = v if power == 1 else v * v if power == 2 else v * v * v
    for k in range(n - 1, -1, -1):
        own = year[by_state(n, to.OWN, k)] if k else year[by_state(n, to.OWN, 0)] + v * onward
        later, start = run_back(v * year[first + carried(n, 0, k, k)], own, values[k])
        year[by_state(n, to.LATER + power - 1, k)], values[k] = later, first_lane(start)
        onward += year[first + carried(n, 0, 0, k)] * later


@routine
def carry_back(w: Work, year: Rows, power: int) -> None:
    """Take a moment back through eight years, each adding its OWN. LATER gets the next year's."""
    n, values = w.course[0].states, w.values[power - 1]
    if n == 1 or w.course[0].method == to.COUPLE:
        _carry_one_way(year, n, power, values)
    elif n == 2:
        _carry_through_states(year, int64(2), power, values, floats_of(local_rows(1)))
    else:
        _carry_through_states(year, n, power, values, floats_of(local_rows(_SPARE_ROWS)))


@inline
def mean_of(year: Rows, n: int, i: int, premium: float) -> Lanes:
    """A year's expected loss."""
    mean = every(0.0)
    for account in range(to.SUM_COSTS):
        mean += to.weight_of(account, premium) * year[to.expected(n, account, i)]
    return mean


@inline
def _central(w: Work, year: Rows, y: Rows, n: int, i: int, power: int) -> Lanes:
    """What a year adds to the second or third moment. Each next V is taken less that of state i."""
    c, v = w.course[0], year[to.DISCOUNT]
    own = year[by_state(n, to.LATER, i)]
    gone, left1, left2 = (
        year[by_state(n, to.GONE, i)],
        year[by_state(n, to.FIRST_MOMENT, i)],
        y[moment(n, 2, i)],
    )
    if c.method == to.ONE_STATE and power == 2:
        at_risk = where(gone > 0, left1 / gone, 0.0) - v * own
        return year[by_state(1, to.SCATTER, 0)] + gone * y[carried(1, 0, 0, 0)] * at_risk * at_risk
    if c.method != to.ONE_STATE:
        gone, left1 = every(1.0), mean_of(year, n, i, c.premium) - year[by_state(n, to.CENTRE, i)]
    e1, e2, e3 = left1, left2, y[moment(n, 3, i)]
    for k in range(n + 1):
        y0, y1, y2, d = gone, left1, left2, 0 - v * own
        if k < n:
            if not to.is_linked(i, k, c.method == to.COUPLE):
                continue
            y0, y1, y2 = y[carried(n, 0, i, k)], y[carried(n, 1, i, k)], y[carried(n, 2, i, k)]
            d = v * (year[by_state(n, to.LATER, k)] - own)
            if c.method != to.ONE_STATE:
                gone, left1, left2 = gone - y0, left1 - y1, left2 - y2
        e1, e2 = e1 + y0 * d, e2 + d * (2 * y1 + y0 * d)
        if power == 3:
            e3 += d * (3 * y2 + d * (3 * y1 + y0 * d))
    if power == 2:
        return e2 - e1 * e1
    third = e3 - e1 * (3 * e2 - 2 * e1 * e1)
    for k in range(n):
        d = v * (year[by_state(n, to.LATER, k)] - own) - e1
        crossed = y[carried(n, 1, i, k)] + y[carried(n, 0, i, k)] * d
        third += 3 * v * v * crossed * year[by_state(n, to.LATER + 1, k)]
    return third


@inline
def clear_values(w: Work) -> None:
    for power in range(3):
        for k in range(w.course[0].states):
            w.values[power, k] = 0.0


@inline
def _join(w: Work, n: int) -> None:
    c = w.course[0]
    for block in range(c.blocks - 1, -1, -1):
        year = rows_of(w.years, block * c.width)
        y = rows_of(w.years, block * c.width + to.first_carried(n))
        for power in range(1, c.order + 1):
            for i in range(n):
                own = (
                    mean_of(year, n, i, c.premium)
                    if power == 1
                    else _central(w, year, y, n, i, power)
                )
                year[by_state(n, to.OWN, i)] = own
            carry_back(w, year, power)


@routine
def join(w: Work) -> None:
    """Take `values`, the mean and central moments of the loss in each state, back to `now`."""
    if w.course[0].states == 1:
        _join(w, int64(1))
    elif w.course[0].states == 3:
        _join(w, int64(3))
    else:
        _join(w, w.course[0].states)
    c = w.course[0]
    if c.waits:  # the state is then not all that matters, and `stays` has found the moments
        w.values[1, c.state] = max(c.loss2 - c.loss1 * c.loss1, 0.0)
        w.values[2, c.state] = c.loss3 - c.loss1 * (3 * c.loss2 - 2 * c.loss1 * c.loss1)
