"""The general route: it values any row, or names its fault."""

import numpy as np

from tetens.kernels import layout as at
from tetens.kernels import work as to
from tetens.kernels.contract import prices
from tetens.kernels.contract.amounts import drift, row_amount, scheduled
from tetens.kernels.contract.payments import share_in
from tetens.kernels.contract.prices import Values
from tetens.kernels.contract.terms import is_valued
from tetens.kernels.layout import ROWS, SAME, Job
from tetens.kernels.rows.load import load
from tetens.kernels.rows.store import store
from tetens.kernels.runtime.compile import inline, kernel, routine
from tetens.kernels.runtime.lanes import LANES, every, first_lane, read, where, write
from tetens.kernels.runtime.records import Indexes
from tetens.kernels.runtime.references import refer
from tetens.kernels.valuation import course
from tetens.kernels.valuation.course import Wanted
from tetens.kernels.valuation.join import clear_values, join
from tetens.kernels.work import Work

_FEW_YEARS = 500_000  # a call returns after so many, so that a long run can be stopped


@inline
def _notes(w: Work) -> float:
    p, product = w.policy[0], w.model.products[w.policy[0].product]
    notes = at.IDLE_MATURITY * ((p.maturity > 0) & (product.matures == 0))
    notes += at.IDLE_GUARANTEE * ((p.guarantee > 0) & (product.pays == 0))
    if p.step < 0:
        last = first_lane(row_amount(p, 0, min(p.end - 0.5, at.OLDEST - p.age)))
        notes += at.BELOW_ZERO * (last < -1e-9 * p.sum_assured)
    return notes


@inline
def _paying(w: Work) -> float:
    """The share of a year's premium that the policy now pays regularly."""
    p, leg = w.policy[0], w.legs[0]
    if not 0 <= p.duration < w.course[0].paying_until - SAME:
        return 0.0
    pattern = scheduled(w, leg, 0, p.duration) * drift(leg, every(p.duration))
    return first_lane(pattern) * share_in(w, p.state, 0)


@routine
def _value(w: Work, i: int) -> int:
    """Put one policy's values in its row of the block, and return its state."""
    fault = course.open_row(w, i)
    if fault:
        return fault
    c, p, block, model = w.course[0], w.policy[0], w.block, w.model
    product, as_issued = model.products[p.product], p.state == 0 and not p.paid_up
    # A new policy's valuation is then also its pricing.
    is_priced = p.duration == 0 and as_issued and p.premium == p.premium
    is_priced = is_priced and not (model.has_pricing or product.pays_reserve)
    p.charged = p.premium
    if not is_priced and course.price(w):
        return c.fault
    is_running = is_valued(p, model) and p.state < w.chains.chains[0, p.product, p.joint].in_force
    now, variance, v = Values(0.0, 0.0, 0.0, 0.0, 0.0), 0.0, 1.0
    if is_running:
        wanted = Wanted(to.KEEPS_YEARS | to.ONLY_TOTALS, 2, 0)
        course.start(w, course.from_today(w), p.state, p.charged, wanted)
        if course.finish(w):
            return c.fault + at.IN_PRICING * (
                is_priced and at.NO_SELECT_ROW <= c.fault <= at.INFINITE
            )
        clear_values(w)
        join(w)
        now, variance = course.values_of(w), w.values[1, p.state]
        if p.duration < 0:
            v = course.discount_to_start(w)
        if c.stop == np.inf and not abs(variance) < np.inf:
            return at.INFINITE
    if is_priced:
        p.net, p.gross, _ = prices.prices_of(p.premium, now)
        if p.gross != p.gross:
            return at.NO_MARGIN
    block[at.BENEFITS + i] = v * (now.benefits + p.charged * now.refunds)
    block[at.EXPENSES + i] = v * (now.expenses + p.charged * now.premium_costs)
    block[at.ANNUITY + i], block[at.VARIANCE + i] = v * now.premiums, v * v * variance
    block[at.NET + i], block[at.GROSS + i], block[at.NOW + i] = p.net, p.gross, p.duration
    block[at.PAYS + i], block[at.AS_ISSUED + i] = product.pays, as_issued
    block[at.PAYING + i] = _paying(w) if is_running else 0.0
    notes = prices.premium_notes(p.premium, p.duration, 1.0 * product.prepaid, now.premiums, model)
    block[at.NOTES + i] = notes + _notes(w)
    return at.VALUED if is_running else at.NOT_IN_FORCE


@kernel
def value_rows(job: Job, rows: Indexes, work: Work) -> int:
    """Value some whole blocks of rows, and return how many rows that is.

    It stops before a block that needs a stage which is yet to be compiled.
    """
    w, block, years = refer(work), job.block, 0.0
    for first in range(0, len(rows), ROWS):
        some = rows[first : first + ROWS]
        load(job.columns, some, block, 0)
        for i in range(len(some)):
            if block[at.STATE + i] == at.VALUED:
                block[at.STATE + i] = _value(w, i)
                if block[at.STATE + i] == at.PENDING:
                    return first
                years += w.course[0].year * w.course[0].count / 12
        for i in range(0, len(some), LANES):
            benefits, expenses = read(block, at.BENEFITS + i), read(block, at.EXPENSES + i)
            annuity, variance = read(block, at.ANNUITY + i), read(block, at.VARIANCE + i)
            finite = prices.settle(block, i, w.model, benefits, expenses, annuity, variance)
            state = read(block, at.STATE + i)
            write(
                block, at.STATE + i, where(~finite & (state <= at.NOT_IN_FORCE), at.OVERFLOW, state)
            )
        store(job, some)
        if years > _FEW_YEARS:
            return first + len(some)
    return len(rows)
