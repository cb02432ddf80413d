"""Finding where a plain file's tables stand: their headers, and their ages or maturities."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise

from tetens.errors import InputError
from tetens.io import where
from tetens.io.blocks import Block, check_width
from tetens.io.cells import Cell, is_numeric, shorten
from tetens.io.choice import Choice
from tetens.io.columns import Column, Columns
from tetens.io.grid import Grid, Row
from tetens.io.labels import AGE, Axis, calendar_year, plain, whole_number

_DECIMAL = re.compile(r"-?\d{0,2}[.,]\d+%?")
_SEARCHED = 200  # rows of titles and notes
_HEADER_ROWS = 3  # under the row that names the ages, and above it


def by_age(grid: Grid, choice: Choice | None = None) -> Columns:
    return find_columns(grid, AGE, choice)


def find_columns(grid: Grid, axis: Axis, choice: Choice | None = None) -> Columns:
    """The labels run down a headed column, or across a row, or down from an empty corner."""
    search, asked = _Search(grid, axis), choice or Choice()
    if headed := search.headed(0):
        each = list(search.stacked(*headed, asked))
    elif not (corner := search.cornered()) and (at := search.across()) is not None:
        each = search.turned(at, asked)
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
        for at in range(start, min(start + _SEARCHED, len(self.rows))):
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
        headers = _headers(own, keys)
        titles = [j for j, row in enumerate(above) if self._is_title(row, keys)]
        runs = _runs(headers, keys)
        spread = [_spread(row, runs, self.axis) for row in (*above, *own[:-1])]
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
                    labels = _filled(names[len(above) :])
                    groups = _filled([names[j] for j in range(len(above)) if j not in titles])
                    lines = _filled([names[j] for j in titles])
                    found.append(Column(block, k, headers[k], labels, groups, lines))
        return found

    def _every_key(self, keys: list[int], head: Sequence[Row], body: Sequence[Row]) -> list[int]:
        """A table beside the first may start lower down, or head its ages in its own way."""
        found, rank = list(keys), self.axis.rank(head[-1].cell(keys[0]))
        for k in range(max(len(row.cells) for row in (*head, *body[:_SEARCHED]))):
            names = _filled([row.cell(k) for row in head])
            texts = _filled([row.cell(k) for row in body[:_SEARCHED]])[:10]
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
        starts = any(self.axis.rank(text) is None for text in _filled(row.cells[: keys[0] + 1]))
        return starts and (len(keys) == 1 or len(_filled(row.cells)) == 1)

    def cornered(self) -> tuple[int, list[int]] | None:
        """Bare numbers from 0 or 1 may only count the rows, unless years head the rest."""
        for at, (row, below) in enumerate(pairwise(self.rows[:_SEARCHED])):
            key = _start(below)
            labels = (x.cell(key) for x in self.rows[at + 1 : at + _SEARCHED])
            headers = _filled(row.cells[key + 1 :])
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

    def across(self) -> int | None:
        """The first row of rising labels, with no such labels down its first column."""
        for at, row in enumerate(self.rows[: min(_SEARCHED, len(self.rows) - 1)]):
            keys = self._keys_across(row)
            bare = all(re.fullmatch(r"[\d.,]+", row.cells[k]) for k in keys)
            if len(keys) < 2 + bare or any(a >= b for a, b in pairwise(keys.values())):
                continue
            start = min(_start(row), _start(self.rows[at + 1]))
            below = [x.cell(start) for x in self.rows[at + 1 : at + 3]]
            # A lone row of rates in percent can begin as a maturity would.
            lone = start == min(keys) and len(below) == 1
            down = not lone and self.axis.key(below[0]) is not None
            rates = any(is_numeric(x) or where.readings(x) for x in row.cells[: min(keys)])
            return None if down or rates else at
        return None

    def _keys_across(self, row: Row) -> dict[int, int]:
        corner = " ".join(x for x in row.cells[:3] if self.axis.rank(x) is not None)
        keys = {k: self.axis.key(text, corner) for k, text in enumerate(row.cells) if text}
        return {k: key for k, key in keys.items() if key is not None}

    def turned(self, at: int, choice: Choice) -> list[Column]:
        """Each chosen row as a column."""
        name, head = self.grid.name, self.rows[at]
        keys = self._keys_across(head)
        first = next(k for k, x in enumerate(head.cells) if k in keys or x[:1].isdecimal())
        body = [
            row
            for row in self.rows[at + 1 :]
            # The Bank of England gives the maturities twice, in months and in years.
            if not any(self.axis.rank(x) is not None for x in row.cells[:first] if x)
            and any(is_numeric(x) or where.readings(x) for x in row.cells)
        ]
        if not body:
            raise InputError(f"{name}, row {head.number}: no rates follow this header; add them")
        # Rates under a damaged label must not pass for a column of labels.
        rates = (k for row in body for k in range(first) if _DECIMAL.fullmatch(row.cell(k)))
        first, width = min(rates, default=first), max(len(row.cells) for row in (head, *body))
        lines = [
            k
            for k in range(first, width)
            if k in keys or any(is_numeric(row.cell(k)) for row in body)
        ]
        headers = {k: head.cell(k) for k in range(width) if k not in lines}
        for k in range(first):
            unnamed = not headers[k] or self.axis.rank(headers[k]) is not None
            if unnamed and any(where.readings(row.cell(k)) for row in body):
                headers[k] = "Date"
            elif unnamed:
                headers[k] = "Year" if _is_year(body[0].cell(k)) else ""
        tests = where.tested_columns(name, headers, choice.where, 0)
        body = where.chosen_rows(name, body, tests)
        for row in body if self.grid.delimiter == " " else ():
            check_width(self.grid, row, len(head.cells))
        if len(body) == 1 and all(Cell(body[0].cell(k), "").empty for k in lines):
            raise InputError(
                f"{name}, row {body[0].number}: '{shorten(body[0].cells[0])}' has no rates, as a "
                "holiday has none; choose a row that has them"
            )
        rows = tuple(Row(k, tuple(row.cell(k) for row in (head, *body))) for k in lines)
        grid = replace(self.grid, rows=rows, turned=tuple(row.number for row in (head, *body)))
        title = " ".join(text for row in self.rows[:at] for text in row.cells if text)
        corner = " ".join(x for x in head.cells[:first] if self.axis.rank(x) is not None)
        names = {0: corner or self.axis.noun}
        block = Block(grid, self.axis, 0, names[0], range(len(body) + 1), names, rows, title)
        found = []
        for index, row in enumerate(body, 1):
            labels = _filled([row.cell(k) for k in headers]) or (f"row {row.number}",)
            left = _filled([row.cell(k) for k in headers if k not in tests])
            names[index] = " ".join(left or labels)
            named = {x: row.cell(k) for k, x in headers.items() if x and k < first}
            found.append(Column(block, index, names[index], labels, row_labels=named))
        return found


def _is_year(text: str) -> bool:
    return calendar_year(text) is not None


def _start(row: Row) -> int:
    return next((k for k, text in enumerate(row.cells) if text), 0)


def _filled(texts: Sequence[str]) -> tuple[str, ...]:
    return tuple(filter(None, texts))


def _headers(own: Sequence[Row], keys: Sequence[int]) -> dict[int, str]:
    """The top row if it is whole and says the most, as over a row of units; else the lowest."""
    columns = [_filled([row.cell(k) for row in own]) for k in range(max(len(x.cells) for x in own))]
    headed = [k for k, texts in enumerate(columns) if texts and k not in keys]
    top, lowest = {own[0].cell(k) for k in headed}, {columns[k][-1] for k in headed}
    end = 0 if "" not in top and len(top) >= len(lowest) else -1
    return {k: texts[end] if texts else "" for k, texts in enumerate(columns)}


def _runs(headers: dict[int, str], keys: Sequence[int]) -> list[list[int]]:
    """Columns that belong together. A gap, more ages or a repeated header starts another run."""
    runs: list[list[int]] = [[]]
    for k, header in headers.items():
        if not header or k in keys or any(headers[other] == header for other in runs[-1]):
            runs.append([])
        runs[-1] += [k] * bool(header)
    return [run for run in runs if run]


def _spread(row: Row, runs: Sequence[Sequence[int]], axis: Axis) -> dict[int, str]:
    """A merged cell is saved in its first column alone, and a centred one in the middle."""
    found = {}
    for run in runs:
        run = [k for k in run if axis.rank(row.cell(k)) is None]
        texts = _filled([row.cell(k) for k in run])
        last = texts[0] if len(texts) == 1 else ""
        for k in run:
            found[k] = last = row.cell(k) or last
    return found
