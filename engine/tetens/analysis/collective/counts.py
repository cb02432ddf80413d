"""The number of claims in a window of time."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from tetens.errors import InputError
from tetens.io.settings import is_number


def claim_count(
    rate: float | Callable[[float], float],
    start: float = 0.0,
    end: float = 1.0,
    *,
    keep: float = 1.0,
    rate_cv: float = 0.0,
) -> Any:
    """N, the claims from `start` to `end`, as a frozen SciPy distribution of mean keep × ∫λ(t) dt.

    rate: λ, in claims for each unit of time: a number, or a function of time.
    keep: the chance that a claim is counted, which thins the process.
    rate_cv: the rate is λ times a gamma variable with mean 1 and this standard deviation.
        N is then negative binomial, with variance E[N] + (rate_cv × E[N])², and else Poisson.
    """
    from scipy import stats

    if not (is_number(start) and is_number(end) and start <= end):
        raise InputError(f"the window is {start!r} to {end!r}; give two times, the earlier first")
    if not is_number(keep) or not 0 <= keep <= 1:
        raise InputError(f"keep is {keep!r}; give a probability from 0 to 1")
    spread = not_negative("rate_cv", rate_cv)
    if callable(rate):
        mean = keep * _integral(rate, start, end)
    else:
        mean = keep * not_negative("rate", rate) * (end - start)
    excess = mean * spread * spread
    if not math.isfinite(excess):
        raise InputError("the number of claims overflows; give a smaller rate, window or rate_cv")
    # Below this, rounding in SciPy's p would do more harm than leaving the mixing out.
    if excess < 1e-8:
        return stats.poisson(mean)
    return stats.nbinom(1 / spread**2, 1 / (1 + excess))


def not_negative(name: str, given: Any) -> float:
    if not is_number(given) or given < 0:
        raise InputError(f"{name} is {given!r}; give a number, 0 or more")
    return float(given)


def _integral(rate: Callable[[float], float], start: float, end: float) -> float:
    from scipy.integrate import quad

    def checked(t: float) -> float:
        value = rate(t)
        value = value[()] if isinstance(value, np.ndarray) else value
        return not_negative(f"the rate at time {t:g}", value)

    # Cut up first, so that a short peak is not stepped over.
    cuts = np.linspace(start, end, 97)[1:-1]
    total, error, *_ = quad(
        checked, start, end, points=cuts, limit=5000, epsabs=0, epsrel=1e-11, full_output=True
    )
    if not error <= 1e-7 * total:
        raise InputError(
            f"the rate cannot be integrated from {start:g} to {end:g}; give a bounded rate, or "
            "give its average over the window as a number"
        )
    return float(total)
