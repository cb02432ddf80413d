"""Keywords as a book of a few rows, and the basis on which to read them."""

import copy
import dataclasses
import math
from collections.abc import Mapping
from typing import Any

import polars as pl

from tetens.analysis.arguments import frame_of, shape_of
from tetens.basis.basis import Basis
from tetens.errors import InputError, suggest
from tetens.io.books import Batch, open_book
from tetens.portfolio.columns import naming
from tetens.portfolio.columns.schema import COLUMNS, REQUIRED
from tetens.portfolio.intake.reading import SECOND, Reading


def variant(basis: Basis, **changes: Any) -> Basis:
    """The basis for keywords, which carry our names and not a book's."""
    other = copy.copy(basis)
    other._columns, other._scenarios = {}, ()
    if changes:
        other._resolved = dataclasses.replace(basis._resolved, **changes)
    on = other._resolved.valuation
    other._profit = dataclasses.replace(basis._profit, experience=on, reserving=on)
    return other


def read_keywords(
    basis: Basis, columns: Mapping[str, Any]
) -> tuple[Reading, Batch, tuple[int, ...]]:
    """Keywords as a book, with the shape to which they broadcast. None is an empty cell."""
    chosen_by = {c.column for c in basis._resolved.conditions}
    for name in columns:
        if name not in COLUMNS and _key(name.removeprefix(SECOND)) not in {
            "sex",
            *map(_key, chosen_by),
        }:
            raise InputError(
                f"there is no column '{name}'; {suggest(name, [*COLUMNS, *chosen_by])}"
            )
    known = {_key(name) for name in (*columns, *basis._defaults)}
    known |= {"issueage"} if "birthdate" in known else set()
    required = [name for name, column in COLUMNS.items() if column.default == REQUIRED]
    for name in (*required, *sorted(chosen_by - COLUMNS.keys())):
        if _key(name) not in known:
            why = "is needed" if name in required else "chooses the basis's table"
            flag = "" if name in required else f" (--set {name}=… on the command line)"
            raise InputError(f"{name} {why}; give {name}=…{flag}")
    shape = shape_of(columns) if columns else ()
    if not math.prod(shape):
        raise InputError("an array is empty; give at least one value")
    book = open_book(frame_of(columns or {"policy_id": None}, shape))
    book.name = "the arguments"
    # In a book `state` is most often a place, but a keyword is meant.
    stated = {"state": "state"} if "state" in columns.keys() - chosen_by else {}
    reading = Reading(book, basis, stated, {}, [])
    batches = list(book.batches(reading.kinds))
    frame = pl.concat([batch.frame for batch in batches])
    unread = {
        header: pl.concat([_unread(batch, header) for batch in batches])
        for header in {header for batch in batches for header in batch.unread}
    }
    return reading, Batch(frame, unread=unread), shape


def _unread(batch: Batch, header: str) -> pl.Series:
    return batch.unread.get(header, pl.Series([None] * batch.frame.height, dtype=pl.String))


def _key(name: str) -> str:
    return "sex" if naming.key(name) == "gender" else naming.key(name)
