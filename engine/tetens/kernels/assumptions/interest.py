"""Discounting, and integrals of amounts that vary continuously."""

import math

import numpy as np

from tetens.kernels.layout import SAME, Assumptions
from tetens.kernels.runtime.compile import inline, routine


@inline
def force_in(on: Assumptions, own: float, year: int) -> float:
    """δ in a year of the curve, unless the policy has its `own`."""
    return own if own == own else on.forces[min(year, len(on.forces) - 1)]


@inline
def discount(on: Assumptions, own: float, t: float) -> float:
    """v(t), from the curve's time 0."""
    if own == own:
        return math.exp(-own * t)
    year = min(max(int(t), 0), len(on.forces) - 1)
    return math.exp(-on.growth[year] - on.forces[year] * (t - year))


@inline
def certain(years: float, force: float) -> float:
    """ā for a term certain: (1 − e^(−δn)) / δ, and n at δ = 0."""
    return -math.expm1(-force * years) / force if abs(force) > 1e-200 else years


@routine
def ramp(level: float, slope: float, force: float, span: float) -> float:
    """∫ (level + slope × u) e^(−force × u) du from 0 to `span`."""
    flat = certain(span, force)
    if slope == 0:
        return level * flat
    z = -force * span
    if abs(z) > 0.2:
        return level * flat + slope * (flat - span * math.exp(z)) / force
    total, term = 0.0, 1.0
    for k in range(13):
        total += term / (k + 2)
        term *= z / (k + 1)
    return level * flat + slope * span * span * total


@inline
def next_date(t: float, start: float, per_year: int) -> float:
    """The first of the dates start + k / per_year that is after t."""
    return start + (np.floor((t - start + SAME) * per_year) + 1) / per_year


@inline
def is_date(t: float, start: float, per_year: int) -> bool:
    periods = (t - start) * per_year
    return abs(periods - np.rint(periods)) <= SAME * per_year
