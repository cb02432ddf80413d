"""Tables whose ages or maturities run across a row, with a row for each year or date."""

import re
from dataclasses import replace
from itertools import pairwise

from tetens.errors import InputError
from tetens.io.cells import Cell, is_numeric, shorten
from tetens.io.grid import Grid, Row
from tetens.io.layout import where
from tetens.io.layout.blocks import Block, check_width
from tetens.io.layout.choice import Choice
from tetens.io.layout.columns import Column
from tetens.io.layout.headers import TITLE_ROWS, filled
from tetens.io.layout.labels import Axis, calendar_year

_DECIMAL = re.compile(r"-?\d{0,2}[.,]\d+%?")


def find_header(grid: Grid, axis: Axis) -> int | None:
    """The first row of rising labels, with no such labels down its first column."""
    for at, row in enumerate(grid.rows[: min(TITLE_ROWS, len(grid.rows) - 1)]):
        keys = _keys_across(row, axis)
        bare = all(re.fullmatch(r"[\d.,]+", row.cells[k]) for k in keys)
        if len(keys) < 2 + bare or any(a >= b for a, b in pairwise(keys.values())):
            continue
        start = min(row.start, grid.rows[at + 1].start)
        below = [x.cell(start) for x in grid.rows[at + 1 : at + 3]]
        # A lone row of rates in percent can begin as a maturity would.
        lone = start == min(keys) and len(below) == 1
        down = not lone and axis.key(below[0]) is not None
        rates = any(is_numeric(x) or where.readings(x) for x in row.cells[: min(keys)])
        return None if down or rates else at
    return None


def _keys_across(row: Row, axis: Axis) -> dict[int, int]:
    corner = " ".join(x for x in row.cells[:3] if axis.rank(x) is not None)
    keys = {k: axis.key(text, corner) for k, text in enumerate(row.cells) if text}
    return {k: key for k, key in keys.items() if key is not None}


def turned(grid: Grid, axis: Axis, at: int, choice: Choice) -> list[Column]:
    """Each chosen row as a column."""
    name, head = grid.name, grid.rows[at]
    keys = _keys_across(head, axis)
    first = next(k for k, x in enumerate(head.cells) if k in keys or x[:1].isdecimal())
    body = [
        row
        for row in grid.rows[at + 1 :]
        # The Bank of England gives the maturities twice, in months and in years.
        if not any(axis.rank(x) is not None for x in row.cells[:first] if x)
        and any(is_numeric(x) or where.readings(x) for x in row.cells)
    ]
    if not body:
        raise InputError(f"{name}, row {head.number}: no rates follow this header; add them")
    # Rates under a damaged label must not pass for a column of labels.
    rates = (k for row in body for k in range(first) if _DECIMAL.fullmatch(row.cell(k)))
    first, width = min(rates, default=first), max(len(row.cells) for row in (head, *body))
    lines = [
        k for k in range(first, width) if k in keys or any(is_numeric(row.cell(k)) for row in body)
    ]
    headers = {k: head.cell(k) for k in range(width) if k not in lines}
    for k in range(first):
        unnamed = not headers[k] or axis.rank(headers[k]) is not None
        if unnamed and any(where.readings(row.cell(k)) for row in body):
            headers[k] = "Date"
        elif unnamed:
            headers[k] = "Year" if calendar_year(body[0].cell(k)) else ""
    tests = where.tested_columns(name, headers, choice.where, 0)
    body = where.chosen_rows(name, body, tests)
    for row in body if grid.delimiter == " " else ():
        check_width(grid, row, len(head.cells))
    if len(body) == 1 and all(Cell(body[0].cell(k), "").empty for k in lines):
        raise InputError(
            f"{name}, row {body[0].number}: '{shorten(body[0].cells[0])}' has no rates, as a "
            "holiday has none; choose a row that has them"
        )
    rows = tuple(Row(k, tuple(row.cell(k) for row in (head, *body))) for k in lines)
    columnwise = replace(grid, rows=rows, turned=tuple(row.number for row in (head, *body)))
    title = " ".join(text for row in grid.rows[:at] for text in row.cells if text)
    corner = " ".join(x for x in head.cells[:first] if axis.rank(x) is not None)
    names = {0: corner or axis.noun}
    block = Block(columnwise, axis, 0, names[0], range(len(body) + 1), names, rows, title)
    found = []
    for index, row in enumerate(body, 1):
        labels = filled([row.cell(k) for k in headers]) or (f"row {row.number}",)
        left = filled([row.cell(k) for k in headers if k not in tests])
        names[index] = " ".join(left or labels)
        named = {x: row.cell(k) for k, x in headers.items() if x and k < first}
        found.append(Column(block, index, names[index], labels, row_labels=named))
    return found
