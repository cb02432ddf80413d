"""Regular contracts year by year, for what no shared column covers.

That is a policy's own ratings, interest, exact age, growth or guarantee, or a yield curve. The
work within a year comes ready-made from `year`, so each year costs a few multiplications.
"""

import math

import numpy as np

from tetens.kernels import layout as at
from tetens.kernels.assumptions.interest import force_in
from tetens.kernels.assumptions.survival import (
    Life,
    fault_at,
    is_negligible,
    is_unbounded,
    life_of,
    shocked,
    year_rates,
)
from tetens.kernels.layout import ROWS, Array, Assumptions, Job, Model
from tetens.kernels.policy import (
    NOTHING,
    Policy,
    Values,
    amount_at,
    is_in_force,
    is_precise,
    is_regular,
    is_whole,
    lapse_rate,
    lapses_of,
    maturity_of,
    premiums,
    read_policy,
    settle,
    stressed,
)
from tetens.kernels.rows.load import load
from tetens.kernels.rows.store import store
from tetens.kernels.runtime.compile import inline, kernel, routine
from tetens.kernels.runtime.machine import int64, pointer
from tetens.kernels.steps import Evens, Run, after_lapses, even_at, find_evens, level_years, step
from tetens.kernels.year import (
    MOST_DEAD,
    MOST_YEARS,
    Polynomials,
    Year,
    even_year,
    exact_year,
    fitted_year,
    is_even,
    lacks,
    quick_year,
    scaled,
    timings_of,
    year_of,
)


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
def _rare_year(
    life: Life, age: float, timing: int, even: Year, before: Year, split: bool,
    forces: tuple[float, float, float], weight: float, nodes: Array,
) -> Year:  # fmt: skip
    """A later year that the hot loop does not take."""
    if _is_by_rate(life, age, timing):
        q, lives = year_rates(life, int(age))
        return scaled(even, q - lives * math.expm1(-life.extra) if life.extra else q, 1.0)
    if split:
        return _across_birthday(life, age, even, before)
    return quick_year(life, age, 0.0, timing, forces, weight, nodes)


@inline
def _is_by_rate(life: Life, age: float, timing: int) -> bool:
    """Whether a year's rate says all. With annual timing, the time of death does not matter."""
    return is_even(life, age) | ((timing <= 1) & is_whole(age))


@routine
def _guaranteed(p: Policy, evens: Evens, current: Year, now: int, first: int, stop: int) -> float:
    """The PV at its start of an annuity of the row's amount, certain for these years."""
    v, value = 1.0, 0.0
    for year in range(first, stop):
        even = current if year == now else even_at(evens, year - now)
        value, v = value + v * amount_at(p, year) * even.stream, v * even.v
    return value


@inline
def _project(
    p: Policy, product: Array, life: Life, on: Assumptions, fits: Polynomials, time: float,
    premium: float, spread: bool, nodes: Array,
) -> tuple[Values, float]:  # fmt: skip
    """The EPVs at a time and, if `spread`, the variance. A variance of NaN passes the row on."""
    c, size, own, timings = on.costs, p.sum_assured, p.interest, timings_of(p, product)
    claim, renewal = c.claim + c.claim_of_sum * size, c.renewal + c.renewal_of_sum * size
    now, start, growth = int(time), time - int(time), 0.0
    if life.term_count:
        growth = max(c.inflation, math.log1p(p.growth), 0.0)
        if p.end == np.inf and is_unbounded(life, growth - force_in(on, own, len(on.forces))):
            return NOTHING, np.nan
    if p.age + p.end > life.limit:
        return NOTHING, np.nan
    last = now + MOST_YEARS if life.term_count else life.stop - int(p.age)
    last, deferral = int(min(p.end, last)), int(p.deferral)
    paid_up = int(min(p.premium_end, last))
    sure_end = int(min(p.deferral + p.guarantee, p.end)) * product.pays
    level = (p.growth == 0) & (p.step == 0)
    tabled = (life.extra == 0) & ((life.term_count == 0) | (life.multiple == 1))
    flat = (own == own) | (len(on.forces) == 1)
    split = (life.shape == at.UDD) & (life.extra == 0) & flat & (not is_whole(p.age))

    timing = timings[0] if now < paid_up else timings[1]
    q = min(life.multiple * pointer(life.rates, np.float64)[min(int(p.age) + now, life.stop)], 1.0)
    struck = shocked(life, on.catastrophe, p.age + time)
    if on.catastrophe:
        force = force_in(on, own, 0)
        y = year_of(struck, p.age + now, start, 1.0, timing, (force, force, start), nodes)
        rise = math.exp(c.inflation * (1 - start))
    elif is_even(life, p.age) & tabled & (own != own) & (start * q < MOST_DEAD):
        y, rise = fitted_year(fits, timing, start, q)
    else:
        y, rise = exact_year(
            life, p.age + now, start, timing, force_in(on, own, 0), c.inflation, nodes
        )
    due = (c.first + c.first_of_sum * size if now == 0 else renewal) if start == 0 else 0.0
    r, cost = Run(1.0, 1.0, 0.0, 0.0, 0.0, 0.0, 0.0), renewal * rise
    annuity = 1.0 * ((time == 0) & (p.premium_end == 0))
    benefits, expenses, commission = 0.0, 0.0, annuity * c.first_of_premium
    evens, known, before, year = Evens(0, 0, 0, 0, 0.0), -1, y, now
    choice, lapse_end = lapses_of(p, on)
    lapse_end = min(lapse_end, last)
    while year < last and r.alive > 0:
        if (now < year) & (year < lapse_end):
            r = after_lapses(r, lapse_rate(p, on, year))
        covered, paying = year >= deferral, year < paid_up
        timing = timings[0] if paying else timings[1]
        if timing != known:
            evens, known = find_evens(timing, start, len(on.forces), fits, own, nodes), timing
            if split:
                force, birthday = force_in(on, own, 0), np.ceil(p.age) - p.age
                before = even_year(0.0, birthday, timing, (force, force, 0.0), nodes)

        # A guarantee is bought whole on reaching its start, and then no longer hangs on the life.
        sure = covered & (year < sure_end)
        if sure and year == max(now, deferral):
            certain = r.v * product.annuity * _guaranteed(p, evens, y, now, year, sure_end)
            benefits += r.alive * certain
            r = Run(r.alive, r.v, r.loss + certain, r.square, r.upkeep, 0.0, 0.0)

        amount = amount_at(p, year) * covered
        share = c.first_of_premium if year == 0 else c.renewal_of_premium
        payment = product.annuity * amount * (not sure)
        death_cost = claim * (covered & (product.death != 0))
        wb, wp = product.death * amount + death_cost, payment - premium * (1 - share) * paying
        stop, age = year + 1, p.age + year
        if year == now:
            r = step(r, y, wb, wp, due, spread)
        elif (on.catastrophe != 0) & (year < time + 1):
            forces = (force_in(on, own, 0), force_in(on, own, 1), start)
            r = step(r, year_of(struck, age, 0.0, 1.0, timing, forces, nodes), wb, wp, cost, spread)
        elif _is_by_rate(life, age, timing) & tabled & (level | (not covered)) & (age < life.stop):
            stop = min(last, life.stop - int(p.age))
            for change in (deferral, paid_up, sure_end):
                stop = change if (year < change) & (change < stop) else stop
            lapses = 0
            if year + 1 < lapse_end:
                lapses = int64(on.lapses[choice].ctypes.data) + 8 * now
                stop = min(stop, max(at.LAPSE_YEARS, year + 1))
            rates = life.rates + 8 * (int(p.age) + now)
            r = level_years(
                r,
                rates,
                life.multiple,
                evens,
                fits.rises,
                year - now,
                stop - now,
                wb,
                wp,
                cost,
                spread,
                lapses * (stop <= at.LAPSE_YEARS),
            )
        else:
            forces = (force_in(on, own, year - now - 1), force_in(on, own, year - now), start)
            later = _rare_year(
                life,
                age,
                timing,
                even_at(evens, year - now),
                before,
                split,
                forces,
                r.alive * max(r.v * r.v, 1.0),
                nodes,
            )
            r = step(r, later, wb, wp, cost * fits.rises[year - now - 1], spread)
        benefits += product.death * amount * r.claims + payment * r.stream
        expenses += death_cost * r.claims
        annuity, commission = annuity + paying * r.stream, commission + paying * share * r.stream
        year = stop
        if life.term_count and r.alive < 1e-9 and is_negligible(r.alive, r.v, year, growth):
            break

    if life.term_count and year < p.end and not is_negligible(r.alive, r.v, year, growth):
        return NOTHING, np.nan
    maturity, claimed = maturity_of(p, product, amount_at(p, year - 0.5))
    v = r.v * (year == p.end)
    benefits += r.alive * v * maturity
    expenses += r.alive * v * claim * claimed + r.upkeep
    values = Values(benefits, expenses, annuity, commission, 0.0)
    if not spread:
        return values, 0.0
    # A single premium is certain, and was left out of the run.
    mean = benefits + expenses - premium * (annuity - commission) * (p.premium_end > 0)
    square = r.square + r.alive * (r.loss + v * (maturity + claim * claimed)) ** 2
    variance = square - mean * mean
    if not is_precise(p, variance, max(square, abs(mean) * (benefits + expenses))):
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
        load(job.columns, some, block, 0)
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
            if lacks(valuing.current, valuing.wanted, timings_of(p, product)):
                return first
            values, variance = _project(
                p, product, life, model.pricing, pricing, 0.0, 0.0, False, nodes
            )
            prices, values = premiums(p, values), NOTHING
            if is_in_force(p) and variance == 0:
                p = stressed(p, model.valuation)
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
