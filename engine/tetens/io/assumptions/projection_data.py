"""Reading deaths and exposures by age and year: one long table, or the HMD's pair of files."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from tetens.errors import InputError, suggest
from tetens.io import limits, workbook
from tetens.io.cells import Cell, is_numeric, read_numbers, shorten
from tetens.io.grid import Grid, Row, read_grid, read_text, refuse_options
from tetens.io.layout.labels import plain

if TYPE_CHECKING:
    import polars as pl

Span = tuple[int, int]
_Cells = dict[tuple[int, int], Cell]  # by age and year

_HEADERS = {
    "year": ("year", "calendaryear"),
    "age": ("age", "x"),
    "sex": ("sex", "gender"),
    "deaths": ("deaths", "dx"),
    "exposure": ("exposure", "exposures", "centralexposure"),
    "initial_exposure": ("initialexposure",),
}
# Other headers of grouped deaths, here and in an experience study. The first found is taken.
OTHER_NAMES = {
    "age": ("attained_age", "age_last_birthday", "x"),
    "deaths": ("actual", "actual_deaths", "number_of_deaths", "death_count", "dx"),
    "exposure": ("central_exposure", "exposures", "central_exposed_to_risk", "person_years"),
    "initial_exposure": ("initial_exposed_to_risk",),
    "year": ("calendar_year",),
}
_SEXES = {"f": "female", "m": "male", "females": "female", "males": "male"}
_RANGES = {"age": (0, limits.LAST_AGE), "year": (1800, 2200)}
_BINARY = (*workbook.SUFFIXES, ".parquet", ".pq", ".arrow", ".ipc", ".feather")
_NOT_PLAIN_UNITS = r"\d|%|‰|thousand|mill|\b[km]\b"  # in the row under the header
_OTHER_TITLES = r"cohort 1x|death rates|life tables?|population size|lexis|births"


@dataclass(frozen=True)
class Observed:
    """Arrays by [age, year]. A cell that lacks either figure has 0 for both."""

    name: str
    ages: range
    years: range
    deaths: NDArray[np.float64]
    exposure: NDArray[np.float64]
    is_initial: bool  # else the exposure is central
    death_cells: _Cells


@dataclass(frozen=True)
class _Table:
    grid: Grid
    title: str
    header: Row
    body: tuple[Row, ...]
    columns: Mapping[str, str]

    def find(self, ours: str, others: bool = False) -> int | None:
        names = (plain(self.columns[ours]),) if ours in self.columns else _HEADERS.get(ours, ())
        found = [k for k, x in enumerate(self.header.cells) if _label(x) in (names or (ours,))]
        for name in OTHER_NAMES.get(ours, ()) if others and ours not in self.columns else ():
            found = found or [k for k, x in enumerate(self.header.cells) if plain(x) == plain(name)]
        if len(found) > 1:
            raise InputError(
                f"{self.grid.name}, row {self.header.number}: {len(found)} columns could be "
                f"'{ours}'; keep one, or name it with --column {ours}=HEADER"
            )
        if not found and ours in self.columns:
            raise self._lacks(self.columns[ours], "correct the name")
        return found[0] if found else None

    def need(self, ours: str, cure: str = "") -> int:
        if (index := self.find(ours, others=True)) is None:
            raise self._lacks(ours, cure or f"add it, or name it with --column {ours}=HEADER")
        return index

    def _lacks(self, name: str, cure: str) -> InputError:
        return InputError(
            f"{self.grid.name}, row {self.header.number}: there is no column '{name}' among "
            f"'{shorten(', '.join(self.header.cells))}'; {cure}"
        )

    def cell(self, row: Row, index: int) -> Cell:
        header = shorten(self.header.cell(index))
        return Cell(row.cell(index), f"{self.grid.name}, row {row.number}, column '{header}'")


def read_observed(
    data: Path | pl.DataFrame,
    exposures: Path | pl.DataFrame | None,
    *,
    sex: str | None,
    ages: Span | None,
    years: Span | None,
    columns: Mapping[str, str],
    sheet: str | None,
) -> Observed:
    """With `exposures`, `data` has the deaths, and each has a column for each sex."""
    for ours in columns:
        if ours not in _HEADERS:
            raise InputError(f"'{ours}' is not a column here; {suggest(ours, _HEADERS)}")
    first = second = _open(data, sheet, columns)
    initial = None
    if exposures is None:
        pair = "for the HMD's layout, give its file of exposures too; else add the column"
        dying = first.need("deaths", pair if first.find("male") is not None else "")
        central = first.find("exposure")
        if central is None or "initial_exposure" in columns:
            initial = first.find("initial_exposure")
        if central is None and initial is None and first.find("exposure", others=True) is None:
            initial = first.find("initial_exposure", others=True)
        exposed = first.need("exposure") if initial is None else initial
        rows = other_rows = _of_sex(first, sex)
    else:
        second = _open(exposures, sheet, columns)
        _check_titles(first, second)
        if sex is None:
            raise InputError(f"{first.grid.name}: choose its column with --sex female or male")
        cure = "give a sex that heads a column"
        dying, exposed = first.need(_label(sex), cure), second.need(_label(sex), cure)
        rows, other_rows = first.body, second.body
    deaths, exposure = _keyed(first, rows, dying), _keyed(second, other_rows, exposed)
    name = first.grid.name
    own_ages = _span(name, "age", ages, {age for age, _ in deaths})
    own_years = _span(name, "year", years, {year for _, year in deaths})
    keys = [(age, year) for age in own_ages for year in own_years]
    for table, cells in ((first, deaths), (second, exposure)):
        if lacking := next((key for key in keys if key not in cells), None):
            raise InputError(
                f"{table.grid.name}: there is no row for age {lacking[0]} in {lacking[1]}; add "
                "it, with '.' for a figure that is not known, or narrow the ages or years"
            )
    dead, lived = ([cells[key] for key in keys] for cells in (deaths, exposure))
    try:
        # An exposure of 75,258.5 shows what 2,513 deaths are.
        d, e = np.split(_values(dead + lived, first.grid.delimiter), 2)
    except InputError:
        if exposures is None:
            raise
        d, e = _values(dead, first.grid.delimiter), _values(lived, second.grid.delimiter)
    # At the oldest ages, the few hours that one or two lived may be rounded to no exposure.
    for k in np.flatnonzero((d > 2) & (e == 0))[:1]:
        raise exposure[keys[k]].error(
            f"is no exposure, yet there are {d[k]:g} deaths; correct it, or narrow the ages"
        )
    known, shape = ~np.isnan(d + e) & (e > 0), (len(own_ages), len(own_years))
    d, e = (np.where(known, x, 0.0).reshape(shape) for x in (d, e))
    return Observed(name, own_ages, own_years, d, e, initial is not None, deaths)


def _label(text: str) -> str:
    return _SEXES.get(plain(text), plain(text))


def _open(source: Path | pl.DataFrame, sheet: str | None, columns: Mapping[str, str]) -> _Table:
    keys = [
        set(map(plain, [columns[n]] if n in columns else [*_HEADERS[n], *OTHER_NAMES[n]]))
        for n in ("year", "age")
    ]

    def is_header(row: Row) -> bool:
        return all(names & set(map(plain, row.cells)) for names in keys)

    grid = None
    if isinstance(source, Path) and source.suffix.lower() not in _BINARY:
        lines = enumerate(read_text(source).replace("\x1a", "").splitlines(), 1)
        rows = tuple(Row(number, tuple(line.split())) for number, line in lines if line.strip())
        # Only a table with no empty cells can be split at its spaces, as the HMD's is.
        if any(is_header(r) and all(map(str.isalpha, r.cells)) for r in rows[:20]):
            spaced = not any("\t" in line for line in read_text(source).splitlines()[-3:])
            grid = Grid(str(source), rows, " ") if spaced else None
    if grid:
        refuse_options(grid.name, "it is not a workbook", sheet=sheet)
    grid = grid or read_grid(source, sheet)
    at = next((k for k, row in enumerate(grid.rows) if is_header(row)), None)
    if at is None:
        raise InputError(
            f"{grid.name}: found no header with the columns year and age (the file starts "
            f"'{shorten(', '.join(grid.rows[0].cells))}'); add one, or use --column year=HEADER"
        )
    header, body = grid.rows[at], list(grid.rows[at + 1 :])
    while body and not any(map(is_numeric, body[-1].cells)):
        body.pop()
    if body and not re.search(_NOT_PLAIN_UNITS, " ".join(body[0].cells), re.IGNORECASE):
        body.pop(0)
    for row in body:
        short = grid.delimiter == " " and len(row.cells) < len(header.cells)
        if short or (grid.delimiter and len(row.cells) > len(header.cells)):
            raise InputError(
                f"{grid.name}, row {row.number}: '{shorten(' '.join(row.cells))}' has "
                f"{len(row.cells)} cells under {len(header.cells)} headers; give one for each, "
                "with '.' for a figure that is not known and no separators within a number"
            )
    title = " ".join(cell for row in grid.rows[:at] for cell in row.cells)
    return _Table(grid, title, header, tuple(body), columns)


def _check_titles(deaths: _Table, exposures: _Table) -> None:
    """The HMD's files all look alike, and only their titles tell them apart."""
    places = []
    for table, other in ((deaths, "exposure"), (exposures, "deaths")):
        if re.search(f"{other}|{_OTHER_TITLES}", table.title, re.IGNORECASE):
            raise InputError(
                f"{table.grid.name}: its title is '{shorten(table.title)}'; give the deaths "
                "first and then the exposures, both by period, as Deaths_1x1 and Exposures_1x1 are"
            )
        found = re.match(r"(.+?)(deaths|exposure to risk) \(period", table.title, re.IGNORECASE)
        places.append(found[1].strip(", ") if found else "")
    if all(places) and plain(places[0]) != plain(places[1]):
        raise InputError(
            f"{exposures.grid.name}: is for '{shorten(places[1])}', but {deaths.grid.name} is for "
            f"'{shorten(places[0])}'; give the files of one population"
        )


def _of_sex(table: _Table, sex: str | None) -> tuple[Row, ...]:
    if (index := table.find("sex")) is None:
        refuse_options(table.grid.name, "it has no column 'sex'", sex=sex)
        return table.body
    found = sorted({_label(row.cell(index)) for row in table.body})
    if sex is None and len(found) < 2:
        return table.body
    if sex is None or _label(sex) not in found:
        raise InputError(
            f"{table.grid.name}, column '{table.header.cell(index)}': holds "
            f"'{shorten(', '.join(found))}'; choose one of them with --sex"
        )
    return tuple(row for row in table.body if _label(row.cell(index)) == _label(sex))


def _keyed(table: _Table, rows: tuple[Row, ...], index: int) -> _Cells:
    ages, years, cells = table.need("age"), table.need("year"), _Cells()
    for row in rows:
        # An open group, such as 110+, is not one year of age.
        if re.fullmatch(r"\d+ ?\+", row.cell(ages)):
            continue
        key = _whole(table.cell(row, ages), "age"), _whole(table.cell(row, years), "year")
        if key in cells:
            raise table.cell(row, ages).error(
                f"in {key[1]} repeats an earlier row; keep one row for each age and year"
            )
        cells[key] = table.cell(row, index)
    if not cells:
        raise InputError(f"{table.grid.name}, row {table.header.number}: no rows follow; add them")
    return cells


def _whole(cell: Cell, noun: str) -> int:
    low, high = _RANGES[noun]
    found = re.fullmatch(r"(\d{1,6})([.,]0*)?", cell.text)
    if not found or not low <= int(found[1]) <= high:
        raise cell.error(f"is not a single {noun} from {low} to {high}; correct or remove the row")
    return int(found[1])


def _span(name: str, noun: str, wanted: Span | None, found: set[int]) -> range:
    low, high = wanted or (min(found), max(found))
    if low < min(found) or high > max(found):
        raise InputError(
            f"{name}: has {noun}s {min(found)} to {max(found)}, not {low} to {high}; "
            f"ask for {noun}s within those"
        )
    return range(low, high + 1)


def _values(cells: list[Cell], delimiter: str) -> NDArray[np.float64]:
    filled = [k for k, cell in enumerate(cells) if not cell.empty]
    values = np.full(len(cells), np.nan)
    # The whole number shows that these are counts, and not rates, in which 2,513 would be 2.513.
    *numbers, _ = read_numbers([*(cells[k] for k in filled), Cell("1", "")], delimiter)
    for k, number in zip(filled, numbers, strict=True):
        if not 0 <= number.value < 1e15 or number.cell.text.endswith(("%", "‰")):
            raise number.cell.error("is not a count of 0 or more; correct it")
        values[k] = number.value
    return values
