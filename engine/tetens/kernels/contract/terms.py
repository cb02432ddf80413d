"""One row as a policy: its dates, and its legs as they stand for it."""

import math

import numpy as np

from tetens.kernels import layout as at
from tetens.kernels import model as m
from tetens.kernels.layout import FREQUENCIES, NEAR, SAME
from tetens.kernels.model import Leg, Model
from tetens.kernels.runtime.compile import inline, routine
from tetens.kernels.runtime.lanes import least, where
from tetens.kernels.runtime.records import Floats, Record, Table


class Policy(Record):
    """Times are years from issue, and NaN is an amount or a rate that is not given."""

    row: int  # in its block
    product: int
    joint: int
    legs: int
    premiums_a_year: int  # 0 for continuous ones, and likewise the next two
    payments_a_year: int
    claims_a_year: int
    claims_early: int  # a claim counts from the start of its period, and not the end
    arrears: int
    paid_up: int
    state: int  # the present one, by its place in the policy's chain
    label: float  # and by its name
    age: float  # at issue, with its rating
    second_age: float
    elapsed: float  # from issue to the valuation date, which places each age in the calendar
    duration: float
    deferral: float
    end: float
    premium_end: float
    guarantee: float
    rated_until: float
    wait: float
    benefit_period: float  # infinite if there is none
    time_in_state: float
    sum_assured: float
    lives: float  # the count of policies
    premium: float
    growth: float  # a force
    step: float
    maturity: float
    interest: float
    net: float  # its premiums, once it is priced
    gross: float
    charged: float


class OpenLeg(Leg):
    """A leg with its window fixed, in years from issue."""

    due: int  # 0 if the contract's end cuts it out
    sure_end: float  # of an annuity's guarantee
    sure_value: float  # the PV of what is left of that, at its start or else now
    reached: float  # the chance that it is paid
    paid: float  # the premiums before the years in hand, discounted to issue at its interest


@inline
def end_of(deferral: float, term: float, lifelong: bool) -> float:
    return deferral + where(lifelong, np.inf, term)


@inline
def premium_end_of(given: float, deferral: float, end: float, prepaid: bool) -> float:
    return where(given == given, least(given, end), where(prepaid, deferral, end))


@inline
def on_due_date(duration: float, date: float) -> float:
    return where(abs(date - duration) <= NEAR, date, duration)


@inline
def _rated_age(age: float) -> float:
    return np.rint(age) if abs(age - np.rint(age)) < SAME else age


@inline
def _leg_date(p: Policy, anchor: int, years: float) -> float:
    if anchor == m.AT_ISSUE:
        return years
    if anchor == m.AT_DEFERRAL:
        return p.deferral
    return p.premium_end if anchor == m.AT_PREMIUM_END else p.end


@inline
def _open_legs(p: Policy, legs: Table[Leg], out: Table[OpenLeg]) -> None:
    for k, leg in enumerate(legs):
        o = out[k]
        o.on, o.of, o.heading = leg.on, leg.of, leg.heading
        o.schedule, o.years, o.instalments = leg.schedule, leg.years, leg.instalments
        o.amount, o.slope, o.growth = leg.amount, leg.slope, leg.growth
        o.interest, o.mortgage = leg.interest, leg.mortgage
        o.start, last = _leg_date(p, leg.start_at, leg.start), _leg_date(p, leg.end_at, leg.end)
        o.end = min(last, p.end)
        o.due = last <= p.end + SAME if leg.on == m.ON_SURVIVAL else o.start < o.end - SAME
        o.sure_end = min(o.start + p.guarantee, o.end) if leg.on == m.ON_ANNUITY else o.start


@inline
def _nearer(duration: float, date: float, other: float) -> float:
    return other if abs(other - duration) < abs(date - duration) - SAME else date


@inline
def _nearest_due_date(p: Policy, legs: Table[OpenLeg], duration: float) -> float:
    nearest, per_year = (
        _nearer(duration, np.rint(duration * 12) / 12 + 0.0, p.end),
        p.payments_a_year,
    )
    for leg in legs:
        if leg.on == m.ON_SURVIVAL or leg.on == m.ON_ANNUITY:
            nearest = _nearer(duration, nearest, leg.end)
        if leg.on == m.ON_ANNUITY:
            periods = np.rint((duration - leg.start) * per_year)
            date = leg.start + (periods / per_year if per_year else 0.0)
            if leg.start <= date <= leg.end:
                nearest = _nearer(duration, nearest, date)
    return nearest


@inline
def _fault(p: Policy, product: m.Product, term: float, premium_term: float) -> int:
    if term != term and product.term_use == m.REQUIRED:
        return at.NO_TERM
    if term == term and product.term_use != m.FOR_LIFE and not NEAR <= term <= at.LONGEST:
        return at.BAD_TERM
    if premium_term > p.end + NEAR:
        return at.PREMIUMS_PAST_END
    if p.age < 0:
        return at.NEGATIVE_AGE
    running = p.duration <= p.end + SAME
    if p.age > at.OLDEST or (running and p.age + p.duration > at.OLDEST + SAME):
        return at.TOO_OLD
    return at.HALF_A_COUPLE if (p.joint != at.SINGLE) != (p.second_age == p.second_age) else 0


@routine
def read_policy(block: Floats, i: int, model: Model, p: Policy, legs: Table[OpenLeg]) -> int:
    """Fill in the policy and its legs from a row whose cells are within their ranges.

    Returns any fault.
    """
    p.row, p.product, p.joint = i, int(block[at.PRODUCT + i]), int(block[at.JOINT + i])
    product, term = model.products[p.product], block[at.TERM + i]
    p.premiums_a_year = FREQUENCIES[int(block[at.PREMIUM_FREQUENCY + i])]
    p.payments_a_year = FREQUENCIES[int(block[at.ANNUITY_FREQUENCY + i])]
    p.claims_a_year = FREQUENCIES[int(block[at.CLAIM_TIMING + i])]
    p.claims_early = block[at.CLAIM_TIMING + i] == at.START_OF_MONTH
    p.arrears, p.paid_up = int(block[at.ARREARS + i]), int(block[at.PAID_UP + i])
    p.label, p.deferral = block[at.PRESENT + i], block[at.DEFERRAL + i]
    p.age = _rated_age(block[at.AGE + i] + block[at.RATING + i])
    p.second_age = _rated_age(block[at.SECOND_AGE + i] + block[at.SECOND_RATING + i])
    if p.joint == at.SINGLE and block[at.SECOND_AGE + i] == 0:  # as extracts fill an unused age
        p.second_age = np.nan
    p.end = end_of(p.deferral, term, (product.term_use == m.FOR_LIFE) | (term != term))
    premium_term = block[at.PREMIUM_TERM + i]
    p.premium_end = premium_end_of(premium_term, p.deferral, p.end, product.prepaid != 0)
    p.guarantee, p.maturity = block[at.GUARANTEE + i], block[at.MATURITY + i]
    p.rated_until = least(block[at.RATING_TERM + i], np.inf)
    p.wait, p.time_in_state = block[at.WAIT + i], block[at.TIME_IN_STATE + i]
    p.benefit_period = block[at.BENEFIT_PERIOD + i] or np.inf
    p.sum_assured, p.lives = block[at.SUM + i], block[at.COUNT + i]
    p.premium, p.interest = block[at.PREMIUM + i], block[at.INTEREST + i]
    growth, p.step = block[at.GROWTH + i], block[at.STEP + i]
    p.growth = math.log1p(growth) if growth else 0.0
    p.legs = product.last_leg - product.first_leg
    _open_legs(p, model.legs[product.first_leg : product.last_leg], legs)
    duration, clock = block[at.DURATION + i], block[at.CLOCK + i]
    p.duration = on_due_date(duration, _nearest_due_date(p, legs[: p.legs], duration))
    p.elapsed = clock if clock == clock else p.duration
    return _fault(p, product, term, premium_term)


@inline
def has_wait(p: Policy) -> bool:
    return p.wait > 0 or p.benefit_period < np.inf


@inline
def stay_began(p: Policy, now: float) -> float:
    """As with a duration, a stay that is within rounding of a due date has reached it."""
    return now - p.time_in_state - NEAR * (p.payments_a_year > 0)


@inline
def is_valued(p: Policy, model: Model) -> bool:
    """Whether it is in force by its dates, or is future business that is to be valued."""
    return ((p.duration >= 0) | model.values_future) & (p.duration <= p.end + SAME)
