"""Numbering the distinct values, or combinations of values, in some columns."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from tetens.arrays import Whole
from tetens.kernels.rows.coding import MOST_CODES, SLOTS, TEXT, number_values
from tetens.kernels.runtime.records import Integers
from tetens.portfolio.intake.buffers import Buffers

_WIDTHS: dict[object, int] = {
    pl.String: TEXT,
    **dict.fromkeys((pl.Int64, pl.UInt64, pl.Float64), 8),
    **dict.fromkeys((pl.Int32, pl.UInt32, pl.Float32), 4),
    **dict.fromkeys((pl.Int8, pl.UInt8), 1),
}


def distinct(columns: Sequence[pl.Series]) -> tuple[Whole, Integers]:
    """Each row's code, from 0 in order of appearance, and the first row with each code."""
    codes, firsts = _of_one(columns[0])
    for column in columns[1:]:
        more, their_firsts = _of_one(column)
        wide = np.int32 if len(firsts) * len(their_firsts) < 2**31 else np.int64
        joint: Whole = codes.astype(wide)
        joint *= len(their_firsts)
        joint += more
        codes, firsts = _of_one(pl.Series(joint))
    return codes, firsts


def _of_one(series: pl.Series) -> tuple[Whole, Integers]:
    series = series.to_physical()
    if series.dtype in (pl.Boolean, pl.Null, pl.Int16, pl.UInt16):
        series = series.cast(pl.Int32)
    if width := _WIDTHS.get(series.dtype.base_type()):
        held = Buffers(series, width)
        codes, firsts = np.empty(len(series), np.uint8), np.empty(MOST_CODES, np.int64)
        slots = np.full((SLOTS, 8), -1, np.int64)
        count = number_values(
            width, held.data, held.others, held.validity, held.first_bit, slots, firsts, codes
        )
        if count >= 0:
            return codes, firsts[:count]
    frame = series.to_frame("value").with_row_index("row")
    leaders = frame.select(pl.col("row").first().over("value")).to_series().to_numpy()
    leads = leaders == np.arange(len(series))
    return (np.cumsum(leads, dtype=np.int32) - 1)[leaders], np.flatnonzero(leads)
