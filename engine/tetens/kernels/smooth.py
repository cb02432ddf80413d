"""A policy year in which deaths have a smooth density, integrated eight months at a time.

It gives what `year.year_of` does, several times as fast, for Makeham's law and its special cases
and for a table's year of age under any assumption.
"""

import math
from typing import NamedTuple

import numpy as np

from tetens.kernels import layout as at
from tetens.kernels.assumptions.survival import Life, next_change, piece_at
from tetens.kernels.layout import FREQUENCIES, SAME, TERM_WIDTH
from tetens.kernels.runtime.compile import inline, routine
from tetens.kernels.runtime.lanes import (
    LANES,
    Lanes,
    Mask,
    apart,
    every,
    floor,
    greatest,
    least,
    places,
    running_sum,
    total,
    where,
)
from tetens.kernels.runtime.machine import pointer

_GAUSS = np.polynomial.legendre.leggauss(4)
_NODES, _WEIGHTS = tuple((_GAUSS[0] + 1).astype(float) / 2), tuple(_GAUSS[1])
_INVERSE_FACTORIALS = tuple(1 / math.factorial(k) for k in range(1, 16))


class Decay(NamedTuple):
    """ᵤp = exp(−level u − rising (e^(pace u) − 1) / pace) × (1 − even u) / (1 + pole u)."""

    level: float
    rising: float
    pace: float
    even: float
    pole: float


@routine
def decay_of(life: Life, age: float, span: float, weight: float) -> tuple[bool, Decay]:
    """Whether four nodes a month are enough for the span from this age, and its survival.

    `weight` is the chance of reaching it: an error among few lives matters little.
    """
    level, rising, pace, even, pole = life.extra, 0.0, 1.0, 0.0, 0.0
    suits = next_change(life, age) > age + span - SAME
    shape, force = piece_at(life, age)
    for k in range(life.term_count if shape == at.EXACT else 0):
        term = pointer(life.terms + 8 * TERM_WIDTH * k, np.float64)
        suits &= term[4] != term[4] or k == life.term_count - 1  # not a mixture
        if term[0] == at.LEVEL:
            level += life.multiple * term[1] * (term[2] - SAME < age < term[3] - SAME)
        elif term[0] == at.GOMPERTZ and rising == 0 and abs(term[2]) <= 0.25:
            rising, pace = life.multiple * term[1] * math.exp(term[2] * age), term[2]
        else:
            suits = False
    if shape == at.UDD:
        even = force
    elif shape == at.BALDUCCI:
        pole = force
    elif shape == at.CONSTANT_FORCE:
        level += force
    steepest = abs(level) + 1.3 * rising + 4 * pole + 0.25 * (rising > 0)
    suits &= steepest < 16 and weight * (steepest / 12) ** 6 < 2e-5 and even * span < 0.999
    return suits and shape != at.EVEN, Decay(level, rising, pace, even, pole)


@inline
def _expm1_over(x: Lanes, terms: int) -> Lanes:
    """(eˣ − 1) / x by its series. Fourteen terms reach rounding error for |x| up to 0.5."""
    series = every(_INVERSE_FACTORIALS[terms - 1])
    for k in range(terms - 2, -1, -1):
        series = series * x + _INVERSE_FACTORIALS[k]
    return series


@inline
def _dead(d: Decay, u: Lanes) -> tuple[Lanes, Lanes]:
    """The chance of dying within u, and its density at u."""
    grown = u * _expm1_over(d.pace * u, 12) if d.rising else every(0.0)
    x = (d.level * u + d.rising * grown) * (-1 / 32)
    change = x * _expm1_over(x, 14)
    for _ in range(5):
        change *= change + 2
    force = d.level + d.rising * (1 + d.pace * grown)
    if d.even == 0 and d.pole == 0:
        return 0 - change, (1 + change) * force
    slowed = 1 / (1 + d.pole * u)
    left, rate = (1 - d.even * u) * slowed, (d.even + d.pole) * slowed
    return rate * u - left * change, (1 + change) * (left * force + rate * slowed)


@inline
def _discount(start: float, s: Lanes, before: float, after: float, change: float) -> Lanes:
    x = before * (start - least(s, change)) - after * greatest(s - change, 0.0)
    return 1 + x * _expm1_over(x, 12)


@inline
def is_due(month: Lanes, per_year: int) -> Mask:
    """Whether a payment made so many times a year falls at the start of each month, from 0."""
    periods = (month * per_year + 0.5) * (1 / 12)
    return periods - floor(periods) < 1 / 12


@routine
def smooth_year(
    d: Decay, start: float, timing: int, forces: tuple[float, float, float]
) -> tuple[float, ...]:
    """The deaths, a survivor's stream, and the five moments. Both forces are within ±0.25.

    The year has thirteen cells: its months, one of which is cut where the force changes.
    """
    claims, pays, arrears = FREQUENCIES[timing // 10], FREQUENCIES[timing % 10 // 2], timing % 2
    before, after, change = forces
    cut = min(np.floor(12 * (change + SAME)), 11.0)
    stream = died = b = p = bb = bp = pp = every(0.0)
    for half in range(int(start >= 8 / 12), 2):
        cell = places() + LANES * half
        month = where(cell > cut, cell - 1, cell)
        low = least(greatest(where(cell == cut + 1, change, month / 12), start), 1.0)
        high = least(greatest(where(cell == cut, change, (month + 1) / 12), low), 1.0)
        span, force = high - low, where(cell > cut, after, before)
        v = _discount(start, low, before, after, change)
        opening = closing = every(0.0)
        if pays == 0:
            closing = v * span * _expm1_over(0 - force * span, 8)
        elif arrears:
            due = (cell != cut) & is_due(month + 1, pays) & ((month + 1) / 12 > start + SAME)
            closing = where(
                due & (month < 12), _discount(start, high, before, after, change) / pays, 0.0
            )
        else:
            due = (cell != cut + 1) & is_due(month, pays) & (month / 12 > start - SAME)
            opening = where(due & (month < 12), v / pays, 0.0)
        earlier, added = running_sum(opening + closing)
        so_far, stream = stream + earlier + opening, stream + added
        on_day = v
        if claims:
            day = least((floor((month * claims + 0.5) * (1 / 12)) + 1) / claims, 1.0)
            on_day = _discount(start, greatest(day, start), before, after, change)
        chance = _dead(d, high - start)[0] - _dead(d, low - start)[0]
        mass = claim = paid = claim_claim = claim_paid = paid_paid = every(0.0)
        for k in range(1 if claims and pays else len(_NODES)):
            share, on_death, until_death = every(1.0), on_day, so_far
            if claims == 0 or pays == 0:
                u = span * _NODES[k]
                share, certain = (
                    _WEIGHTS[k] * _dead(d, low - start + u)[1],
                    u * _expm1_over(0 - force * u, 8),
                )
                on_death = on_day if claims else v * (1 - force * certain)
                until_death = so_far if pays else so_far + v * certain
            mass, claim, paid = mass + share, claim + share * on_death, paid + share * until_death
            claim_claim += share * on_death * on_death
            claim_paid += share * on_death * until_death
            paid_paid += share * until_death * until_death
        scale = where(mass > 0, chance / mass, 0.0)
        died, b, p = died + chance, b + scale * claim, p + scale * paid
        bb, bp, pp = bb + scale * claim_claim, bp + scale * claim_paid, pp + scale * paid_paid
    return total(died), apart(stream)[0], total(b), total(p), total(bb), total(bp), total(pp)
