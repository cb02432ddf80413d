"""What a policy would be paid, and would cost, if it lapsed at the instant of valuation."""

from typing import NamedTuple

from tetens.kernels import work as to
from tetens.kernels.contract.prices import surrender_cost
from tetens.kernels.layout import NEAR, ROWS, SAME, Column
from tetens.kernels.rows.load import load
from tetens.kernels.runtime.compile import inline, kernel, routine
from tetens.kernels.runtime.lanes import first_lane, rows_of
from tetens.kernels.runtime.records import Floats, Indexes, Table
from tetens.kernels.runtime.references import refer
from tetens.kernels.valuation import course
from tetens.kernels.valuation.course import Span, Wanted
from tetens.kernels.work import Work, costs_of, occasion_of

_MOMENT = NEAR / 10  # years; no due date is this close to a duration without being on it


class Surrenders(NamedTuple):
    columns: Table[Column]
    lapses: Floats  # by row: 1 if it can lapse
    benefits: Floats
    expenses: Floats


@inline
def _lapse_move(w: Work) -> int:
    """The move by which the policy lapses from its present state, or −1."""
    for k in range(w.course[0].moves):
        if w.moves[k].is_lapse and w.moves[k].source == w.policy[0].state:
            return k
    return -1


@routine
def _add_payments(job: Surrenders, w: Work, row: int) -> None:
    """A lapse closes a step, so this takes the amounts at the end of the moment up to now."""
    c, p = w.course[0], w.policy[0]
    since = max(p.duration - _MOMENT, 0.0)
    course.start(w, Span(since, since + _MOMENT, p.duration), p.state, p.charged, Wanted(0, 1, 0))
    if not course.next_years(w):
        return
    space, occasion, j = rows_of(w.space, 0), occasion_of(c, to.AT_ONCE, _lapse_move(w)), 0
    while c.year + w.cuts[j + 1].time < c.until - SAME:
        j += 1
    for flow in w.flows[: c.flows]:
        pay = w.payments[flow.payment]
        if flow.occasion != occasion or not pay.first <= j < pay.stop:
            continue
        amount = space[pay.amounts + c.nodes * c.count * pay.varies + j]
        if pay.timing == to.ON_CLAIM_DAY and p.claims_a_year:
            amount = amount * space[c.on_claim_day + j] / space[c.at_cuts + j + 1]
        paid = p.lives * flow.share * to.weight_of(pay.account, p.charged) * first_lane(amount)
        if pay.account == to.EXPENSES:
            job.expenses[row] += paid
        elif p.duration > 0:  # at issue, no year has run that a benefit could belong to
            job.benefits[row] += paid


@kernel
def find_surrenders(given: Surrenders, rows: Indexes, work: Work) -> None:
    """For rows that have been valued, and whose premiums are given. The results start at 0."""
    job, w = refer(given), refer(work)
    for first in range(0, len(rows), ROWS):
        some = rows[first : first + ROWS]
        load(job.columns, some, w.block, 0)
        for i in range(len(some)):
            course.reopen_row(w, i)
            p, row = w.policy[0], some[i]
            if p.duration < 0:
                continue
            course.start(w, course.from_today(w), p.state, p.charged, Wanted(0, 1, 0))
            move = _lapse_move(w)
            if move < 0:
                continue
            # Guaranteed payments that have begun are certain.
            job.lapses[row], job.benefits[row] = 1.0, p.lives * w.course[0].begun
            if w.moves[move].legs or surrender_cost(costs_of(w), p.sum_assured):
                _add_payments(job, w, row)
