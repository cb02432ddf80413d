"""The chance of each state, forwards in time, and the payments that are then expected."""

import numpy as np

from tetens.kernels import layout as at
from tetens.kernels import spans
from tetens.kernels.assumptions.interest import discount, is_date, next_date
from tetens.kernels.assumptions.survival import is_negligible
from tetens.kernels.chains import Work, table_fault
from tetens.kernels.layout import FREQUENCIES, SAME, Array, Assumptions
from tetens.kernels.legs import fastest_growth, sooner
from tetens.kernels.policy import Policy
from tetens.kernels.runtime.compile import inline, routine
from tetens.kernels.runtime.lanes import Lanes, apart, every, read, write
from tetens.kernels.spans import RULES, WHOLE
from tetens.kernels.trace import BENEFITS, EXPENSES, IN_FORCE, PREMIUMS, Trace, record, record_more
from tetens.kernels.walk import Span, guarantee_value

MOST_YEARS = 20_000
_NOW, _WORKING = 0, 1


@routine
def _record(
    p: Policy, on: Assumptions, trace: Trace, premium: float, date: float, closes: bool,
    t: float, paid: Lanes, pv: Lanes,
) -> None:  # fmt: skip
    """Payments on `date`, but for the refunds that are made at once, just after t."""
    c = on.costs
    claim = c.claim + c.claim_of_sum * p.sum_assured
    renewal = c.renewal + c.renewal_of_sum * p.sum_assured
    benefit, claims, renewals, _, premiums, commission, refund, at_once = apart(paid)
    x = apart(pv)
    record(trace, PREMIUMS, date, closes, premium * premiums, premium * x[spans.PREMIUM])
    record(trace, BENEFITS, t, False, premium * at_once, premium * x[spans.AT_ONCE])
    later = x[spans.BENEFIT] + premium * (x[spans.REFUND] - x[spans.AT_ONCE])
    record(trace, BENEFITS, date, closes, benefit + premium * (refund - at_once), later)
    costs = claim * x[spans.CLAIM] + renewal * x[spans.RENEWAL] + premium * x[spans.COMMISSION]
    record(
        trace,
        EXPENSES,
        date,
        closes,
        claim * claims + renewal * renewals + premium * commission,
        costs,
    )


@routine
def _step(w: Work, nodes: int, rounds: int, length: float) -> None:
    """dpₖ/dt = Σ pⱼ μⱼₖ − pₖ Σ μₖⱼ. It leaves the chances at the nodes in w.midway."""
    spans.fill_factors(w, nodes, length)
    for k in range(w.sizes[3]):
        write(w.midway[k], 0, w.chances[_NOW, k])
    for _ in range(rounds):
        for k in range(w.sizes[3]):
            arriving, factors = every(0.0), read(w.factors[k], 0)
            for m, move in enumerate(w.moves[: w.sizes[1]]):
                if move.acts and move.target == k:
                    arriving += read(w.midway[move.source], 0) * read(w.forces[m], 0)
            arrived = spans.integrals(nodes, length, arriving * factors)
            write(w.midway[k], 0, (w.chances[_NOW, k] + arrived) / factors)
    for k in range(w.sizes[3]):
        w.chances[_NOW, k] = w.midway[k, WHOLE]


@routine
def _jump(w: Work) -> None:
    now, before = w.chances[_NOW], w.chances[_WORKING]
    for k in range(w.sizes[3]):
        before[k] = now[k]
    for m, move in enumerate(w.moves[: w.sizes[1]]):
        now[move.source] -= before[move.source] * w.forces[m, 0]
        now[move.target] += before[move.source] * w.forces[m, 0]


@inline
def _in_states(w: Work, node: int, chances: Array) -> Lanes:
    paid = every(0.0)
    for k in range(w.sizes[2]):
        paid += chances[k] * read(w.streams[node, k], 0)
    return paid


@inline
def _on_moves(w: Work, node: int, chances: Array) -> Lanes:
    paid = every(0.0)
    for m, move in enumerate(w.moves[: w.sizes[1]]):
        paid += chances[move.source] * w.forces[m, node] * read(w.lumps[node, m], 0)
    return paid


@routine
def _in_step(w: Work, nodes: int, length: float) -> tuple[Lanes, Lanes]:
    streams = lumps = every(0.0)
    for node in range(nodes):
        weight, chances = length * RULES[nodes // 6, node, WHOLE], w.midway[:, node]
        streams += weight * _in_states(w, node, chances)
        lumps += weight * _on_moves(w, node, chances)
    return streams, lumps


@routine
def _over(
    p: Policy, on: Assumptions, schedules: Array, w: Work, t: float, knot: float, origin: float,
    premium: float, trace: Trace,
) -> int:  # fmt: skip
    """From just after what falls due at t to just after the knot's lapses."""
    paying, chances, claims = len(trace.flows) > 0, w.chances[_NOW], FREQUENCIES[p.claim_frequency]
    pace, moving = spans.open_span(p, on, schedules, w, t, origin, paying)
    values = v, force, later = spans.discounts(p, on, t, origin)
    day, s, step = next_date(t, 0.0, claims) if claims else knot, 0.0, knot - t
    while moving and s < knot - t - 1e-14:
        step, nodes, rounds = spans.plan_step(w, s, min(knot - t - s, 2 * step), pace)
        spans.fill_forces(w, s, step, nodes)
        _step(w, nodes, rounds, step)
        if paying:
            spans.fill_payments(p, on, schedules, w, t, s, step, nodes, (1.0, 0.0, 1.0), True)
            streams, lumps = _in_step(w, nodes, step)
            spans.fill_payments(p, on, schedules, w, t, s, step, nodes, values, True)
            pv = _in_step(w, nodes, step)
            _record(p, on, trace, premium, t, False, t, streams, pv[0])
            _record(p, on, trace, premium, day, True, t, lumps, pv[1])
        s += step
    now = v * np.exp(-force * (knot - t))
    for stage in (0, 0, 1, 2):
        if stage == 2 and paying and spans.fill_due(p, on, schedules, w, knot, origin, True):
            paid = _in_states(w, 0, chances)
            _record(p, on, trace, premium, knot, True, t, paid, now * paid)
        found = spans.fill_instants(w, knot, stage)
        if found < 0:
            return at.OVER_ONE
        if found and paying:
            spans.fill_lumps(p, schedules, w, t, knot - t, 1.0, 1.0, w.lumps[0])
            paid = _on_moves(w, 0, chances)
            spans.fill_lumps(
                p, schedules, w, t, knot - t, now, later if claims else now, w.lumps[0]
            )
            _record(p, on, trace, premium, day, True, t, paid, _on_moves(w, 0, chances))
        if found:
            _jump(w)
    return at.VALUED


@routine
def _record_day(
    p: Policy, on: Assumptions, schedules: Array, w: Work, t: float, span: Span, premium: float,
    trace: Trace,
) -> None:  # fmt: skip
    spans.fill_due(p, on, schedules, w, t, span.origin, False)
    paid, in_force = _in_states(w, 0, w.chances[_NOW]), 0.0
    pv = discount(on, p.interest, t - span.origin) * paid
    _record(p, on, trace, premium, t, False, t, paid, pv)
    for k in range(w.sizes[2]):
        in_force += w.chances[_NOW, k]
    if t == span.now or is_date(t, 0.0, 1):
        record_more(trace, IN_FORCE, t, False, in_force)
    if t == 0:
        first = in_force * (on.costs.first + on.costs.first_of_sum * p.sum_assured)
        record(trace, EXPENSES, t, False, first, first)
    for leg in w.legs[: w.sizes[0]]:
        starts = abs(t - leg.start) < SAME or (t == span.now and leg.start < t)
        if leg.on == at.ON_ANNUITY and leg.due and p.guarantee > 0 and starts:
            guarantee_value(p, leg, schedules, on, span, t, in_force, trace)


@routine
def _close_states(w: Work, t: float, v: float, growth: float) -> bool:
    """Close each state that is as good as empty and cannot fill again. Says if any is open."""
    lasts, any_open = w.chances[_WORKING], False
    for k in range(w.sizes[2]):
        is_open = t < w.closes[k] - SAME
        chance = abs(w.chances[_NOW, k])
        lasts[k] = is_open and not (min(chance, v) < 1e-9 and is_negligible(chance, v, t, growth))
    for _ in range(w.sizes[2]):
        for move in w.moves[: w.sizes[1]]:
            if move.target < w.sizes[2] and lasts[move.source] and t < w.closes[move.target] - SAME:
                lasts[move.target] = 1.0
    for k in range(w.sizes[2]):
        w.closes[k] = w.closes[k] if lasts[k] else min(w.closes[k], t)
        any_open |= lasts[k] != 0
    return any_open


@routine
def go_forward(
    p: Policy, on: Assumptions, schedules: Array, w: Work, span: Span, premium: float,
    discounted: bool, trace: Trace,
) -> tuple[int, float]:  # fmt: skip
    """Take w.chances[0] from `span.now` to `span.until`, recording any flows that are wanted.

    It stops early once what is left, `discounted` or not, is negligible. Returns a fault and when.
    """
    t, paying, c = span.now, len(trace.flows) > 0, on.costs
    inflation = c.inflation if c.renewal or c.renewal_of_sum else 0.0
    growth = max(fastest_growth(p, w.legs[: w.sizes[0]], False), inflation, 0.0)
    base = discount(on, p.interest, t - span.origin)
    while True:
        if paying:
            _record_day(p, on, schedules, w, t, span, premium, trace)
        if t > span.until - SAME:
            return at.VALUED, span.until
        if is_date(t, 0.0, 1):
            v = discount(on, p.interest, t - span.origin) / base
            if not _close_states(w, t, v if discounted else max(v, 1.0), growth):
                return at.VALUED, t
        if t > span.now + MOST_YEARS:
            return at.INFINITE, t
        knot = sooner(t, spans.next_stop(p, on, w, t, span.origin, paying), span.until)
        if paying:
            knot = sooner(t, knot, next_date(t, trace.start, trace.per_year))
        for move in w.moves[: w.sizes[1]]:
            if move.limit + SAME < knot <= min(w.closes[move.source], move.until) + SAME:
                return table_fault(move, at.TABLE_SHORT), t
        fault = _over(p, on, schedules, w, t, knot, span.origin, premium, trace)
        if fault:
            return fault, t
        t = knot
