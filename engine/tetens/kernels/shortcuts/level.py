"""What the two shortcuts share: level contracts at whole issue ages, eight rows at a time.

They read the rows, value the rest of the current policy year and settle the results alike, and
differ only in how they find the later years. Dates and amounts are by the rules in `contract`, and
the timing within a year comes from the general kernel: see `years`.
"""

from typing import NamedTuple

import numpy as np

from tetens.kernels import layout as at
from tetens.kernels.assumptions.survival import born_in
from tetens.kernels.contract import prices, terms
from tetens.kernels.contract.prices import Values
from tetens.kernels.layout import SAME
from tetens.kernels.model import Costs, Model
from tetens.kernels.runtime.compile import inline
from tetens.kernels.runtime.lanes import (
    LANES,
    Lanes,
    Mask,
    any_of,
    every,
    floor,
    four_at,
    least,
    nearest,
    one_at,
    places,
    read,
    where,
    write,
)
from tetens.kernels.runtime.machine import int64
from tetens.kernels.runtime.records import Codes, Floats

# A timing is 10 × the code of its claims, plus 2 × that of its stream, plus 1 in arrears.
TIMINGS = 50
# What is held of a year: its discount, p for a survivor, and for a density of deaths of 1 the first
# and second moments of b and p. The year of the valuation also has the inflation to its end.
V, STREAM, B, P, BB, BP, PP, RISE = range(8)
# A time of year lies within one of twelve months, or on the first day of one.
CELLS = 24
# With hardly a life left, dividing by their number would magnify the rounding of a polynomial.
_MOST_DEAD = 0.99
# The error of a variance, as a share of the terms whose difference it is: twice the most seen.
_ROUNDING = 5e-15


class Directory(NamedTuple):
    """The way into the tables of the valuation basis, or of the pricing basis.

    A row of `lives` is for a mortality, a year of birth and an issue age. It has that age's place
    in the rates; the years until they end, or 0 if there is no such life; the years within which a
    contract must end; and 2 for a table with even deaths, 1 for a law with them, or else 0.
    """

    lives: Floats
    # By timing, the address of the current year as polynomials in the time of the valuation, by
    # [cell, power from the highest, V to RISE]. It is 0 until they are built.
    current: Floats
    powers: int
    lapse_kinds: Floats  # by choice of rates
    lapses: Floats  # [choice, anniversary]


NEVER, WHILE_PAYING, ALWAYS, OTHERWISE = range(4)  # when a choice of lapse rates applies


class Tables(NamedTuple):
    valuing: Directory
    pricing: Directory
    # By product: its shares on death, at maturity and as an annuity; and whether it is regular,
    # pays an annuity, matures, needs a term, and ignores one.
    products: Floats
    first_cohort: int
    cohorts: int
    has_lapses: bool
    wanted: Codes  # each timing that is lacking is marked here
    years: Floats  # working space for each row's current year: [row, LANES]


class Later(NamedTuple):
    """EPVs and the variance on the next anniversary, for a life then alive."""

    benefits: Lanes
    expenses: Lanes  # other than those that go with premiums
    premiums: Lanes  # of 1 a year
    variance: Lanes
    terms: Lanes  # the size of what was subtracted to get the variance


class Amounts(NamedTuple):
    """What eight policies pay."""

    death: Lanes
    death_cost: Lanes
    payment: Lanes
    renewal: Lanes
    maturity: Lanes
    maturity_cost: Lanes


@inline
def four_of(table: Floats, rows: Lanes, skip: int) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    return four_at(int64(table.ctypes.data) + 8 * table.shape[1] * rows, skip)


@inline
def one_of(values: Floats, places: Lanes) -> Lanes:
    return one_at(int64(values.ctypes.data) + 8 * places, 0)


@inline
def is_whole(x: Lanes) -> Mask:
    return x == floor(x)


@inline
def _read_contracts(block: Floats, i: int, products: Floats) -> Mask:
    """Fill in the contracts, and say which are sound and change only on anniversaries."""
    sound = (read(block, at.STATE + i) == at.VALUED) & (read(block, at.ODD + i) == 0)
    number, size = where(sound, read(block, at.PRODUCT + i), 0.0), read(block, at.SUM + i)
    death, share, annuity, regular = four_of(products, number, 0)
    pays, matures, needs_term, for_life = four_of(products, number, 4)
    deferral, term = read(block, at.DEFERRAL + i), read(block, at.TERM + i)
    lifelong = (for_life != 0) | ((term != term) & (needs_term == 0))
    sound &= (regular != 0) & (lifelong | (is_whole(term) & (term >= 1) & (term <= at.LONGEST)))
    end, given = terms.end_of(deferral, term, lifelong), read(block, at.PREMIUM_TERM + i)
    premium_end = terms.premium_end_of(given, deferral, end, pays != 0)
    # No year may have both a premium and an annuity payment.
    sound &= is_whole(deferral) & is_whole(premium_end) & ~(given > where(pays != 0, deferral, end))
    stated = read(block, at.MATURITY + i)
    final, claimed = prices.at_maturity(where(matures != 0, stated, np.nan), share, size)
    write(block, at.END + i, end)
    write(block, at.PREMIUM_END + i, premium_end)
    write(block, at.DEATH + i, death)
    write(block, at.PAYMENT + i, annuity * size)
    write(block, at.PAYS + i, pays)
    write(block, at.FINAL + i, final)
    write(block, at.CLAIMED + i, claimed)
    write(block, at.NOTES + i, where((stated > 0) & (matures == 0), at.IDLE_MATURITY, 0.0))
    return sound


@inline
def _timings(block: Floats, i: int, sound: Mask) -> tuple[Lanes, Lanes]:
    """Of a year of premiums, and of a year after them."""
    claims = where(read(block, at.DEATH + i) != 0, 10 * read(block, at.CLAIM_TIMING + i), 0.0)
    paying = claims + 2 * read(block, at.PREMIUM_FREQUENCY + i)
    paid = claims + 2 * read(block, at.ANNUITY_FREQUENCY + i) + read(block, at.ARREARS + i)
    later = where(sound, where(read(block, at.PAYS + i) != 0, paid, paying), 0.0)
    return where(sound & (read(block, at.PREMIUM_END + i) > 0), paying, later), later


@inline
def _locate(block: Floats, i: int, model: Model, tables: Tables, rated: bool) -> bool:
    """Pass on the rows that do not suit, and note the others' places in the tables.

    Returns whether a timing's tables are lacking.
    """
    sound, given = _read_contracts(block, i, tables.products), read(block, at.DURATION + i)
    end, premium_end = read(block, at.END + i), read(block, at.PREMIUM_END + i)
    sound &= ~(read(block, at.PRESENT + i) >= model.first_states)
    sound &= (read(block, at.CLAIM_TIMING + i) <= at.CONTINUOUS) & (
        given >= (0.0 if model.values_future else -np.inf)
    )
    month_start = nearest(12 * given) / 12 + 0.0
    duration = terms.on_due_date(given, month_start)
    elapsed = where((duration >= 0) & (duration <= end), duration, 0.0)
    age, now = read(block, at.AGE + i) + read(block, at.RATING + i), floor(elapsed)
    sound &= is_whole(age) & (age >= 0) & (age + elapsed <= at.OLDEST)
    cohort = every(0.0)
    if tables.cohorts > 1:
        clock = read(block, at.CLOCK + i)
        cohort = floor(born_in(model, age + where(clock == clock, clock, duration)))
        cohort -= tables.first_cohort
        sound &= (cohort >= 0) & (cohort < tables.cohorts)
    life = (read(block, at.MORTALITY + i) * tables.cohorts + cohort) * at.AGES + age
    here, until, reach, evenness = four_of(tables.valuing.lives, where(sound, life, 0.0), 0)
    sound &= (elapsed < until - SAME) & (end <= reach)
    priced_here, priced_until = here, until
    if model.has_pricing:
        life = (
            read(block, model.pricing.fields.mortality + i) * tables.cohorts + cohort
        ) * at.AGES + age
        priced_here, priced_until, reach, priced = four_of(
            tables.pricing.lives, where(sound, life, 0.0), 0
        )
        sound &= (priced_until > 0) & (end <= reach)
        evenness = least(evenness, priced)
    if tables.has_lapses:
        for directory, on in ((tables.valuing, model.valuation), (tables.pricing, model.pricing)):
            choice = where(sound, read(block, on.fields.lapse + i), 0.0)
            sound &= one_of(directory.lapse_kinds, choice) != OTHERWISE
    start, attained = elapsed - now, where(sound, here + now, 0.0)
    q = one_of(model.rates, attained)
    if rated:
        priced = read(block, at.MULTIPLE + i)
        multiple = priced * model.valuation.multiple
        # A multiple scales a table's rates, but a law's force.
        sound &= (least(multiple, priced) > 1e-100) & (
            (evenness == 2) | (multiple == 1) & (priced == 1)
        )
        sound &= multiple * one_of(model.peaks, attained) < 1
        sound &= priced * one_of(model.peaks, where(sound, priced_here, 0.0)) < 1
        q *= multiple
    paying, later = _timings(block, i, sound)
    # On anniversaries with annual timing, the time of death within a year does not matter.
    sound &= (evenness > 0) | ((start == 0) & (paying <= 1) & (later <= 1))
    sound &= start * least(q, 1.0) < _MOST_DEAD
    running = sound & (duration >= 0) & (duration < end)

    first = second = one_of(tables.valuing.current, paying)
    if any_of(later != paying):
        second = one_of(tables.valuing.current, later)
    month = floor(12 * start)
    cell = where(duration == month_start, 12 + nearest(12 * start), month)
    address = where(now < premium_end, first, second) + 8 * LANES * tables.valuing.powers * cell
    state = read(block, at.STATE + i)
    write(block, at.STATE + i, where(~sound & (state == at.VALUED), at.PENDING, state))
    write(block, at.YEAR + i, where(running, address, int64(tables.valuing.lives.ctypes.data)))
    write(block, at.CELL + i, cell)
    write(block, at.PHASE + i, 2 * (12 * start - month) - 1)
    write(block, at.DIED + i, least(q, 1.0))
    write(block, at.NOW + i, duration)
    write(block, at.SLOT + i, where(running, here, 0.0))
    write(block, at.STOP + i, where(running, least(end, 0 - floor(0 - until)), 0.0))
    write(block, at.PRICE_SLOT + i, where(sound, priced_here, 0.0))
    write(block, at.PRICE_STOP + i, where(sound, least(end, 0 - floor(0 - priced_until)), 0.0))
    write(block, at.TIMING + i, paying)
    write(block, at.LATER_TIMING + i, later)
    return any_of(sound & ((first == 0) | (second == 0)))


@inline
def prepare(block: Floats, n: int, model: Model, tables: Tables, rated: bool) -> bool:
    """Read a block's contracts and their current years. False if a table must be built first."""
    lacking = False
    for i in range(0, n, LANES):
        lacking |= _locate(block, i, model, tables, rated)
    if lacking:
        for i in range(n):
            if block[at.STATE + i] == at.VALUED:
                tables.wanted[int(block[at.TIMING + i])] = 1
                tables.wanted[int(block[at.LATER_TIMING + i])] = 1
        return False
    for i in range(n):
        address, x = int(block[at.YEAR + i]), block[at.PHASE + i]
        value = read(address, 0)
        for power in range(1, tables.valuing.powers):
            value = value * x + read(address, LANES * power)
        write(tables.years, LANES * i, value)
    return True


@inline
def amounts_of(block: Floats, i: int, costs: Costs) -> Amounts:
    size, death = read(block, at.SUM + i), read(block, at.DEATH + i)
    claim = prices.claim_cost(costs, size)
    return Amounts(
        death * size,
        where(death != 0, claim, 0.0),
        read(block, at.PAYMENT + i),
        prices.renewal_cost(costs, size),
        read(block, at.FINAL + i),
        claim * read(block, at.CLAIMED + i),
    )


@inline
def price(
    block: Floats, i: int, costs: Costs, benefits: Lanes, expenses: Lanes, premiums: Lanes,
    first: Lanes,
) -> None:  # fmt: skip
    """Put one policy's net and gross premiums in the block, from EPVs at issue.

    `expenses` are those of claims and renewals, and `first` is the first year's part of `premiums`.
    """
    single = read(block, at.PREMIUM_END + i) == 0
    premiums, first = where(single, 1.0, premiums), where(single, 1.0, first)
    expenses += prices.first_cost(costs, read(block, at.SUM + i))
    lost = prices.premium_cost(costs, 0.0) * first + prices.premium_cost(costs, 1.0) * (
        premiums - first
    )
    found = prices.prices_of(every(0.0), Values(benefits, expenses, premiums, lost, 0.0))
    write(block, at.NET + i, found.net)
    write(block, at.GROSS + i, where(premiums - lost > 1e-9 * premiums, found.gross, np.nan))


@inline
def charged(block: Floats, i: int) -> Lanes:
    given = read(block, at.PREMIUM + i)
    return where(given == given, given, read(block, at.GROSS + i))


@inline
def _with_current_year(
    block: Floats, i: int, years: Floats, costs: Costs, a: Amounts, later: Later
) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """The EPVs of benefits, expenses and premiums of 1; and the variance, NaN if imprecise."""
    size, duration, premium = read(block, at.SUM + i), read(block, at.NOW + i), charged(block, i)
    now, premium_end = floor(duration), read(block, at.PREMIUM_END + i)
    v, whole_stream, b, p = four_of(years, places() + i, V)
    bb, bp, pp, _ = four_of(years, places() + i, BB)
    start, q = duration - now, read(block, at.DIED + i)
    density = q / (1 - start * q)
    died = density * (1 - start)
    alive, covered, paying = 1 - died, now >= read(block, at.DEFERRAL + i), now < premium_end
    share, later_share = prices.premium_cost(costs, now), prices.premium_cost(costs, 1.0)
    wb = where(covered, a.death + a.death_cost, 0.0)
    wp = where(covered, a.payment, 0.0) - where(paying, premium * (1 - share), 0.0)
    reserve = later.benefits + later.expenses - premium * (1 - later_share) * later.premiums
    if_alive, if_dead = wp * whole_stream + v * reserve, density * (wb * b + wp * p)
    mean, reached = if_dead + alive * if_alive, alive * v
    square = density * (wb * (wb * bb + 2 * wp * bp) + wp * wp * pp)
    variance = reached * v * later.variance + alive * (if_alive - mean) * (if_alive - mean)
    variance += square - mean * (2 * if_dead - mean * died)
    precise = _ROUNDING * (later.terms + square) <= 1e-9 * abs(variance) + 1e-12 * size * size
    claims, stream = where(covered, density * b, 0.0), density * p + alive * whole_stream
    this_year = where(paying, stream, where((duration == 0) & (premium_end == 0), 1.0, 0.0))
    due = where(start == 0, where(now == 0, prices.first_cost(costs, size), a.renewal), 0.0)
    lost = reached * later.premiums * later_share + this_year * share
    benefits = reached * later.benefits + a.death * claims + where(covered, a.payment * stream, 0.0)
    expenses = reached * later.expenses + a.death_cost * claims + due + premium * lost
    running, ending = read(block, at.STOP + i) > 0, duration == read(block, at.END + i)
    write(block, at.PAYING + i, where(running & paying, 1.0, 0.0))
    return (
        where(running, benefits, where(ending, a.maturity, 0.0)),
        where(running, expenses, where(ending, a.maturity_cost, 0.0)),
        where(running, reached * later.premiums + this_year, 0.0),
        where(running, where(precise, variance, np.nan), 0.0),
    )


@inline
def settle(block: Floats, i: int, model: Model, years: Floats, a: Amounts, later: Later) -> None:
    """A row whose results are imprecise, or too large, is passed on."""
    costs, duration = model.valuation.costs[0], read(block, at.NOW + i)
    benefits, expenses, annuity, variance = _with_current_year(block, i, years, costs, a, later)
    given, pays = read(block, at.PREMIUM + i), read(block, at.PAYS + i)
    notes = prices.premium_notes(given, duration, pays, annuity, model)
    write(block, at.NOTES + i, read(block, at.NOTES + i) + notes)
    write(block, at.AS_ISSUED + i, 1.0)
    finite = prices.settle(block, i, model, benefits, expenses, annuity, variance)
    in_force = (duration >= 0) & (duration <= read(block, at.END + i))
    state, found = read(block, at.STATE + i), where(in_force, at.VALUED, at.NOT_IN_FORCE)
    write(block, at.STATE + i, where(state == at.VALUED, where(finite, found, at.PENDING), state))
