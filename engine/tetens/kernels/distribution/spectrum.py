"""The characteristic function φ of a book's loss less its mean: the product of its lives'.

No factor exceeds 1, so a frequency at which the product has become negligible is dropped for good.
In a large book only the lowest few last, and there a life's cumulants give its factor.
"""

import math
from typing import NamedTuple

from tetens.kernels.distribution.losses import CHANCES, LOSSES, Lives, find_outcomes
from tetens.kernels.distribution.pieces import NO_ROOM
from tetens.kernels.runtime.compile import inline, kernel, routine
from tetens.kernels.runtime.lanes import (
    LANES,
    Lanes,
    any_of,
    every,
    greatest,
    highest,
    local_rows,
    read,
    total,
    where,
    write,
)
from tetens.kernels.runtime.records import Floats
from tetens.kernels.runtime.references import refer

NEGLIGIBLE = 1e-10
ORDER = 20
# The series for log φ converges up to π over the range of the loss. At this, 20 terms leave 1e-11.
_REACH = 0.8
_RARE = 1e-14  # an outcome that is no likelier is left out of a life's extremes
# Past this many outcomes for each frequency's place on its grid, a transform is quicker than a sum.
_MOST_SUMMED = 100

# A band is LANES adjacent frequencies: the product so far, the last life's factor, the squared
# size of the product over lives that were dealt with elsewhere, and its first frequency's number.
REAL, IMAGINARY, OWN_REAL, OWN_IMAGINARY, ELSEWHERE, FIRST = range(0, 6 * LANES, LANES)
BAND_WIDTH = 6 * LANES
# What is tallied, in standard deviations of the book: the third moment, the least and the greatest
# total, the furthest that one life falls below and rises above its mean, and the variance so far.
THIRD, LEAST, GREATEST, FALL, RISE, ABSORBED, BANDS, WAITING = range(8)
TALLIES = 8


class Spectrum(NamedTuple):
    """φ at the multiples of `step`, for a loss in units of `sd`."""

    sd: float
    step: float
    bands: Floats  # the first tallies[BANDS] are left, in rising order
    series: Floats  # [3, ORDER + 1]: κᵣ / r! of the lives not yet in the bands, and working space
    tallies: Floats


@inline
def _times(a: tuple[Lanes, Lanes], b: tuple[Lanes, Lanes]) -> tuple[Lanes, Lanes]:
    return a[0] * b[0] - a[1] * b[1], a[0] * b[1] + a[1] * b[0]


@inline
def _highest(s: Spectrum) -> float:
    count = int(s.tallies[BANDS])
    return (s.bands[count - 1, FIRST] + LANES - 1) * s.step if count else 0.0


@kernel
def absorb(s: Spectrum, lives: float) -> None:
    """Multiply by the bands' own factors for so many lives, and drop what is left negligible.

    A fraction of a life is the chance of one more, which keeps the first three moments.
    """
    kept, share = 0, lives - math.floor(lives)
    for k in range(int(s.tallies[BANDS])):
        band = s.bands[k]
        own = read(band, OWN_REAL), read(band, OWN_IMAGINARY)
        product = read(band, REAL), read(band, IMAGINARY)
        product = _times(product, (1 + share * (own[0] - 1), share * own[1]))
        left = lives - share
        while left:
            half = math.floor(left / 2)
            product = _times(product, own) if left != 2 * half else product
            own, left = _times(own, own), float(half)
        elsewhere, first = read(band, ELSEWHERE), band[FIRST]
        if any_of((product[0] * product[0] + product[1] * product[1]) * elsewhere > NEGLIGIBLE**2):
            band = s.bands[kept]
            write(band, REAL, product[0])
            write(band, IMAGINARY, product[1])
            write(band, ELSEWHERE, elsewhere)
            band[FIRST], kept = first, kept + 1
    s.tallies[BANDS] = kept


@kernel
def absorb_series(s: Spectrum) -> None:
    for band in s.bands[: int(s.tallies[BANDS])]:
        for lane in range(LANES):
            t, even, odd = (band[FIRST] + lane) * s.step, 0.0, 0.0
            for r in range(ORDER, 1, -2):
                even, odd = s.series[0, r] - t * t * even, s.series[0, r - 1] - t * t * odd
            size = math.exp(-t * t * even)
            band[OWN_REAL + lane] = size * math.cos(t * odd)
            band[OWN_IMAGINARY + lane] = size * math.sin(t * odd)
    absorb(s, 1.0)
    s.tallies[ABSORBED] += 2 * s.series[0, 2]
    for r in range(ORDER + 1):
        s.series[0, r] = 0.0


@routine
def _add_to_series(s: Spectrum, outcomes: Floats, used: int, lives: float, reach: float) -> None:
    """A life whose range is a small `reach` of the highest frequency needs only its first terms."""
    moments, logs, part = s.series[1], s.series[2], lives - math.floor(lives)
    order, sums = min(max(int(-33 / math.log(reach / 3 + 1e-30)), 3), ORDER), local_rows(21)
    for r in range(order + 1):
        sums[r] = every(0.0)
    for k in range(0, used, LANES):
        x = read(outcomes[LOSSES], k)
        square = x * x
        even = read(outcomes[CHANCES], k) * square
        for r in range(2, order, 2):
            sums[r] += even
            sums[r + 1] += even * x
            even *= square
        sums[order] += even * (order % 2 == 0)
    for r in range(2, order + 1):
        moments[r] = total(sums[r])
    moments[1], factorial = 0.0, 1.0
    for r in range(1, order + 1):
        factorial *= r
        moments[r] /= factorial
    for count, share in ((lives - part, 1.0), (1.0 * (part > 0), part)):
        for r in range(1, (order + 1) * (count > 0)):
            earlier = 0.0
            for j in range(1, r):
                earlier += j * logs[j] * moments[r - j]
            logs[r] = share * (moments[r] - earlier / r)
            s.series[0, r] += count * logs[r]


@routine
def _sum_factors(s: Spectrum, outcomes: Floats, used: int) -> None:
    """Σ chance × exp(i t loss) in each band, by turning from one band to the next."""
    bands, real, imaginary = s.bands[: int(s.tallies[BANDS])], s.series[1], s.series[2]
    for band in bands:
        write(band, OWN_REAL, 0.0)
        write(band, OWN_IMAGINARY, 0.0)
    for place in range(used):
        chance, angle = outcomes[CHANCES, place], s.step * outcomes[LOSSES, place]
        one, power = complex(math.cos(angle), math.sin(angle)), complex(1.0)
        for lane in range(LANES):
            real[lane], imaginary[lane], power = power.real, power.imag, power * one
        lowest = read(real, 0) * chance, read(imaginary, 0) * chance
        wave, turn, expected = lowest, (every(power.real), every(power.imag)), 0.0
        for k, band in enumerate(bands):
            # Starting afresh now and then stops rounding from building up.
            if band[FIRST] != expected or k % 128 == 127:
                turned = angle * band[FIRST]
                wave = _times(lowest, (every(math.cos(turned)), every(math.sin(turned))))
            write(band, OWN_REAL, read(band, OWN_REAL) + wave[0])
            write(band, OWN_IMAGINARY, read(band, OWN_IMAGINARY) + wave[1])
            wave, expected = _times(wave, turn), band[FIRST] + LANES


@routine
def _centre(outcomes: Floats, used: int, sd: float) -> tuple[float, float, float, float, float]:
    """Put the losses in units of `sd` from their mean.

    Returns their second and third moments, their extremes but for the rarest, and their range.
    """
    chances, losses = outcomes[CHANCES], outcomes[LOSSES]
    means = whole = second = third = fall = rise = below = above = every(0.0)
    for k in range(0, used, LANES):
        means, whole = means + read(chances, k) * read(losses, k), whole + read(chances, k)
    each, mean = 1 / total(whole), total(means) / total(whole)
    for k in range(0, used, LANES):
        chance = read(chances, k) * each
        x = where(chance != 0, (read(losses, k) - mean) * (1 / sd), 0.0)
        write(chances, k, chance)
        write(losses, k, x)
        second, third = second + chance * x * x, third + chance * x * x * x
        below, above, x = greatest(below, 0 - x), greatest(above, x), where(chance > _RARE, x, 0.0)
        fall, rise = greatest(fall, 0 - x), greatest(rise, x)
    spread = highest(below) + highest(above)
    return total(second), total(third), -highest(fall), highest(rise), spread


@kernel
def add_lives(given: Lives, first: int, stop: int, s: Spectrum) -> int:
    """It also stops at a life whose factor the caller is to find by a transform, and absorb.

    That life's outcomes are then the first tallies[WAITING] of lives.outcomes.
    """
    lives, tallies = refer(given), s.tallies
    for life in range(first, stop):
        used, count = find_outcomes(lives, life, 0.0), lives.work.policy[0].lives
        if used == NO_ROOM:
            return life
        if not count:
            continue
        second, third, low, high, spread = _centre(lives.outcomes, used, s.sd)
        is_small = spread * _highest(s) <= _REACH
        if not is_small:
            used = find_outcomes(lives, life, _highest(s) / s.sd)
            if used == NO_ROOM:
                return life
            _, _, low, high, _ = _centre(lives.outcomes, used, s.sd)
        tallies[THIRD] += count * third
        tallies[LEAST] += math.ceil(count) * low
        tallies[GREATEST] += math.ceil(count) * high
        tallies[FALL], tallies[RISE] = max(tallies[FALL], -low), max(tallies[RISE], high)
        if is_small:
            _add_to_series(s, lives.outcomes, used, count, spread * _highest(s))
            if 2 * s.series[0, 2] > tallies[ABSORBED] / 4:
                absorb_series(s)
            continue
        tallies[ABSORBED] += count * second
        work = used * tallies[BANDS] * LANES
        if work > _MOST_SUMMED * _highest(s) / s.step + 500_000:
            tallies[WAITING] = used
            return life
        _sum_factors(s, lives.outcomes, used)
        absorb(s, count)
    return stop


@kernel
def share_out(chances: Floats, places: Floats, points: int, grid: Floats) -> None:
    """Add each chance to the points nearest its place on a circular grid, by Lagrange's weights."""
    for chance, place in zip(chances, places):  # noqa: B905
        first = math.floor(place) + 1 - points // 2
        for j in range(points):
            above = below = 1.0
            for k in range(points):
                if k != j:
                    above, below = above * (place - first - k), below * (j - k)
            grid[(first + j) % len(grid)] += chance * above / below
