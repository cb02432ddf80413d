"""Profit tests: a policy's expected course on its experience, and the reserve of each state."""

from tetens.kernels import layout as at
from tetens.kernels import work as to
from tetens.kernels.contract.payments import chain_of
from tetens.kernels.layout import ROWS, SAME
from tetens.kernels.projection import signature as of
from tetens.kernels.projection.flows import from_the_start, note_guarantee
from tetens.kernels.projection.signature import Test, test_policy
from tetens.kernels.rows.load import load
from tetens.kernels.runtime.compile import inline, kernel, routine
from tetens.kernels.runtime.lanes import (
    LANES,
    every,
    floats_of,
    places,
    rows_of,
    where,
    write,
)
from tetens.kernels.runtime.machine import int64
from tetens.kernels.runtime.records import Floats, Indexes
from tetens.kernels.runtime.references import refer
from tetens.kernels.valuation import course
from tetens.kernels.valuation.course import Wanted
from tetens.kernels.valuation.join import carry_back, clear_values, mean_of
from tetens.kernels.work import Work, by_state, expected

_ROOM = of.MOST_YEARS - 3 * LANES


@inline
def _first_year(w: Work) -> int:
    return int(max(w.policy[0].duration, 0.0) + SAME)


@inline
def _note_guarantees(w: Work) -> None:
    reach, is_first = every(1.0), True
    for flow in w.flows[: w.course[0].flows]:
        pay = w.payments[flow.payment]
        if pay.stop and pay.account == to.GUARANTEES:
            reach = from_the_start(w) if is_first else reach
            note_guarantee(w, flow, reach)
            is_first = False


@inline
def _extend(t: Test, w: Work, filled: int, years: int) -> int:
    """Add years in which nothing is in force."""
    p = w.policy[0]
    for k in range(filled, years):
        for item in range(of.COURSE_ROWS):
            t.course[item, k] = 0.0
        time = max(_first_year(w) + k - p.duration, 0.0)
        t.course[of.DISCOUNT, k] = course.discount_over(w, time)
        for state in range(len(t.by_state)):
            t.by_state[state, k] = 0.0
    return max(filled, years)


@routine
def _experience(t: Test, w: Work) -> int:
    """Fill the course, but for guarantees and reserves. Returns its length, or 0 if too long."""
    c, p, span, k = w.course[0], w.policy[0], course.from_today(w), 0
    for leg in w.legs[: p.legs]:
        leg.reached = 1.0 * (leg.start < span.now - SAME)
    course.start(w, span, p.state, p.premium, Wanted(to.LISTS_FLOWS | to.KEEPS_YEARS, 1, 0))
    v = course.discount_to_start(w)
    while k < _ROOM and course.next_years(w):
        year, n = rows_of(w.years, c.here), c.states
        lives = outgo = turnover = every(0.0)
        for i in range(n):
            reach = where(places() + c.year < p.end + SAME, year[by_state(n, to.REACH, i)], 0.0)
            write(t.by_state[i], k, reach)
            lives += reach
            outgo += reach * (mean_of(year, n, i, p.premium) - year[expected(n, to.GUARANTEES, i)])
            paid = abs(year[expected(n, to.BENEFITS, i)])
            turnover += reach * (paid + p.premium * year[expected(n, to.PREMIUMS, i)])
        write(t.course[of.IN_FORCE], k, lives)
        write(t.course[of.DISCOUNT], k, v * year[to.FROM_NOW])
        write(t.course[of.POLICY_VALUE], k, 0.0)
        write(t.course[of.OUTGO], k, v * year[to.FROM_NOW] * outgo)
        write(t.course[of.TURNOVER], k, v * year[to.FROM_NOW] * turnover)
        if p.guarantee > 0:
            _note_guarantees(w)
        k += LANES
    return 0 if c.fault or k >= _ROOM else k


@inline
def _state_like(w: Work, other: Work, state: int) -> int:
    """The state of one course that has the name of another's, or −1."""
    label = other.chains.states[chain_of(other).first_state + state].label
    for k in range(w.course[0].states):
        if w.chains.states[chain_of(w).first_state + k].label == label:
            return k
    return -1


@routine
def _hold_by_state(t: Test, w: Work, actual: Work, net: Floats, filled: int) -> None:
    """The reserve of each state, from the years that `w` has kept, times its chance in `actual`."""
    c, n, premium, first = w.course[0], w.course[0].states, w.policy[0].premium, _first_year(w)
    clear_values(w)
    for block in range(c.blocks - 1, -1, -1):
        year, k = rows_of(w.years, block * c.width), LANES * block
        for i in range(n):
            own = year[expected(n, to.BENEFITS, i)] + year[expected(n, to.GUARANTEES, i)]
            own += premium * year[expected(n, to.REFUNDS, i)]
            own -= (
                where(places() + (first + k) == 0, net[0], net[1])
                * year[expected(n, to.PREMIUMS, i)]
            )
            year[by_state(n, to.OWN, i)] = (
                mean_of(year, n, i, premium) if t.method == of.GROSS else own
            )
        carry_back(w, year, 1)
        for state in range(actual.course[0].states if k < filled else 0):
            i = _state_like(w, actual, state)
            if i >= 0:
                for lane in range(LANES):
                    value = floats_of(year)[LANES * by_state(n, to.LATER, i) + lane - 1]
                    value = value if lane else w.values[0, i]
                    if first + k + lane < w.closes[i] - SAME:
                        t.course[of.POLICY_VALUE, k + lane] += t.by_state[state, k + lane] * value


@routine
def _guarantee(t: Test, w: Work, number: int, reached: float, filled: int, is_paid: bool) -> int:
    """Add a leg's guaranteed payments to the outgo, or else their value to the later reserves.

    Once a guarantee has begun, it is held for all who reached it. Returns the course's length.
    """
    c, leg, today, first = w.course[0], w.legs[number], course.from_today(w), _first_year(w)
    course.start_guarantee(w, number, today, Wanted(to.KEEPS_YEARS, 1, 0))
    course.finish(w)
    v = course.discount_to_start(w)
    start, later = int(c.now + SAME) - first, 0.0
    filled = _extend(t, w, filled, start + LANES * c.blocks + 2) if is_paid else filled
    for k in range(LANES * c.blocks - 1, -1, -1):
        year, lane = floats_of(rows_of(w.years, k // LANES * c.width)), k % LANES
        from_now = year[LANES * to.FROM_NOW + lane]
        paid = reached * from_now * year[LANES * expected(1, to.BENEFITS, 0) + lane]
        later += paid
        if is_paid:
            t.course[of.OUTGO, start + k] += v * paid
            t.course[of.TURNOVER, start + k] += v * abs(paid)
        elif k or leg.start < today.now - SAME:
            t.course[of.POLICY_VALUE, start + k] += later / from_now
    return filled


@inline
def _years_of(t: Test, w: Work, filled: int) -> int:
    """How many years have anything in them, but for what is due at the very end."""
    p, n = w.policy[0], filled - 1
    while n > 0 and t.course[of.IN_FORCE, n] < 1e-18 and t.course[of.TURNOVER, n] <= (
        1e-18 * p.sum_assured * t.course[of.DISCOUNT, n]
    ):  # fmt: skip
        n -= 1
    return n if n > 0 and abs(_first_year(w) + n - p.end) < SAME else n + 1


@routine
def _test_row(t: Test, row: int, actual: Work, assumed: Work, i: int) -> bool:
    course.reopen_row(actual, i)
    p, is_valued = actual.policy[0], t.method in (of.NET, of.GROSS, of.FPT)
    filled = _experience(t, actual)
    if not filled:
        return False
    if is_valued and not t.same:
        course.reopen_row(assumed, i)
        wanted = Wanted(to.KEEPS_YEARS | to.FROM_ANY_STATE | to.LISTS_FLOWS, 1, 0)
        course.start(
            assumed, course.from_today(assumed), assumed.policy[0].state, p.premium, wanted
        )
        if course.finish(assumed):
            return False
    reserving = actual if t.same else assumed
    if is_valued:
        _hold_by_state(t, reserving, actual, t.net[row], filled)
    for number in range(p.legs):
        reached = actual.legs[number].reached
        if reached and course.has_guarantee(actual, number, max(p.duration, 0.0)):
            filled = _guarantee(t, actual, number, reached, filled, True)
            if is_valued:
                _guarantee(t, reserving, number, reached, filled, False)
    n = _years_of(t, actual, filled)
    _extend(t, actual, filled, n + 1)
    for k in range(n + 1):
        t.course[of.DISCOUNT, k] = max(t.course[of.DISCOUNT, k], 1e-150)
    test_policy(t, row, int(actual.block[at.GROUP + i]), p, n)
    return True


@kernel
def test_rows(test: Test, rows: Indexes, experience: Work, reserving: Work) -> int:
    """Returns the first row whose flows run too long to be tested, or −1."""
    t, actual, assumed = refer(test), refer(experience), refer(reserving)
    for first in range(0, len(rows), ROWS):
        some = rows[first : first + ROWS]
        load(t.columns, some, actual.block, 0)
        load(t.reserving_columns, some, assumed.block, 0)
        for i in range(len(some)):
            if not _test_row(t, int64(some[i]), actual, assumed, i):
                return some[i]
    return -1
