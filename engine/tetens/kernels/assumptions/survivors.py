"""Those who survive a cause of exit through the steps of eight policy years, without nodes.

With z running from −½ to ½ across a step, exits have the density

    lost + 12 tilt z + 180 bend (z² − 1/12)

That is exact for even deaths on one or two clocks, which have no bend. For a constant force or
Makeham's law, the error of a moment goes as the sixth power of the step's hazard.
"""

import math
from typing import NamedTuple

from tetens.kernels.assumptions.clocks import RATES, Clock, Cut, even_force, past_of, rates_at
from tetens.kernels.layout import SAME
from tetens.kernels.runtime.compile import inline, routine
from tetens.kernels.runtime.lanes import Lanes, Rows, any_of, every, greatest, least, where
from tetens.kernels.runtime.machine import int64
from tetens.kernels.runtime.records import Table
from tetens.kernels.runtime.series import SMALL, expm1, expm1_small

_MOST_HAZARD = 30.0  # in a step, for the purposes of its tilt and bend


class Survivors(NamedTuple):
    """First rows, by step, of chances from the year's start. The row 0 starts a run of zeros."""

    alive: int  # at each cut
    lost: int
    tilt: int  # ∫ z × the density
    bend: int  # ∫ (z² − 1/12) × the density


@inline
def survivors_of(clock: Clock) -> Survivors:
    return Survivors(clock.alive, clock.lost, clock.tilt, clock.bend)


class Step(NamedTuple):
    """The same, for one step."""

    alive: Lanes
    lost: Lanes
    tilt: Lanes
    bend: Lanes


@inline
def step_of(s: Survivors, j: int, space: Rows) -> Step:
    return Step(space[s.alive + j], space[s.lost + j], space[s.tilt + j], space[s.bend + j])


@inline
def _first_of(own: Step, other: Step, is_uneven: bool) -> tuple[Lanes, Lanes, Lanes]:
    """The lost, tilt and bend of one cause's density times the other's survivors."""
    left = other.alive - 0.5 * other.lost
    if not is_uneven:
        return own.lost * left, own.lost * other.lost * (-1 / 12), every(0.0)
    left += other.tilt
    lost = own.lost * left + own.tilt * (6 * other.bend - other.lost) - 6 * own.bend * other.tilt
    tilt = own.tilt * (left - 0.4 * other.tilt) - own.bend * other.lost
    tilt += own.lost * (0.5 * other.bend - other.lost * (1 / 12))
    return (
        lost,
        tilt,
        own.bend * left - (2 * own.tilt * other.lost + own.lost * other.tilt) * (1 / 30),
    )


@inline
def _either(a: Step, b: Step, is_uneven: bool) -> tuple[Lanes, Lanes, Lanes]:
    first, second = _first_of(a, b, is_uneven), _first_of(b, a, is_uneven)
    lost = a.lost * (b.alive - b.lost) + a.alive * b.lost
    return lost, first[1] + second[1], first[2] + second[2]


@inline
def fill_even(clock: Clock, year: int, cuts: Table[Cut], space: Rows) -> Lanes:
    """Survivors fall in a straight line between breaks. Returns its steepest slope."""
    count, at_cuts, in_steps = len(cuts) - 1, clock.alive, clock.lost
    alive, most, j = every(1.0), every(0.0), 0
    while j < count:
        slope = alive * even_force(clock, year, cuts[j].time)
        while True:
            lost = slope * cuts[j].length
            space[at_cuts + j], space[in_steps + j] = alive, lost
            alive, j = alive - lost, j + 1
            if cuts[j].breaks & RATES:
                break
        alive, most = where(alive < SAME * slope, 0.0, alive), greatest(most, slope)
    space[at_cuts + count] = alive
    return most


@inline
def _edge(level: Lanes, rising: Lanes, pace: float) -> tuple[Lanes, Lanes]:
    """(f − f″ / 60) / 12 and f′ / 360 for each survivor, with a step as the unit of time.

    By the Euler–Maclaurin formula, their changes across the step are the tilt and the bend.
    """
    force, slope = least(level + rising, _MOST_HAZARD), least(rising, _MOST_HAZARD) * pace
    first = slope - force * force
    second = slope * (pace - 2 * force) - force * first
    return force * (1 / 12) - second * (1 / 720), first * (1 / 360)


@routine
def fill_uneven(
    clock: Clock, year: int, cuts: Table[Cut], longest: float, space: Rows
) -> tuple[Lanes, Lanes]:
    """A constant force or Makeham's law, perhaps with even deaths too.

    Returns bounds on the force of the first kind, and on the slope of the second.
    """
    count, pace, alive = len(cuts) - 1, clock.pace if clock.rising else 0.0, every(1.0)
    at_cuts, in_steps, tilts, grown, span = clock.alive, clock.lost, clock.tilt, 0.0, 0.0
    level = rising = q = left = share = lean = curve = most = most_even = every(0.0)
    is_gentle = is_mixed = False
    for j in range(count):
        t, length = cuts[j].time, cuts[j].length
        if cuts[j].breaks & RATES:
            r, alive = rates_at(clock, year, t), where(left < SAME * q, 0.0, alive)
            level, rising, q, left = r.level, r.rising, r.q, r.p + r.q * (1 - past_of(clock, t))
            most = greatest(most, level + rising * (1 + 2 * abs(pace)))
            is_gentle, is_mixed = not any_of(most * longest > SMALL), any_of(q > 0)
            most_even = greatest(most_even, q / left) if is_mixed else most_even
        if cuts[j].fresh and pace:
            grown = math.expm1(pace * length)
            span = grown / pace
        if cuts[j].fresh or pace:
            hazard, risen = level * length + rising * span, rising + rising * grown
            share = 0 - (expm1_small(0 - hazard) if is_gentle else expm1(0 - hazard))
            if tilts:
                first = _edge(level * length, rising * length, pace * length)
                last = _edge(level * length, risen * length, pace * length)
                lean, curve = (1 - share) * last[0] - first[0], (1 - share) * last[1] - first[1]
            rising = risen
        gone, tilt, bend = share, lean, curve
        if is_mixed:
            even, left = least(q * length / left, 1.0), left - q * length
            zero = every(0.0)
            gone, tilt, bend = _either(
                Step(1 - zero, gone, tilt, bend), Step(1 - zero, even, zero, zero), True
            )
        if tilts:
            space[tilts + j], space[clock.bend + j] = alive * tilt, alive * bend
        space[at_cuts + j], space[in_steps + j], alive = alive, alive * gone, alive * (1 - gone)
    space[at_cuts + count] = where(left < SAME * q, 0.0, alive)
    return most + abs(pace), most_even


@inline
def _combine(
    a: Survivors, b: Survivors, out: Survivors, count: int, space: Rows, by_either: bool, terms: int
) -> None:
    for j in range(count):
        first, second = step_of(a, j, space), step_of(b, j, space)
        if by_either:
            found = _either(first, second, terms != 2)
            space[out.alive + j] = first.alive * second.alive
        else:
            found = _first_of(first, second, terms != 2)
        space[out.lost + j] = found[0]
        if terms > 1:
            space[out.tilt + j] = found[1]
        if terms > 2:
            space[out.bend + j] = found[2]


@inline
def combine(
    a: Survivors, b: Survivors, out: Survivors, count: int, space: Rows, by_either: bool
) -> None:
    """The exits by the first cause of those who survive the second, or else by either cause.

    Only the rows that `out` has are filled.
    """
    if not out.tilt:
        _combine(a, b, out, count, space, by_either, int64(1))
    elif not out.bend:
        _combine(a, b, out, count, space, by_either, int64(2))
    else:
        _combine(a, b, out, count, space, by_either, int64(3))
    space[out.alive + count] = space[a.alive + count] * space[b.alive + count]
