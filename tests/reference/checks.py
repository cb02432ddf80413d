"""Holding a whole book's results to the reference."""

from .accuracy import assert_close
from .valuation import value


def assert_book(policies, rows, basis, folder=None, future_business=False):
    """`policies` is the result frame for `rows`, in their order."""
    for got, row in zip(policies.iter_rows(named=True), rows, strict=True):
        assert_close(got, value(row, basis, folder, future_business), row)
