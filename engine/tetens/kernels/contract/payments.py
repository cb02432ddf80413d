"""The payments of a contract: when each can fall, in which states or on which moves, and to what
account. `schedule` gives their amounts.
"""

import math

import numpy as np

from tetens.kernels import layout as at
from tetens.kernels import model as m
from tetens.kernels import work as to
from tetens.kernels.assumptions.interest import certain
from tetens.kernels.contract import prices
from tetens.kernels.contract.amounts import drift, drifts, premiums_before, row_amount, scheduled
from tetens.kernels.contract.terms import OpenLeg
from tetens.kernels.layout import SAME
from tetens.kernels.runtime.compile import inline, routine
from tetens.kernels.runtime.lanes import every, first_lane, total
from tetens.kernels.work import Flow, Payment, Work, costs_of, occasion_of

# The rules by which amounts are found.
ONCE, DATED, FLOWING, PREMIUM_COST, COMMISSION, RENEWAL, CLAIM_COST, LEVEL = range(8)
_EVERY_STATE = -1


@inline
def chain_of(w: Work) -> m.Chain:
    p = w.policy[0]
    return w.chains.chains[w.course[0].options & to.ON_PRICING, p.product, p.joint]


@inline
def survivor_in(w: Work, state: int) -> int:
    return w.chains.states[chain_of(w).first_state + state].survivor


@inline
def share_in(w: Work, state: int, number: int) -> float:
    """How much of a leg is paid in a state. After one death of a couple, the row says."""
    found, row = w.chains.states[chain_of(w).first_state + state], w.policy[0].row
    share = 1.0
    if found.survivor and number == 0:
        share = w.block[at.SURVIVOR_PREMIUM + row]
    elif found.survivor and w.legs[number].on == m.ON_ANNUITY:
        share = w.block[(at.REVERSION if found.survivor == 2 else at.SECOND_REVERSION) + row]
    return share * ((found.legs >> number) & 1)


@inline
def _add(
    w: Work, rule: int, timing: int, account: int, heading: int, start: float, end: float
) -> Payment:
    c = w.course[0]
    pay = w.payments[c.payments]
    c.payments += 1
    pay.rule, pay.timing, pay.account, pay.heading = rule, timing, account, heading
    pay.start, pay.end, pay.varies, pay.per_year = start, end, False, 0
    return pay


@routine
def _falls_on(w: Work, payment: int, number: int, share: float) -> None:
    c = w.course[0]
    if share == 0:
        return
    occasion, k = occasion_of(c, w.payments[payment].timing, number), c.flows
    # In order of occasion, so that flows which share their chances are neighbours.
    while k and w.flows[k - 1].occasion > occasion:
        flow, before, k = w.flows[k], w.flows[k - 1], k - 1
        flow.payment, flow.share, flow.occasion = before.payment, before.share, before.occasion
    w.flows[k].payment, w.flows[k].share, w.flows[k].occasion = payment, share, occasion
    c.flows += 1


@routine
def _in_states(w: Work, number: int) -> None:
    """The last payment falls in the states of a leg, or in every state that is in force."""
    c = w.course[0]
    for state in range(c.states):
        _falls_on(w, c.payments - 1, state, 1.0 if number < 0 else share_in(w, state, number))


@routine
def _once(w: Work, account: int, heading: int, date: float, amount: float, number: int) -> None:
    c = w.course[0]
    if amount != 0 and c.now - SAME < date < c.until - SAME:
        _add(w, ONCE, to.OPENING, account, heading, date, date).amount = amount
        _in_states(w, number)


@inline
def _cost_once(w: Work, date: float, amount: float, of_sum: float, number: int) -> None:
    w.payments[w.course[0].payments].of_sum = of_sum / amount
    _once(w, to.EXPENSES, m.OTHER_EXPENSE, date, amount, number)


@inline
def _stream(w: Work, number: int, per_year: int, arrears: bool, start: float, end: float) -> None:
    """A premium or an annuity, for the periods that start in a window."""
    leg = w.legs[number]
    timing = to.STREAM if per_year == 0 else to.CLOSING if arrears else to.OPENING
    account = to.BENEFITS if number else to.PREMIUMS
    pay = _add(w, DATED if per_year else FLOWING, timing, account, leg.heading, start, end)
    pay.leg, pay.per_year, pay.varies = number, per_year, per_year == 0 and drifts(leg)


@inline
def _premiums(w: Work) -> None:
    c, p, leg, costs = w.course[0], w.policy[0], w.legs[0], costs_of(w)
    first = c.payments
    if p.premium_end == 0:
        single = first_lane(scheduled(w, leg, 0, 0.0)) * leg.amount
        is_due = c.options & to.ON_PRICING or not p.paid_up
        _once(w, to.PREMIUMS, leg.heading, 0.0, single if is_due else 0.0, 0)
    elif c.now < c.paying_until - SAME:
        _stream(w, 0, p.premiums_a_year, False, 0.0, c.paying_until)
        _in_states(w, 0)
    if c.payments == first:
        return
    premium, has_costs = w.payments[first], costs.first_of_premium + costs.renewal_of_premium != 0
    for rule, heading, is_paid in (
        (PREMIUM_COST, m.OTHER_EXPENSE, has_costs),
        (COMMISSION, m.COMMISSION, costs.commission_years > 0),
    ):
        if is_paid:
            pay = _add(w, rule, premium.timing, to.PREMIUM_COSTS, heading, 0.0, premium.end)
            pay.rides_on, pay.varies, pay.per_year = first, premium.varies, premium.per_year
            pay.leg = 0
            _in_states(w, 0)


@inline
def _annuity(w: Work, number: int) -> None:
    """A guarantee is bought whole, by those who reach its start."""
    c, p, leg = w.course[0], w.policy[0], w.legs[number]
    if p.guarantee > 0 and leg.start > c.now - SAME:
        w.payments[c.payments].leg = number
        _once(w, to.GUARANTEES, leg.heading, leg.start, leg.sure_value, _EVERY_STATE)
    if leg.sure_end < leg.end - SAME:
        _stream(w, number, p.payments_a_year, p.arrears != 0, leg.sure_end, leg.end)
        _in_states(w, number)


@inline
def is_waiting(w: Work, flow: Flow) -> bool:
    """Whether a waiting period would apply: it is an annuity, in a state other than the first."""
    pay = w.payments[flow.payment]
    is_annuity = pay.account == to.BENEFITS and pay.rule != ONCE and pay.timing <= to.STREAM
    return is_annuity and flow.occasion != occasion_of(w.course[0], pay.timing, 0)


@routine
def _on_survival(w: Work, number: int) -> None:
    """It takes its pattern just before it is due, and so has the last year's amount."""
    p, leg, size = w.policy[0], w.legs[number], w.policy[0].sum_assured
    if leg.end < w.course[0].now - SAME:
        return
    before, stated, amount = leg.end - 1e-9, np.nan, 1.0
    pattern = first_lane(scheduled(w, leg, 0, before) * drift(leg, every(leg.end)))
    if leg.of == m.OF_SUM:
        amount = first_lane(row_amount(p, 0, before))
        stated = p.maturity if leg.end > p.end - SAME else stated
    elif leg.of == m.OF_PAID:
        amount = total(premiums_before(w, leg.interest, leg.end)) * math.exp(leg.interest * leg.end)
    amount, claimed = prices.at_maturity(stated, pattern, amount)
    _once(
        w, to.BENEFITS if leg.of == m.OF_SUM else to.REFUNDS, leg.heading, leg.end, amount, number
    )
    costs = costs_of(w)
    _cost_once(w, leg.end, claimed * prices.claim_cost(costs, size), costs.claim_of_sum, number)


@inline
def _exit_payment(w: Work, number: int, account: int) -> Payment:
    p, leg = w.policy[0], w.legs[number]
    timing = to.AT_ONCE if leg.of == m.OF_UNEARNED else to.ON_CLAIM_DAY
    pay = _add(w, FLOWING, timing, account, leg.heading, leg.start, leg.end)
    accrues = (leg.interest != 0 and p.claims_a_year == 0) or p.premiums_a_year == 0
    pay.leg, pay.amount = number, 1.0
    pay.varies = drifts(leg) or leg.of == m.OF_UNEARNED or (leg.of == m.OF_PAID and accrues)
    if leg.instalments:
        count = np.ceil((leg.end - leg.start - SAME) * leg.instalments)
        pay.amount = 1 / certain(count, leg.mortgage / leg.instalments)
    return pay


@routine
def _on_exits(w: Work, number: int) -> None:
    """A share of the reserve is a payment for each state, as each has its own reserve."""
    c, p, leg = w.course[0], w.policy[0], w.legs[number]
    if leg.of == m.OF_UNEARNED and not (p.premiums_a_year and p.premium_end):
        return
    if leg.of == m.OF_PAID:
        leg.paid = total(premiums_before(w, leg.interest, np.floor(c.now + SAME)))
    first, is_reserve = c.payments, leg.of == m.OF_RESERVE
    # The valuation may pay a reserve on an exit that the pricing basis does without.
    for state in range(c.states if is_reserve and c.options & to.FINDS_RESERVES else 0):
        pay, c.accounts = _exit_payment(w, number, c.accounts), c.accounts + 1
        pay.state, pay.on_death = state, leg.heading == m.DEATH_BENEFIT
    for k in range(c.moves):
        move = w.moves[k]
        if not (move.legs >> number) & 1:
            continue
        state, payment = move.source if is_reserve else 0, first
        while payment < c.payments and w.payments[payment].state != state:
            payment += 1
        if payment == c.payments:
            account = to.BENEFITS if is_reserve or leg.of == m.OF_SUM else to.REFUNDS
            _exit_payment(w, number, account).state = state
        _falls_on(w, payment, k, share_in(w, move.source, 0) if leg.of == m.OF_UNEARNED else 1.0)


@inline
def is_claim(leg: OpenLeg) -> bool:
    """Whether an exit that the leg pays bears the claim expense, wherever its schedule is not 0."""
    is_paid = leg.due != 0 and (leg.amount != 0 or leg.slope != 0)
    return is_paid and leg.on == m.ON_EXIT and leg.of != m.OF_UNEARNED


@inline
def _exit_costs(w: Work) -> None:
    """One claim is charged for, however many legs pay. A lapse has an expense of its own."""
    c, p, costs, claims = w.course[0], w.policy[0], costs_of(w), 0
    for number in range(p.legs):
        claims |= is_claim(w.legs[number]) << number
    claim, first = prices.claim_cost(costs, p.sum_assured), c.payments
    for k in range(c.moves if claim else 0):
        own, payment = w.moves[k].legs & claims, first
        if own and not w.moves[k].is_lapse:
            while payment < c.payments and w.payments[payment].claims != own:
                payment += 1
            if payment == c.payments:
                pay = _add(w, CLAIM_COST, to.ON_CLAIM_DAY, to.EXPENSES, m.OTHER_EXPENSE, 0.0, p.end)
                pay.claims, pay.amount, pay.of_sum = own, claim, costs.claim_of_sum / claim
            _falls_on(w, payment, k, 1.0)
    surrender = prices.surrender_cost(costs, p.sum_assured)
    if surrender:
        pay = _add(w, LEVEL, to.AT_ONCE, to.EXPENSES, m.OTHER_EXPENSE, 0.0, p.end)
        pay.amount, pay.of_sum = surrender, costs.surrender_of_sum / surrender
        for k in range(c.moves):
            _falls_on(w, c.payments - 1, k, 1.0 * w.moves[k].is_lapse)


@routine
def list_payments(w: Work) -> None:
    c, p, costs = w.course[0], w.policy[0], costs_of(w)
    c.payments, c.flows, c.accounts = 0, 0, to.ACCOUNTS
    if c.options & to.EVERY_STATE:
        return
    if c.options & to.GUARANTEED:
        leg = w.legs[c.guaranteed_leg]
        _stream(w, c.guaranteed_leg, p.payments_a_year, p.arrears != 0, leg.start, leg.sure_end)
        _falls_on(w, 0, 0, 1.0)
        return
    if c.options & to.ONLY_DEATHS:
        for number in range(1, p.legs):
            if w.legs[number].due and w.legs[number].heading == m.DEATH_BENEFIT:
                _on_exits(w, number)
        return
    _premiums(w)
    for number in range(1, p.legs):
        on = w.legs[number].on if w.legs[number].due else -1
        if on == m.ON_ANNUITY:
            _annuity(w, number)
        elif on == m.ON_SURVIVAL:
            _on_survival(w, number)
        elif on == m.ON_EXIT:
            _on_exits(w, number)
    _exit_costs(w)
    _cost_once(w, 0.0, prices.first_cost(costs, p.sum_assured), costs.first_of_sum, _EVERY_STATE)
    renewal = prices.renewal_cost(costs, p.sum_assured)
    if renewal:
        start = float(costs.first_renewal)
        pay = _add(w, RENEWAL, to.OPENING, to.EXPENSES, m.OTHER_EXPENSE, start, p.end)
        pay.per_year, pay.amount = costs.renewals_a_year, renewal / costs.renewals_a_year
        pay.of_sum = costs.renewal_of_sum / renewal
        _in_states(w, _EVERY_STATE)


@routine
def last_needed(w: Work) -> float:
    """The last time at which it matters whether the policy is in force."""
    last = 0.0
    for pay in w.payments[: w.course[0].payments]:
        needed = pay.end
        if pay.timing == to.OPENING and pay.per_year:
            start = w.legs[pay.leg].start if pay.rule == DATED else 0.0
            needed = start + (np.ceil((pay.end - start - SAME) * pay.per_year) - 1) / pay.per_year
        last = max(last, needed)
    return last


@routine
def fastest_growth(w: Work, lifelong: bool) -> float:
    """The greatest force at which any amount grows, or any that runs for life."""
    p, legs, costs = w.policy[0], w.legs, costs_of(w)
    fastest = costs.inflation if prices.renewal_cost(costs, 1.0) else -np.inf
    premiums = legs[0].growth if not lifelong or legs[0].end == np.inf else 0.0
    for leg in legs[: p.legs]:
        if leg.due and (not lifelong or leg.end == np.inf):
            own = max(p.growth, 0.0) if p.step else p.growth
            if leg.on == m.ON_PREMIUM or leg.of == m.OF_PREMIUM:
                own = 0.0
            elif leg.of != m.OF_SUM:
                own = max(premiums, leg.interest)
            fastest = max(fastest, own + leg.growth)
    return fastest
