"""A policy's profit signature, from its expected course, and the measures of it.

With H the expected reserve, O the PV of a year's net outgo and v the discount at the earned rate,

    Π(k + 1) = (H(k) v(k) − O(k)) / v(k + 1) − H(k + 1)
"""

import math
from typing import NamedTuple

import numpy as np

from tetens.kernels.contract.terms import Policy
from tetens.kernels.layout import SAME, Column
from tetens.kernels.runtime.compile import inline, kernel, routine
from tetens.kernels.runtime.lanes import LANES, every, read, write
from tetens.kernels.runtime.records import Floats, Integers, Table

MOST_YEARS = 5000
# The rows of a course, which has a column for each policy year from the valuation. At the year's
# start: the chance of being in force, the discount, and the expected policy value. Then the PV of
# its net outgo, and of its premiums and benefits without their signs.
IN_FORCE, DISCOUNT, POLICY_VALUE, OUTGO, TURNOVER = range(5)
COURSE_ROWS = 5
NET, GROSS, ZEROISED, NONE, FPT, LISTED = range(6)
# By year, from 0. All but the time are expected amounts, at its end. The fund is the asset share's.
# In sums, TIME is weighted by WEIGHT, the signature's size, and COUNTED_TIME by COUNTED policies.
TIME, SIGNATURE, PRESENT, REMAINING, HELD, FUND, WEIGHT, COUNTED, COUNTED_TIME = range(9)
YEAR_WIDTH = 9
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

    columns: Table[Column]
    reserving_columns: Table[Column]
    same: bool  # the two bases are one
    method: int
    listed: Floats
    net: Floats  # [row, (first year, later)]: the premiums that a net reserve takes credit for
    discount: float  # a force, or NaN for what is earned
    pre_contract: tuple[float, float, float]  # per policy, of the sum assured, and of the premium
    course: Floats  # working space: [COURSE_ROWS, year]
    by_state: Floats  # and the chance of each state by year
    years: Floats  # and [year, YEAR_WIDTH]
    signs: Floats
    measures: Floats  # [row, MEASURES]
    sums: Floats  # [group, year, YEAR_WIDTH]
    vectors: Floats  # empty, or receives each row's years from its place in `starts`
    starts: Integers


@inline
def _hold(t: Test, p: Policy, n: int) -> None:
    years, course, start = t.years, t.course, np.floor(max(p.duration, 0.0) + SAME)
    # What is due at the very end closes the last year.
    years[n, HELD] = course[OUTGO, n] / course[DISCOUNT, n]
    for k in range(n - 1, -1, -1):
        held = course[POLICY_VALUE, k] if t.method in (NET, GROSS, FPT) else 0.0
        if t.method == ZEROISED:
            needed = course[OUTGO, k] + years[k + 1, HELD] * course[DISCOUNT, k + 1]
            held = max(needed / course[DISCOUNT, k], 0.0)
        elif t.method == LISTED:
            now = t.listed[min(int(start) + k, len(t.listed) - 1)]
            after = t.listed[min(int(start) + k + 1, len(t.listed) - 1)]
            now += (after - now) * max(p.duration - start, 0.0) * (k == 0)
            held = now * p.sum_assured * course[IN_FORCE, k]
        years[k, HELD] = held


@inline
def _worth(years: Floats, factor: float) -> tuple[float, float]:
    """The NPV at a discount factor, and its slope in the force."""
    value = slope = 0.0
    for k in range(len(years) - 1, 0, -1):
        value, slope = (
            value * factor + years[k, SIGNATURE],
            slope * factor - (years[k, TIME] - years[0, TIME]) * years[k, SIGNATURE],
        )
    gap = years[1, TIME] - years[0, TIME]
    first = factor if gap == 1 else factor**gap
    return years[0, SIGNATURE] + first * value, first * slope


@routine
def _yields(years: Floats, signs: Floats) -> tuple[float, int]:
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
    years, low, high, count = years[: last + 1], _FORCES[0], _FORCES[len(_FORCES) - 1], 1
    if changes > 1:  # with one, Descartes' rule leaves just one root
        for i in range(0, len(_FORCES), LANES):
            value = every(0.0)
            for k in range(last, 0, -1):
                value = value * read(_FACTORS, i) + years[k, SIGNATURE]
            write(signs, i, value)
        count, before, gap = 0, 0.0, years[1, TIME] - years[0, TIME]
        for i, force in enumerate(_FORCES):
            first = _FACTORS[i] if gap == 1 else math.exp(-force * gap)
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
def _measure(years: Floats, signs: Floats, out: Floats) -> None:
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
def measure_total(years: Floats, signs: Floats, out: Floats) -> None:
    _measure(years, signs, out)


@routine
def test_policy(t: Test, row: int, group: int, p: Policy, n: int) -> None:
    """From a course of n years, and one more for the end of the last."""
    years, course, start = t.years, t.course, np.floor(max(p.duration, 0.0) + SAME)
    _hold(t, p, n)
    per_policy, of_sum, of_premium = t.pre_contract
    cost = per_policy + of_sum * p.sum_assured + of_premium * p.premium
    profit, fund = (-cost - years[0, HELD], -cost) if p.duration <= 0 else (0.0, years[0, HELD])
    v, factor, noise = 1.0, math.exp(-t.discount), 1e-12 * p.sum_assured
    for k in range(n + 1):
        year = years[k]
        year[TIME] = max(start + k - p.duration, 0.0)
        if k:
            before, grown = course[DISCOUNT, k - 1], 1 / course[DISCOUNT, k]
            profit = (years[k - 1, HELD] * before - course[OUTGO, k - 1]) * grown - year[HELD]
            fund = (fund * before - course[OUTGO, k - 1]) * grown
            noise = 1e-13 * (abs(year[HELD]) + grown * course[TURNOVER, k - 1])
        v = v * factor if k > 1 else math.exp(-t.discount * year[TIME])
        year[SIGNATURE] = profit if abs(profit) > noise else 0.0
        year[PRESENT] = year[SIGNATURE] * (v if t.discount == t.discount else course[DISCOUNT, k])
        year[REMAINING], year[FUND], year[WEIGHT] = course[IN_FORCE, k], fund, abs(year[SIGNATURE])
        year[COUNTED], year[COUNTED_TIME] = 1.0, year[TIME]
        sums = t.sums[group, k]
        sums[TIME] += p.lives * year[WEIGHT] * year[TIME]
        write(sums, SIGNATURE, read(sums, SIGNATURE) + p.lives * read(year, SIGNATURE))
        for item in range(YEAR_WIDTH * (len(t.vectors) > 0)):
            t.vectors[t.starts[row] + k, item] = year[item]
    _measure(years[: n + 1], t.signs, t.measures[row])
