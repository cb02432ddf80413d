"""Experience from deaths and exposures by age, against known laws, SciPy and a census."""

import math

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from pytest import approx
from scipy import stats

import tetens
from tetens.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::tetens.ValuationWarning")

AGES = np.arange(40, 100)
ROWS = {"year": [2019, 2019, 2020], "age": [60, 61, 60], "deaths": [9, 12, 5]}
SMALL = pl.DataFrame(ROWS | {"exposure": [1000, 900, 400]})


def hazards(a, b, c):
    return a + b * c**AGES * (c - 1) / math.log(c)


def test_rates_by_age_and_by_year():
    by_age = tetens.experience(SMALL).rates
    assert by_age["age", "exposure", "actual"].rows() == [(60, 1400, 14), (61, 900, 12)]
    assert by_age["qx"].to_list() == approx([1 - math.exp(-0.01), 1 - math.exp(-12 / 900)])
    assert by_age["actuarial_qx"].to_list() == approx([14 / 1407, 12 / 906])
    by_year = tetens.experience(SMALL, scale="calendar_year").rates
    assert by_year["calendar_year", "force"].rows() == [(2019, 21 / 1900), (2020, 5 / 400)]
    assert tetens.experience(SMALL, by="year").table.columns == ["age", "2019", "2020"]
    assert tetens.experience(SMALL, start="2020-01-01").summary["actual"].item() == 5
    assert tetens.experience(SMALL, end="2019-12-31").summary["actual"].item() == 21


def test_initial_exposure():
    initial = SMALL.rename({"exposure": "Initial exposure"})
    rates = tetens.experience(initial).rates
    assert rates["actuarial_qx"].to_list() == approx([14 / 1400, 12 / 900])
    assert_frame_equal(
        tetens.experience(SMALL, columns={"initial_exposure": "exposure"}).rates, rates
    )


def test_a_census_s_rates_read_back():
    rng = np.random.default_rng(0)
    entry = rng.uniform(60, 70, 300)
    census = pl.DataFrame(
        {"entry_age": entry, "exit_age": entry + 3, "status": rng.choice(["d", "a"], 300)}
    )
    basis = tetens.Basis(interest=0, mortality={"qx": [0.1] * 99, "fractional": "constant_force"})
    rates = tetens.experience(census, basis, event="d").rates
    again = tetens.experience(rates, basis).rates
    own = ("actuarial_exposure", "actuarial_qx")
    assert_frame_equal(again.drop(own), rates.drop(own))


@pytest.mark.parametrize(("law", "a"), [("gompertz", 0), ("makeham", 0.002)])
def test_a_law_s_own_deaths_give_it_back(law, a):
    data = pl.DataFrame({"age": AGES, "deaths": 1e5 * hazards(a, 2e-5, 1.1), "exposure": 1e5})
    study = tetens.experience(data, fit=law)
    assert study.fits["a", "b", "c"].row(0) == approx((a, 2e-5, 1.1), rel=1e-7)
    on_its_table = tetens.experience(data, tetens.Basis(interest=0, mortality=study.table))
    assert on_its_table.rates["ratio"].to_numpy() == approx(1, rel=1e-7)


def test_the_fit_maximises_scipy_s_poisson_likelihood_and_has_its_curvature():
    years = np.geomspace(2e4, 200, len(AGES))
    deaths = np.random.default_rng(1).poisson(years * hazards(0, 2e-5, 1.1))
    data = pl.DataFrame({"age": AGES, "deaths": deaths, "exposure": years})
    fit = tetens.experience(data, fit="gompertz").fits.row(0, named=True)

    def likelihood(x):
        return stats.poisson.logpmf(deaths, years * hazards(0, *np.exp(x))).sum()

    x = np.log([fit["b"], fit["c"]])
    steps = 1e-2 * np.diag([fit["b_se"] / fit["b"], fit["c_se"] / fit["c"]])
    assert all(abs(likelihood(x + h) - likelihood(x - h)) < 1e-6 for h in steps)
    signs = [(i, j) for i in (1, -1) for j in (1, -1)]
    bends = [
        [sum(i * j * likelihood(x + i * g + j * h) for i, j in signs) for g in steps] for h in steps
    ]
    assert np.diag(np.linalg.inv(-np.array(bends) / 4e-4)) == approx(1, rel=1e-3)


@pytest.mark.parametrize("scale", ["age", "calendar_year"])
@pytest.mark.parametrize("date", ["2025-12-31", "2024-06-30"])
def test_expected_follows_when_and_improvement(scale, date):
    improved = {"qx": [0.01] * 100, "improvement": {"rate": 0.02, "base_year": 2010}}
    mortality = [{"when": {"sex": "F"}, **improved}, {"qx": [0.03] * 100}]
    basis = tetens.Basis(interest=0, mortality=mortality, valuation_date=date)
    data = SMALL.with_columns(Gender=pl.Series(["female", "M", "F"]))
    rates = [0.01 * 0.98**9, 0.03, 0.01 * 0.98**10]
    found = tetens.experience(data, basis, scale=scale).summary["expected"].item()
    assert found == approx(-np.log1p(-np.array(rates)) @ [1000, 900, 400], rel=1e-12)
    with pytest.raises(tetens.InputError, match="--set year="):
        tetens.experience(data.drop("year"), basis)


@pytest.mark.parametrize("column", [{"policy_year": [1, 2, 1]}, {"issue_age": [50, 50, 51]}])
def test_expected_follows_select_rates(tmp_path, column):
    (file := tmp_path / "select.csv").write_text(
        "age,q[x],q[x]+1,qx+2\n50,0.01,0.02,0.03\n51,0.015,0.025,0.04\n52,0.02,0.03,0.05\n"
    )
    basis = tetens.Basis(interest=0, mortality={"table": file, "select_rows": "issue_age"})
    data = pl.DataFrame({"age": [50, 51, 51], "deaths": 1, "exposure": 100})
    rates = tetens.experience(data.hstack(pl.DataFrame(column)), basis, scale="policy_year").rates
    assert rates["policy_year"].to_list() == [1, 2]
    assert rates["expected"].to_numpy() == approx(-100 * np.log([0.99 * 0.985, 0.98]))
    with pytest.raises(tetens.InputError, match="add a column issue_age or policy_year"):
        tetens.experience(data, basis)


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("60-64,1,10", "'age': '60-64' is not a single whole age"),
        ("60.5,1,10", "'age': '60.5' is not a single whole age"),
        ("61,,10", "'deaths': the empty cell cannot"),
        ("61,-1,10", "'deaths': '-1.*cannot"),
        ("61,2,0", "'exposure': '0.*is no exposure"),
    ],
)
def test_bad_rows(tmp_path, row, message):
    (file := tmp_path / "d.csv").write_text(f"age,deaths,exposure\n60,1,100\n{row}\n62,1,100\n")
    with pytest.raises(tetens.InputError, match=rf"d.csv, row 2 \(line 3\), column {message}"):
        tetens.experience(file)


def test_what_grouped_data_cannot_give(tmp_path):
    for options, message in (
        ({"survival": tmp_path / "s.csv", "out": tmp_path / "r.csv"}, "give a census"),
        ({"start": "2019-07-01"}, "give --start 2019-01-01"),
        ({"scale": "policy_year"}, "no column for policy_year"),
    ):
        with pytest.raises(tetens.InputError, match=message):
            tetens.experience(SMALL, **options)
    assert not list(tmp_path.iterdir())
    with pytest.raises(tetens.InputError, match="'Exposure 2019' looks like exposure"):
        tetens.experience(SMALL.rename({"exposure": "Exposure 2019"}))
    swapped = tetens.experience(SMALL, columns={"deaths": "exposure", "exposure": "deaths"})
    assert "not swapped" in swapped.warnings[0]


def test_the_command_under_a_title_and_with_an_open_group(tmp_path, capsys):
    lines = ["Pensioners", "", "Age;Actual deaths;Central exposure", "108;2;4,5", "109;1;2,5"]
    (file := tmp_path / "d.csv").write_text("\n".join([*lines, "110+;3;1,25"]))
    out, page = tmp_path / "rates.csv", tmp_path / "rates.html"
    assert main(["experience", str(file), "--out", str(out), "--report", str(page)]) == 0
    assert pl.read_csv(out)["age", "force"].rows() == [(108, 2 / 4.5), (109, 0.4)]
    assert "open age group" in capsys.readouterr().err
    assert page.read_text(encoding="utf-8").count("<circle") >= 2
