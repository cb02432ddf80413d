import datetime
from functools import partial

import numpy as np
import polars as pl
import pytest

import reference
import tetens
from reference import generate
from tetens.bench import office

ACCOUNTS = ("premiums", "benefits", "expenses", "pv_net_outgo")
KINDS = [f"{kind}_benefits" for kind in ("death", "maturity", "annuity", "surrender", "other")]
AT_THE_END = ["policies", "sum_assured", "reserve"]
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
    assert flows.columns == ["year", *ACCOUNTS, *KINDS, "commission", *AT_THE_END]
    np.testing.assert_allclose(
        flows[:, :5], [[1, 30, 25, 0, -5], [2, 22.5, 37.5, 0, 15], [3, 0, 37.5, 0, 37.5]]
    )
    np.testing.assert_allclose(flows[:, KINDS[:2]], [[25, 0], [37.5, 0], [0, 37.5]])
    np.testing.assert_allclose(
        flows[:, AT_THE_END], [[0.75, 75, 52.5], [0.375, 37.5, 37.5], [0, 0, 0]]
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


@pytest.mark.parametrize("name", office.LINES)
def test_an_office_s_projection_reconciles_with_its_valuation(name):
    book, basis = office.line(name, 60)
    result = tetens.value(book, basis, cashflows=True, cashflow_period="month")
    flows, total = result.cashflows, result.summary.row(-1, named=True)
    near = {"rtol": 1e-9, "atol": 1e-9 * total["epv_benefits"]}
    if basis._resolved.valuation.models:  # each run solves the model on its own steps
        near = {"rtol": 1e-7, "atol": 1e-7 * total["epv_benefits"]}
    same = partial(np.testing.assert_allclose, **near)
    same(flows[KINDS].sum_horizontal(), flows["benefits"])
    same(flows["pv_net_outgo"].sum(), total["loss_mean"])
    same(total["epv_benefits"] + total["epv_expenses"] - total["epv_premiums"], total["loss_mean"])
    assert flows["date"][:2].to_list() == [datetime.date(2027, 1, 31), datetime.date(2027, 2, 28)]
    assert (flows["commission"] <= flows["expenses"]).all()

    forwards = np.array(office._FORWARDS)[np.minimum(flows["year"] - 1, len(office._FORWARDS) - 1)]
    discounts = np.cumprod((1 + forwards) ** (-1 / 12))
    same(flows["reserve"] * discounts, total["loss_mean"] - flows["pv_net_outgo"].cum_sum())
    assert 0.95 * total["policies"] < flows["policies"][0] <= total["policies"]
    assert flows["policies"].diff().max() < 1e-9
    assert 0.9 * total["sum_assured"] <= flows["sum_assured"][0] <= total["sum_assured"]

    yearly = tetens.value(book, basis, cashflows=True).cashflows
    ends = flows.filter(pl.col("month") % 12 == 0)
    for column in AT_THE_END:
        np.testing.assert_allclose(yearly[column][: ends.height], ends[column], 1e-6, 1e-6)
    for column in (*ACCOUNTS, *KINDS, "commission"):
        months = np.bincount(flows["year"] - 1, flows[column])
        same(yearly[column][: len(months)], months[: yearly.height])


@pytest.mark.parametrize("years", [1, 4, 9])
@pytest.mark.parametrize("own", [{}, {"interest_rate": 0.07}])
def test_the_projected_book_is_the_book_valued_later(own, years):
    """Each row's later values, weighted by its chance of being in force then."""
    spec = {"interest": 0.03, "mortality": "sult", "lapse": [0.1, 0.05]}
    spec["expenses"] = {"renewal": {"per_policy": 9, "of_premium": 0.05}}
    row = {"product": "endowment", "issue_age": 50, "term": 12, "sum_assured": 1e4, "count": 3}
    row |= {"premium": 700, "premium_frequency": "monthly", "claim_timing": "immediate"} | own
    now, later = (
        tetens.value(pl.DataFrame([row | {"duration": t}]), tetens.Basis(**spec), cashflows=True)
        for t in (2.3, 2.3 + years)
    )
    staying = 0.95**years * tetens.Life(52.3, tetens.Basis(**spec)).survival_probability(years)
    found = now.cashflows.row(years - 1, named=True)
    expected = later.summary.select("policies", "sum_assured", "loss_mean").row(0)
    np.testing.assert_allclose([found[name] for name in AT_THE_END], staying * np.array(expected))
    assert now.summary["premium_income"][0] == pytest.approx(3 * 700)


def test_a_discount_that_vanishes_leaves_the_reserve_finite():
    basis = tetens.Basis(interest=0.9, mortality={"law": "constant_force", "mu": 0.03})
    book = pl.DataFrame([{"product": "whole_life", "issue_age": 40, "sum_assured": 1}])
    assert tetens.value(book, basis, cashflows=True).cashflows["reserve"].is_finite().all()


def test_rows_with_different_discounts_keep_their_own_reserves():
    book = pl.DataFrame({"interest_rate": [None, 0.07, 0.07, 0.01, None], "own": range(5)})
    book = book.with_columns(product=pl.lit("annuity"), issue_age=60, sum_assured=1, duration=1.5)
    basis = tetens.Basis(interest={"forward": [0.02, 0.05, 0.04]}, mortality="sult")
    together, apart = (
        tetens.value(book, basis, by, cashflows=True).cashflows for by in ((), "own")
    )
    summed = np.bincount(apart["year"] - 1, apart["reserve"])
    np.testing.assert_allclose(together["reserve"], summed[: together.height], 1e-12, 1e-15)
    first = apart.filter(own=0)
    discounts = np.cumprod(1 / np.array([1.02, 1.05, *[1.04] * (first.height - 2)]))
    later = first["pv_net_outgo"].sum() - first["pv_net_outgo"].cum_sum()
    np.testing.assert_allclose(first["reserve"] * discounts, later, atol=1e-12)


def test_each_fund_has_its_own_curve_and_commission():
    funds = {"a": ([0.01, 0.03], [0.5, 0.02]), "b": ([0.06], [0.1])}
    book = pl.DataFrame({"fund": [*"abba"], "duration": [0.5, 0.0, -1.25, 3.0]})
    book = book.with_columns(product=pl.lit("endowment"), issue_age=50, term=20, sum_assured=1e3)

    def flows(rows, **keys):
        basis = tetens.Basis(mortality="sult", **keys)
        return tetens.value(rows, basis, cashflows=True, future_business=True).cashflows

    together = flows(
        book,
        interest=[{"when": {"fund": name}, "forward": x[0]} for name, x in funds.items()],
        expenses=[{"when": {"fund": name}, "commission": x[1]} for name, x in funds.items()],
    )
    apart = pl.concat(
        flows(book.filter(fund=name), interest={"forward": rates}, expenses={"commission": shares})
        for name, (rates, shares) in funds.items()
    )
    np.testing.assert_allclose(together, apart.group_by("year").sum().sort("year"), atol=1e-9)
    np.testing.assert_allclose(together["commission"], together["expenses"])
    assert together["policies"][0] < 3 < together["policies"][1]


def test_periods_end_on_the_valuation_s_day_of_the_month_if_they_have_it():
    book = pl.DataFrame([{"product": "endowment", "issue_age": 40, "sum_assured": 1, "term": 1}])
    basis = tetens.Basis(interest=0.04, mortality="sult", valuation_date="2026-12-30")
    flows = tetens.value(book, basis, cashflows=True, cashflow_period="month").cashflows
    assert [str(day) for day in flows["date"][:3]] == ["2027-01-30", "2027-02-28", "2027-03-30"]
