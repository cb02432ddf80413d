"""Discounting, and integrals of amounts that vary continuously."""

import math

import numpy as np

from tetens.kernels.layout import SAME
from tetens.kernels.model import Assumptions, Curve
from tetens.kernels.runtime.compile import inline, routine
from tetens.kernels.runtime.lanes import Lanes, every, first_lane, places, read
from tetens.kernels.runtime.series import exp


@inline
def own_force(on: Assumptions, rate: float) -> float:
    """δ of a row's own rate of interest, as a scenario shifts it. NaN if the row has none."""
    return math.log1p(max(rate + on.shift, 1e-9 - 1)) if rate == rate else rate


@inline
def _step_at(curve: Curve, t: float) -> tuple[int, float]:
    """The place of the force at time t, and the time at which its step starts."""
    year, per_year = np.floor(t + SAME), curve.per_year
    place = curve.first + min(int(year), curve.years - 1)
    if per_year <= 1:
        return place, year
    step = min(int((t + SAME - year) * per_year), per_year - 1)
    return place + step * curve.stride, year + step / per_year


@inline
def forces_from(on: Assumptions, curve: Curve, own: float, t: float) -> Lanes:
    """δ just after the times t, t + 1, … of the curve, unless the policy has its `own`."""
    return every(own) if own == own else read(on.forces, _step_at(curve, t)[0])


@routine
def discounts_from(on: Assumptions, curve: Curve, own: float, t: float) -> Lanes:
    """v(t), v(t + 1), …, from the curve's time 0."""
    if own == own:
        return exp(0 - own * (places() + t))
    place, start = _step_at(curve, t)
    later = max(np.floor(start) - curve.years + 1, 0.0) * curve.last
    return exp(0 - read(on.growth, place) - later - read(on.forces, place) * (t - start))


@inline
def discount(on: Assumptions, curve: Curve, own: float, t: float) -> float:
    return first_lane(discounts_from(on, curve, own, t))


@inline
def certain(years: float, force: float) -> float:
    """ā for a term certain: (1 − e^(−δn)) / δ, and n at δ = 0."""
    return -math.expm1(-force * years) / force if abs(force) > 1e-200 else years


@routine
def increasing(years: float, force: float) -> float:
    """(Īā) for a term certain: ∫ u e^(−δu) du from 0 to n."""
    z = -force * years
    if abs(z) > 0.2:
        return (certain(years, force) - years * math.exp(z)) / force
    series, term = 0.0, 1.0
    for k in range(13):
        series += term / (k + 2)
        term *= z / (k + 1)
    return years * years * series


@inline
def last_date(t: float, start: float, per_year: int) -> float:
    """The last of the dates start + k / per_year that is not after t."""
    return start + np.floor((t - start + SAME) * per_year) / per_year


@inline
def is_date(t: float, start: float, per_year: int) -> bool:
    periods = (t - start) * per_year
    return abs(periods - np.rint(periods)) <= SAME * per_year


@inline
def is_whole(time: float) -> bool:
    return time == np.floor(time)
