"""Finding one row of a book, in bounded memory."""

import polars as pl

from tetens.errors import InputError
from tetens.io.books import Batch, Book
from tetens.io.books.batch import Origin
from tetens.portfolio.intake.reading import Reading
from tetens.portfolio.valuation.batches import cells_of

_LISTED = 10


def find_row(book: Book, reading: Reading, label: str | None, row: int | None) -> Batch:
    """The only row with this `policy_id`, or the book's `row`th, as a batch. No row is valued."""
    header = reading.used.get("policy_id")
    if label is None and row is None:
        raise InputError("say which policy to explain, with --policy ID or --row N")
    if label is not None and header is None:
        raise InputError(
            f"{book.name}: has no policy_id column; name one with --column policy_id=THEIRS, "
            "or give --row N alone"
        )
    found, unwanted, count, size = list[Batch](), list[int](), 0, 0
    for batch in book.batches(reading.kinds, {*reading.used.values()} or None):
        size = batch.first_row + batch.frame.height
        if row is not None and row <= size:
            one = _single(batch, row - 1 - batch.first_row)
            if label is not None and header and not _matches(one.frame[header], label):
                raise InputError(
                    f"{book.name}: row {row} has policy_id {one.frame[header][0]!r}, not "
                    f"'{label}'; correct --row, or give it alone"
                )
            return one
        if row is None and label is not None and header:
            matches = _matches(batch.frame[header], label)
            if reading.where and matches:
                wanted = cells_of(reading, batch).wanted()
                unwanted += [k for k in matches if not wanted[k]]
                matches = [k for k in matches if wanted[k]]
            found += [_single(batch, index) for index in matches[: _LISTED - len(found)]]
            count += len(matches)
    if row is not None:
        cure = "give a lower --row" if size else "give a book with policies in it"
        raise InputError(f"{book.name}: has {size:,} rows, so no row {row}; {cure}")
    if unwanted and not found:
        raise InputError(f"{book.name}: policy_id '{label}' does not fit --where; leave that out")
    if not found:
        raise InputError(
            f"{book.name}: no row has policy_id '{label}'; give it as the file has it, with any "
            "leading zeros, or give --row N"
        )
    if count > 1:
        rows = ", ".join(str(one.first_row + 1) for one in found) + ", …" * (count > _LISTED)
        raise InputError(
            f"{book.name}: {count:,} rows have policy_id '{label}' (rows {rows}); choose one "
            "with --row N"
        )
    return found[0]


def _matches(labels: pl.Series, label: str) -> list[int]:
    texts, label = labels.cast(pl.String).str.strip_chars(), label.strip()
    if labels.dtype.is_numeric() and not labels.dtype.is_integer():
        # A spreadsheet makes 123 into 123.0.
        return (labels.cast(pl.Float64) == _number(label)).fill_null(False).arg_true().to_list()
    return (texts.fill_null("") == label).arg_true().to_list()


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return float("inf")


def _single(batch: Batch, index: int) -> Batch:
    """A copy, so that the rest of the batch can be freed."""
    whole = batch.origin or Origin(row=batch.first_row)
    return Batch(
        batch.frame[[index]],
        batch.first_row + index,
        {header: texts.gather([index]) for header, texts in batch.unread.items()},
        origin=Origin(whole.file, whole.row + index, whole.line(index), whole.unit),
    )
