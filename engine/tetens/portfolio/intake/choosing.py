"""Choosing each row's entry by its `when`, for policies, members and censuses alike."""

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import polars as pl

from tetens.arrays import Whole
from tetens.basis.conditions import ColumnIndex, When, as_number, index_columns
from tetens.portfolio.intake.distinct import distinct

_indexed = lru_cache(maxsize=16)(index_columns)  # every batch asks for the same


def choose(
    whens: Sequence[When],
    columns: Mapping[str, pl.Series],
    spanned: Collection[str],
    spellings: Callable[[str, object], Sequence[object]],
) -> tuple[Whole, list[float]]:
    """Codes for the rows, and for each code the first of the `whens` that fits, or −∞.

    `columns` has each column that they name, and those in `spanned` must hold numbers. A cell
    fits if any of its `spellings` does.
    """
    indexes = _indexed(tuple(whens))
    codes, labels = labelled([_banded(columns[name], index) for name, index in indexes.items()])

    @lru_cache(maxsize=4096, typed=True)
    def fitting(name: str, value: object) -> int:
        spelt, found = spellings(name, value), 0
        if name in spanned and spelt[0] is not None and math.isnan(as_number(spelt[0])):
            return 0  # a range cannot judge it, so it fits no entry
        for spelling in spelt:
            found |= indexes[name].fitting(spelling)
        return found

    chosen: list[float] = []
    for values in zip(*labels, strict=True):
        entries = -1
        for name, value in zip(indexes, values, strict=True):
            entries &= fitting(name, value)
        chosen.append((entries & -entries).bit_length() - 1 if entries else -math.inf)
    return codes, chosen


def or_default(value: object, default: object) -> object:
    """A cell of spaces is as empty as one with nothing in it."""
    return default if isinstance(value, str) and not value.strip() else value


def labelled(columns: list[pl.Series]) -> tuple[Whole, list[list[Any]]]:
    """Codes for the rows, and each column's value for each code."""
    dtype = columns[0].dtype
    if len(columns) == 1 and isinstance(dtype, pl.Enum) and len(dtype.categories) < 255:
        labels, codes = dtype.categories.to_list(), columns[0].to_physical()
        if codes.null_count():
            codes, labels = codes.fill_null(len(labels)), [*labels, None]
        return codes.to_numpy(), [labels]
    numbers, firsts = distinct(columns)
    return numbers, [column.gather(firsts).to_list() for column in columns]


def _banded(series: pl.Series, index: ColumnIndex) -> pl.Series:
    """The column with the numbers between two of its bounds made one."""
    if series.dtype == pl.Float32:
        series = series.cast(pl.String).cast(pl.Float64)  # 0.1 as it was written
    if not index.edges or index.quoted or not series.dtype.is_numeric():
        return series
    standing_for = np.array([-np.inf, *index.edges, np.nan])
    places = np.searchsorted(standing_for[1:], series.cast(pl.Float64).to_numpy(), side="right")
    banded = pl.Series(standing_for[places])
    return banded.set(series.is_null(), None) if series.null_count() else banded
