"""Curves whose maturities are months."""

import math

import pytest

from tetens import Basis
from tetens.errors import InputError
from tetens.portfolio.results.record import _plain


def interest(**keys):
    return Basis(interest=keys, mortality="sult")._resolved.valuation.interest[0]


def test_monthly_spot_rates_are_annual_effective():
    spots = [0.031, 0.0312, 0.0315, 0.03]
    found = interest(spot=spots, period="month")
    prices = [math.exp(-sum(found.forces[:k]) / 12) for k in range(1, 5)]
    assert prices == pytest.approx([(1 + s) ** (-k / 12) for k, s in enumerate(spots, 1)], 1e-14)
    assert (found.steps_per_year, found.name) == (12, "spot curve of 4 months")


def test_monthly_forward_rates_and_their_record():
    found = interest(forward=[3, 4, 4], period="month", unit="percent", compounding="continuous")
    assert _plain(found)["forces"] == pytest.approx([0.03, 0.04])
    assert _plain(found)["steps_per_year"] == 12


def test_only_a_curve_that_needs_months_has_them():
    assert interest(spot=[0.03, 0.04], period="year").steps_per_year == 1
    flat = interest(spot=[0.03] * 3600, period="month")
    assert (flat.forces, flat.steps_per_year) == ((math.log1p(0.03),), 1)
    with pytest.raises(InputError, match="period is not a key here"):
        interest(rate=0.03, period="month")


def test_a_shift_raises_each_month_s_forward_rate():
    curve = {"forward": [0.03, 0.04]}
    basis = Basis(
        interest=curve | {"period": "month"},
        mortality="sult",
        scenarios={"up": {"interest_shift": 0.01}, "yearly": {"interest": curve}},
    )
    shifted = basis._scenarios[0].assumptions.interest[0]
    assert [math.expm1(force) for force in shifted.forces] == pytest.approx([0.04, 0.05])
    assert shifted.steps_per_year == 12
    assert basis._rival_interest == ("[scenarios.yearly]",)
