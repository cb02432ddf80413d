"""Life tables, against published figures and identities."""

import math

import polars as pl
import pytest
from numpy.testing import assert_allclose

from tetens import Basis, InputError, Life, Policy, life_table


def test_published_standard_ultimate_figures():
    row = life_table(issue_age=20).row(40, named=True)
    assert (row["age"], round(row["lx"], 1), round(row["qx"], 6)) == (60, 96634.1, 0.003398)
    assert round(row["Nx"] / row["Dx"], 4) == 14.9041
    assert round(row["Mx"] / row["Dx"], 5) == 0.29028
    assert row["Dx"] == pytest.approx(row["lx"] / 1.05**60, rel=1e-13)


@pytest.mark.parametrize("interest", [0.05, 0, -0.01, {"spot": [0.01, 0.03, 0.04]}])
@pytest.mark.parametrize("mortality", ["sult", {"law": "constant_force", "mu": 0.05}])
def test_commutation_columns_value_policies(interest, mortality):
    basis = Basis(interest=interest, mortality=mortality)
    row = life_table(basis, issue_age=45).row(0, named=True)
    policies = Policy(
        basis,
        product=["annuity", "annuity", "whole_life", "whole_life"],
        issue_age=45,
        sum_assured=1,
        benefit_step=[0, 1, 0, 1],
    )
    ratios = [row[name] / row["Dx"] for name in ("Nx", "Sx", "Mx", "Rx")]
    assert_allclose(ratios, policies.epv_benefits, 1e-10)


def test_table_runs_to_its_end():
    table = life_table(Basis(interest=0, mortality={"qx": [0.25, 1], "first_age": 40}), radix=4)
    assert table["age"].to_list() == [40, 41]
    assert_allclose(
        table.select("lx", "dx", "ex", "ex_complete", "Nx", "Sx", "Mx", "Rx"),
        [[4, 1, 0.75, 1.25, 7, 10, 4, 7], [3, 3, 0, 0.5, 3, 3, 3, 3]],
        1e-13,
    )


def test_sums_are_null_where_they_are_unknown_or_infinite():
    short = life_table(Basis(interest=0, mortality={"qx": [0.1, 0.2]}))
    assert_allclose(short["dx"], [10_000, 18_000])
    assert short.select("ex", "Nx", "Rx").null_count().row(0) == (2, 2, 2)
    endless = life_table(Basis(interest=-0.03, mortality={"law": "constant_force", "mu": 0.02}))
    assert endless["Nx"].null_count() == endless.height == 131
    assert endless["ex_complete"][0] == pytest.approx(50, rel=1e-10)


def test_select_and_ultimate_rates():
    rates = {"age": [40, 41, 42], "q[x]": [0.01, 0.02, 0.03], "qx+1": [0.1, 0.2, 1.0]}
    basis = Basis(interest=0, mortality={"table": pl.DataFrame(rates), "select_rows": "issue_age"})
    assert life_table(basis).select("age", "qx").rows() == [(41, 0.1), (42, 0.2), (43, 1)]
    assert life_table(basis, issue_age=41)["qx"].to_list() == [0.02, 0.2, 1]
    assert life_table(basis, age_rating=2)["age"].to_list() == [39, 40, 41]


def test_an_improving_table_follows_one_generation():
    improving = {
        "table": "sult",
        "fractional": "udd",
        "improvement": {"rate": 0.02, "base_year": 2020},
    }
    basis = Basis(interest=0, mortality=improving, valuation_date="2026-01-01")
    table = life_table(basis, issue_age=60)
    plain = 1 - math.exp(-0.00022 - 2.7e-6 * 1.124**70 * 0.124 / math.log(1.124))
    assert table["qx"][10] == pytest.approx(plain * 0.98**16, rel=1e-10)
    assert table["ex"][10] == pytest.approx(table["Nx"][11] / table["Dx"][10], rel=1e-10)
    assert table["ex"][0] == pytest.approx(Life(60, basis).life_expectancy(curtate=True))


def test_refusals():
    with pytest.raises(InputError, match="single values"):
        life_table(issue_age=[20, 30])
    with pytest.raises(InputError, match="radix"):
        life_table(radix=0)
    banded = Basis(interest=0, mortality={"when": {"issue_age": {"min": 18}}, "table": "sult"})
    with pytest.raises(InputError, match="give issue_age"):
        life_table(banded)
