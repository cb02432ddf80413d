"""The extra result columns, from their definitions and the slow reference."""

from datetime import date

import polars as pl
import pytest
from pytest import approx

import reference
import tetens

EXTRAS = ["fpt_reserve", "zillmer_reserve", "paid_up_sum_assured"]
FORWARD = [0.01, 0.05, 0.02, 0.06, 0.03]
COSTS = {"first_year": {"per_policy": 50, "of_premium": 0.4}, "renewal": {"of_premium": 0.05}}
BASES = {
    "flat": {"interest": 0.05, "mortality": "sult"},
    "curve": {"interest": {"forward": FORWARD}, "mortality": "sult", "expenses": COSTS},
    "priced": {
        "interest": 0.02,
        "mortality": "sult",
        "pricing": {"interest": 0.04, "mortality": "ilt"},
    },
}
CONTRACTS = [
    {"product": "whole_life"},
    {"product": "whole_life", "premium_term": 5, "count": 2.5},
    {"product": "endowment", "term": 20, "premium_frequency": "monthly", "premium": 0},
    {"product": "term", "term": 15, "premium_frequency": "continuous", "premium": 3, "count": 40},
    {"product": "annuity", "deferral": 10, "mortality_multiple": 1.5},
    {"product": "endowment", "term": 10, "premium_term": 0},
    {"product": "endowment", "term": 10, "premium_term": 1, "premium_frequency": "quarterly"},
    {"product": "endowment", "term": 10, "count": 0},
]


def expected_extras(row, basis):
    size = row["sum_assured"] * row.get("count", 1)
    now = reference.value(row, basis)
    if not now["in_force"]:
        return dict.fromkeys(EXTRAS, 0)
    pricing = basis | basis.get("pricing", {})
    issue = reference.value(row | {"duration": 0}, pricing)
    left, fpt = now["premium_annuity"], now["net_reserve"]
    if row.get("premium_term", 2) > 1:
        # α buys the first year's cover, and β the rest as seen from the first anniversary.
        curve = isinstance(pricing["interest"], dict)
        onward = pricing | {"interest": {"forward": FORWARD[1:]}} if curve else pricing
        later = reference.value(row | {"duration": 1}, onward)
        year = row | {"product": "term", "term": 1, "deferral": 0, "premium_term": 1}
        covers = row["product"] != "annuity"
        alpha = covers * reference.value(year | {"duration": 0}, pricing)["net_premium"]
        beta = later["epv_benefits"] / later["premium_annuity"]
        first = reference.value(year, basis)["premium_annuity"]
        fpt = now["epv_benefits"] - alpha * first - beta * (left - first)
    bought = max(now["net_reserve"], 0) / now["epv_benefits"] if left and size else 1
    return {
        "fpt_reserve": fpt,
        "zillmer_reserve": now["net_reserve"] - 0.035 * size * left / issue["premium_annuity"],
        "paid_up_sum_assured": size * bought,
    }


def with_extras(book, basis, **options):
    return tetens.value(book, tetens.Basis(**basis), extra=EXTRAS, zillmer=0.035, **options)


@pytest.mark.parametrize("name", BASES)
def test_against_their_definitions(name):
    rows = [
        {"issue_age": 45, "sum_assured": 1000, "duration": duration, **contract}
        for contract in CONTRACTS
        for duration in (-1.0, 0.0, 0.4, 1.0, 6.0, 7.3, 20.0)
    ]
    result = with_extras(pl.DataFrame(rows, infer_schema_length=None), BASES[name], by="product")
    for row, got in zip(rows, result.policies.select(EXTRAS).to_dicts(), strict=True):
        allowed = 1e-10 * 1000 * row.get("count", 1)
        assert got == approx(expected_extras(row, BASES[name]), rel=1e-10, abs=allowed), row
    for line in result.summary.to_dicts():
        members = result.policies.filter(
            pl.col("product") == (line["product"] or pl.col("product"))
        )
        assert [line[x] for x in EXTRAS] == approx([members[x].sum() for x in EXTRAS], rel=1e-12)


def test_preliminary_term_is_the_reserve_of_a_policy_issued_a_year_later(three):
    got = with_extras(three(duration=[1, 8, 5]), {}).policies["fpt_reserve"]
    later = three(issue_age=[31, 41, 51], term=[9, 19, 14], duration=[0, 7, 4]).to_dicts()
    expected = [reference.value(row, None)["net_reserve"] for row in later]
    assert got.to_list() == approx(expected, abs=1e-7)


@pytest.mark.parametrize(
    "when",
    [
        {"duration": {"min": 5}},
        {"duration_months": 72},
        {"issue_date": "2020-12-31"},
        {"premium": ""},
    ],
    ids=str,
)
def test_a_row_keeps_its_table(three, when):
    book = three(duration_months=[72] * 3, issue_date=[date(2020, 12, 31)] * 3)
    entries = [{"when": when, "table": "ilt"}, {"table": "sult"}]
    got = with_extras(book, {"interest": 0.05, "mortality": entries}).policies.select(EXTRAS)
    for row, extras in zip(three(duration=[6] * 3).to_dicts(), got.to_dicts(), strict=True):
        expected = expected_extras(row, {"interest": 0.05, "mortality": "ilt"})
        assert extras == approx(expected, abs=1e-7)


def test_improvement_keeps_its_calendar(three):
    mortality = {"qx": [0.02] * 120, "improvement": {"rate": 0.03, "base_year": 2000}}
    basis = {"interest": 0.05, "mortality": mortality, "valuation_date": date(2026, 12, 31)}
    got = with_extras(three(duration=[8] * 3), basis).policies["fpt_reserve"]
    later = three(issue_age=[31, 41, 51], term=[9, 19, 14], duration=[7] * 3).to_dicts()
    assert got.to_list() == approx(
        [reference.value(r, basis)["net_reserve"] for r in later], abs=1e-7
    )


def test_rejected_rows_add_nothing(three):
    book = three(duration=[3, 3, 3], sum_assured=["1000", "oops", "3000"])
    total = with_extras(book, {}, rejects=True).summary.select(EXTRAS).row(0)
    sound = three(duration=[3, 3, 3])[[0, 2]].to_dicts()
    parts = [expected_extras(row, BASES["flat"]) for row in sound]
    assert total == approx([sum(part[name] for part in parts) for name in EXTRAS], abs=1e-7)


def test_issue_and_the_first_anniversary_are_twelve_steps_apart_on_a_monthly_curve():
    forward = [0.01 + 0.002 * month for month in range(30)]
    basis, onward = (
        {"interest": {"forward": rates, "period": "month"}, "mortality": "sult"}
        for rates in (forward, forward[12:])
    )
    row = {"product": "endowment", "issue_age": 45, "sum_assured": 1000, "term": 6, "duration": 3}
    now, issue = reference.value(row, basis), reference.value(row | {"duration": 0}, basis)
    later = reference.value(row | {"duration": 1}, onward)
    left, beta = now["premium_annuity"], later["epv_benefits"] / later["premium_annuity"]
    got = with_extras(pl.DataFrame([row]), basis).policies.row(0, named=True)
    assert got["fpt_reserve"] == approx(now["epv_benefits"] - beta * left, rel=1e-10)
    unpaid = 0.035 * 1000 * left / issue["premium_annuity"]
    assert got["zillmer_reserve"] == approx(now["net_reserve"] - unpaid, rel=1e-10)
