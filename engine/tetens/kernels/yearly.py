"""Annual level contracts on two independent lives or with lapses, eight years at a time.

The chance of being in force is a product of columns that all rows share: each life's survivors,
and the share who have not lapsed.
"""

from typing import NamedTuple

import numpy as np

from tetens.kernels import layout as at
from tetens.kernels.layout import ROWS, Array, Job, Model
from tetens.kernels.level import amounts_of, four_of, one_of, price, read_contracts, write_results
from tetens.kernels.rows.load import load
from tetens.kernels.rows.store import store
from tetens.kernels.runtime.compile import inline, kernel
from tetens.kernels.runtime.lanes import (
    LANES,
    Lanes,
    Mask,
    any_of,
    every,
    floor,
    greatest,
    least,
    places,
    read,
    totals,
    where,
    write,
)
from tetens.kernels.runtime.machine import int64, pointer

OLDEST = 105  # at the valuation, so that the columns can stop where few of that age are left
YEARS = 1700  # in the columns: more than any law has ages
# Where a row's columns start and when they end: by life, and for lapses.
_FIRST, _FIRST_END, _SECOND, _SECOND_END, _STAYS, _LAST_LAPSE, _STOP = range(
    0, 7 * at.STRIDE, at.STRIDE
)
PLACES = 7 * at.STRIDE
# Result fields that hold each row's weights until it is settled.
_ON_DEATH, _KEPT, _RENEWAL, _AT_END = at.BENEFITS, at.ANNUITY, at.EXPENSES, at.RESERVE


class Columns(NamedTuple):
    """For the valuation or for pricing."""

    lives: Array  # as in level.Directory
    discounts: Array  # by years from the valuation
    rises: Array  # the inflation, with 0 for now
    certain: Array  # the sum of the earlier discounts
    rising: Array  # and of those with inflation
    stays: Array  # [choice of lapse rates, anniversary]
    kinds: Array  # of each choice
    places: Array  # working space


class Yearly(NamedTuple):
    valuing: Columns
    pricing: Columns
    survivors: Array  # beside a model's rates
    products: Array  # as in level.Tables
    first_cohort: int
    cohorts: int
    has_lapses: bool
    takes_one_life: bool  # the look-up cannot have this basis's lapses
    independent: bool
    swept: Array  # working space: [row, LANES]


@inline
def _is_usual(block: Array, field: int) -> Mask:
    return read(block, field) == 1


@inline
def _find_life(
    block: Array, i: int, model: Model, t: Yearly, side: Columns, age: Lanes, mortality: Lanes,
    now: Lanes, wanted: Mask, place: int,
) -> Mask:  # fmt: skip
    """Note where a life's survivors start and end, and say which lives they cover."""
    sound = wanted & (age == floor(age)) & (age >= 0) & (age + now <= OLDEST) & (mortality >= 0)
    cohort = every(0.0)
    if t.cohorts > 1:
        clock = read(block, at.CLOCK + i)
        today = age + where(clock == clock, clock, read(block, at.DURATION + i))
        cohort = floor(model.year - today + 0.5) - t.first_cohort
        sound &= (cohort >= 0) & (cohort < t.cohorts)
    life = where(sound, (mortality * t.cohorts + cohort) * at.AGES + age, 0.0)
    here, until, reach, _ = four_of(side.lives, life, 0)
    write(side.places, place + i, int64(t.survivors.ctypes.data) + 8 * here)
    write(side.places, place + at.STRIDE + i, 0 - floor(0 - until))
    return sound & (now < until - at.SAME) & (read(block, at.END + i) <= reach)


@inline
def _locate(
    block: Array, i: int, model: Model, t: Yearly, side: Columns, pricing: bool, sound: Mask
) -> Mask:
    own_lives, own_lapses = pricing and model.prices_own_lives, pricing and model.pricing.own_lapses
    joint, end, duration = (
        read(block, at.JOINT + i),
        read(block, at.END + i),
        read(block, at.NOW + i),
    )
    now = where((duration >= 0) & (duration <= end), duration, 0.0) * (not pricing)
    age = read(block, at.AGE + i) + read(block, at.RATING + i)
    mortality = read(block, (at.PRICING_MORTALITY if own_lives else at.MORTALITY) + i)
    sound = _find_life(block, i, model, t, side, age, mortality, now, sound, _FIRST)
    stop = read(side.places, _FIRST_END + i)
    if any_of(sound & (joint != 0)):
        age = read(block, at.SECOND_AGE + i) + read(block, at.SECOND_RATING + i)
        field = at.SECOND_PRICING_MORTALITY if own_lives else at.SECOND_MORTALITY
        found = _find_life(
            block, i, model, t, side, age, read(block, field + i), now, sound, _SECOND
        )
        sound, other = found | (sound & (joint == 0)), read(side.places, _SECOND_END + i)
        stop = where(joint == at.JOINT_LIFE, least(stop, other), stop)
        stop = where(joint == at.LAST_SURVIVOR, greatest(stop, other), stop)
    stop = least(stop, end)
    write(side.places, _STOP + i, stop)
    if t.has_lapses:
        choice = where(sound, read(block, (at.PRICING_LAPSE if own_lapses else at.LAPSE) + i), 0.0)
        kind = one_of(side.kinds, choice)
        until = least(where(kind == at.ALWAYS, end, read(block, at.PAID_UP + i)), stop)
        write(side.places, _STAYS + i, int64(side.stays.ctypes.data) + 8 * YEARS * choice)
        write(side.places, _LAST_LAPSE + i, greatest(until - 1, 0.0))
        sound &= kind != at.WITHIN_YEARS
    return sound


@inline
def _prepare(block: Array, i: int, model: Model, t: Yearly) -> None:
    state, joint, duration = (
        read(block, at.STATE + i),
        read(block, at.JOINT + i),
        read(block, at.DURATION + i),
    )
    single = (joint == 0) & ~(read(block, at.SECOND_AGE + i) >= 0)
    sound = (joint == at.JOINT_LIFE) | (joint == at.LAST_SURVIVOR) if t.independent else joint < 0
    if any_of(sound):
        sound &= _is_usual(block, at.REVERSION + i) & _is_usual(block, at.SECOND_REVERSION + i)
        sound &= _is_usual(block, at.SURVIVOR_PREMIUM + i) & _is_usual(
            block, at.SECOND_MULTIPLE + i
        )
        sound &= read(block, at.SECOND_EXTRA + i) == 0
    sound = sound | single if t.takes_one_life else sound
    if any_of(sound):
        sound &= read_contracts(block, i, t.products) & (duration == floor(duration))
        sound &= (read(block, at.MULTIPLE + i) == 1) & ~(
            read(block, at.PRESENT + i) >= model.first_states
        )
        sound &= (read(block, at.PREMIUM_FREQUENCY + i) == 0) | (read(block, at.PAID_UP + i) == 0)
        sound &= (read(block, at.CLAIM_FREQUENCY + i) == 0) | (read(block, at.DEATH + i) == 0)
        sound &= (read(block, at.ANNUITY_FREQUENCY + i) == 0) | (read(block, at.PAYS + i) == 0)
        write(block, at.NOW + i, duration)
        sound = _locate(block, i, model, t, t.valuing, False, sound)
        if model.has_pricing:
            sound = _locate(block, i, model, t, t.pricing, True, sound)
    write(block, at.STATE + i, where(~sound & (state == at.VALUED), at.PENDING, state))


@inline
def _at(address: int, year: int) -> float:
    return pointer(address, np.float64)[year]


@inline
def _sweep(
    block: Array, i: int, side: Columns, found: Array, lapsing: bool, spread: bool, out: Array
) -> None:
    """Put in out[i] the EPVs of 1 on death, as an annuity, as a premium and on renewals.

    With `spread`, they are from the valuation and E[L²] follows. Last is the EPV of 1 at the end.
    """
    now, stop, joint = (
        int(block[at.NOW + i]) if spread else 0,
        found[_STOP + i],
        block[at.JOINT + i],
    )
    first, second, stays = (
        int(found[_FIRST + i]) + 8 * now,
        int(found[_SECOND + i]) + 8 * now,
        int(found[_STAYS + i]) + 8 * now,
    )
    years, first_end, second_end = (
        stop - now,
        found[_FIRST_END + i] - now,
        found[_SECOND_END + i] - now,
    )
    deferral, paid_up = (
        max(block[at.DEFERRAL + i] - now, 0.0),
        min(max(block[at.PAID_UP + i] - now, 0.0), years),
    )
    # The status is a x + b y + c x y in the two lives' survivors.
    x, y, either = _at(first, 0), _at(second, 0) if joint else 1.0, 1.0 * (joint != at.JOINT_LIFE)
    least_stay = _at(stays, int(found[_LAST_LAPSE + i]) - now) if lapsing else 1.0
    c = 1 / (x * y * (max(_at(stays, 0), least_stay) if lapsing else 1.0))
    a, b, c = c * y * either, c * x * either, c * (1 - 2 * either)
    # What a survivor has cost comes from the annuities-certain.
    arrears, payment, kept = int(block[at.ARREARS + i]), block[at.PAYMENT + i], block[_KEPT + i]
    before, all_paid = side.certain[int(deferral) + arrears], side.certain[int(paid_up)]
    claims = annuity = premiums = upkeep = square = every(0.0)
    for k in range(0, int(years), LANES):
        year = places() + k
        start, close = read(first, k), read(first, k + 1)
        if joint:
            start, close = where(year < first_end, start, 0.0), where(year < first_end, close, 0.0)
            other = where(year < second_end, read(second, k), 0.0)
            start = start * (a + c * other) + b * other
            other = where(year < second_end, read(second, k + 1), 0.0)
            close = close * (a + c * other) + b * other
        else:
            start, close = a * start, a * close
        start, close = where(year < years, start, 0.0), where(year < years, close, 0.0)
        leaves = every(0.0)
        if lapsing:
            stayed = greatest(read(stays, k), least_stay)
            leaves = close * (stayed - greatest(read(stays, k + 1), least_stay))
            start, close = start * stayed, close * stayed
        v_next = where(year >= deferral, read(side.discounts, k + 1), 0.0)
        died, present = start - close, start * read(side.discounts, k)
        claims += died * v_next
        annuity += close * v_next if arrears else where(year >= deferral, present, 0.0)
        premiums += where(year < paid_up, present, 0.0)
        upkeep += present * read(side.rises, k)
        if spread:
            certain = read(side.certain, k + 1)
            spent = block[_RENEWAL + i] * read(side.rising, k + 1) - kept * least(certain, all_paid)
            spent += payment * greatest(certain - before, 0.0)
            dead, gone = spent + block[_ON_DEATH + i] * v_next, spent + payment * arrears * v_next
            square += died * dead * dead + leaves * gone * gone
    write(out, LANES * i, totals(claims, annuity, premiums, upkeep, square))
    if stop == block[at.END + i]:
        n = int(years)
        x = _at(first, n) if n <= first_end else 0.0
        y = _at(second, n) if joint and n <= second_end else 0.0
        alive, v = (x * (a + c * y) + b * y) * least_stay, side.discounts[n]
        loss = block[_RENEWAL + i] * side.rising[n] - kept * all_paid + block[_AT_END + i] * v
        loss += payment * (side.certain[n + arrears] - before)
        out[i, 4], out[i, 5] = out[i, 4] + (alive * loss * loss if spread else 0.0), alive * v
    else:
        out[i, 5] = 0.0


@inline
def _sweep_all(block: Array, n: int, t: Yearly, side: Columns, found: Array, spread: bool) -> None:
    for i in range(n):
        if block[at.STATE + i] != at.VALUED:
            continue
        if spread and not 0 <= block[at.NOW + i] < block[at.END + i]:
            ending = 1.0 * (block[at.NOW + i] == block[at.END + i])
            write(t.swept, LANES * i, where(places() == 5, ending, 0.0))
        else:
            _sweep(block, i, side, found, t.has_lapses, spread, t.swept)


@inline
def _price(block: Array, i: int, model: Model, swept: Array) -> None:
    claims, annuity, premiums, renewals = four_of(swept, places() + i, 0)
    to_end = four_of(swept, places() + i, 4)[1]
    price(block, i, model.pricing.costs, claims, annuity, premiums, every(1.0), renewals, to_end)
    a = amounts_of(block, i, model.valuation.costs)
    write(block, _ON_DEATH + i, a.death + a.death_cost)
    write(block, _KEPT + i, a.kept)
    write(block, _RENEWAL + i, a.renewal)
    write(block, _AT_END + i, a.maturity + a.maturity_cost)


@inline
def _settle(block: Array, i: int, model: Model, swept: Array) -> None:
    c, size, now = model.valuation.costs, read(block, at.SUM + i), read(block, at.NOW + i)
    a, running = amounts_of(block, i, c), (now >= 0) & (now < read(block, at.END + i))
    claims, annuity, premiums, upkeep = four_of(swept, places() + i, 0)
    square, to_end, _, _ = four_of(swept, places() + i, 4)
    benefits = a.death * claims + a.payment * annuity + to_end * a.maturity
    expenses = a.death_cost * claims + a.renewal * upkeep + to_end * a.maturity_cost
    mean, income = benefits + expenses - a.kept * premiums, abs(a.kept) * premiums
    variance = square - mean * mean
    variance = where(running & (abs(variance) > 1e-15 * square), variance, 0.0)
    terms = greatest(square, abs(mean) * (benefits + expenses + income))
    precise = at.ROUNDING * terms <= 1e-9 * abs(variance) + 1e-12 * size * size
    # What falls due now is certain, and so may differ from a later year's without a new sweep.
    new = now == 0
    premiums = where(new & (read(block, at.PAID_UP + i) == 0), 1.0, premiums)
    first = (
        c.first + c.first_of_sum * size + a.premium * (c.first_of_premium - c.renewal_of_premium)
    )
    expenses += a.premium * c.renewal_of_premium * premiums
    expenses += where(new, first, where(running, a.renewal, 0.0))
    variance = where(precise | ~running, variance, np.nan)
    write_results(block, i, model, a, benefits, expenses, premiums, variance)


@kernel
def value_yearly(job: Job, rows: Array, model: Model, t: Yearly) -> int:
    block, priced = job.block, t.pricing.places if model.has_pricing else t.valuing.places
    for first in range(0, len(rows), ROWS):
        some = rows[first : first + ROWS]
        load(job.columns, some, block, 0)
        for i in range(0, len(some), LANES):
            _prepare(block, i, model, t)
        _sweep_all(block, len(some), t, t.pricing, priced, False)
        for i in range(0, len(some), LANES):
            _price(block, i, model, t.swept)
        _sweep_all(block, len(some), t, t.valuing, t.valuing.places, True)
        for i in range(0, len(some), LANES):
            _settle(block, i, model, t.swept)
        store(job, some)
    return len(rows)
