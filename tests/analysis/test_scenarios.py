"""Scenarios, against the slow reference on the equivalent basis with premiums held fixed."""

import datetime

import numpy as np
import polars as pl
import pytest
from scipy.stats import binom

import reference
import tetens

COSTS = {
    "first_year": {"per_policy": 100, "of_premium": 0.4},
    "renewal": {"per_policy": 20, "of_premium": 0.05, "inflation": 0.02},
    "claim": {"of_sum_assured": 0.002},
}
DEARER = {
    "first_year": {"per_policy": 200, "of_premium": 0.8},
    "renewal": {"per_policy": 40, "of_premium": 0.1, "inflation": 0.03},
    "claim": {"of_sum_assured": 0.004},
}
BASIS = {"interest": {"forward": [0.02, 0.03, 0.04]}, "mortality": "sult", "expenses": COSTS}
ROWS = [
    {"product": "term", "term": 20, "duration": 3.0, "count": 30},
    {"product": "term", "term": 4, "duration": 3.4, "premium_frequency": "monthly", "count": 30},
    {"product": "endowment", "term": 20, "duration": 0.0, "interest_rate": 0.06},
    {"product": "whole_life", "duration": 7.25, "mortality_multiple": 2.0, "sex": "F"},
    {"product": "annuity", "duration": 1.7, "annuity_frequency": "continuous", "sum_assured": 900},
    {"product": "whole_life", "duration": 2.5, "issue_age": 61.3, "claim_timing": "immediate"},
]
ROWS = [{"issue_age": 55.0, "sum_assured": 1e4, "sex": "M", **row} for row in ROWS]
OTHER_TABLES = [{"when": {"sex": "F"}, "table": "ilt"}, {"table": "sult", "fractional": "udd"}]


def risk(rows, scenarios, basis=BASIS, **options):
    book = pl.DataFrame(rows, infer_schema_length=None)
    return tetens.risk(book, tetens.Basis(**basis, scenarios=scenarios), **options)


def charged(row, basis=BASIS):
    return row | {"premium": reference.value(row | {"count": 1}, basis)["gross_premium"]}


def assert_totals(got, rows, basis):
    values = [reference.value(row, basis) for row in rows]
    for name in ("epv_benefits", "epv_expenses", "loss_mean", "loss_variance"):
        assert got[name] == pytest.approx(sum(value[name] for value in values), rel=1e-9), name


def test_each_key():
    scenarios = {
        "lighter": {"mortality_multiple": 0.8},
        "lower": {"interest_shift": -0.01},
        "dearer": {"expense_multiple": 2, "inflation_shift": 0.01},
        "own": {"mortality": OTHER_TABLES, "interest": 0.01},
    }
    table = risk(ROWS, scenarios).scenarios
    base, lighter, lower, dearer, own = table.to_dicts()
    rows = [charged(row) for row in ROWS]
    assert_totals(base, rows, BASIS)
    scaled = [row | {"mortality_multiple": 0.8 * row.get("mortality_multiple", 1)} for row in rows]
    assert_totals(lighter, scaled, BASIS)
    cut = [row | {"interest_rate": row.get("interest_rate") and 0.05} for row in rows]
    assert_totals(lower, cut, BASIS | {"interest": {"forward": [0.01, 0.02, 0.03]}})
    assert_totals(dearer, rows, BASIS | {"expenses": DEARER})
    assert_totals(own, rows, BASIS | scenarios["own"])
    assert table["reserve_change"].equals(table["loss_mean"] - base["loss_mean"])


def test_defaults_are_stressed_too():
    defaults = {"interest_rate": 0.06, "mortality_multiple": 2.0, "duration_months": 36}
    row = {"product": "whole_life", "issue_age": 50, "sum_assured": 1e4}
    shock = {"both": {"interest_shift": 0.01, "mortality_multiple": 1.5}}
    got = risk([row], shock, defaults=defaults).scenarios.row(1, named=True)
    stressed = charged(row | defaults) | {"interest_rate": 0.07, "mortality_multiple": 3.0}
    assert_totals(got, [stressed], BASIS)


def test_a_stress_does_not_move_a_row_to_another_table():
    tables = [{"when": {"mortality_multiple": {"min": 1.5}}, "table": "ilt"}, {"table": "sult"}]
    row, basis = ROWS[0] | {"mortality_multiple": 1.0}, BASIS | {"mortality": tables}
    got = risk([row], {"up": {"mortality_multiple": 2}}, basis).scenarios.row(1, named=True)
    assert_totals(got, [charged(row) | {"mortality_multiple": 2}], BASIS)


def test_dates_are_kept():
    dates = {"birth_date": datetime.date(1968, 6, 1), "issue_date": datetime.date(2023, 12, 31)}
    row = {name: x for name, x in ROWS[0].items() if name not in ("issue_age", "duration")}
    basis = BASIS | {"valuation_date": datetime.date(2026, 12, 31), "age_basis": "last_birthday"}
    got = risk([row | dates], {"low": {"interest": 0.01}}, basis).scenarios.row(1, named=True)
    assert_totals(got, [charged(ROWS[0])], BASIS | {"interest": 0.01})


@pytest.mark.parametrize("mortality", ["sult", {"table": "ilt", "fractional": "udd"}])
def test_catastrophe(mortality):
    basis, rows = BASIS | {"mortality": mortality}, [r | {"k": k} for k, r in enumerate(ROWS)]
    table = risk(rows, {"flu": {"catastrophe": 0.02}}, basis, by="k").scenarios
    for got, row in zip(table.filter(scenario="flu").to_dicts(), ROWS, strict=False):
        expected = row.get("count", 1) * np.array(reference.life_moments([row], basis, 0.02)[:2])
        assert [got["loss_mean"], got["loss_variance"]] == pytest.approx(expected, rel=1e-9)


def test_a_reserve_paid_on_death_is_held_fixed():
    legs = [{"on": "death"}, {"on": "survival"}, {"on": "death", "of": "reserve"}]
    basis = BASIS | {"products": {"plus": {"legs": legs}}}
    row, scaled = ROWS[0] | {"product": "plus"}, {"up": {"mortality_multiple": 2}}
    result = risk([row], {"old": {"mortality": "ilt"}}, basis)
    fixed = basis | {"mortality": "ilt", "pricing": BASIS}
    assert_totals(result.scenarios.row(1, named=True), [row], fixed)
    double = {"law": "makeham", "a": 2 * 0.00022, "b": 2 * 2.7e-6, "c": 1.124}
    fixed = basis | {"mortality": double, "pricing": basis | {"mortality": "sult"}}
    del fixed["pricing"]["products"]
    result = risk([row], scaled, basis | {"mortality": "sult"})
    assert_totals(result.scenarios.row(1, named=True), [row], fixed)


def test_duration_and_convexity():
    """One payment in n years has n / (1 + i) and n (n + 1) / (1 + i)²."""
    row = {"product": "pure_endowment", "issue_age": 40, "sum_assured": 1, "term": 20, "premium": 0}
    got = tetens.risk(pl.DataFrame([row])).summary.row(0, named=True)
    assert got["effective_duration"] == pytest.approx(20 / 1.05, rel=1e-6)
    assert got["convexity"] == pytest.approx(420 / 1.05**2, rel=1e-6)
    assert got["pv01"] == pytest.approx(got["loss_mean"] * 20 / 1.05e4, rel=1e-6)


@pytest.mark.parametrize("weights", [(0.9, 0.08, 0.02), (0.0, 0.5, 0.5)])
def test_mixture(weights):
    row = {"product": "term", "issue_age": 0, "sum_assured": 1, "term": 1, "premium": 0}
    basis = {"interest": 0, "mortality": {"qx": [0.01, 1.0], "first_age": 0}}
    scenarios = {
        "worse": {"mortality_multiple": 2, "probability": weights[1]},
        "flu": {"catastrophe": 0.05, "probability": weights[2]},
        "unweighted": {"mortality_multiple": 5},
    }
    got = risk([row | {"count": 1000}], scenarios, basis).summary.row(0, named=True)
    q, deaths = np.array([0.01, 0.02, 1 - 0.99 * 0.95]), np.arange(1001)
    chances = binom.pmf(deaths[:, None], 1000, q) @ weights
    mean, within = chances @ deaths, 1000 * (q * (1 - q)) @ weights
    assert got["mixture_mean"] == pytest.approx(mean, rel=1e-9)
    assert got["diversifiable_variance"] == pytest.approx(within, rel=1e-9)
    assert got["systematic_variance"] == pytest.approx(chances @ (deaths - mean) ** 2 - within)
    for p, name in ((0.95, "95"), (0.995, "99_5")):
        fund, error = np.searchsorted(np.cumsum(chances), p), got[f"fund_{name}_mixture_error"]
        tail = fund + chances @ np.maximum(deaths - fund, 0) / (1 - p)
        assert abs(got[f"fund_{name}_mixture"] - fund) <= error <= 0.01 * got["mixture_sd"]
        assert abs(got[f"cte_{name}_mixture"] - tail) <= error


@pytest.mark.parametrize("name", ["scenario", "reserve_change", "loss_sd", "pv01"])
def test_a_group_may_have_the_name_of_a_result(name):
    table = risk([ROWS[0] | {name: "a"}], {"up": {"mortality_multiple": 2}}, by=name).scenarios
    assert table.to_series(0).to_list() == ["a", "a", None, None]


@pytest.mark.parametrize(
    ("scenarios", "message"),
    [
        ({"a": {}}, "changes nothing"),
        ({"a": 1.1}, "scenarios.a"),
        ([1], "scenarios"),
        ({"Base": {"catastrophe": 0.01}}, "name of the basis"),
        ({"a": {"mortality_multipel": 2}}, "mortality_multiple"),
        ({"a": {"mortality_multiple": -1}}, "mortality_multiple"),
        ({"a": {"interest_shift": -1}}, "interest_shift"),
        ({"a": {"catastrophe": "high"}}, "catastrophe"),
        ({"a": {"catastrophe": float("nan")}}, "catastrophe"),
        ({"a": {"mortality": [{"when": {"sex": "F"}, "table": "ilt"}]}}, "scenario 'a'"),
        ({name: {"catastrophe": 0.01, "probability": 0.6} for name in "ab"}, "add up to 1.2"),
    ],
)
def test_bad_scenarios(scenarios, message):
    with pytest.raises(tetens.InputError, match=message):
        risk(ROWS[:1], scenarios)
