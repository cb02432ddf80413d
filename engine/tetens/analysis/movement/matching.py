"""Matching the rows of two books by `policy_id`, before either is valued."""

from bisect import bisect_right
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from tetens.arrays import Flags, Whole
from tetens.errors import InputError
from tetens.io.books import Batch, Book
from tetens.kernels.runtime.records import Indexes
from tetens.portfolio.checks.warnings import rows_text
from tetens.portfolio.intake.policy_columns import check_types
from tetens.portfolio.intake.reading import Reading
from tetens.portfolio.passes.valued_rows import life_labels
from tetens.portfolio.valuation.batches import cells_of

ID = "policy_id"
_SHOWN = 5
_LONGEST_BLANK = len("#N/A")


@dataclass(frozen=True)
class Matches:
    opening_row: Indexes  # of each closing row, from 0; −1 for new business
    stays: Flags  # whether the closing book has each opening row
    counts: tuple[int, int]  # of each book's rows that fit `where`; no other is matched
    id_type: pl.DataType  # one that holds the ids of both books


@dataclass(frozen=True)
class _Ids:
    book: str
    header: str
    labels: pl.Series
    starts: list[Batch]  # without their rows, to say where a row is
    size: int  # of the book
    rows: Indexes | None  # those that have the labels, if `where` leaves some out

    def in_book(self, places: Whole) -> Whole:
        return places if self.rows is None else self.rows[places]

    def place(self, label: int) -> str:
        row = label if self.rows is None else int(self.rows[label])
        batch = self.starts[bisect_right(self.starts, row, key=lambda b: b.first_row) - 1]
        return batch.place(row - batch.first_row)


def labels_of(given: pl.Series) -> pl.Series:
    """Ids without the spaces around them, and null where a cell is empty or says so."""
    if given.dtype.is_integer() or given.dtype.is_float():
        return life_labels(given)
    labels = given.cast(pl.String).str.strip_chars()
    # Looking for the words for an empty cell is slow, and they are all short.
    return life_labels(labels) if (labels.str.len_bytes() <= _LONGEST_BLANK).any() else labels


def check_has_ids(reading: Reading) -> None:
    if ID not in reading.used:
        raise InputError(
            f"{reading.book}: has no policy_id, by which the two books' rows are matched; name "
            "its column with --column policy_id=HEADER, or under [columns] in this book's basis"
        )


def match(opening: tuple[Book, Reading], closing: tuple[Book, Reading]) -> Matches:
    before, after = _read(*opening), _read(*closing)
    both_numbers = before.labels.dtype.is_integer() and after.labels.dtype.is_integer()
    before, after = _alike(before, after)
    old, new = _pairs(before, after)
    opening_row = np.full(after.size, -1, np.int32)
    stays, old = np.zeros(before.size, bool), before.in_book(old)
    opening_row[after.in_book(new)], stays[old] = old, True
    counts = len(before.labels), len(after.labels)
    return Matches(opening_row, stays, counts, after.labels.dtype if both_numbers else pl.String())


def _read(book: Book, reading: Reading) -> _Ids:
    header, pieces, starts, wanted = reading.used[ID], [], [], []
    kinds = reading.kinds if reading.where else {header: reading.kinds[header]}
    for batch in book.batches(kinds, kinds):
        if (given := batch.frame[header]).dtype.is_nested() or given.dtype == pl.Object:
            raise InputError(
                f"{book.name}: column '{header}' holds {given.dtype}; give text or numbers"
            )
        if reading.where:
            check_types(reading, batch.frame)
            fits = np.flatnonzero(cells_of(reading, batch).wanted())
            given = given.gather(fits)
            wanted.append((batch.first_row + fits).astype(np.int32))
        pieces.append(labels_of(given))
        starts.append(Batch(pl.DataFrame(), batch.first_row, origin=batch.origin))
    size, kept = batch.first_row + batch.frame.height, np.concatenate(wanted) if wanted else None
    ids = _Ids(book.name, header, pl.concat(pieces, rechunk=False), starts, size, kept)
    if count := ids.labels.null_count():
        rows = ids.labels.is_null().arg_true().head(_SHOWN)
        lines = [f"  {ids.place(row)}: {header} is empty" for row in rows]
        cure = "Give each row an id of its own, as rows are matched by it."
        raise InputError(
            "\n".join([f"{book.name}: policy_id is missing in {rows_text(count)}.", *lines, cure])
        )
    return ids


def _alike(before: _Ids, after: _Ids) -> tuple[_Ids, _Ids]:
    """A stored number has no spelling, so 101 in one book is `00101` in the other."""
    if before.labels.dtype == after.labels.dtype:
        return before, after
    labels = [ids.labels.cast(pl.Int64, strict=False) for ids in (before, after)]
    if any(each.null_count() for each in labels):
        labels = [ids.labels.cast(pl.String) for ids in (before, after)]
    return replace(before, labels=labels[0]), replace(after, labels=labels[1])


def _pairs(before: _Ids, after: _Ids) -> tuple[Whole, Whole]:
    """The opening and closing rows of each id that both books have.

    A join of sorted keys takes a tenth of the time of a hashed one, and little memory.
    """
    in_order = all((x.labels[1:] > x.labels[:-1]).all() for x in (before, after))
    bits = max(len(before.labels), len(after.labels)).bit_length()
    old, new = (
        (x.labels.to_frame("key").with_row_index("row") if in_order else _by_hash(x, bits))
        .lazy()
        .set_sorted("key")
        for x in (before, after)
    )
    pairs = old.join(new, on="key").select("row", "row_right").collect(engine="streaming")
    if not in_order:  # a few different ids share a key
        labels = before.labels.rechunk(), after.labels.rechunk()
        same = [
            labels[0].gather(some["row"]) == labels[1].gather(some["row_right"])
            for some in pairs.iter_slices(1 << 18)
        ]
        pairs = pairs.filter(pl.concat(same)) if same else pairs
    return pairs["row"].to_numpy(), pairs["row_right"].to_numpy()


def _by_hash(ids: _Ids, bits: int) -> pl.DataFrame:
    """Each row's number rides in the low `bits` of its hash, as a plain sort is the quickest."""
    packed = ids.labels.hash().to_numpy() << np.uint64(bits)
    packed |= np.arange(len(packed), dtype=np.uint64)
    packed.sort()
    rows = (packed & np.uint64((1 << bits) - 1)).astype(np.uint32)
    packed >>= np.uint64(bits)
    ties = np.flatnonzero(packed[1:] == packed[:-1])
    _check_once_each(ids, np.union1d(rows[ties], rows[ties + 1]))
    return pl.DataFrame({"key": packed, "row": rows})


def _check_once_each(ids: _Ids, suspects: Whole) -> None:
    rows = pl.DataFrame({"row": suspects, "id": ids.labels.gather(suspects)})
    repeats = rows.with_columns(first=pl.col("row").first().over("id"))
    repeats = repeats.filter(pl.col("row") != pl.col("first"))
    if repeats.height:
        lines = [
            f"  {ids.place(row)}: {ids.header} = '{label}', as in {ids.place(first)}"
            for row, label, first in repeats.head(_SHOWN).iter_rows()
        ]
        problem = f"{ids.book}: policy_id is repeated in {rows_text(repeats.height)}."
        cure = "Remove the repeats, or give each benefit of a policy an id of its own."
        raise InputError("\n".join([problem, *lines, cure]))
