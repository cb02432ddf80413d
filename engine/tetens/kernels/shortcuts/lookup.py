"""The look-up: level contracts at a flat rate, read from tables of unit moments.

From an anniversary, the loss is a weighted sum of four PVs: of the benefits for a sum assured of 1,
of premiums of 1 a year, of 1 on a claim, and of an inflating 1 on each anniversary. Their means and
covariances depend only on the product, the timing, the mortality, the age and the years left.
`anniversaries` reads the same tables for rows that have no part of a year left.
"""

from typing import NamedTuple

import numpy as np

from tetens.kernels import layout as at
from tetens.kernels.contract.prices import claim_cost, premium_cost, renewal_cost
from tetens.kernels.layout import ROWS, Job
from tetens.kernels.model import Model, Product
from tetens.kernels.rows.load import MARK_ODD, load, load_soon
from tetens.kernels.rows.store import passes_on_all, store
from tetens.kernels.runtime.compile import inline, kernel
from tetens.kernels.runtime.lanes import (
    LANES,
    any_of,
    floats_of,
    floor,
    four_at,
    local_rows,
    one_at,
    places,
    read,
    where,
    write,
)
from tetens.kernels.runtime.machine import int64, prefetch
from tetens.kernels.runtime.records import Codes, Floats, Indexes, Table
from tetens.kernels.runtime.references import refer
from tetens.kernels.shortcuts import level
from tetens.kernels.shortcuts.level import TIMINGS, Later, Tables, one_of

# The fields that it can take. A row with anything but the default in any other is passed on.
TAKES = (
    *(
        at.PRODUCT,
        at.AGE,
        at.RATING,
        at.SUM,
        at.DURATION,
        at.TERM,
        at.PREMIUM,
        at.COUNT,
        at.PRESENT,
    ),
    *(at.PREMIUM_FREQUENCY, at.ANNUITY_FREQUENCY, at.ARREARS, at.CLAIM_TIMING),
    *(at.MORTALITY, at.PRICING_MORTALITY, at.CLOCK),
)
LONGEST_TERM = 64
LIFELONG = LONGEST_TERM + 1
TERMS = LIFELONG + 1
# A table is [age, years left, WIDTH]: the four means, the first year's premiums, and covariances.
B, Y, K, U, FIRST, _, BB, BY, YY, BK, YK, KK, BU, YU, KU, UU = range(16)
WIDTH = 16
_COVARIANCES = (
    *((BB, B, B), (BY, B, Y), (YY, Y, Y), (BK, B, K), (YK, Y, K)),
    *((KK, K, K), (BU, B, U), (YU, Y, U), (KU, K, U), (UU, U, U)),
)


@inline
def _add_year(product: Product, year: Floats, q: float, later: Floats, row: Floats) -> None:
    """Hattendorff's recursion. On a death each PV is sure + wb × b + wp × p."""
    weights, v = floats_of(local_rows(2)), year[level.V]
    wb = (product.death, 0.0, 1.0 * (product.death != 0), 0.0)
    wp = (product.annuity, 1.0 - product.pays, 0.0, 0.0)
    carried = (v, v, v, v * year[level.RISE])
    for k in range(4):
        # What a survivor costs, and how much more a death does on average.
        weights[k] = wp[k] * year[level.STREAM] + carried[k] * later[k]
        weights[LANES + k] = wb[k] * year[level.B] + wp[k] * year[level.P]
        row[k] = (k == U) + q * weights[LANES + k] + (1 - q) * weights[k]
    row[FIRST] = year[level.STREAM] + q * (year[level.P] - year[level.STREAM])
    b, p = year[level.B], year[level.P]
    bb, bp, pp = year[level.BB] - b * b, year[level.BP] - b * p, year[level.PP] - p * p
    bb, bp, pp = bb * (abs(bb) > 1e-14), bp * (abs(bp) > 1e-14), pp * (abs(pp) > 1e-14)
    for place, i, j in _COVARIANCES:
        on_death = wb[i] * wb[j] * bb + (wb[i] * wp[j] + wp[i] * wb[j]) * bp + wp[i] * wp[j] * pp
        strain = (weights[LANES + i] - weights[i]) * (weights[LANES + j] - weights[j])
        row[place] = q * on_death + (1 - q) * (q * strain + carried[i] * carried[j] * later[place])


@kernel
def tabulate(
    product: Table[Product], year: Floats, rates: Floats, reach: float, spare: Floats, out: Floats
) -> None:
    """Fill a table, backwards from each age at which a contract may end.

    `rates` run from age 0, NaN before the table starts. No contract may end after age `reach`.
    """
    for end in range(at.AGES + LONGEST_TERM + 1):
        lifelong = end == at.AGES + LONGEST_TERM
        if (np.inf if lifelong else end) > reach:
            continue
        row, later, last = spare[0], spare[1], len(rates) if lifelong else end
        for k in range(WIDTH):
            row[k] = 0.0
        row[B], row[K] = product[0].maturity, product[0].maturity != 0
        for age in range(last, -1 if lifelong else max(end - LONGEST_TERM, 0) - 1, -1):
            if age < last:
                row, later = later, row
                _add_year(
                    product[0], year, min(rates[age], 1.0) if age < len(rates) else 1.0, later, row
                )
            # A life that cannot reach an age still looks there for its later years.
            if age < len(out) and (age >= len(rates) or rates[age] == rates[age]):
                for k in range(WIDTH):
                    out[age, LIFELONG if lifelong else end - age, k] = row[k]


class Units(NamedTuple):
    """The addresses of the tables by [product, mortality, timing], each 0 until it is built."""

    valuing: Floats
    pricing: Floats
    mortalities: int
    wanted: Codes  # [(valuing, pricing), the same]: those that are lacking are marked
    nowhere: Floats  # a row of NaN


@inline
def _find_rows(block: Floats, i: int, model: Model, units: Units) -> bool:
    """Note each row's addresses at its next anniversary and at issue. True if one has no table."""
    end, age = read(block, at.END + i), read(block, at.AGE + i) + read(block, at.RATING + i)
    state, lifelong = read(block, at.STATE + i), end == np.inf
    sound = (state == at.VALUED) & (lifelong | (end <= LONGEST_TERM))
    write(block, at.STATE + i, where((state == at.VALUED) & ~sound, at.PENDING, state))
    following, running = floor(read(block, at.NOW + i)) + 1, sound & (read(block, at.STOP + i) > 0)
    shape = read(block, at.PRODUCT + i) * units.mortalities
    timing, nowhere = read(block, at.LATER_TIMING + i), int64(units.nowhere.ctypes.data)
    valued = where(sound, (shape + read(block, at.MORTALITY + i)) * TIMINGS + timing, 0.0)
    priced = where(
        sound, (shape + read(block, model.pricing.fields.mortality + i)) * TIMINGS + timing, 0.0
    )
    now, then = one_of(units.valuing, valued), one_of(units.pricing, priced)
    later = (age + following) * TERMS + where(lifelong, LIFELONG, end - following)
    write(block, at.SLOT + i, where(running, now + 8 * WIDTH * later, nowhere))
    at_issue = age * TERMS + where(lifelong, LIFELONG, end)
    write(block, at.PRICE_SLOT + i, where(sound, then + 8 * WIDTH * at_issue, nowhere))
    if not any_of(sound & ((now == 0) | (then == 0))):
        return False
    write(block, at.SLOT + i, valued)
    write(block, at.PRICE_SLOT + i, priced)
    for row in range(i, i + LANES):
        if block[at.STATE + row] == at.VALUED:
            units.wanted[0, int(block[at.SLOT + row])] = 1
            units.wanted[1, int(block[at.PRICE_SLOT + row])] = 1
    return True


@inline
def _value(block: Floats, i: int, model: Model, years: Floats) -> None:
    size, costs = read(block, at.SUM + i), model.pricing.costs[0]
    at_issue, slots = read(block, at.PRICE_SLOT + i), read(block, at.SLOT + i)
    b, y, k, u = four_at(at_issue, B)
    expenses = claim_cost(costs, size) * k + renewal_cost(costs, size) * (u - 1)
    level.price(block, i, costs, size * b, expenses, y, one_at(at_issue, FIRST))
    costs = model.valuation.costs[0]
    a, claim = level.amounts_of(block, i, costs), claim_cost(costs, size)
    renewal = a.renewal * one_at(int64(years.ctypes.data) + 8 * LANES * (places() + i), level.RISE)
    paid = level.charged(block, i) * (premium_cost(costs, 1.0) - 1)
    (b, y, k, u), (_, _, bb, by) = four_at(slots, B), four_at(slots, FIRST)
    (yy, bk, yk, kk), (bu, yu, ku, uu) = four_at(slots, YY), four_at(slots, BU)
    squares = size * size * bb + paid * paid * yy + claim * claim * kk + renewal * renewal * uu
    crossed = size * (paid * by + claim * bk + renewal * bu) + paid * (claim * yk + renewal * yu)
    variance = squares + 2 * (crossed + claim * renewal * ku)
    level.settle(
        block, i, model, years, a, Later(size * b, claim * k + renewal * u, y, variance, squares)
    )


@kernel
def value_by_lookup(job: Job, rows: Indexes, basis: Model, shared: Tables, given: Units) -> int:
    """Value the rows up to the first block that lacks a table, and return how many that is."""
    block, model, tables, units = job.block, refer(basis), refer(shared), refer(given)
    for first in range(0, len(rows), ROWS):
        some = rows[first : first + ROWS]
        load(job.columns, some, block, MARK_ODD)
        if not level.prepare(block, len(some), model, tables, False):
            return first
        if passes_on_all(job, some):
            continue
        for i in range(0, len(some), LANES):
            if _find_rows(block, i, model, units):
                return first
        for i in range(-2 * LANES, len(some), LANES):
            for ahead in range(i + 2 * LANES, min(i + 3 * LANES, len(some))):
                prefetch(int(block[at.PRICE_SLOT + ahead]))
                prefetch(int(block[at.SLOT + ahead]))
                prefetch(int(block[at.SLOT + ahead]) + 64)
            if i >= 0:
                load_soon(job, some[0] + i)
                _value(block, i, model, tables.years)
        store(job, some)
    return len(rows)
