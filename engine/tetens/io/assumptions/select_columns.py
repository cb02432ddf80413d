"""The columns of a plain select table: one for each duration, and then the ultimate one."""

import re
from collections.abc import Sequence

from tetens.errors import InputError
from tetens.io import limits
from tetens.io.cells import is_numeric, shorten
from tetens.io.layout.columns import Column, Columns
from tetens.io.layout.labels import AND_ON, plain, whole_number

_WORD = r"(?:durations?|durn?s?|d|(?:policy|pol|select)?(?:years?|yrs?)|select|sel|t|q|l)?"
_DURATION = re.compile(rf"{_WORD}(\d{{1,2}})(?:andover|{AND_ON})?")
_DURATIONS = re.compile(rf"{_WORD}(\d{{1,2}})(?:[-–]|to)(\d{{1,2}})")
_SELECT_SYMBOL = re.compile(r"[ql]\[x(?:-\d+)?(?:\]|\]\+(\d{1,2})|\+(\d{1,2})\])")
_ULTIMATE = re.compile(r"(durations?|[ql])?ult(imate)?([ql]x?|rates?)?\d{0,2}|[ql]x\d{0,2}")


def select_tables(columns: Columns) -> list[list[int]]:
    """Each table's columns, in the file's order. A repeated duration starts another table."""
    runs: list[list[int]] = []
    for k, column in enumerate(columns.each):
        if not durations(column) and not is_ultimate(column):
            continue
        before = [columns.each[j] for j in runs[-1]] if runs else []
        beside = before and before[0].block is column.block
        if not beside or any(x.header == column.header and x.names != column.names for x in before):
            runs.append([])
        runs[-1].append(k)
    # The ultimate rates may stand apart, by ages of their own.
    apart = [x for x in runs if len(x) == 1 and "ult" in plain(columns.each[x[0]].header)]
    tables = []
    for run in runs:
        firsts = [found[0] for k in run if (found := durations(columns.each[k]))]
        if len(apart) == 1 and len(firsts) == len(run) and not _is_open(columns.each[run[-1]]):
            run = [*run, *apart[0]]
        if firsts and min(firsts) <= 1 and len(run) > 1:
            tables.append(run)
    return tables


def in_order(columns: Columns, table: Sequence[int]) -> list[int]:
    """A column for each duration, the ultimate one last. `Durations 1-4` comes four times."""
    found = sorted((t, k) for k in table for t in durations(columns.each[k]))
    ordered = [k for _, k in found] + [k for k in table if not durations(columns.each[k])]
    start = f"{columns.grid.name}: the select columns ({columns.listing(table)})"
    if (
        len(ordered) > len(found) + 1
        or [t for t, _ in found] != [found[0][0] + t for t in range(len(found))]
        or any(_is_open(columns.each[k]) for k in ordered[:-1])
    ):
        raise InputError(
            f"{start} skip or repeat a duration; give one column for each, and then one of "
            "ultimate rates"
        )
    if "[" in columns.each[ordered[-1]].header or ordered[-1] == ordered[-2]:
        raise InputError(f"{start} have no ultimate rates after them; add a column headed ultimate")
    return ordered


def durations(column: Column) -> range:
    # A printed table may number its columns (1), (2), (3) under their headers.
    own = [x for k, x in enumerate(column.labels) if not k or not re.fullmatch(r"\(\d+\)", x)]
    for name in (column.header, " ".join(own), own[-1]):
        text = re.sub(r"[\s_{}()]", "", name.lower())
        if symbol := _SELECT_SYMBOL.fullmatch(text):
            return _only(int(symbol[1] or symbol[2] or 0))
        if re.fullmatch(r"[\d.,]+(e\+?\d+)?", text):
            number = whole_number(text)
            return _only(number) if number is not None and number < 100 else range(0)
        if span := _DURATIONS.fullmatch(text):
            return range(int(span[1]), int(span[2]) + 1)
        if label := _DURATION.fullmatch(plain(name)):
            return _only(int(label[1]))
    return range(0)


def _only(duration: int) -> range:
    return range(duration, duration + 1)


def _is_open(column: Column) -> bool:
    """As `Durations 2+` is."""
    text = " ".join(column.labels).lower()
    return bool(durations(column) and re.search(rf"\d ?({AND_ON})\)?$", text))


def is_ultimate(column: Column) -> bool:
    return _is_open(column) or any(_ULTIMATE.fullmatch(plain(x)) for x in column.labels)


def looks_select(column: Column) -> bool:
    """Whether it may hold the rates of one policy year, and so be no table by itself."""
    return bool(re.search(r"\bdur|\bselect|policy year|\[x", " ".join(column.labels).lower()))


def check_other_columns(columns: Columns, table: Sequence[int]) -> None:
    """Passing over a mistyped header would move every duration, or the ultimate rates."""
    block = columns.each[table[0]].block
    used = {columns.each[k].index for found in select_tables(columns) for k in found}
    others = [k for k in block.span if k not in used and k != block.key and not block.is_label(k)]
    for row in block.rows.values():
        for index in others:
            # Ages, as under x+2, and words are not rates.
            text = row.cell(index)
            is_age = (age := whole_number(text)) is not None and age <= limits.LAST_AGE
            if not is_age and is_numeric(text):
                raise InputError(
                    f"{columns.grid.name}, {block.grid.line(row)}: '{shorten(text)}' is in column "
                    f"{block.grid.first_column + index + 1}, whose header "
                    f"'{shorten(block.headers.get(index, ''))}' is not a duration; head it with "
                    "its duration or as ultimate, and remove it only if it holds neither's rates"
                )


def check_layout(columns: Columns, table: Sequence[int], select_rows: str) -> None:
    """Headers in actuarial symbols can contradict the layout that was asked for."""
    other = r"\[x-\d|^[ql]x$" if select_rows == "issue_age" else r"\[x\]?\+[1-9]|^[ql]x\+[1-9]"
    fitting = "attained_age" if select_rows == "issue_age" else "issue_age"
    for k in table:
        header = columns.each[k].header
        if re.search(other, re.sub(r"[\s_{}()]", "", header.lower())):
            raise InputError(
                f"{columns.grid.name}: column '{header}' does not fit select_rows = "
                f'"{select_rows}"; set select_rows = "{fitting}", or correct the header'
            )
