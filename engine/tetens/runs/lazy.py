"""The valuation as a step of a lazy Polars query.

It is a source that pulls from the query before it. A function mapped over batches would not know
their order or their end, which row numbers, warnings and decisions about whole columns all need.
"""

import datetime
import re
import warnings
from collections.abc import Collection, Generator, Mapping, Sequence

import polars as pl
from polars.io.plugins import register_io_source

from tetens.basis.basis import Basis, as_basis
from tetens.errors import InputError
from tetens.io.books import Book, open_book
from tetens.io.books.convert import to_convert
from tetens.portfolio.book_totals import BookTotals, Request, process
from tetens.portfolio.checks.warnings import ValuationWarning
from tetens.portfolio.clashes import clashes
from tetens.portfolio.passes.reserves import check_extras
from tetens.portfolio.valuation.threads import default_threads
from tetens.runs.book import header_warnings, run_warnings
from tetens.runs.draining import drained
from tetens.runs.files import File
from tetens.runs.opening import open_reading

_NAME = "the input of value_lazy"
_CURE = (
    "Rows count from 1 as they reach value_lazy, after any earlier filter or sort. Correct them, "
    "filter them out before it, or set them aside with tetens.value(…, rejects=True)."
)


def value_lazy(
    policies: pl.LazyFrame,
    basis: Basis | File | None = None,
    *,
    columns: Mapping[str, str] | None = None,
    defaults: Mapping[str, object] | None = None,
    input: Mapping[str, str | None] | None = None,
    where: Mapping[str, object] | None = None,
    valuation_date: datetime.date | str | None = None,
    future_business: bool = False,
    extra: Sequence[str] = (),
    zillmer: float | None = None,
) -> pl.LazyFrame:
    """Add the result columns to a Polars query, as in `query.pipe(tetens.value_lazy, basis)`.

    No row is read until it is collected or sunk. The arguments are those of `tetens.value`.
    """
    if not isinstance(policies, pl.LazyFrame):
        raise InputError(
            f"value_lazy needs a Polars LazyFrame, not a {type(policies).__name__}; "
            "call .lazy() on a frame, or use tetens.value"
        )
    basis = as_basis(basis, valuation_date)
    book, reading = open_reading(
        policies, basis, (), columns, defaults, input, where, future_business
    )
    request = Request(reading, default_threads(), check_extras(extra, zillmer), zillmer or 0.0)
    empty = open_book(pl.DataFrame(schema=policies.collect_schema()))
    schema = process(request, next(empty.batches(reading.kinds))).policies.schema
    # What the headers and the basis show is said now, and what the rows show when they are read.
    said = [*basis._warnings, *header_warnings(book, request)]
    for message in said:
        warnings.warn(message, ValuationWarning, stacklevel=2)
    texts = to_convert(policies.collect_schema(), reading.kinds)
    return register_io_source(
        lambda *asked: drained(_pull(book, request, texts, said, *asked)), schema=schema
    )


def _pull(
    book: Book,
    request: Request,
    texts: Collection[str],
    said: Collection[str],
    wanted: list[str] | None,
    predicate: pl.Expr | None,
    limit: int | None,
    _batch_size: int | None,
) -> Generator[pl.DataFrame, None, None]:
    """One run of the query. `limit` counts rows before the `predicate`."""
    reading, book_totals, rows = request.reading, BookTotals(), 0
    if texts:
        # A later step may stop early, and a cell that it never sees can change what 1.250 means.
        for _ in book.batches(reading.kinds, texts):
            pass
    told = {_kind(message) for message in said}
    for batch in book.batches(reading.kinds, _needed(book, request, wanted, predicate)):
        if limit is not None and not reading.where:
            batch.frame = batch.frame.head(limit - rows)
            batch.unread = {name: cells.head(limit - rows) for name, cells in batch.unread.items()}
        done = process(request, batch)
        book_totals.add(done.book_totals)
        kept = done.policies if limit is None else done.policies.head(limit - rows)
        rows += kept.height if reading.where else batch.frame.height
        # After a fault the rest is still checked, so that all faults are counted.
        if not book_totals.faults:
            # Any batch may be the last that is asked for, so a warning cannot wait for the end.
            for message in run_warnings(book, request, book_totals):
                if _kind(message) not in told:
                    told.add(_kind(message))
                    scope = f" (counted up to row {batch.first_row + batch.frame.height:,})"
                    warnings.warn(message + scope, ValuationWarning, stacklevel=1)
            frame = kept if predicate is None else kept.filter(predicate)
            yield frame if wanted is None else frame[:, wanted]
        if rows == limit:
            break
    if book_totals.faults:
        raise book_totals.faults.error(_NAME, _CURE)


def _needed(
    book: Book, request: Request, wanted: list[str] | None, predicate: pl.Expr | None
) -> set[str] | None:
    """The input columns to read. Renaming a column with a result's name looks at them all."""
    reading = request.reading
    if wanted is None or not reading.used or clashes(book.columns, request.extra):
        return None
    tested = [] if predicate is None else predicate.meta.root_names()
    return {*reading.used.values(), *wanted, *tested}


def _kind(warning: str) -> str:
    """A warning without its counts."""
    return re.sub(r"\d[\d,]*( rows?)?", "", warning)
