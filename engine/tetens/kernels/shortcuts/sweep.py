"""The sweep: level contracts whose years are linear in their rate of death.

Each row runs through its own later years, eight at a time, so it may have a yield curve, a
mortality multiple, a select or improved table, and lapses on anniversaries.
"""

from typing import NamedTuple

from tetens.kernels import layout as at
from tetens.kernels.contract.prices import premium_cost
from tetens.kernels.layout import ROWS, Job
from tetens.kernels.model import Model
from tetens.kernels.rows.load import MARK_ODD, load
from tetens.kernels.rows.store import passes_on_all, store
from tetens.kernels.runtime.compile import inline, kernel
from tetens.kernels.runtime.lanes import (
    LANES,
    every,
    first_lane,
    four_at,
    greatest,
    least,
    places,
    read,
    running_product,
    running_sum,
    total,
    where,
    write,
)
from tetens.kernels.runtime.machine import int64
from tetens.kernels.runtime.records import Floats, Indexes, Integers
from tetens.kernels.runtime.references import refer
from tetens.kernels.shortcuts import level
from tetens.kernels.shortcuts.level import Directory, Later, Tables, four_of, one_of

# The fields that it can take. A row with anything but the default in any other is passed on.
TAKES = (
    *(at.PRODUCT, at.AGE, at.RATING, at.SUM, at.DURATION, at.DEFERRAL, at.TERM, at.PREMIUM_TERM),
    *(at.PREMIUM, at.COUNT, at.MATURITY, at.MULTIPLE, at.CLOCK, at.PRESENT),
    *(at.PREMIUM_FREQUENCY, at.ANNUITY_FREQUENCY, at.ARREARS, at.CLAIM_TIMING),
    *(at.MORTALITY, at.PRICING_MORTALITY, at.LAPSE, at.PRICING_LAPSE),
)
_POWER = 7 * LANES  # floats for each power of eight years' polynomials


class LaterYears(NamedTuple):
    """The years after the current one, as polynomials in the time of the valuation."""

    addresses: Integers  # by timing, of [cell, eight years, power from the highest, V to PP, LANES]
    powers: Integers  # by timing
    last: int  # the eight years that run on
    rises: Floats  # the inflation over each number of years


class Run(NamedTuple):
    """Where a survivor stands, and sums over the years so far."""

    alive: float
    v: float
    loss: float  # the PV of what a survivor has cost
    square: float  # E[L²] over the exits
    upkeep: float  # the EPV of the expenses on anniversaries
    claims: float  # the EPV of 1 on death, in the last stretch
    stream: float  # the EPV of the stream, in the last stretch


class Stretch(NamedTuple):
    """Years with level amounts, counted from the current one, whose rates are at the addresses."""

    first: int
    stop: int
    rates: int
    lapses: int  # 0 if there are none
    multiple: float
    timing: int
    cell: int
    x: float
    on_death: float
    stream: float
    cost: float  # on the next anniversary


@inline
def _through(r: Run, s: Stretch, later: LaterYears, spread: bool) -> Run:
    """The hot loop. Each year opens with its lapses. Only with `spread` is the variance wanted."""
    powers, x, wb, wp = later.powers[s.timing], s.x, s.on_death, s.stream
    stride = 8 * _POWER * powers
    used = 1 if s.cell >= 12 else powers  # on the first day of a month there is only the constant
    address = later.addresses[s.timing] + stride * (later.last + 1) * s.cell
    address += 8 * _POWER * (powers - used)
    alive, v, loss = every(r.alive), every(r.v), every(r.loss)
    square = upkeep = claims = stream = every(0.0)
    for eight in range((s.first - 1) // LANES, (s.stop + LANES - 2) // LANES):
        year = places() + (LANES * eight + 1)
        within = (year >= s.first) & (year < s.stop)
        here = address + stride * min(eight, later.last)
        v_year, c, b, p = read(here, 0), read(here, 8), read(here, 16), read(here, 24)
        bb, bp, pp = read(here, 32), read(here, 40), read(here, 48)
        for _ in range(1, used if spread else 0):
            here += 8 * _POWER
            v_year, c = v_year * x + read(here, 0), c * x + read(here, 8)
            b, p, bb = b * x + read(here, 16), p * x + read(here, 24), bb * x + read(here, 32)
            bp, pp = bp * x + read(here, 40), pp * x + read(here, 48)
        q = where(within, least(s.multiple * read(s.rates, LANES * eight + 1), 1.0), 0.0)
        c, rise = where(within, c, 0.0), where(within, read(later.rises, LANES * eight), 0.0)
        v_year, stays, leaves = where(within, v_year, 1.0), 1 - q, every(0.0)
        if s.lapses:
            leaves = where(within, read(s.lapses, LANES * eight + 1), 0.0)
            stays -= stays * leaves
        # Means need only the product of survival and discount, so `alive` then carries both.
        lived, all_lived = running_product(stays if spread else stays * v_year)
        discounted, all_discounted = running_product(v_year) if spread else (every(1.0), every(1.0))
        lived, discounted = alive * lived, v * discounted
        lapsed = lived * leaves
        lived -= lapsed
        weight = lived * discounted
        upkeep += weight * rise
        claims += weight * q * b
        stream += weight * (c + q * (p - c))
        if spread:
            due = discounted * s.cost * rise
            before, all_spent = running_sum(due + discounted * wp * c)
            before += loss
            spent, second = before + due, wb * wb * bb + 2 * wb * wp * bp + wp * wp * pp
            cross = 2 * spent * (wb * b + wp * p) + discounted * second
            square += lived * q * (spent * spent + discounted * cross) + lapsed * before * before
            loss += all_spent
        alive, v = alive * all_lived, v * all_discounted
    return Run(
        first_lane(alive),
        first_lane(v),
        first_lane(loss),
        r.square + total(square) if spread else 0.0,
        r.upkeep + s.cost * total(upkeep),
        total(claims),
        total(stream),
    )


@inline
def _sweep(
    block: Floats, i: int, model: Model, directory: Directory, later: LaterYears, cost: float,
    valuing: bool, out: Floats,
) -> None:  # fmt: skip
    """Put in out[i] what row i's later years are worth on its next anniversary."""
    on = model.valuation if valuing else model.pricing
    now = int(block[at.NOW + i]) if valuing else 0
    last = int(block[(at.STOP if valuing else at.PRICE_STOP) + i])
    place = int(block[(at.SLOT if valuing else at.PRICE_SLOT) + i]) + now
    deferral, premium_end = int(block[at.DEFERRAL + i]), int(min(block[at.PREMIUM_END + i], last))
    choice = int(block[on.fields.lapse + i])
    lapses = int64(directory.lapses.ctypes.data) + 8 * (choice * directory.lapses.shape[1] + now)
    r, year, kind = Run(1.0, 1.0, 0.0, 0.0, 0.0, 0.0, 0.0), now + 1, directory.lapse_kinds[choice]
    claims = annuity = premiums = 0.0
    while year < last:
        covered, paying, stop = year >= deferral, year < premium_end, last
        for change in (deferral, premium_end):
            stop = change if (year < change) & (change < stop) else stop
        stretch = Stretch(
            year - now,
            stop - now,
            int64(model.rates.ctypes.data) + 8 * place,
            lapses * ((kind == level.ALWAYS) | (kind == level.WHILE_PAYING) & paying),
            block[at.MULTIPLE + i] * on.multiple,
            int(block[(at.TIMING if paying else at.LATER_TIMING) + i]),
            int(block[at.CELL + i]) if valuing else 12,
            block[at.PHASE + i],
            covered * block[at.ON_DEATH + i],
            covered * block[at.PAYMENT + i] - paying * block[at.KEPT + i],
            cost,
        )
        r = _through(r, stretch, later, valuing)
        claims, annuity = claims + covered * r.claims, annuity + covered * r.stream
        premiums, year = premiums + paying * r.stream, stop
    for k, value in enumerate(
        (claims, annuity, premiums, r.upkeep, r.alive, r.v, r.loss, r.square)
    ):
        out[i, k] = value


@inline
def _price(block: Floats, i: int, model: Model, tables: Tables, rise: float, swept: Floats) -> None:
    """Add the first year to the swept ones, and leave the weights for the valuation's sweep."""
    directory, sound = tables.pricing, read(block, at.STATE + i) == at.VALUED
    # The constant of the polynomials for the first day of the first month.
    first = one_of(directory.current, read(block, at.TIMING + i)) + 8 * LANES * (
        13 * directory.powers - 1
    )
    v, whole_stream, b, p = four_at(where(sound, first, int64(swept.ctypes.data)), 0)
    q = least(
        read(block, at.MULTIPLE + i) * one_of(model.rates, read(block, at.PRICE_SLOT + i)), 1.0
    )
    claims, annuity, premiums, upkeep = four_of(swept, places() + i, 0)
    stream, reached = whole_stream + q * (p - whole_stream), (1 - q) * v
    to_end, covered = (
        reached * four_of(swept, places() + i, 4)[0],
        read(block, at.DEFERRAL + i) == 0,
    )
    claims = reached * claims + where(covered, q * b, 0.0)
    annuity = reached * annuity + where(covered, stream, 0.0)
    a = level.amounts_of(block, i, model.pricing.costs[0])
    benefits = a.death * claims + a.payment * annuity + a.maturity * to_end
    expenses = (
        a.death_cost * claims + a.maturity_cost * to_end + a.renewal * reached * upkeep * rise
    )
    level.price(
        block, i, model.pricing.costs[0], benefits, expenses, stream + reached * premiums, stream
    )
    costs = model.valuation.costs[0]
    a = level.amounts_of(block, i, costs)
    write(block, at.ON_DEATH + i, a.death + a.death_cost)
    write(block, at.KEPT + i, level.charged(block, i) * (1 - premium_cost(costs, 1.0)))
    write(block, at.RENEWAL + i, a.renewal)


@inline
def _settle(block: Floats, i: int, model: Model, tables: Tables, swept: Floats) -> None:
    a, kept = level.amounts_of(block, i, model.valuation.costs[0]), read(block, at.KEPT + i)
    claims, annuity, premiums, upkeep = four_of(swept, places() + i, 0)
    alive, v, loss, square = four_of(swept, places() + i, 4)
    benefits = a.death * claims + a.payment * annuity + alive * v * a.maturity
    expenses = a.death_cost * claims + upkeep + alive * v * a.maturity_cost
    loss += v * (a.maturity + a.maturity_cost)
    square, mean = square + alive * loss * loss, benefits + expenses - kept * premiums
    variance = square - mean * mean
    variance = where(abs(variance) <= 1e-15 * square, 0.0, variance)
    terms = greatest(square, abs(mean) * (benefits + expenses + abs(kept) * premiums))
    level.settle(
        block, i, model, tables.years, a, Later(benefits, expenses, premiums, variance, terms)
    )


@kernel
def value_by_sweep(
    job: Job, rows: Indexes, basis: Model, shared: Tables, valuing: LaterYears, pricing: LaterYears,
    swept: Floats,
) -> int:  # fmt: skip
    """Value the rows up to the first block that lacks a table, and return how many that is."""
    block, model, tables = job.block, refer(basis), refer(shared)
    for first in range(0, len(rows), ROWS):
        some = rows[first : first + ROWS]
        load(job.columns, some, block, MARK_ODD)
        if not level.prepare(block, len(some), model, tables, True):
            return first
        if passes_on_all(job, some):
            continue
        for i in range(len(some)):
            if block[at.STATE + i] == at.VALUED:
                _sweep(block, i, model, tables.pricing, pricing, 1.0, False, swept)
        for i in range(0, len(some), LANES):
            _price(block, i, model, tables, pricing.rises[1], swept)
        for i in range(len(some)):
            if block[at.STOP + i] > 0:
                cost = block[at.RENEWAL + i] * tables.years[i, level.RISE]
                _sweep(block, i, model, tables.valuing, valuing, cost, True, swept)
        for i in range(0, len(some), LANES):
            _settle(block, i, model, tables, swept)
        store(job, some)
    return len(rows)
