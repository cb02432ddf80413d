"""Policies that share a life: the summary's variance counts their covariance."""

import datetime

import numpy as np
import polars as pl
import pytest
from distributed import Client, LocalCluster

import reference
import tetens
from reference import generate
from tetens.portfolio.passes import row_store as row_store

BASIS = {"interest": 0.04, "mortality": "sult"}
KINDS = [
    {"product": "whole_life", "sum_assured": 1e5, "claim_timing": "immediate", "issue_age": 50},
    {"product": "annuity", "sum_assured": 4e3, "annuity_frequency": "quarterly", "issue_age": 50.5},
    {"product": "endowment", "sum_assured": 3e4, "term": 20, "issue_age": 50},
]
KINDS = [{"duration": 10.0, "premium": 0.0, **kind} for kind in KINDS]
LIVES = 40


def frame(rows):
    return pl.DataFrame(rows, infer_schema_length=None)


def variances(book, basis=BASIS, **options):
    return tetens.value(book, tetens.Basis(**basis), **options).summary["loss_variance"].to_list()


@pytest.fixture(scope="module")
def exact():
    """The variance of one life with these of the KINDS."""
    chances, losses = reference.life_outcomes(KINDS, BASIS)
    matrix = np.cov(losses, aweights=chances, ddof=0)
    return lambda *kinds: matrix[np.ix_(kinds, kinds)].sum()


@pytest.fixture
def book():
    rows = [{**row, "life_id": n, "kind": k} for n in range(LIVES) for k, row in enumerate(KINDS)]
    return frame(rows).sample(fraction=1, shuffle=True, seed=1)


@pytest.mark.parametrize("seed", range(6))
def test_random_lives(seed, tmp_path):
    rng = np.random.default_rng([seed, 77])
    basis = generate.random_basis(rng, tmp_path)
    style = generate.STYLES[min(seed % 6, 3)]
    rows = generate.random_life(rng, basis, 2 + seed % 2, style)
    expected, size = reference.life_moments(rows, basis)[1], sum(r["sum_assured"] for r in rows)
    (got,) = variances(frame(rows).with_columns(life_id=1), basis)
    assert abs(got - expected) <= 1e-9 * expected + 1e-12 * size**2


def test_reference_has_the_textbook_covariance():
    """With Y = (1 − Z) / d, Cov(Z, Y) = −Var Z / d."""
    rows = [{"issue_age": 60, "sum_assured": 1, "premium": 0, "product": "whole_life"}]
    chances, losses = reference.life_outcomes([*rows, {**rows[0], "product": "annuity"}], None)
    expected = -reference.value(rows[0], None)["loss_variance"] * 21
    assert np.cov(losses, aweights=chances, ddof=0)[0, 1] == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize("most_rows", [1 << 20, 32])
@pytest.mark.parametrize("form", ["integer", "float", "enum", "categorical", "csv", "stream"])
def test_any_form_of_book(form, most_rows, book, exact, tmp_path, monkeypatch):
    monkeypatch.setattr(row_store, "MOST_ROWS", most_rows)
    # As numbers, these labels would all be the same.
    text = book.with_columns(life_id=pl.Series(["0" * n + "7" for n in book["life_id"]]))
    text.write_csv(tmp_path / "book.csv")
    enums = [pl.col(n).cast(pl.Enum(text[n].unique().sort())) for n in ("life_id", "product")]
    given = {
        "integer": book.with_columns(pl.col("life_id") + 2**60),
        "float": book.cast({"life_id": pl.Float64}),
        "enum": text.with_columns(enums),
        "categorical": text.cast({"life_id": pl.Categorical, "product": pl.Categorical}),
        "csv": tmp_path / "book.csv",
        "stream": text.to_arrow().to_reader(max_chunksize=7),
    }[form]
    expected = LIVES * np.array([exact(1), exact(2), exact(0), exact(0, 1, 2)])
    got = variances(given, by="product")
    assert sorted(got[:-1]) + got[-1:] == pytest.approx(
        [*sorted(expected[:-1]), expected[-1]], 1e-9
    )


@pytest.mark.parametrize(
    ("name", "cells"),
    [
        ("office", ["a", "a", None]),
        ("office", [0.1, 0.1, float("nan")]),
        ("office", [0.0, -0.0, 1.0]),
        ("office", [False, False, True]),
        ("office", [datetime.date(2020, 1, 1)] * 2 + [None]),
        ("premium_frequency", ["12", "Monthly", "annual"]),
        ("premium_frequency", [None, 1, 12]),
        ("age_rating", [None, 0.0, 1e-12]),
        ("premium", [0.0, 0.0, 1e-9]),
        ("duration", [10.0, 10.0, 10.00001]),
    ],
)
def test_groups_count_the_covariance_inside(name, cells, book, exact, monkeypatch):
    monkeypatch.setattr(row_store, "MOST_ROWS", 64)
    book = book.with_columns(pl.Series(name, [cells[k] for k in book["kind"]]))
    *groups, total = variances(book, by=name)
    assert sorted(groups) == pytest.approx(sorted([LIVES * exact(0, 1), LIVES * exact(2)]), 1e-9)
    assert total == pytest.approx(LIVES * exact(0, 1, 2), rel=1e-9)


def test_rows_with_no_id_rejected_or_ended_share_nothing(exact):
    rows = [{**KINDS[k], "life_id": name} for k in (0, 1) for name in ("a", None, "")]
    rows += [{**KINDS[2], "life_id": "a", **odd} for odd in ({"duration": 30}, {"issue_age": -1})]
    expected = exact(0, 1) + 2 * exact(0) + 2 * exact(1)
    assert variances(frame(rows), rejects=True) == pytest.approx([expected], rel=1e-9)


@pytest.mark.parametrize("age_basis", ["last_birthday", "exact"])
def test_dates_and_other_names(age_basis, exact):
    dates = {"dob": datetime.date(1966, 12, 31), "issue_date": datetime.date(2016, 12, 31)}
    book = frame(KINDS[::2]).drop("issue_age", "duration").with_columns(**dates, client=1)
    basis = {**BASIS, "valuation_date": datetime.date(2026, 12, 31), "age_basis": age_basis}
    got = variances(book, basis, columns={"life_id": "client", "birth_date": "dob"})
    assert got == pytest.approx([exact(0, 2)], rel=1e-9)


@pytest.mark.parametrize(
    ("odd", "message"),
    [({"issue_age": 52}, "more than a year apart"), ({"count": 2}, "count must be 1")],
)
def test_impossible_lives_leave_no_file(odd, message, tmp_path):
    book = frame([KINDS[0], KINDS[1] | odd]).with_columns(life_id=1)
    with pytest.raises(tetens.InputError, match=message):
        tetens.value(book, out=tmp_path / "out.parquet", summary=tmp_path / "summary.csv")
    assert not list(tmp_path.iterdir())


def test_lives_split_between_workers(book, exact, tmp_path):
    (folder := tmp_path / "book").mkdir()
    for k, part in enumerate(book.with_columns(pair=pl.col("kind") // 2).iter_slices(30)):
        part.write_parquet(folder / f"{k}.parquet")
    private = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    local = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": private}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        got = variances(folder, by="pair", scheduler=client)
        with pytest.raises(tetens.InputError, match="count must be 1"):
            variances(folder, defaults={"count": 2}, scheduler=client, out=tmp_path / "out.parquet")
    assert got == pytest.approx(LIVES * np.array([exact(0, 1), exact(2), exact(0, 1, 2)]), 1e-9)
    assert list(tmp_path.iterdir()) == [folder]


def test_two_thousand_differently_rated_rows_on_one_life():
    """A row pays 1 if the life's hazard, an exponential amount, is within its own for the year."""
    multiples, q = np.linspace(0.5, 3, 2000), 0.1
    book = pl.DataFrame({"mortality_multiple": multiples, "life_id": 1, "product": "term"})
    book = book.with_columns(issue_age=60, term=1, sum_assured=1, premium=0)
    basis = {"interest": 0, "mortality": {"law": "constant_force", "mu": q}}
    chances = -np.expm1(-q * multiples)
    expected = np.minimum.outer(chances, chances).sum() - chances.sum() ** 2
    assert variances(book, basis) == [pytest.approx(expected, rel=1e-9)]


def test_one_life_s_ages_may_differ_by_a_whole_year():
    """As they do between policies issued on either side of a birthday."""
    rows = [KINDS[0], KINDS[0] | {"issue_age": 51}]
    assert variances(frame(rows).with_columns(life_id=1)) > variances(frame(rows))
