"""Finding our columns and codes in a book, and the warnings about it."""

import polars as pl
import pytest

import reference
import tetens


def assert_read_as(result, clean, basis=None):
    reference.assert_book(result.policies, clean.to_dicts(), basis)


@pytest.mark.parametrize(
    "names",
    [
        {"issue_age": "Issue Age", "sum_assured": "SumAssured", "term": " TERM "},
        {"issue_age": "age_at_entry", "sum_assured": "Face Amount", "term": "policy_term"},
    ],
)
def test_usual_names(three, names):
    result = tetens.value(three().rename(names))
    assert_read_as(result, three())
    assert result.columns["issue_age"] == f"column {names['issue_age']}"
    assert result.columns["count"] == "default"


def test_our_name_comes_before_an_alias(three):
    assert_read_as(tetens.value(three(entry_age=[1, 2, 3])), three())


@pytest.mark.parametrize("rivals", [("entry_age", "age_at_issue"), ("Issue Age", "IssueAge")])
def test_two_candidates_are_refused(three, rivals):
    book = three(issue_age=None, **dict.fromkeys(rivals, (30, 40, 50)))
    with pytest.raises(tetens.InputError, match="could each be issue_age; choose one"):
        tetens.value(book)
    assert_read_as(tetens.value(book, columns={"issue_age": rivals[1]}), three())


def test_a_stated_column_comes_first(three):
    book = three(a=[20, 21, 22], b=[60, 61, 62])
    basis = tetens.Basis(columns={"issue_age": "a"})
    assert_read_as(tetens.value(book, basis), three(issue_age=[20, 21, 22]))
    stated = tetens.value(book, basis, columns={"issue_age": "b"})
    assert_read_as(stated, three(issue_age=[60, 61, 62]))


def test_columns_can_be_swapped_shared_or_left_unread(three):
    swapped = tetens.value(three(), columns={"issue_age": "term", "term": "issue_age"})
    assert_read_as(swapped, three(issue_age=[10, 20, 15], term=[30, 40, 50]))
    shared = tetens.value(three(), columns={"duration": "term", "term": "term"})
    assert_read_as(shared, three(duration=[10, 20, 15]))
    assert_read_as(tetens.value(three(count=[5, 6, 7]), columns={"count": ""}), three())


def test_a_default_fills_only_what_is_empty(three):
    basis = tetens.Basis(defaults={"count": 9, "duration_months": 30, "premium_frequency": 12})
    book = three(count=[2, None, 0], product=["term", " ", None])
    defaults = {"count": "2.5", "product": "Whole Life", "interest_rate": "3%"}
    clean = three(count=[2, 2.5, 0], product=["term", "whole_life", "whole_life"]).with_columns(
        duration=2.5, premium_frequency=pl.lit("monthly"), interest_rate=0.03
    )
    assert_read_as(tetens.value(book, basis, defaults=defaults), clean)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        *(("deferral", 2), ("premium_term", 5), ("premium", 7), ("age_rating", 3)),
        *(("annuity_timing", "arrears"), ("claim_timing", "immediate"), ("guarantee", 5)),
        *(("annuity_frequency", "monthly"), ("benefit_growth", 0.02), ("benefit_step", 9)),
        *(("maturity_benefit", 0), ("extra_force", 0.01), ("mortality_multiple", 2)),
        *(("interest_rate", 0), ("duration", 4), ("count", 3)),
    ],
)
def test_a_default_is_a_column_of_one_value(three, name, value):
    book = three(product=["term", "endowment", "annuity"])
    for given in (book, book.with_columns(pl.lit(None).alias(name))):
        result = tetens.value(given, defaults={name: value})
        assert_read_as(result, book.with_columns(pl.lit(value).alias(name)))


def test_codes(three):
    codes = {"product": {"T+": "term", "T-": "endowment"}, "premium_frequency": {"1": "monthly"}}
    book = three(product=["t+", "T-", "WL"], premium_frequency=[1.0, 4.0, None])
    clean = three(
        product=["term", "endowment", "whole_life"],
        premium_frequency=["monthly", "quarterly", None],
    )
    assert_read_as(tetens.value(book, tetens.Basis(codes=codes)), clean)


def test_products_named_in_digits(three):
    names = ["007", "1234567", "10.5"]
    basis = tetens.Basis(products={name: {"legs": [{"on": "death"}]} for name in names})
    assert_read_as(tetens.value(three(product=names), basis), three(product=["term"] * 3))


@pytest.mark.parametrize(
    ("header", "ours"),
    [
        ("durration", "duration"),
        ("Elapsed Months", "duration_months"),
        ("start_date", "issue_date"),
        ("pay_freq", "premium_frequency"),
        ("monthly_premium", "premium"),
        ("lives", "count"),
        ("term_months", "term"),
        ("expiry_date", "maturity_date"),
    ],
)
def test_a_look_alike_column_is_warned_of(three, header, ours):
    book = three(product=["whole_life"] * 3, term=None, **{header: [1, 2, 3]})
    with pytest.warns(tetens.ValuationWarning, match=f"'{header}' looks like {ours} but"):
        tetens.value(book)


def test_a_sound_book_has_no_warnings(three):
    book = three(region=[*"abc"], sex=[*"MFM"], duration=[1, 2, 3], premium=[5, 60, 9])
    # Three lives are too few for the normal fund, so these tests ask for none.
    assert tetens.value(book, percentiles=()).warnings == []


@pytest.mark.parametrize(
    ("name", "cells"),
    [
        ("interest_rate", [5, 0.05, 3]),
        ("benefit_growth", [2, None, 2]),
        ("mortality_multiple", [150, 1.5, 100]),
    ],
)
def test_a_percentage_is_warned_of(three, name, cells):
    (warning,) = tetens.value(three(**{name: cells}), percentiles=()).warnings
    assert warning.startswith(f"2 rows with {name} above") and "percentage" in warning
    (warning,) = tetens.value(three(), defaults={name: cells[0]}, percentiles=()).warnings
    assert f"default {name} is {cells[0]}" in warning


@pytest.mark.parametrize(
    "cells",
    [{}, {"premium_frequency": "monthly"}, {"mortality_multiple": 2}, {"term": 7.5}],
    ids=str,
)
def test_misleading_defaults_are_counted_by_every_kernel(cells):
    rows = [
        ("term", 3, None),
        ("annuity", 3, None),
        ("term", 3, 5),
        ("term", 0, None),
        ("term", 11, None),
        ("term", -1, None),
        ("annuity", 0, None),
        ("annuity", 0, 0),
    ]
    book = pl.DataFrame(rows * 700, ["product", "duration", "premium"], orient="row")
    cells = {"issue_age": 40, "sum_assured": 1, "term": 10, **cells}
    book = book.with_columns(pl.lit(x).alias(name) for name, x in cells.items())
    repriced, unpaid = tetens.value(book).warnings
    assert repriced.startswith("1,400 rows past issue")
    assert unpaid.startswith("700 rows with an annuity at duration 0")
    assert tetens.value(book, tetens.Basis(pricing={"interest": 0.03})).warnings == [unpaid]


@pytest.mark.parametrize(
    ("name", "cell", "start"),
    [
        ("guarantee", 5, "3 rows with a guarantee that is not used"),
        ("maturity_benefit", 5, "2 rows with a maturity_benefit that is not used"),
        ("benefit_step", -110, "1 row whose benefit_step takes the amount below 0"),
    ],
)
def test_cells_that_may_not_do_what_was_meant(three, name, cell, start):
    (warning,) = tetens.value(three(**{name: [cell] * 3}), percentiles=()).warnings
    assert warning.startswith(start)
