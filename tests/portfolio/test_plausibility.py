"""Warnings about columns that are read, but perhaps not as their owner meant."""

import datetime

import polars as pl
import pytest

import tetens

DATED = {"valuation_date": "2026-12-31", "age_basis": "last_birthday"}
ISSUED, BORN = [datetime.date(2021, 6, 1)] * 3, [datetime.date(1981, 1, 1)] * 3


def said(book, basis=None, **options):
    found = tetens.value(book, tetens.Basis(**(basis or {})), percentiles=(), **options).warnings
    return "\n".join(warning for warning in found if "repriced" not in warning)


@pytest.mark.parametrize(
    ("columns", "words"),
    [
        ({"term": [120, 20, 96]}, "2 rows with a term that is a multiple of 12"),
        ({"policy_id": ["A1", "B2", "Grand Total"]}, "1 row with a policy_id such as Total"),
        ({"duration": [1, None, 2]}, "1 row with an empty duration"),
        ({"duration": [5, 60, 6], "issue_date": ISSUED}, "1 row whose duration is more"),
        ({"duration": [5, 5, 5], "duration_months": [3, 63, None]}, "1 row whose duration and"),
        ({"birth_date": BORN, "issue_date": ISSUED}, "2 rows whose issue_age"),
        ({"Policy Status": ["IF", "IF", "LAPSED"]}, "lapsed"),
        ({"CCY": ["EUR", "GBP", "EUR"]}, "if currencies differ"),
        ({"monthly_premium": [1, 2, 3]}, "one instalment"),
        ({"Premium %": [10, 200, 300]}, "read as premium, but it seems to be a percentage"),
        ({"Interest Rate %": [0.4, 0.3, 0.2]}, "0.4 is 40%"),
        ({"Mths IF": [1, 2, 3]}, "looks like duration_months"),
        ({"issue_year": [2020] * 3}, "every policy is valued at issue; it seems to hold years"),
        ({"policy_year": [1, 2, 3]}, "counts from 1"),
    ],
)
def test_a_doubt(three, columns, words):
    assert words in said(three(**columns), DATED)


@pytest.mark.parametrize(
    "columns",
    [
        {"term": [12, 24, 60]},
        {"term": [120] * 3, "product": ["whole_life"] * 3},
        {"duration": [5, 6, None], "issue_date": ISSUED},
        {"issue_age": [40, 41, None], "birth_date": BORN, "issue_date": ISSUED},
        {"premium": [0, None, 9], "count": [1, 1, 100]},
    ],
)
def test_no_doubt(three, columns):
    assert said(three(**columns), DATED) == ""


def test_a_column_in_months_is_not_offered_as_years(three):
    book = three(term=None, term_months=[12, 24, 36])
    assert "--column" not in said(book, defaults={"term": 5})
    assert "divide it by 12" in said(book, columns={"term": "term_months"})


@pytest.mark.parametrize(
    ("frequency", "parts"), [("monthly", 12), ("quarterly", 4), ("annual", 12)]
)
def test_an_instalment_given_as_the_premium(three, frequency, parts):
    book = pl.concat([three(policy_id=None, premium_frequency=[frequency] * 3)] * 1000)
    yearly = tetens.value(book).policies["gross_premium"]
    assert said(book.with_columns(premium=yearly)) == ""
    assert said(book.with_columns(premium=yearly / parts)).startswith("3,000 rows with a premium")


@pytest.mark.filterwarnings("error::tetens.ValuationWarning")
def test_a_lazy_book_is_not_taken_for_an_empty_one(three):
    assert tetens.value_lazy(three().lazy()).collect().height == 3


def test_a_book_with_little_in_force(three):
    assert "6 of the 6 rows" in said(pl.concat([three(duration=[36, 48, 60])] * 2))
    assert "there are no rows" in said(three().clear())


@pytest.mark.parametrize(
    ("column", "named", "cells", "words"),
    [
        ("sex", "M", ["male", "F", "female"], ""),
        ("sex", "M", ["M", "Man", "F"], "sex = 'F' (1 row), 'Man' (1 row)"),
        ("sex", "M", [1, 1, 1], "sex = '1' (3 rows)"),
        ("sex", "M", ["M", None, "M"], "sex = '' (1 row)"),
        ("smoker", "Y", ["Y", "N", "n"], ""),
        ("smoker", "Y", ["Yes", "Y", "Y"], "smoker = 'Yes'"),
        ("job", "caf\xe9", ["cafe\u0301", "caf\xe9", "pilot"], ""),
    ],
)
def test_values_left_for_the_last_table(three, column, named, cells, words):
    tables = [{"when": {column: named}, "table": "ilt"}, {"table": "sult"}]
    found = said(three(**{column: cells}), {"interest": 0.04, "mortality": tables})
    assert words in found if words else found == ""


def test_wide_digits_and_split_accents_are_read(three):
    book = three(sum_assured=["１０００．５", "2000", "3000"], product=["De\u0301c"] * 3)
    result = tetens.value(book, tetens.Basis(codes={"product": {"D\xe9c": "term"}}))
    assert result.summary["sum_assured"][-1] == 6000.5
