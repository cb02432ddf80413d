"""The cells of a table or curve as numbers, each remembering where it stood."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

from tetens.errors import InputError
from tetens.io import notation
from tetens.io.empty import means_empty


@dataclass(frozen=True)
class Cell:
    text: str
    place: str  # file, row and column, for a message
    per: int = 1  # 100 if the header says that the column is in percent

    @property
    def empty(self) -> bool:
        return means_empty(self.text, "table")

    def error(self, problem: str) -> InputError:
        return InputError(f"{self.place}: '{shorten(self.text)}' {problem}")


@dataclass(frozen=True)
class Number:
    value: float
    cell: Cell


def shorten(text: str) -> str:
    line = " ".join(text[:200].split())
    return line if len(line) <= 60 else line[:60] + "…"


def is_numeric(text: str) -> bool:
    """Whether text looks like a number or an age, not like words. It may still be a bad one."""
    return bool(re.match(r"[-+(\[≤<=.,]* ?\d[^a-df-xz]*$", text.lower()))


def read_numbers(cells: Sequence[Cell], delimiter: str = "") -> list[Number]:
    """The values of cells that share one decimal mark. None of them may be empty."""
    parts = [_split_unit(cell) for cell in cells]
    mark = _decimal_mark(cells, [digits for digits, _ in parts], delimiter)
    numbers = []
    for cell, (digits, per) in zip(cells, parts, strict=True):
        value = notation.value(digits, mark)
        if not math.isfinite(value):
            raise cell.error("is too large; correct it")
        # Dividing would make 0.07% differ from 0.0007 in the last bit.
        numbers.append(Number(float(f"{value / per:.15g}") if per > 1 else value, cell))
    return numbers


def _split_unit(cell: Cell) -> tuple[str, int]:
    text = notation.tidy(cell.text)
    if text[-1:] in notation.UNITS:
        return text[:-1], 10 ** notation.UNITS[text[-1]]
    return text, cell.per


def _decimal_mark(cells: Sequence[Cell], texts: Sequence[str], delimiter: str) -> str:
    proofs: dict[str, Cell] = {}
    unclear = None  # a cell such as 1,234, which fits both notations
    for cell, text in zip(cells, texts, strict=True):
        fits = notation.marks(text)
        if not fits or text[-1] in notation.UNITS:
            raise cell.error("is not a number; correct it")
        if len(fits) == 1:
            proofs.setdefault(fits[0], cell)
        elif unclear is None and ("." in text or "," in text):
            unclear = cell
        if len(proofs) == 2:
            other = next(iter(proofs.values()))
            raise cell.error(f"and '{other.text}' have different decimal marks; use one throughout")
    if proofs or unclear is None:
        return next(iter(proofs), "point")
    mark = "," if "," in unclear.text else "."
    wholes = [int(text) for text in texts if text.isdecimal()]
    # With no bare whole number beside them the cells are rates, or survivors, whose scale
    # cancels. A bare 1000 shows that thousands are not marked.
    if not any(wholes) or max(wholes) >= 1000 or (mark == "." and delimiter != ";"):
        return "point" if mark == "." else "comma"
    if delimiter == ",":
        return "point"
    raise unclear.error(
        f"could have '{mark}' as a decimal mark or between thousands; "
        "save the numbers without thousands separators, with a decimal point and commas between"
    )
