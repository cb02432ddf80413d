"""Finding where a plain file's tables stand: their headers, and their ages or maturities."""

import re
from collections.abc import Iterator, Sequence
from itertools import pairwise

from tetens.errors import InputError
from tetens.io.cells import is_numeric, shorten
from tetens.io.grid import Grid, Row
from tetens.io.layout import across, where
from tetens.io.layout.blocks import Block
from tetens.io.layout.choice import Choice
from tetens.io.layout.columns import Column, Columns
from tetens.io.layout.headers import TITLE_ROWS, filled, find_runs, own_headers, spread_over
from tetens.io.layout.labels import AGE, Axis, calendar_year, plain, whole_number

_HEADER_ROWS = 3  # under the row that names the ages, and above it


def by_age(grid: Grid, choice: Choice | None = None) -> Columns:
    return find_columns(grid, AGE, choice)


def find_columns(grid: Grid, axis: Axis, choice: Choice | None = None) -> Columns:
    """The labels run down a headed column, or across a row, or down from an empty corner."""
    search, asked = _Search(grid, axis), choice or Choice()
    if headed := search.headed(0):
        each = list(search.stacked(*headed, asked))
    elif not (corner := search.cornered()) and (at := across.find_header(grid, axis)) is not None:
        each = across.turned(grid, axis, at, asked)
    else:
        each = search.columns(0, *(corner or search.any_header()), len(grid.rows), asked)
    if not each:
        raise InputError(f"{grid.name}: no rates follow the header; add them")
    return Columns(grid, each, choice)


class _Search:
    def __init__(self, grid: Grid, axis: Axis) -> None:
        self.grid, self.rows, self.axis = grid, grid.rows, axis

    def headed(self, start: int) -> tuple[int, list[int]] | None:
        """The first row that heads columns of ages, and those columns."""
        for at in range(start, min(start + TITLE_ROWS, len(self.rows))):
            keys = self._named(self.rows[at])
            end = self._header_end(at, keys[0]) if keys else at
            # A title such as "Age, last birthday" has the real header below it.
            if any(self._named(row) for row in self.rows[at + 1 : end]):
                continue
            keys = [k for k in keys if self._has_labels(self._header_end(at, k), k)]
            if keys and max(len(row.cells) for row in self.rows[at:end]) > 1:
                best = min(self.axis.rank(self.rows[at].cells[k]) or 0 for k in keys)
                return at, [k for k in keys if self.axis.rank(self.rows[at].cells[k]) == best]
        return None

    def _named(self, row: Row) -> list[int]:
        return [k for k, text in enumerate(row.cells) if text and self.axis.rank(text) is not None]

    def _has_labels(self, at: int, index: int) -> bool:
        # Months would reach past the last year.
        rows = self.rows[at : at + 2]
        return any(
            self.axis.key(row.cell(index), "months") is not None
            for row in rows
            if not _is_year(row.cell(index))
        )

    def _header_end(self, at: int, key: int) -> int:
        end = at + 1
        while end < min(at + 1 + _HEADER_ROWS, len(self.rows) - 1):
            if not self._is_header(self.rows[end], key):
                break
            end += 1
        return end

    def _is_header(self, row: Row, key: int) -> bool:
        """Words, or durations, years or dates, or the columns' numbers as (1), (2), (3)."""
        if self.axis.key(row.cell(key)) is not None:
            return False
        texts = [x for x in row.cells if is_numeric(x) and not re.fullmatch(r"\(\d\d?\)", x)]
        wholes = [whole_number(text) for text in texts]
        counted = len(texts) > 1 and wholes[0] in (0, 1) and None not in wholes
        return counted or all(_is_year(text) or where.readings(text) for text in texts)

    def stacked(self, at: int, keys: list[int], choice: Choice) -> Iterator[Column]:
        """The columns of each table, where another may follow under a header of its own."""
        top = 0
        while True:
            start = self._header_end(at, keys[0])
            again = (
                k
                for k in range(start + 1, len(self.rows))
                if not is_numeric(text := self.rows[k].cell(keys[0]))
                and self.axis.rank(text) is not None
            )
            following = self.headed(next(again, len(self.rows)))
            end = following[0] if following else len(self.rows)
            while following and end > start + 1 and self._is_header(self.rows[end - 1], keys[0]):
                end -= 1
            yield from self.columns(top, at, keys, end, choice)
            if not following:
                return
            top, (at, keys) = end, following

    def columns(self, top: int, at: int, keys: list[int], end: int, choice: Choice) -> list[Column]:
        """The table with its titles from row `top`, its header at `at` and its rates to `end`."""
        start = self._header_end(at, keys[0])
        own, body = self.rows[at:start], self.rows[start:end]
        if not body:
            raise InputError(
                f"{self.grid.name}, row {own[0].number}: no rates follow this header; add them"
            )
        above = self.rows[max(top, at - _HEADER_ROWS) : at]
        keys = self._every_key(keys, [*above[-1:], *own], body)
        headers = own_headers(own, keys)
        titles = [j for j, row in enumerate(above) if self._is_title(row, keys)]
        runs = find_runs(headers, keys)
        spread = [spread_over(row, runs, self.axis) for row in (*above, *own[:-1])]
        title = " ".join(text for row in self.rows[top:at] for text in row.cells if text)
        # Beside single ages, their groups label nothing.
        used = [
            k
            for k in keys
            if k - 1 not in keys or not re.search("group|band|interval", plain(headers.get(k, "")))
        ]
        edges = [0, *used[1:], max(len(row.cells) for row in (*own, *body))]
        found = []
        for key, (left, right) in zip(used, pairwise(edges), strict=True):
            name = " ".join(filter(None, (row.cell(key) for row in own))) or self.axis.noun
            tests = where.tested_columns(self.grid.name, headers, choice.where, key)
            block = Block(
                self.grid, self.axis, key, name, range(left, right), headers, body, title, tests
            )
            for k in block.span:
                if headers.get(k) and k not in keys:
                    names = [x.get(k, "") for x in spread] + [own[-1].cell(k)]
                    labels = filled(names[len(above) :])
                    groups = filled([names[j] for j in range(len(above)) if j not in titles])
                    lines = filled([names[j] for j in titles])
                    found.append(Column(block, k, headers[k], labels, groups, lines))
        return found

    def _every_key(self, keys: list[int], head: Sequence[Row], body: Sequence[Row]) -> list[int]:
        """A table beside the first may start lower down, or head its ages in its own way."""
        found, rank = list(keys), self.axis.rank(head[-1].cell(keys[0]))
        for k in range(max(len(row.cells) for row in (*head, *body[:TITLE_ROWS]))):
            names = filled([row.cell(k) for row in head])
            texts = filled([row.cell(k) for row in body[:TITLE_ROWS]])[:10]
            labels = [self.axis.key(text) for text in texts if is_numeric(text)]
            if k in keys or not labels or None in labels:
                continue
            wholes = [whole_number(text) or 0 for text in texts if is_numeric(text)]
            counts = len(wholes) > 2 and all(b == a + 1 for a, b in pairwise(wholes))
            worded = any(
                self.axis.noun in (words := re.findall(r"[a-z]+", x.lower())) and len(words) < 4
                for x in names
            )
            apart = k > keys[0] and not any(row.cell(k - 1) for row in (head[-1], *body[:10]))
            same = any(self.axis.rank(x) == (rank or 0) for x in names)
            if same or (
                counts and k - 1 not in found and (worded or (apart and not head[-1].cell(k)))
            ):
                found.append(k)
        return sorted(found)

    def _is_title(self, row: Row, keys: Sequence[int]) -> bool:
        starts = any(self.axis.rank(text) is None for text in filled(row.cells[: keys[0] + 1]))
        return starts and (len(keys) == 1 or len(filled(row.cells)) == 1)

    def cornered(self) -> tuple[int, list[int]] | None:
        """Bare numbers from 0 or 1 may only count the rows, unless years head the rest."""
        for at, (row, below) in enumerate(pairwise(self.rows[:TITLE_ROWS])):
            key = below.start
            labels = (x.cell(key) for x in self.rows[at + 1 : at + TITLE_ROWS])
            headers = filled(row.cells[key + 1 :])
            if (
                self.axis.key(below.cells[key]) is None
                or not headers
                or len(below.cells) <= key + 1
            ):
                continue
            if any(text for x in self.rows[at + 2 : at + 3] for text in x.cells[:key]):
                return None  # these labels run across, over a column of dates
            years = len(headers) > 1 and all(map(_is_year, headers))
            worded = any(
                self.axis.key(x) is not None and re.search(r"[^\d.,]|[.,]\d*[1-9]", x)
                for x in labels
            )
            plainly = worded or (whole_number(below.cells[key]) or 0) > 1
            if (years and not is_numeric(row.cell(key))) or (plainly and not row.cell(key)):
                return at, [key]
            break
        return None

    def any_header(self) -> tuple[int, list[int]]:
        """A header with no labels under it, so that the message can name the first bad one."""
        name, noun, plural = self.grid.name, self.axis.noun, self.axis.plural
        named = [(at, keys) for at, row in enumerate(self.rows) if (keys := self._named(row))]
        for at, keys in named:
            if len(self.rows[at].cells) > 1:
                return at, keys[:1]
        for at, _ in named:
            raise InputError(
                f"{name}, row {self.rows[at].number}: '{shorten(self.rows[at].cells[0])}' is the "
                "only header; add a headed column of rates beside it"
            )
        raise InputError(
            f"{name}: found no header with a column '{noun}' (the file starts "
            f"'{shorten(', '.join(self.rows[0].cells))}'); head the {plural} '{noun}'"
        )


def _is_year(text: str) -> bool:
    return calendar_year(text) is not None
