"""The rows at the top of a sheet or text file: its titles and its header."""

import re
from collections import Counter
from collections.abc import Callable, Sequence

from tetens.errors import InputError
from tetens.io import limits as file_limits
from tetens.io.books import limits
from tetens.io.results.formulas import restore_text

_FIGURE = re.compile(r"[-+(]?\d[\d.,/ -]*[%)]?")


def known_headers(row: Sequence[str], is_known: Callable[[str], bool]) -> int:
    """How many of our headers a row has. A policy whose product is `term` has none."""
    cells = [cell.strip() for cell in row if cell.strip()]
    figures = sum(bool(_FIGURE.fullmatch(cell)) for cell in cells)
    if 2 * figures >= len(cells):
        return 0
    known = sum(is_known(cell) for cell in set(cells))
    return known if known > 1 or not figures else 0


def find_header(rows: Sequence[Sequence[str]], is_known: Callable[[str], bool], name: str) -> int:
    """The first row with the most of our headers, or else the first as full as the table."""
    filled = [sum(bool(cell.strip()) for cell in row) for row in rows]
    if not any(filled):
        raise InputError(f"{name}: there is nothing in it, not even a header; check the file")
    widest = max(map(len, rows))
    if widest > limits.COLUMNS:
        raise InputError(f"{name}: more than the limit of {limits.COLUMNS:,} columns; drop some")
    usual = Counter(count for count in filled if count).most_common()
    full = max(usual, key=lambda item: item[0] * item[1])[0]
    scores = []
    for row, count in zip(rows[: limits.TITLE_ROWS + 1], filled, strict=False):
        known = known_headers(row, is_known)
        scores.append(known if known > 1 or 2 * count > full else 0)
    if max(scores):
        return scores.index(max(scores))
    return next(index for index, count in enumerate(filled) if 2 * count > full)


def name_columns(header: Sequence[str], used: set[int], place: str) -> dict[int, str]:
    """Names by position. A column with no header is kept only if it is among the `used`."""
    names = {}
    for index, cell in enumerate(header):
        if len(cell) > file_limits.CELL_CHARACTERS:
            raise long_cell(place)
        if cell.strip() or index in used:
            names[index] = restore_text(cell.strip()) or f"column_{index + 1}"
    refuse_repeats(list(names.values()), place)
    return names


def refuse_repeats(names: Sequence[str], place: str) -> None:
    for name, count in Counter(names).items():
        if count > 1:
            raise InputError(f"{place}: {count} columns are headed '{name}'; rename or remove one")


def long_cell(place: str) -> InputError:
    return InputError(
        f"{place}: a cell is longer than the limit of {file_limits.CELL_CHARACTERS:,} characters; "
        "shorten it, or close its quotation mark"
    )


def title_note(name: str, unit: str, first: int, last: int) -> str:
    span = f"{unit} {first}" if first == last else f"{unit}s {first} to {last}"
    return f"{name}: {span}, above the header, left out"
