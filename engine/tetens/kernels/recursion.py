"""Regular contracts year by year, for what no shared column covers.

That is a policy's own ratings, interest, exact age, growth or guarantee, or a yield curve. The
work within a year comes ready-made from `year`, so each year costs a few multiplications.
"""

import math
from typing import NamedTuple

import numpy as np

from tetens.kernels import layout as at
from tetens.kernels.compile import inline, kernel, routine
from tetens.kernels.interest import force_in
from tetens.kernels.layout import ROWS, SAME, Array, Assumptions, Job, Model
from tetens.kernels.load import load
from tetens.kernels.machine import LANES, int64, pointer
from tetens.kernels.policy import (
    NOTHING,
    Policy,
    Values,
    amount_at,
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
from tetens.kernels.survival import (
    Life,
    fault_at,
    is_negligible,
    is_unbounded,
    life_of,
    year_rates,
)
from tetens.kernels.year import (
    Polynomials,
    Year,
    cell_address,
    cell_of,
    current_year,
    even_year,
    fitted_year,
    is_even,
    lacks,
    scaled,
    timings_of,
    year_of,
)

_MOST_YEARS = 2000
_SPARE = 5  # the row of the nodes array that holds a year at the policy's own interest


class _Run(NamedTuple):
    """Where a survivor stands, and sums over the years so far."""

    alive: float
    v: float
    loss: float  # the PV of what a survivor has cost
    square: float  # E[L²] over the deaths
    cost: float  # the next renewal expense
    upkeep: float  # the EPV of those so far
    claims: float  # the EPV of 1 on death, in this stretch
    stream: float  # the EPV of the stream, in this stretch


class _Evens(NamedTuple):
    """Where to find each later year with even deaths."""

    address: int
    stride: int
    last: int
    powers: int
    x: float


@inline
def _step(r: _Run, y: Year, wb: float, wp: float, rise: float, spread: bool) -> _Run:
    """One more year, with wb paid on death and a stream of wp."""
    weight, loss, square = r.alive * r.v, r.loss, r.square
    if spread:
        loss += r.v * r.cost
        first, second = wb * y.b + wp * y.p, wb * wb * y.bb + 2 * wb * wp * y.bp + wp * wp * y.pp
        square += r.alive * (loss * (loss * y.died + 2 * r.v * first) + r.v * r.v * second)
        loss += r.v * wp * y.stream
    return _Run(
        r.alive * y.alive,
        r.v * y.v,
        loss,
        square,
        r.cost * rise,
        r.upkeep + weight * r.cost,
        r.claims + weight * y.b,
        r.stream + weight * (y.p + y.alive * y.stream),
    )


@inline
def _even(evens: _Evens, year: int) -> tuple[Year, float]:
    """The policy year that is `year` ≥ 1 after the current one."""
    address = evens.address + evens.stride * (min(year, evens.last) - 1)
    return fitted_year(address, evens.powers, evens.x)


@inline
def _find_evens(
    timing: int, start: float, on: Assumptions, fits: Polynomials, own: float, nodes: Array
) -> _Evens:
    if own == own:
        y = even_year(0.0, 1.0, timing, (own, own, 0.0), nodes)
        rise = math.exp(on.costs.inflation)
        for lane, value in enumerate((y.v, y.stream, y.b, y.p, y.bb, y.bp, y.pp, rise)):
            nodes[_SPARE, lane] = value
        return _Evens(int64(nodes[_SPARE].ctypes.data), 0, 1, 1, 0.0)
    cell, x = cell_of(start)
    powers, row = fits.powers[timing, 1], 8 * LANES
    address = cell_address(fits, timing, cell, len(on.forces)) + row * fits.powers[timing, 0]
    used = 1 if cell >= 12 else powers  # on the first day of a month there is only the constant
    return _Evens(address + row * (powers - used), row * powers, len(on.forces), used, x)


@inline
def _level_years(
    r: _Run, rates: int, multiple: float, evens: _Evens, years: range, wb: float, wp: float,
    spread: bool,
) -> _Run:  # fmt: skip
    """The hot loop. `rates` is the address of the current year's rate."""
    for year in years:
        even, rise = _even(evens, year)
        q = multiple * pointer(rates, np.float64)[year]
        r = _step(r, scaled(even, q if q < 1 else 1.0, 1.0), wb, wp, rise, spread)
    return r


@inline
def _across_birthday(life: Life, age: float, whole: Year, before: Year) -> Year:
    """A year under UDD in which the density changes once. `before` has the earlier deaths."""
    past = age - np.floor(age)
    q, p = year_rates(life, int(age))
    first = q / (1 - past + past * p)
    reached = p / (1 - past + past * p)
    second = reached * year_rates(life, int(age) + 1)[0]
    extra = first - second
    return Year(
        reached - second * past,
        first * (1 - past) + second * past,
        whole.v,
        whole.stream,
        second * whole.b + extra * before.b,
        second * whole.p + extra * before.p,
        second * whole.bb + extra * before.bb,
        second * whole.bp + extra * before.bp,
        second * whole.pp + extra * before.pp,
    )


@routine
def _project(
    p: Policy, product: Array, life: Life, on: Assumptions, fits: Polynomials, time: float,
    premium: float, spread: bool, nodes: Array,
) -> tuple[Values, float]:  # fmt: skip
    """The EPVs at a time and, if `spread`, the variance. A variance of NaN passes the row on."""
    c, size, own, timings = on.costs, p.sum_assured, p.interest, timings_of(p, product)
    claim, renewal = c.claim + c.claim_of_sum * size, c.renewal + c.renewal_of_sum * size
    now, start = int(time), time - int(time)
    growth = max(c.inflation if renewal else 0.0, math.log1p(p.growth) if p.growth > 0 else 0.0)
    if p.age + p.end > life.limit or (
        p.end == np.inf and is_unbounded(life, growth - force_in(on, own, len(on.forces)))
    ):
        return NOTHING, np.nan
    last = now + _MOST_YEARS if life.term_count else math.ceil(life.stop - p.age)
    last, deferral = int(min(p.end, last)), int(p.deferral)
    paid_up = int(min(p.premium_end, last))
    sure_end = int(min(p.deferral + p.guarantee, p.end)) if product.pays else 0
    level = (p.growth == 0) & (p.step == 0)
    tabled = (life.extra == 0) & ((life.term_count == 0) | (life.multiple == 1))
    flat = (own == own) | (len(on.forces) == 1)
    split = (life.shape == at.UDD) & (life.extra == 0) & flat & (not is_whole(p.age))

    due = (c.first + c.first_of_sum * size if now == 0 else renewal) if start == 0 else 0.0
    r = _Run(1.0, 1.0, 0.0, 0.0, due, 0.0, 0.0, 0.0)
    annuity = 1.0 * ((time == 0) & (p.premium_end == 0))
    benefits, expenses, commission = 0.0, 0.0, annuity * c.first_of_premium
    evens, known = _Evens(0, 0, 0, 0, 0.0), -1
    y = before = Year(1.0, 0.0, 1.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
    year = now
    while year < last and r.alive > 0:
        covered, paying = year >= deferral, year < paid_up
        timing = timings[0] if paying else timings[1]
        if timing != known:
            evens, known = _find_evens(timing, start, on, fits, own, nodes), timing
            if split:
                force, birthday = force_in(on, own, 0), np.ceil(p.age) - p.age
                before = even_year(0.0, birthday, timing, (force, force, 0.0), nodes)
        rise = 1.0
        if year == now:
            y, rise = current_year(life, p.age + now, start, timing, on, fits, own, nodes)

        # A guarantee is bought whole on reaching its start, and then no longer hangs on the life.
        sure = covered and year < sure_end
        if sure and year == max(now, deferral):
            v, certain = r.v, 0.0
            for k in range(year, sure_end):
                even = y if k == now else _even(evens, k - now)[0]
                certain, v = (
                    certain + v * product.annuity * amount_at(p, k) * even.stream,
                    v * even.v,
                )
            benefits += r.alive * certain
            r = _Run(r.alive, r.v, r.loss + certain, r.square, r.cost, r.upkeep, 0.0, 0.0)

        amount = amount_at(p, year) if covered else 0.0
        share = c.first_of_premium if year == 0 else c.renewal_of_premium
        payment = 0.0 if sure else product.annuity * amount
        death_cost = claim if covered and product.death != 0 else 0.0
        wb = product.death * amount + death_cost
        wp = payment - (premium * (1 - share) if paying else 0.0)
        # With annual timing, when in the year a life dies does not matter.
        by_rate = is_even(life, p.age) | ((timing <= 1) & is_whole(p.age))
        stop = year + 1
        if year == now:
            r = _step(r, y, wb, wp, 1.0, spread)
            r = _Run(r.alive, r.v, r.loss, r.square, renewal * rise, r.upkeep, r.claims, r.stream)
        elif by_rate & tabled & (level | (not covered)) & (p.age + year < life.stop):
            stop = min(last, life.stop - int(p.age))
            for change in (deferral, paid_up, sure_end):
                stop = change if year < change < stop else stop
            rates, years = life.rates + 8 * (int(p.age) + now), range(year - now, stop - now)
            if spread:
                r = _level_years(r, rates, life.multiple, evens, years, wb, wp, True)
            else:
                r = _level_years(r, rates, life.multiple, evens, years, wb, wp, False)
        else:
            y, rise = _even(evens, year - now)
            if by_rate:
                q, lives = year_rates(life, int(p.age) + year)
                y = scaled(y, q - lives * math.expm1(-life.extra) if life.extra else q, 1.0)
            elif split:
                y = _across_birthday(life, p.age + year, y, before)
            else:
                forces = (force_in(on, own, year - now - 1), force_in(on, own, year - now), start)
                y = year_of(life, p.age + year, 0.0, 1.0, timing, forces, nodes)
            r = _step(r, y, wb, wp, rise, spread)
        benefits += product.death * amount * r.claims + payment * r.stream
        expenses += death_cost * r.claims
        if paying:
            annuity, commission = annuity + r.stream, commission + share * r.stream
        r, year = _Run(r.alive, r.v, r.loss, r.square, r.cost, r.upkeep, 0.0, 0.0), stop
        if life.term_count and r.alive < 1e-9 and is_negligible(r.alive, r.v, year, growth):
            break

    loss = r.loss
    if year == p.end:
        maturity, claimed = maturity_of(p, product, amount_at(p, p.end - 0.5))
        benefits += r.alive * r.v * maturity
        expenses += r.alive * r.v * claim * claimed
        loss += r.v * (maturity + claim * claimed)
    elif r.alive > SAME and not is_negligible(r.alive, r.v, year, growth):
        return NOTHING, np.nan
    values = Values(benefits, expenses + r.upkeep, annuity, commission, 0.0)
    if not spread:
        return values, 0.0
    # A single premium is certain, and was left out of the run.
    mean = benefits + values.expenses - premium * (annuity - commission) * (p.premium_end > 0)
    square = r.square + r.alive * loss * loss
    variance = square - mean * mean
    if not is_precise(p, variance, square):
        return NOTHING, np.nan
    return values, variance if variance > 1e-15 * square else 0.0


@kernel
def value_by_recursion(
    job: Job, rows: Array, model: Model, valuing: Polynomials, pricing: Polynomials, nodes: Array
) -> int:
    """Value the rows up to the first block that lacks a table, and return how many that is."""
    block = job.block
    for first in range(0, len(rows), ROWS):
        some = rows[first : first + ROWS]
        load(job.columns, some, block)
        for i in range(len(some)):
            if block[at.STATE + i] != at.VALUED:
                continue
            p = read_policy(block, i, model)
            product = model.products[p.product]
            block[at.STATE + i] = p.fault or at.PENDING
            if not is_regular(p, product):
                continue
            life = life_of(p, model, p.pricing_mortality)
            if fault_at(life, model.peaks, p.age) != at.VALUED:
                continue
            if lacks(valuing.addresses, valuing.wanted, timings_of(p, product)):
                return first
            values, variance = _project(
                p, product, life, model.pricing, pricing, 0.0, 0.0, False, nodes
            )
            prices, values = premiums(p, values), NOTHING
            if is_in_force(p) and variance == 0:
                life = life_of(p, model, p.mortality)
                if fault_at(life, model.peaks, p.age + p.duration) != at.VALUED:
                    continue
                values, variance = _project(
                    p, product, life, model.valuation, valuing, p.duration, prices[2], True, nodes
                )
            if not settle(block, i, p, model, prices, values, variance):
                block[at.STATE + i] = at.PENDING
        store(job, some)
    return len(rows)
