"""Finding the header, the ages or years, and the columns of a plain file."""

import re
import unicodedata
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass

from tetens.errors import InputError
from tetens.io import limits
from tetens.io.cells import Cell, Number, is_numeric, read_numbers, shorten
from tetens.io.grid import Grid, Row

_AGE_HEADERS = ("age", "x", "ages", "agex", "ageyears", "agegroup", "issueage", "entryage")
# 40, 40.0, [40], 10Y, the groups 5-9 and 110+, and a scale's first row, ≤ 20.
_KEY = re.compile(
    r"(?:≤|<=)? ?\[?(\d{1,6})(?:[.,]0*)?\]? ?(?:\+|[-–] ?\d{1,3}|y|yrs?|years?)?", re.IGNORECASE
)


def plain(header: str) -> str:
    """A header without its case, accents, spacing and punctuation."""
    return "".join(c for c in unicodedata.normalize("NFKD", header).casefold() if c.isalnum())


def whole_number(label: str) -> int | None:
    if re.fullmatch(r"\d(\.\d{1,20})?[eE]\+?0*\d", label):
        label = str(float(label))
    match = _KEY.fullmatch(label)
    return int(match[1]) if match else None


@dataclass(frozen=True)
class Columns:
    """A plain file's rows by age or year, in rising order, and the headers of its values."""

    grid: Grid
    headers: dict[int, str]
    rows: dict[int, Row]

    def find(self, column: str) -> int:
        found = [index for index, header in self.headers.items() if header == column]
        found = found or [i for i, header in self.headers.items() if plain(header) == plain(column)]
        if not found:
            raise InputError(
                f"{self.grid.name}: there is no column '{column}'; use one of {self.listing()}"
            )
        return self.only(found)

    def only(self, found: Sequence[int]) -> int:
        """The one column that could be meant."""
        if len(found) == 1:
            return found[0]
        names = [self.headers[index] for index in found or self.headers]
        if found and len(set(names)) == 1:
            raise InputError(
                f"{self.grid.name}: several columns are headed '{names[0]}'; rename one"
            )
        raise InputError(
            f"{self.grid.name}: it is not clear which column holds the rates ({self.listing()}); "
            f'choose one, as in column = "{shorten(names[0])}"'
        )

    def listing(self) -> str:
        names = [shorten(header) for header in self.headers.values()]
        return ", ".join(names[:60]) + (", …" if len(names) > 60 else "")

    def cell(self, key: int, index: int) -> Cell:
        row, header = self.rows[key], self.headers[index]
        place = f"{self.grid.name}, row {row.number}, column '{shorten(header)}'"
        return Cell(row.cell(index), place, _unit(header))

    def numbers(self, indices: Sequence[int]) -> list[dict[int, Number]]:
        """Each column's values by key. A column may start late or stop early, but has no holes."""
        columns = [self._filled(index) for index in indices]
        cells = [cell for column in columns for cell in column.values()]
        numbers = read_numbers(cells, self.grid.delimiter)
        # A workbook shows 0.025 as 2.5% by a format that its values do not carry.
        bare = [n for n in numbers if n.cell.per == 100 and not n.cell.text.endswith("%")]
        if self.grid.sheet and bare and all(abs(number.value) <= 0.01 for number in bare):
            raise bare[0].cell.error(
                "could be a percentage or a fraction shown as one; "
                "give fractions, and take the percent out of the header"
            )
        in_order = iter(numbers)
        return [{key: next(in_order) for key in column} for column in columns]

    def require(self, index: int, keys: Iterable[int]) -> None:
        """Refuse an empty cell at any of `keys`."""
        for key in keys:
            if (cell := self.cell(key, index)).empty:
                shown = f" ('{cell.text}')" if cell.text else ""
                raise InputError(f"{cell.place}: the cell has no value{shown}; fill it in")

    def _filled(self, index: int) -> dict[int, Cell]:
        cells = {key: self.cell(key, index) for key in self.rows}
        filled = {key: cell for key, cell in cells.items() if not cell.empty}
        self.require(index, [key for key in cells if not filled or min(filled) < key < max(filled)])
        return filled


def by_age(grid: Grid) -> Columns:
    return by_key(grid, (*_AGE_HEADERS, "attainedage"), "age", limits.LAST_AGE)


def by_key(grid: Grid, names: Collection[str], noun: str, last: int) -> Columns:
    """The columns under the first row that has one of `names`, the earlier names preferred."""
    for at, row in enumerate(grid.rows):
        headers = [plain(cell) for cell in row.cells]
        key = next((name for name in names if name in headers), None)
        if key is None or len(headers) < 2:
            continue
        index = headers.index(key)
        # A title such as "Age, last birthday" has the real header below it.
        if not any(plain(below.cell(index)) in names for below in grid.rows[at + 1 : at + 4]):
            return keyed_rows(grid, row, grid.rows[at + 1 :], index, noun, last)
    for row in grid.rows:
        if len(row.cells) == 1 and plain(row.cells[0]) in names:
            raise InputError(
                f"{grid.name}, row {row.number}: '{shorten(row.cells[0])}' is the only header; "
                "add a headed column of rates beside it"
            )
    raise InputError(
        f"{grid.name}: found no header with a column '{noun}' (the file starts "
        f"'{shorten(', '.join(grid.rows[0].cells))}'); head one column {noun}, next to the rates"
    )


def keyed_rows(
    grid: Grid, header: Row, body: Sequence[Row], index: int, noun: str, last: int
) -> Columns:
    body = [row for row in body if not row.cells[0].startswith("# ")]
    while len(body) > 1 and _is_words(body[-1]):
        body.pop()
    if len(body) > 1 and _is_words(body[0]) and all(_unit(cell) == 1 for cell in body[0].cells):
        body.pop(0)
    rows: dict[int, Row] = {}
    for row in body:
        cell = Cell(
            row.cell(index), f"{grid.name}, row {row.number}, column '{header.cell(index)}'"
        )
        key = whole_number(cell.text)
        if key is None or key > last:
            raise cell.error(f"is not a whole {noun} from 0 to {last}; correct or remove the row")
        if key in rows:
            raise cell.error(
                f"repeats the {noun} of row {rows[key].number}; keep one row for each {noun}, "
                "and put other sets of rates in columns of their own"
            )
        if grid.delimiter and len(row.cells) > len(header.cells):
            raise InputError(
                f"{grid.name}, row {row.number}: '{shorten(row.cells[-1])}' is beyond the last "
                "header; head its column, or put quotation marks around numbers that hold a comma"
            )
        rows[key] = row
    headers = {i: name for i, name in enumerate(header.cells) if name and i != index}
    if not headers or not rows:
        raise InputError(f"{grid.name}, row {header.number}: no rates follow this header; add them")
    return Columns(grid, headers, dict(sorted(rows.items())))


def _is_words(row: Row) -> bool:
    """Whether a row has no number, as a row of units or a footnote has none."""
    return not any(map(is_numeric, row.cells))


def _unit(header: str) -> int:
    name = plain(header)
    if re.search(r"per100000|^100000q", name):
        return 100_000
    if re.search(r"per10000|^10000q", name):
        return 10_000
    if "‰" in header or re.search(r"permil(le)?$|perthousand|per1000|^1000q", name):
        return 1000
    # "qx 80%" names a loading, not a unit.
    return 100 if re.search(r"(?<![\d ]) *%|percent|pct$", header.lower()) else 1
