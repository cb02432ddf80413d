"""Expected cash flows by month or year from the valuation.

With even deaths, the number alive is linear through each policy year, so a regular contract's
flows follow from a few numbers a year. A month from the valuation holds the end of one policy
month, one due date, and the start of the next. Any other contract is walked.
"""

import math
from typing import NamedTuple

import numpy as np

from tetens.kernels import layout as at
from tetens.kernels.assumptions.interest import force_in
from tetens.kernels.assumptions.survival import Life, is_negligible, life_of, year_rates
from tetens.kernels.general import price, project
from tetens.kernels.layout import FREQUENCIES, ROWS, SAME, Array, Assumptions, Model
from tetens.kernels.policy import (
    Policy,
    amount_at,
    is_regular,
    is_whole,
    lapse_rate,
    maturity_of,
    read_policy,
)
from tetens.kernels.rows.load import load
from tetens.kernels.runtime.compile import inline, kernel, routine
from tetens.kernels.runtime.lanes import (
    LANES,
    Lanes,
    Mask,
    apart,
    every,
    least,
    places,
    read,
    running_product,
    total,
    where,
    write,
)
from tetens.kernels.runtime.machine import pointer
from tetens.kernels.smooth import is_due
from tetens.kernels.trace import Trace
from tetens.kernels.walk import Scratch, Span
from tetens.kernels.year import is_even, timings_of

FLOWS = 4  # premiums, benefits, expenses, and the PV of the net outgo
MOST_YEARS = 2 * at.LONGEST + 3
# A policy year's expected amounts. A stream's yearly rate is its level less its fall times the
# time of year. Claims and their costs are for the whole year, and the last three open it.
(
    PREMIUM, PREMIUM_FALL, SHARE, ANNUITY, ANNUITY_FALL, CLAIMS, CLAIM_COSTS,
    SINGLE, MATURITY, COSTS,
) = range(10)  # fmt: skip
YEAR_WIDTH = 10


class Flows(NamedTuple):
    """Some valued rows, and the sums that their flows are added to."""

    columns: Array
    block: Array
    gross: Array  # each row's gross premium
    per_year: int
    sums: Array  # [group, FLOWS, period], with LANES spare periods
    years: Array  # working space: [MOST_YEARS, YEAR_WIDTH]
    passed_on: Array


@routine
def _fill_years(
    p: Policy, product: Array, life: Life, on: Assumptions, premium: float, years: Array
) -> int:
    """The policy years from the current one. Returns how many, or 0 if there are too many."""
    c, size, now = on.costs, p.sum_assured, int(p.duration)
    claim, renewal = c.claim + c.claim_of_sum * size, c.renewal + c.renewal_of_sum * size
    rise, cost = math.exp(c.inflation), renewal * math.exp(c.inflation * (now - p.duration))
    sure_end = min(p.deferral + p.guarantee, p.end) * product.pays
    growth = max(c.inflation, math.log1p(p.growth), 0.0) + 0.1
    alive = sure = 1.0
    for k in range(len(years) - 1):
        year, row = now + k, years[k]
        for item in range(YEAR_WIDTH):
            row[item] = years[k + 1, item] = 0.0
        if year == p.end:
            maturity, claimed = maturity_of(p, product, amount_at(p, p.end - 0.5))
            row[MATURITY], row[COSTS] = alive * maturity, alive * claim * claimed
            return k + 1
        if alive < 1e-9 and year >= sure_end and is_negligible(alive, 1.0, year, growth):
            return k
        age = int(p.age) + year
        if life.multiple == 1 and age < life.stop:  # a law's rates are tabled too
            q = min(pointer(life.rates, np.float64)[age], 1.0)
            lives = 1 - q
        else:
            q, lives = year_rates(life, age)
        if k == 0:
            alive = 1 / (1 - (p.duration - now) * q)
        if k and year == p.deferral:
            sure = alive
        died, amount = alive * q, amount_at(p, year) * (year >= p.deferral)
        paying = premium * (year < p.premium_end)
        row[PREMIUM], row[PREMIUM_FALL] = paying * alive, paying * died
        row[SHARE] = c.first_of_premium if year == 0 else c.renewal_of_premium
        row[ANNUITY] = product.annuity * amount * (sure if year < sure_end else alive)
        row[ANNUITY_FALL] = product.annuity * amount * died * (year >= sure_end)
        row[CLAIMS] = product.death * amount * died
        row[CLAIM_COSTS] = claim * died * ((year >= p.deferral) & (product.death != 0))
        row[SINGLE] = premium * ((year == 0) & (p.premium_end == 0))
        row[COSTS] = alive * (c.first + c.first_of_sum * size if year == 0 else cost)
        alive, cost = alive * lives * (1 - lapse_rate(p, on, year + 1)), cost * rise
    return 0


@inline
def _decay(force: float, span: float) -> tuple[float, float, float]:
    """e^(−δh), and the integrals of e^(−δu) and u e^(−δu) up to h, for |δh| below 0.05."""
    z = -force * span
    rest = 1 / 24 + z * (
        1 / 120 + z * (1 / 720 + z * (1 / 5040 + z * (1 / 40320 + z * (1 / 362880))))
    )
    second = 1 / 2 + z * (1 / 6 + z * rest)  # (e^z − 1 − z) / z²
    first = 1 + z * second
    return 1 + z * first, span * first, span * span * (first - second)


class _Month(NamedTuple):
    """Policy months, each in the year `years[0]` or, if `later`, the next."""

    later: Mask
    number: Lanes  # within its year


class _Weights(NamedTuple):
    """What 1 is worth at the start of a month from the valuation, if paid at these times in it."""

    opening: float  # on its due date, before any other payment
    closing: float  # on its due date, after the rest
    tail: float  # continuously before that date
    tail_ramp: float  # the same, times the time gone
    head: float  # and continuously after it
    head_ramp: float


@inline
def _month(index: Lanes) -> _Month:
    return _Month(index >= 12, where(index >= 12, index - 12, index))


@inline
def _in(years: Array, month: _Month, item: int) -> Lanes:
    return where(month.later, years[1, item], years[0, item])


@inline
def _stream(
    years: Array, item: int, per_year: int, arrears: int, months: tuple[_Month, _Month, _Month],
    past: float, w: _Weights, commission: bool,
) -> Lanes:  # fmt: skip
    """A premium's or an annuity's payments, or the commission on them."""
    tail, head, opening = months
    if per_year:
        month = tail if arrears else opening
        number = month.number + arrears
        rate = _in(years, month, item) - _in(years, month, item + 1) * (number * (1 / 12))
        rate *= (w.closing if arrears else w.opening) * (1 / per_year)
        rate = rate * _in(years, month, SHARE) if commission else rate
        return where(is_due(number, per_year), rate, 0.0)
    before = _in(years, tail, item) * w.tail
    before -= _in(years, tail, item + 1) * (
        (tail.number + past) * (w.tail * (1 / 12)) + w.tail_ramp
    )
    after = _in(years, head, item) * w.head
    after -= _in(years, head, item + 1) * (head.number * (w.head * (1 / 12)) + w.head_ramp)
    if commission:
        return before * _in(years, tail, SHARE) + after * _in(years, head, SHARE)
    return before + after


@inline
def _accounts(
    p: Policy, years: Array, months: tuple[_Month, _Month, _Month], gone: Lanes, past: float,
    w: _Weights,
) -> tuple[Lanes, Lanes, Lanes]:  # fmt: skip
    """Premiums, benefits and expenses in some months, whose due dates are `gone` years away."""
    tail, head, opening = months
    pays, claims = FREQUENCIES[p.premium_frequency], FREQUENCIES[p.claim_frequency]
    anniversary = where(opening.number == 0, w.opening, 0.0)
    single = anniversary * _in(years, opening, SINGLE)
    premiums = single
    expenses = single * years[0, SHARE] + anniversary * _in(years, opening, COSTS)
    if years[0, PREMIUM] != 0:
        stream = _stream(years, PREMIUM, pays, 0, months, past, w, False)
        premiums += stream
        if years[0, SHARE] == years[1, SHARE]:
            expenses += stream * years[0, SHARE]
        else:
            expenses += _stream(years, PREMIUM, pays, 0, months, past, w, True)
    benefits = anniversary * _in(years, opening, MATURITY)
    if years[0, ANNUITY] != 0 or years[1, ANNUITY] != 0:
        per_year = FREQUENCIES[p.annuity_frequency]
        benefits += _stream(years, ANNUITY, per_year, p.arrears, months, past, w, False)
    claimed = abs(years[0, CLAIMS]) + abs(years[1, CLAIMS])
    if claimed + years[0, CLAIM_COSTS] + years[1, CLAIM_COSTS] == 0:
        return premiums, benefits, expenses
    before, after = every(w.tail), w.head
    if claims:
        before, after = where(is_due(tail.number + 1, claims), least(gone, 1 / claims), 0.0), 0.0
        before *= w.closing
    benefits += before * _in(years, tail, CLAIMS) + after * _in(years, head, CLAIMS)
    expenses += before * _in(years, tail, CLAIM_COSTS) + after * _in(years, head, CLAIM_COSTS)
    return premiums, benefits, expenses


@inline
def _weights(force: float, past: float) -> _Weights:
    to_date, tail, tail_ramp = _decay(force, (1 - past) / 12)
    _, head, head_ramp = _decay(force, past / 12)
    opening = to_date if past else 1.0
    return _Weights(opening, to_date, tail, tail_ramp, to_date * head, to_date * head_ramp)


@inline
def _months(
    p: Policy, years: Array, year: int, first: float, past: float, skip: int, plain: _Weights,
    discounted: _Weights, v: Lanes,
) -> tuple[Lanes, Lanes, Lanes, Lanes]:  # fmt: skip
    """The row's FLOWS in the months of a year from `skip` on. `v` discounts to each one's start."""
    lane = places() + skip
    tail, head = _month(first + lane), _month(first + lane + 1)
    months = (tail, head, head if past else tail)
    gone, weight = year + (lane + 1 - past) * (1 / 12), where(lane < 12, p.lives, 0.0)
    pv = _accounts(p, years[year:], months, gone, past, discounted)
    premiums, benefits, expenses = _accounts(p, years[year:], months, gone, past, plain)
    outgo = (pv[1] + pv[2] - pv[0]) * v
    return weight * premiums, weight * benefits, weight * expenses, weight * outgo


@routine
def _add_flows(
    p: Policy, on: Assumptions, years: Array, count: int, per_year: int, sums: Array
) -> None:
    now = 12 * (p.duration - int(p.duration))
    now = np.rint(now) if abs(now - np.rint(now)) < 12 * SAME else now
    first, past = np.floor(now), now - np.floor(now)
    plain = discounted = _weights(0.0, past)
    known, v, to_month, over_eight, over_year = 0.0, 1.0, every(1.0), every(1.0), 1.0
    for year in range(count):
        force = force_in(on, p.interest, year)
        if force != known:
            known, discounted, month = force, _weights(force, past), _decay(force, 1 / 12)[0]
            to_month, over_eight = running_product(every(month))
            over_year = apart(to_month * over_eight)[12 - LANES]
        # Written out twice, so that what is the same every year is worked out once.
        early = _months(p, years, year, first, past, 0, plain, discounted, v * to_month)
        late = _months(
            p, years, year, first, past, LANES, plain, discounted, v * to_month * over_eight
        )
        for k in range(FLOWS):
            if per_year == 1:
                sums[k, year] += total(early[k] + late[k])
            else:
                place = k * sums.shape[1] + 12 * year
                write(sums, place, read(sums, place) + early[k])
                write(sums, place + LANES, read(sums, place + LANES) + late[k])
        v *= over_year


@kernel
def add_regular_flows(flows: Flows, rows: Array, model: Model, mild: bool) -> int:
    """Add the flows of the rows that suit, and return how many others are passed on.

    `mild` says that the curve's forces are all from −0.1 to 0.5.
    """
    block, passed = flows.block, 0
    for first in range(0, len(rows), ROWS):
        some = rows[first : first + ROWS]
        load(flows.columns, some, block, 0)
        for i, row in enumerate(some):
            p = read_policy(block, i, model)
            if p.lives == 0:
                continue
            product, life, count = model.products[p.product], life_of(p, model, p.mortality), 0
            # With annual timing at a whole duration, the time of death does not matter.
            annual = max(timings_of(p, product)) <= 1 and is_whole(p.duration) and is_whole(p.age)
            suits = is_regular(p, product) and p.age + p.end <= life.limit
            suits &= mild if p.interest != p.interest else -0.1 <= p.interest <= 0.5
            if suits and (is_even(life, p.age) or (annual and life.extra == 0)):
                premium = p.premium if p.premium == p.premium else flows.gross[row] / p.lives
                count = _fill_years(p, product, life, model.valuation, premium, flows.years)
            if 0 < count * flows.per_year <= flows.sums.shape[2] - LANES:
                sums = flows.sums[int(block[at.GROUP + i])]
                _add_flows(p, model.valuation, flows.years, count, flows.per_year, sums)
            else:
                flows.passed_on[passed], passed = row, passed + 1
    return passed


@kernel
def add_walked_flows(
    flows: Flows, rows: Array, model: Model, scratch: Scratch, sums: Array, untraced: Trace
) -> int:
    """Add one block's flows to sums[group, period, account], and return the periods it needed."""
    load(flows.columns, rows, flows.block, 0)
    for i in range(len(rows)):
        p = read_policy(flows.block, i, model)
        premium, span = (
            price(p, model, scratch, untraced)[1][2],
            Span(p.duration, np.inf, p.duration),
        )
        own = sums[int(flows.block[at.GROUP + i])]
        trace = Trace(own, flows.per_year, p.duration, p.lives, *untraced[4:])
        if project(p, model, span, premium, scratch, trace).fault:
            return -1
    return untraced.used[0]
