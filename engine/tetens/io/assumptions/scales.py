"""Reading a scale of mortality improvement, by age or by age and calendar year."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from tetens.errors import InputError
from tetens.io.assumptions.rates import ImprovementScale, check_consecutive
from tetens.io.assumptions.soa import SoaFile, check_ages
from tetens.io.assumptions.sources import open_source
from tetens.io.cells import Number
from tetens.io.grid import Grid, Row, refuse_options
from tetens.io.layout.choice import Choice, as_toml
from tetens.io.layout.columns import Columns
from tetens.io.layout.labels import CALENDAR_YEARS, calendar_year, plain
from tetens.io.layout.layouts import by_age

if TYPE_CHECKING:
    import polars as pl

# Published scales stay well within this; beyond it a value is a percentage or a factor.
LARGEST_RATE = 0.25


def read_scale(
    source: Path | str | pl.DataFrame,
    *,
    sheet: str | None = None,
    choice: Choice | None = None,
    block: int | None = None,
) -> ImprovementScale:
    """The scale in a file, in a frame or, for a string, at `soa:<id>`."""
    opened, choice = open_source(source, sheet, block), choice or Choice()
    if not isinstance(opened, SoaFile):
        return _plain_scale(opened, choice)
    refuse_options(opened.name, "an SOA scale is read whole", **choice.given)
    scale = _soa_scale(opened, block)
    ages = f"ages {scale.first_age} to {scale.first_age + len(scale.rates) - 1}"
    choice.cells_read.append(f"{opened.name}: {opened.title}; {ages}")
    return scale


def _plain_scale(grid: Grid, choice: Choice) -> ImprovementScale:
    columns = by_age(grid, choice)
    found = columns.candidates()
    if len(_years(columns, found)) < 2:
        found = [columns.only(found)]
        header = columns.each[found[0]].header
        if plain(header) in ("qx", "lx"):
            raise InputError(
                f"{grid.name}: column '{header}' is mortality, not improvement; "
                "give a file with the columns age and improvement"
            )
        if split := _by_year(columns, found[0]):
            columns, found = split, list(split.headers)
    first_year = None
    if len(found) > 1:
        years = _years(columns, found)
        _check_years(columns, years)
        first_year, found = years[0][0], [k for _, k in years]
    for k in found:
        # A scale's edges run on, so an empty first or last cell would pass unnoticed.
        columns.require(k, columns.each[k].rows)
    values = columns.numbers(found)
    scale = _scale(grid.name, first_year, values)
    columns.tell(found, values, "yearly falls in mortality")
    return scale


def _years(columns: Columns, found: Sequence[int]) -> list[tuple[int, int]]:
    return sorted((year, k) for k in found if (year := calendar_year(columns.each[k].header)))


def _check_years(columns: Columns, years: Sequence[tuple[int, int]]) -> None:
    name, dated = columns.grid.name, [k for _, k in years]
    if len(dict(years)) < len(years):
        first = columns.each[dated[0]]
        if first.row_labels:
            raise InputError(f"{name}: a year labels several rows; choose one scale with `where`")
        address = columns.address(dated[0])
        cure = f"choose one scale, as in column = {as_toml(address[0])}" if address else ""
        raise InputError(f"{name}: a year heads two columns; {cure or 'keep one for each year'}")
    check_consecutive(name, dict(years), "year")
    # The last column runs on, so passing over one that follows it would change every later year.
    last = columns.each[max(dated)]
    for column in columns.each[max(dated) + 1 :][:1]:
        dating = re.search(r"\d{4}|ult|later|after|long", column.header.lower())
        if dating and column.block is last.block and not calendar_year(column.header):
            raise InputError(
                f"{name}: column '{column.header}' follows the years, but is not headed by one; "
                "head it with the first year that it is for"
            )


def _by_year(columns: Columns, k: int) -> Columns | None:
    """A file with a row for each age and year, as if it had a column for each year."""
    column, block = columns.each[k], columns.each[k].block
    for index, header in block.headers.items():
        rows: dict[str, list[Row]] = {}
        for row in block.chosen if plain(header) in ("year", "calendaryear") else ():
            rows.setdefault(row.cell(index), []).append(row)
        if len(rows) > 1 and all(map(calendar_year, rows)):
            each = [
                replace(column, block=replace(block, body=x), header=y) for y, x in rows.items()
            ]
            return replace(columns, each=each)
    return None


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
    if first_year is not None and first_year not in CALENDAR_YEARS:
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
                    'write 1.5% as 0.015, or set unit = "percent" if they are all in percent, '
                    "and give a factor such as 0.985 as its fall, 0.015"
                )
    rates = tuple(tuple(sign * values[age].value for values in years) for age in ages)
    return ImprovementScale(name, ages[0], first_year, rates)
