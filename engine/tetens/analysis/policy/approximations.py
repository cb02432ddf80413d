"""The textbooks' named approximations. No valuation uses them.

Arguments may be arrays. `interest` is an annual effective rate. `frequency` is m, the payments a
year: a number of 1 or more, or a name such as "monthly" or "continuous".
"""

import math
from typing import cast

import numpy as np

from tetens.analysis.arguments import Numbers, numbers, plain, shape_of
from tetens.errors import InputError, suggest
from tetens.kernels.layout import FREQUENCIES
from tetens.kernels.runtime.records import Floats
from tetens.portfolio.columns.schema import COLUMNS

_NAMES = dict(zip(COLUMNS["annuity_frequency"].codes, FREQUENCIES, strict=False))


def alpha(frequency: Numbers, interest: Numbers) -> Numbers:
    """α(m) = i d / (i⁽ᵐ⁾ d⁽ᵐ⁾), and 1 at 0%. With uniform deaths, ä⁽ᵐ⁾ₓ = α(m) äₓ − β(m)."""
    shape_of(locals())
    period, delta = _period(frequency), _force(interest)
    return plain(_squared(delta) / _squared(delta * period))


def beta(frequency: Numbers, interest: Numbers) -> Numbers:
    """β(m) = (i − i⁽ᵐ⁾) / (i⁽ᵐ⁾ d⁽ᵐ⁾), and (m − 1) / 2m at 0%."""
    shape_of(locals())
    period, delta = _period(frequency), _force(interest)
    return plain((_excess(delta) - period * _excess(delta * period)) / _squared(delta * period))


def woolhouse(
    annuity: Numbers,
    frequency: Numbers,
    *,
    pure_endowment: Numbers = 0,
    interest: Numbers = None,
    force: Numbers = None,
    end_force: Numbers = None,
) -> Numbers:
    """Woolhouse's formula for ä⁽ᵐ⁾ from ä, the yearly life `annuity` of 1 in advance.

    Two terms: ä − (m − 1) / 2m × (1 − ₙE), where ₙE is a temporary annuity's `pure_endowment`.
    Given `interest` and the `force` of mortality μₓ, the third is also taken off:
    (m² − 1) / 12m² × (δ + μₓ − ₙE (δ + μₓ₊ₙ)), where μₓ₊ₙ is `end_force`.
    """
    shape_of(locals())
    period, endowment = _period(frequency), numbers("pure_endowment", pure_endowment, 0)
    value = numbers("annuity", annuity) - (1 - period) / 2 * (1 - endowment)
    if interest is None and force is None and end_force is None:
        return plain(value)
    if interest is None or force is None or (end_force is None and endowment.any()):
        raise InputError(
            "Woolhouse's third term needs interest and force, and end_force with a "
            "pure_endowment; give them all, or none for two terms"
        )
    delta, end = _force(interest), 0 if end_force is None else numbers("end_force", end_force, 0)
    slope = delta + numbers("force", force, 0) - endowment * (delta + end)
    return plain(value - (1 - period**2) / 12 * slope)


def claims_acceleration(insurance: Numbers, frequency: Numbers, interest: Numbers) -> Numbers:
    """A⁽ᵐ⁾ ≈ (1 + i)^((m − 1) / 2m) × A, from the EPV of a death benefit paid at the year's end."""
    shape_of(locals())
    earlier = (1 - _period(frequency)) / 2
    return plain(numbers("insurance", insurance) * np.exp(_force(interest) * earlier))


def interpolated_reserve(
    start: Numbers, end: Numbers, fraction: Numbers, premium: Numbers = 0
) -> Numbers:
    """ₖ₊ₛV ≈ (1 − s)(ₖV + P) + s ₖ₊₁V, a `fraction` s of the way from one reserve to the next.

    P is the `premium` paid just after the `start`, so (1 − s) P is the unearned premium.
    """
    shape_of(locals())
    s, opening = numbers("fraction", fraction, 0, 1), numbers("start", start)
    return plain((1 - s) * (opening + numbers("premium", premium)) + s * numbers("end", end))


def _period(frequency: Numbers) -> Floats:
    """1 / m."""
    if isinstance(frequency, str):
        if frequency not in _NAMES:
            raise InputError(f"frequency '{frequency}' is not known; {suggest(frequency, _NAMES)}")
        frequency = _NAMES[frequency] or math.inf
    return 1 / numbers("frequency", frequency, 1, math.inf)


def _force(interest: Numbers) -> Floats:
    return np.log1p(numbers("interest", interest, -0.9, 100))


def _excess(x: Floats) -> Floats:
    """(eˣ − 1 − x) / x², by its series, which loses no digits near 0."""
    return cast(Floats, np.polyval([1 / math.factorial(k) for k in range(40, 1, -1)], x))


def _squared(delta: Floats) -> Floats:
    """i d / δ²."""
    return _excess(delta) + _excess(-delta)
