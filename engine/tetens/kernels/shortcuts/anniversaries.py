"""The look-up's quickest case: annual contracts on an anniversary, with no expenses.

With B the PV of the benefits for a sum assured of 1, and Y that of premiums of 1, the loss is
S B − P Y. Its mean and variance need only five of the table's numbers, so the rows are read, valued
and written in one loop. Any other row is passed on.
"""

from typing import NamedTuple

import numpy as np

from tetens.kernels import layout as at
from tetens.kernels.contract.prices import premium_notes
from tetens.kernels.layout import ROWS, Job
from tetens.kernels.model import Model
from tetens.kernels.rows.load import MARK_ODD, SKIP_PLAIN, is_plain, load
from tetens.kernels.rows.store import account_for, store
from tetens.kernels.runtime.compile import inline, kernel, routine
from tetens.kernels.runtime.lanes import (
    LANES,
    Lanes,
    Mask,
    every,
    floor,
    four_at,
    greatest,
    one_at,
    read,
    read_integers,
    total,
    where,
    write,
)
from tetens.kernels.runtime.machine import int64, prefetch
from tetens.kernels.runtime.records import Floats, Indexes
from tetens.kernels.runtime.references import refer
from tetens.kernels.shortcuts import lookup
from tetens.kernels.shortcuts.lookup import LIFELONG, LONGEST_TERM, TERMS

TAKES = (
    *(at.PRODUCT, at.AGE, at.SUM, at.DURATION, at.TERM, at.PREMIUM, at.COUNT, at.ARREARS),
    *(at.MORTALITY, at.PRICING_MORTALITY, at.CLOCK),
)
MOMENTS = (lookup.B, lookup.Y, lookup.BB, lookup.BY, lookup.YY)


class Units(NamedTuple):
    """Tables by [shape, mortality, age, years left], flat, with NaN in a last slot for the rest.

    The shape is the product's number, plus the number of products for an annuity in arrears.
    """

    moments: Floats
    prices: Floats  # the premium for a sum assured of 1
    products: int
    mortalities: int
    for_life: Floats  # the numbers of the products that ignore the term
    pays: Floats  # and of those with an annuity


class _Source(NamedTuple):
    """Where a field's values are: in their own column, or else in the block."""

    address: int
    moves: int  # 1 if the address is that of the column's first row
    whole: bool  # they are integers


@inline
def _source(job: Job, field: int, in_place: bool) -> _Source:
    for column in job.columns:
        if in_place and column.field == field and is_plain(column):
            return _Source(column.data, 1, column.kind == at.I8)
    return _Source(int64(job.block.ctypes.data) + 8 * field, 0, False)


@inline
def _cells(source: _Source, first: int, i: int) -> Lanes:
    if source.whole:
        return read_integers(source.address, first + i)
    x = read(source.address, source.moves * first + i)
    return greatest(x, -np.inf) if source.moves else x  # a NaN in a column is not an empty cell


@inline
def _is_among(product: Lanes, numbers: Floats) -> Mask:
    found = product == -1
    for number in numbers:
        found |= product == number
    return found


@inline
def _is_amount(x: Lanes) -> Mask:
    return (x >= 0) & (x <= at.LARGEST)


@inline
def _find_slots(
    block: Floats, i: int, model: Model, units: Units, age: Lanes, duration: Lanes, term: Lanes
) -> None:
    """Note the addresses of the moments and of the price, which are NaN for a row with none."""
    sound = (read(block, at.STATE + i) == at.VALUED) & (read(block, at.ODD + i) == 0)
    product = read(block, at.PRODUCT + i)
    lifelong, pays = (
        _is_among(product, units.for_life) | (term != term),
        _is_among(product, units.pays),
    )
    fits = (term == floor(term)) & (term >= greatest(duration, 1.0)) & (term <= LONGEST_TERM)
    sound &= (lifelong | fits) & (age == floor(age)) & (duration == floor(duration))
    sound &= (age >= 0) & (duration >= 0) & (age + duration < at.AGES)
    shape = product + where(pays, units.products * read(block, at.ARREARS + i), 0.0)
    issue = (shape * units.mortalities + read(block, at.MORTALITY + i)) * at.AGES + age
    now = (issue + duration) * TERMS + where(lifelong, LIFELONG, term - duration)
    if model.has_pricing:
        priced = read(block, model.pricing.fields.mortality + i)
        issue = (shape * units.mortalities + priced) * at.AGES + age
    then, nowhere = issue * TERMS + where(lifelong, LIFELONG, term), len(units.prices) - 1
    now, then = where(sound, now, nowhere), where(sound, then, nowhere)
    write(block, at.SLOT + i, int64(units.moments.ctypes.data) + 8 * len(MOMENTS) * now)
    write(block, at.PRICE_SLOT + i, int64(units.prices.ctypes.data) + 8 * then)
    write(block, at.PAYS + i, where(pays, 1.0, 0.0))


@inline
def _target(job: Job, field: int, first: int, in_place: bool) -> int:
    """The address for a block's results: in their own column, or else in the block."""
    column = job.outputs[(field - at.BENEFITS) // at.STRIDE]
    return column + 8 * first if in_place and column else int64(job.block.ctypes.data) + 8 * field


@routine
def _value_blocks(job: Job, rows: Indexes, model: Model, units: Units, in_place: bool) -> None:
    """`in_place` is for whole blocks of adjacent rows.

    Their columns are then read, and without groups written, in the same loop as the arithmetic,
    so that neither memory nor the processor waits for the other.
    """
    block, direct = job.block, in_place and len(job.totals) == 1
    ages, terms = _source(job, at.AGE, in_place), _source(job, at.TERM, in_place)
    durations, sizes = _source(job, at.DURATION, in_place), _source(job, at.SUM, in_place)
    counts, premiums = _source(job, at.COUNT, in_place), _source(job, at.PREMIUM, in_place)
    for start in range(0, len(rows), ROWS):
        some, first = rows[start : start + ROWS], rows[0] + start
        load(job.columns, some, block, MARK_ODD + SKIP_PLAIN * in_place)
        to_benefits, to_annuity = (
            _target(job, at.BENEFITS, first, direct),
            _target(job, at.ANNUITY, first, direct),
        )
        to_net, to_reserve = (
            _target(job, at.NET, first, direct),
            _target(job, at.RESERVE, first, direct),
        )
        to_mean, to_variance = (
            _target(job, at.MEAN, first, direct),
            _target(job, at.VARIANCE, first, direct),
        )
        all_benefits = all_net = all_reserves = all_means = all_variances = every(0.0)
        lives = assured = payable = exposed = all_charged = all_income = all_notes = valued = every(
            0.0
        )
        for i in range(0, len(some), LANES):
            duration, term = _cells(durations, first, i), _cells(terms, first, i)
            _find_slots(block, i, model, units, _cells(ages, first, i), duration, term)
        for i in range(0, len(some), LANES):
            for ahead in range(LANES):  # the book streams through the cache and evicts the table
                prefetch(int(block[at.SLOT + ((i + 2 * LANES) & (ROWS - 1)) + ahead]) + 16)
            for source in (ages, terms, durations, sizes):
                prefetch(source.address + 8 * (source.moves * (first + ROWS) + i))
            size, count = _cells(sizes, first, i), _cells(counts, first, i)
            duration, given = _cells(durations, first, i), _cells(premiums, first, i)
            state, new, unpriced = read(block, at.STATE + i), duration == 0, given != given
            slots, pays = read(block, at.SLOT + i), read(block, at.PAYS + i)
            (b, annuity, var_b, cov), var_y = four_at(slots, 0), one_at(slots, 4)
            price = one_at(read(block, at.PRICE_SLOT + i), 0)
            benefits, net = size * b, size * price
            premium = where(unpriced, net, given)
            variance = count * (
                size * (size * var_b - 2 * premium * cov) + premium * premium * var_y
            )
            found = (abs(variance + net) < np.inf) & _is_amount(size) & _is_amount(count)
            found &= unpriced | _is_amount(given)
            annuity += where(new, pays, 0.0)
            reserve = count * (benefits - net * annuity)
            # At issue the reserve is 0 by equivalence, and rounding should not say otherwise.
            reserve = reserve if model.has_pricing else where(new, 0.0, reserve)
            mean = where(unpriced, reserve, count * (benefits - given * annuity))
            benefits, net, variance = count * benefits, count * net, greatest(variance, 0.0)
            notes, annuities = (
                premium_notes(given, duration, pays, annuity, model),
                count * size * pays,
            )
            charged = count * premium * annuity
            income = where((annuity > 0) & (pays == 0), count * premium, 0.0)
            at_risk = variance * size * (1 + (at.ANNUITY_YEARS - 1) * pays)
            write(to_benefits, i, benefits)
            write(to_annuity, i, annuity)
            write(to_net, i, net)
            write(to_reserve, i, reserve)
            write(to_mean, i, mean)
            write(to_variance, i, variance)
            write(block, at.STATE + i, where(~found & (state == at.VALUED), at.PENDING, state))
            if direct:
                all_benefits = where(found, all_benefits + benefits, all_benefits)
                all_net = where(found, all_net + net, all_net)
                all_reserves = where(found, all_reserves + reserve, all_reserves)
                all_means = where(found, all_means + mean, all_means)
                all_variances = where(found, all_variances + variance, all_variances)
                lives = where(found, lives + count, lives)
                assured = where(found, assured + count * size * (1 - pays), assured)
                payable = where(found, payable + annuities, payable)
                exposed = where(found, exposed + at_risk, exposed)
                all_charged = where(found, all_charged + charged, all_charged)
                all_income = where(found, all_income + income, all_income)
                all_notes = where(found, all_notes + notes, all_notes)
                valued = where(found, valued + 1, valued)
            else:
                write(block, at.LIVES + i, count)
                write(block, at.ASSURED + i, count * size * (1 - pays))
                write(block, at.PAYABLE + i, annuities)
                write(block, at.CHARGED + i, charged)
                write(block, at.INCOME + i, income)
                write(block, at.EXPOSED + i, at_risk)
                write(block, at.NOTES + i, notes)
        if not direct:
            store(job, some)
            continue
        for field, sums in (
            (at.BENEFITS, all_benefits), (at.NET, all_net), (at.RESERVE, all_reserves),
            (at.MEAN, all_means), (at.VARIANCE, all_variances), (at.LIVES, lives),
            (at.ASSURED, assured), (at.PAYABLE, payable), (at.EXPOSED, exposed),
            (at.CHARGED, all_charged), (at.INCOME, all_income),
        ):  # fmt: skip
            job.totals[0, 1, (field - at.BENEFITS) // at.STRIDE] += total(sums)
        job.totals[0, 1, at.IN_FORCE_ROWS] += total(valued)
        account_for(job, some, total(valued), total(all_notes))


@kernel
def value_on_anniversaries(job: Job, rows: Indexes, model: Model, units: Units) -> int:
    """Value the rows, and return how many were dealt with, which is all of them.

    The gross premium is not written: with no expenses it shares the net premium's column.
    """
    adjacent = rows[len(rows) - 1] - rows[0] == len(rows) - 1
    whole = len(rows) // ROWS * ROWS * adjacent
    for part, in_place in ((rows[:whole], adjacent), (rows[whole:], False)):
        _value_blocks(job, part, refer(model), units, in_place)
    return len(rows)
