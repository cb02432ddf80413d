"""Annuities-certain."""

import dataclasses
import os

import numpy as np

from tetens.analysis.arguments import Numbers, numbers, plain
from tetens.analysis.keywords import read_keywords, variant
from tetens.analysis.rows import Rows
from tetens.basis.basis import Basis, as_basis
from tetens.kernels import layout as at


def annuity_certain(
    years: Numbers,
    interest: Numbers | Basis | str | os.PathLike[str],
    *,
    frequency: Numbers = "annual",
    timing: Numbers = "advance",
    deferral: Numbers = 0,
    growth: Numbers = 0,
    step: Numbers = 0,
) -> Numbers:
    """The present value of 1 a year for up to 150 `years`: ä⁽ᵐ⁾ = (1 − vⁿ) / d⁽ᵐ⁾ in advance.

    interest: an annual effective rate, or a basis, whose rate or curve is used.
    frequency, timing: as the columns `annuity_frequency` and `annuity_timing`.
    deferral: years until the annuity starts.
    growth, step: year k = 0, 1, … pays (1 + growth)ᵏ + step × k, so a step of 1 gives (Iä).

    Every argument but a basis may be an array.
    """
    years = numbers("years", years, 0, at.LONGEST)
    columns = {
        **{"product": "annuity", "issue_age": 0.0, "sum_assured": 1.0, "premium_term": 0.0},
        **{"term": np.where(years > 0, years, 1.0), "deferral": deferral},
        **{"annuity_frequency": frequency, "annuity_timing": timing},
        **{"benefit_growth": growth, "benefit_step": step, "mortality_multiple": 0.0},
    }
    basis = as_basis(None)
    if isinstance(interest, Basis | str | os.PathLike):
        curve = as_basis(interest)._lone_interest("an annuity certain")
        basis = variant(
            basis, valuation=dataclasses.replace(basis._resolved.valuation, interest=curve)
        )
    else:
        columns["interest_rate"] = numbers("interest", interest)
    rows = Rows(*read_keywords(basis, columns))
    return plain((years > 0) * rows.amount("epv_benefits"))
