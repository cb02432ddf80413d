"""A last row that adds up the policies, with a label or without one."""

import math
import re
from collections.abc import Iterable, Sequence

import polars as pl

from tetens.io import notation
from tetens.io.books import numbers

_LABEL = re.compile(
    r"(?:(?:grand|overall) )?(?:totals?|sum|summe|gesamt(?:summe)?|totaal|totale|totalt|somme|suma)"
    r"(?: (?:général|general|all|policies))?\s*:?",
    re.IGNORECASE,
)
# A workbook's formula over several rows, if it was never calculated.
_FORMULA = re.compile(
    r"=(?:SUM|SUBTOTAL|AVERAGE|COUNTA?)\((?:\d+[,;] ?)?"
    r"(?:\[?\.?\$?([A-Z]+)\$?\d+:\.?\$?\1\$?\d+\]?|\w*\[[^@.\]]+\])\)",
    re.IGNORECASE,
)
# Amounts are often shown rounded, and their sum worked from every digit.
_ROUNDING = 1e-4


def is_labelled(row: Sequence[str], first: Sequence[str]) -> bool:
    """Whether a last row is a label such as Total and figures, shaped unlike the `first` policy."""
    filled = _filled(row)
    if not filled or not _LABEL.fullmatch(row[filled[0]].strip()):
        return False
    if not all(notation.looks_like_number(row[i]) or row[i][0] == "=" for i in filled[1:]):
        return False
    # A policy could have the id TOTAL, but it would then be as full as any other.
    label_among_figures = any(map(notation.looks_like_number, first[filled[0] : filled[0] + 1]))
    return label_among_figures or len(filled) < len(_filled(first))


def is_bare(row: Sequence[str], policies: Sequence[Sequence[str]]) -> bool:
    """Whether a last row has only figures, and lacks an id or a label that the `policies` have."""
    filled = _filled(row)
    if not filled or not policies:
        return False
    if not all(notation.looks_like_number(row[i]) or _FORMULA.fullmatch(row[i]) for i in filled):
        return False
    always = set.intersection(*(set(_filled(policy)) for policy in policies))
    return any(
        index == min(always) or not notation.looks_like_number(policies[0][index])
        for index in always - set(filled)
    )


def adds_up(row: Sequence[str], policies: Iterable[pl.DataFrame]) -> bool:
    """Whether each figure is its column's sum, mean or count, and one at least is a sum."""
    cells = {i: notation.tidy(row[i]) for i in _filled(row) if not _FORMULA.fullmatch(row[i])}
    has_formula = len(cells) < len(_filled(row))
    sums = {(i, mark): 0.0 for i, cell in cells.items() for mark in notation.FORMS}
    counts = dict.fromkeys(cells, 0)
    terms = dict.fromkeys(cells, 0)  # cells that are not zero
    for frame in policies:
        for index in cells:
            text = frame.to_series(index)
            counts[index] += int((~numbers.is_empty(text)).sum())
            terms[index] += int(text.str.contains("[1-9]").sum())
            for mark in notation.FORMS:
                sums[index, mark] += float(numbers.read_numbers(text, mark, percent=True).sum())
    has_sum = has_formula
    for index, cell in cells.items():
        pairs = [(notation.value(cell, mark), sums[index, mark]) for mark in notation.marks(cell)]
        if any(math.isclose(shown, total, rel_tol=_ROUNDING) for shown, total in pairs):
            has_sum |= terms[index] > 1
        elif not any(
            shown == counts[index] or abs(shown - total / max(1, counts[index])) <= 0.05
            for shown, total in pairs
        ):
            return False
    return has_sum


def note(name: str, unit: str, line: int) -> str:
    return f"{name}: {unit} {line}, a row of totals, left out"


def _filled(row: Sequence[str]) -> list[int]:
    return [index for index, cell in enumerate(row) if cell.strip()]
