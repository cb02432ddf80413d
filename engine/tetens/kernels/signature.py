"""A policy's profit signature, from its expected course on two bases, and the measures of it.

A course has a row for each policy year from the valuation, with a trace's columns and DISCOUNT.
With H the expected reserve, O the PV of a year's net outgo and v the discount at the earned rate,

    Π(k + 1) = (H(k) v(k) − O(k)) / v(k + 1) − H(k + 1)
"""

import math
from typing import NamedTuple

import numpy as np

from tetens.kernels import layout as at
from tetens.kernels.layout import SAME, Array
from tetens.kernels.policy import Policy
from tetens.kernels.runtime.compile import inline, kernel, routine
from tetens.kernels.runtime.lanes import LANES, every, read, write
from tetens.kernels.trace import IN_FORCE, PV_BENEFITS, PV_EXPENSES, PV_PREMIUMS, PV_SURE, SURE

MOST_YEARS = 5000
DISCOUNT = PV_SURE + 1
COURSE_WIDTH = DISCOUNT + 1
NET, GROSS, ZEROISED, NONE, LISTED = range(5)
# By year, from 0. All but the time are expected amounts, at its end. The fund is the asset share's.
TIME, SIGNATURE, PRESENT, REMAINING, HELD, FUND, WEIGHT = range(7)
YEAR_WIDTH = 7
# For each row.
NPV, IRR, IRR_COUNT, PAYBACK, FIRST_YEAR, YEARS = range(6)
MEASURES = 6

# Forces of interest at which a change of sign is looked for: from −95% to 10,000% a year.
_FORCES = np.concatenate(
    [np.linspace(-3, -0.4, 8), np.linspace(-0.3, 0.64, 48), np.geomspace(0.72, 4.6, 8)]
)
_FACTORS = np.exp(-_FORCES)


class Test(NamedTuple):
    """Rows on the experience and the reserving basis, and where their results go."""

    columns: Array
    block: Array
    reserving_columns: Array
    reserving_block: Array
    same: bool  # the two bases are one
    same_exits: bool
    method: int
    listed: Array
    net: Array  # each row's net premium on the reserving basis, for one policy
    discount: float  # a force, or NaN for what is earned
    pre_contract: tuple[float, float, float]  # per policy, of the sum assured, and of the premium
    courses: Array  # working space: [basis, year, COURSE_WIDTH]
    years: Array  # and [year, YEAR_WIDTH]
    signs: Array
    measures: Array  # [row, MEASURES]
    sums: Array  # [group, year, YEAR_WIDTH]. TIME is weighted by WEIGHT, the size of the signature
    vectors: Array  # empty, or receives each row's years from its place in `starts`
    starts: Array


@inline
def _outgo(year: Array) -> float:
    return year[PV_BENEFITS] + year[PV_EXPENSES] - year[PV_PREMIUMS]


@inline
def _hold_policy_values(
    t: Test, p: Policy, net: float, course: Array, reserving: Array, n: int
) -> None:
    """The reserve for each policy in force, times the chance of that. A guarantee, once it has
    begun, is held for all who reached it."""
    reached = assumed = future = sure = 0.0
    for k in range(len(reserving) - 1, -1, -1):
        year = reserving[k]
        net_outgo = year[PV_BENEFITS] - net / p.premium * year[PV_PREMIUMS]
        future, sure = (
            future + (net_outgo if t.method == NET else _outgo(year)),
            sure + year[PV_SURE],
        )
        reached, assumed = (
            reached + (course[k, SURE] if k < len(course) else 0.0),
            assumed + year[SURE],
        )
        if k <= n:
            ratio = begun = 1.0
            if not t.same_exits:
                ratio = begun = course[k, IN_FORCE] / year[IN_FORCE] if year[IN_FORCE] > 0 else 0.0
                if assumed and p.duration + t.years[k, TIME] > p.deferral + SAME:
                    begun = reached / assumed
            t.years[k, HELD] = (ratio * (future - sure) + begun * sure) / year[DISCOUNT]


@inline
def _hold(t: Test, p: Policy, net: float, course: Array, reserving: Array, n: int) -> None:
    years, start = t.years, np.floor(p.duration + SAME)
    if t.method in (NET, GROSS):
        _hold_policy_values(t, p, net, course, reserving, n)
    # What is due at the very end closes the last year.
    years[n, HELD] = _outgo(course[n]) / course[n, DISCOUNT]
    for k in range(n - 1, -1, -1):
        if t.method == ZEROISED:
            needed = _outgo(course[k]) + years[k + 1, HELD] * course[k + 1, DISCOUNT]
            years[k, HELD] = max(needed / course[k, DISCOUNT], 0.0)
        elif t.method == LISTED:
            now, after = (
                t.listed[min(int(start) + k, len(t.listed) - 1)],
                t.listed[min(int(start) + k + 1, len(t.listed) - 1)],
            )
            now += (after - now) * (p.duration - start) * (k == 0)
            years[k, HELD] = now * p.sum_assured * course[k, IN_FORCE]


@inline
def _worth(years: Array, factor: float) -> tuple[float, float]:
    """The NPV at a discount factor, and its slope in the force."""
    value = slope = 0.0
    for k in range(len(years) - 1, 0, -1):
        value, slope = (
            value * factor + years[k, SIGNATURE],
            slope * factor - years[k, TIME] * years[k, SIGNATURE],
        )
    first = factor if years[1, TIME] == 1 else factor ** years[1, TIME]
    return years[0, SIGNATURE] + first * value, first * slope


@routine
def _yields(years: Array, signs: Array) -> tuple[float, int]:
    """The internal rate of return if there is just one, and how many there are.

    The years after the first are taken as whole ones.
    """
    size, sign, changes, last = 0.0, 0.0, 0, 0
    for year in years:
        size = max(size, abs(year[SIGNATURE]))
    for k, year in enumerate(years):
        # Any smaller amount may be rounding, and a far-off one would make a root of its own.
        if abs(year[SIGNATURE]) > 1e-9 * size:
            changes, sign, last = changes + (sign * year[SIGNATURE] < 0), year[SIGNATURE], k
    if not changes:
        return np.nan, 0
    years, low, high, count = years[: last + 1], _FORCES[0], _FORCES[-1], 1
    if changes > 1:  # with one, Descartes' rule leaves just one root
        for i in range(0, len(_FORCES), LANES):
            value = every(0.0)
            for k in range(last, 0, -1):
                value = value * read(_FACTORS, i) + years[k, SIGNATURE]
            write(signs, i, value)
        count, before = 0, 0.0
        for i, force in enumerate(_FORCES):
            first = _FACTORS[i] if years[1, TIME] == 1 else math.exp(-force * years[1, TIME])
            now = years[0, SIGNATURE] + first * signs[i]
            if before * now < 0:
                count, low, high = count + 1, _FORCES[i - 1], force
            before = now or before
    at_low = _worth(years, math.exp(-low))[0]
    if count == 1 and not at_low * _worth(years, math.exp(-high))[0] < 0:
        count = 0
    if count != 1:
        return np.nan, count
    force, step = min(max(0.1, low), high), 1.0
    for _ in range(100):
        value, slope = _worth(years, math.exp(-force))
        low, high = (force, high) if value * at_low > 0 else (low, force)
        newton = value / slope
        is_quick = low <= force - newton <= high and abs(newton) < 0.6 * abs(step)
        step = newton if is_quick else force - (low + high) / 2
        force -= step
        if abs(step) < (1e-8 if is_quick else 1e-14):
            break
    return math.expm1(force), 1


@routine
def _measure(years: Array, signs: Array, out: Array) -> None:
    """The payback is the first time from which the NPV so far stays at 0 or more."""
    npv = size = payback = 0.0
    for year in years:
        npv, size = npv + year[PRESENT], size + abs(year[PRESENT])
        if npv < -1e-9 * size:
            payback = np.nan
        elif payback != payback:
            payback = year[TIME]
    out[NPV], out[PAYBACK], out[YEARS], out[FIRST_YEAR] = (
        npv,
        payback,
        len(years),
        years[1, SIGNATURE],
    )
    out[IRR], out[IRR_COUNT] = _yields(years, signs)


@kernel
def measure_total(years: Array, signs: Array, out: Array) -> None:
    _measure(years, signs, out)


@routine
def test_policy(t: Test, row: int, group: int, p: Policy, course: Array, reserving: Array) -> None:
    """Each course ends with a row for the end of its last year, with no flows unless then due."""
    years, n, start = t.years, len(course) - 1, np.floor(p.duration + SAME)
    if n > 1 and abs(start + n - 1 - p.end) < SAME:
        n -= 1
    for k in range(n + 1):
        years[k, TIME], years[k, HELD] = max(start + k - p.duration, 0.0), 0.0
    _hold(t, p, t.net[row], course, reserving, n)
    per_policy, of_sum, of_premium = t.pre_contract
    cost = per_policy + of_sum * p.sum_assured + of_premium * p.premium
    profit, fund = (-cost - years[0, HELD], -cost) if p.duration == 0 else (0.0, years[0, HELD])
    v, factor, noise = 1.0, math.exp(-t.discount), 1e-12 * p.sum_assured
    for k in range(n + 1):
        year = years[k]
        if k:
            before, grown = course[k - 1], 1 / course[k, DISCOUNT]
            profit = (years[k - 1, HELD] * before[DISCOUNT] - _outgo(before)) * grown - year[HELD]
            fund = (fund * before[DISCOUNT] - _outgo(before)) * grown
            noise = 1e-13 * (
                abs(year[HELD]) + grown * (abs(before[PV_BENEFITS]) + before[PV_PREMIUMS])
            )
            v = v * factor if k > 1 else math.exp(-t.discount * year[TIME])
        year[SIGNATURE] = profit if abs(profit) > noise else 0.0
        year[PRESENT] = year[SIGNATURE] * (v if t.discount == t.discount else course[k, DISCOUNT])
        year[REMAINING], year[FUND], year[WEIGHT] = course[k, IN_FORCE], fund, abs(year[SIGNATURE])
        sums = t.sums[group, k]
        sums[TIME] += p.lives * year[WEIGHT] * year[TIME]
        for item in range(SIGNATURE, YEAR_WIDTH):
            sums[item] += p.lives * year[item]
        for item in range(YEAR_WIDTH * (len(t.vectors) > 0)):
            t.vectors[t.starts[row] + k, item] = year[item]
    _measure(years[: n + 1], t.signs, t.measures[row])


@inline
def group_of(t: Test, i: int) -> int:
    return int(t.block[at.GROUP + i])
