"""One row as a policy: its dates, its premiums by equivalence, and its results."""

import math
from typing import NamedTuple

import numpy as np

from tetens.kernels import layout as at
from tetens.kernels.layout import NEAR, SAME, Array, Assumptions, Model
from tetens.kernels.rows.load import load
from tetens.kernels.runtime.compile import inline, kernel, routine

LEAST_MULTIPLE = 1e-290  # never quite 0, so that a rate of 1 stays 1


class Policy(NamedTuple):
    """One policy. Times are years from issue, and NaN is an amount or rate that is not given."""

    fault: int
    product: int
    age: float  # at issue, with its rating
    sum_assured: float
    lives: float  # the count of policies
    premium: float
    duration: float
    deferral: float
    end: float
    premium_end: float
    premium_frequency: int
    annuity_frequency: int
    arrears: int
    claim_frequency: int
    guarantee: float
    growth: float
    step: float
    maturity: float
    extra: float
    mortality: int
    pricing_mortality: int
    lapse: int
    pricing_lapse: int
    has_states: bool
    age_today: float  # at the valuation date, which places each year of age in the calendar
    multiple: float
    interest: float  # a force


class Values(NamedTuple):
    """EPVs for one policy. The last three are for a premium of 1, and scale with the premium."""

    benefits: float
    expenses: float
    premiums: float
    commission: float
    refunds: float


NOTHING = Values(0.0, 0.0, 0.0, 0.0, 0.0)


@inline
def leg_date(anchor: int, years: float, deferral: float, premium_end: float, end: float) -> float:
    if anchor == at.AT_ISSUE:
        return years
    if anchor == at.AT_DEFERRAL:
        return deferral
    return premium_end if anchor == at.AT_PREMIUM_END else end


@inline
def _nearer(duration: float, date: float, other: float) -> float:
    return other if abs(other - duration) < abs(date - duration) - SAME else date


@routine
def _nearest_payment(
    legs: Array, duration: float, per_year: int, deferral: float, premium_end: float, end: float
) -> float:
    nearest = np.inf
    for leg in legs:
        last = min(leg_date(leg.end_at, leg.end, deferral, premium_end, end), end)
        if leg.on == at.ON_SURVIVAL or leg.on == at.ON_ANNUITY:
            nearest = _nearer(duration, nearest, last)
        if leg.on == at.ON_ANNUITY:
            start = leg_date(leg.start_at, leg.start, deferral, premium_end, end)
            date = start + (np.rint((duration - start) * per_year) / per_year if per_year else 0.0)
            if start <= date <= last:
                nearest = _nearer(duration, nearest, date)
    return nearest


@inline
def is_whole(x: float) -> bool:
    return x == np.floor(x)


@inline
def has_states(block: Array, i: int, model: Model) -> bool:
    """Whether a sound row is more than one life with lapses on anniversaries."""
    lapse = int(block[at.LAPSE + i])
    priced = int(block[at.PRICING_LAPSE + i]) if model.pricing.own_lapses else lapse
    kind = max(model.valuation.lapse_kinds[lapse], model.pricing.lapse_kinds[priced])
    found = model.products[int(block[at.PRODUCT + i])].has_states != 0
    found |= (kind == at.WITHIN_YEARS) | (block[at.PRESENT + i] >= model.first_states)
    return found | (block[at.JOINT + i] != 0) | (block[at.SECOND_AGE + i] >= 0)


@kernel
def find_states(columns: Array, rows: Array, block: Array, model: Model, out: Array) -> None:
    for first in range(0, len(rows), at.ROWS):
        some = rows[first : first + at.ROWS]
        load(columns, some, block, 0)
        for i in range(len(some)):
            out[first + i] = block[at.STATE + i] == at.VALUED and has_states(block, i, model)


@inline
def read_policy(block: Array, i: int, model: Model) -> Policy:
    """Row i of a block, whose cells are all within their ranges."""
    number = int(block[at.PRODUCT + i])
    product = model.products[number]
    deferral, given = block[at.DEFERRAL + i], block[at.TERM + i]
    lifelong = (product.term_use == at.FOR_LIFE) | (given != given)
    end = deferral + (np.inf if lifelong else given)
    fault = at.VALUED
    if (given != given) & (product.term_use == at.REQUIRED):
        fault = at.NO_TERM
    if (not lifelong) & (not (given >= NEAR) & (given <= at.LONGEST)):
        fault = at.BAD_TERM
    usual, premium_end = (deferral if product.prepaid else end), block[at.PREMIUM_TERM + i]
    if (premium_end > end + NEAR) & (fault == at.VALUED):
        fault = at.PREMIUMS_PAST_END
    premium_end = min(premium_end, end) if premium_end == premium_end else usual

    duration, annuity_frequency = block[at.DURATION + i], int(block[at.ANNUITY_FREQUENCY + i])
    date = _nearer(duration, np.rint(duration * 12) / 12 + 0.0, end)
    if not (product.regular != 0) & is_whole(deferral):
        legs = model.legs[product.first_leg : product.last_leg]
        per_year = at.FREQUENCIES[annuity_frequency]
        payment = _nearest_payment(legs, duration, per_year, deferral, premium_end, end)
        date = _nearer(duration, date, payment)
    duration = date if abs(date - duration) <= NEAR else duration

    age = block[at.AGE + i] + block[at.RATING + i]
    age = np.rint(age) if abs(age - np.rint(age)) < SAME else age
    if fault == at.VALUED:
        if age < 0:
            fault = at.NEGATIVE_AGE
        elif (age > at.OLDEST) | ((age + duration > at.OLDEST + SAME) & (duration <= end + SAME)):
            fault = at.TOO_OLD
    clock, mortality = block[at.CLOCK + i], int(block[at.MORTALITY + i])
    rate, lapse = block[at.INTEREST + i], int(block[at.LAPSE + i])
    pricing_lapse = int(block[at.PRICING_LAPSE + i]) if model.pricing.own_lapses else lapse
    return Policy(
        fault,
        number,
        age,
        block[at.SUM + i],
        block[at.COUNT + i],
        block[at.PREMIUM + i],
        duration,
        deferral,
        end,
        premium_end,
        int(block[at.PREMIUM_FREQUENCY + i]),
        annuity_frequency,
        int(block[at.ARREARS + i]),
        int(block[at.CLAIM_FREQUENCY + i]),
        block[at.GUARANTEE + i],
        block[at.GROWTH + i],
        block[at.STEP + i],
        block[at.MATURITY + i],
        block[at.EXTRA + i],
        mortality,
        int(block[at.PRICING_MORTALITY + i]) if model.prices_own_lives else mortality,
        lapse,
        pricing_lapse,
        has_states(block, i, model),
        age + (clock if clock == clock else duration),
        max(block[at.MULTIPLE + i], LEAST_MULTIPLE),
        math.log1p(rate) if rate == rate else rate,
    )


@inline
def with_rates(p: Policy, multiple: float, interest: float) -> Policy:
    return Policy(*(p[:-2] + (max(multiple, LEAST_MULTIPLE), interest)))  # noqa: RUF005


@inline
def stressed(p: Policy, on: Assumptions) -> Policy:
    """With its own ratings and interest as a scenario changes them."""
    force = p.interest
    if (on.shift != 0) & (force == force):
        force = math.log(max(math.exp(force) + on.shift, 1e-9))
    return with_rates(p, p.multiple * on.multiple, force)


@kernel
def policy_at(columns: Array, rows: Array, block: Array, model: Model) -> Policy:
    """The policy in the one row listed, which has been valued and so is sound."""
    load(columns, rows, block, 0)
    return read_policy(block, 0, model)


@inline
def lapses_of(p: Policy, on: Assumptions) -> tuple[int, float]:
    """The row's choice of lapse rates, and the time before which its anniversaries have them."""
    choice = p.pricing_lapse if on.own_lapses else p.lapse
    kind = on.lapse_kinds[choice]
    return choice, 0.0 if kind == at.NEVER else p.end if kind == at.ALWAYS else p.premium_end


@inline
def lapse_rate(p: Policy, on: Assumptions, anniversary: int) -> float:
    choice, until = lapses_of(p, on)
    return (
        on.lapses[choice, min(anniversary, at.LAPSE_YEARS)] if anniversary < until - SAME else 0.0
    )


@inline
def is_in_force(p: Policy) -> bool:
    return (p.duration >= 0) & (p.duration <= p.end + SAME)


@inline
def is_regular(p: Policy, product: Array) -> bool:
    """Whether each policy year has one amount on death and one stream, in or out."""
    whole = is_whole(p.deferral) & is_whole(p.end) & is_whole(p.premium_end) & is_whole(p.guarantee)
    overlap = (product.pays != 0) & (p.premium_end > p.deferral)
    return (p.fault == at.VALUED) & (product.regular != 0) & whole & (not overlap | p.has_states)


@inline
def maturity_of(p: Policy, product: Array, last_amount: float) -> tuple[float, float]:
    """What a regular product pays at its end, and 1 if that is a claim."""
    given = (p.maturity == p.maturity) & (product.matures != 0)
    claimed = (p.maturity if given else product.maturity) != 0
    return (p.maturity if given else product.maturity * last_amount), 1.0 * claimed


@inline
def amount_at(p: Policy, t: float) -> float:
    """S (1 + growth)^k + step × k, in year k after the deferral."""
    if (p.growth == 0) & (p.step == 0):
        return p.sum_assured
    year = max(np.floor(t - p.deferral + SAME), 0.0)
    return p.sum_assured * (1 + p.growth) ** int(min(year, 60_000)) + p.step * year


@inline
def premiums(p: Policy, at_issue: Values) -> tuple[float, float, float]:
    """The net premium, the gross premium and the one charged. NaN if no premium is enough."""
    margin = at_issue.premiums - at_issue.commission - at_issue.refunds
    enough = margin > 1e-12 * at_issue.premiums
    gross = (at_issue.benefits + at_issue.expenses) / margin if enough else np.nan
    charged = p.premium if p.premium == p.premium else gross
    return (at_issue.benefits + charged * at_issue.refunds) / at_issue.premiums, gross, charged


@inline
def _notes(p: Policy, product: Array, model: Model) -> float:
    unpriced = p.premium != p.premium
    notes = at.REPRICED * (unpriced & (p.duration > 0) & (not model.has_pricing))
    notes += at.UNPAID_ANNUITY * (unpriced & (p.duration == 0) & (product.prepaid != 0))
    notes += at.IDLE_MATURITY * ((p.maturity > 0) & (product.matures == 0))
    notes += at.IDLE_GUARANTEE * ((p.guarantee > 0) & (product.pays == 0))
    if p.step < 0:
        last = min(p.end - 0.5, at.OLDEST - p.age)
        notes += at.BELOW_ZERO * (amount_at(p, last) < -1e-9 * p.sum_assured)
    return notes


@inline
def settle(
    block: Array,
    i: int,
    p: Policy,
    model: Model,
    prices: tuple[float, float, float],
    now: Values,
    variance: float,
    as_issued: bool = True,
) -> bool:
    """Put a row's results in the block, and say whether they are all finite.

    A policy is `as_issued` unless it has since changed its state.
    """
    net, gross, charged = prices
    product = model.products[p.product]
    benefits = now.benefits + charged * now.refunds
    expenses = now.expenses + charged * now.commission
    # At issue the reserves are 0 by equivalence, and rounding should not say otherwise.
    fair = (p.duration == 0) & (not model.has_pricing) & as_issued
    reserve = 0.0 if fair else benefits - net * now.premiums
    mean = 0.0 if fair & (p.premium != p.premium) else benefits + expenses - charged * now.premiums
    block[at.BENEFITS + i] = p.lives * benefits
    block[at.EXPENSES + i] = p.lives * expenses
    block[at.ANNUITY + i] = now.premiums
    block[at.NET + i] = p.lives * net
    block[at.GROSS + i] = p.lives * gross
    block[at.RESERVE + i] = p.lives * reserve
    block[at.MEAN + i] = p.lives * mean
    block[at.VARIANCE + i] = p.lives * max(variance, 0.0)
    block[at.LIVES + i] = p.lives
    block[at.ASSURED + i] = p.lives * p.sum_assured * (1 - product.pays)
    block[at.PAYABLE + i] = p.lives * p.sum_assured * product.pays
    block[at.NOTES + i] = _notes(p, product, model)
    block[at.STATE + i] = at.VALUED if is_in_force(p) else at.NOT_IN_FORCE
    return math.isfinite(p.lives * (benefits + expenses + net + gross + now.premiums + variance))


@inline
def is_precise(p: Policy, variance: float, terms: float) -> bool:
    """Whether a difference of terms this large keeps a variance's stated accuracy."""
    return at.ROUNDING * terms <= 1e-9 * abs(variance) + 1e-12 * p.sum_assured * p.sum_assured
