import numpy as np
import polars as pl
import pytest

from tetens.bench import NAMES
from tetens.bench.books import BOOKS, MULTIPLES, PRODUCTS, plain
from tetens.bench.floor import INPUTS, floors
from tetens.bench.timing import valuation


def valued(name, rows=2000):
    return valuation(BOOKS[name].policies(rows), BOOKS[name].basis())[0]


def test_the_command_offers_every_book():
    assert tuple(BOOKS) == NAMES


@pytest.mark.parametrize("name", BOOKS)
def test_a_book_is_repeatable_and_all_in_force(name):
    assert BOOKS[name].policies(500).equals(BOOKS[name].policies(500))
    policies = valued(name, 500)
    assert policies["in_force"].sum() == 500
    assert policies["loss_variance"].is_finite().all()


def test_the_plain_book_has_the_stated_ranges():
    book = plain(20_000)
    assert book.dtypes == [pl.Enum(PRODUCTS), pl.Int64, pl.Int64, pl.Int64, pl.Float64]
    assert set(book["product"]) == set(PRODUCTS)
    assert set(book["issue_age"]) == set(range(20, 66))
    assert set(book["term"]) == set(range(5, 41))
    assert set(book["term"] - book["duration"]) == set(range(1, 41))


def test_the_oldest_life_at_the_highest_multiple_is_valid():
    book = BOOKS["rated"]
    corner = book.policies(100).with_columns(
        issue_age=65, term=40, duration=39 + 364 / 365, mortality_multiple=MULTIPLES[1]
    )
    assert valuation(corner, book.basis())[0]["in_force"].all()


def test_the_books_differ_as_they_say():
    real, few = valued("real"), valued("few-rated")
    rated = few["mortality_multiple"] != 1
    assert 0.005 < rated.mean() < 0.02
    same = np.isclose(few["net_premium"], real["net_premium"], rtol=1e-9)
    assert np.array_equal(same, ~rated)
    assert BOOKS["rated"].policies(2000)["mortality_multiple"].n_unique() == 2000
    is_term = real["product"] == "term"
    assert (valued("select")["net_premium"] < real["net_premium"]).filter(is_term).all()
    assert valued("string")["product"].dtype == pl.String
    assert valued("string")["net_reserve"].equals(valued("plain")["net_reserve"])


@pytest.mark.parametrize(("rows", "threads"), [(1, 2), (1025, 1), (140_001, 3)])
def test_the_floor_writes_every_cell_of_new_columns(rows, threads):
    book = plain(rows)
    *factors, amount = (book[name].to_numpy() for name in INPUTS)
    expected = [*(factor * amount for factor in factors), amount + 1, amount - 1]
    for floor in floors(book, threads):
        first, second = floor(), floor()
        assert np.array_equal(first, expected)
        assert not any(np.shares_memory(a, b) for a in first for b in second)
