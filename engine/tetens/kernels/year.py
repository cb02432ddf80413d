"""What happens within one policy year, folded into a few numbers.

With b the PV of 1 paid on death, and p the PV of a stream of 1 a year paid until then, a level
contract's loss on death in the year is a sum of the two. Their moments are all that the look-up and
the recursion need, whatever the timing.
"""

import math
from typing import NamedTuple

import numpy as np

from tetens.kernels import layout as at
from tetens.kernels.assumptions.interest import certain, is_date, next_date
from tetens.kernels.assumptions.survival import Life, deaths_within, next_change
from tetens.kernels.layout import FREQUENCIES, SAME, Array
from tetens.kernels.policy import Policy, is_whole
from tetens.kernels.runtime.compile import inline, kernel, routine
from tetens.kernels.runtime.lanes import LANES, Lanes, apart, read
from tetens.kernels.smooth import decay_of, smooth_year

# A timing is a claim frequency, a stream frequency and whether the stream is in arrears.
TIMINGS = 50
# A time of year lies within one of twelve months, or on the first day of one.
CELLS = 24
CURVE_POINTS = 12
MOST_YEARS = 2000  # that are stepped through on a law with no last age
# With hardly a life left, dividing by their number would magnify the rounding of a polynomial.
MOST_DEAD = 0.99


class Year(NamedTuple):
    """The rest of a policy year, for a life now alive. The moments count only its deaths."""

    alive: float
    died: float
    v: float  # the discount to its end
    stream: float  # p for a survivor
    b: float
    p: float
    bb: float
    bp: float
    pp: float


class Polynomials(NamedTuple):
    """Policy years with even deaths, as polynomials in the time of year of the valuation.

    Both tables have the highest power first. The current year's is [cell, power, LANES], of v,
    stream, b, p, bb, bp, pp and the inflation. The later years' is [cell, eight years, power, the
    first seven of those, LANES].
    """

    current: Array  # addresses by timing; 0 until it is built
    current_powers: int
    later: Array
    later_powers: Array  # by timing
    rises: Array  # the inflation over each number of years
    wanted: Array  # a kernel marks here each timing that it lacks


@inline
def timings_of(p: Policy, product: Array) -> tuple[int, int]:
    """The timing of a year of premiums, and of a year after them."""
    claims = 10 * p.claim_frequency * (product.death != 0)
    paying = claims + 2 * p.premium_frequency
    later = claims + 2 * p.annuity_frequency + p.arrears if product.pays else paying
    return (paying if p.premium_end > 0 else later), later


@inline
def _discount(start: float, s: float, forces: tuple[float, float, float]) -> float:
    before, after, change = forces
    return math.exp(-before * (min(s, change) - start) - after * max(s - change, 0.0))


@routine
def year_of(
    life: Life,
    age: float,
    start: float,
    last_death: float,
    timing: int,
    forces: tuple[float, float, float],
    nodes: Array,
) -> Year:
    """The year that began at `age`, from `start` of the way through it.

    `forces` are two forces of interest and the time of year, not before `start`, at which the
    second takes over. Deaths after `last_death` are left out.
    """
    claims, pays, arrears = FREQUENCIES[timing // 10], FREQUENCIES[timing % 10 // 2], timing % 2
    pace = 2 * max(abs(forces[0]), abs(forces[1])) if claims == 0 or pays == 0 else -1.0
    s, alive, v, stream = start, 1.0, 1.0, 0.0
    died = b = p = bb = bp = pp = 0.0
    day = on_day = known_span = known_force = shrink = -1.0
    while s < 1 - SAME:
        if pays and not arrears and is_date(s, 0.0, pays):
            stream += v / pays
        stop = next_date(s, 0.0, max(claims, pays, 1))
        for date in (forces[2], last_death):
            stop = date if s + SAME < date < stop - SAME else stop
        force = forces[0] if s < forces[2] - SAME else forces[1]
        span, count, kept = stop - s, 0, 1.0
        if alive > 1e-100 and s < last_death - SAME:
            change = next_change(life, age + s) - age
            span = change - s if change < stop - SAME else span
            span, count, kept = deaths_within(life, age + s, span, pace, nodes)
        # Months are alike, so their discounts are worked out once.
        if abs(span - known_span) > 1e-15 or force != known_force or count != nodes[4, 0]:
            known_span, known_force, nodes[4, 0] = span, force, count
            shrink = math.exp(-force * span)
            for k in range(count if pace >= 0 else 0):
                nodes[3, k] = certain(nodes[0, k], force)
                nodes[2, k] = 1 - force * nodes[3, k]
        if claims and s > day - SAME:
            day = next_date(s, 0.0, claims)
            on_day = v * shrink if abs(day - s - span) < SAME else _discount(start, day, forces)
        for k in range(count):
            chance = alive * nodes[1, k]
            claim = on_day if claims else v * nodes[2, k]
            paid = stream if pays else stream + v * nodes[3, k]
            died, b, p = died + chance, b + chance * claim, p + chance * paid
            bb, bp = bb + chance * claim * claim, bp + chance * claim * paid
            pp += chance * paid * paid
        if pays == 0:
            stream += v * certain(span, force)
        s = stop if abs(stop - s - span) < 1e-14 else s + span
        alive, v = alive * kept, v * shrink
        if pays and arrears and is_date(s, 0.0, pays):
            stream += v / pays
    # Not the product of the months', whose rounding would build up over the years.
    return Year(alive, died, _discount(start, 1.0, forces), stream, b, p, bb, bp, pp)


@inline
def even_year(
    start: float, last_death: float, timing: int, forces: tuple[float, float, float], nodes: Array
) -> Year:
    """The moments for a density of 1, which a rate of death scales under UDD."""
    even = Life(0, at.EVEN, 1.0, 0.0, 0, 0, 0, 0, 0, np.inf, np.inf, 0, 0, 0.0, 0.0, 0.0)
    return year_of(even, 0.0, start, last_death, timing, forces, nodes)


@inline
def scaled(even: Year, density: float, left: float) -> Year:
    """The `left` of a year in which deaths have a constant density."""
    return Year(
        1 - density * left,
        density * left,
        even.v,
        even.stream,
        density * even.b,
        density * even.p,
        density * even.bb,
        density * even.bp,
        density * even.pp,
    )


@kernel
def sample_years(
    timing: int, forces: Array, inflation: float, times: Array, nodes: Array, out: Array
) -> None:
    """out[k, year] is that policy year with even deaths, for a valuation at times[k] of year 0.

    Each later policy year straddles two years of the curve.
    """
    for k, now in enumerate(times):
        for year in range(out.shape[1]):
            start = 0.0 if year else now
            pair = (forces[max(year - 1, 0)], forces[min(year, len(forces) - 1)], now)
            y = even_year(start, 1.0, timing, pair, nodes)
            rise = math.exp(inflation * (1 - start))
            for lane, value in enumerate((y.v, y.stream, y.b, y.p, y.bb, y.bp, y.pp, rise)):
                out[k, year, lane] = value


@inline
def cell_of(time_of_year: float) -> tuple[int, float]:
    """The cell of a time of year, and its place there from −1 to 1."""
    months = 12 * time_of_year
    nearest, month = np.rint(months), np.floor(months)
    on_first_day = (abs(months - nearest) < 12 * SAME) & (nearest < 12)
    return int(12 + nearest if on_first_day else month), 2 * (months - month) - 1


@inline
def polynomial(address: int, stride: int, powers: int, x: float) -> Lanes:
    """Eight polynomials at x. Each power's coefficients are `stride` floats after the last's."""
    value = read(address, 0)
    for power in range(1, powers):
        value = value * x + read(address, power * stride)
    return value


@inline
def is_even(life: Life, age: float) -> bool:
    """Whether deaths are spread evenly through each policy year."""
    return (life.shape == at.UDD) & (life.extra == 0) & is_whole(age)


@routine
def quick_year(
    life: Life, age: float, start: float, timing: int, forces: tuple[float, float, float],
    weight: float, nodes: Array,
) -> Year:  # fmt: skip
    """`year_of`, the quicker way where that suits. `weight` is the chance of reaching the year."""
    if timing > 1 and max(abs(forces[0]), abs(forces[1])) <= 0.25:
        suits, decay = decay_of(life, age + start, 1 - start, weight)
        if suits:
            died, stream, b, p, bb, bp, pp = smooth_year(decay, start, timing, forces)
            return Year(
                max(1 - died, 0.0), died, _discount(start, 1.0, forces), stream, b, p, bb, bp, pp
            )
    return year_of(life, age, start, 1.0, timing, forces, nodes)


@routine
def exact_year(
    life: Life, age: float, start: float, timing: int, force: float, inflation: float, nodes: Array
) -> tuple[Year, float]:
    """The rest of the policy year that began at `age`, and the inflation to its end."""
    year = quick_year(life, age, start, timing, (force, force, start), 1.0, nodes)
    return year, math.exp(inflation * (1 - start))


@inline
def fitted_year(fits: Polynomials, timing: int, start: float, q: float) -> tuple[Year, float]:
    """The same when deaths are even at the rate q. It needs start × q below MOST_DEAD."""
    cell, x = cell_of(start)
    address = fits.current[timing] + 8 * LANES * fits.current_powers * cell
    v, stream, b, p, bb, bp, pp, rise = apart(polynomial(address, LANES, fits.current_powers, x))
    return scaled(Year(1.0, 1.0, v, stream, b, p, bb, bp, pp), q / (1 - start * q), 1 - start), rise


@inline
def lacks(addresses: Array, wanted: Array, timings: tuple[int, int]) -> bool:
    """Whether a table for these timings has yet to be built. If so, it is marked as wanted."""
    if (addresses[timings[0]] != 0) & (addresses[timings[1]] != 0):
        return False
    wanted[timings[0]] = wanted[timings[1]] = 1
    return True
