"""Any contract at all, by walking forward over the time of death.

Time is cut at every date on which a payment falls due or an amount, the interest or the density
of deaths steps. Between two such knots the loss is a smooth function of the moment of death, which
a few Gauss nodes average exactly. The variance is a weighted running one, so it loses no digits.
"""

import math
from typing import NamedTuple

import numpy as np

from tetens.kernels import layout as at
from tetens.kernels.assumptions.interest import discount, force_in, is_date, next_date
from tetens.kernels.assumptions.survival import (
    GAUSS,
    Life,
    deaths_within,
    gentle_span,
    is_negligible,
    is_unbounded,
    next_change,
    piece_at,
    survive,
)
from tetens.kernels.layout import FREQUENCIES, SAME, Array, Assumptions
from tetens.kernels.legs import (
    OPEN_LEG,
    annuity_due,
    fastest_growth,
    flow,
    guaranteed_piece,
    last_needed,
    next_knot,
    on_exit,
    on_survival,
    premium_due,
    premiums_paid,
    sooner,
    start_cell,
)
from tetens.kernels.policy import NOTHING, Policy, Values, amount_at, lapse_rate
from tetens.kernels.runtime.compile import inline, routine
from tetens.kernels.trace import (
    BENEFITS,
    EXPENSES,
    IN_FORCE,
    LOSSES,
    NODES,
    PREMIUMS,
    PV_SURE,
    SHARES,
    SMOOTH,
    SURE,
    Trace,
    open_piece,
    record,
    record_more,
    record_outcome,
)

_MOST_YEARS = 100_000


class Scratch(NamedTuple):
    """One thread's working space."""

    nodes: Array
    legs: Array
    reserves: Array  # at the end of each policy year: a fixed part, and one for a premium of 1


def new_scratch() -> Scratch:
    years = 2 * at.LONGEST + 2
    legs = np.zeros(at.MOST_LEGS, OPEN_LEG)
    return Scratch(np.zeros((6, 8)), legs, np.zeros((years, at.MOST_LEGS, 2)))


class Span(NamedTuple):
    """The times of a walk, in years from issue."""

    now: float
    until: float  # infinite, to go to the end
    origin: float  # time 0 of the curve and of inflation


class Walk(NamedTuple):
    fault: int
    values: Values
    variance: float
    reached: float  # the pure endowment to `until`


@inline
def _plus(a: Values, weight: float, b: Values) -> Values:
    return Values(
        a.benefits + weight * b.benefits,
        a.expenses + weight * b.expenses,
        a.premiums + weight * b.premiums,
        a.commission + weight * b.commission,
        a.refunds + weight * b.refunds,
    )


@inline
def _loss(a: Values, premium: float) -> float:
    return a.benefits + a.expenses + premium * (a.refunds + a.commission - a.premiums)


@inline
def _with_outcome(
    weight: float, mean: float, spread: float, chance: float, loss: float
) -> tuple[float, float, float]:
    gap, share = loss - mean, chance / (weight + chance)
    return weight + chance, mean + gap * share, spread + gap * gap * weight * share


@routine
def _record(
    trace: Trace, date: float, closes: bool, premium: float, chance: float, paid: Values, pv: Values
) -> None:
    for account, amount, value in (
        (PREMIUMS, premium * paid.premiums, premium * pv.premiums),
        (BENEFITS, paid.benefits + premium * paid.refunds, pv.benefits + premium * pv.refunds),
        (
            EXPENSES,
            paid.expenses + premium * paid.commission,
            pv.expenses + premium * pv.commission,
        ),
    ):
        record(trace, account, date, closes, chance * amount, chance * value)


@inline
def _due(
    p: Policy, legs: Array, schedules: Array, on: Assumptions, t: float, origin: float
) -> Values:
    """What falls due at t for a life then alive, other than annuities."""
    c, size = on.costs, p.sum_assured
    benefits = expenses = refunds = 0.0
    if t < p.end - SAME and is_date(t, 0.0, 1):
        expenses = (
            c.first + c.first_of_sum * size if t == 0 else c.renewal + c.renewal_of_sum * size
        )
        expenses *= math.exp(c.inflation * (t - origin)) if c.inflation and t > 0 else 1.0
    for leg in legs:
        if leg.on == at.ON_SURVIVAL and leg.due and abs(t - leg.end) < SAME:
            benefit, refund, claimed = on_survival(p, leg, schedules, t)
            benefits, refunds = benefits + benefit, refunds + refund
            expenses += (c.claim + c.claim_of_sum * size) * claimed
    premium = premium_due(p, legs[0], schedules, t)
    share = c.first_of_premium if t < 1 - SAME else c.renewal_of_premium
    return Values(benefits, expenses, premium, premium * share, refunds)


@routine
def _streams(p: Policy, legs: Array, share: float, t: float, s: float, force: float) -> Values:
    """The PV at t of what flows continuously until t + s."""
    benefits = premium = 0.0
    for leg in legs:
        if leg.level == 0:
            continue
        if leg.on == at.ON_PREMIUM and p.premium_frequency == at.CONTINUOUS:
            premium = leg.level * flow(leg, t, s, force)
        elif leg.on == at.ON_ANNUITY and p.annuity_frequency == at.CONTINUOUS:
            benefits += leg.level * flow(leg, t, s, force) * (t > leg.sure_end - SAME)
    return Values(benefits, 0.0, premium, premium * share, 0.0)


@inline
def _claim(
    p: Policy, legs: Array, schedules: Array, reserves: Array, cost: float, size: float, t: float,
    s: float, day: float,
) -> tuple[Values, float]:  # fmt: skip
    """What a death at t + s pays on the `day` of the claim, and the premium refunded at once."""
    benefits = expenses = refunds = at_once = 0.0
    for k, leg in enumerate(legs):
        if leg.on != at.ON_DEATH or leg.level == 0:
            continue
        reserve = (0.0, 0.0)
        if leg.of == at.OF_RESERVE:
            reserve = (reserves[int(t + SAME), k, 0], reserves[int(t + SAME), k, 1])
        benefit, refund, now, claimed = on_exit(
            p, leg, legs[0], schedules, reserve, size, t, s, day
        )
        benefits, refunds, at_once = benefits + benefit, refunds + refund, at_once + now
        expenses = cost if claimed else expenses
    return Values(benefits, expenses, 0.0, 0.0, refunds), at_once


@routine
def guarantee_value(
    p: Policy, leg: Array, schedules: Array, on: Assumptions, span: Span, t: float, alive: float,
    trace: Trace,
) -> float:  # fmt: skip
    """The PV of the guaranteed payments still to come at t."""
    per_year, total = FREQUENCIES[p.annuity_frequency], 0.0
    base = discount(on, p.interest, span.now - span.origin)
    if per_year:
        periods = (t - leg.start) * per_year
        periods = np.floor(periods + 12 * SAME) if p.arrears else np.ceil(periods - 12 * SAME)
        t = leg.start + periods / per_year
    while t < leg.sure_end - SAME:
        stop = next_date(t, trace.start, trace.per_year) if len(trace.flows) else np.inf
        date, amount, pv, t = guaranteed_piece(p, leg, schedules, on, span.origin, t, stop)
        closes = per_year > 0 and p.arrears != 0
        if not closes or date > span.now + SAME:
            record(trace, BENEFITS, date, closes, alive * amount, alive * pv / base)
            record_more(trace, SURE, date, closes, alive * amount)
            record_more(trace, PV_SURE, date, closes, alive * pv / base)
            total += pv / base
    return total


@routine
def _start_piece(
    trace: Trace, life: Life, issue_age: float, t: float, length: float, alive: float,
    smooth: bool, nodes: Array,
) -> int:  # fmt: skip
    age = issue_age + t
    shape = piece_at(life, age)
    died = survive(life, shape, age, length)[1]
    row = open_piece(trace, t, length, alive, alive * died, 0.0)
    piece = trace.pieces[row]
    piece[SMOOTH] = 1.0 * smooth
    for k in range(NODES * smooth):
        share = survive(life, shape, age, nodes[0, k])[1] / died if died > 1e-200 else GAUSS[0, k]
        piece[SHARES + k] = share
    return row


@routine
def walk(
    p: Policy, life: Life, on: Assumptions, legs: Array, schedules: Array, span: Span,
    premium: float, scratch: Scratch, trace: Trace,
) -> Walk:  # fmt: skip
    """The EPVs, and the variance of the loss at `premium`, for a life alive at `span.now`.

    `legs` are open for this policy. At `span.until` only a payment in arrears is counted.
    """
    c, own, nodes, tracing = on.costs, p.interest, scratch.nodes, len(trace.flows) > 0
    claim_cost = c.claim + c.claim_of_sum * p.sum_assured
    renews = c.renewal != 0 or c.renewal_of_sum != 0
    stop = min(p.end, span.until)
    if p.age + stop > life.limit + SAME:
        stop = min(stop, max(last_needed(p, legs, renews), span.now))
    inflation = c.inflation if renews else -np.inf
    growth = max(fastest_growth(p, legs, False), inflation, 0.0)
    lasting = max(fastest_growth(p, legs, True), inflation) - force_in(on, own, len(on.forces))
    if stop == np.inf and is_unbounded(life, lasting):
        return Walk(at.INFINITE, NOTHING, 0.0, 0.0)
    for leg in legs:
        if leg.of == at.OF_PAID:
            leg.paid = premiums_paid(p, legs[0], schedules, leg.interest, 0.0, span.now)

    t, alive, v, base = span.now, 1.0, 1.0, discount(on, own, span.now - span.origin)
    means, loss = NOTHING, 0.0  # the second is the PV of what a survivor has cost
    weight = mean = spread = 0.0
    day, on_day = -1.0, 0.0
    # Given the time of death: the chance of no lapse so far, and the expected loss on the others.
    living, stayed, lapsed = 1.0, 1.0, 0.0
    while True:
        ending = t > span.until - SAME
        annuity = sure = 0.0
        for leg in legs:
            if leg.on == at.ON_ANNUITY and leg.due and (t > span.now if p.arrears else not ending):
                annuity += annuity_due(p, leg, schedules, t)
        # A payment in arrears comes before the day's lapses, and one in advance after them.
        lapses = lapse_rate(p, on, int(t + 0.5)) if t > span.now and is_date(t, 0.0, 1) else 0.0
        paid_to = alive if p.arrears else alive * (1 - lapses)
        record(trace, BENEFITS, t, p.arrears != 0, paid_to * annuity, paid_to * v * annuity)
        means = _plus(means, paid_to, Values(v * annuity, 0.0, 0.0, 0.0, 0.0))
        if alive * lapses > 0:
            chance, outcome = alive * lapses, loss + v * annuity * p.arrears
            record_outcome(trace, t, chance, outcome)
            weight, mean, spread = _with_outcome(weight, mean, spread, chance, outcome)
            if trace.given_death:
                lapsed, stayed = lapsed + stayed * lapses * outcome, stayed * (1 - lapses)
            elif len(trace.pieces):
                open_piece(trace, t, 0.0, alive, chance, outcome)
            alive *= 1 - lapses
        loss += v * annuity
        if tracing and (t == span.now or is_date(t, 0.0, 1)):
            record_more(trace, IN_FORCE, t, False, alive)
        for leg in legs:
            if leg.on == at.ON_ANNUITY and leg.due:
                starts = abs(t - leg.start) < SAME or (t == span.now and leg.start < t)
                if starts and p.guarantee > 0 and not ending:
                    sure += guarantee_value(p, leg, schedules, on, span, t, alive, trace)
        due = NOTHING if ending else _due(p, legs, schedules, on, t, span.origin)
        if tracing:
            _record(trace, t, False, premium, alive, due, _plus(NOTHING, v, due))
        pv = _plus(Values(sure, 0.0, 0.0, 0.0, 0.0), v, due)
        means, loss = _plus(means, alive, pv), loss + _loss(pv, premium)
        if t > stop - SAME or alive == 0:
            break
        if p.age + t > life.limit - SAME:
            return Walk(at.TABLE_SHORT, NOTHING, 0.0, 0.0)
        if t > span.now + _MOST_YEARS or not abs(loss) < np.inf:
            return Walk(at.INFINITE if stop == np.inf else at.OVERFLOW, NOTHING, 0.0, 0.0)
        fading = (alive < 1e-9 or v < 1e-9) and is_date(t, 0.0, 1)
        if fading and is_negligible(alive, max(v, 1.0) if tracing else v, t, growth):
            break

        knot = sooner(t, next_knot(p, legs, t), stop)
        curve_year = int(t - span.origin + SAME)
        if own != own and curve_year + 1 < len(on.forces):
            knot = sooner(t, knot, span.origin + curve_year + 1)
        if tracing:
            knot = sooner(t, knot, next_date(t, trace.start, trace.per_year))
        knot = sooner(t, knot, next_change(life, p.age + t) - p.age)
        force = force_in(on, own, curve_year)
        pace, flows, covers = start_cell(p, legs, schedules, t)
        pace = 2 * (pace + abs(force)) if pace >= 0 else pace
        length, smooth, row, reach = knot - t, False, 0, living if trace.given_death else alive
        if len(trace.pieces) and pace >= 0:
            length, smooth = gentle_span(life, p.age + t, length, pace, alive)
            pace = 1 / length  # which asks for all six nodes
        length, count, kept = deaths_within(life, p.age + t, length, pace, nodes)
        if len(trace.pieces):
            row = _start_piece(trace, life, p.age, t, length, reach, smooth, nodes)
        claims = FREQUENCIES[p.claim_frequency]
        if covers and claims and t > day - SAME:
            day = next_date(t, 0.0, claims)
            on_day = discount(on, own, day - span.origin) / base
        share, size = c.first_of_premium if t < 1 - SAME else c.renewal_of_premium, amount_at(p, t)

        for k in range(count + flows):
            dies = k < count  # the last pass is for the survivors' continuous payments
            s, chance = (nodes[0, k], alive * nodes[1, k]) if dies else (length, alive * kept)
            pv = NOTHING
            if flows:
                pv = _plus(pv, v, _streams(p, legs, share, t, s, force))
                if tracing:
                    _record(
                        trace, t, False, premium, chance, _streams(p, legs, share, t, s, 0.0), pv
                    )
            if covers and dies:
                date = day if claims else t + s
                paid, at_once = _claim(
                    p, legs, schedules, scratch.reserves, claim_cost, size, t, s, date
                )
                v_now = v * math.exp(-force * s) if at_once or not claims else 0.0
                refund = Values(0.0, 0.0, 0.0, 0.0, at_once)
                later = _plus(NOTHING, on_day if claims else v_now, paid)
                if tracing:
                    _record(trace, date if claims else t, claims > 0, premium, chance, paid, later)
                    _record(trace, t, False, premium, chance, refund, _plus(NOTHING, v_now, refund))
                pv = _plus(_plus(pv, 1.0, later), v_now, refund)
            means = _plus(means, chance, pv)
            if not dies:
                loss += _loss(pv, premium)
                continue
            outcome = loss + _loss(pv, premium)
            if len(trace.pieces):
                trace.pieces[row, LOSSES + k] = lapsed + stayed * outcome
            if chance > 0:
                record_outcome(trace, t + s, chance, outcome)
                weight, mean, spread = _with_outcome(weight, mean, spread, chance, outcome)

        following = knot if length == knot - t else t + length
        for leg in legs:
            if leg.of == at.OF_PAID:
                leg.paid += premiums_paid(p, legs[0], schedules, leg.interest, t, following)
        t, alive, v = following, alive * kept, v * math.exp(-force * length)
        living *= kept
        if alive == 0:
            break

    record_outcome(trace, t, alive, loss)
    if len(trace.pieces):
        reach = living if trace.given_death else alive
        open_piece(trace, t, np.inf, reach, reach, lapsed + stayed * loss)
    spread += (loss - mean) ** 2 * weight * alive / (weight + alive)
    return Walk(at.VALUED, means, spread, alive * v if t > span.until - SAME else 0.0)
