"""Level contracts on any timing, with expenses, in O(1) from whole-of-life columns.

On a stretch of years with level amounts the loss is w · (b, p, u), less the part beyond the
stretch, so a contract is a few stretches joined backwards. See `columns` for b, p and u.
"""

import numpy as np

from tetens.kernels import layout as at
from tetens.kernels.columns import PER_D, PP, WIDTH, B, U
from tetens.kernels.layout import ROWS, Array, Assumptions, Job, Model
from tetens.kernels.level import (
    Amounts,
    Directory,
    Later,
    Tables,
    amounts_of,
    four_of,
    one_of,
    prepare,
    price,
    settle,
)
from tetens.kernels.rows.load import load, load_soon
from tetens.kernels.rows.store import store
from tetens.kernels.runtime.compile import inline, kernel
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
    one_at,
    places,
    read,
    where,
    write,
)
from tetens.kernels.runtime.machine import int64, prefetch

_CACHED_AGES = 1000  # columns longer than this, as for select tables, fall out of the cache
_BYTES = 8 * WIDTH  # in a row of the columns
# Result fields that hold the two answers of `_lapses` until a row is settled.
_FIRST_ROW, _LAPSES_END = at.BENEFITS, at.EXPENSES


@inline
def _columns_for(directory: Directory, timings: Lanes, wanted: Mask) -> tuple[Lanes, Lanes]:
    """The columns' addresses, and p over a year. A row that is not wanted reads any safe place."""
    _, addresses, _, stream = four_of(directory.timings, timings, 0)
    return where(wanted, addresses, int64(directory.lives.ctypes.data)), stream


@inline
def _lapses(
    block: Array, i: int, directory: Directory, field: int, here: Lanes, stop: Lanes
) -> tuple[Lanes, Lanes]:
    """The first row of the columns that a policy starts on, and the year when it leaves them."""
    choice, paid_up = where(stop > 0, read(block, field + i), 0.0), read(block, at.PAID_UP + i)
    until = where(one_of(directory.lapse_kinds, choice) == at.WHILE_PAYING, paid_up, stop)
    row = one_of(directory.lapsing, choice * directory.lapsing.shape[1] + here)
    lapsing = (until > 0) & (stop > 0)
    return where(lapsing, row, here), where(lapsing, least(until, stop), stop)


@inline
def _price(block: Array, i: int, tables: Tables, on: Assumptions) -> None:
    directory, deferral = tables.pricing, read(block, at.DEFERRAL + i)
    here, stop = read(block, at.PRICE_SLOT + i), read(block, at.PRICE_STOP + i)
    paid_up, sound, row, n = read(block, at.PAID_UP + i), stop > 0, here, stop
    if tables.has_lapses:
        field = at.PRICING_LAPSE if on.own_lapses else at.LAPSE
        row, n = _lapses(block, i, directory, field, here, stop)
    paying = later = _columns_for(directory, read(block, at.TIMING + i), sound)[0] + _BYTES * row
    start_b, issue_p, issue_u, start_d = four_at(paying, B)
    (per_d, first, _, _), start_p = four_at(paying, PER_D), issue_p
    if any_of(deferral > 0):
        later = _columns_for(directory, read(block, at.LATER_TIMING + i), sound)[0] + _BYTES * row
        start_b, start_p, _, start_d = four_at(
            later + _BYTES * where(sound, least(deferral, n), 0.0), B
        )
    end_b, end_p, end_u, end_d = four_at(later + _BYTES * n, B)
    paid_p, paid_d = end_p, end_d
    if any_of((paid_up > 0) & (paid_up < read(block, at.END + i))):
        _, paid_p, _, paid_d = four_at(paying + _BYTES * where(sound, least(paid_up, n), 0.0), B)
    to_start, to_end = start_d * per_d, end_d * per_d
    claims, annuity = to_start * start_b - to_end * end_b, to_start * start_p - to_end * end_p
    rise = one_at(int64(directory.powers.ctypes.data) + 32 * n, 1)
    premiums, renewals = issue_p - paid_d * per_d * paid_p, issue_u - to_end * rise * end_u - 1
    paid = n < stop
    if tables.has_lapses and any_of(paid):  # the years after the lapses have ended
        later = _columns_for(directory, read(block, at.LATER_TIMING + i), sound)[0] + _BYTES * here
        near_u, per_d = one_at(later + _BYTES * n, U), to_end * one_at(later + _BYTES * n, PER_D)
        covered = where(sound, least(greatest(deferral, n), stop), 0.0)
        start_b, start_p, _, start_d = four_at(later + _BYTES * covered, B)
        end_b, end_p, end_u, end_d = four_at(later + _BYTES * stop, B)
        end_u *= one_at(int64(directory.powers.ctypes.data) + 32 * stop, 1)
        claims += where(paid, per_d * (start_d * start_b - end_d * end_b), 0.0)
        annuity += where(paid, per_d * (start_d * start_p - end_d * end_p), 0.0)
        renewals += where(paid, to_end * rise * near_u - per_d * end_d * end_u, 0.0)
        to_end = where(paid, per_d * end_d, to_end)
    price(block, i, on.costs, claims, annuity, premiums, first, renewals, to_end)


@inline
def _whole_life(rows: Lanes, b: Lanes, p: Lanes, u: Lanes) -> tuple[Lanes, ...]:
    """The three means, D and 1 / D; and with these weights the mean, the variance and its terms."""
    mean_b, mean_p, mean_u, d = four_at(rows, B)
    per_d, _, bb, bp = four_at(rows, PER_D)
    pp, bu, pu, uu = four_at(rows, PP)
    variance = b * (b * bb + 2 * (p * bp + u * bu)) + p * (p * pp + 2 * u * pu) + u * u * uu
    mean, terms = b * mean_b + p * mean_p + u * mean_u, b * b * bb + p * p * pp + u * u * uu
    return mean_b, mean_p, mean_u, d, per_d, mean, variance, terms


@inline
def _later(block: Array, i: int, tables: Tables, a: Amounts) -> Later:
    here, stop, directory = read(block, at.SLOT + i), read(block, at.STOP + i), tables.valuing
    running, deferral = stop > 0, read(block, at.DEFERRAL + i)
    following = where(running, floor(read(block, at.NOW + i)), 0.0) + 1
    paid_up = least(read(block, at.PAID_UP + i), stop)
    cost = a.renewal * one_at(int64(tables.years.ctypes.data) + 8 * LANES * (places() + i), 7)
    benefits, expenses = a.maturity, a.maturity_cost
    premiums = variance = terms = every(0.0)
    while any_of(stop > following):
        going = stop > following
        first = greatest(following, where(deferral < stop, deferral, 0.0))
        first = where(going, greatest(first, where(paid_up < stop, paid_up, 0.0)), stop)
        covered, paying = first >= deferral, first < paid_up
        timing = where(paying, read(block, at.TIMING + i), read(block, at.LATER_TIMING + i))
        table, whole_year = _columns_for(directory, timing, running)
        v, rise, certain, rising = four_of(directory.powers, stop - first, 0)
        wb, wu = where(covered, a.death + a.death_cost, 0.0), cost
        wp = where(covered, a.payment, 0.0) - where(paying, a.kept, 0.0)
        if any_of(first > following):
            wu *= four_of(directory.powers, greatest(first - following, 0.0), 0)[1]
        row = here
        if tables.has_lapses:
            row = where(first < read(block, _LAPSES_END + i), read(block, _FIRST_ROW + i), here)
        near_b, near_p, near_u, _, per_d, near, spread, squares = _whole_life(
            table + _BYTES * (row + first), wb, wp, wu
        )
        far_b, far_p, far_u, d, _, far, far_spread, _ = _whole_life(
            table + _BYTES * (row + stop), wb, wp, wu * rise
        )
        reached = d * per_d
        # What a survivor's loss lacks or exceeds, against carrying on for life.
        gap = benefits + expenses - a.kept * premiums - far
        sure = wp * whole_year * certain + wu * rising
        crossed = gap * (2 * (sure + v * far - near) + gap * (v - reached))
        variance = where(
            going, spread + reached * (v * (variance - far_spread) + crossed), variance
        )
        size = wb * near_b + abs(wp) * near_p + wu * near_u
        terms = where(going, squares + reached * (v * (terms + gap * gap) + abs(gap) * size), terms)
        claims, stream = where(covered, near_b - reached * far_b, 0.0), near_p - reached * far_p
        outgo = a.death * claims + where(covered, a.payment * stream, 0.0)
        upkeep = wu * (near_u - reached * rise * far_u) + a.death_cost * claims
        benefits = where(going, reached * benefits + outgo, benefits)
        expenses = where(going, reached * expenses + upkeep, expenses)
        premiums = where(going, reached * premiums + where(paying, stream, 0.0), premiums)
        stop = first
    return Later(benefits, expenses, premiums, variance, terms)


@inline
def _fetch_soon(block: Array, i: int, directory: Directory, field: int) -> None:
    """Call for a row's columns at issue, at the next anniversary and at the end."""
    columns, here = directory.timings[int(block[at.TIMING + i]), 1], block[field + i]
    for years in (0.0, np.floor(block[at.NOW + i]) + 1, block[at.STOP + i]):
        address = int(columns + _BYTES * (here + years))
        prefetch(address)
        prefetch(address + 64)


@kernel
def value_by_lookup(job: Job, rows: Array, model: Model, tables: Tables) -> int:
    """Value the rows up to the first block that lacks a table, and return how many that is."""
    block, start = job.block, _FIRST_ROW if tables.has_lapses else at.SLOT
    for first in range(0, len(rows), ROWS):
        some = rows[first : first + ROWS]
        load(job.columns, some, block, 0)
        if not prepare(block, len(some), model, tables, False):
            return first
        if tables.has_lapses:
            for i in range(0, len(some), LANES):
                here, stop = read(block, at.SLOT + i), read(block, at.STOP + i)
                row, until = _lapses(block, i, tables.valuing, at.LAPSE, here, stop)
                write(block, _FIRST_ROW + i, row)
                write(block, _LAPSES_END + i, until)
        for i in range(0, len(some), LANES):
            if tables.has_lapses or len(model.rates) > _CACHED_AGES:
                for ahead in range(i + LANES, min(i + 2 * LANES, len(some))):
                    _fetch_soon(block, ahead, tables.valuing, start)
            if any_of(read(block, at.STATE + i) == at.VALUED):
                _price(block, i, tables, model.pricing)
        for i in range(0, len(some), LANES):
            load_soon(job, some[0] + i)
            if any_of(read(block, at.STATE + i) == at.VALUED):
                amounts = amounts_of(block, i, model.valuation.costs)
                settle(block, i, model, tables.years, amounts, _later(block, i, tables, amounts))
        store(job, some)
    return len(rows)
