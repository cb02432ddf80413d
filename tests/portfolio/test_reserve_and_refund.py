"""A product that pays a share of its reserve and also refunds premiums, worked year by year."""

import numpy as np
import polars as pl
import pytest
from scipy.optimize import brentq

import reference
import tetens

Q, V, LAPSE, SHARE, COMMISSION, COST = np.linspace(0.01, 0.08, 8), 1 / 1.04, 0.06, 0.8, 0.05, 7
LEGS = [
    {"on": "death", "of": "premiums_paid"},
    {"on": "survival"},
    {"on": "lapse", "of": "reserve", "amount": SHARE},
]


def by_year(premium, credited, cost=0.0, paid=None):
    """Values at each anniversary. A lapse pays a share of `paid`, or of these very values."""
    values = np.append(np.zeros(8), 1000.0)
    for k in range(7, -1, -1):
        lapse, held = LAPSE * (k < 7), max((values if paid is None else paid)[k + 1], 0)
        later = (1 - lapse) * values[k + 1] + lapse * SHARE * held
        values[k] = cost - credited + V * (Q[k] * (k + 1) * premium + (1 - Q[k]) * later)
    return values


def net_reserves(premium):
    net = brentq(lambda net: by_year(premium, net)[0], 0, 1000, xtol=1e-13)
    return net, by_year(premium, net)


def losses(premium):
    return by_year(premium, premium * (1 - COMMISSION), COST, net_reserves(premium)[1])


@pytest.mark.parametrize("duration", [0, 3])
@pytest.mark.parametrize("premium", [None, 150.0])
def test_against_the_recursion(premium, duration):
    costs = {"per_policy": COST, "of_premium": COMMISSION}
    basis = tetens.Basis(
        interest=0.04,
        mortality={"qx": [*Q, 1], "first_age": 50},
        lapse=[LAPSE],
        expenses={"first_year": costs, "renewal": costs},
        products={"plan": {"legs": LEGS}},
    )
    row = {"product": "plan", "issue_age": 50, "term": 8, "sum_assured": 1000}
    book = pl.DataFrame([row | {"premium": premium, "duration": duration}])
    gross = brentq(lambda gross: losses(gross)[0], 1, 500, xtol=1e-13)
    net, reserves = net_reserves(premium or gross)
    loss = losses(premium or gross)[duration]
    result = tetens.value(book, basis, cashflows=True)
    found = result.policies.select("gross_premium", "net_premium", "net_reserve", "loss_mean").row(
        0
    )
    np.testing.assert_allclose(found, [gross, net, reserves[duration], loss], atol=1e-8)
    assert result.cashflows["pv_net_outgo"].sum() == pytest.approx(loss, abs=1e-8)
    held = tetens.profit(book, basis, vectors=True).vectors["reserve"]
    np.testing.assert_allclose(held, reserves[duration:], atol=1e-8)


@pytest.mark.parametrize("term", [8.25, 21.25])
def test_a_surrender_value_of_the_whole_reserve_with_a_term_that_ends_within_a_year(term):
    """Those who leave take just what is held for them, so the net premium is as with no lapses."""
    legs = [{"on": "death"}, {"on": "survival"}, {"on": "lapse", "of": "reserve"}]
    row = {"issue_age": 30, "sum_assured": 1000, "term": term, "premium_frequency": "monthly"}
    basis = {"interest": 0.03, "mortality": "sult"}
    lapsing = tetens.Basis(**basis, lapse={"rates": [0.1]}, products={"own": {"legs": legs}})
    found = tetens.value(pl.DataFrame([row | {"product": "own"}]), lapsing).policies
    expected = reference.value(row | {"product": "endowment"}, basis)
    assert found["net_premium"][0] == pytest.approx(expected["net_premium"], rel=1e-10)
