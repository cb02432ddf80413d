"""Stepping forward through policy years: one at a time, or eight at a time when they are level."""

from typing import NamedTuple

import numpy as np

from tetens.kernels.layout import Array
from tetens.kernels.runtime.compile import inline
from tetens.kernels.runtime.lanes import (
    LANES,
    apart,
    every,
    least,
    places,
    read,
    running_product,
    running_sum,
    total,
    where,
    write,
)
from tetens.kernels.runtime.machine import int64, pointer
from tetens.kernels.year import Polynomials, Year, cell_of, even_year

_POWER = 7 * LANES  # floats for each power of the later years' polynomials
_SPARE = 5  # from this row, the nodes array holds a year at the policy's own interest


class Run(NamedTuple):
    """Where a survivor stands, and sums over the years so far."""

    alive: float
    v: float
    loss: float  # the PV of what a survivor has cost
    square: float  # E[L²] over the deaths
    upkeep: float  # the EPV of the expenses on anniversaries
    claims: float  # the EPV of 1 on death, in the last stretch
    stream: float  # the EPV of the stream, in the last stretch


class Evens(NamedTuple):
    """Where to find each later year with even deaths."""

    address: int
    stride: int  # in bytes, between each eight years and the next
    last: int  # the eight years that run on
    powers: int
    x: float


@inline
def step(r: Run, y: Year, wb: float, wp: float, cost: float, spread: bool) -> Run:
    """One more year, with wb paid on death, a stream of wp, and a cost at its start."""
    weight, loss, square = r.alive * r.v, r.loss, r.square
    if spread:
        loss += r.v * cost
        first, second = wb * y.b + wp * y.p, wb * wb * y.bb + 2 * wb * wp * y.bp + wp * wp * y.pp
        square += r.alive * (loss * (loss * y.died + 2 * r.v * first) + r.v * r.v * second)
        loss += r.v * wp * y.stream
    claims, stream = weight * y.b, weight * (y.p + y.alive * y.stream)
    return Run(r.alive * y.alive, r.v * y.v, loss, square, r.upkeep + weight * cost, claims, stream)


@inline
def after_lapses(r: Run, rate: float) -> Run:
    square = r.square + r.alive * rate * r.loss * r.loss
    return Run(r.alive * (1 - rate), r.v, r.loss, square, r.upkeep, r.claims, r.stream)


@inline
def even_at(evens: Evens, year: int) -> Year:
    """The policy year that is `year` ≥ 1 after the current one."""
    address = evens.address + evens.stride * min((year - 1) // LANES, evens.last)
    row = pointer(address + 8 * ((year - 1) % LANES), np.float64)
    v = stream = b = p = bb = bp = pp = 0.0
    for k in range(0, evens.powers * _POWER, _POWER):
        v, stream = v * evens.x + row[k], stream * evens.x + row[k + LANES]
        b, p = b * evens.x + row[k + 2 * LANES], p * evens.x + row[k + 3 * LANES]
        bb, bp = bb * evens.x + row[k + 4 * LANES], bp * evens.x + row[k + 5 * LANES]
        pp = pp * evens.x + row[k + 6 * LANES]
    return Year(1.0, 1.0, v, stream, b, p, bb, bp, pp)


@inline
def find_evens(
    timing: int, start: float, curve_years: int, fits: Polynomials, own: float, nodes: Array
) -> Evens:
    if own == own:
        y = even_year(0.0, 1.0, timing, (own, own, 0.0), nodes)
        for k, value in enumerate((y.v, y.stream, y.b, y.p, y.bb, y.bp, y.pp)):
            write(nodes, LANES * (_SPARE + k), value)
        return Evens(int64(nodes.ctypes.data) + 8 * LANES * _SPARE, 0, 0, 1, 0.0)
    return fitted_evens(timing, start, curve_years, fits)


@inline
def fitted_evens(timing: int, start: float, curve_years: int, fits: Polynomials) -> Evens:
    (cell, x), powers, last = cell_of(start), fits.later_powers[timing], (curve_years + 6) // LANES
    stride = 8 * _POWER * powers
    used = 1 if cell >= 12 else powers  # on the first day of a month there is only the constant
    address = fits.later[timing] + stride * (last + 1) * cell + 8 * _POWER * (powers - used)
    return Evens(address, stride, last, used, x)


@inline
def level_years(
    r: Run, rates: int, multiple: float, evens: Evens, rises: Array, first: int, stop: int,
    wb: float, wp: float, cost: float, spread: bool, lapses: int,
) -> Run:  # fmt: skip
    """The hot loop: `step` for eight years at a time, from `first` to before `stop`.

    Years count from the current one, whose rate is at the address `rates`. `cost` is that on the
    next anniversary. `lapses` is 0, or the address of the rate at the start of the current year.
    Each year but the last then ends with the next one's lapses.
    """
    alive, v, loss = every(r.alive), every(r.v), every(r.loss)
    square = upkeep = claims = stream = every(0.0)
    for eight in range((first - 1) // LANES, (stop + LANES - 2) // LANES):
        year = places() + (LANES * eight + 1)
        within = (year >= first) & (year < stop)
        at_power = evens.address + evens.stride * min(eight, evens.last)
        v_year, c, b, p = (
            read(at_power, 0),
            read(at_power, 8),
            read(at_power, 16),
            read(at_power, 24),
        )
        bb, bp, pp = read(at_power, 32), read(at_power, 40), read(at_power, 48)
        for _ in range(1, evens.powers):
            at_power, x = at_power + 8 * _POWER, evens.x
            v_year, c = v_year * x + read(at_power, 0), c * x + read(at_power, 8)
            b, p, bb = (
                b * x + read(at_power, 16),
                p * x + read(at_power, 24),
                bb * x + read(at_power, 32),
            )
            bp, pp = bp * x + read(at_power, 40), pp * x + read(at_power, 48)
        q = where(within, least(multiple * read(rates, LANES * eight + 1), 1.0), 0.0)
        c, rise = where(within, c, 0.0), where(within, read(rises, LANES * eight), 0.0)
        v_year = where(within, v_year, 1.0)
        # Means need only the product of survival and discount, so `alive` then carries both.
        stays, leaves = 1 - q, every(0.0)
        if lapses:
            leaves = where(within & (year < stop - 1), stays * read(lapses, LANES * eight + 2), 0.0)
            stays -= leaves
        lived, all_lived = running_product(stays if spread else stays * v_year)
        discounted, all_discounted = running_product(v_year) if spread else (every(1.0), every(1.0))
        lived, discounted = alive * lived, v * discounted
        weight = lived * discounted
        upkeep += weight * rise
        claims += weight * q * b
        stream += weight * (c + q * (p - c))
        if spread:
            due = discounted * cost * rise
            before, all_spent = running_sum(due + discounted * wp * c)
            spent = loss + before + due
            second = wb * wb * bb + 2 * wb * wp * bp + wp * wp * pp
            cross = 2 * spent * (wb * b + wp * p) + discounted * second
            square += lived * q * (spent * spent + discounted * cross)
            if lapses:
                square += (
                    lived * leaves * (spent + discounted * wp * c) * (spent + discounted * wp * c)
                )
            loss += all_spent
        alive, v = alive * all_lived, v * all_discounted
    return Run(
        apart(alive)[0],
        apart(v)[0],
        apart(loss)[0],
        r.square + total(square) if spread else 0.0,
        r.upkeep + cost * total(upkeep),
        total(claims),
        total(stream),
    )
