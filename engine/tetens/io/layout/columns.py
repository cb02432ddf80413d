"""The columns of rates in a plain file: choosing one, and reading its numbers."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import product

from tetens.errors import InputError
from tetens.io.cells import Cell, Number, read_numbers, shorten
from tetens.io.grid import UNCALCULATED, Grid, Row
from tetens.io.layout import where
from tetens.io.layout.blocks import Block
from tetens.io.layout.choice import UNITS, Choice, as_toml, unit_name
from tetens.io.layout.labels import calendar_year, letters, plain

_MOST_NAMED = 4


@dataclass(frozen=True, eq=False)
class Column:
    block: Block
    index: int
    header: str
    labels: tuple[str, ...]  # its cells in the rows of the header, from the top
    groups: tuple[str, ...] = ()  # what stands above those, perhaps over several columns
    titles: tuple[str, ...] = ()  # lines above the whole table, which name no measure
    row_labels: dict[str, str] = field(default_factory=dict)  # if it is a row of the file

    @property
    def rows(self) -> dict[int, Row]:
        return self.block.rows

    @property
    def names(self) -> tuple[str, ...]:
        return (*self.titles, *self.groups, *self.labels)

    @property
    def per(self) -> int:
        """100 if its header says that it is in percent."""
        return max(map(stated_unit, (self.header, *self.labels)))


@dataclass(frozen=True)
class Columns:
    """Every headed column of a file but its ages or maturities, each known by a number."""

    grid: Grid
    each: Sequence[Column]
    choice: Choice | None = None  # None where the basis has no keys but `column`

    @property
    def headers(self) -> dict[int, str]:
        return {k: column.header for k, column in enumerate(self.each)}

    @property
    def rows(self) -> dict[int, Row]:
        """The rows of a file that holds one table."""
        first = self.each[0].block
        if any(column.block is not first for column in self.each):
            raise InputError(
                f"{self.grid.name}: there are several columns of {first.axis.plural}; "
                "give this table a sheet or file of its own"
            )
        return first.rows

    def candidates(self) -> list[int]:
        """The columns that `column` names or, without it, all that could hold rates."""
        if self.choice and self.choice.column:
            return self.named(self.choice.column)
        found = [k for k, x in enumerate(self.each) if not x.block.is_label(x.index)]
        return found or list(self.headers)

    def named(self, names: Sequence[str]) -> list[int]:
        """The columns that have all of `names` in or above their headers."""
        found = set.intersection(*(self._with_name(name, len(names) == 1) for name in names))
        if not found:
            raise InputError(
                f"{self.grid.name}: there is no column '{', '.join(names)}'; "
                f"use one of {self.listing()}"
            )
        return sorted(found)

    def _with_name(self, name: str, alone: bool) -> set[int]:
        """A name given `alone` is first looked for as a header. Exact spellings come first."""
        views = [[[x.header] for x in self.each]] if alone else []
        views.append([[*x.names, " ".join(x.names[-2:])] for x in self.each])
        spellings = (str.__eq__, _same_letters, _same_words)
        for view, alike in (*product(views, spellings), *product(views, [_same_but_for_marks])):
            if found := {k for k, xs in enumerate(view) if any(alike(name, x) for x in xs)}:
                return found
        return set()

    def find(self, column: str) -> int:
        return self.only(self.named([column]))

    def only(self, found: Sequence[int]) -> int:
        """The one column that could be meant."""
        if len(found) == 1:
            return found[0]
        name, last = self.grid.name, self.each[found[-1]]
        if last.row_labels:
            filled = [
                x
                for k in found
                if any(r.cell((x := self.each[k]).index) for r in last.rows.values())
            ]
            raise InputError(
                f"{name}: {len(found):,} rows could hold the rates; choose one, as in "
                + where.example((filled or [last])[-1].row_labels)
            )
        if (address := self.address(found[0])) is None:
            raise InputError(
                f"{name}: several columns are headed '{self.each[found[0]].header}'; rename one "
                "if they differ in kind, or join them in one column if they are parts of a table"
            )
        raise InputError(
            f"{name}: it is not clear which column holds the rates ({self.listing(found)}); "
            f"choose one, as in column = {as_toml(*address)}"
        )

    def address(self, k: int) -> tuple[str, ...] | None:
        """The fewest names that choose this column alone."""
        column = self.each[k]
        pairs = [(x, column.header) for x in reversed(column.names) if x != column.header]
        tried = [(column.header,), *pairs, column.names] if self.choice else [(column.header,)]
        return next((names for names in tried if self.named(names) == [k]), None)

    def listing(self, found: Sequence[int] | None = None) -> str:
        found = range(len(self.each)) if found is None else found
        names = [self._shown(k) for k in found[:60]]
        return ", ".join(names) + (", …" if len(found) > 60 else "")

    def _shown(self, k: int) -> str:
        column = self.each[k]
        if sum(x.header == column.header for x in self.each) > 1 and len(column.names) > 1:
            return as_toml(*map(shorten, column.names[-2:]))
        return shorten(column.header)

    def cell(self, key: int, k: int, per: int | None = None) -> Cell:
        column = self.each[k]
        row = column.rows[key]
        place = column.block.grid.place(row, column.index, column.header)
        if row.cell(column.index) == UNCALCULATED:
            raise InputError(
                f"{place}: its formula has no value saved; open the workbook in Excel and save it"
            )
        return Cell(row.cell(column.index), place, per or self._asked or column.per)

    @property
    def _asked(self) -> int | None:
        return UNITS[self.choice.unit] if self.choice and self.choice.unit else None

    def numbers(
        self, found: Sequence[int], *, per: int | None = None, holes: bool = False
    ) -> list[dict[int, Number]]:
        """Each column's values by key. A column may start late or stop early."""
        columns = [self._filled(k, per, holes) for k in found]
        cells = [cell for column in columns for cell in column.values()]
        numbers = read_numbers(cells, self.grid.delimiter)
        # A workbook shows 0.025 as 2.5% by a format that its values do not carry.
        bare = [n for n in numbers if n.cell.per == 100 and not n.cell.text.endswith("%")]
        if self.grid.sheet and bare and not self._asked and all(abs(n.value) <= 0.01 for n in bare):
            cure = 'set unit = "percent" if it is the first, or unit = "fraction"'
            raise bare[0].cell.error(
                "could be a percentage or a fraction shown as one; "
                + (
                    cure
                    if self.choice
                    else "give fractions, and take the percent out of the header"
                )
            )
        in_order = iter(numbers)
        return [{key: next(in_order) for key in column} for column in columns]

    def require(self, k: int, keys: Iterable[int]) -> None:
        """Refuse an empty cell at any of `keys`."""
        for key in keys:
            if (cell := self.cell(key, k)).empty:
                shown = f" ('{cell.text}')" if cell.text else ""
                raise InputError(f"{cell.place}: the cell has no value{shown}; fill it in")

    def _filled(self, k: int, per: int | None, holes: bool) -> dict[int, Cell]:
        cells = {key: self.cell(key, k, per) for key in self.each[k].rows}
        filled = {key: cell for key, cell in cells.items() if not cell.empty}
        if not holes:
            first, last = min(filled, default=-1), max(filled, default=max(cells) + 1)
            self.require(k, [key for key in cells if first < key < last])
        return filled

    def tell(self, found: Sequence[int], values: Sequence[dict[int, Number]], how: str) -> None:
        """Say which cells were read, and as what."""
        if not self.choice:
            return
        read = [(self.each[k], list(keys)) for k, keys in zip(found, values, strict=True)]
        parts = []
        for key in dict.fromkeys((x.block.key, x.block.title) for x, _ in read):
            own = [(x, keys) for x, keys in read if (x.block.key, x.block.title) == key]
            parts += _ranges(own)
        per = max(n.cell.per for column in values for n in column.values())
        chosen = " and ".join(map(str, self.choice.where))
        source = self.grid.name + f", where {chosen}" * bool(chosen)
        how += f", {unit_name(per).replace('_', ' ')}" * (per > 1)
        self.choice.cells_read.append(f"{source}: {'; '.join(parts)}; read as {how}")


def _ranges(read: Sequence[tuple[Column, list[int]]]) -> list[str]:
    block = read[0][0].block
    rows = {key: column.rows[key] for column, keys in read for key in keys}
    first, last = (rows[key].cell(block.key) for key in (min(rows), max(rows)))
    labels = block.grid.range((x.rows[key], block.key) for x, keys in read for key in keys)
    parts = [f"{block.axis.noun} {first} to {last} in {labels}"]
    for some in [[x] for x in read] if len(read) <= _MOST_NAMED else [list(read)]:
        ends = dict.fromkeys(f"'{shorten(x.header)}'" for x, _ in (some[0], some[-1]))
        cells = block.grid.range((x.rows[key], x.index) for x, keys in some for key in keys)
        parts.append(f"{' to '.join(ends)} in {cells}")
    return parts


def _same_letters(name: str, label: str) -> bool:
    return letters(name) == letters(label) != ""


def _same_words(name: str, label: str) -> bool:
    return plain(name) == plain(label) != ""


def _same_but_for_marks(name: str, label: str) -> bool:
    """A header may have a footnote's mark or a plural's s, or spell its year or date otherwise."""
    if name.isdecimal():
        return calendar_year(label) == int(name)
    if dates := set(where.readings(name).values()):
        return len(dates) == 1 and dates == set(where.readings(label).values())
    short = re.sub("(?<=male)s$", "", plain(name))
    return len(short) > 3 and bool(re.fullmatch(rf"{short}([a-z]|note\d+)?", plain(label)))


def stated_unit(text: str) -> int:
    name = plain(text)
    if re.search(r"per100000(?!0)|^100000q", name):
        return 100_000
    if re.search(r"per10000(?!0)|^10000q", name):
        return 10_000
    if "‰" in text or re.search(r"permil(le)?$|perthousand|per1000(?!0)|^1000q", name):
        return 1000
    # "qx 80%" names a loading, not a unit.
    return 100 if re.search(r"(?<![\d ]) *%|(?<!\d )per ?cent(?!ile)|pct$", text.lower()) else 1
