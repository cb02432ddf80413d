"""Reading a scale of mortality improvement, by age or by age and calendar year."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from tetens.errors import InputError
from tetens.io.cells import Number
from tetens.io.columns import by_age, plain, whole_number
from tetens.io.grid import Grid, refuse_options
from tetens.io.rates import ImprovementScale, check_consecutive
from tetens.io.soa import SoaFile, check_ages
from tetens.io.sources import open_source

if TYPE_CHECKING:
    import polars as pl

# Published scales stay well within this; beyond it a value is a percentage or a factor.
LARGEST_RATE = 0.25
_YEARS = range(1800, 2500)


def read_scale(
    source: Path | str | pl.DataFrame,
    *,
    sheet: str | None = None,
    column: str | None = None,
    block: int | None = None,
) -> ImprovementScale:
    """The scale in a file, in a frame or, for a string, at `soa:<id>`."""
    opened = open_source(source, sheet, block)
    if isinstance(opened, SoaFile):
        refuse_options(opened.name, "an SOA scale is read whole", column=column)
        return _soa_scale(opened, block)
    return _plain_scale(opened, column)


def _plain_scale(grid: Grid, column: str | None) -> ImprovementScale:
    columns = by_age(grid)
    labels = [(whole_number(header), index) for index, header in columns.headers.items()]
    years = sorted((year, index) for year, index in labels if year is not None and year in _YEARS)
    if column is None and len(years) > 1:
        if len(dict(years)) < len(years):
            raise InputError(f"{grid.name}: a year heads two columns; keep one for each year")
        check_consecutive(grid.name, dict(years), "year")
        for _, index in years:
            columns.require(index, columns.rows)
        return _scale(grid.name, years[0][0], columns.numbers([index for _, index in years]))
    index = columns.only(list(columns.headers)) if column is None else columns.find(column)
    if plain(columns.headers[index]) in ("qx", "lx"):
        raise InputError(
            f"{grid.name}: column '{columns.headers[index]}' is mortality, not improvement; "
            "give a file with the columns age and improvement"
        )
    # A scale's edges run on, so an empty first or last cell would pass unnoticed.
    columns.require(index, columns.rows)
    return _scale(grid.name, None, columns.numbers([index]))


def _soa_scale(file: SoaFile, number: int | None) -> ImprovementScale:
    if file.content_type and file.content_type.lower() != "projection scale":
        raise file.refuse(f"it holds '{file.content_type}', not improvement; choose a scale")
    if "trend factors" in file.title.lower():
        raise file.refuse(
            "its values are parameters of a trend formula, not yearly rates; "
            "work the rates out by age and year, and give them in a plain file"
        )
    block = file.block(number)
    check_ages(file, block)
    first_year = min(block.columns) if len(block.columns) > 1 else None
    if first_year is not None and first_year not in _YEARS:
        raise file.refuse(
            f"its columns start at {first_year}, not at a calendar year; "
            "give yearly rates by age and calendar year in a plain file"
        )
    check_consecutive(file.name, block.columns, "year")
    # The Australian scales give the change in mortality, and say so.
    sign = -1 if "negative reflecting rate of decrease" in file.comments else 1
    return _scale(file.name, first_year, list(block.columns.values()), sign)


def _scale(
    name: str, first_year: int | None, years: Sequence[Mapping[int, Number]], sign: int = 1
) -> ImprovementScale:
    ages = sorted({age for values in years for age in values})
    check_consecutive(name, ages, "age")
    for year, values in enumerate(years, first_year or 0):
        for age in ages:
            if age not in values:
                raise InputError(f"{name}: there is no rate for age {age} in {year}; fill it in")
            if abs(values[age].value) > LARGEST_RATE:
                raise values[age].cell.error(
                    f"is not a yearly improvement between -{LARGEST_RATE} and {LARGEST_RATE}; "
                    "write 1.5% as 0.015, or with its percent sign"
                )
    rates = tuple(tuple(sign * values[age].value for values in years) for age in ages)
    return ImprovementScale(name, ages[0], first_year, rates)
