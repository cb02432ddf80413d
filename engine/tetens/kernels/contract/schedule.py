"""The amount of each payment at every step of the eight years in hand, undiscounted.

A window opens or shuts only at a cut that breaks, so a level amount is worked out only there.
"""

import math

import numpy as np

from tetens.kernels import model as m
from tetens.kernels import work as to
from tetens.kernels.assumptions.clocks import AMOUNTS, Cut
from tetens.kernels.assumptions.interest import is_date, last_date
from tetens.kernels.assumptions.quadrature import NODES
from tetens.kernels.contract import amounts, payments
from tetens.kernels.contract.amounts import within
from tetens.kernels.contract.prices import premium_cost
from tetens.kernels.contract.terms import OpenLeg, Policy
from tetens.kernels.layout import SAME
from tetens.kernels.runtime.compile import inline, routine
from tetens.kernels.runtime.lanes import (
    LANES,
    Lanes,
    Rows,
    every,
    first_lane,
    places,
    read,
    rows_of,
    running_sum,
    where,
)
from tetens.kernels.runtime.records import Table
from tetens.kernels.runtime.series import exp
from tetens.kernels.work import Course, Payment, Work, costs_of, take


@inline
def _window(c: Course, pay: Payment, t: float) -> Lanes:
    """1 in the years in which the payment can fall just after t."""
    time = places() + (c.year + t)
    return where(within(time, max(pay.start, c.now), min(pay.end, c.until)), 1.0, 0.0)


@inline
def _once(c: Course, pay: Payment, cuts: Table[Cut], out: Rows) -> None:
    year, j = np.floor(pay.start + SAME), 0
    while j + 1 < c.count and cuts[j].time < pay.start - year - SAME:
        j += 1
    out[j], pay.first, pay.stop = where(places() == year - c.year, pay.amount, 0.0), j, j + 1


@inline
def _dated(w: Work, pay: Payment, cuts: Table[Cut], out: Rows) -> None:
    c, leg, arrears = w.course[0], w.legs[pay.leg], pay.timing == to.CLOSING
    if pay.per_year == 1 and not arrears and leg.start == np.floor(leg.start):
        pay.stop = 1
    opening, due = (pay.start, pay.end), (c.now, c.until)
    amounts.instalments(
        w, leg, pay.per_year, arrears, c.year, cuts[: pay.stop + 1], opening, due, out
    )


@inline
def is_rider(pay: Payment) -> bool:
    return (pay.rule == payments.PREMIUM_COST) | (pay.rule == payments.COMMISSION)


@inline
def share_of_premium(w: Work, rider: Payment) -> Lanes:
    year, costs = w.course[0].year, costs_of(w)
    if rider.rule == payments.COMMISSION:
        return read(w.model.yearly, costs.commission + min(year, costs.commission_years - 1))
    return premium_cost(costs, places() + year)


@inline
def _ride(w: Work, pay: Payment, out: Rows) -> None:
    c, premium, share = w.course[0], w.payments[pay.rides_on], share_of_premium(w, pay)
    pay.first, pay.stop, paid = premium.first, premium.stop, rows_of(w.space, premium.amounts)
    for j in range(pay.first, pay.stop + c.nodes * c.count * pay.varies if pay.stop else 0):
        out[j] = share * paid[j]


@inline
def inflated(w: Work, pay: Payment) -> Lanes:
    """A renewal expense as each year opens."""
    c, inflation, amount = w.course[0], costs_of(w).inflation, every(pay.amount)
    return amount * exp(inflation * (places() + (c.year - c.origin))) if inflation else amount


@inline
def _renewals(w: Work, pay: Payment, cuts: Table[Cut], out: Rows) -> None:
    """Each is inflated to its own date."""
    c, inflation, amount = w.course[0], costs_of(w).inflation, inflated(w, pay)
    pay.stop = 1 if pay.per_year == 1 else pay.stop
    rise = math.exp(inflation / pay.per_year) if pay.per_year > 1 else 1.0
    live = every(0.0)
    for j in range(pay.stop):
        live = _window(c, pay, cuts[j].time) if cuts[j].breaks & AMOUNTS else live
        out[j] = every(0.0)
        if is_date(cuts[j].time, 0.0, pay.per_year):
            out[j], amount = live * amount, amount * rise


@inline
def exit_cost(w: Work, pay: Payment, t: float) -> Lanes:
    year, cost = w.course[0].year, every(pay.amount if pay.rule == payments.LEVEL else 0.0)
    for number in range(w.policy[0].legs if pay.rule == payments.CLAIM_COST else 0):
        if (pay.claims >> number) & 1:
            leg = w.legs[number]
            covered = within(places() + (year + t), leg.start, leg.end)
            cost = where(covered & (amounts.scheduled(w, leg, year, t) != 0), pay.amount, cost)
    return cost


@inline
def _exit_costs(w: Work, pay: Payment, cuts: Table[Cut], out: Rows) -> None:
    c, cost = w.course[0], every(0.0)
    for j in range(c.count):
        if cuts[j].breaks & AMOUNTS:
            cost = exit_cost(w, pay, cuts[j].time) * _window(c, pay, cuts[j].time)
        out[j] = cost


@inline
def _claim_day(p: Policy, t: float, u: float) -> float:
    if p.claims_a_year == 0:
        return t + u
    return last_date(t, 0.0, p.claims_a_year) + (0.0 if p.claims_early else 1 / p.claims_a_year)


@routine
def _within_steps(w: Work, pay: Payment, leg: OpenLeg, cuts: Table[Cut], out: Rows) -> None:
    """From its level at each step, in the first row, the amount at the nodes and the step's end."""
    c, p, earlier = w.course[0], w.policy[0], every(0.0)
    paid = rows_of(w.space, take(c, c.count))
    if leg.of == m.OF_PAID:
        earlier, whole = running_sum(
            amounts.premiums_paid(w, leg.interest, c.year, cuts, np.inf, paid)
        )
        earlier, leg.paid = earlier + leg.paid, leg.paid + first_lane(whole)
    for g in range(c.nodes * pay.varies, -1, -1):
        for j in range(c.count):
            t = cuts[j].time
            u = (cuts[j + 1].time - t) * NODES[c.nodes, g]
            amount = amounts.drift(leg, places() + (c.year + t + u))
            if leg.of == m.OF_UNEARNED:
                amount *= amounts.unearned(w, leg.interest, c.year, t, u)
            elif leg.of == m.OF_PAID:
                so_far = earlier + paid[j]
                if p.premium_end and not p.premiums_a_year:
                    so_far += amounts.premiums_flowing(w, c.year, t, u, leg.interest)
                if leg.interest:
                    so_far *= exp(leg.interest * (places() + (c.year + _claim_day(p, t, u))))
                amount *= so_far
            out[g * c.count + j] = where(out[j] != 0, out[j] * amount, 0.0)


@inline
def leg_level(w: Work, pay: Payment, t: float) -> Lanes:
    """The leg's schedule, times the row's amount or the reserve if it is of one of those."""
    c, leg = w.course[0], w.legs[pay.leg]
    level = amounts.stepped(w, leg, c.year, t)
    if leg.of == m.OF_RESERVE and not c.options & to.FINDS_RESERVES:
        level *= read(w.reserves[pay.leg, pay.state], min(c.year, to.RESERVE_YEARS))
    return level


@inline
def _flowing(w: Work, pay: Payment, cuts: Table[Cut], out: Rows) -> None:
    """A payment on an exit, or the yearly rate of a continuous one."""
    c, leg = w.course[0], w.legs[pay.leg]
    is_level = not (pay.varies or leg.of == m.OF_PAID)
    level, balance, rise, repaid = every(0.0), every(1.0), 0.0, 1.0
    if leg.mortgage and leg.instalments:
        rise = math.expm1(leg.mortgage / leg.instalments)
        repaid = rise * leg.instalments / leg.mortgage
    for j in range(c.count):
        t = cuts[j].time
        if cuts[j].breaks & AMOUNTS:
            level = leg_level(w, pay, t) * (leg.amount if is_level else 1.0)
            if leg.instalments:
                level, balance = level * pay.amount, amounts.mortgage_balance(leg, c.year, t)
            level = where(_window(c, pay, t) > 0, level, 0.0)
        elif leg.instalments and is_date(t, leg.start, leg.instalments):
            balance += balance * rise - repaid
        out[j] = level * balance
    if not is_level:
        _within_steps(w, pay, leg, cuts, out)


@inline
def can_fall(w: Work, pay: Payment) -> bool:
    """A refund counts the premiums before its window too, and a period in arrears may run on."""
    year, is_refund = (
        w.course[0].year,
        pay.rule == payments.FLOWING and w.legs[pay.leg].of == m.OF_PAID,
    )
    is_late = pay.start > year + LANES - SAME and not is_refund
    return not (is_late or pay.end + (pay.timing == to.CLOSING) < year - SAME)


@routine
def fill_steps(w: Work, pay: Payment) -> None:
    c, cuts = w.course[0], w.cuts[: w.course[0].count + 1]
    pay.amounts, pay.stop = take(c, c.count * (1 + c.nodes * pay.varies)), c.count
    out = rows_of(w.space, pay.amounts)
    if pay.rule == payments.DATED:
        _dated(w, pay, cuts, out)
    elif pay.rule == payments.FLOWING:
        _flowing(w, pay, cuts, out)
    elif pay.rule == payments.ONCE:
        _once(c, pay, cuts, out)
    elif pay.rule == payments.RENEWAL:
        _renewals(w, pay, cuts, out)
    elif is_rider(pay):
        _ride(w, pay, out)
    else:
        _exit_costs(w, pay, cuts, out)


@inline
def fill_amounts(w: Work) -> None:
    """A payment that cannot fall in these years is left with no steps."""
    for pay in w.payments[: w.course[0].payments]:
        pay.first = pay.stop = 0
        if can_fall(w, pay):
            fill_steps(w, pay)
