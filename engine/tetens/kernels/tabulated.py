"""The fastest kernel: annual contracts at whole durations, read from a table of unit moments.

With B the PV of the benefits for a sum assured of 1, and Y that of premiums of 1, the loss is
S B − P Y. Its mean and variance need five numbers, which depend only on the product, the
mortality, the attained age and the years left. Any other row is passed on.
"""

from typing import NamedTuple

import numpy as np

from tetens.kernels import layout as at
from tetens.kernels.compile import inline, kernel
from tetens.kernels.lanes import (
    LANES,
    Lanes,
    Mask,
    any_of,
    floor,
    four_at,
    greatest,
    one_at,
    read,
    where,
    write,
)
from tetens.kernels.layout import ROWS, Array, Job
from tetens.kernels.load import load, load_soon
from tetens.kernels.machine import int64, prefetch
from tetens.kernels.store import store

AGES = at.OLDEST + 1
LONGEST_TERM = 64
LIFELONG = LONGEST_TERM + 1
TERMS = LIFELONG + 1
MOMENTS = 5  # E B, E Y, Var B, Cov(B, Y), Var Y


class Units(NamedTuple):
    """Tables by [shape, mortality, age, years left], flat, with NaN in a last slot for the rest.

    The shape is the product's number, plus the number of products for an annuity in arrears.
    """

    moments: Array
    prices: Array  # the premium for a sum assured of 1
    products: int
    mortalities: int
    for_life: Array  # the numbers of the products that ignore the term
    pays: Array  # and of those with an annuity
    has_pricing: bool
    prices_own_lives: bool


@kernel
def tabulate(
    product: Array, arrears: int, v: float, rates: Array, reach: float, out: Array
) -> None:
    """out[age, years left], backwards from each age at which a contract may end.

    `rates` run from age 0, NaN before the table starts. No contract may end after age `reach`.
    """
    death, annuity, premium = product[0].death, product[0].annuity, 1.0 - product[0].pays
    for end in range(AGES + LONGEST_TERM + 1):
        lifelong = end == AGES + LONGEST_TERM
        if (np.inf if lifelong else end) > reach:
            continue
        b, y, var_b, cov, var_y = product[0].maturity, 0.0, 0.0, 0.0, 0.0
        last = len(rates) if lifelong else end
        for age in range(last, -1 if lifelong else max(end - LONGEST_TERM, 0) - 1, -1):
            if age < last:
                q = min(rates[age], 1.0) if age < len(rates) else 1.0
                lives, alive_b, alive_y = 1 - q, v * (b + annuity * arrears), v * y
                strain = v * death - alive_b
                var_b = lives * (q * strain * strain + v * v * var_b)
                cov = lives * (v * v * cov - q * strain * alive_y)
                var_y = lives * (q * alive_y * alive_y + v * v * var_y)
                b = annuity * (1 - arrears) + q * v * death + lives * alive_b
                y = premium + lives * alive_y
            if age < min(AGES, len(rates)) and rates[age] == rates[age]:
                for k, moment in enumerate((b, y, var_b, cov, var_y)):
                    out[age, LIFELONG if lifelong else end - age, k] = moment


@inline
def _find_slots(block: Array, i: int, units: Units) -> None:
    """Put the addresses of eight rows' moments and prices in the block."""
    age, duration = read(block, at.AGE + i), read(block, at.DURATION + i)
    sound = (read(block, at.STATE + i) == at.VALUED) & (read(block, at.ODD + i) == 0)
    product, term = read(block, at.PRODUCT + i), read(block, at.TERM + i)
    lifelong, pays = (
        _is_among(product, units.for_life) | (term != term),
        _is_among(product, units.pays),
    )
    fits = (term == floor(term)) & (term >= greatest(duration, 1.0)) & (term <= LONGEST_TERM)
    sound &= (lifelong | fits) & (age == floor(age)) & (duration == floor(duration))
    sound &= (duration >= 0) & (age + duration < AGES)
    shape = product + where(pays, units.products * read(block, at.ARREARS + i), 0.0)
    lives = read(block, at.MORTALITY + i)
    priced_on = read(block, at.PRICING_MORTALITY + i) if units.prices_own_lives else lives
    now = ((shape * units.mortalities + lives) * AGES + age + duration) * TERMS
    then = ((shape * units.mortalities + priced_on) * AGES + age) * TERMS
    nowhere = len(units.prices) - 1
    now = where(sound, now + where(lifelong, LIFELONG, term - duration), nowhere)
    then = where(sound, then + where(lifelong, LIFELONG, term), nowhere)
    write(block, at.SLOT + i, int64(units.moments.ctypes.data) + 8 * MOMENTS * now)
    write(block, at.PRICE_SLOT + i, int64(units.prices.ctypes.data) + 8 * then)
    write(block, at.PAYABLE + i, where(pays, 1.0, 0.0))


@inline
def _is_among(product: Lanes, numbers: Array) -> Mask:
    found = product == -1
    for number in numbers:
        found |= product == number
    return found


@inline
def _settle(block: Array, i: int, has_pricing: bool) -> None:
    slots = read(block, at.SLOT + i)
    (b, annuity, var_b, cov), var_y = four_at(slots, 0), one_at(slots, 4)
    size, count = read(block, at.SUM + i), read(block, at.COUNT + i)
    given, pays = read(block, at.PREMIUM + i), read(block, at.PAYABLE + i)
    benefits, net = size * b, size * one_at(read(block, at.PRICE_SLOT + i), 0)
    new, unpriced = read(block, at.DURATION + i) == 0, given != given
    premium = where(unpriced, net, given)
    variance = count * (size * (size * var_b - 2 * premium * cov) + premium * premium * var_y)
    annuity += where(new, pays, 0.0)
    reserve = benefits - net * annuity
    # At issue the reserve is 0 by equivalence, and rounding should not say otherwise.
    reserve = reserve if has_pricing else where(new, 0.0, reserve)
    write(block, at.BENEFITS + i, count * benefits)
    write(block, at.ANNUITY + i, annuity)
    write(block, at.NET + i, count * net)
    write(block, at.GROSS + i, count * net)
    write(block, at.RESERVE + i, count * reserve)
    write(block, at.MEAN + i, count * where(unpriced, reserve, benefits - given * annuity))
    write(block, at.VARIANCE + i, greatest(variance, 0.0))
    write(block, at.LIVES + i, count)
    write(block, at.ASSURED + i, count * size * (1 - pays))
    write(block, at.PAYABLE + i, count * size * pays)
    notes = where(new, at.UNPAID_ANNUITY * pays, 0.0 if has_pricing else at.REPRICED)
    write(block, at.NOTES + i, where(unpriced, notes, 0.0))
    missed = ~(abs(variance + net) < np.inf)
    if any_of(missed):
        state = read(block, at.STATE + i)
        write(block, at.STATE + i, where(missed & (state == at.VALUED), at.PENDING, state))


@kernel
def value_tabulated(job: Job, rows: Array, units: Units) -> int:
    """Value the rows, and return how many were dealt with, which is all of them."""
    block = job.block
    for first in range(0, len(rows), ROWS):
        some = rows[first : first + ROWS]
        load(job.columns, some, block, True)
        for i in range(0, len(some), LANES):
            _find_slots(block, i, units)
        # The book streams through the cache and pushes the table out, so call for it early.
        for i in range(len(some)):
            prefetch(int(block[at.SLOT + i]) + 16)
        for i in range(0, len(some), LANES):
            load_soon(job, some[0] + i)
            _settle(block, i, units.has_pricing)
        store(job, some)
    return len(rows)
