"""Level contracts with a mortality multiple or a yield curve, on a table with even deaths.

No column can be shared, so each row sweeps its own later years, eight at a time.
"""

from tetens.kernels import layout as at
from tetens.kernels.layout import ROWS, Array, Job, Model
from tetens.kernels.level import Later, Tables, amounts_of, four_of, prepare, price, settle
from tetens.kernels.rows.load import load
from tetens.kernels.rows.store import store
from tetens.kernels.runtime.compile import inline, kernel
from tetens.kernels.runtime.lanes import (
    LANES,
    four_at,
    greatest,
    least,
    one_at,
    places,
    read,
    where,
    write,
)
from tetens.kernels.runtime.machine import int64
from tetens.kernels.steps import Run, fitted_evens, level_years
from tetens.kernels.year import Polynomials

# Result fields that hold each row's weights until it is settled.
_ON_DEATH, _KEPT, _RENEWAL = at.BENEFITS, at.ANNUITY, at.EXPENSES


@inline
def _sweep(
    block: Array, i: int, rates: Array, curve_years: int, fits: Polynomials, rise: float,
    valuing: bool, out: Array,
) -> None:  # fmt: skip
    """Put in out[i] what row i's later years are worth on its next anniversary."""
    duration = block[at.NOW + i] if valuing else 0.0
    now, last = int(duration), int(block[(at.STOP if valuing else at.PRICE_STOP) + i])
    place = int(block[(at.SLOT if valuing else at.PRICE_SLOT) + i]) + now
    deferral, paid_up = int(block[at.DEFERRAL + i]), int(min(block[at.PAID_UP + i], last))
    r, year = Run(1.0, 1.0, 0.0, 0.0, 0.0, 0.0, 0.0), now + 1
    claims = annuity = premiums = 0.0
    while year < last:
        covered, paying, stop = year >= deferral, year < paid_up, last
        for change in (deferral, paid_up):
            stop = change if (year < change) & (change < stop) else stop
        timing = int(block[at.TIMING + (at.LATER_TIMING - at.TIMING) * (not paying) + i])
        wp = covered * block[at.PAYMENT + i] - paying * block[_KEPT + i]
        r = level_years(
            r, int64(rates.ctypes.data) + 8 * place, block[at.MULTIPLE + i],
            fitted_evens(timing, duration - now, curve_years, fits), fits.rises, year - now,
            stop - now, covered * block[_ON_DEATH + i], wp,
            block[_RENEWAL + i] * rise if valuing else 1.0, valuing, 0,
        )  # fmt: skip
        claims, annuity = claims + covered * r.claims, annuity + covered * r.stream
        premiums, year = premiums + paying * r.stream, stop
    for k, value in enumerate(
        (claims, annuity, premiums, r.upkeep, r.alive, r.v, r.loss, r.square)
    ):
        out[i, k] = value


@inline
def _price(block: Array, i: int, model: Model, tables: Tables, swept: Array) -> None:
    """Add the first year to the swept ones, and leave the weights for the valuation's sweep."""
    directory, sound = tables.pricing, read(block, at.STATE + i) == at.VALUED
    fits = one_at(int64(directory.timings.ctypes.data) + 32 * read(block, at.TIMING + i), 0)
    # The constant of the polynomials for the first day of the first month.
    constant = fits + 8 * LANES * (13 * directory.current_powers - 1)
    v, whole_stream, b, p = four_at(where(sound, constant, int64(swept.ctypes.data)), 0)
    rate = one_at(int64(model.rates.ctypes.data) + 8 * read(block, at.PRICE_SLOT + i), 0)
    q = least(read(block, at.MULTIPLE + i) * rate, 1.0)
    claims, annuity, premiums, upkeep = four_of(swept, places() + i, 0)
    to_end, stream, reached = (
        four_of(swept, places() + i, 4)[0],
        whole_stream + q * (p - whole_stream),
        (1 - q) * v,
    )
    covered = read(block, at.DEFERRAL + i) == 0
    claims, annuity = (
        reached * claims + where(covered, q * b, 0.0),
        reached * annuity + where(covered, stream, 0.0),
    )
    renewals = reached * upkeep * directory.powers[1, 1]
    price(
        block,
        i,
        model.pricing.costs,
        claims,
        annuity,
        stream + reached * premiums,
        stream,
        renewals,
        reached * to_end,
    )
    a = amounts_of(block, i, model.valuation.costs)
    write(block, _ON_DEATH + i, a.death + a.death_cost)
    write(block, _KEPT + i, a.kept)
    write(block, _RENEWAL + i, a.renewal)


@inline
def _settle(block: Array, i: int, model: Model, tables: Tables, swept: Array) -> None:
    a = amounts_of(block, i, model.valuation.costs)
    claims, annuity, premiums, upkeep = four_of(swept, places() + i, 0)
    alive, v, loss, square = four_of(swept, places() + i, 4)
    benefits = a.death * claims + a.payment * annuity + alive * v * a.maturity
    expenses = a.death_cost * claims + upkeep + alive * v * a.maturity_cost
    loss += v * (a.maturity + a.maturity_cost)
    square, mean = square + alive * loss * loss, benefits + expenses - a.kept * premiums
    variance = square - mean * mean
    variance = where(abs(variance) <= 1e-15 * square, 0.0, variance)
    terms = greatest(square, abs(mean) * (benefits + expenses + abs(a.kept) * premiums))
    settle(block, i, model, tables.years, a, Later(benefits, expenses, premiums, variance, terms))


@kernel
def value_by_sweep(
    job: Job, rows: Array, model: Model, tables: Tables, valuing: Polynomials, pricing: Polynomials,
    swept: Array,
) -> int:  # fmt: skip
    """Value the rows up to the first block that lacks a table, and return how many that is."""
    block = job.block
    for first in range(0, len(rows), ROWS):
        some = rows[first : first + ROWS]
        load(job.columns, some, block, 0)
        if not prepare(block, len(some), model, tables, True):
            return first
        for i in range(len(some)):
            if block[at.STATE + i] == at.VALUED:
                _sweep(block, i, model.rates, len(model.pricing.forces), pricing, 1.0, False, swept)
        for i in range(0, len(some), LANES):
            _price(block, i, model, tables, swept)
        for i in range(len(some)):
            if block[at.STOP + i] > 0:
                years, rise = len(model.valuation.forces), tables.years[i, 7]
                _sweep(block, i, model.rates, years, valuing, rise, True, swept)
        for i in range(0, len(some), LANES):
            _settle(block, i, model, tables, swept)
        store(job, some)
    return len(rows)
