"""What a contract's legs pay, and when. The first leg is always the premium's."""

import math

import numpy as np

from tetens.kernels import layout as at
from tetens.kernels.assumptions.interest import (
    certain,
    discount,
    force_in,
    is_date,
    next_date,
    ramp,
)
from tetens.kernels.layout import FREQUENCIES, SAME, Array, Assumptions
from tetens.kernels.policy import Policy, amount_at, leg_date
from tetens.kernels.runtime.compile import inline, routine

# A leg as it stands for one policy. `due` is false for a leg that the contract's end cuts out.
# `level` is the part of its pattern that is constant between knots, and `paid` the premiums so
# far, discounted to issue at the leg's interest.
OPEN_LEG = np.dtype(
    at.LEG.descr + [(name, "f8") for name in ("due", "level", "paid", "sure_end")], align=True
)


@routine
def open_legs(p: Policy, legs: Array, out: Array) -> None:
    """Fix the legs' dates for a policy."""
    for k, leg in enumerate(legs):
        o = out[k]
        o.on, o.of, o.schedule, o.years = leg.on, leg.of, leg.schedule, leg.years
        o.amount, o.slope, o.growth, o.interest = leg.amount, leg.slope, leg.growth, leg.interest
        o.instalments, o.mortgage, o.level, o.paid = leg.instalments, leg.mortgage, 0.0, 0.0
        o.start = leg_date(leg.start_at, leg.start, p.deferral, p.premium_end, p.end)
        last = leg_date(leg.end_at, leg.end, p.deferral, p.premium_end, p.end)
        o.end = min(last, p.end)
        o.due = last <= p.end + SAME if leg.on == at.ON_SURVIVAL else o.start < o.end - SAME
        o.sure_end = min(o.start + p.guarantee, o.end) if leg.on == at.ON_ANNUITY else o.start


@inline
def is_open(leg: Array, t: float) -> bool:
    """Whether the moment just after t is in the leg's window."""
    return leg.due != 0 and leg.start - SAME < t < leg.end - SAME


@routine
def level_at(leg: Array, schedules: Array, t: float) -> float:
    """The part of the pattern that moves in steps: its schedule, and a mortgage's balance."""
    since = max(t - leg.start + SAME, 0.0)
    level = schedules[leg.schedule + int(min(since, leg.years - 1))]
    if leg.instalments:
        count = np.ceil((leg.end - leg.start - SAME) * leg.instalments)
        left, force = count - np.floor(since * leg.instalments), leg.mortgage / leg.instalments
        level *= certain(left, force) / certain(count, force)
    return level


@inline
def drift_at(leg: Array, t: float) -> float:
    """The part of the pattern that moves continuously."""
    since = max(t - leg.start, 0.0)
    return (leg.amount + leg.slope * since) * (math.exp(leg.growth * since) if leg.growth else 1.0)


@inline
def pattern_at(leg: Array, schedules: Array, t: float) -> float:
    return level_at(leg, schedules, t) * drift_at(leg, t)


@routine
def flow(leg: Array, t: float, span: float, force: float) -> float:
    """The PV at t of paying the leg's drift continuously for a span."""
    since = t - leg.start
    grown = math.exp(leg.growth * since) if leg.growth else 1.0
    return grown * ramp(leg.amount + leg.slope * since, leg.slope, force - leg.growth, span)


@inline
def premium_due(p: Policy, leg: Array, schedules: Array, t: float) -> float:
    """The instalment due at t, for a premium of 1 a year."""
    per_year = FREQUENCIES[p.premium_frequency]
    if p.premium_end == 0:
        return pattern_at(leg, schedules, 0.0) if t == 0 else 0.0
    if per_year and t < p.premium_end - SAME and is_date(t, 0.0, per_year):
        return min(1 / per_year, p.premium_end - t) * pattern_at(leg, schedules, t)
    return 0.0


@routine
def premiums_paid(
    p: Policy, leg: Array, schedules: Array, force: float, t: float, stop: float
) -> float:
    """The premiums of 1 a year from t until just before `stop`, discounted to issue."""
    per_year, total = FREQUENCIES[p.premium_frequency], 0.0
    while t < stop - SAME and (t < p.premium_end - SAME or t == 0):
        following = next_date(t, 0.0, max(per_year, 1))
        paid = premium_due(p, leg, schedules, t)
        if per_year == 0 and p.premium_end > 0:
            span = min(following, stop, p.premium_end) - t
            paid = level_at(leg, schedules, t) * flow(leg, t, span, force)
        total, t = total + paid * math.exp(-force * t), following
    return total


@routine
def unearned(p: Policy, leg: Array, schedules: Array, force: float, t: float, s: float) -> float:
    """The part of the last premium of 1 a year, paid by time t, that is for after t + s."""
    per_year = FREQUENCIES[p.premium_frequency]
    if per_year == 0 or t > p.premium_end - SAME:
        return 0.0
    last = np.floor((t + SAME) * per_year) / per_year
    period = min(1 / per_year, p.premium_end - last)
    share = certain(last + period - t - s, force) / certain(period, force)
    return share * premium_due(p, leg, schedules, last)


@inline
def instalment(p: Policy, leg: Array, schedules: Array, opens: float) -> tuple[float, float]:
    """The amount and the date of the annuity payment for the period that opens then."""
    period = min(1 / FREQUENCIES[p.annuity_frequency], leg.end - opens)
    amount = period * pattern_at(leg, schedules, opens) * amount_at(p, opens)
    return amount, opens + period * p.arrears


@routine
def annuity_due(p: Policy, leg: Array, schedules: Array, t: float) -> float:
    """The payment due at t to a life then alive, leaving out guaranteed ones."""
    per_year = FREQUENCIES[p.annuity_frequency]
    if per_year == 0:
        return 0.0
    opens = t
    if p.arrears:
        if not (is_date(t, leg.start, per_year) or abs(t - leg.end) < SAME) or t > leg.end + SAME:
            return 0.0
        opens = leg.start + (np.ceil((t - leg.start - SAME) * per_year) - 1) / per_year
    elif not is_date(t, leg.start, per_year):
        return 0.0
    contingent = is_open(leg, opens) and opens > leg.sure_end - SAME
    return instalment(p, leg, schedules, opens)[0] if contingent else 0.0


@inline
def sooner(t: float, knot: float, other: float) -> float:
    return other if t + SAME < other < knot - SAME else knot


@routine
def next_knot(p: Policy, legs: Array, t: float) -> float:
    """The next time at which a payment falls due or an amount steps."""
    knot = next_date(t, 0.0, 1)
    if p.growth != 0 or p.step != 0:
        knot = sooner(t, knot, next_date(t, p.deferral, 1))
    for leg in legs:
        if not leg.due:
            continue
        knot = sooner(t, sooner(t, sooner(t, knot, leg.end), leg.start), leg.sure_end)
        if leg.on == at.ON_SURVIVAL or not is_open(leg, t):
            continue
        frequency = p.premium_frequency if leg.on == at.ON_PREMIUM else p.annuity_frequency
        start = leg.start
        if leg.on == at.ON_DEATH:
            frequency, start = p.claim_frequency, 0.0
        if frequency != at.CONTINUOUS:
            knot = sooner(t, knot, next_date(t, start, FREQUENCIES[frequency]))
        if leg.years > 1 or leg.instalments:
            knot = sooner(t, knot, next_date(t, leg.start, max(leg.instalments, 1)))
    return knot


@routine
def last_needed(p: Policy, legs: Array, renews: bool) -> float:
    """The last time at which it matters whether the life is alive."""
    last = np.ceil(p.end - SAME) - 1 if renews else 0.0
    for leg in legs:
        frequency = p.premium_frequency if leg.on == at.ON_PREMIUM else p.annuity_frequency
        per_year, needed = FREQUENCIES[frequency], leg.end
        in_advance = leg.on == at.ON_PREMIUM or (leg.on == at.ON_ANNUITY and not p.arrears)
        if in_advance and per_year:
            needed = leg.start + (np.ceil((leg.end - leg.start - SAME) * per_year) - 1) / per_year
        if leg.on == at.ON_ANNUITY and leg.sure_end > leg.end - SAME:
            needed = leg.start
        last = max(last, needed) if leg.due else last
    return last


@routine
def fastest_growth(p: Policy, legs: Array, lifelong: bool) -> float:
    """The greatest force at which any leg grows, or any that runs for life."""
    fastest = -np.inf
    premiums = legs[0].growth if not lifelong or legs[0].end == np.inf else 0.0
    for leg in legs:
        if leg.due and (not lifelong or leg.end == np.inf):
            own = max(math.log1p(p.growth), 0.0) if p.step else math.log1p(p.growth)
            if leg.on == at.ON_PREMIUM or leg.of == at.OF_PREMIUM:
                own = 0.0
            elif leg.of != at.OF_SUM:
                own = max(premiums, leg.interest)
            fastest = max(fastest, own + leg.growth)
    return fastest


@routine
def guaranteed_piece(
    p: Policy, leg: Array, schedules: Array, on: Assumptions, origin: float, t: float, stop: float
) -> tuple[float, float, float, float]:
    """The guaranteed payment for the period from t: its date, amount, PV at `origin` and end.

    A continuous annuity is cut at `stop`, and wherever its amount or the interest steps.
    """
    per_year = FREQUENCIES[p.annuity_frequency]
    if per_year:
        amount, date = instalment(p, leg, schedules, t)
        value = amount * discount(on, p.interest, date - origin)
        return date, amount, value, next_date(t, leg.start, per_year)
    stop = sooner(t, leg.sure_end, stop)
    for start in (leg.start, p.deferral, origin):
        stop = sooner(t, stop, next_date(t, start, 1))
    size = level_at(leg, schedules, t) * amount_at(p, t)
    force = force_in(on, p.interest, int(t - origin + SAME))
    value = size * flow(leg, t, stop - t, force) * discount(on, p.interest, t - origin)
    return t, size * flow(leg, t, stop - t, 0.0), value, stop


@inline
def start_cell(p: Policy, legs: Array, schedules: Array, t: float) -> tuple[float, bool, bool]:
    """Set the legs' levels. Returns how fast they drift, or −1 if the moment of death is of no
    account; whether anything flows; and whether a death pays."""
    pace, flows, covers = -1.0, False, False
    for leg in legs:
        leg.level = 0.0
        if leg.on == at.ON_SURVIVAL or not is_open(leg, t):
            continue
        if leg.on == at.ON_DEATH:
            leg.level, covers = level_at(leg, schedules, t), True
            smooth = p.claim_frequency == at.CONTINUOUS or leg.of == at.OF_UNEARNED
            smooth = smooth or leg.slope != 0 or leg.growth != 0
        else:
            paying = leg.on == at.ON_PREMIUM
            smooth = (p.premium_frequency if paying else p.annuity_frequency) == at.CONTINUOUS
            if smooth:
                leg.level = level_at(leg, schedules, t) * (1.0 if paying else amount_at(p, t))
                flows = True
        if smooth or leg.of == at.OF_PAID:
            drift = abs(leg.growth) + abs(leg.interest) + abs(legs[0].growth)
            pace = max(pace, drift) if smooth or pace >= 0 else pace
    return pace, flows, covers


@inline
def on_survival(p: Policy, leg: Array, schedules: Array, t: float) -> tuple[float, float, bool]:
    """What a leg that ends at t pays: a benefit, a refund of a premium of 1, and if a claim."""
    just_before = t - 1e-9
    pattern = level_at(leg, schedules, just_before) * drift_at(leg, t)
    if leg.of == at.OF_PREMIUM:
        return 0.0, pattern, pattern != 0
    if leg.of == at.OF_PAID:
        return 0.0, pattern * leg.paid * math.exp(leg.interest * t), pattern != 0
    if p.maturity == p.maturity and t > p.end - SAME:
        return p.maturity, 0.0, p.maturity != 0
    return pattern * amount_at(p, just_before), 0.0, pattern != 0


@inline
def on_exit(
    p: Policy, leg: Array, premiums: Array, schedules: Array, reserve: tuple[float, float],
    size: float, t: float, s: float, day: float,
) -> tuple[float, float, float, bool]:  # fmt: skip
    """The same for an exit at t + s that is paid on `day`, with a refund at once as the third."""
    pattern = leg.level * drift_at(leg, t + s)
    if leg.of == at.OF_UNEARNED:
        return 0.0, 0.0, pattern * unearned(p, premiums, schedules, leg.interest, t, s), False
    benefit, refund = reserve
    if leg.of == at.OF_SUM:
        benefit = size
    elif leg.of == at.OF_PREMIUM:
        refund = 1.0
    elif leg.of == at.OF_PAID:
        paid = leg.paid + premiums_paid(p, premiums, schedules, leg.interest, t, t + s)
        # A premium due at t has been paid, however soon after it the exit comes.
        paid += premiums_paid(p, premiums, schedules, leg.interest, t, t + 2 * SAME) * (s < SAME)
        refund = paid * math.exp(leg.interest * day)
    return pattern * benefit, pattern * refund, 0.0, pattern != 0
