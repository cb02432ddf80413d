"""Pricing a policy at issue, and finding the reserves that its legs pay.

Such a reserve allows for its own later payments. Each year's EPVs are linear in what is paid then,
so the course is run once, and the reserves follow from passes backwards over its years.
"""

import numpy as np

from tetens.kernels import layout as at
from tetens.kernels import model as m
from tetens.kernels import work as to
from tetens.kernels.contract.prices import Values, prices_of
from tetens.kernels.layout import SAME
from tetens.kernels.runtime.compile import inline, routine, stage
from tetens.kernels.runtime.lanes import LANES, floats_of, rows_of, total
from tetens.kernels.runtime.machine import int64
from tetens.kernels.runtime.records import Floats
from tetens.kernels.valuation.course import Span, Wanted, finish, start, values_of
from tetens.kernels.valuation.issues import kept_for, scale_of
from tetens.kernels.work import Work, expected

# Rows of `values`: reserves, and their change with the net premium.
_VALUE, _SLOPE, _NEXT = range(3)
_FOR_RESERVES = (
    to.ON_PRICING | to.KEEPS_YEARS | to.FINDS_RESERVES | to.FROM_ANY_STATE | to.ONLY_TOTALS
)


@inline
def _run_to_each_end(w: Work) -> int:
    """A leg that ends within a year pays the reserve at its end, so a run stops there too."""
    now, options = 0.0, _FOR_RESERVES
    while True:
        until = np.inf
        for leg in w.legs[: w.policy[0].legs]:
            if leg.of == m.OF_RESERVE and leg.due and leg.end > now + SAME and leg.end % 1 > 0:
                until = min(until, leg.end)
        start(w, Span(now, until, 0.0), int64(0), 0.0, Wanted(options, 1, 0))
        if finish(w) or until == np.inf:
            return w.course[0].fault
        now, options = until, options | to.RESUMED


@inline
def _year_back(w: Work, items: Floats, lane: int, net: float, charged: float) -> None:
    c, n, values = w.course[0], w.course[0].states, w.values
    v, ends = items[LANES * to.DISCOUNT + lane], items[LANES * to.ENDS + lane]
    year = min(int(np.ceil(ends - SAME)) - 1, to.RESERVE_YEARS)
    for pay in w.payments[: c.payments]:
        if pay.account >= to.ACCOUNTS and abs(min(year + 1.0, pay.end) - ends) < SAME:
            # Only a death pays a reserve below 0.
            held = values[_VALUE, pay.state]
            is_paid = (held > 0 or pay.on_death != 0) and ends < w.closes[pay.state] - SAME
            w.reserves[pay.leg, pay.state, year] = held if is_paid else 0.0
            pay.slope = values[_SLOPE, pay.state] if is_paid else 0.0
    for row in (_VALUE, _SLOPE):
        for i in range(n):
            found = -items[LANES * expected(n, to.PREMIUMS, i) + lane]
            if row == _VALUE:
                found = net * found + charged * items[LANES * expected(n, to.REFUNDS, i) + lane]
                found += items[LANES * expected(n, to.BENEFITS, i) + lane]
                found += items[LANES * expected(n, to.GUARANTEES, i) + lane]
            for k in range(n):
                found += (
                    v * items[LANES * (to.first_carried(n) + i * n + k) + lane] * values[row, k]
                )
            for pay in w.payments[: c.payments]:
                if pay.account >= to.ACCOUNTS:
                    held = w.reserves[pay.leg, pay.state, year] if row == _VALUE else pay.slope
                    found += items[LANES * expected(n, pay.account, i) + lane] * held
            values[_NEXT, i] = found
        for i in range(n):
            values[row, i] = values[_NEXT, i]


@routine
def _net_premium(w: Work, net: float, charged: float) -> float:
    """By Newton's method, which is exact once it is known which reserves are below 0."""
    c = w.course[0]
    for _ in range(50):
        for k in range(c.states):
            w.values[_VALUE, k] = w.values[_SLOPE, k] = 0.0
        for block in range(c.blocks - 1, -1, -1):
            items = floats_of(rows_of(w.years, block * c.width))
            for lane in range(LANES - 1, -1, -1):
                if items[LANES * to.ENDS + lane] > 0:
                    _year_back(w, items, lane, net, charged)
        if not w.values[_SLOPE, 0] < 0:
            return np.nan
        change = w.values[_VALUE, 0] / w.values[_SLOPE, 0]
        if abs(change) <= 1e-13 * abs(net):
            break
        net -= change
    return net


@inline
def _with_reserves(w: Work, others: Values, charged: float) -> Values:
    """The EPVs at issue, with the reserves that are paid when this premium is charged."""
    net = _net_premium(w, prices_of(charged, others).net, charged)
    return Values(net * others.premiums - charged * others.refunds, *others[1:])


@routine
def _price_with_reserves(w: Work) -> int:
    """A refund of premiums enters the reserve, which enters the gross premium: they go in turn."""
    c, p = w.course[0], w.policy[0]
    fault = _run_to_each_end(w)
    if fault:
        return fault
    for pay in w.payments[: c.payments]:
        if pay.account >= to.ACCOUNTS:
            if min(pay.end, c.year) > to.RESERVE_YEARS:
                return at.ENDLESS_LEG
            pay.slope = 0.0
            for year in range(min(c.year + 2 * LANES, to.RESERVE_YEARS + LANES)):
                w.reserves[pay.leg, pay.state, year] = 0.0
    others = at_issue = values_of(w)
    gross = prices_of(np.nan, others).gross
    for _ in range(500):
        at_issue = _with_reserves(w, others, gross)
        gross, before = prices_of(np.nan, at_issue).gross, gross
        if others.refunds == 0 or not abs(gross - before) > 1e-14 * abs(gross):
            break
    else:
        return at.NO_MARGIN
    if others.refunds and p.premium == p.premium:
        at_issue = _with_reserves(w, others, p.premium)
    p.net, _, p.charged = prices_of(p.premium, at_issue)
    p.gross = gross
    return at.VALUED


@inline
def _price_by_terms(w: Work) -> int:
    p, size, scale, fault = w.policy[0], w.policy[0].sum_assured, scale_of(w), 0
    p.sum_assured = size / scale
    kept = kept_for(w)
    if not kept.is_known:
        start(
            w, Span(0.0, np.inf, 0.0), int64(0), 0.0, Wanted(to.ON_PRICING | to.ONLY_TOTALS, 1, 0)
        )
        fault = finish(w)
        kept.of_sum = total(rows_of(w.sums, 0)[to.SUM_COSTS])
        kept.benefits, kept.expenses, kept.premiums, kept.premium_costs, kept.refunds = values_of(w)
        kept.is_known = not fault
    expenses = kept.expenses + (scale - 1) * kept.of_sum
    at_issue = Values(
        scale * kept.benefits, expenses, kept.premiums, kept.premium_costs, kept.refunds
    )
    p.sum_assured = size
    p.net, p.gross, p.charged = prices_of(p.premium, at_issue)
    return fault


@stage
def price(w: Work) -> None:
    c, p = w.course[0], w.policy[0]
    if w.model.products[p.product].pays_reserve:
        fault = _price_with_reserves(w)
    else:
        fault = _price_by_terms(w)
    c.fault = fault or (at.VALUED if p.gross == p.gross else at.NO_MARGIN)
    c.fault += at.IN_PRICING * (at.NO_SELECT_ROW <= c.fault <= at.INFINITE)
