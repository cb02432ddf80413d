"""For pytest-benchmark, which can save runs and compare them. Only answers are asserted."""

import numpy as np
import pytest
from baselines import BASELINES
from plain_job import largest_gap

from tetens.bench.bases import plain_basis
from tetens.bench.books import BOOKS, plain
from tetens.bench.floor import floors
from tetens.bench.timing import valuation
from tetens.portfolio.valuation.threads import default_threads


def timed(benchmark, rows, call, *arguments):
    benchmark.group = f"{rows:,} rows"
    return benchmark.pedantic(call, arguments, rounds=5, warmup_rounds=1)


@pytest.mark.parametrize("order", [0, 1], ids=["by-row", "by-block"])
def test_floor(benchmark, rows, order):
    book = plain(rows)
    out = timed(benchmark, rows, floors(book, default_threads())[order])
    assert np.array_equal(out[0], book["issue_age"] * book["sum_assured"])


@pytest.mark.parametrize("name", BOOKS)
def test_tetens(benchmark, rows, name):
    book = BOOKS[name]
    size = book.size(rows)
    policies, summary = timed(benchmark, size, valuation, book.policies(size), book.basis())
    assert summary["policies"].item() == size
    assert summary["net_reserve"].item() == pytest.approx(policies["net_reserve"].sum(), rel=1e-9)


@pytest.mark.parametrize("name", BASELINES)
def test_baseline(benchmark, rows, name):
    book = plain(rows)
    answers, _ = timed(benchmark, rows, BASELINES[name], book)
    assert largest_gap(answers, valuation(book, plain_basis())[0]) < 1e-10
