"""The textbooks' named approximations, for when one is asked for. No valuation uses them."""

from tetens.analysis.policy.approximations import (
    alpha,
    beta,
    claims_acceleration,
    interpolated_reserve,
    woolhouse,
)

__all__ = ["alpha", "beta", "claims_acceleration", "interpolated_reserve", "woolhouse"]
