"""The slow reference against values worked out elsewhere, and against identities."""

import csv
import json
import math
import tomllib
from pathlib import Path

import numpy as np
import pytest

import reference
from reference import generate

CASES = Path(__file__).parent / "cases"
SETS = [
    "annual",
    "annual_zero_interest",
    "general_balducci",
    "general_constant_force",
    "general_law",
    "general_udd_curve",
    "lapses",
]
ILT = {"table": "ilt", "fractional": "udd"}
DEATH, SURVIVAL = {"on": "death"}, {"on": "survival"}


def read_rows(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def custom(legs, mortality=ILT, interest=0.06, **row):
    product = {"legs": legs, "term": "required" if "term" in row else "for_life"}
    basis = {"interest": {"rate": interest}, "mortality": mortality, "products": {"own": product}}
    return reference.value({"product": "own", "issue_age": 40, "sum_assured": 1, **row}, basis)


def constant(mu):
    return {"law": "constant_force", "mu": mu}


@pytest.mark.parametrize("name", SETS)
def test_stored_books(name):
    folder = CASES / name
    basis = tomllib.loads((folder / "basis.toml").read_text())
    rows, results = read_rows(folder / "policies.csv"), read_rows(folder / "expected.csv")
    for row, result in zip(rows, results, strict=True):
        expected = {key: float(result[key]) for key in reference.AMOUNTS}
        reference.assert_close(reference.value(row, basis, folder), expected, row)


TEXTBOOK = {
    "refund-on-survival": (
        "gross_premium",
        [DEATH, {**SURVIVAL, "of": "premium"}],
        {"interest": 0.08, "issue_age": 70, "sum_assured": 10, "term": 2, "premium_term": 0},
    ),
    "partial-refund-two-pay": (
        "net_premium",
        [
            DEATH,
            {**DEATH, "of": "premium", "schedule": [0.5, 0, 0.5, 0]},
            {"on": "premium", "schedule": [1, 0, 1]},
        ],
        {"issue_age": 80, "sum_assured": 1000, "premium_term": 3},
    ),
    "face-plus-reserve": (
        "net_premium",
        [DEATH, SURVIVAL, {**DEATH, "of": "reserve"}],
        {"interest": 0.05, "issue_age": 75, "sum_assured": 1000, "term": 3},
    ),
    "growing-premium": (
        "net_premium",
        [DEATH, {"on": "premium", "growth_force": 0.05}],
        {
            "mortality": {"law": "de_moivre", "omega": 100},
            "interest": math.expm1(0.05),
            "sum_assured": 100_000,
            "claim_timing": "immediate",
            "premium_frequency": "continuous",
        },
    ),
    "exp-growth-benefit-var": (
        "loss_variance",
        [{**DEATH, "growth_force": 0.06}],
        {
            "mortality": constant(0.05),
            "interest": math.expm1(0.08),
            "claim_timing": "immediate",
            "premium": 0,
        },
    ),
    "cont-decreasing-annuity": (
        "epv_benefits",
        [{"on": "annuity", "amount": 3, "slope": -1}],
        {
            "mortality": constant(0.02),
            "interest": math.expm1(0.05),
            "annuity_frequency": "continuous",
            "term": 3,
        },
    ),
    "mixture-annuity-var": (
        "loss_variance",
        [{"on": "annuity"}],
        {
            "mortality": {
                "law": "mixture",
                "components": [
                    {"weight": 0.3, **constant(0.06)},
                    {"weight": 0.7, **constant(0.03)},
                ],
            },
            "interest": math.expm1(0.08),
            "issue_age": 0,
            "annuity_frequency": "continuous",
        },
    ),
}


@pytest.mark.parametrize("name", TEXTBOOK)
def test_textbook_values(name):
    lines = (CASES / "textbook_one_life.jsonl").read_text().splitlines()
    case = next(case for case in map(json.loads, lines) if case["id"] == name)
    column, legs, given = TEXTBOOK[name]
    assert custom(legs, **given)[column] == pytest.approx(case["value"], rel=1e-9)


def test_apportionable_premiums_are_continuous_premiums_paid_ahead():
    legs = [DEATH, {**DEATH, "of": "unearned_premium", "interest": 0.06}]
    quarterly = custom(legs, term=20, premium_frequency="quarterly")["gross_premium"]
    continuous = custom([DEATH], term=20, premium_frequency="continuous")["gross_premium"]
    force = math.log(1.06)
    assert quarterly == pytest.approx(continuous * -4 * math.expm1(-force / 4) / force, rel=1e-12)


@pytest.mark.parametrize("frequency", ["annual", "monthly", "continuous"])
def test_refund_with_full_interest_is_a_savings_account(frequency):
    legs = [SURVIVAL, {**DEATH, "of": "premiums_paid", "interest": 0.06}]
    got = custom(legs, term=10, duration=3.3, premium_frequency=frequency)
    m = {"annual": 1, "monthly": 12}.get(frequency)
    discount = m * (1 - 1.06 ** (-1 / m)) if m else math.log(1.06)
    assert got["gross_premium"] == pytest.approx(discount / (1.06**10 - 1), rel=1e-12)
    assert got["loss_variance"] < 1e-24


def test_mortgage_is_a_schedule_of_balances():
    balances = [(1 - 1.05 ** (k - 10)) / (1 - 1.05**-10) for k in range(10)]
    loan = custom([{**DEATH, "mortgage_rate": 0.05, "mortgage_frequency": 1}], term=10)
    assert loan == pytest.approx(custom([{**DEATH, "schedule": balances}], term=10), rel=1e-12)


@pytest.mark.parametrize(
    ("law", "age", "expectation"),
    [
        ({"law": "de_moivre", "omega": 100, "alpha": 0.3}, 97.5, 2.5 / 1.3),
        ({"law": "weibull", "k": 0.5, "n": -0.5}, 0, 2),
        ({"law": "lognormal", "mu": 1, "sigma": 0.5}, 0, math.exp(1.125)),
        ({"qx": [0.999, 1], "fractional": "balducci"}, 0, math.log(1000) / 999 + 0.0005),
        ({"qx": [0.999, 1], "fractional": "constant_force"}, 0, 0.999 / math.log(1000) + 0.0005),
    ],
)
def test_singular_and_steep_densities(law, age, expectation):
    got = custom([{"on": "annuity"}], law, 0, issue_age=age, annuity_frequency="continuous")
    assert got["epv_benefits"] == pytest.approx(expectation, rel=1e-12)


def test_cash_flows_on_a_boundary():
    basis = {"interest": {"rate": 0}, "mortality": {"qx": [0.1, 0.5, 1]}}
    row = {"product": "endowment", "issue_age": 0, "sum_assured": 1, "term": 2, "premium": 1}
    flows = reference.cashflows(row, basis)
    assert flows["premiums"] == pytest.approx([1, 0.9, 0])
    assert flows["benefits"] == pytest.approx([0.1, 0.45, 0.45])
    row.update(product="annuity", annuity_timing="arrears")
    assert reference.cashflows(row, basis)["benefits"] == pytest.approx([0.9, 0.45])


@pytest.mark.parametrize("seed", range(12))
def test_outcomes_and_cash_flows_agree_with_values(seed, tmp_path):
    rng = np.random.default_rng(seed)
    basis = generate.random_basis(rng, tmp_path)
    for row in generate.random_rows(rng, basis, 6, generate.STYLES[min(seed % 6, 3)]):
        result = reference.value(row, basis)
        time, probability, loss = reference.outcomes(row, basis)
        assert np.all(np.diff(time) >= 0)
        assert probability.sum() == pytest.approx(1, abs=1e-13)
        count = 1 if row["count"] is None else row["count"]
        flows = reference.cashflows(row, basis, per_year=4)
        for mean in (count * probability @ loss, flows["pv_net_outgo"].sum()):
            reference.assert_close({**result, "loss_mean": mean}, result, row)


@pytest.mark.parametrize("wrong", [math.nan, None, 1e-11, -1e-20])
def test_assert_close_fails(wrong):
    expected = dict.fromkeys(reference.AMOUNTS, 0.0)
    with pytest.raises(AssertionError, match="loss_variance"):
        reference.assert_close({**expected, "loss_variance": wrong}, expected, {"sum_assured": 1})
