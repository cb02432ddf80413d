"""A cause of exit over the steps of eight policy years: its chances, or its forces.

Over a step that starts at a share s of a year of age, survival to u is

    exp(−level u − rising (e^(pace u) − 1) / pace) × [(1 − even u) / (1 + pole u)]^factor

with even = q / (1 − s q) under uniform deaths and pole = q / (p + s q) under Balducci's rule.
Other laws are worked out lane by lane.
"""

import math
from typing import NamedTuple

import numpy as np

from tetens.kernels.assumptions.interest import is_whole
from tetens.kernels.assumptions.laws import law_hazard
from tetens.kernels.assumptions.quadrature import EVEN_NODES, NODES, WEIGHTS
from tetens.kernels.layout import SAME
from tetens.kernels.model import BALDUCCI, CONSTANT_FORCE, EXACT, LEAST_MULTIPLE, UDD
from tetens.kernels.runtime.compile import inline, routine
from tetens.kernels.runtime.lanes import (
    LANES,
    Lanes,
    Mask,
    Rows,
    any_of,
    every,
    floats_of,
    greatest,
    highest,
    least,
    local_rows,
    places,
    read,
    where,
)
from tetens.kernels.runtime.machine import int64, pointer
from tetens.kernels.runtime.records import Record, Table
from tetens.kernels.runtime.series import SMALL, exp, expm1, expm1_small, log1p

RATES, AMOUNTS, INTEREST, ANYTHING = 1, 2, 4, 7
MOST_FORCE = 1e12  # stands for the infinite one at the end of a table


class Cut(Record):
    """A time of the policy year at which a step starts. The last is the year's end."""

    time: float
    breaks: int  # what may change here: a bit for each of RATES, AMOUNTS and INTEREST
    fresh: int  # it breaks, or its step differs in length from the one before
    # Unless steps have been split: its step's length, and the next cut that is fresh.
    length: float
    alike_until: int


class Clock(Record):
    """A rate as it stands for one policy. Times are years from issue."""

    key: int  # tells it from the policy's other clocks
    fault: int  # of a valuation before its `start`
    kind: int
    life: int
    shape: int
    rates: int  # the address of the yearly rate at age 0, or 0 if there are none
    peaks: int  # likewise, or 0 if `most` serves
    stop: int  # the age from which the last rate runs on
    terms: int  # the address of a law's terms
    term_count: int
    multiples: int  # the address of its table's multiple by policy year
    multiple_years: int
    like: int  # an earlier clock of which it is `factor` times the force, or −1
    sources: int  # a bit for each state that it takes lives from
    per_year: int  # its instants a year, or 0 for a force
    at: float  # the time of one of them
    age: float  # at issue
    level: float
    rising: float
    pace: float  # NaN for a law that is not Makeham's
    most: float
    multiple: float
    most_multiple: float
    rating: float  # the row's own multiple, which like `extra` ends at `rated_until`
    rated_until: float
    extra: float
    shock: float  # more force, until `shock_end`
    shock_end: float
    factor: float
    last_force: float
    since: float  # it acts from then
    until: float
    start: float  # it has rates from then, up to `limit`
    limit: float
    end: float  # by which it has taken everyone
    # Its rows for the years in hand. With nodes: [node, step].
    gone: int  # the chance of leaving by it alone in each step
    kept: int  # that of not having left, at the nodes
    leaving: int  # `gone`, shared among the nodes; or for a model, the force times the step
    # Or else its `survivors.Survivors`.
    alive: int
    lost: int
    tilt: int
    bend: int


class Rates(NamedTuple):
    """A clock between two breaks. Lanes in which it does not act are 0."""

    level: Lanes
    rising: Lanes
    q: Lanes  # of the lanes with uniform deaths or Balducci's rule
    pole: Lanes  # 1 where it is Balducci's
    p: Lanes
    multiple: Lanes


@inline
def is_odd(clock: Clock) -> bool:
    return (clock.shape == EXACT) & (clock.pace != clock.pace)


@inline
def is_even(clock: Clock) -> bool:
    """Whether its exits are spread evenly over every step."""
    return (clock.shape == UDD) & (clock.factor == 1) & (clock.extra + clock.shock == 0)


@inline
def is_on_anniversaries(clock: Clock) -> bool:
    return clock.per_year == 1 and is_whole(clock.at)


@inline
def has_pole(clock: Clock) -> bool:
    """Whether its density is infinite at a time nearby, which slows a Gauss rule down."""
    return (clock.shape == BALDUCCI) | ((clock.shape == UDD) & (clock.factor != 1))


@inline
def steepness(clock: Clock, time: float) -> float:
    """A bound, up to a time, on its force and on how fast that changes."""
    multiple, q = clock.most_multiple, clock.most
    if clock.peaks:
        age = int(min(clock.age + min(time, clock.until) + 1 - SAME, clock.stop + 1.0))
        q = pointer(clock.peaks, np.float64)[min(age, clock.stop)]
        q = 1.0 if is_odd(clock) or (clock.term_count and age > clock.stop) else q
    if clock.term_count == 0:
        q, multiple = q * multiple, 1.0
    force = multiple * q / max(1 - q, 1e-12)
    if clock.shape == EXACT:
        force = force * (1 + abs(clock.pace)) + abs(clock.pace) if clock.pace == clock.pace else 1e9
    elif clock.rates == 0:
        force = clock.level * clock.most_multiple
    return force * max(clock.factor, 1.0) + clock.extra + clock.shock


@routine
def _by_law(clock: Clock, age: int, multiple: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """q, p and −log p, from ∫μ over eight years of age."""
    found = local_rows(1)
    for lane in range(LANES):
        start = float(max(age + lane, 0))
        floats_of(found)[lane] = law_hazard(clock.terms, clock.term_count, start, 1.0)[0]
    hazard = least(found[0] * multiple, 1e4)
    return 0 - expm1(0 - hazard), where(hazard < 700, exp(0 - hazard), 0.0), hazard


@inline
def _multiple(clock: Clock, year: int, time: Lanes) -> Lanes:
    if clock.rated_until == np.inf and not clock.multiple_years:
        return every(max(clock.rating * clock.multiple, LEAST_MULTIPLE))
    multiple = where(time < clock.rated_until - SAME, clock.rating, 1.0) * clock.multiple
    if clock.multiple_years:
        multiple *= read(clock.multiples, min(year, clock.multiple_years - 1))
    return greatest(multiple, LEAST_MULTIPLE)


@inline
def _yearly(clock: Clock, age: int, multiple: Lanes, as_force: bool) -> tuple[Lanes, Lanes, Lanes]:
    """q and p at eight ages, and with `as_force` −log p."""
    q = least(multiple * read(clock.rates, min(age, clock.stop)), 1.0)
    if clock.term_count and (age + LANES > clock.stop or any_of((multiple != 1) | (q > 0.9))):
        return _by_law(clock, age, multiple)
    return q, 1 - q, 0 - log1p(0 - q) if as_force else q


@routine
def chances_at(clock: Clock, year: int, t: float) -> Lanes:
    """Of leaving at an instant: the end, t, of a step of the years from `year`."""
    time, age = places() + (year + t), int(clock.age + year + SAME)
    q = _yearly(clock, age, _multiple(clock, year, time - 2 * SAME), False)[0]
    return where((time > clock.since + SAME) & (time < clock.until - SAME), q, 0.0)


@inline
def _acts(clock: Clock, time: Lanes) -> Mask:
    return (time > clock.since - SAME) & (time < clock.until - SAME)


@inline
def even_force(clock: Clock, year: int, t: float) -> Lanes:
    """μ just after t, for a clock that `is_even`."""
    time, age = places() + (year + t), year + int(clock.age + t + SAME)
    q, p, _ = _yearly(clock, age, _multiple(clock, year, time), False)
    past = past_of(clock, t)
    return where(_acts(clock, time), q / (p + q * (1 - past)) if past > 1e-13 else q, 0.0)


@routine
def rates_at(clock: Clock, year: int, t: float) -> Rates:
    time, zero = places() + (year + t), every(0.0)
    acts = where(_acts(clock, time), 1.0, 0.0)
    multiple = _multiple(clock, year, time)
    level = where(time < clock.rated_until - SAME, clock.extra, 0.0)
    level += where(time < clock.shock_end - SAME, clock.shock, 0.0)
    if clock.rates == 0 or clock.shape == EXACT:
        multiple, rising = acts * multiple * clock.factor, zero
        if clock.rising:
            rising = multiple * clock.rising * least(exp(clock.pace * (clock.age + time)), 1e100)
        return Rates(acts * level + multiple * clock.level, rising, zero, zero, 1 - zero, multiple)
    age = int(clock.age + year + t + SAME)
    q, p, hazard = _yearly(clock, age, multiple, clock.shape == CONSTANT_FORCE)
    pole = zero
    # In a year whose rate is 1, deaths are uniform under every assumption.
    if clock.shape == CONSTANT_FORCE:
        level += where(p > 0, clock.factor * hazard, 0.0)
        q, p = where(p > 0, 0.0, 1.0), where(p > 0, 1.0, 0.0)
    elif clock.shape == BALDUCCI:
        pole = where(p > 0, 1.0, 0.0)
    return Rates(acts * level, zero, acts * q, pole, where(acts > 0, p, 1.0), multiple)


@inline
def past_of(clock: Clock, t: float) -> float:
    """How much of the year of age has gone."""
    return max(clock.age + t - np.floor(clock.age + t + SAME), 0.0)


@inline
def _table_force(r: Rates, past: float) -> Lanes:
    return r.q / greatest(r.p + r.q * where(r.pole > 0, past, 1 - past), 1e-300)


@inline
def _at_most_all(gone: Lanes, force: Lanes) -> Lanes:
    return where(1 - gone < SAME * force, 1.0, gone)


@routine
def _odd_law(clock: Clock, r: Rates, time: float, u: float) -> tuple[Lanes, Lanes]:
    """∫μ over u years from eight times, and μ at their ends."""
    found = local_rows(2)
    found[0], found[1] = r.multiple, every(0.0)
    items = floats_of(found)
    for lane in range(LANES):
        multiple = items[lane]
        if multiple:
            hazard, force = law_hazard(clock.terms, clock.term_count, clock.age + time + lane, u)
            items[lane], items[LANES + lane] = multiple * hazard, multiple * force
    return least(found[0], 1e4), least(found[1], 1e100)


@routine
def _any_step(clock: Clock, r: Rates, year: int, t: float, u: float) -> tuple[Lanes, Lanes]:
    """The chance of leaving within u of a step's start, and its density at u."""
    hazard, force = r.level * u, r.level
    if is_odd(clock):
        more, now = _odd_law(clock, r, year + t, u)
        hazard, force = hazard + more, force + now
    elif clock.rising:
        grown = math.expm1(clock.pace * u)
        hazard, force = hazard + r.rising * (grown / clock.pace), force + r.rising * (1 + grown)
    lost = 0 - expm1(0 - hazard)
    if not any_of(r.q > 0):
        return lost, (1 - lost) * force
    opening = _table_force(r, past_of(clock, t))
    slowed = 1 / (1 + r.pole * opening * u)
    gone, density = _at_most_all(opening * u * slowed, opening * (1 - r.pole)), opening * slowed
    density *= slowed
    if clock.factor != 1:
        density *= clock.factor / greatest(1 - gone, 1e-300)
        gone = where(gone < 1, 0 - expm1(clock.factor * log1p(0 - gone)), 1.0)
        density *= 1 - gone
    return lost + gone - lost * gone, (1 - lost) * (density + force * (1 - gone))


@inline
def _even_steps(clock: Clock, year: int, cuts: Table[Cut], nodes: int, space: Rows) -> None:
    count, gone, kept, leaving = len(cuts) - 1, clock.gone, clock.kept, clock.leaving
    q = left = every(0.0)
    for j in range(count):
        t, length = cuts[j].time, cuts[j + 1].time - cuts[j].time
        if cuts[j].breaks & RATES:
            r = rates_at(clock, year, t)
            q, left = r.q, r.p + r.q * (1 - past_of(clock, t))
        lost = q * length
        share = space[gone + j] = least(lost / left, 1.0) if not cuts[j + 1].breaks else (
            _at_most_all(lost / left, q / left)
        )  # fmt: skip
        left -= lost
        for g in range(nodes if nodes > 1 else 0):
            space[leaving + g * count + j] = share * WEIGHTS[nodes, g]
            if kept:
                space[kept + g * count + j] = 1 - share * NODES[nodes, g]


@inline
def _uneven_steps(clock: Clock, year: int, cuts: Table[Cut], nodes: int, space: Rows) -> None:
    """A step is worked out only if it differs from the one before."""
    count, gone, kept, leaving = len(cuts) - 1, clock.gone, clock.kept, clock.leaving
    r, rising, inner = rates_at(clock, year, cuts[0].time), every(0.0), nodes if nodes > 1 else 0
    found, rises = local_rows(14), local_rows(2)
    is_plain = is_steady = is_gentle = False
    for j in range(count):
        t, length = cuts[j].time, cuts[j + 1].time - cuts[j].time
        if cuts[j].breaks & RATES:
            r = rates_at(clock, year, t) if j else r
            rising = r.rising
        if cuts[j].fresh:
            is_plain = not (is_odd(clock) or any_of(r.q > 0))
            is_steady = is_plain and clock.rising == 0
            most = highest(r.level + rising * (1 + 2 * abs(clock.pace)))
            is_gentle = most * length <= SMALL and abs(clock.pace) <= 1
            if clock.rising:
                spans = where(places() < inner, read(NODES[nodes], 0), 1.0) * length
                rises[0] = expm1(clock.pace * spans)
                rises[1] = rises[0] * (1 / clock.pace)
            else:
                rises[0] = rises[1] = every(0.0)
        if cuts[j].fresh or not is_steady:
            for g in range(inner + 1):
                u = length * NODES[nodes, g] if g < inner else length
                if is_plain:
                    hazard = r.level * u + rising * floats_of(rises)[LANES + g]
                    lost = 0 - (expm1_small(0 - hazard) if is_gentle else expm1(0 - hazard))
                    density = (1 - lost) * (r.level + rising * (1 + floats_of(rises)[g]))
                else:
                    now = Rates(r.level, rising, r.q, r.pole, r.p, r.multiple)
                    lost, density = _any_step(clock, now, year, t, u)
                found[2 * g], found[2 * g + 1] = lost, density * (length * WEIGHTS[nodes, g])
            rising += rising * floats_of(rises)[inner]
        space[gone + j] = found[2 * inner]
        for g in range(inner):
            space[leaving + g * count + j] = found[2 * g + 1]
            if kept:
                space[kept + g * count + j] = 1 - found[2 * g]


@routine
def fill_chances(clock: Clock, year: int, cuts: Table[Cut], nodes: int, space: Rows) -> None:
    """The clock's `gone`, and with several nodes its `leaving` and any `kept`."""
    if is_even(clock) and nodes == 3:
        _even_steps(clock, year, cuts, int64(3), space)
    elif is_even(clock) and nodes == 2:
        _even_steps(clock, year, cuts, int64(2), space)
    elif is_even(clock):
        _even_steps(clock, year, cuts, nodes, space)
    elif nodes == 3:
        _uneven_steps(clock, year, cuts, int64(3), space)
    else:
        _uneven_steps(clock, year, cuts, nodes, space)


@routine
def _odd_forces(clock: Clock, r: Rates, time: float, length: float, out: Rows) -> None:
    """No rule integrates an infinite density, so the nodes are scaled to the law's own hazard."""
    found = every(0.0)
    for g in range(EVEN_NODES):
        # Just inside the step, as a force may jump at either end.
        u = min(max(length * NODES[EVEN_NODES, g], 1e-9 * length), length - 1e-9 * length)
        out[g] = least(_odd_law(clock, r, time, u)[1], MOST_FORCE)
        found += out[g] * (length * WEIGHTS[EVEN_NODES, g])
    exact = _odd_law(clock, r, time, length)[0]
    for g in range(EVEN_NODES):
        out[g] *= where((found > 0) & (exact < 1), exact / found, 1.0)


@routine
def fill_forces(clock: Clock, year: int, cuts: Table[Cut], most: float, space: Rows) -> None:
    """The clock's `leaving`: its force at each node times the step's length, up to `most`."""
    count, leaving, rising, past = len(cuts) - 1, clock.leaving, every(0.0), 0.0
    r, rises, odd = rates_at(clock, year, cuts[0].time), local_rows(1), local_rows(5)
    by_table, by_law = clock.rates != 0 and clock.shape != EXACT, is_odd(clock)
    rises[0] = base = slope = every(0.0)
    for j in range(count):
        t, length = cuts[j].time, cuts[j + 1].time - cuts[j].time
        if cuts[j].breaks & RATES:
            r = rates_at(clock, year, t) if j else r
            rising, past = r.rising, past_of(clock, t) - t
            base, slope = where(r.pole > 0, r.p, r.p + r.q), where(r.pole > 0, r.q, 0 - r.q)
        if cuts[j].fresh and clock.rising:
            rises[0] = exp(read(NODES[EVEN_NODES], 0) * (clock.pace * length))
        out = leaving + j
        if by_table:
            for g in range(EVEN_NODES):
                gone = min(past + t + length * NODES[EVEN_NODES, g], 1.0)
                force = r.level + clock.factor * r.q / greatest(base + slope * gone, 1e-300)
                space[out + g * count] = least(force * length, most)
        elif by_law:
            _odd_forces(clock, r, year + t, length, odd)
            for g in range(EVEN_NODES):
                space[out + g * count] = least((r.level + odd[g]) * length, most)
        else:
            for g in range(EVEN_NODES):
                force = r.level + rising * floats_of(rises)[g]
                space[out + g * count] = least(force * length, most)
        if clock.rising:
            rising *= floats_of(rises)[EVEN_NODES - 1]
