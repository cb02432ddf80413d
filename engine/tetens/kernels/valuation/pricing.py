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
from tetens.kernels.runtime.lanes import LANES, floats_of, local_rows, rows_of, total
from tetens.kernels.runtime.machine import int64
from tetens.kernels.runtime.records import Floats, Table
from tetens.kernels.valuation.course import Span, Wanted, finish, start, values_of
from tetens.kernels.valuation.issues import kept_for, scale_of
from tetens.kernels.work import Payment, Work, expected

_STATE_ROWS = 2 * m.MOST_STATES // LANES + 1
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
def _year_back(
    w: Work, n: int, items: Floats, lane: int, paying: Table[Payment],
    prices: tuple[float, float], later: Floats, found: Floats,
) -> None:  # fmt: skip
    """`later` has each state's reserve, and then its change with the net premium."""
    (net, charged), v, ends = (
        prices,
        items[LANES * to.DISCOUNT + lane],
        items[LANES * to.ENDS + lane],
    )
    year = min(int(np.ceil(ends - SAME)) - 1, to.RESERVE_YEARS)
    for i in range(n):
        slope = -items[LANES * expected(n, to.PREMIUMS, i) + lane]
        value = net * slope + charged * items[LANES * expected(n, to.REFUNDS, i) + lane]
        value += items[LANES * expected(n, to.BENEFITS, i) + lane]
        value += items[LANES * expected(n, to.GUARANTEES, i) + lane]
        for k in range(n):
            kept = v * items[LANES * (to.first_carried(n) + i * n + k) + lane]
            value, slope = value + kept * later[k], slope + kept * later[n + k]
        found[i], found[n + i] = value, slope
    for pay in paying:
        if pay.account < to.ACCOUNTS:
            continue
        state = pay.state * (n > 1)
        held = w.reserves[pay.leg, state, year]
        if abs(min(year + 1.0, pay.end) - ends) < SAME:
            # Only a death pays a reserve below 0.
            is_paid = (later[state] > 0 or pay.on_death != 0) and ends < w.closes[state] - SAME
            held, pay.slope = (later[state], later[n + state]) if is_paid else (0.0, 0.0)
            w.reserves[pay.leg, state, year] = held
        for i in range(n):
            found[i] += items[LANES * expected(n, pay.account, i) + lane] * held
            found[n + i] += items[LANES * expected(n, pay.account, i) + lane] * pay.slope
    for i in range(2 * n):
        later[i] = found[i]


@inline
def _newton(w: Work, n: int, net: float, charged: float, later: Floats, found: Floats) -> float:
    c, first, stop = w.course[0], 0, 0
    for number in range(c.payments):
        if w.payments[number].account >= to.ACCOUNTS:
            first, stop = first if stop else number, number + 1
    paying = w.payments[first:stop]
    for _ in range(50):
        for k in range(2 * n):
            later[k] = 0.0
        for block in range(c.blocks - 1, -1, -1):
            items = floats_of(rows_of(w.years, block * c.width))
            for lane in range(LANES - 1, -1, -1):
                if items[LANES * to.ENDS + lane] > 0:
                    _year_back(w, n, items, lane, paying, (net, charged), later, found)
        if not later[n] < 0:
            return np.nan
        change = later[0] / later[n]
        if abs(change) <= 1e-13 * abs(net):
            break
        net -= change
    return net


@routine
def _net_premium(w: Work, net: float, charged: float) -> float:
    """By Newton's method, which is exact once it is known which reserves are below 0."""
    if w.course[0].states == 1:
        return _newton(
            w, int64(1), net, charged, floats_of(local_rows(1)), floats_of(local_rows(1))
        )
    later, found = floats_of(local_rows(_STATE_ROWS)), floats_of(local_rows(_STATE_ROWS))
    return _newton(w, w.course[0].states, net, charged, later, found)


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
            # On its own tables the valuation may run on for longer.
            for year in range(int(min(pay.end + LANES, to.RESERVE_YEARS)) + LANES):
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
