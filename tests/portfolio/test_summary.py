"""Groups and totals."""

import math
from collections import defaultdict

import numpy as np
import polars as pl
import pytest
from pytest import approx

import reference
import tetens

SUMMED = [name for name in reference.AMOUNTS if name != "premium_annuity"]
N = 40_000


@pytest.fixture(scope="module")
def book():
    rng = np.random.default_rng(3)
    return pl.DataFrame(
        {
            "product": rng.choice(["term", "endowment", "annuity"], N),
            "issue_age": rng.integers(20, 66, N),
            "sum_assured": rng.uniform(1, 1e5, N),
            "term": rng.integers(5, 30, N),
            "duration": rng.integers(-1, 9, N),
            "count": rng.integers(0, 5, N),
            "premium": rng.uniform(0, 50, N),
            "key": pl.Series(rng.integers(0, 100, N)).set(pl.Series(rng.random(N) < 0.1), None),
            "wide": rng.integers(0, 700, N),
        }
    )


def totals(rows):
    live = [row for row in rows if row["in_force"]]
    sums = {name: math.fsum(row[name] for row in live) for name in SUMMED}
    sizes = {True: 0.0, False: 0.0}
    for row in live:
        sizes[row["product"] == "annuity"] += row["count"] * row["sum_assured"]
    return sums | {
        "rows": len(rows),
        "rows_valued": len(live),
        "rows_not_in_force": len(rows) - len(live),
        "policies": sum(row["count"] for row in live),
        "sum_assured": sizes[False],
        "annuity_amount": sizes[True],
        "loss_sd": sums["loss_variance"] ** 0.5,
    }


def assert_groups(result, by):
    rows, groups = result.policies.to_dicts(), defaultdict(list)
    for row in rows:
        groups[tuple(row[name] for name in by)].append(row)
    *lines, total = result.summary.to_dicts()
    assert all(total[name] is None for name in by)
    pairs = [(line, groups.pop(tuple(line[name] for name in by))) for line in lines]
    assert not groups
    for line, members in (*pairs, (total, rows)):
        expected = totals(members)
        assert {name: line[name] for name in expected} == approx(expected, rel=1e-11, abs=1e-6)


KEY = pl.col("key")
KEYS = {
    **{str(t): KEY.cast(t) for t in (pl.Int8, pl.UInt16, pl.Int32, pl.UInt64, pl.Int128)},
    **{str(t): KEY.cast(t) for t in (pl.Boolean, pl.Date, pl.Datetime, pl.Duration, pl.String)},
    "Float32": (KEY / 8).cast(pl.Float32),
    "Float64": KEY / 7,
    "signed zeros": (KEY - 50) * 0.0,
    "Decimal": KEY.cast(pl.Decimal(9, 2)),
    "Categorical": KEY.cast(pl.String).cast(pl.Categorical),
    "Enum": KEY.cast(pl.String).cast(pl.Enum([str(k) for k in range(100)])),
    "long text": "a label with a long shared start " + KEY.cast(pl.String),
    "Null": pl.lit(None),
}


@pytest.mark.parametrize("kind", KEYS)
def test_groups_of_every_type(book, kind):
    assert_groups(tetens.value(book[3:1500].with_columns(key=KEYS[kind]), by="key"), ["key"])


@pytest.mark.parametrize("by", [["wide"], ["product", "key"]])
def test_many_groups_across_threads(book, by):
    assert_groups(tetens.value(book, by=by), by)


def test_a_group_for_almost_every_row(book):
    by = ["wide", "key", "issue_age"]
    assert_groups(tetens.value(book[:2000], by=by), by)


def test_groups_are_in_order_with_the_empty_one_last(three):
    summary = tetens.value(three(band=["10", None, "9"]), by="band").summary
    assert summary.select("band", "rows").rows() == [("9", 1), ("10", 1), (None, 1), (None, 3)]


def test_spellings_of_a_product_are_one_group(three):
    summary = tetens.value(three(product=["Term", "ENDW", "term "]), by="product").summary
    assert summary.select("product", "rows").rows() == [("endowment", 1), ("term", 2), (None, 3)]


@pytest.mark.parametrize("dtype", [pl.String, pl.Categorical, pl.Enum(["3", "4"])], ids=str)
def test_a_default_fills_a_group(three, dtype):
    book = three(band=pl.Series(["3", None, "4"], dtype=dtype))
    summary = tetens.value(book, by="band", defaults={"band": 3}).summary
    assert summary.select("band", "rows").rows() == [("3", 2), ("4", 1), (None, 3)]


def test_a_group_with_a_totals_name(three):
    summary = tetens.value(three(), by="sum_assured").summary
    assert summary["sum_assured_group"].to_list() == [1000, 2000, 3000, None]
    assert summary["sum_assured"].to_list() == [1000, 2000, 3000, 6000]


def test_percentiles(three):
    (total,) = tetens.value(three(premium=[1, 2, 3]), percentiles=(0.5, 0.975)).summary.to_dicts()
    assert [name for name in total if name.startswith("fund")] == ["fund_50", "fund_97_5"]
    assert total["fund_50"] == total["loss_mean"]
    assert total["fund_97_5"] == approx(total["loss_mean"] + 1.959963984540054 * total["loss_sd"])
