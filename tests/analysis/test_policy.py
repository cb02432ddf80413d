"""One policy at a time, against the batch, identities and the slow reference."""

import datetime

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

import reference
import tetens
from reference import generate
from reference.accuracy import tolerance
from tetens import Basis, InputError, Policy

pytestmark = pytest.mark.filterwarnings("ignore::tetens.ValuationWarning")
ENDOWMENT = {"product": "endowment", "issue_age": 40, "sum_assured": 1000, "term": 20}


def drawn(seed, folder, **changes):
    """A random basis, as keys, and its rows with only the columns that are read."""
    rng = np.random.default_rng(seed)
    given = generate.random_basis(rng, folder) | changes
    given = {key: value for key, value in given.items() if value is not None}
    rows = generate.random_rows(rng, given, 6, generate.STYLES[-1])
    read = tetens.value(pl.DataFrame(rows), Basis(**given)).columns
    return given, [{name: x for name, x in row.items() if name in read} for row in rows]


def close(name, got, expected, row):
    return abs(got - expected) <= tolerance(name, expected, row)


@pytest.mark.parametrize("seed", range(12))
def test_years_add_up_to_the_reference(seed, tmp_path):
    given, rows = drawn(seed, tmp_path)
    basis = Basis(**given)
    for row in rows:
        policy, expected = Policy(basis, **row), reference.value(row, given)
        reference.assert_close(vars(policy), expected, row)
        reserves, flows = policy.reserves(), policy.cashflows()
        if not expected["in_force"]:
            assert reserves.is_empty() and flows.is_empty()
            continue
        reference.assert_close(expected | reserves.row(0, named=True), expected, row)
        totals = {
            "loss_variance": reserves["variance_part"].sum(),
            "loss_mean": flows["pv_net_outgo"].sum(),
            "epv_benefits": flows["pv_benefits"].sum(),
            "epv_expenses": flows["pv_expenses"].sum(),
        }
        reference.assert_close(expected | totals, expected, row)


@pytest.mark.parametrize("seed", range(20, 30))
def test_later_reserves_match_the_reference_and_the_past(seed, tmp_path):
    given, rows = drawn(
        seed, tmp_path, interest=0.03, pricing=None, expenses=None, mortality="sult"
    )
    basis = Basis(**given)
    for row in rows:
        reserves = Policy(basis, **row).reserves().filter(pl.col("survival_probability") > 0.01)
        for line in reserves[:: max(reserves.height // 3, 1)].to_dicts():
            expected = reference.value(row | {"duration": line["time"]}, given)
            reference.assert_close(expected | line, expected, row)
        for past, future in reserves["retrospective_reserve", "net_reserve"].drop_nulls().rows():
            assert close("net_reserve", past, future, row), row


@pytest.mark.parametrize("timing", ["advance", "arrears"])
@pytest.mark.parametrize("frequency", [1, 12, "continuous"])
@pytest.mark.parametrize("duration", [0, 2.5, 4.3])
def test_guarantees_are_counted_once(timing, frequency, duration):
    row = {"product": "annuity", "issue_age": 70, "sum_assured": 1, "deferral": 2.5, "term": 15}
    row |= {"guarantee": 7, "annuity_timing": timing, "annuity_frequency": frequency}
    policy = Policy(**row, duration=duration)
    reserves = policy.reserves([duration, 4.5, 5, 9.5, 12])
    assert_allclose(reserves["retrospective_reserve"], reserves["net_reserve"], 1e-10, 1e-10)
    assert reserves["variance_part"].sum() == pytest.approx(policy.loss_variance, rel=1e-9)


def test_hattendorff_and_the_recursion_on_a_curve():
    rates = [0.01, 0.05, 0.03]
    basis = Basis(interest={"forward": rates}, mortality="ilt")
    policy, life = Policy(basis, **ENDOWMENT), tetens.Life(40, basis, duration=np.arange(20))
    reserves, q, v = (
        policy.reserves(),
        life.death_probability(),
        1 / (1 + np.array(rates + [0.03] * 17)),
    )
    now, then = reserves["net_reserve"].to_numpy()[:-1], reserves["net_reserve"].to_numpy()[1:]
    assert_allclose(now + policy.net_premium, v * (1000 * q + (1 - q) * then), 1e-10)
    at_risk = v * (1000 - then)
    assert_allclose(reserves["period_variance"][:-1], at_risk**2 * q * (1 - q), 1e-9, 1e-9)
    assert_allclose(reserves["retrospective_reserve"], reserves["net_reserve"], 1e-10, 1e-7)
    assert reserves.select("time", "net_reserve").row(-1) == (20, 1000)


def test_the_past_accumulates_as_it_was_priced():
    basis = Basis(interest=0.06, mortality="sult", pricing={"interest": 0.03, "mortality": "ilt"})
    line = Policy(basis, **ENDOWMENT, duration=8).reserves().row(0, named=True)
    priced = reference.value(ENDOWMENT | {"duration": 8}, {"interest": 0.03, "mortality": "ilt"})
    assert line["retrospective_reserve"] == pytest.approx(priced["net_reserve"], rel=1e-10)


def test_cash_flows_match_the_reference():
    given = {"interest": 0.04, "mortality": "ilt", "expenses": {"renewal": {"per_policy": 5}}}
    row = ENDOWMENT | {"duration": 3, "count": 2, "premium_frequency": "monthly"}
    flows = Policy(Basis(**given), **row).cashflows()
    for name, expected in reference.cashflows(row, given).items():
        assert_allclose(flows[name], expected, 1e-10, 1e-9)
    assert flows["policy_year"].to_list() == list(range(4, 22))
    assert_allclose(flows["discount_factor"], 1.04 ** -np.arange(18.0), 1e-13)
    dying = 2000 * flows["survival_probability"] * flows["death_probability"]
    assert_allclose(flows["benefits"][:-1], dying[:-1], 1e-12)


def test_cash_flows_that_grow_for_ever():
    basis = Basis(interest=0.05, mortality={"law": "constant_force", "mu": 0.01})
    row = {"product": "annuity", "issue_age": 40, "sum_assured": 1, "benefit_growth": 0.03}
    expected = 1 / (1 - 1.03 / 1.05 * np.exp(-0.01))
    assert Policy(basis, **row).cashflows()["pv_benefits"].sum() == pytest.approx(expected, 1e-10)


def test_arrays_equal_the_batch_and_single_policies():
    ages, terms = np.array([[30], [45.5]]), pl.Series([10, None, 25])
    row = {"product": "annuity", "sum_assured": 100, "duration": 2, "premium": 0}
    together = Policy(**row, issue_age=ages, term=terms)
    rows = [row | {"issue_age": float(age), "term": term} for age in ages.ravel() for term in terms]
    batch = tetens.value(pl.DataFrame(rows)).policies
    assert together.loss_variance.shape == (2, 3)
    for name in reference.AMOUNTS:
        assert getattr(together, name).ravel().tolist() == batch[name].to_list()
    fifth = together.reserves([2, 7]).filter(policy=4).drop("policy")
    assert fifth.equals(Policy(**rows[4]).reserves([7, 2]))


def test_dates_defaults_and_a_books_headers():
    basis = Basis(
        valuation_date="2026-12-31",
        age_basis="last_birthday",
        columns={"sum_assured": "face"},
        defaults={"product": "endowment", "term": 20},
    )
    born, issued = datetime.date(1980, 3, 1), "2020-12-31"
    policy = Policy(basis, birth_date=born, issue_date=issued, sum_assured=1000)
    expected = reference.value(ENDOWMENT | {"duration": 6}, None)
    reference.assert_close(vars(policy), expected, ENDOWMENT)


def test_a_time_near_a_due_date_is_on_it():
    reserves = Policy(**ENDOWMENT, premium_frequency=12).reserves(5.08334)
    assert reserves["time"].to_list() == [61 / 12]


def test_a_percentage_draws_a_warning():
    with pytest.warns(tetens.ValuationWarning, match="looks like a percentage"):
        Policy(**ENDOWMENT, interest_rate=5)


@pytest.mark.parametrize(
    ("changes", "times", "message"),
    [
        ({"deferal": 2}, None, "did you mean 'deferral'"),
        ({"term": None}, None, "^term is empty.*needs a term"),
        ({"issue_age": [40, 400]}, None, "row 2: issue_age = 400"),
        ({"sum_assured": "lots"}, None, "sum_assured = 'lots'"),
        ({"product": "endowmnt"}, None, "did you mean 'endowment'"),
        ({"duration": 5}, 4, "before the duration"),
        ({}, 21, "after the end"),
        ({"duration": 25}, 25, "not in force"),
        ({"product": "whole_life"}, 95, "past its table"),
    ],
)
def test_refusals(changes, times, message):
    with pytest.raises(InputError, match=message):
        Policy(**ENDOWMENT | changes).reserves(times)
