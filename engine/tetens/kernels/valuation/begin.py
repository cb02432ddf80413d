"""Beginning a course: its chain, its payments, how it is solved, when it stops, and its cuts."""

import numpy as np

from tetens.kernels import layout as at
from tetens.kernels import model as m
from tetens.kernels import work as to
from tetens.kernels.assumptions.interest import own_force
from tetens.kernels.contract import payments
from tetens.kernels.contract.terms import has_wait
from tetens.kernels.layout import SAME
from tetens.kernels.runtime.compile import inline, routine, stage
from tetens.kernels.runtime.lanes import LANES, write
from tetens.kernels.valuation.chain import emptied_too_soon, open_chain, table_fault
from tetens.kernels.valuation.cuts import cut_for_premiums, cut_years
from tetens.kernels.valuation.suits import prepare_direct, suits_direct
from tetens.kernels.work import Work, assumptions_of, curve_of, occasion_of


@inline
def _survey_payments(w: Work) -> None:
    """Find what happens between cuts, and so what the steps must resolve."""
    c, p = w.course[0], w.policy[0]
    c.spread_clocks = c.needs_nodes = c.varies = c.pays_within = c.pays_at_once = c.carries = 0
    for clock in w.clocks[: c.clocks]:
        c.spread_clocks += clock.per_year == 0
    drift = 0.0
    for flow in w.flows[: c.flows]:
        pay, number = w.payments[flow.payment], flow.occasion - occasion_of(c, to.AT_ONCE, 0)
        if pay.timing < to.STREAM or (number >= 0 and w.moves[number].stage != to.SPREAD):
            continue
        c.pays_within, is_stream = True, pay.timing == to.STREAM
        c.carries |= is_stream or w.moves[number].target < c.states
        c.varies |= is_stream or pay.varies != 0
        c.pays_at_once |= pay.timing == to.AT_ONCE or p.claims_a_year == 0
        c.needs_nodes |= c.varies or c.spread_clocks > 1 or c.pays_at_once
        if pay.varies:
            leg = w.legs[pay.leg]
            drift = max(drift, abs(leg.growth) + abs(leg.interest) + abs(w.legs[0].growth))
    c.pace = 2 * (drift + (abs(c.interest) if c.interest == c.interest else curve_of(w).steepest))


@inline
def _method(w: Work) -> int:
    """Two lives have a closed form if each has one clock, and every other strikes all states."""
    c = w.course[0]
    if c.states == 1:
        return to.ONE_STATE
    lives, is_alike = 0, w.policy[0].joint != at.SINGLE and not c.carries
    for clock in w.clocks[: c.clocks]:
        lives += clock.life > 0
        is_alike &= clock.life > 0 or clock.per_year > 0 or clock.sources + 1 == 1 << c.states
    is_couple = is_alike and lives == 2 and not c.options & to.EVERY_STATE
    return to.COUPLE if is_couple else to.MODEL


@routine
def _find_stop(w: Work) -> int:
    """Where a table stops short the course does too, and fails if any are still left there."""
    c, p, closes = w.course[0], w.policy[0], 0.0
    for k in range(c.states):
        closes = max(closes, w.closes[k])
    c.stop, c.short_fault = min(np.inf if c.options & to.EVERY_STATE else p.end, c.until, closes), 0
    if c.options & to.GUARANTEED:
        c.stop = min(
            w.legs[c.guaranteed_leg].sure_end + p.arrears / max(p.payments_a_year, 1), p.end
        )
    for move in w.moves[: c.moves]:
        clock = w.clocks[move.clock]
        if clock.limit + SAME < min(c.stop, w.closes[move.source]):
            c.stop = clock.limit
            if c.options & to.EVERY_STATE or payments.last_needed(w) > clock.limit + SAME:
                c.short_fault = table_fault(clock, at.TABLE_SHORT)
    c.last = c.stop - 2 * SAME
    for pay in w.payments[: c.payments]:
        if pay.start < c.stop + SAME and (pay.rule == payments.ONCE or c.stop < p.end):
            c.last = max(
                c.last, pay.start if pay.rule == payments.ONCE else min(c.stop, c.until - 2 * SAME)
            )
    if c.options & to.LISTS_FLOWS and c.until == np.inf:
        c.last = c.stop
    if c.method == to.MODEL and emptied_too_soon(w):
        return at.STATE_EMPTIED
    if c.stop == np.inf and c.clocks == 1 and w.clocks[0].term_count:
        clock = w.clocks[0]
        force = c.interest if c.interest == c.interest else curve_of(w).last
        growth, rated = payments.fastest_growth(w, True) - force, clock.rated_until == np.inf
        last = clock.last_force * clock.multiple * (clock.rating if rated else 1.0)
        if growth > 0 and 2 * growth >= last + clock.extra * rated:
            return at.INFINITE
    return at.VALUED


@inline
def _wind_clocks(w: Work) -> None:
    """An instant at the very end still counts. In a model, like forces are found once."""
    c = w.course[0]
    for k in range(c.clocks):
        clock = w.clocks[k]
        clock.until = min(clock.until, clock.end, c.stop + (3 * SAME if clock.per_year else 0.0))
        for earlier in range(k if c.method == to.MODEL and clock.kind == m.FIRST_LIFE else 0):
            other = w.clocks[earlier]
            is_plain = other.extra + other.shock + clock.extra + clock.shock == 0
            if other.kind == clock.kind and other.like < 0 and other.factor > 0 and is_plain:
                clock.like = earlier


@inline
def _survey_waits(w: Work) -> None:
    """A course that is resumed has lost its stays, and serves only for the chances of states."""
    c = w.course[0]
    c.waits, c.loss1, c.loss2, c.loss3 = False, 0.0, 0.0, 0.0
    if has_wait(w.policy[0]) and not c.options & to.RESUMED:
        for flow in w.flows[: c.flows]:
            c.waits |= payments.is_waiting(w, flow)


@stage
def begin(w: Work) -> None:
    """The course's first fields say what is wanted. It is left with any `fault`."""
    c, p, on = w.course[0], w.policy[0], assumptions_of(w)
    c.curve, c.costs = int(w.block[on.fields.curve + p.row]), int(w.block[on.fields.costs + p.row])
    c.interest, c.paying_until = own_force(on, p.interest), p.premium_end
    if p.paid_up and not c.options & to.ON_PRICING:
        c.paying_until = min(p.premium_end, max(p.duration, 0.0))
    c.running, c.refined, c.free, c.fault = False, False, to.ZEROS, open_chain(w)
    if c.fault:
        return
    for leg in w.legs[: p.legs]:
        if leg.of == m.OF_PAID:
            cut_for_premiums(w)
    payments.list_payments(w)
    _survey_payments(w)
    c.method = _method(w)
    c.fault = _find_stop(w)
    _survey_waits(w)
    _wind_clocks(w)
    c.stage = to.DIRECT if suits_direct(w) else to.ADVANCE
    cut_years(w)
    # The direct stage reads the rows of zeros for any amounts that a year lacks.
    c.stage = c.stage if c.dates < to.ZEROS else to.ADVANCE
    if c.stage == to.DIRECT:
        prepare_direct(w)
    for k in range(c.states):
        for kind in (to.OPENING, to.CLOSING, to.STREAM):
            w.occasions[occasion_of(c, kind, k)].state = k
    for k in range(c.moves):
        w.occasions[occasion_of(c, to.AT_ONCE, k)].state = w.moves[k].source
    c.year, c.width = int(np.floor(c.now + SAME)) - LANES, to.expected(c.states, c.accounts, 0)
    c.running = not c.fault
    if not c.options & to.RESUMED:
        c.blocks, c.v, c.weight = 0, 1.0, 1.0
        for k in range(c.states):
            w.reach[k] = 1.0 * (k == c.state)
        for account in range(to.ACCOUNTS):
            write(w.sums, LANES * account, 0.0)
