"""A book's results under changed assumptions, with its premiums held fixed."""

import math
from collections.abc import Sequence
from statistics import NormalDist

import numpy as np

from tetens.basis.scenarios import Scenario, shifted
from tetens.kernels.runtime.records import Floats
from tetens.portfolio.passes.passes import Passes
from tetens.portfolio.results.summary import fund_name

Columns = dict[str, Floats]  # a value for each row of the summary
_BASIS_POINT = 1e-4


def interest_sensitivity(passes: Passes, base: Columns) -> Columns:
    """−V′/V and V″/V for V = `loss_mean`, and its rise if rates fall by a basis point."""
    down, up = (
        passes.totals(
            Scenario(f"interest {shift:+.2%}", shifted(passes.base.assumptions, shift)),
            with_covariances=False,
        )["loss_mean"]
        for shift in (-_BASIS_POINT, _BASIS_POINT)
    )
    mean = base["loss_mean"]
    # A reserve of about 0, as on new business, has no duration.
    size = np.where(
        np.abs(mean) > 1e-6 * (base["epv_benefits"] + base["epv_expenses"]), mean, np.nan
    )
    return {
        "pv01": (down - up) / 2,
        "effective_duration": (down - up) / (2 * _BASIS_POINT * size),
        "convexity": (down + up - 2 * mean) / (_BASIS_POINT**2 * size),
    }


def premium_multiples(passes: Passes, base: Columns, percentiles: Sequence[float]) -> Columns:
    """The least multiple k of the premiums at which the normal fund is 0.

    The loss is linear in k, so its values at 0, 1 and 2 give its mean and variance at any k.
    """
    free, double = passes.totals(passes.base, 0.0), passes.totals(passes.base, 2.0)
    outgo, income = free["loss_mean"], free["loss_mean"] - base["loss_mean"]
    v0, v1, v2 = (x["loss_variance"] for x in (free, base, double))
    curve = np.maximum((v2 - 2 * v1 + v0) / 2, 0)
    slope, found = v1 - v0 - curve, {}
    for p in percentiles:
        # (k × income − outgo)² = z² (v0 + slope × k + curve × k²), written for k less the fair one.
        z, fair = NormalDist().inv_cdf(p), outgo / income
        a, b = income**2 - z * z * curve, z * z * (slope / 2 + curve * fair)
        c = z * z * np.maximum(v0 + fair * (slope + curve * fair), 0)
        k = fair + c / (np.sign(z) * np.sqrt(b * b + a * c) - b + (c == 0))
        sound = (income > 1e-9 * np.abs(outgo)) & (z * (k - fair) >= 0) & np.isfinite(k)
        found[fund_name(p, "premium_multiple")] = np.where(sound, np.maximum(k, 0), np.nan)
    return found


def normal_mixture(weights: Floats, means: Floats, sds: Floats, p: float) -> tuple[float, float]:
    """The least x with Σ w Φ((x − mean) / sd) ≥ p, and x + E[(L − x)⁺] / (1 − p)."""
    from scipy.special import ndtr

    own = means + sds * NormalDist().inv_cdf(p)
    low, high = own.min(), own.max()
    sds = np.maximum(sds, 1e-15 * np.abs(own).max() + 1e-100)  # a certain loss is a narrow normal
    for _ in range(64):
        middle = (low + high) / 2
        low, high = (middle, high) if weights @ ndtr((middle - means) / sds) < p else (low, middle)
    z = (means - high) / sds
    excess = weights @ (sds * (z * ndtr(z) + np.exp(-z * z / 2) / math.sqrt(2 * math.pi)))
    return float(high), float(high + excess / (1 - p))


def variance_split(weights: Floats, results: Sequence[Columns]) -> Columns:
    """Var L = E[Var(L | scenario)] + Var E[L | scenario]."""
    means = np.array([result["loss_mean"] for result in results])
    mean = weights @ means
    within = weights @ np.array([result["loss_variance"] for result in results])
    between = weights @ (means - mean) ** 2
    return {
        "mixture_mean": mean,
        "diversifiable_variance": within,
        "systematic_variance": between,
        "mixture_sd": np.sqrt(within + between),
    }
