"""How a collector runs a policy's course: `open_row`, `start`, then `next_years` while true."""

from typing import NamedTuple

import numpy as np

from tetens.kernels import layout as at
from tetens.kernels import model as m
from tetens.kernels import work as to
from tetens.kernels.assumptions.interest import discount
from tetens.kernels.contract.prices import Values
from tetens.kernels.contract.terms import has_wait, read_policy
from tetens.kernels.layout import SAME
from tetens.kernels.runtime.compile import inline, routine
from tetens.kernels.runtime.lanes import rows_of, total
from tetens.kernels.runtime.machine import int64
from tetens.kernels.runtime.references import call
from tetens.kernels.work import Work


class Span(NamedTuple):
    """The times of a course, in years from issue."""

    now: float
    until: float  # infinite, to go to the end
    origin: float  # time 0 of the curve and of inflation


class Wanted(NamedTuple):
    """See the fields of the same names in a Course."""

    options: int
    order: int
    periods_a_year: int


@inline
def _present_state(w: Work) -> int:
    p = w.policy[0]
    chain = w.chains.chains[0, p.product, p.joint]
    if p.label != p.label or (p.label < w.model.first_states and not chain.is_model):
        return 0
    for k in range(chain.states):
        if w.chains.states[chain.first_state + k].label == p.label:
            return k
    return -1


@inline
def _fault_of_couple(w: Work) -> int:
    p, block, model = w.policy[0], w.block, w.model
    for field in (model.valuation.fields.second_mortality, model.pricing.fields.second_mortality):
        if block[field + p.row] < 0:
            return at.NO_SECOND_TABLE
    if not 0 <= p.second_age <= at.OLDEST:
        return at.SECOND_OUTSIDE
    # Extracts fill these with 0 or 1 where they do not apply.
    reverts = model.products[p.product].pays and p.joint not in (at.JOINT_LIFE, at.FIRST_BEFORE)
    shared = 0 < block[at.REVERSION + p.row] < 1 or 0 < block[at.SECOND_REVERSION + p.row] < 1
    return at.IDLE_SHARE if shared and not reverts else at.VALUED


@inline
def _fault_of_legs(w: Work, is_model: bool) -> int:
    p = w.policy[0]
    widowed = p.joint in (at.LAST_SURVIVOR, at.FIRST_AFTER)
    widowed = widowed and w.block[at.SURVIVOR_PREMIUM + p.row] != 1
    is_plain = p.joint == at.SINGLE and not w.model.products[p.product].has_states
    for leg in w.legs[: p.legs]:
        needs_end = (
            leg.on == m.ON_SURVIVAL or leg.instalments or (leg.of == m.OF_RESERVE and is_plain)
        )
        if needs_end and leg.end == np.inf:
            return at.ENDLESS_LEG
        by_state = is_model or p.joint in (at.REVERSIONARY, at.FIRST_AFTER)
        if leg.on == m.ON_ANNUITY and p.guarantee > 0 and by_state:
            return at.NO_GUARANTEE
        if leg.of == m.OF_PAID and (widowed or p.joint == at.REVERSIONARY):
            return at.PAID_BY_PATH
    return at.VALUED


@inline
def _fault_of_wait(w: Work, chain: m.Chain) -> int:
    p, later = w.policy[0], 0
    for k in range(1, chain.in_force if chain.is_model else 0):
        later |= w.chains.states[chain.first_state + k].legs
    is_used = False
    for number in range(p.legs):
        is_used |= w.legs[number].on == m.ON_ANNUITY and (later >> number) & 1 != 0
    if not is_used:
        return at.IDLE_WAIT
    if w.model.products[p.product].pays_reserve:
        return at.RESERVE_BY_STAY
    # A claim may be given at its present age, with no duration. Otherwise allow for day counts.
    return at.STAY_TOO_LONG if p.state and 0 < p.duration < p.time_in_state - 0.01 else at.VALUED


@routine
def open_row(w: Work, i: int) -> int:
    """Take row i of the block as the policy in hand, and return any fault in its contract."""
    p = w.policy[0]
    fault = read_policy(w.block, i, w.model, p, w.legs)
    if fault:
        return fault
    chain = w.chains.chains[0, p.product, p.joint]
    if not chain.states:
        return at.MODEL_ON_TWO
    p.state = _present_state(w)
    if p.state < 0:
        return at.NO_SUCH_STATE
    fault = _fault_of_couple(w) if p.joint != at.SINGLE else at.VALUED
    if not fault and has_wait(p):
        fault = _fault_of_wait(w, chain)
    if fault:
        return fault
    if chain.by_matrix and p.end != np.floor(p.end):
        return at.PART_YEAR
    return _fault_of_legs(w, chain.is_model != 0)


@inline
def next_years(w: Work) -> bool:
    c = w.course[0]
    if c.running and not to.lacks(w, c.stage):
        call(w.stages[c.stage], w)
    return c.running != 0


@inline
def finish(w: Work) -> int:
    while next_years(w):
        pass
    return w.course[0].fault


@inline
def _begin(w: Work, span: Span, state: int, premium: float, wanted: Wanted) -> None:
    c = w.course[0]
    c.now, c.until, c.origin, c.state, c.premium = span.now, span.until, span.origin, state, premium
    c.options, c.order, c.periods_a_year = wanted.options, wanted.order, wanted.periods_a_year
    call(w.stages[to.BEGIN], w)


@inline
def has_guarantee(w: Work, number: int, now: float) -> bool:
    """Whether a leg has guaranteed payments still to come. One in arrears may follow its period."""
    leg = w.legs[number]
    return leg.due != 0 and leg.sure_end > leg.start and leg.sure_end + w.policy[0].arrears > now


@inline
def start_guarantee(w: Work, number: int, span: Span, wanted: Wanted) -> None:
    """The course of a leg's guaranteed payments, which are certain once they have begun.

    It runs from their start, or from the span's if that is later.
    """
    w.course[0].guaranteed_leg = number
    own = Span(max(span.now, w.legs[number].start), np.inf, span.origin)
    options = Wanted(wanted.options | to.GUARANTEED, wanted.order, wanted.periods_a_year)
    _begin(w, own, int64(0), 0.0, options)


@routine
def value_guarantees(w: Work, span: Span, options: int) -> bool:
    """False if a stage must be compiled first."""
    begun = 0.0
    for number in range(w.policy[0].legs if w.policy[0].guarantee > 0 else 0):
        leg = w.legs[number]
        leg.sure_value = 0.0
        if has_guarantee(w, number, span.now):
            start_guarantee(w, number, span, Wanted(options & to.ON_PRICING | to.ONLY_TOTALS, 1, 0))
            if finish(w) == at.PENDING:
                return False
            leg.sure_value = total(rows_of(w.sums, 0)[to.BENEFITS])
            begun += leg.sure_value * (leg.start < span.now - SAME)
    w.course[0].begun = begun
    return True


@routine
def start(w: Work, span: Span, state: int, premium: float, wanted: Wanted) -> None:
    if wanted.options & (to.RESUMED | to.EVERY_STATE) or value_guarantees(w, span, wanted.options):
        _begin(w, span, state, premium, wanted)


@inline
def from_today(w: Work) -> Span:
    """Future business starts at its issue, and its curve at the valuation."""
    return Span(max(w.policy[0].duration, 0.0), np.inf, w.policy[0].duration)


@inline
def discount_over(w: Work, years: float) -> float:
    """From the curve's time 0, at the interest of the course in hand."""
    return discount(to.assumptions_of(w), to.curve_of(w), w.course[0].interest, years)


@inline
def discount_to_start(w: Work) -> float:
    return discount_over(w, w.course[0].now - w.course[0].origin)


@inline
def values_of(w: Work) -> Values:
    """The EPVs of the course so far."""
    sums = rows_of(w.sums, 0)
    return Values(
        total(sums[to.BENEFITS] + sums[to.GUARANTEES]) + w.course[0].begun,
        total(sums[to.EXPENSES]),
        total(sums[to.PREMIUMS]),
        total(sums[to.PREMIUM_COSTS]),
        total(sums[to.REFUNDS]),
    )


@inline
def price(w: Work) -> int:
    """Give the policy its premiums, and its legs any reserves that they pay. Returns any fault."""
    call(w.stages[to.PRICE], w)
    return w.course[0].fault


@inline
def reopen_row(w: Work, i: int) -> None:
    """A row that has been valued, and whose premium is given."""
    open_row(w, i)
    w.policy[0].charged = w.policy[0].premium
    if w.model.products[w.policy[0].product].pays_reserve:
        price(w)
