"""Level contracts on any timing, with expenses, in O(1) from whole-of-life columns.

On a stretch of years with level amounts the loss is w · (b, p, u), less the part beyond the
stretch, so a contract is a few stretches joined backwards, after the rest of the current year.
See `columns` for b, p and u. Eight rows are worked at once.
"""

from typing import NamedTuple

import numpy as np

from tetens.kernels import layout as at
from tetens.kernels.columns import PER_D, PP, WIDTH, YEAR_WIDTH, B
from tetens.kernels.compile import inline, kernel, routine
from tetens.kernels.lanes import (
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
from tetens.kernels.layout import NEAR, ROWS, SAME, Array, Costs, Job, Model
from tetens.kernels.load import load, load_soon
from tetens.kernels.machine import int64, pointer
from tetens.kernels.store import store
from tetens.kernels.survival import life_on
from tetens.kernels.year import MOST_DEAD, exact_year, polynomial

AGES = at.OLDEST + 1


class Columns(NamedTuple):
    """The columns on one rate of interest and of inflation, and the way into them.

    A row of `lives` is for a mortality, a year of birth and an issue age. It has that age's place
    in the columns; the years until the rates end, or 0 if there is no such life; the years within
    which a contract must end; and the path, less its number and 1 if its deaths are not even.
    """

    lives: Array
    # By timing: the addresses of the columns, of the current year's polynomials and of the whole
    # years' moments, all 0 until they are built; and p over a whole year.
    timings: Array
    # By years n: vⁿ, the inflation gⁿ, and the annuities-certain Σ vᵏ and Σ (g v)ᵏ for k < n.
    powers: Array


class Lookup(NamedTuple):
    valuing: Columns
    pricing: Columns
    # By product: its shares on death, at maturity and as an annuity; and whether it is regular,
    # pays an annuity, matures, needs a term, and ignores one.
    products: Array
    first_cohort: int
    cohorts: int
    current_powers: int
    wanted: Array  # each timing that is lacking is marked here
    years: Array  # working space: [row, LANES]
    nodes: Array


class _Contracts(NamedTuple):
    """Eight regular contracts. Amounts are shares of the sum assured but for `maturity`."""

    death: Lanes
    annuity: Lanes
    pays: Lanes
    maturity: Lanes
    claimed: Lanes  # 1 if the maturity is a claim
    idle_maturity: Mask
    deferral: Lanes
    end: Lanes
    premium_end: Lanes
    sound: Mask


@inline
def _four(table: Array, rows: Lanes, skip: int) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    return four_at(int64(table.ctypes.data) + 8 * table.shape[1] * rows, skip)


@inline
def _is_whole(x: Lanes) -> Mask:
    return x == floor(x)


@inline
def _contracts(block: Array, i: int, products: Array) -> _Contracts:
    """As `policy.read_policy` has them. A row with any fault is not sound."""
    sound = read(block, at.STATE + i) == at.VALUED
    number = where(sound, read(block, at.PRODUCT + i), 0.0)
    death, share, annuity, regular = _four(products, number, 0)
    pays, matures, needs_term, for_life = _four(products, number, 4)
    deferral, term = read(block, at.DEFERRAL + i), read(block, at.TERM + i)
    lifelong = (for_life != 0) | ((term != term) & (needs_term == 0))
    sound &= (regular != 0) & (lifelong | (_is_whole(term) & (term >= 1) & (term <= at.LONGEST)))
    end = deferral + where(lifelong, np.inf, term)
    latest, given = where(pays != 0, deferral, end), read(block, at.PREMIUM_TERM + i)
    premium_end = where(given == given, given, latest)
    sound &= _is_whole(deferral) & _is_whole(premium_end) & (premium_end <= latest)
    maturity = read(block, at.MATURITY + i)
    stated = (maturity == maturity) & (matures != 0)
    return _Contracts(
        death,
        annuity,
        pays,
        where(stated, maturity, share * read(block, at.SUM + i)),
        where(where(stated, maturity, share) != 0, 1.0, 0.0),
        (maturity > 0) & (matures == 0),
        where(sound, deferral, 0.0),
        where(sound, end, 1.0),
        where(sound, premium_end, 0.0),
        sound,
    )


@inline
def _is_level(block: Array, i: int) -> Mask:
    rate = read(block, at.INTEREST + i)
    level = (read(block, at.MULTIPLE + i) == 1) & (read(block, at.EXTRA + i) == 0) & (rate != rate)
    level &= (read(block, at.GROWTH + i) == 0) & (read(block, at.STEP + i) == 0)
    return level & (read(block, at.GUARANTEE + i) == 0)


@inline
def _locate(block: Array, i: int, model: Model, tables: Lookup) -> bool:
    """Pass on the rows that the columns do not serve, and find the others' places in them.

    Returns whether a timing's tables are lacking.
    """
    c, given = _contracts(block, i, tables.products), read(block, at.DURATION + i)
    months = nearest(12 * given)
    on_month = abs(months / 12 - given) <= NEAR
    duration = where(on_month, months / 12 + 0.0, given)
    in_force = (duration >= 0) & (duration <= c.end)
    age = read(block, at.AGE + i) + read(block, at.RATING + i)
    sound = c.sound & _is_level(block, i) & _is_whole(age) & (age >= 0)
    sound &= age + where(in_force, duration, 0.0) <= at.OLDEST
    cohort = every(0.0)
    if tables.cohorts > 1:
        clock = read(block, at.CLOCK + i)
        true_age = read(block, at.AGE + i) + where(clock == clock, clock, duration)
        cohort = floor(model.year - true_age + 0.5) - tables.first_cohort
        sound &= (cohort >= 0) & (cohort < tables.cohorts)
    life = where(sound, (read(block, at.MORTALITY + i) * tables.cohorts + cohort) * AGES + age, 0.0)
    here, until, reach, path = _four(tables.valuing.lives, life, 0)
    sound &= (where(in_force, duration, 0.0) < until - SAME) & (c.end <= reach)
    priced = life
    if model.has_pricing:
        if model.prices_own_lives:
            lives = read(block, at.PRICING_MORTALITY + i)
            priced = where(sound, (lives * tables.cohorts + cohort) * AGES + age, 0.0)
        _, until, reach, _ = _four(tables.pricing.lives, priced, 0)
        sound &= (until > 0) & (c.end <= reach)

    claims = where(c.death != 0, 10 * read(block, at.CLAIM_FREQUENCY + i), 0.0)
    paying = claims + 2 * read(block, at.PREMIUM_FREQUENCY + i)
    paid = claims + 2 * read(block, at.ANNUITY_FREQUENCY + i) + read(block, at.ARREARS + i)
    later = where(sound, where(c.pays != 0, paid, paying), 0.0)
    paying = where(sound & (c.premium_end > 0), paying, later)
    running = sound & in_force & (duration < c.end)
    now = floor(where(running, duration, 0.0))
    start, timing = where(running, duration - now, 0.0), where(now < c.premium_end, paying, later)
    timings = int64(tables.valuing.timings.ctypes.data)
    lacking = (one_at(timings + 32 * paying, 0) == 0) | (one_at(timings + 32 * later, 0) == 0)

    # A current year with even deaths is a polynomial, whose address and argument are noted.
    q = least(one_at(int64(model.rates.ctypes.data) + 8 * where(sound, here + now, 0.0), 0), 1.0)
    even = ~running | ((path >= 0) & (start * q < MOST_DEAD))
    month = floor(12 * start)
    cell = where(on_month | ~running, 12 + nearest(12 * start), month)
    address = one_at(timings + 32 * timing, 1) + 8 * LANES * tables.current_powers * cell
    state = read(block, at.STATE + i)
    write(block, at.STATE + i, where(~sound & (state == at.VALUED), at.PENDING, state))
    write(block, at.YEAR + i, where(sound, where(even, address, -1 - timing), 0.0))
    write(block, at.ODD + i, where(even, 2 * (12 * start - month) - 1, greatest(path, -1 - path)))
    write(block, at.DIED + i, q)
    write(block, at.START + i, duration)
    write(block, at.SLOT + i, where(sound, life, 0.0))
    write(block, at.PRICE_SLOT + i, where(sound, priced, 0.0))
    write(block, at.TIMING + i, paying)
    write(block, at.LATER_TIMING + i, later)
    return any_of(sound & lacking)


@routine
def _uneven_year(block: Array, i: int, model: Model, tables: Lookup) -> None:
    """The current year of a row that has no polynomial for it."""
    timing, now = int(-1 - block[at.YEAR + i]), int(block[at.START + i])
    start, age = block[at.START + i] - now, block[at.AGE + i] + block[at.RATING + i] + now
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
def _rows(columns: Lanes, places: Lanes) -> Lanes:
    return columns + 8 * WIDTH * places


@inline
def _tables_for(columns: Columns, timings: Lanes, sound: Mask) -> tuple[Lanes, Lanes]:
    """The columns' addresses, and p over a year. A row that is not sound reads any safe place."""
    addresses, _, _, stream = _four(columns.timings, timings, 0)
    return where(sound, addresses, int64(columns.lives.ctypes.data)), stream


@inline
def _at_issue(
    block: Array, i: int, c: _Contracts, columns: Columns, costs: Costs
) -> tuple[Lanes, Lanes]:
    """The net and the gross premium. The second is NaN if no premium is enough."""
    size = read(block, at.SUM + i)
    here, until, _, _ = _four(columns.lives, read(block, at.PRICE_SLOT + i), 0)
    here, n = where(c.sound, here, 0.0), where(c.sound, least(c.end, 0 - floor(0 - until)), 0.0)
    paying = _tables_for(columns, read(block, at.TIMING + i), c.sound)[0]
    later = paying
    start_b, start_p, issue_u, start_d = four_at(_rows(paying, here), B)
    per_d, first_p, _, _ = four_at(_rows(paying, here), PER_D)
    issue_p = start_p
    if any_of(c.deferral > 0):
        later = _tables_for(columns, read(block, at.LATER_TIMING + i), c.sound)[0]
        start_b, start_p, _, start_d = four_at(_rows(later, here + least(c.deferral, n)), B)
    end_b, end_p, end_u, end_d = four_at(_rows(later, here + n), B)
    single = c.premium_end == 0
    paid_p, paid_d = end_p, end_d
    if any_of(~single & (c.premium_end < c.end)):
        _, paid_p, _, paid_d = four_at(_rows(paying, here + least(c.premium_end, n)), B)
    to_start, to_end = start_d * per_d, end_d * per_d
    claims = to_start * start_b - to_end * end_b
    annuity = to_start * start_p - to_end * end_p
    premiums = where(single, 1.0, issue_p - paid_d * per_d * paid_p)
    first = where(single, 1.0, first_p)
    rise = one_at(int64(columns.powers.ctypes.data) + 32 * n, 1)
    benefits = size * (c.death * claims + c.annuity * annuity) + to_end * c.maturity
    claims = where(c.death != 0, claims, 0.0) + to_end * c.claimed
    expenses = costs.first + costs.first_of_sum * size
    expenses += (costs.renewal + costs.renewal_of_sum * size) * (
        issue_u - to_end * rise * end_u - 1
    )
    expenses += (costs.claim + costs.claim_of_sum * size) * claims
    margin = (
        premiums - costs.first_of_premium * first - costs.renewal_of_premium * (premiums - first)
    )
    gross = where(margin > 1e-9 * premiums, (benefits + expenses) / margin, np.nan)
    return benefits / premiums, gross


@inline
def _whole_life(rows: Lanes, b: Lanes, p: Lanes, u: Lanes) -> tuple[Lanes, ...]:
    """The three means, D and 1 / D, and the mean and variance of the PVs with these weights."""
    mean_b, mean_p, mean_u, d = four_at(rows, B)
    per_d, _, bb, bp = four_at(rows, PER_D)
    pp, bu, pu, uu = four_at(rows, PP)
    variance = b * (b * bb + 2 * (p * bp + u * bu)) + p * (p * pp + 2 * u * pu) + u * u * uu
    return mean_b, mean_p, mean_u, d, per_d, b * mean_b + p * mean_p + u * mean_u, variance


@inline
def _in_force(
    block: Array, i: int, c: _Contracts, tables: Lookup, costs: Costs, premium: Lanes
) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """The EPVs of benefits, expenses and premiums of 1; and the variance, NaN if imprecise."""
    size, duration, columns = read(block, at.SUM + i), read(block, at.START + i), tables.valuing
    claim = costs.claim + costs.claim_of_sum * size
    renewal = costs.renewal + costs.renewal_of_sum * size
    death, death_cost = c.death * size, where(c.death != 0, claim, 0.0)
    payment, kept = c.annuity * size, premium * (1 - costs.renewal_of_premium)
    running = c.sound & (duration >= 0) & (duration < c.end)
    now = floor(where(running, duration, 0.0))
    here, until, _, _ = _four(columns.lives, read(block, at.SLOT + i), 0)
    here, stop = where(running, here, 0.0), where(running, least(c.end, 0 - floor(0 - until)), 0.0)
    paid_up = least(c.premium_end, stop)
    v_year, stream_year, year_b, year_p = _four(tables.years, places() + i, 0)
    year_bb, year_bp, year_pp, rise = _four(tables.years, places() + i, 4)

    benefits, expenses = c.maturity, claim * c.claimed
    annuity = variance = terms = every(0.0)
    while any_of(stop > now + 1):
        going = stop > now + 1
        first = greatest(now + 1, where(c.deferral < stop, c.deferral, 0.0))
        first = where(going, greatest(first, where(paid_up < stop, paid_up, 0.0)), stop)
        covered, paying = first >= c.deferral, first < paid_up
        timing = where(paying, read(block, at.TIMING + i), read(block, at.LATER_TIMING + i))
        table, whole_year = _tables_for(columns, timing, running)
        v, rise_n, certain, rising = _four(columns.powers, stop - first, 0)
        wb = where(covered, death + death_cost, 0.0)
        wp = where(covered, payment, 0.0) - where(paying, kept, 0.0)
        wu = renewal * rise
        if any_of(first > now + 1):
            wu *= _four(columns.powers, greatest(first - now - 1, 0.0), 0)[1]
        near_b, near_p, near_u, _, per_d, near, spread = _whole_life(
            _rows(table, here + first), wb, wp, wu
        )
        far_b, far_p, far_u, d, _, far, far_spread = _whole_life(
            _rows(table, here + stop), wb, wp, wu * rise_n
        )
        reached = d * per_d
        # What a survivor's loss lacks or exceeds, against carrying on for life.
        gap = benefits + expenses - kept * annuity - far
        sure = wp * whole_year * certain + wu * rising
        crossed = gap * (2 * (sure + v * far - near) + gap * (v - reached))
        variance = where(
            going, spread + reached * (v * (variance - far_spread) + crossed), variance
        )
        terms = where(going, spread + reached * (v * (terms + gap * gap) + abs(gap * near)), terms)
        claims = where(covered, near_b - reached * far_b, 0.0)
        stream = near_p - reached * far_p
        outgo = death * claims + where(covered, payment * stream, 0.0)
        upkeep = wu * (near_u - reached * rise_n * far_u) + death_cost * claims
        benefits = where(going, reached * benefits + outgo, benefits)
        expenses = where(going, reached * expenses + upkeep, expenses)
        annuity = where(going, reached * annuity + where(paying, stream, 0.0), annuity)
        stop = first

    # The rest of the current year comes before those.
    start, q, even = duration - now, read(block, at.DIED + i), read(block, at.YEAR + i) > 0
    density = where(even, q / (1 - start * q), 1.0)
    died = where(even, density * (1 - start), q)
    alive = where(even, 1 - died, read(block, at.ALIVE + i))
    covered, paying = now >= c.deferral, now < paid_up
    share = where(now == 0, costs.first_of_premium, costs.renewal_of_premium)
    wb = where(covered, death + death_cost, 0.0)
    wp = where(covered, payment, 0.0) - where(paying, premium * (1 - share), 0.0)
    if_alive = wp * stream_year + v_year * (benefits + expenses - kept * annuity)
    if_dead = density * (wb * year_b + wp * year_p)
    mean, reached = if_dead + alive * if_alive, alive * v_year
    square = density * (wb * (wb * year_bb + 2 * wp * year_bp) + wp * wp * year_pp)
    variance = reached * v_year * variance + alive * (if_alive - mean) * (if_alive - mean)
    variance += square - mean * (2 * if_dead - mean * died)
    precise = 1e-15 * (terms + square) <= 1e-10 * abs(variance) + 1e-13 * size * size
    claims, stream = where(covered, density * year_b, 0.0), density * year_p + alive * stream_year
    this_year = where(paying, stream, where((duration == 0) & (c.premium_end == 0), 1.0, 0.0))
    due = where(start == 0, where(now == 0, costs.first + costs.first_of_sum * size, renewal), 0.0)
    commission = reached * annuity * costs.renewal_of_premium + this_year * share
    benefits = reached * benefits + death * claims + where(covered, payment * stream, 0.0)
    expenses = reached * expenses + death_cost * claims + due + premium * commission
    ending = duration == c.end
    return (
        where(running, benefits, where(ending, c.maturity, 0.0)),
        where(running, expenses, where(ending, claim * c.claimed, 0.0)),
        where(running, reached * annuity + this_year, 0.0),
        where(running, where(precise, variance, np.nan), 0.0),
    )


@inline
def _settle(block: Array, i: int, model: Model, tables: Lookup) -> None:
    """As `policy.settle`, for eight rows."""
    c = _contracts(block, i, tables.products)
    if not any_of(c.sound):
        return
    net, gross = _at_issue(block, i, c, tables.pricing, model.pricing.costs)
    given, count = read(block, at.PREMIUM + i), read(block, at.COUNT + i)
    duration, unpriced = read(block, at.START + i), given != given
    premium = where(unpriced, gross, given)
    benefits, expenses, annuity, variance = _in_force(
        block, i, c, tables, model.valuation.costs, premium
    )
    fair = duration == (np.nan if model.has_pricing else 0.0)
    write(block, at.BENEFITS + i, count * benefits)
    write(block, at.EXPENSES + i, count * expenses)
    write(block, at.ANNUITY + i, annuity)
    write(block, at.NET + i, count * net)
    write(block, at.GROSS + i, count * gross)
    write(block, at.RESERVE + i, where(fair, 0.0, count * (benefits - net * annuity)))
    mean = count * (benefits + expenses - premium * annuity)
    write(block, at.MEAN + i, where(fair & unpriced, 0.0, mean))
    write(block, at.VARIANCE + i, count * greatest(variance, 0.0))
    size = count * read(block, at.SUM + i)
    write(block, at.LIVES + i, count)
    write(block, at.ASSURED + i, size * (1 - c.pays))
    write(block, at.PAYABLE + i, size * c.pays)
    notes = where(
        duration == 0, at.UNPAID_ANNUITY * c.pays, 0.0 if model.has_pricing else at.REPRICED
    )
    notes = where(unpriced, notes, 0.0) + where(c.idle_maturity, at.IDLE_MATURITY, 0.0)
    write(block, at.NOTES + i, notes)
    finite = abs(count * (benefits + expenses + net + gross + annuity + variance)) < np.inf
    state = where((duration >= 0) & (duration <= c.end), at.VALUED, at.NOT_IN_FORCE)
    write(
        block,
        at.STATE + i,
        where(c.sound, where(finite, state, at.PENDING), read(block, at.STATE + i)),
    )


@kernel
def value_by_lookup(job: Job, rows: Array, model: Model, tables: Lookup) -> int:
    """Value the rows up to the first block that lacks a table, and return how many that is."""
    block = job.block
    for first in range(0, len(rows), ROWS):
        some = rows[first : first + ROWS]
        load(job.columns, some, block, False)
        lacking = False
        for i in range(0, len(some), LANES):
            lacking |= _locate(block, i, model, tables)
        if lacking:
            for i in range(len(some)):
                if block[at.STATE + i] == at.VALUED:
                    tables.wanted[int(block[at.TIMING + i])] = 1
                    tables.wanted[int(block[at.LATER_TIMING + i])] = 1
            return first
        for i in range(len(some)):
            address = block[at.YEAR + i]
            if address > 0:
                x = block[at.ODD + i]
                write(
                    tables.years,
                    LANES * i,
                    polynomial(int(address), LANES, tables.current_powers, x),
                )
            elif address < 0:
                _uneven_year(block, i, model, tables)
        for i in range(0, len(some), LANES):
            load_soon(job, some[0] + i)
            _settle(block, i, model, tables)
        store(job, some)
    return len(rows)
