"""A row of units under the header. It is left out, but a unit that changes a value is refused."""

import re
from collections.abc import Mapping, Sequence

from tetens.io import notation
from tetens.io.cells import shorten

_YEARLY = r"p\.? ?a\.?|(?:per|a|/) ?(?:annum|year|yr)|annual(?:ly)?|yearly"
_PLAIN = (
    rf"{notation.CURRENCY}|{_YEARLY}|years?|yrs?|y|jahre|ans|años|anni|jaar|age|last|nearest"
    r"|birthday|exact|whole|amount|currency|money|pounds|dollars|euros?|units?|count|lives"
    r"|policies|number|numeric|num|no|integer|int|float|double|decimal|fraction|rate|date|in|at"
    r"|issue|entry|[dmyjta]{1,4}[-/.][dmyjta]{1,4}[-/.][dmyjta]{1,4}|yyyymmdd"
)
_SCALING = (
    rf"(?:{notation.CURRENCY})?(?:[ '’,]*000s?|k|mn?|bn)|k(?:{notation.CURRENCY})|teur|tsd"
    r"|thousands?|millions?|pence|cents|%|‰|per ?cent|pct|per ?mille|per 1[, ]?000|bps?"
    r"|(?:per |/)?(?:months?|mths?|quarters?|weeks?|days?)|monthly|quarterly|weekly|monate|mois"
)
_EDGE = r"(?![^\W\d_])"
_UNIT = re.compile(
    rf"(?:[ ()\[\],.]*+(?>(?:{_SCALING}){_EDGE}|(?:{_PLAIN}){_EDGE}))+[ ()\[\].]*", re.I
)
_SCALE = re.compile(rf"(?<![^\W\d_])(?:{_SCALING}){_EDGE}(?![-/.]\w)", re.IGNORECASE)
_FIGURE = re.compile(r"\d[\d.,/ :-]*|\d\d?[- ]?\w{3,9}[- ]?\d+")
_DASHES = "-–—"  # they stand for no unit, or rule the header off


def is_units(row: Sequence[str], policies: Sequence[Sequence[str]]) -> bool:
    """Whether a row has units, and nothing else, above the figures of the `policies`."""
    cells = [cell.strip() for cell in row]
    if any(_is_figure(cell) and not _is_unit(cell) for cell in cells):
        return False
    if not "".join(cells).strip(_DASHES):
        return True
    above = [
        cell
        for index, cell in enumerate(cells)
        if cell.strip(_DASHES) and any(map(_is_figure, _column(policies, index)))
    ]
    return bool(above) and all(map(_is_unit, above))


def refusals(
    row: Sequence[str], names: Mapping[int, str], policies: Sequence[Sequence[str]], place: str
) -> dict[str, str]:
    """For each column whose unit would change its values, why it cannot be used."""
    found = {}
    for index, name in names.items():
        unit = row[index].strip() if index < len(row) else ""
        cells = [cell for cell in _column(policies, index) if _is_figure(cell)]
        if not (cells and _is_unit(unit) and (scale := _SCALE.search(unit))):
            continue
        said = scale[0].lower().removesuffix("s")
        # The header may be one of ours that has this unit, or each cell may carry it.
        if (said == "month" and said in name.lower()) or all(said in cell for cell in cells):
            continue
        found[name] = (
            f"{place}, column '{name}': the unit '{shorten(unit)}' would change its values; "
            "write them as amounts in full, years or fractions, and remove the unit"
        )
    return found


def note(name: str, unit: str, line: int) -> str:
    return f"{name}: {unit} {line}, a row of units, left out"


def _column(rows: Sequence[Sequence[str]], index: int) -> list[str]:
    return [row[index].strip() for row in rows if index < len(row)]


def _is_unit(cell: str) -> bool:
    return len(cell) < 60 and bool(_UNIT.fullmatch(cell))


def _is_figure(cell: str) -> bool:
    return notation.looks_like_number(cell) or bool(_FIGURE.fullmatch(cell[:60]))
