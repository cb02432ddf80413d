"""Amounts that are level through each policy year, which need one row and not one for each step.

They come from the rules in `schedule`. Once those settle, each lot of years is the last, grown.
"""

import math

import numpy as np

from tetens.kernels import model as m
from tetens.kernels import work as to
from tetens.kernels.assumptions.interest import is_whole
from tetens.kernels.contract import amounts, payments, schedule
from tetens.kernels.layout import SAME
from tetens.kernels.runtime.compile import inline, routine
from tetens.kernels.runtime.lanes import LANES, Lanes, places, rows_of, where
from tetens.kernels.work import Payment, Work, costs_of

# A payment's rows: for the steps from `now` on, for earlier steps, and before any window.
LATE, EARLY, _WHOLE = range(to.YEARLY_ROWS)


@inline
def _yearly_until(w: Work, pay: Payment, covers_whole_years: bool) -> float:
    """A last year that is broken has short instalments, and so is not level."""
    c = w.course[0]
    if pay.rule == payments.RENEWAL:
        return np.inf if pay.per_year == 1 else 0.0
    if pay.rule == payments.DATED:
        leg, end = w.legs[pay.leg], min(pay.end, c.until)
        is_level = is_whole(leg.start) & is_whole(pay.start) & is_whole(w.policy[0].deferral)
        return (np.inf if is_whole(end) else end) if is_level and not amounts.drifts(leg) else 0.0
    if pay.rule == payments.FLOWING:
        leg = w.legs[pay.leg]
        covers_whole_years &= leg.of in (m.OF_SUM, m.OF_PREMIUM, m.OF_RESERVE)
        covers_whole_years &= not (leg.instalments or amounts.drifts(leg))
    return np.inf if covers_whole_years and pay.timing > to.STREAM else 0.0


@inline
def survey(w: Work) -> None:
    c, p = w.course[0], w.policy[0]
    covers_whole_years, c.settled = is_whole(p.deferral), np.inf if p.step else p.deferral
    for leg in w.legs[: p.legs]:
        c.settled = max(c.settled, leg.start + leg.years - 1)
        if leg.on == m.ON_EXIT:
            is_last = leg.end > c.stop - SAME
            covers_whole_years &= is_whole(leg.start) & (is_last | is_whole(leg.end))
            c.settled = c.settled if is_last else max(c.settled, leg.end)
    for pay in w.payments[: c.payments]:
        pay.yearly_until, pay.grows_in = _yearly_until(w, pay, covers_whole_years), -1


@inline
def _from_the_rules(w: Work, pay: Payment) -> tuple[Lanes, float]:
    """The amounts, and the force at which they grow once they have settled, if ever they do."""
    if pay.rule == payments.RENEWAL:
        return schedule.inflated(w, pay), costs_of(w).inflation
    if pay.rule != payments.DATED and pay.rule != payments.FLOWING:
        return schedule.exit_cost(w, pay, 0.0), 0.0
    leg = w.legs[pay.leg]
    level = schedule.leg_level(w, pay, 0.0) * (leg.amount / max(pay.per_year, 1))
    if leg.of == m.OF_RESERVE and not w.course[0].options & to.FINDS_RESERVES:
        return level, np.nan
    return level, w.policy[0].growth if amounts.is_sized(leg) else 0.0


@routine
def fill_yearly(w: Work) -> None:
    """Any other payment gets its steps, except a share of a premium."""
    c = w.course[0]
    years = places() + c.year
    for number in range(c.payments):
        pay = w.payments[number]
        pay.is_yearly = pay.yearly_until >= c.year + LANES
        if not pay.is_yearly:
            pay.first = pay.stop = 0
            if not schedule.is_rider(pay) and schedule.can_fall(w, pay):
                schedule.fill_steps(w, pay)
            continue
        pay.amounts = to.ZEROS + to.YEARLY_ROWS * number
        out, pay.first, pay.stop = rows_of(w.space, pay.amounts), 0, max(pay.per_year, 1)
        if pay.grows_in == c.year:
            out[_WHOLE], pay.grows_in = out[_WHOLE] * pay.rise, c.year + LANES
        else:
            out[_WHOLE], force = _from_the_rules(w, pay)
            if c.year >= c.settled and force == force and c.year + LANES <= c.last + SAME:
                pay.grows_in, pay.rise = c.year + LANES, math.exp(LANES * force) if force else 1.0
        out[LATE] = where(amounts.within(years, pay.start, min(pay.end, c.until)), out[_WHOLE], 0.0)
        out[EARLY] = where(years > c.now - SAME, out[LATE], 0.0)
