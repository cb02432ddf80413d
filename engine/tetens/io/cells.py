"""Numbers as people write them, each remembering where it stood."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

from tetens.errors import InputError

_EMPTY = {"", "-", "–", "—", ".", "na", "n/a", "nan", "null", "none"}
_UNITS = {"%": 100, "‰": 1000}
_LONGEST_NUMBER = 100


def _notation(point: str, grouping: str) -> re.Pattern[str]:
    whole = rf"(?:[1-9]\d{{0,2}}(?:[{grouping} '’]\d{{3}})+|\d+)"
    return re.compile(rf"[+-]?(?:{whole}(?:[{point}]\d*)?|[{point}]\d+)(?:[eE][+-]?\d+)?")


_NOTATIONS = {".": _notation(".", ","), ",": _notation(",", ".")}


@dataclass(frozen=True)
class Cell:
    text: str
    place: str  # file, row and column, for a message
    per: int = 1  # 100 if the header says that the column is in percent

    @property
    def empty(self) -> bool:
        return self.text.lower() in _EMPTY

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
    point = _decimal_mark(cells, [digits for digits, _ in parts], delimiter)
    numbers = []
    for cell, (digits, per) in zip(cells, parts, strict=True):
        value = float(re.sub(rf"[^\deE+\-{point}]", "", digits).replace(",", "."))
        if not math.isfinite(value):
            raise cell.error("is too large; correct it")
        # Dividing would make 0.07% differ from 0.0007 in the last bit.
        numbers.append(Number(float(f"{value / per:.15g}") if per > 1 else value, cell))
    return numbers


def _split_unit(cell: Cell) -> tuple[str, int]:
    text, per = cell.text, cell.per
    # Accounting formats write a negative number as (1.5) or 1.5-.
    if negative := re.fullmatch(r"\((.+)\)|(.+)-", text):
        text = "-" + (negative[1] or negative[2])
    if text[-1:] in _UNITS:
        text, per = text[:-1].rstrip(), _UNITS[text[-1]]
    return text, per


def _decimal_mark(cells: Sequence[Cell], texts: Sequence[str], delimiter: str) -> str:
    proofs: dict[str, Cell] = {}
    unclear = None  # a cell such as 1,234, which fits both notations
    for cell, text in zip(cells, texts, strict=True):
        fits = [mark for mark, form in _NOTATIONS.items() if form.fullmatch(text[:_LONGEST_NUMBER])]
        if not fits or len(text) > _LONGEST_NUMBER:
            raise cell.error("is not a number; correct it")
        if len(fits) == 1:
            proofs.setdefault(fits[0], cell)
        elif unclear is None and ("." in text or "," in text):
            unclear = cell
        if len(proofs) == 2:
            other = proofs["." if fits[0] == "," else ","]
            raise cell.error(f"and '{other.text}' have different decimal marks; use one throughout")
    if proofs or unclear is None:
        return next(iter(proofs), ".")
    mark = "," if "," in unclear.text else "."
    wholes = [int(text) for text in texts if text.isdecimal()]
    # With no bare whole number beside them the cells are rates, or survivors, whose scale
    # cancels. A bare 1000 shows that thousands are not marked.
    if not any(wholes) or max(wholes) >= 1000 or (mark == "." and delimiter != ";"):
        return mark
    if delimiter == ",":
        return "."
    raise unclear.error(
        f"could have '{mark}' as a decimal mark or between thousands; "
        "save the numbers without thousands separators, with a decimal point and commas between"
    )
