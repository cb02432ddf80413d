"""Annuities-certain and the named approximations."""

import math
from decimal import Decimal, localcontext

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tetens import Basis, InputError, Life, Policy, annuity_certain
from tetens.approximations import alpha, beta, claims_acceleration, interpolated_reserve, woolhouse


def test_annuities_certain():
    v, n = 1 / 1.06, np.array([0, 1, 10, 150])
    assert_allclose(annuity_certain(n, 0.06), (1 - v**n) / (1 - v), 1e-12)
    assert_allclose(
        annuity_certain(n, 0.06, frequency="continuous"), (1 - v**n) / -math.log(v), 1e-12
    )
    monthly = annuity_certain(n, 0.06, frequency=12, timing="arrears", deferral=2.5)
    assert_allclose(monthly, v**2.5 * (1 - v**n) / (12 * (1.06 ** (1 / 12) - 1)), 1e-12)
    assert annuity_certain(10, 0, step=1) == pytest.approx(55, rel=1e-13)
    assert annuity_certain(10, 0.03, growth=0.03) == pytest.approx(10, rel=1e-13)
    curve = Basis(interest={"spot": [0.02, 0.03]}, mortality={"qx": [1]})
    assert annuity_certain(3, curve) == pytest.approx(1 + 1 / 1.02 + 1 / 1.03**2, rel=1e-13)


@pytest.mark.parametrize("rate", [-0.9, -0.02, 1e-12, 1e-6, 0.05, 0.5, 100])
@pytest.mark.parametrize("m", [1, 2, 12, 365])
def test_alpha_and_beta_in_exact_arithmetic(rate, m):
    with localcontext(prec=80):
        i = Decimal(rate)
        step = (1 + i) ** (Decimal(1) / m)
        nominal = m * (step - 1)
        product = nominal * m * (1 - 1 / step)
        expected = float(i * i / (1 + i) / product), float((i - nominal) / product)
    assert_allclose([alpha(m, rate), beta(m, rate)], expected, 1e-13, 1e-15)


def test_zero_interest():
    assert alpha("monthly", 0) == 1
    assert_allclose(beta([1, 4, math.inf], 0), [0, 3 / 8, 1 / 2], 1e-15)
    assert claims_acceleration(0.3, "continuous", 0) == 0.3


@pytest.mark.parametrize("frequency", ["quarterly", "continuous"])
@pytest.mark.parametrize("rate", [0, 0.05])
def test_alpha_and_beta_are_exact_with_uniform_deaths(frequency, rate):
    basis = Basis(interest=rate, mortality={"table": "sult", "fractional": "udd"})
    row = {"product": "annuity", "issue_age": 60, "sum_assured": 1}
    yearly, often = Policy(basis, **row, annuity_frequency=["annual", frequency]).epv_benefits
    assert alpha(frequency, rate) * yearly - beta(frequency, rate) == pytest.approx(
        often, rel=1e-10
    )


def test_woolhouse_closes_in_on_a_smooth_law():
    row = {"issue_age": 60, "sum_assured": 1, "term": 20}
    yearly, monthly = Policy(product="annuity", **row, annuity_frequency=[1, 12]).epv_benefits
    endowment = Policy(product="pure_endowment", **row).epv_benefits
    force, end_force = Life(60).force_of_mortality([0, 20])
    two = woolhouse(yearly, 12, pure_endowment=endowment)
    three = woolhouse(
        yearly, 12, pure_endowment=endowment, interest=0.05, force=force, end_force=end_force
    )
    assert two == pytest.approx(yearly - 11 / 24 * (1 - endowment), rel=1e-14)
    assert abs(three - monthly) < 1e-6 < 1e-3 < abs(two - monthly)


def test_claims_acceleration_and_interpolation():
    assert_allclose(claims_acceleration(2, [1, 4, math.inf], 0.21), [2, 2 * 1.21**0.375, 2.2])
    assert_allclose(interpolated_reserve(100, 200, [0, 0.25, 1], 40), [140, 155, 200])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: alpha("montly", 0.05), "did you mean 'monthly'"),
        (lambda: beta(0, 0.05), "frequency is 0"),
        (lambda: alpha([1, 2], [0, 0.1, 0.2]), "shapes"),
        (lambda: woolhouse(10, 12, force=0.01), "needs interest and force"),
        (lambda: woolhouse(10, 12, pure_endowment=0.3, interest=0, force=0.01), "end_force"),
        (lambda: interpolated_reserve(1, 2, 1.5), "fraction is 1.5"),
        (lambda: annuity_certain(-1, 0.05), "years is -1"),
        (lambda: annuity_certain(5, None), "interest is None"),
        (lambda: annuity_certain(5, 0.05, frequency=5), "frequency = '5'"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(InputError, match=message):
        call()
