"""Stored books, published figures, and the mistakes that valuation tools are known to make."""

import csv
import math
from pathlib import Path

import polars as pl
import pytest
from pytest import approx

import reference
import tetens

CASES = Path(__file__).parents[1] / "cases"
SETS = ["annual", "annual_zero_interest"] + [
    f"general_{name}" for name in ("balducci", "constant_force", "law", "udd_curve")
]
Z = {"fund_95": 1.6448536269514727, "fund_99_5": 2.5758293035489008}
T = {"qx": [0.25, 1], "first_age": 40}


def read_rows(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def constant(mu, delta):
    return {"interest": {"force": delta}, "mortality": {"law": "constant_force", "mu": mu}}


@pytest.mark.parametrize("name", SETS)
def test_stored_books(name):
    folder = CASES / name
    result = tetens.value(folder / "policies.csv", folder / "basis.toml")
    rows, stored = read_rows(folder / "policies.csv"), read_rows(folder / "expected.csv")
    expected = [{key: float(line[key]) for key in reference.AMOUNTS} for line in stored]
    for got, wanted, row in zip(result.policies.to_dicts(), expected, rows, strict=True):
        assert got["policy_id"] == row["policy_id"]
        reference.assert_close(got, wanted, row)
    (total,) = result.summary.to_dicts()
    sums = {key: math.fsum(line[key] for line in expected) for key in reference.AMOUNTS}
    del sums["premium_annuity"]
    sums |= {key: sums["loss_mean"] + z * sums["loss_variance"] ** 0.5 for key, z in Z.items()}
    assert {key: total[key] for key in sums} == approx(sums, rel=1e-10)
    assert total["rows"] == len(rows)


def test_stored_summary():
    folder = CASES / "annual"
    summary = tetens.value(folder / "policies.csv", folder / "basis.toml", by="product").summary
    stored = read_rows(folder / "expected_by_product.csv")
    assert summary["product"].to_list() == [line.pop("product") for line in stored[:-1]] + [None]
    stored[-1].pop("product")
    for got, line in zip(summary.to_dicts(), stored, strict=True):
        expected = {key: float(x) for key, x in line.items()}
        assert {key: got[key] for key in line} == approx(expected, rel=1e-10)


def test_standard_ultimate_life_table(one):
    got = one(issue_age=65, premium=0)
    assert got["epv_benefits"] == approx(0.35477, abs=5e-6)
    assert got["loss_variance"] + got["epv_benefits"] ** 2 == approx(0.15420, abs=5e-6)
    assert one(product="term", term=20)["premium_annuity"] == approx(12.9935, abs=5e-5)
    assert one(product="annuity", term=20)["epv_benefits"] == approx(12.9935, abs=5e-5)


def test_fund_for_a_hundred_lives():
    row = {"product": "whole_life", "issue_age": 30, "sum_assured": 10, "premium": 0}
    book = pl.DataFrame([{**row, "claim_timing": "immediate"}])
    for same in (book.with_columns(count=100), pl.concat([book] * 100)):
        summary = tetens.value(same, tetens.Basis(**constant(0.04, 0.06))).summary
        assert summary["fund_95"].item() == approx(449.3456, abs=5e-5)


def test_am92_select_annuity(one):
    got = one({"interest": 0.04, "mortality": "soa:2360"}, product="annuity", issue_age=60)
    assert got["epv_benefits"] == approx(14.1674, abs=5e-5)


@pytest.mark.parametrize("age", [7, 6.2])
def test_last_year_of_the_table_is_kept(one, age):
    basis = {"interest": 0, "mortality": {"lx": list(range(100, -1, -10))}}
    got = one(basis, issue_age=age, claim_timing="end_of_half_year")
    assert got["epv_benefits"] == approx(1, abs=1e-12)


def test_mean_is_squared_once(one):
    got = one({"interest": 0.05, "mortality": T}, premium=0)
    assert got["loss_variance"] == approx(0.000385642, abs=5e-10)


def test_benefit_is_scaled_once(one):
    cells = {"product": "endowment", "term": 1, "sum_assured": 2, "maturity_benefit": 1}
    got = one({"interest": 0, "mortality": T}, premium=0, **cells)
    assert got["loss_variance"] == approx(0.1875, abs=1e-12)


def test_constant_force_keeps_the_amount(one):
    got = one(constant(0.02, 0.03), sum_assured=100_000, claim_timing="immediate")
    assert got["epv_benefits"] == approx(40_000, rel=1e-10)


@pytest.mark.parametrize(("timing", "epv"), [("advance", 1), ("arrears", 0.75)])
def test_advance_and_arrears(one, timing, epv):
    got = one({"interest": 0, "mortality": T}, product="annuity", term=1, annuity_timing=timing)
    assert got["epv_benefits"] == approx(epv, abs=1e-12)


def test_term_is_not_capped_by_attained_age(one):
    got = one(product="endowment", issue_age=62, term=38, duration=33)
    assert got["net_reserve"] == approx(0.77895, abs=5e-6)


@pytest.mark.parametrize("term", [1, 20, 7.3])
def test_reserve_at_maturity_is_the_maturity_amount(one, term):
    got = one(product="endowment", sum_assured=500, term=term, duration=term)
    assert (got["net_reserve"], got["loss_variance"]) == approx((500, 0), abs=1e-8)
    assert got["in_force"]


def test_fractional_term_is_not_cut_short(one):
    ten, more, eleven = (
        one(product="annuity", term=term, annuity_frequency="monthly")["epv_benefits"]
        for term in (10, 10.5, 11)
    )
    assert ten < (ten + eleven) / 2 < more < eleven


def test_one_option_does_not_reset_another(one):
    alone = one(mortality_multiple=0.75)["epv_benefits"]
    assert one(mortality_multiple=0.75, benefit_growth=0)["epv_benefits"] == alone
    assert alone < one()["epv_benefits"]


def test_a_rate_stops_at_one(one):
    basis = {"interest": 0, "mortality": {"qx": [0.4, 0.4, 1], "first_age": 40}}
    got = one(basis, product="term", term=1, mortality_multiple=3)
    assert got["epv_benefits"] == approx(1, abs=1e-12)


def test_age_outside_the_table_is_refused(one):
    basis = {"interest": 0.05, "mortality": {"qx": [0.01] * 73, "first_age": 18}}
    with pytest.raises(tetens.InputError, match=r"row 1: issue_age = 2: .*table.*ages 18 to 90"):
        one(basis, product="term", issue_age=2, term=5)


def test_bases_share_no_state_and_rows_keep_their_order(checked):
    rows = [
        {"policy_id": label, "product": "whole_life", "issue_age": age, "sum_assured": 1}
        for label, age in (("z", 70), ("a", 20), ("m", 45))
    ]
    # More bases than the engine keeps, each met twice.
    for q in (0.01, 0.02, 0.03, 0.04, 0.05, 0.06) * 2:
        result = checked(rows, {"interest": 0.05, "mortality": {"qx": [q] * 120}})
        assert result.policies["policy_id"].to_list() == ["z", "a", "m"]
