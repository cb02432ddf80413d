"""Level contracts on any timing, with expenses, in O(1) from whole-of-life columns.

At each age, three PVs run for the rest of life: b of 1 paid on death, p of a stream of 1 a year,
and u of an inflating 1 on each anniversary. The columns hold their means and covariances. On a
stretch of years with level amounts the loss is w · (b, p, u), less the part beyond the stretch,
so a contract is a few stretches joined backwards, after the rest of the current year.
"""

from typing import NamedTuple

import numpy as np

from tetens.kernels import layout as at
from tetens.kernels.compile import inline, kernel
from tetens.kernels.layout import ROWS, Array, Assumptions, Job, Model
from tetens.kernels.load import load, load_soon
from tetens.kernels.machine import int64, pointer
from tetens.kernels.policy import (
    NOTHING,
    Policy,
    Values,
    is_in_force,
    is_precise,
    is_regular,
    is_whole,
    maturity_of,
    premiums,
    read_policy,
    settle,
)
from tetens.kernels.store import store
from tetens.kernels.survival import Life, fault_at, life_of, life_on
from tetens.kernels.year import (
    Polynomials,
    Year,
    current_year,
    even_year,
    lacks,
    scaled,
    timings_of,
    year_of,
)

# Means; Dₓ = vˣ lₓ and 1 / Dₓ; the mean of p within the year; and covariances.
B, P, U, D, PER_D, FIRST_P, BB, BP, PP, BU, PU, UU = range(12)
WIDTH = 12
YEAR_WIDTH = len(Year._fields)
# By years n: vⁿ, the inflation gⁿ, and the annuities-certain Σ vᵏ and Σ (g v)ᵏ for k < n.
V_N, RISE_N, CERTAIN_N, RISING_N = range(4)


class Columns(NamedTuple):
    """The whole-of-life columns on one rate of interest and of inflation."""

    addresses: Array  # by timing, of [position, WIDTH]; 0 until it is built
    years: Array  # by timing, of [position, YEAR_WIDTH]
    streams: Array  # by timing: p over a whole year
    wanted: Array
    powers: Array
    reach: Array  # by path: the greatest age at which a contract may end


@kernel
def build_columns(
    model: Model, on: Assumptions, timing: int, nodes: Array, out: Array, years: Array
) -> float:
    """Fill the columns for a timing, and return its p over a whole year."""
    forces, rise = (on.forces[0], on.forces[0], 0.0), np.exp(on.costs.inflation)
    even = even_year(0.0, 1.0, timing, forces, nodes)
    v, grown = even.v, even.v * rise
    for number, entry in enumerate(model.mortalities):
        for path in range(max(entry.selects, 1) * max(entry.cohorts, 1)):
            life = life_on(model, number, entry.first_path + path, 1.0, 0.0)
            for age in range(life.stop - 1, life.first - 1, -1):
                y = scaled(even, min(model.rates[life.origin + age], 1.0), 1.0)
                if life.shape != at.UDD:
                    y = year_of(life, float(age), 0.0, 1.0, timing, forces, nodes)
                for k, moment in enumerate(y):
                    years[life.origin + age, k] = moment
                row, later = out[life.origin + age], out[life.origin + age + 1]
                alive = (v * later[B], y.stream + v * later[P], 1 + grown * later[U])
                dead = (y.b, y.p, y.died)
                for k in range(3):
                    row[k] = dead[k] + y.alive * alive[k]
                for k, i, j, both, carried in (
                    (BB, B, B, y.bb, v * v),
                    (BP, B, P, y.bp, v * v),
                    (PP, P, P, y.pp, v * v),
                    (BU, B, U, y.b, v * grown),
                    (PU, P, U, y.p, v * grown),
                    (UU, U, U, y.died, grown * grown),
                ):
                    on_death = both - row[i] * dead[j] - row[j] * (dead[i] - row[i] * y.died)
                    spread = (alive[i] - row[i]) * (alive[j] - row[j])
                    row[k] = on_death + y.alive * (spread + carried * later[k])
                row[FIRST_P] = y.p + y.alive * y.stream
            discounted = 1.0
            for position in range(life.origin + life.first, life.origin + life.stop + 1):
                row = out[position]
                # Differences of huge columns would lose digits, so NaN passes those rows on.
                usable = discounted > 1e-250 and max(row[B], row[P], row[U]) < 5e3
                row[D], row[PER_D] = discounted, 1 / discounted if usable else np.nan
                discounted *= v * years[position, 0]
    return even.stream


@inline
def _row(columns: Columns, timing: int, position: int) -> Array:
    return pointer(columns.addresses[timing] + 8 * WIDTH * position, np.float64)


@inline
def _power(columns: Columns, years: int) -> Array:
    return pointer(int64(columns.powers.ctypes.data) + 32 * years, np.float64)


@inline
def _at_issue(p: Policy, product: Array, life: Life, on: Assumptions, columns: Columns) -> Values:
    paying, later = timings_of(p, product)
    here, c, size = life.origin + int(p.age), on.costs, p.sum_assured
    n = int(min(p.end, life.stop - p.age))
    issue, end = _row(columns, paying, here), _row(columns, later, here + n)
    start = _row(columns, later, here + min(int(p.deferral), n))
    paid_up = _row(columns, paying, here + int(min(p.premium_end, n)))
    to_start, to_end = start[D] * issue[PER_D], end[D] * issue[PER_D]
    claims = to_start * start[B] - to_end * end[B]
    annuity = to_start * start[P] - to_end * end[P]
    single = p.premium_end == 0
    premium = 1.0 if single else issue[P] - paid_up[D] * issue[PER_D] * paid_up[P]
    first_premiums = 1.0 if single else issue[FIRST_P]
    renewals = issue[U] - to_end * _power(columns, n)[RISE_N] * end[U] - 1
    maturity = maturity_of(p, product, size)
    return Values(
        size * (product.death * claims + product.annuity * annuity) + to_end * maturity[0],
        (c.first + c.first_of_sum * size)
        + (c.renewal + c.renewal_of_sum * size) * renewals
        + (c.claim + c.claim_of_sum * size)
        * ((product.death != 0) * claims + to_end * maturity[1]),
        premium,
        c.first_of_premium * first_premiums + c.renewal_of_premium * (premium - first_premiums),
        0.0,
    )


@inline
def _spread(row: Array, b: float, p: float, u: float) -> float:
    """The variance of the weighted sum of the three PVs."""
    cross = b * (p * row[BP] + u * row[BU]) + p * u * row[PU]
    return b * b * row[BB] + p * p * row[PP] + u * u * row[UU] + 2 * cross


@inline
def _in_force(
    p: Policy, product: Array, life: Life, on: Assumptions, columns: Columns, fits: Polynomials,
    premium: float, nodes: Array,
) -> tuple[Values, float]:  # fmt: skip
    """The EPVs and the variance. The variance is NaN if rounding may have spoiled it."""
    c, size, timings = on.costs, p.sum_assured, timings_of(p, product)
    claim, renewal = c.claim + c.claim_of_sum * size, c.renewal + c.renewal_of_sum * size
    maturity = maturity_of(p, product, size)
    benefits, expenses, annuity = maturity[0], claim * maturity[1], 0.0
    if p.duration == p.end:
        return Values(benefits, expenses, 0.0, 0.0, 0.0), 0.0
    death, death_cost = product.death * size, (product.death != 0) * claim
    payment, kept = product.annuity * size, premium * (1 - c.renewal_of_premium)
    here, now, deferral = life.origin + int(p.age), int(p.duration), int(p.deferral)
    stop = int(min(p.end, life.stop - p.age))
    paid_up = int(min(p.premium_end, stop))

    timing, start = (timings[0] if now < paid_up else timings[1]), p.duration - now
    if (life.shape != at.UDD) & (start == 0):
        m = pointer(columns.years[timing] + 8 * YEAR_WIDTH * (here + now), np.float64)
        y = Year(m[0], m[1], m[2], m[3], m[4], m[5], m[6], m[7], m[8])
        rise = _power(columns, 1)[RISE_N]
    else:
        y, rise = current_year(life, p.age + now, start, timing, on, fits, np.nan, nodes)

    variance = terms = 0.0
    while stop > now + 1:
        first = max(now + 1, deferral * (deferral < stop), paid_up * (paid_up < stop))
        covered, paying = 1.0 * (first >= deferral), 1.0 * (first < paid_up)
        timing = timings[0] if first < paid_up else timings[1]
        near, far = _row(columns, timing, here + first), _row(columns, timing, here + stop)
        span, reached = _power(columns, stop - first), far[D] * near[PER_D]
        wb, wp = covered * (death + death_cost), covered * payment - paying * kept
        wu = renewal * rise * _power(columns, first - now - 1)[RISE_N]
        wu_far, v = wu * span[RISE_N], span[V_N]
        whole_near = wb * near[B] + wp * near[P] + wu * near[U]
        whole_far = wb * far[B] + wp * far[P] + wu_far * far[U]
        # What a survivor's loss lacks or exceeds, against carrying on for life.
        gap = benefits + expenses - kept * annuity - whole_far
        sure = wp * columns.streams[timing] * span[CERTAIN_N] + wu * span[RISING_N]
        spread = _spread(near, wb, wp, wu)
        variance = spread + reached * (
            v * (variance - _spread(far, wb, wp, wu_far))
            + gap * (2 * (sure + v * whole_far - whole_near) + gap * (v - reached))
        )
        terms = spread + reached * v * (terms + gap * gap) + reached * abs(gap * whole_near)
        claims, stream = near[B] - reached * far[B], near[P] - reached * far[P]
        benefits = reached * benefits + covered * (death * claims + payment * stream)
        expenses = reached * (expenses - wu_far * far[U]) + wu * near[U]
        expenses += covered * death_cost * claims
        annuity = reached * annuity + paying * stream
        stop = first

    covered, paying = 1.0 * (now >= deferral), 1.0 * (now < paid_up)
    share = c.first_of_premium if now == 0 else c.renewal_of_premium
    wb, wp = covered * (death + death_cost), covered * payment - paying * premium * (1 - share)
    if_alive = wp * y.stream + y.v * (benefits + expenses - kept * annuity)
    if_dead = wb * y.b + wp * y.p
    mean, reached = if_dead + y.alive * if_alive, y.alive * y.v
    square = wb * (wb * y.bb + 2 * wp * y.bp) + wp * wp * y.pp
    variance = reached * y.v * variance + y.alive * (if_alive - mean) ** 2
    variance += square - mean * (2 * if_dead - mean * y.died)
    stream = y.p + y.alive * y.stream
    this_year = paying * stream + ((p.duration == 0) & (p.premium_end == 0))
    due = (c.first + c.first_of_sum * size if now == 0 else renewal) if start == 0 else 0.0
    values = Values(
        reached * benefits + covered * (death * y.b + payment * stream),
        reached * expenses + covered * death_cost * y.b + due,
        reached * annuity + this_year,
        reached * annuity * c.renewal_of_premium + this_year * share,
        0.0,
    )
    return values, variance if is_precise(p, variance, terms + square) else np.nan


@inline
def _is_level(p: Policy) -> bool:
    unrated = (p.multiple == 1) & (p.extra == 0) & (p.interest != p.interest) & is_whole(p.age)
    return unrated & (p.growth == 0) & (p.step == 0) & (not p.guarantee > 0)


@inline
def _covers(life: Life, columns: Columns, model: Model, p: Policy, age: float) -> bool:
    return (
        fault_at(life, model.peaks, age) == at.VALUED and p.age + p.end <= columns.reach[life.path]
    )


@kernel
def value_by_lookup(
    job: Job, rows: Array, model: Model, valuing: Columns, pricing: Columns, fits: Polynomials,
    nodes: Array,
) -> int:  # fmt: skip
    """Value the rows up to the first block that lacks a table, and return how many that is."""
    block = job.block
    for first in range(0, len(rows), ROWS):
        some = rows[first : first + ROWS]
        load(job.columns, some, block)
        for i in range(len(some)):
            if i % 8 == 0:
                load_soon(job, some[i])
            if block[at.STATE + i] != at.VALUED:
                continue
            p = read_policy(block, i, model)
            product = model.products[p.product]
            block[at.STATE + i] = p.fault or at.PENDING
            if not (is_regular(p, product) & _is_level(p)):
                continue
            life = life_of(p, model, p.pricing_mortality)
            if not _covers(life, pricing, model, p, p.age):
                continue
            timings = timings_of(p, product)
            if lacks(valuing.addresses, valuing.wanted, timings):
                return first
            prices = premiums(p, _at_issue(p, product, life, model.pricing, pricing))
            values, variance = NOTHING, 0.0
            if is_in_force(p):
                if model.prices_own_lives:
                    life = life_of(p, model, p.mortality)
                if not _covers(life, valuing, model, p, p.age + p.duration):
                    continue
                values, variance = _in_force(
                    p, product, life, model.valuation, valuing, fits, prices[2], nodes
                )
            if not settle(block, i, p, model, prices, values, variance):
                block[at.STATE + i] = at.PENDING
        store(job, some)
    return len(rows)
