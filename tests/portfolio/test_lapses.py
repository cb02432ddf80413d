"""Lapses on anniversaries, against the slow reference."""

from pathlib import Path

import numpy as np
import polars as pl
import pytest

import reference
import tetens
from reference import generate

BASIS = {"interest": 0.04, "mortality": "sult", "lapse": {"rates": [0.1, 0.6, 0.04]}}
ROW = {"product": "endowment", "issue_age": 60, "sum_assured": 1000, "term": 10, "premium": 90}


def test_stored_book():
    folder = Path(__file__).parents[1] / "cases" / "lapses"
    got = tetens.value(folder / "policies.csv", folder / "basis.toml").policies.to_dicts()
    rows, results = (pl.read_csv(folder / f"{x}.csv").to_dicts() for x in ("policies", "expected"))
    for ours, row, expected in zip(got, rows, results, strict=True):
        reference.assert_close(ours, expected, row)


@pytest.mark.parametrize("seed", range(12))
def test_values_and_cash_flows(seed, tmp_path, checked):
    rng = np.random.default_rng([11, seed])
    basis = {**generate.random_basis(rng, tmp_path), "lapse": generate.random_lapse(rng)}
    period, per_year = ("month", 12) if seed % 3 == 0 else ("year", 1)
    for row in generate.random_rows(rng, basis, 5, generate.STYLES[min(seed % 6, 3)]):
        wanted = reference.cashflows(row, basis, per_year)
        if len(wanted["benefits"]) > 500 * per_year:  # flows without end are refused
            continue
        flows = checked([row], basis, cashflows=True, cashflow_period=period).cashflows
        size = row["sum_assured"] * (row["count"] or 1)
        for name, expected in wanted.items():
            n = max(len(expected), len(flows))
            ours, theirs = (np.pad(x, (0, n - len(x))) for x in (flows[name].to_numpy(), expected))
            assert ours == pytest.approx(theirs, rel=1e-9, abs=1e-10 * size), (name, row)


@pytest.mark.parametrize(
    "text",
    [
        "policy_year,rate\n1,0.1\n2,0.6\n3,0.04\n",
        "Duration,Lapse rate\r\n0,10%\r\n1,60%\r\n2,4%\r\n",
        "\ufeffyear;rate\n1;0,1\n2;0,6\n3;0,04\n\n",
        "policy_year,rate\n3,0.04\n2,0.6\n1,0.1\n",
        "policy_year,exposure,rate\n1,900,0.1\n2,800,0.6\n3,300,0.04",
    ],
)
def test_rates_from_a_file(text, tmp_path, one):
    (path := tmp_path / "lapse.csv").write_bytes(text.encode())
    got = one({**BASIS, "lapse": {"table": str(path)}}, **ROW)
    reference.assert_close(got, reference.value(ROW, BASIS), ROW)


@pytest.mark.parametrize(
    "body", ["2,0.1\n3,0.1", "1,0.1\n3,0.1", "1,10\n2,5", "1,0.1\n1,0.2", "1,\n2,0.1", "1,-0.1", ""]
)
def test_a_bad_file_is_named(body, tmp_path, one):
    (path := tmp_path / "lapse.csv").write_text(f"policy_year,rate\n{body}\n")
    with pytest.raises(tetens.InputError, match=r"lapse\.csv"):
        one({**BASIS, "lapse": {"table": str(path)}}, **ROW)


def test_a_row_that_fits_no_lapse_entry(one):
    with pytest.raises(tetens.InputError, match="sex = 'M': the row fits no entry of lapse"):
        one({**BASIS, "lapse": [{"when": {"sex": "F"}, "rates": [0.1]}]}, **ROW, sex="M")


def test_policies_on_one_life_lapse_independently():
    """Given the year of death, the two losses are independent."""
    rows = [{**ROW, "life_id": 1}, {**ROW, "product": "term", "premium": 8, "life_id": 1}]
    years, v = np.arange(11), 1 / 1.04
    alive = np.exp(-0.00022 * years - 2.7e-6 * 1.124**60 * (1.124**years - 1) / np.log(1.124))
    chance = -np.diff(alive, append=0)
    staying = np.cumprod([1, 0.9, 0.4, *[0.96] * 7])
    last = np.minimum(years, 9)
    paid, claim = np.cumsum(staying * v ** years[:10])[last], (staying * v ** years[1:])[last]
    given = [1000 * claim - 90 * paid, 1000 * claim * (years < 10) - 8 * paid]
    covariance = np.cov(given, aweights=chance, ddof=0)[0, 1]
    expected = sum(reference.value(row, BASIS)["loss_variance"] for row in rows) + 2 * covariance
    got = tetens.value(pl.DataFrame(rows), tetens.Basis(**BASIS)).summary["loss_variance"][0]
    assert got == pytest.approx(expected, rel=1e-9)


def test_a_lapse_multiple_is_capped_at_one():
    rows = [ROW, {**ROW, "duration": 0.5, "premium_frequency": "monthly", "count": 3}]
    basis = tetens.Basis(**BASIS, scenarios={"more": {"lapse_multiple": 2}})
    got = tetens.risk(pl.DataFrame(rows), basis).scenarios.row(1, named=True)
    values = [reference.value(row, {**BASIS, "lapse": {"rates": [0.2, 1, 0.08]}}) for row in rows]
    for name in ("epv_benefits", "loss_mean", "loss_variance"):
        assert got[name] == pytest.approx(sum(value[name] for value in values), rel=1e-9)


@pytest.mark.parametrize("product", ["endowment", "term", "annuity"])
def test_exact_funds(product):
    row = {**ROW, "product": product, "duration": 1.5, "annuity_timing": "arrears"}
    basis = {**BASIS, "lapse": {**BASIS["lapse"], "paid_up": True}}
    _, chance, loss = reference.outcomes(row, basis)
    chances, losses = np.outer(chance, chance).ravel(), np.add.outer(loss, loss).ravel()
    order = np.argsort(losses)
    result = tetens.risk(pl.DataFrame([{**row, "count": 2}]), tetens.Basis(**basis))
    got = result.summary.row(0, named=True)
    for level, name in ((0.95, "fund_95"), (0.995, "fund_99_5")):
        fund = losses[order][np.searchsorted(np.cumsum(chances[order]), level)]
        assert abs(got[f"{name}_exact"] - fund) <= got[f"{name}_error"] + 1e-9
    assert got["loss_third_moment"] == pytest.approx(chances @ (losses - chances @ losses) ** 3)
