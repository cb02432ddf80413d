"""Two lives, against a double integral over both deaths, identities and closed forms."""

import datetime
import math
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import reference
import tetens
from reference import generate
from reference.couples import TYPES

TABLE = {"qx": [*(3e-4 * 1.075 ** np.arange(105)).tolist(), 1.0]}
LAW = {"law": "makeham", "a": 0.001, "b": 3e-5, "c": 1.1}
BY_SEX = [{"when": {"sex": "F"}, **TABLE}, LAW]
IMPROVED = {**TABLE, "improvement": {"rate": 0.015, "base_year": 2012}}
COUPLE = {"product": "whole_life", "issue_age": 60, "second_age": 55, "sum_assured": 1}
COUPLE |= {"joint_type": "last_survivor"}


def frame(rows):
    return pl.DataFrame(rows, infer_schema_length=None)


def valued(rows, basis, **options):
    return tetens.value(frame(rows), tetens.Basis(**basis), **options).policies


def random_couple(rng, level):
    row = generate.draw_row(rng, {}, level)
    kind = generate.pick(rng, *TYPES)
    for name in ("issue_age", "second_age"):
        row[name] = rng.integers(20, 70) + generate.pick(rng, 0.0, 0.4 * (level > 1))
    row["duration"] = min(abs(row["duration"]), 25.0, (row["term"] or 99) + (row["deferral"] or 0))
    row.update(joint_type=kind, second_sex=generate.pick(rng, "M", "F"), benefit_step=None)
    row.update(dict.fromkeys(("state", "reversion", "second_reversion", "mortality_multiple")))
    payers, paid, together = TYPES[kind][:3]
    if not together or row["deferral"]:
        row["guarantee"] = None
    if level and payers:
        row["survivor_premium"] = generate.pick(rng, 0.0, 0.5, 1.0)
    for left in paid if row["product"] == "annuity" else ():
        row["reversion" if left else "second_reversion"] = generate.pick(rng, 0.0, 0.6, 1.0)
    if paid and row["duration"] > 0 and rng.random() < 0.4:
        row["state"] = ("first_only", "second_only")[generate.pick(rng, *paid)]
    if level > 1:
        row["second_age_rating"] = generate.pick(rng, None, -3.0, 1.5)
        row["second_extra_force"] = generate.pick(rng, None, 0.01)
        row["second_mortality_multiple"] = generate.pick(rng, None, 0.5, 1.3)
    return row


def test_stored_book():
    folder = Path(__file__).parents[1] / "cases" / "two_lives"
    got = tetens.value(folder / "policies.csv", folder / "basis.toml").policies.to_dicts()
    rows, results = (pl.read_csv(folder / f"{x}.csv").to_dicts() for x in ("policies", "expected"))
    basis = {"interest": 0.04, "mortality": "sult"}
    for ours, row, expected in zip(got, rows, results, strict=True):
        reference.assert_close(ours, expected, row)
    for row, expected in zip(rows[:20], results, strict=False):
        reference.assert_close(reference.couple_value(row, basis), expected, row)


@pytest.mark.parametrize("level", range(4))
@pytest.mark.parametrize("which", range(4))
def test_against_the_double_integral(which, level):
    rng = np.random.default_rng([which, level])
    basis = {"mortality": [TABLE, LAW, BY_SEX, IMPROVED][which]}
    basis["interest"] = generate.random_interest(rng) if level else 0.04
    basis["valuation_date"] = datetime.date(2026, 12, 31)
    basis["expenses"] = generate.random_expenses(rng)
    rows = [random_couple(rng, level) for _ in range(15)]
    for got, row in zip(valued(rows, basis).to_dicts(), rows, strict=True):
        reference.assert_close(got, reference.couple_value(row, basis), row)


@pytest.mark.parametrize("seed", range(10))
def test_joint_and_last_survivor_make_the_two_single_lives(seed, tmp_path):
    rng = np.random.default_rng([3, seed])
    basis = {"interest": 0.05, "valuation_date": datetime.date(2026, 12, 31)}
    basis["mortality"] = generate.random_entry(rng, tmp_path)
    if "law" not in basis["mortality"] and basis["mortality"].get("table") not in ("sult", "ilt"):
        basis["mortality"]["close"] = True
    for product, timing in (("whole_life", "immediate"), ("annuity", "end_of_year")):
        x, y = rng.integers(20, 80), rng.integers(20, 80) + 0.25 * (seed % 2)
        one = {"product": product, "sum_assured": 1, "duration": 3, "claim_timing": timing}
        singles = [reference.value({**one, "issue_age": age}, basis) for age in (x, y)]
        both = {**one, "issue_age": x, "second_age": y}
        got = valued([{**both, "joint_type": kind} for kind in ("joint", "last_survivor")], basis)
        for name in ("epv_benefits", "premium_annuity"):
            assert got[name].sum() == pytest.approx(sum(s[name] for s in singles), rel=1e-10)


def test_common_shock_and_bereavement_under_constant_forces():
    mu, other, shock, grief, force = 0.03, 0.06, 0.01, 1.5, 0.05
    basis = {"interest": {"force": force}, "mortality": {"law": "constant_force", "mu": mu}}
    basis["two_lives"] = {"common_shock": shock, "bereavement": grief}

    def insurances(delta):
        first, second = ((grief * m + shock) / (grief * m + shock + delta) for m in (mu, other))
        paid = [mu + other + shock, shock + mu * second + other * first, mu * second, mu]
        return np.array([*paid, other * first]) / (mu + other + shock + delta)

    row = {**COUPLE, "claim_timing": "immediate", "premium": 0, "second_mortality_multiple": 2}
    got = valued([{**row, "joint_type": kind} for kind in TYPES], basis)
    mean = insurances(force)
    assert got["epv_benefits"].to_numpy() == pytest.approx(mean, rel=1e-10)
    assert got["loss_variance"].to_numpy() == pytest.approx(insurances(2 * force) - mean**2, 1e-9)


def test_rows_that_differ_in_one_column_share_no_solution():
    usual = {**COUPLE, "product": "annuity", "deferral": 5, "term": 30, "duration": 2.5}
    usual |= {"sex": "F", "second_sex": "F", "sum_assured": 100}
    changes = {
        **{"product": "endowment", "issue_age": 61, "second_age": 56, "sum_assured": 0},
        **{"deferral": 6, "term": 31, "duration": 3, "premium_term": 4, "premium": 7, "count": 2},
        **{"premium_frequency": "monthly", "annuity_frequency": "monthly", "guarantee": 5},
        **{"annuity_timing": "arrears", "benefit_growth": 0.02, "benefit_step": 3},
        **{"age_rating": 2, "extra_force": 0.01, "mortality_multiple": 1.2, "interest_rate": 0.02},
        **{"second_age_rating": 2, "second_extra_force": 0.01, "second_mortality_multiple": 1.2},
        **{"reversion": 0.5, "second_reversion": 0.5, "survivor_premium": 0.5, "sex": "M"},
        **{"second_sex": "M", "joint_type": "joint", "state": "second_only"},
    }
    insured = {**usual, "product": "endowment"}
    rows = [usual, *({**usual, name: x} for name, x in changes.items())]
    rows += [{**insured, "claim_timing": "immediate"}, {**insured, "maturity_benefit": 30}]
    basis = {"interest": 0.04, "mortality": BY_SEX}
    got = valued(rows, basis, threads=1)
    for ours, row in zip(got.to_dicts(), rows, strict=True):
        if not row.get("guarantee") and row["sum_assured"]:
            reference.assert_close(ours, reference.couple_value(row, basis), row)
    many = frame(rows * 100).with_row_index().sample(fraction=1, shuffle=True, seed=1)
    again = tetens.value(many, tetens.Basis(**basis), threads=2).policies.sort("index")
    names = list(reference.AMOUNTS)
    assert_frame_equal(again[names], pl.concat([got[names]] * 100), check_exact=True)


def test_streaming_and_a_cluster_give_the_same_figures(tmp_path):
    from distributed import Client, LocalCluster

    rng, names = np.random.default_rng(8), list(reference.AMOUNTS)
    rows, basis = (
        [random_couple(rng, 2) for _ in range(30)],
        {"interest": 0.04, "mortality": BY_SEX},
    )
    frame(rows).write_csv(book := tmp_path / "book.csv")
    expected, given = valued(rows, basis)[names], tetens.Basis(**basis)
    tetens.value(book, given, out=tmp_path / "streamed.parquet")
    cluster = LocalCluster(n_workers=1, processes=False, dashboard_address=None)
    with cluster, Client(cluster) as client:
        tetens.value(book, given, out=tmp_path / "clustered.parquet", scheduler=client)
    for name in ("streamed", "clustered"):
        got = pl.read_parquet(tmp_path / f"{name}.parquet")[names]
        assert_frame_equal(got, expected, check_exact=True)


def test_the_second_age_comes_from_a_birth_date():
    basis = {"interest": 0.04, "mortality": "sult", "valuation_date": datetime.date(2026, 12, 31)}
    basis["age_basis"] = "last_birthday"
    row = {"product": "whole_life", "sum_assured": 1, "joint_type": "last_survivor"}
    row |= {"issue_date": "2016-12-31", "birth_date": "1956-12-31"}
    (got,) = valued([{**row, "second_birth_date": "1961-12-31"}], basis).to_dicts()
    reference.assert_close(got, reference.couple_value({**COUPLE, "duration": 10}, basis), row)


@pytest.mark.parametrize(
    ("cells", "said"),
    [
        ({"second_age": None}, "need both a joint_type and a second_age"),
        ({"joint_type": None}, "need both a joint_type and a second_age"),
        ({"joint_type": "both"}, "not known; use one of"),
        ({"second_age": -1}, "second_age = -1: must be an age"),
        ({"second_age": 110}, "second life's table does not cover"),
        ({"duration": 30, "second_age": 90}, "state = first_only if it has died"),
        ({"second_age_rating": -60}, "second_age_rating = -60"),
        (
            {"second_sex": "X"},
            "second_sex = 'X': the row fits no entry of mortality for its second",
        ),
        ({"reversion": 0.5}, "a reversion is for an annuity"),
        ({"product": "annuity", "reversion": 50}, "reversion = 50: must be a share from 0 to 1"),
        ({"state": "widowed"}, "state = 'widowed'"),
        ({"joint_type": None, "second_age": None, "state": "first_only"}, "no such state"),
        (
            {"product": "annuity", "joint_type": "reversionary", "guarantee": 5},
            "cannot have a guar",
        ),
    ],
)
def test_a_bad_row_is_set_aside_with_its_reason(cells, said):
    good = {**COUPLE, "sex": "F", "second_sex": "F"}
    basis = tetens.Basis(interest=0.04, mortality=[{"when": {"sex": ["F", "M"]}, **TABLE}])
    result = tetens.value(frame([good, {**good, **cells}]), basis, rejects=True)
    (reason,) = result.rejects["reject_reason"]
    assert said in reason
    assert math.isfinite(result.summary["loss_mean"][0])
