import numpy as np
import polars as pl
import pytest

import reference
import tetens
from reference import generate

ACCOUNTS = ("premiums", "benefits", "expenses", "pv_net_outgo")
pytestmark = pytest.mark.filterwarnings("ignore::tetens.ValuationWarning")


def even_basis(rng, folder):
    """One on which regular contracts take the fast kernel."""
    spec = generate.random_basis(rng, folder)
    spec["mortality"] = {**generate.random_table(rng, folder), "fractional": "udd"}
    return spec


@pytest.mark.parametrize("period", ["year", "month"])
@pytest.mark.parametrize("seed", range(16))
def test_each_policys_flows_match_the_reference(seed, period, tmp_path):
    rng = np.random.default_rng(seed)
    spec = (even_basis if seed % 8 < 4 else generate.random_basis)(rng, tmp_path)
    rows = generate.random_rows(rng, spec, 8, generate.STYLES[seed % 4])
    book = pl.DataFrame(rows, infer_schema_length=None)
    result = tetens.value(
        book, tetens.Basis(**spec), "policy_id", cashflows=True, cashflow_period=period
    )
    for row, mean in zip(rows, result.policies["loss_mean"], strict=True):
        ours = result.cashflows.filter(policy_id=row["policy_id"])
        assert ours[period].to_list() == list(range(1, ours.height + 1))
        expected = reference.cashflows(row, spec, 12 if period == "month" else 1)
        size = row["sum_assured"] * (1 if row["count"] is None else row["count"])
        for name in ACCOUNTS:
            length = max(ours.height, len(expected[name]))
            got, wanted = (
                np.pad(x, (0, length - len(x))) for x in (ours[name].to_numpy(), expected[name])
            )
            np.testing.assert_allclose(
                got, wanted, rtol=1e-10, atol=1e-10 * size, err_msg=f"{name} {row}"
            )
        assert abs(ours["pv_net_outgo"].sum() - mean) <= 1e-10 * (abs(mean) + size)


def test_year_one_has_what_is_due_at_once():
    book = pl.DataFrame(
        {"product": ["endowment"], "issue_age": 40, "sum_assured": 100, "term": 2, "premium": 30}
    )
    basis = tetens.Basis(interest=0.0, mortality={"qx": [0.25, 0.5, 1], "first_age": 40})
    flows = tetens.value(book, basis, cashflows=True).cashflows
    assert flows.columns == ["year", *ACCOUNTS]
    np.testing.assert_allclose(
        flows.to_numpy(), [[1, 30, 25, 0, -5], [2, 22.5, 37.5, 0, 15], [3, 0, 37.5, 0, 37.5]]
    )


def test_groups_of_a_long_book_add_up_to_their_loss_mean(tmp_path):
    rng, n = np.random.default_rng(1), 70_000
    book = pl.DataFrame(
        {
            "product": rng.choice(["term", "annuity", "whole_life", "trem"], n),
            "issue_age": rng.integers(20, 60, n),
            "sum_assured": 1000.0,
            "term": 20,
            "duration": rng.integers(-2, 23, n),
        }
    )
    result = tetens.value(book, by="product", rejects=True, cashflows=tmp_path / "flows.csv")
    sums = pl.read_csv(tmp_path / "flows.csv").group_by("product").agg(pl.col("pv_net_outgo").sum())
    joined = sums.join(result.summary, on="product")
    assert joined.height == 3
    np.testing.assert_allclose(joined["pv_net_outgo"], joined["loss_mean"], rtol=1e-11)


def test_flows_outlast_the_usual_horizon_on_a_constant_force():
    book = pl.DataFrame(
        {"product": ["whole_life"], "issue_age": 30, "sum_assured": 1.0, "premium": 0}
    )
    basis = tetens.Basis(interest=0.03, mortality={"law": "constant_force", "mu": 0.02})
    benefits = tetens.value(book, basis, cashflows=True).cashflows["benefits"].to_numpy()
    np.testing.assert_allclose(benefits[:900], np.exp(-0.02 * np.arange(900)) * -np.expm1(-0.02))


@pytest.mark.parametrize("by", [(), "product"])
def test_an_empty_book_has_no_flows(by):
    book = pl.DataFrame(
        schema={"product": pl.String, "issue_age": pl.Int64, "sum_assured": pl.Int64}
    )
    assert tetens.value(book, by=by, cashflows=True).cashflows.is_empty()
