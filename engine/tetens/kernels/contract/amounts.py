"""What a leg pays, at one time of year in eight policy years.

A time is given as the first lane's policy `year` and a time t from that year's start.
"""

import numpy as np

from tetens.kernels import model as m
from tetens.kernels.assumptions.clocks import AMOUNTS, Cut
from tetens.kernels.assumptions.interest import certain, increasing, is_date, last_date
from tetens.kernels.contract.terms import OpenLeg, Policy
from tetens.kernels.layout import SAME
from tetens.kernels.runtime.compile import inline, routine
from tetens.kernels.runtime.lanes import (
    LANES,
    Lanes,
    Mask,
    Rows,
    every,
    greatest,
    least,
    places,
    read,
    rows_of,
    where,
)
from tetens.kernels.runtime.records import Table
from tetens.kernels.runtime.series import exp, expm1
from tetens.kernels.work import Work, take


@inline
def within(time: Lanes, start: float, end: float) -> Mask:
    """Whether the moment just after each time is in a window."""
    return (time > start - SAME) & (time < end - SAME)


@inline
def drifts(leg: OpenLeg) -> bool:
    return (leg.slope != 0) | (leg.growth != 0)


@inline
def scheduled(w: Work, leg: OpenLeg, year: int, t: float) -> Lanes:
    """The leg's schedule, by its whole years."""
    since = int(np.floor(year + t - leg.start + SAME))
    return read(w.model.yearly, leg.schedule + min(max(since, -LANES), leg.years - 1))


@inline
def drift(leg: OpenLeg, time: Lanes) -> Lanes:
    """The part of the pattern that moves continuously: (amount + slope × s) e^(growth × s)."""
    since = greatest(time - leg.start, 0.0)
    level = leg.amount + leg.slope * since
    return level * exp(leg.growth * since) if leg.growth else level


@inline
def row_amount(p: Policy, year: int, t: float) -> Lanes:
    """S (1 + growth)ᵏ + step × k, in year k after the deferral."""
    years = greatest(places() + np.floor(year + t - p.deferral + SAME), 0.0)
    return (p.sum_assured * exp(p.growth * years) if p.growth else every(p.sum_assured)) + (
        p.step * years
    )


@inline
def is_sized(leg: OpenLeg) -> bool:
    return (leg.of == m.OF_SUM) & (leg.on != m.ON_PREMIUM)


@routine
def stepped(w: Work, leg: OpenLeg, year: int, t: float) -> Lanes:
    """The schedule, times the row's amount if the leg is of that."""
    level = scheduled(w, leg, year, t)
    return level * row_amount(w.policy[0], year, t) if is_sized(leg) else level


@inline
def annuities_certain(years: Lanes, force: float) -> Lanes:
    return expm1(0 - force * years) * (-1 / force) if abs(force) > 1e-200 else years


@inline
def mortgage_balance(leg: OpenLeg, year: int, t: float) -> Lanes:
    """ā for the instalments still to come, in periods between two of them."""
    count = np.ceil((leg.end - leg.start - SAME) * leg.instalments)
    paid = np.floor((year + t - leg.start + SAME) * leg.instalments) + leg.instalments * places()
    return annuities_certain(count - paid, leg.mortgage / leg.instalments)


@routine
def instalments(
    w: Work, leg: OpenLeg, per_year: int, arrears: bool, year: int, cuts: Table[Cut],
    opening: tuple[float, float], due: tuple[float, float], out: Rows,
) -> None:  # fmt: skip
    """A premium's or an annuity's payment at each step's opening, or in arrears its closing.

    Only periods that start in the window `opening` count, and only steps in the window `due`. Each
    takes the pattern at its start, and a short last one pays pro rata.
    """
    years, period, start, moves = places() + year, 1 / per_year, leg.start, drifts(leg)
    left, level, owed, live, stale = leg.end - years, every(0.0), every(0.0), every(0.0), True
    for j in range(len(cuts) - 1):
        t = cuts[j].time
        if cuts[j].breaks & AMOUNTS:
            live, stale = where(within(years + t, due[0], min(due[1], leg.end)), 1.0, 0.0), True
        opens = is_date(t, start, per_year)
        if opens or (j == 0 and arrears):
            since = t if opens else last_date(t, start, per_year)
            if stale or moves:
                level = stepped(w, leg, year, since) * drift(leg, years + since)
                level = where(within(years + since, opening[0], opening[1]), level, 0.0)
                stale = not opens
            owed = level * least(left - since, period)
        if is_date(cuts[j + 1].time, start, per_year) if arrears else opens:
            out[j] = owed * live
        elif arrears and cuts[j + 1].breaks & AMOUNTS:
            out[j] = where(abs(left - cuts[j + 1].time) < SAME, owed * live, 0.0)
        else:
            out[j] = every(0.0)


@routine
def premiums_flowing(w: Work, year: int, t: float, u: float, force: float) -> Lanes:
    """The PV at issue of continuous premiums of 1 a year, from t for u years within one step."""
    leg, time = w.legs[0], places() + (year + t)
    net = force - leg.growth
    flowed = drift(leg, time) * certain(u, net)
    flowed += leg.slope * increasing(u, net) * exp(leg.growth * time)
    paid = scheduled(w, leg, year, t) * flowed * exp(0 - force * time)
    return where(within(time, 0.0, w.course[0].paying_until), paid, 0.0)


@routine
def premiums_paid(
    w: Work, force: float, year: int, cuts: Table[Cut], until: float, out: Rows
) -> Lanes:
    """The PV at issue of each year's premiums of 1 a year that are due before `until`.

    `out` receives the same up to and with the opening of each step.
    """
    p, leg, paid, years = w.policy[0], w.legs[0], every(0.0), places() + year
    until = min(until, w.course[0].paying_until) if p.premium_end else until
    if p.premium_end == 0:
        paid = where((years == 0) & (years < until), scheduled(w, leg, 0, 0.0) * leg.amount, 0.0)
    elif p.premiums_a_year:
        instalments(w, leg, p.premiums_a_year, False, year, cuts, (0.0, until), (0.0, until), out)
    to_issue = exp(0 - force * years) if force else every(1.0)
    for j in range(len(cuts) - 1):
        t = cuts[j].time
        if p.premium_end and p.premiums_a_year:
            paid += out[j] * (to_issue * np.exp(-force * t) if force else to_issue)
        out[j] = paid
        if p.premium_end and not p.premiums_a_year:
            flowed = premiums_flowing(w, year, t, cuts[j + 1].time - t, force)
            paid += where(years + t < until - SAME, flowed, 0.0)
    return paid


@routine
def premiums_before(w: Work, force: float, until: float) -> Lanes:
    """The PV at issue of all premiums of 1 a year before a cut, shared among the lanes."""
    c, paid = w.course[0], every(0.0)
    spare = rows_of(w.space, take(c, c.dates))
    for year in range(0, int(np.ceil(min(until, c.paying_until + 1) - SAME)), LANES):
        paid += premiums_paid(w, force, year, w.cuts[: c.dates + 1], until, spare)
    return paid


@routine
def unearned(w: Work, force: float, year: int, t: float, u: float) -> Lanes:
    """The part of the last premium of 1 a year, paid by time t, that is for after t + u."""
    leg, per_year = w.legs[0], w.policy[0].premiums_a_year
    last = last_date(t, 0.0, per_year)
    time = places() + (year + last)
    period = least(leg.end - time, 1 / per_year)
    share = annuities_certain(period + (last - t - u), force) / annuities_certain(period, force)
    premium = period * scheduled(w, leg, year, last) * drift(leg, time)
    paying = (places() + (year + t) < leg.end - SAME) & (time < w.course[0].paying_until - SAME)
    return where(paying, share * premium, 0.0)
