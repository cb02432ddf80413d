"""A cell means the same in a book as in a table."""

import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tetens.io import notation
from tetens.io.books import numbers, open_book
from tetens.io.cells import Cell, read_numbers

PIECES = [*"0159.,-+()%‰'’ −\xa0€£５", "000", "250", "e-3", "EUR", "kr.", '="', '"']


def in_book(text):
    (batch,) = open_book(pl.DataFrame({"x": [text]})).batches({"x": "rate"})
    return batch.frame["x"][0], bool(batch.unread)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("£1,234.50", 1234.5),
        ("1\u202f234,5 €", 1234.5),
        ("12,34,567", 1_234_567),
        ("(0.5%)", -0.005),
        ("0,07 %", 0.0007),
        ("2.5‰", 0.0025),
        ('="0.25"', 0.25),
        ("１２．５", 12.5),
    ],
)
def test_number(text, value):
    assert in_book(text) == (value, False)
    assert read_numbers([Cell(text, "")])[0].value == value


@given(st.lists(st.lists(st.sampled_from(PIECES), max_size=5).map("".join), min_size=1))
def test_columns_and_cells_agree(cells):
    for mark in notation.FORMS:
        tidied = map(notation.tidy, cells)
        each = [notation.value(t, mark) if mark in notation.marks(t) else None for t in tidied]
        assert numbers.read_numbers(pl.Series(cells), mark, percent=True).to_list() == each


@pytest.mark.parametrize("word", ["NA", "n.a.", "<NA>", r"\N", "None", "NULL", "."])
def test_empty(word):
    assert in_book(word) == (None, False)
    assert Cell(word, "").empty


def test_dash_is_empty_only_in_a_table():
    assert in_book("-") == (None, True)
    assert Cell("-", "").empty
