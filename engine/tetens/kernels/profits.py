"""Profit tests of regular contracts at flat rates, from each year's ready-made moments."""

import math

import numpy as np

from tetens.kernels.assumptions.interest import force_in
from tetens.kernels.assumptions.survival import life_of, year_rates
from tetens.kernels.layout import ROWS, Array, Model
from tetens.kernels.policy import (
    Policy,
    amount_at,
    is_regular,
    is_whole,
    lapse_rate,
    maturity_of,
    read_policy,
)
from tetens.kernels.rows.load import load
from tetens.kernels.runtime.compile import inline, kernel, routine
from tetens.kernels.runtime.machine import pointer
from tetens.kernels.runtime.references import refer
from tetens.kernels.signature import DISCOUNT, Test, group_of, test_policy
from tetens.kernels.trace import IN_FORCE, PV_BENEFITS, PV_EXPENSES, PV_PREMIUMS, PV_SURE, SURE
from tetens.kernels.year import even_year, exact_year, is_even, timings_of


@inline
def _even(known: Array, timing: int, force: float, nodes: Array) -> tuple[float, ...]:
    """v, and the stream, b and p of a whole year with even deaths. Each timing keeps its last."""
    row = known[timing]
    if row[4] != force:
        y = even_year(0.0, 1.0, timing, (force, force, 0.0), nodes)
        row[0], row[1], row[2], row[3], row[4] = y.v, y.stream, y.b, y.p, force
    return row[0], row[1], row[2], row[3]


@routine
def _fill_course(p: Policy, model: Model, known: Array, nodes: Array, course: Array) -> int:
    """Returns its length, or 0 if the policy does not suit."""
    on, product, life = model.valuation, model.products[p.product], life_of(p, model, p.mortality)
    c, timings, force = on.costs, timings_of(p, product), force_in(on, p.interest, 0)
    by_rate = is_even(life, p.age) or (max(timings) <= 1 and is_whole(p.age) and life.extra == 0)
    flat = p.interest == p.interest or len(on.forces) == 1
    if not (
        by_rate
        and flat
        and is_regular(p, product)
        and p.guarantee == 0
        and p.age + p.end <= life.limit
    ):
        return 0
    now, start, size = int(p.duration), p.duration - int(p.duration), p.sum_assured
    claim, rise = c.claim + c.claim_of_sum * size, math.exp(c.inflation)
    renewal = (c.renewal + c.renewal_of_sum * size) * (
        math.exp(-c.inflation * start) if start else 1.0
    )
    alive, v, growth = 1.0, 1.0, max(c.inflation, math.log1p(p.growth), 0.0) - min(force, 0.0)
    for k in range(len(course) - 1):
        year, row = now + k, course[k]
        row[IN_FORCE], row[DISCOUNT], row[SURE], row[PV_SURE] = alive, v, 0.0, 0.0
        row[PV_PREMIUMS] = row[PV_BENEFITS] = row[PV_EXPENSES] = 0.0
        if year > p.end or (alive < 1e-18 and alive * math.exp(growth * k) < 1e-18):
            return k + 1
        if year == p.end:
            maturity, claimed = maturity_of(p, product, amount_at(p, p.end - 0.5))
            row[PV_BENEFITS], row[PV_EXPENSES], alive = (
                alive * v * maturity,
                alive * v * claim * claimed,
                0.0,
            )
            v *= math.exp(-force)
            continue
        age, paying, covered = int(p.age) + year, year < p.premium_end, year >= p.deferral
        timing, weight = timings[0] if paying else timings[1], alive * v
        if k == 0 and start:
            y = exact_year(life, p.age + now, start, timing, force, 0.0, nodes)[0]
            kept, shrink, claims, stream, due = y.alive, y.v, y.b, y.p + y.alive * y.stream, 0.0
        else:
            even = _even(known, timing, force, nodes)
            if life.multiple == 1 and age < life.stop:  # a law's rates are tabled too
                q = min(pointer(life.rates, np.float64)[age], 1.0)
            else:
                q = year_rates(life, age)[0]
            kept, shrink, claims, stream = (
                1 - q,
                even[0],
                q * even[2],
                even[1] + q * (even[3] - even[1]),
            )
            due = renewal if year else c.first + c.first_of_sum * size
        premium = p.premium * (
            stream if paying else 1.0 * (p.duration == 0 and year == 0 and p.premium_end == 0)
        )
        due += premium * (c.renewal_of_premium if year else c.first_of_premium)
        benefits = (
            amount_at(p, year) * covered * (product.death * claims + product.annuity * stream)
        )
        row[PV_PREMIUMS], row[PV_BENEFITS] = weight * premium, weight * benefits
        row[PV_EXPENSES] = weight * (due + claim * claims * (covered and product.death != 0))
        alive, v, renewal = (
            alive * kept * (1 - lapse_rate(p, on, year + 1)),
            v * shrink,
            renewal * rise,
        )
        if v < 1e-100:
            return 0
    return 0


@kernel
def test_regular(
    test: Test, rows: Array, experience: Model, reserving: Model, known: Array, nodes: Array
) -> None:
    """Rows that do not suit are left with no measures."""
    t, actual, assumed = refer(test), refer(experience), refer(reserving)
    for first in range(0, len(rows), ROWS):
        some = rows[first : first + ROWS]
        load(t.columns, some, t.block, 0)
        if not t.same:
            load(t.reserving_columns, some, t.reserving_block, 0)
        for i, row in enumerate(some):
            p = read_policy(t.block, i, actual)
            count = other = _fill_course(p, actual, known[0], nodes, t.courses[0])
            if count and not t.same:
                held = read_policy(t.reserving_block, i, assumed)
                other = _fill_course(held, assumed, known[1], nodes, t.courses[1])
            if count and other:
                test_policy(
                    t, row, group_of(t, i), p, t.courses[0, :count], t.courses[1 - t.same, :other]
                )
