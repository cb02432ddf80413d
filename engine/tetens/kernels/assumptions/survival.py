"""One life on its mortality: the chances of surviving and dying over short spans."""

import math
from typing import Any, NamedTuple

import numpy as np

from tetens.kernels import layout as at
from tetens.kernels.assumptions.laws import law_hazard, next_break
from tetens.kernels.layout import SAME, Array, Model
from tetens.kernels.policy import Policy
from tetens.kernels.runtime.compile import inline, routine
from tetens.kernels.runtime.machine import int64, pointer

Tables = Any  # a Model, or another tuple with the same fields for mortality


class Life(NamedTuple):
    """A policy's path through its mortality, with its ratings. See PATH for the ages."""

    fault: int
    shape: int  # of deaths within a year of age
    multiple: float
    extra: float
    path: int
    origin: int
    rates: int  # the address of the rate at age 0
    first: int
    stop: int
    end: float
    limit: float
    terms: int  # the address of a law's terms
    term_count: int  # 0 for a table
    last_force: float
    shock: float  # more extra force, until the age `shock_end`
    shock_end: float


@inline
def life_on(model: Tables, mortality: int, path: int, multiple: float, extra: float) -> Life:
    entry, ages = model.mortalities[mortality], model.paths[max(path, 0)]
    return Life(
        max(-path, 0),
        entry.shape,
        multiple,
        extra,
        max(path, 0),
        ages.origin,
        int64(model.rates.ctypes.data) + 8 * ages.origin,
        ages.first,
        ages.stop,
        ages.end,
        ages.limit,
        int64(model.terms.ctypes.data) + 8 * at.TERM_WIDTH * entry.first_term,
        entry.terms,
        entry.last_force * multiple + extra,
        0.0,
        0.0,
    )


@inline
def shocked(life: Life, force: float, age: float) -> Life:
    """The life with a catastrophe in the year from this age."""
    return Life(*(life[:-2] + (force, age + 1 if force else 0.0)))  # noqa: RUF005


@inline
def extra_at(life: Life, age: float) -> float:
    return life.extra + life.shock * (age < life.shock_end - SAME)


@inline
def path_of(model: Tables, mortality: int, age: float, age_today: float) -> int:
    """For a life of this age at issue. A fault is negative."""
    entry = model.mortalities[mortality]
    row = int(age) - entry.first_select if entry.selects else 0
    path = entry.first_path + row
    if entry.cohorts:
        cohort = int(np.floor(model.year - age_today + 0.5)) - entry.first_cohort
        path = entry.first_path + row * entry.cohorts + cohort
        path = path if 0 <= cohort < entry.cohorts else -at.NO_COHORT
    if not (row >= 0) & (row < max(entry.selects, 1)):
        path = -at.NO_SELECT_ROW
    return path


@inline
def life_of(p: Policy, model: Model, mortality: int) -> Life:
    path = path_of(model, mortality, p.age, p.age_today)
    return life_on(model, mortality, path, p.multiple, p.extra)


@inline
def fault_at(life: Life, peaks: Array, age: float) -> int:
    """Why no life is of this age, or else VALUED."""
    if life.fault:
        return life.fault
    if age < life.first - SAME:
        return at.BEFORE_TABLE
    if age > life.end - SAME:
        return at.PAST_TABLE
    if age > life.limit + SAME:
        return at.TABLE_SHORT
    if life.term_count == 0 and peaks[life.origin + int(age + SAME)] * life.multiple >= 1:
        return at.PAST_TABLE
    return at.VALUED


@inline
def is_unbounded(life: Life, growth: float) -> bool:
    """Whether a lifelong PV that grows at this force has an infinite mean or variance."""
    return life.end == np.inf and growth > 0 and 2 * growth >= life.last_force


@inline
def is_negligible(alive: float, v: float, t: float, growth: float) -> bool:
    """Whether all that follows time t, for amounts that grow at this force, is lost in rounding."""
    size = v * math.exp(growth * t) * (1 + t) ** 2
    return alive * max(size, size * size) < 1e-18


@inline
def next_change(life: Life, age: float) -> float:
    """The next age at which the density of deaths is not smooth."""
    change = np.inf if life.shape == at.EVEN else np.floor(age + SAME) + 1
    if life.shape == at.EXACT:
        change = next_break(life.terms, life.term_count, age)
    return life.shock_end if age + SAME < life.shock_end < change - SAME else change


@inline
def year_rates(life: Life, age: int) -> tuple[float, float]:
    """q and p at a whole age, before the extra force."""
    if life.term_count:
        hazard = life.multiple * law_hazard(life.terms, life.term_count, float(age), 1.0)[0]
        return -math.expm1(-hazard), math.exp(-hazard)
    q = min(life.multiple * pointer(life.rates, np.float64)[min(age, life.stop)], 1.0)
    return q, 1 - q


@inline
def piece_at(life: Life, age: float) -> tuple[int, float]:
    """The shape of deaths from this age to the next birthday, and the force at this age."""
    if life.shape >= at.EXACT:
        return life.shape, 0.0
    birthday = int(age + SAME)
    past = max(age - birthday, 0.0)
    q, p = year_rates(life, birthday)
    if life.shape == at.UDD or p == 0:
        return at.UDD, q / (1 - past + past * p)
    if life.shape == at.BALDUCCI:
        return at.BALDUCCI, q / (p + past * q)
    return at.CONSTANT_FORCE, -math.log1p(-q) if q < 0.5 else -math.log(p)


@routine
def survive(life: Life, piece: tuple[int, float], age: float, s: float) -> tuple[float, ...]:
    """ₛpₓ, ₛqₓ and the density ₛpₓ μₓ₊ₛ, for a span within one piece."""
    shape, force = piece
    if shape == at.EVEN:  # Not a life, but a density of 1 that never runs out.
        return 1.0, s, 1.0
    if shape == at.UDD:
        died = s * force if 1 - s * force >= SAME * force else 1.0
        alive, density = 1 - died, force
    elif shape == at.BALDUCCI:
        alive = 1 / (1 + s * force)
        died, density = s * force * alive, force * alive * alive
    else:
        hazard = s * force
        if shape == at.EXACT:
            hazard, force = law_hazard(life.terms, life.term_count, age, s)
            hazard, force = life.multiple * hazard, life.multiple * force
        died = -math.expm1(-hazard)
        alive = 1 - died if died < 0.5 else math.exp(-hazard)
        density = alive * force
    extra = extra_at(life, age)
    if extra:
        lost = -math.expm1(-extra * s)
        return alive * (1 - lost), died + alive * lost, (density + alive * extra) * (1 - lost)
    return alive, died, density


def _gauss(count: int) -> Array:
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return np.array([(nodes + 1) / 2, weights / 2])


# Gauss rules on (0, 1). That of n points takes up the columns from n − 3.
_RULES = np.hstack([_gauss(3), _gauss(6)])
GAUSS = _gauss(6)


@routine
def deaths_within(
    life: Life, age: float, span: float, pace: float, nodes: Array
) -> tuple[float, int, float]:
    """Stand for the deaths in a span by a few times (nodes[0]) with their chances (nodes[1]).

    `pace` bounds the force at which the function to be averaged grows or shrinks, and is negative
    if that is constant. The span is cut short until a Gauss rule reproduces its exact chance of
    death. Returns the span used, the number of nodes and the chance of surviving it.
    """
    piece = piece_at(life, age)
    if pace < 0:
        alive, died, _ = survive(life, piece, age, span)
        nodes[0, 0], nodes[1, 0] = span / 2, died
        return span, 1, alive
    while pace * span > 1.2:
        span /= 2
    count = 3 if span < 0.1 and pace * span < 0.02 else 6
    flat = (piece[0] == at.UDD and extra_at(life, age) == 0) or piece[0] == at.EVEN
    while True:
        alive, died, _ = survive(life, piece, age, span)
        # Three nodes can match a steep density's total, yet miss the spread of a stream under it.
        count, total = (6 if died > 0.012 and not flat else count), 0.0
        for k in range(count):
            nodes[0, k] = span * _RULES[0, count - 3 + k]
            density = 1.0 if flat or span < 1e-9 else survive(life, piece, age, nodes[0, k])[2]
            nodes[1, k] = density * _RULES[1, count - 3 + k]
            total += nodes[1, k]
        if flat or span < 1e-9 or abs(total * span - died) * span <= 5e-15:
            break
        span, count = (span / 2 if count == 6 else span), 6
    scale = died / total if total > 0 else 0.0
    for k in range(count):
        nodes[1, k] *= scale
    return span, count, alive


@routine
def gentle_span(
    life: Life, age: float, span: float, pace: float, alive: float
) -> tuple[float, bool]:
    """Shorten a span until the loss is a polynomial of degree 5 in the share who have died.

    That needs a density that changes little. Where it never does, the span ends up with too few
    deaths to matter, and the second result is false.
    """
    piece = piece_at(life, age)
    while pace * span > 0.3:
        span /= 2
    first = survive(life, piece, age, 0.0)[2]
    while True:
        _, died, last = survive(life, piece, age, span)
        change, weight = abs(last - first) / max(min(first, last), 1e-300), alive * died * span
        if change < 1 and change**5 * weight < 5e-8:
            return span, True
        if weight < 1e-15 or span < 1e-9:
            return span, False
        span /= 2
