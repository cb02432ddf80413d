"""Laws of mortality: the force, and its integral over a span of ages."""

import math

import numpy as np

from tetens.kernels import model as at
from tetens.kernels.layout import SAME
from tetens.kernels.model import TERM_WIDTH
from tetens.kernels.runtime.compile import inline, kernel, routine
from tetens.kernels.runtime.machine import int64, pointer
from tetens.kernels.runtime.records import Floats


@routine
def _log_tail(z: float) -> float:
    """The log of the chance that a standard normal exceeds z."""
    if z < 0:
        return math.log1p(-0.5 * math.erfc(-z / math.sqrt(2)))
    if z < 35:
        return math.log(0.5 * math.erfc(z / math.sqrt(2)))
    w = 1 / (z * z)
    series = 1 - w * (1 - 3 * w * (1 - 5 * w * (1 - 7 * w * (1 - 9 * w * (1 - 11 * w)))))
    return -z * z / 2 + math.log(series / (z * math.sqrt(2 * math.pi)))


@routine
def _term(kind: float, a: float, b: float, c: float, x: float, s: float) -> tuple[float, float]:
    """One term's integral from age x to x + s, and its force at x + s."""
    if kind == at.LEVEL:  # a, from age b to age c
        inside = s if b <= x and x + s <= c else max(min(x + s, c) - max(x, b), 0.0)
        return a * inside, a if b <= x + s < c else 0.0
    if kind == at.GOMPERTZ:  # a e^(b x)
        start, rise = a * math.exp(b * x), math.expm1(b * s)
        return start * rise / b, start * (1 + rise)
    if kind == at.WEIBULL:  # a x^b
        share = -math.expm1(-(b + 1) * math.log1p(s / x)) if x > 0 else 1.0
        return a * (x + s) ** (b + 1) / (b + 1) * share, a * (x + s) ** b
    if kind == at.DE_MOIVRE:  # a / (b − x)
        if s >= b - x - SAME:
            return np.inf, np.inf
        return -a * math.log1p(-s / (b - x)), a / (b - x - s)
    if x + s <= 0:
        return 0.0, 0.0
    z = (math.log(x + s) - a) / b  # the log of the age at death is normal (a, b)
    tail = _log_tail(z)
    force = math.exp(-z * z / 2 - tail) / ((x + s) * b * math.sqrt(2 * math.pi))
    return (_log_tail((math.log(x) - a) / b) if x > 0 else 0.0) - tail, force


@inline
def _component(terms: int, k: int, x: float, s: float) -> tuple[float, float, float, int]:
    """The sum of the terms from k to the end of their component, its log weight, and the next k."""
    hazard = force = 0.0
    while True:
        row = pointer(terms + 8 * TERM_WIDTH * k, np.float64)
        more, now = _term(row[0], row[1], row[2], row[3], x, s)
        hazard, force, k = hazard + more, force + now, k + 1
        if row[4] == row[4]:
            return hazard, force, row[4], k


@routine
def law_hazard(terms: int, count: int, x: float, s: float) -> tuple[float, float]:
    """∫μ from age x to x + s, and μ(x + s), for the `count` terms at an address."""
    hazard, force, _, k = _component(terms, 0, x, s)
    if k == count:
        return hazard, force
    # A mixture. Shares are kept relative to the greatest so far, as they all may underflow.
    top_before = top_after = -1e308
    before = after = dying = died = 0.0
    k = 0
    while k < count:
        earlier, _, weight, _ = _component(terms, k, 0.0, x)
        hazard, force, _, k = _component(terms, k, x, s)
        start, stop = weight - earlier, weight - earlier - hazard
        if start > -np.inf:
            shrink, top_before = math.exp(min(top_before - start, 0.0)), max(top_before, start)
            share = math.exp(start - top_before)
            before, died = before * shrink + share, died * shrink - share * math.expm1(-hazard)
        if stop > -np.inf:
            shrink, top_after = math.exp(min(top_after - stop, 0.0)), max(top_after, stop)
            share = math.exp(stop - top_after)
            after, dying = after * shrink + share, dying * shrink + share * force
    if after == 0:
        return np.inf, np.inf
    if died < 0.5 * before:
        return -math.log1p(-died / before), dying / after
    return top_before - top_after + math.log(before / after), dying / after


@routine
def next_break(terms: int, count: int, x: float) -> float:
    """The first age after x at which the force jumps or a component dies out."""
    first = np.inf
    for k in range(count):
        row = pointer(terms + 8 * TERM_WIDTH * k, np.float64)
        if row[0] == at.LEVEL and x + SAME < row[3]:
            first = min(first, row[3])
        elif row[0] == at.DE_MOIVRE and x + SAME < row[2]:
            first = min(first, row[2])
    return first


@kernel
def yearly_hazards(terms: Floats, out: Floats) -> None:
    """∫μ over each year of age from 0."""
    for age in range(len(out)):
        out[age] = law_hazard(int64(terms.ctypes.data), len(terms), float(age), 1.0)[0]
