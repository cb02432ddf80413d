"""Level regular contracts at whole issue ages, eight rows at a time.

This is all that the look-up and the sweep share: reading the rows, the rest of the current policy
year, and the results. They differ only in how they find the later years.
"""

from typing import NamedTuple

import numpy as np

from tetens.kernels import layout as at
from tetens.kernels.assumptions.survival import life_on
from tetens.kernels.columns import YEAR_WIDTH
from tetens.kernels.layout import NEAR, SAME, Array, Costs, Model
from tetens.kernels.runtime.compile import inline, routine
from tetens.kernels.runtime.lanes import (
    LANES,
    Lanes,
    Mask,
    any_of,
    every,
    floor,
    four_at,
    greatest,
    least,
    nearest,
    one_at,
    places,
    read,
    where,
    write,
)
from tetens.kernels.runtime.machine import int64, pointer
from tetens.kernels.year import MOST_DEAD, exact_year, polynomial


class Directory(NamedTuple):
    """The way into the tables of the valuation basis, or of the pricing basis.

    A row of `lives` is for a mortality, a year of birth and an issue age. It has that age's place
    in the rates; the years until they end, or 0 if there is no such life; the years within which a
    contract must end; and the number of its path, or −1 less that if its deaths are not even.
    """

    lives: Array
    # By timing: the addresses of the current year's polynomials, of the whole-of-life columns and
    # of the whole years' moments, all 0 until they are built; and p over a whole year.
    timings: Array
    current_powers: int
    # By years n: vⁿ, the inflation gⁿ, and the annuities-certain Σ vᵏ and Σ (g v)ᵏ for k < n.
    powers: Array
    lapsing: Array  # [choice of lapse rates, place in the rates at issue]: the first row of columns
    lapse_kinds: Array


class Tables(NamedTuple):
    valuing: Directory
    pricing: Directory
    # By product: its shares on death, at maturity and as an annuity; and whether it is regular,
    # pays an annuity, matures, needs a term, and ignores one.
    products: Array
    first_cohort: int
    cohorts: int
    has_lapses: bool
    wanted: Array  # each timing that is lacking is marked here
    years: Array  # working space for each row's current year: [row, LANES]
    nodes: Array


class Later(NamedTuple):
    """EPVs and the variance on the next anniversary, for a life then alive."""

    benefits: Lanes
    expenses: Lanes  # other than commission
    premiums: Lanes  # of 1 a year
    variance: Lanes
    terms: Lanes  # the size of what was subtracted to get the variance


@inline
def four_of(table: Array, rows: Lanes, skip: int) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    return four_at(int64(table.ctypes.data) + 8 * table.shape[1] * rows, skip)


@inline
def one_of(values: Array, places: Lanes) -> Lanes:
    return one_at(int64(values.ctypes.data) + 8 * places, 0)


@inline
def _is_whole(x: Lanes) -> Mask:
    return x == floor(x)


@inline
def read_contracts(block: Array, i: int, products: Array) -> Mask:
    """Fill in the contracts as `policy.read_policy` would, and say which are level and sound."""
    sound = read(block, at.STATE + i) == at.VALUED
    number, size = where(sound, read(block, at.PRODUCT + i), 0.0), read(block, at.SUM + i)
    death, share, annuity, regular = four_of(products, number, 0)
    pays, matures, needs_term, for_life = four_of(products, number, 4)
    deferral, term = read(block, at.DEFERRAL + i), read(block, at.TERM + i)
    lifelong = (for_life != 0) | ((term != term) & (needs_term == 0))
    sound &= (regular != 0) & (lifelong | (_is_whole(term) & (term >= 1) & (term <= at.LONGEST)))
    end = deferral + where(lifelong, np.inf, term)
    latest, given = where(pays != 0, deferral, end), read(block, at.PREMIUM_TERM + i)
    premium_end = where(given == given, given, latest)
    sound &= _is_whole(deferral) & _is_whole(premium_end) & (premium_end <= latest)
    rate, maturity = read(block, at.INTEREST + i), read(block, at.MATURITY + i)
    sound &= (
        (read(block, at.EXTRA + i) == 0) & (rate != rate) & (read(block, at.GUARANTEE + i) == 0)
    )
    sound &= (read(block, at.GROWTH + i) == 0) & (read(block, at.STEP + i) == 0)
    stated = (maturity == maturity) & (matures != 0)
    write(block, at.END + i, end)
    write(block, at.PAID_UP + i, premium_end)
    write(block, at.DEATH + i, death)
    write(block, at.PAYMENT + i, annuity * size)
    write(block, at.PAYS + i, pays)
    write(block, at.FINAL + i, where(stated, maturity, share * size))
    write(block, at.CLAIMED + i, where(where(stated, maturity, share) != 0, 1.0, 0.0))
    write(block, at.NOTES + i, where((maturity > 0) & (matures == 0), at.IDLE_MATURITY, 0.0))
    return sound


@inline
def _locate(block: Array, i: int, model: Model, tables: Tables, rated: bool) -> bool:
    """Pass on the rows that do not suit, and note the others' places in the tables.

    Returns whether a timing's tables are lacking.
    """
    sound, given = read_contracts(block, i, tables.products), read(block, at.DURATION + i)
    end, premium_end = read(block, at.END + i), read(block, at.PAID_UP + i)
    sound &= (read(block, at.JOINT + i) == 0) & ~(read(block, at.SECOND_AGE + i) >= 0)
    sound &= ~(read(block, at.PRESENT + i) >= model.first_states)
    month_start = nearest(12 * given) / 12 + 0.0
    on_month = abs(month_start - given) <= NEAR
    duration = where(on_month, month_start, given)
    elapsed = where((duration >= 0) & (duration <= end), duration, 0.0)
    age, multiple = (
        read(block, at.AGE + i) + read(block, at.RATING + i),
        read(block, at.MULTIPLE + i),
    )
    sound &= _is_whole(age) & (age >= 0) & (age + elapsed <= at.OLDEST)
    sound &= (multiple > 1e-100) if rated else (multiple == 1)
    cohort = every(0.0)
    if tables.cohorts > 1:
        clock = read(block, at.CLOCK + i)
        age_today = age + where(clock == clock, clock, duration)
        cohort = floor(model.year - age_today + 0.5) - tables.first_cohort
        sound &= (cohort >= 0) & (cohort < tables.cohorts)
    life = (read(block, at.MORTALITY + i) * tables.cohorts + cohort) * at.AGES + age
    here, until, reach, path = four_of(tables.valuing.lives, where(sound, life, 0.0), 0)
    sound &= (elapsed < until - SAME) & (end <= reach)
    priced_here, priced_until = here, until
    if model.has_pricing:
        if model.prices_own_lives:
            life = (read(block, at.PRICING_MORTALITY + i) * tables.cohorts + cohort) * at.AGES + age
        priced_here, priced_until, reach, _ = four_of(
            tables.pricing.lives, where(sound, life, 0.0), 0
        )
        sound &= (priced_until > 0) & (end <= reach)
        if rated:
            sound &= multiple * one_of(model.peaks, where(sound, priced_here, 0.0)) < 1
    if tables.has_lapses:
        priced = at.PRICING_LAPSE if model.pricing.own_lapses else at.LAPSE
        for directory, field in ((tables.valuing, at.LAPSE), (tables.pricing, priced)):
            choice = where(sound, read(block, field + i), 0.0)
            sound &= one_of(directory.lapse_kinds, choice) != at.WITHIN_YEARS
    now = floor(elapsed)
    start, attained = elapsed - now, where(sound, here + now, 0.0)
    q = least(multiple * one_of(model.rates, attained), 1.0)
    even = (path >= 0) & (start * q < MOST_DEAD)
    if rated:
        sound &= even & (multiple * one_of(model.peaks, attained) < 1)
    running = sound & (duration >= 0) & (duration < end)

    claims = where(read(block, at.DEATH + i) != 0, 10 * read(block, at.CLAIM_FREQUENCY + i), 0.0)
    paying = claims + 2 * read(block, at.PREMIUM_FREQUENCY + i)
    paid = claims + 2 * read(block, at.ANNUITY_FREQUENCY + i) + read(block, at.ARREARS + i)
    later = where(sound, where(read(block, at.PAYS + i) != 0, paid, paying), 0.0)
    paying = where(sound & (premium_end > 0), paying, later)
    first = second = one_at(int64(tables.valuing.timings.ctypes.data) + 32 * paying, 0)
    if any_of(later != paying):
        second = one_at(int64(tables.valuing.timings.ctypes.data) + 32 * later, 0)

    # A current year with even deaths is a polynomial, whose address and argument are noted.
    month, premiums_run = floor(12 * start), now < premium_end
    cell = where(on_month, 12 + nearest(12 * start), month)
    address = where(premiums_run, first, second) + 8 * LANES * tables.valuing.current_powers * cell
    uneven = -1 - where(premiums_run, paying, later)
    state = read(block, at.STATE + i)
    write(block, at.STATE + i, where(~sound & (state == at.VALUED), at.PENDING, state))
    write(block, at.YEAR + i, where(running, where(even, address, uneven), 0.0))
    write(block, at.ODD + i, where(even, 2 * (12 * start - month) - 1, greatest(path, -1 - path)))
    write(block, at.DIED + i, q)
    write(block, at.NOW + i, duration)
    write(block, at.SLOT + i, where(running, here, 0.0))
    write(block, at.STOP + i, where(running, least(end, 0 - floor(0 - until)), 0.0))
    write(block, at.PRICE_SLOT + i, where(sound, priced_here, 0.0))
    write(block, at.PRICE_STOP + i, where(sound, least(end, 0 - floor(0 - priced_until)), 0.0))
    write(block, at.TIMING + i, paying)
    write(block, at.LATER_TIMING + i, later)
    return any_of(sound & ((first == 0) | (second == 0)))


@routine
def _uneven_year(block: Array, i: int, model: Model, tables: Tables) -> None:
    """The current year of a row that has no polynomial for it."""
    timing, now = int(-1 - block[at.YEAR + i]), int(block[at.NOW + i])
    start, age = block[at.NOW + i] - now, block[at.AGE + i] + block[at.RATING + i] + now
    life = life_on(model, int(block[at.MORTALITY + i]), int(block[at.ODD + i]), 1.0, 0.0)
    if start == 0:
        address = int(tables.valuing.timings[timing, 2]) + 8 * YEAR_WIDTH * (life.origin + int(age))
        m = pointer(address, np.float64)
        block[at.ALIVE + i], block[at.DIED + i] = m[0], m[1]
        values = (m[2], m[3], m[4], m[5], m[6], m[7], m[8], tables.valuing.powers[1, 1])
    else:
        force, inflation = model.valuation.forces[0], model.valuation.costs.inflation
        y, rise = exact_year(life, age, start, timing, force, inflation, tables.nodes)
        block[at.ALIVE + i], block[at.DIED + i] = y.alive, y.died
        values = (y.v, y.stream, y.b, y.p, y.bb, y.bp, y.pp, rise)
    for k, value in enumerate(values):
        tables.years[i, k] = value


@inline
def prepare(block: Array, n: int, model: Model, tables: Tables, rated: bool) -> bool:
    """Read a block's contracts and their current years. False if a table must be built first.

    A multiple is allowed only if `rated`, and uneven deaths only if not.
    """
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
        address, powers = block[at.YEAR + i], tables.valuing.current_powers
        if address > 0:
            write(
                tables.years, LANES * i, polynomial(int(address), LANES, powers, block[at.ODD + i])
            )
        elif not rated and address < 0:
            _uneven_year(block, i, model, tables)
    return True


@inline
def price(
    block: Array, i: int, costs: Costs, claims: Lanes, annuity: Lanes, premiums: Lanes,
    first: Lanes, renewals: Lanes, to_end: Lanes,
) -> None:  # fmt: skip
    """Put one policy's net and gross premiums in the block, from EPVs at issue.

    These are of 1 on death, of an annuity and of premiums of 1 a year, of the first year's
    premiums, of 1 on each renewal, and of 1 at the end.
    """
    size, death, single = (
        read(block, at.SUM + i),
        read(block, at.DEATH + i),
        read(block, at.PAID_UP + i) == 0,
    )
    premiums, first = where(single, 1.0, premiums), where(single, 1.0, first)
    benefits = size * death * claims + read(block, at.PAYMENT + i) * annuity
    benefits += to_end * read(block, at.FINAL + i)
    claims = where(death != 0, claims, 0.0) + to_end * read(block, at.CLAIMED + i)
    expenses = costs.first + costs.first_of_sum * size
    expenses += (costs.renewal + costs.renewal_of_sum * size) * renewals
    expenses += (costs.claim + costs.claim_of_sum * size) * claims
    margin = (
        premiums - costs.first_of_premium * first - costs.renewal_of_premium * (premiums - first)
    )
    write(block, at.NET + i, benefits / premiums)
    write(
        block, at.GROSS + i, where(margin > 1e-9 * premiums, (benefits + expenses) / margin, np.nan)
    )


class Amounts(NamedTuple):
    """What eight priced policies pay and are paid, on the valuation basis."""

    death: Lanes
    death_cost: Lanes
    payment: Lanes
    premium: Lanes
    kept: Lanes  # of a renewal premium, after commission
    renewal: Lanes
    maturity: Lanes
    maturity_cost: Lanes


@inline
def amounts_of(block: Array, i: int, costs: Costs) -> Amounts:
    size, death, given = (
        read(block, at.SUM + i),
        read(block, at.DEATH + i),
        read(block, at.PREMIUM + i),
    )
    claim, premium = (
        costs.claim + costs.claim_of_sum * size,
        where(given == given, given, read(block, at.GROSS + i)),
    )
    return Amounts(
        death * size,
        where(death != 0, claim, 0.0),
        read(block, at.PAYMENT + i),
        premium,
        premium * (1 - costs.renewal_of_premium),
        costs.renewal + costs.renewal_of_sum * size,
        read(block, at.FINAL + i),
        claim * read(block, at.CLAIMED + i),
    )


@inline
def _with_current_year(
    block: Array, i: int, years: Array, costs: Costs, a: Amounts, later: Later
) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """The EPVs of benefits, expenses and premiums of 1; and the variance, NaN if imprecise."""
    size, duration = read(block, at.SUM + i), read(block, at.NOW + i)
    now, paid_up = floor(duration), read(block, at.PAID_UP + i)
    v, whole_stream, b, p = four_of(years, places() + i, 0)
    bb, bp, pp, _ = four_of(years, places() + i, 4)
    start, q, even = duration - now, read(block, at.DIED + i), read(block, at.YEAR + i) > 0
    density = where(even, q / (1 - start * q), 1.0)
    died = where(even, density * (1 - start), q)
    alive = where(even, 1 - died, read(block, at.ALIVE + i))
    covered, paying = now >= read(block, at.DEFERRAL + i), now < paid_up
    share = where(now == 0, costs.first_of_premium, costs.renewal_of_premium)
    wb = where(covered, a.death + a.death_cost, 0.0)
    wp = where(covered, a.payment, 0.0) - where(paying, a.premium * (1 - share), 0.0)
    if_alive = wp * whole_stream + v * (later.benefits + later.expenses - a.kept * later.premiums)
    if_dead = density * (wb * b + wp * p)
    mean, reached = if_dead + alive * if_alive, alive * v
    square = density * (wb * (wb * bb + 2 * wp * bp) + wp * wp * pp)
    variance = reached * v * later.variance + alive * (if_alive - mean) * (if_alive - mean)
    variance += square - mean * (2 * if_dead - mean * died)
    precise = at.ROUNDING * (later.terms + square) <= 1e-9 * abs(variance) + 1e-12 * size * size
    claims, stream = where(covered, density * b, 0.0), density * p + alive * whole_stream
    this_year = where(paying, stream, where((duration == 0) & (paid_up == 0), 1.0, 0.0))
    due = where(
        start == 0, where(now == 0, costs.first + costs.first_of_sum * size, a.renewal), 0.0
    )
    commission = reached * later.premiums * costs.renewal_of_premium + this_year * share
    benefits = reached * later.benefits + a.death * claims + where(covered, a.payment * stream, 0.0)
    expenses = reached * later.expenses + a.death_cost * claims + due + a.premium * commission
    running, ending = read(block, at.STOP + i) > 0, duration == read(block, at.END + i)
    return (
        where(running, benefits, where(ending, a.maturity, 0.0)),
        where(running, expenses, where(ending, a.maturity_cost, 0.0)),
        where(running, reached * later.premiums + this_year, 0.0),
        where(running, where(precise, variance, np.nan), 0.0),
    )


@inline
def settle(block: Array, i: int, model: Model, years: Array, a: Amounts, later: Later) -> None:
    now = _with_current_year(block, i, years, model.valuation.costs, a, later)
    write_results(block, i, model, a, *now)


@inline
def write_results(
    block: Array, i: int, model: Model, a: Amounts, benefits: Lanes, expenses: Lanes,
    annuity: Lanes, variance: Lanes,
) -> None:  # fmt: skip
    """As `policy.settle`, for eight priced rows."""
    net, gross, count = (
        read(block, at.NET + i),
        read(block, at.GROSS + i),
        read(block, at.COUNT + i),
    )
    duration, given, pays = (
        read(block, at.NOW + i),
        read(block, at.PREMIUM + i),
        read(block, at.PAYS + i),
    )
    fair, unpriced = duration == (np.nan if model.has_pricing else 0.0), given != given
    write(block, at.BENEFITS + i, count * benefits)
    write(block, at.EXPENSES + i, count * expenses)
    write(block, at.ANNUITY + i, annuity)
    write(block, at.NET + i, count * net)
    write(block, at.GROSS + i, count * gross)
    write(block, at.RESERVE + i, where(fair, 0.0, count * (benefits - net * annuity)))
    mean = count * (benefits + expenses - a.premium * annuity)
    write(block, at.MEAN + i, where(fair & unpriced, 0.0, mean))
    write(block, at.VARIANCE + i, count * greatest(variance, 0.0))
    size = count * read(block, at.SUM + i)
    write(block, at.LIVES + i, count)
    write(block, at.ASSURED + i, size * (1 - pays))
    write(block, at.PAYABLE + i, size * pays)
    notes = where(
        duration == 0, at.UNPAID_ANNUITY * pays, 0.0 if model.has_pricing else at.REPRICED
    )
    write(block, at.NOTES + i, read(block, at.NOTES + i) + where(unpriced, notes, 0.0))
    finite = abs(count * (benefits + expenses + net + gross + annuity + variance)) < np.inf
    in_force = (duration >= 0) & (duration <= read(block, at.END + i))
    state, found = read(block, at.STATE + i), where(in_force, at.VALUED, at.NOT_IN_FORCE)
    write(block, at.STATE + i, where(state == at.VALUED, where(finite, found, at.PENDING), state))
