"""The fastest kernel: annual contracts at whole durations, read from a table of unit moments.

With B the PV of the benefits for a sum assured of 1, and Y that of premiums of 1, the loss is
S B − P Y. Its mean and variance need five numbers, which depend only on the product, the
mortality, the attained age and the years left. Any other row is passed on.
"""

from typing import NamedTuple

import numpy as np

from tetens.kernels import layout as at
from tetens.kernels.compile import inline, kernel
from tetens.kernels.layout import ROWS, Array, Job
from tetens.kernels.load import load, load_soon
from tetens.kernels.store import store

AGES = at.OLDEST + 1
LONGEST_TERM = 64
LIFELONG = LONGEST_TERM + 1
TERMS = LIFELONG + 1
MOMENTS = 5  # E B, E Y, Var B, Cov(B, Y), Var Y
MOST_PRODUCTS = 62


class Units(NamedTuple):
    """Tables by [shape, mortality, age, years left], flat, with NaN in a last slot for the rest.

    The shape is the product's number, plus the number of products for an annuity in arrears.
    """

    moments: Array
    prices: Array  # the premium for a sum assured of 1
    products: int
    mortalities: int
    for_life: int  # a bit for each product that ignores the term
    pays: int  # a bit for each product with an annuity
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
def _find_slots(block: Array, n: int, units: Units) -> None:
    nowhere, products = float(len(units.prices) - 1), float(units.products)
    for i in range(n, n + 7):  # rows are gathered eight at a time
        block[at.SLOT + i] = block[at.PRICE_SLOT + i] = nowhere
    for i in range(n):
        age, duration, term = block[at.AGE + i], block[at.DURATION + i], block[at.TERM + i]
        sound = (block[at.STATE + i] == at.VALUED) & (block[at.ODD + i] == 0)
        product = block[at.PRODUCT + i] if sound else 0.0
        lifelong = ((units.for_life >> int(product)) & 1 != 0) | (term != term)
        fits = (term == np.floor(term)) & (term >= max(duration, 1.0)) & (term <= LONGEST_TERM)
        sound &= (lifelong | fits) & (age == np.floor(age)) & (duration == np.floor(duration))
        sound &= (duration >= 0) & (age + duration < AGES)
        pays = float((units.pays >> int(product)) & 1)
        shape = (product + products * pays * block[at.ARREARS + i]) * units.mortalities
        lives = block[at.MORTALITY + i]
        priced_on = block[at.PRICING_MORTALITY + i] if units.prices_own_lives else lives
        now = ((shape + lives) * AGES + age + duration) * TERMS
        then = ((shape + priced_on) * AGES + age) * TERMS
        now += LIFELONG if lifelong else term - duration
        then += LIFELONG if lifelong else term
        block[at.SLOT + i] = now if sound else nowhere
        block[at.PRICE_SLOT + i] = then if sound else nowhere
        block[at.PAYABLE + i] = pays


@inline
def _gather(block: Array, i: int, units: Units) -> None:
    slot = np.uint64(np.int64(block[at.SLOT + i]) * MOMENTS)
    size, given = block[at.SUM + i], block[at.PREMIUM + i]
    net = size * units.prices[np.uint64(np.int64(block[at.PRICE_SLOT + i]))]
    premium = given if given == given else net
    b, y = units.moments[slot], units.moments[slot + np.uint64(1)]
    var_b, cov = units.moments[slot + np.uint64(2)], units.moments[slot + np.uint64(3)]
    var_y = units.moments[slot + np.uint64(4)]
    block[at.BENEFITS + i] = size * b
    block[at.ANNUITY + i] = y
    block[at.NET + i] = net
    block[at.VARIANCE + i] = size * (size * var_b - 2 * premium * cov) + premium * premium * var_y


@inline
def _settle(block: Array, n: int, has_pricing: bool) -> None:
    for i in range(n):
        count, given, pays = block[at.COUNT + i], block[at.PREMIUM + i], block[at.PAYABLE + i]
        benefits, net = block[at.BENEFITS + i], block[at.NET + i]
        new, unpriced = block[at.DURATION + i] == 0, given != given
        annuity = block[at.ANNUITY + i] + (pays if new else 0.0)
        reserve = 0.0 if new & (not has_pricing) else benefits - net * annuity
        variance = count * block[at.VARIANCE + i]
        block[at.BENEFITS + i] = count * benefits
        block[at.ANNUITY + i] = annuity
        block[at.NET + i] = block[at.GROSS + i] = count * net
        block[at.RESERVE + i] = count * reserve
        block[at.MEAN + i] = count * (reserve if unpriced else benefits - given * annuity)
        block[at.VARIANCE + i] = max(variance, 0.0)
        block[at.LIVES + i] = count
        block[at.ASSURED + i] = count * block[at.SUM + i] * (1 - pays)
        block[at.PAYABLE + i] = count * block[at.SUM + i] * pays
        notes = at.UNPAID_ANNUITY * pays if new else (0.0 if has_pricing else at.REPRICED)
        block[at.NOTES + i] = notes if unpriced else 0.0
        state = block[at.STATE + i]
        missed = (state == at.VALUED) & (not abs(variance + net) < np.inf)
        block[at.STATE + i] = at.PENDING if missed else state


@kernel
def value_tabulated(job: Job, rows: Array, units: Units) -> int:
    """Value the rows, and return how many were dealt with, which is all of them."""
    block = job.block
    for first in range(0, len(rows), ROWS):
        some = rows[first : first + ROWS]
        n = len(some)
        load(job.columns, some, block)
        _find_slots(block, n, units)
        for eighth in range(0, n, 8):
            load_soon(job, some[0] + eighth)
            for i in range(eighth, eighth + 8):
                _gather(block, i & (ROWS - 1), units)  # the mask shows that it is not negative
        _settle(block, n, units.has_pricing)
        store(job, some)
    return len(rows)
