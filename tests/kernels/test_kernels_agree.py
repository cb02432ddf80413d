"""The shortcuts against the general kernel, on more rows than the slow reference could take."""

import numpy as np
import polars as pl
import pytest

import tetens
from tetens.io.books import Batch
from tetens.portfolio.valuation.batches import value_batch
from tetens.runs.opening import open_reading

FAST = ("lookup", "sweep")
EXPENSES = {
    "first_year": {"per_policy": 100, "of_premium": 0.4},
    "renewal": {"per_policy": 20, "of_premium": 0.05, "inflation": 0.03},
    "claim": {"of_sum_assured": 0.001},
}
# Light mortality makes the loss nearly certain, which is where differences lose the most.
RATES = [*(-np.expm1(-2e-6 * 1.115 ** np.arange(120))).tolist(), 1.0]


def book(rng, n, annual):
    product = rng.choice(["whole_life", "term", "endowment", "pure_endowment", "annuity"], n)
    term = np.where(rng.random(n) < 0.5, rng.integers(1, 5, n), rng.integers(1, 60, n))
    deferral = rng.integers(0, 20, n) * (rng.random(n) < 0.2)
    duration = (deferral + term) * rng.random(n) ** rng.choice([0.1, 1, 20], n)
    columns = {
        "product": product,
        "issue_age": rng.integers(0, 40, n),
        "sum_assured": rng.choice([1.0, 1e3, 1e6], n),
        "term": term,
        "deferral": deferral,
        "duration": np.floor(duration) if annual else duration,
        "annuity_timing": rng.choice(["advance", "arrears"], n),
        "premium_term": np.where(rng.random(n) < 0.2, rng.integers(0, 2, n), np.nan),
    }
    if not annual:
        columns["premium_frequency"] = rng.choice(["annual", "monthly", "continuous"], n)
        columns["annuity_frequency"] = rng.choice(["annual", "quarterly", "continuous"], n)
        columns["claim_timing"] = rng.choice(["end_of_year", "end_of_month", "immediate"], n)
    return pl.DataFrame(columns).fill_nan(None)


def worst_share_of_tolerance(frame, basis):
    """By kernel: the rows that it took, and its largest error."""
    reading, size = open_reading(frame, basis)[1], frame["sum_assured"].to_numpy()
    exact, found = value_batch(reading, Batch(frame), 1, routes=["general"]), {}
    for kernel in FAST:
        valued = value_batch(reading, Batch(frame), 1, routes=[kernel])
        taken, shares = valued.states == 0, []
        assert (exact.states[taken] == 0).all()
        for name, x in exact.amounts.items():
            allowed = 1e-10 * (abs(x) + (1 if name == "premium_annuity" else size))
            allowed = 1e-9 * x + 1e-12 * size**2 if name == "loss_variance" else allowed
            shares.append(
                (abs(valued.amounts[name][taken] - x[taken]) / allowed[taken]).max(initial=0)
            )
        found[kernel] = (int(taken.sum()), float(np.max(shares)))
    return found


@pytest.mark.parametrize("annual", [True, False])
@pytest.mark.parametrize("rate", [-0.02, -0.005, 0.0, 0.001, 0.03, 0.5])
def test_on_a_flat_rate(rate, annual):
    basis = tetens.Basis(
        interest=rate, mortality={"qx": RATES}, expenses=None if annual else EXPENSES
    )
    found = worst_share_of_tolerance(book(np.random.default_rng(0), 6000, annual), basis)
    for kernel, (taken, share) in found.items():
        assert share <= 1, found
        assert taken > 1500, (kernel, found)


@pytest.mark.parametrize("high", [0.0, 0.05, 0.5])
def test_with_multiples_on_a_jagged_curve(high):
    rng = np.random.default_rng(1)
    curve = {"forward": rng.uniform(-0.02, high, 70).tolist()}
    basis = tetens.Basis(interest=curve, mortality={"qx": RATES}, expenses=EXPENSES)
    frame = book(rng, 6000, False).with_columns(mortality_multiple=rng.uniform(0.1, 3, 6000))
    found = worst_share_of_tolerance(frame, basis)
    assert found["sweep"][0] > 3000 and found["sweep"][1] <= 1, found


@pytest.mark.parametrize("interest", [-0.02, 0.28, {"forward": [0.01, 0.2, -0.02, 0.05] * 9}])
@pytest.mark.parametrize(
    "mortality",
    [
        "sult",
        {"law": "piecewise_force", "ages": [0, 40.3, 70], "mu": [0.001, 0.05, 0.9]},
        {"qx": RATES, "fractional": "balducci"},
        {"qx": RATES, "fractional": "constant_force"},
        {"qx": RATES},
    ],
    ids=["makeham", "steps", "balducci", "constant", "udd"],
)
def test_on_uneven_deaths_up_to_great_ages(mortality, interest, checked):
    rng, n = np.random.default_rng(2), 10
    frame = book(rng, n, False)
    odd = rng.random((3, n)) < 0.3
    frame = frame.with_columns(
        issue_age=np.floor(rng.random(n) * (115 - frame["duration"].to_numpy())) + 0.37 * odd[0],
        extra_force=0.02 * odd[1],
        mortality_multiple=np.where(odd[2], 1.2, 1.0),
    )
    checked(frame.to_dicts(), {"interest": interest, "mortality": mortality, "expenses": EXPENSES})


@pytest.mark.parametrize("mu", [0.1, 0.5, 1.1, 2.0, 5.0])
@pytest.mark.parametrize("rate", [0.0, 0.1, 0.28])
def test_a_variance_that_lies_within_one_month(mu, rate, checked):
    row = {"product": "term", "issue_age": 50, "sum_assured": 1, "premium": 1e4, "term": 3}
    row |= {"duration": 2.92, "premium_frequency": "continuous", "claim_timing": "end_of_month"}
    walked = {**row, "term": 3.5, "duration": 3.42}
    checked([row, walked], {"interest": rate, "mortality": {"law": "constant_force", "mu": mu}})
