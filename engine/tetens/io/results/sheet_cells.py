"""A column as a spreadsheet's cells. A value that Excel would alter is kept exact as text."""

from dataclasses import dataclass
from decimal import Decimal

import polars as pl

from tetens.io.results.texts import flattened

Cell = str | float | bool | None

_DAY = 86_400_000  # milliseconds
_EPOCH = 25_569  # Excel's number for 1 January 1970
# Excel takes 1900 for a leap year, so its days are right only from that March to the end of 9999.
_FIRST_DAY, _LAST_DAY = 61, 2_958_465
_LONG = 10**15  # Excel keeps 15 digits of a whole number


class Exact(float):
    """XlsxWriter formats a number with 16 digits, and a float needs up to 17."""

    def __format__(self, _: str) -> str:
        return repr(float(self)).removesuffix(".0").upper()


@dataclass(frozen=True)
class Cells:
    values: list[Cell]
    number_format: str = "General"


def cells_of(column: pl.Series) -> Cells:
    # Polars takes some names, such as ^a$, for patterns.
    column = flattened(column, "a workbook").alias("cell")
    dtype = column.dtype
    if dtype == pl.Boolean:
        return Cells(column.to_list())
    if dtype.is_float():
        column = column.cast(pl.Float64)
        return Cells(_either(column, column.is_finite(), column))
    if dtype.is_integer():
        numbers = column.cast(pl.Float64)
        return Cells(_either(numbers, numbers.abs() < _LONG, column), "0")
    if isinstance(dtype, pl.Decimal):
        return Cells([None if value is None else _decimal(value) for value in column])
    if dtype == pl.Date:
        days = column.cast(pl.Float64) + _EPOCH
        return Cells(_either(days, days.is_between(_FIRST_DAY, _LAST_DAY), column), "yyyy-mm-dd")
    if isinstance(dtype, pl.Datetime) and not dtype.time_zone:
        days = column.dt.epoch("ms") / _DAY + _EPOCH
        fits = days.is_between(_FIRST_DAY, _LAST_DAY) & (column.dt.nanosecond() % 10**6 == 0)
        return Cells(_either(days, fits, column), "yyyy-mm-dd hh:mm:ss")
    if dtype.is_temporal():
        return Cells(column.dt.to_string("iso").to_list())
    return Cells(column.cast(pl.String).to_list())


def _either(numbers: pl.Series, fits: pl.Series, original: pl.Series) -> list[Cell]:
    values: list[Cell] = [None if number is None else Exact(number) for number in numbers]
    others = (~fits).arg_true()
    for index, text in zip(others, original.gather(others).cast(pl.String), strict=True):
        values[index] = text
    return values


def _decimal(value: Decimal) -> Cell:
    return Exact(value) if Decimal(f"{float(value):.15g}") == value else f"{value:f}"
