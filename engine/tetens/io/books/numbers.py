"""The rules of `notation`, applied a column at a time."""

import polars as pl

from tetens.io import empty, notation


def is_empty(text: pl.Series) -> pl.Series:
    return text.str.strip_chars().str.to_lowercase().is_in(empty.WORDS["figure"]).fill_null(True)


def clues(text: pl.Series) -> dict[str, int]:
    """The first cell that proves a decimal `point` or `comma`, or whose `.` or `,` fits both."""
    rows = text.str.contains("[.,．，]").arg_true()
    if rows.is_empty():
        return {}
    tidy = _tidy(text.gather(rows))
    point, comma = (tidy.str.contains(form) for form in notation.FORMS.values())
    dotted = tidy.str.contains(".", literal=True)
    found = {"point": point & ~comma, "comma": comma & ~point}
    if (both := point & comma).any():
        found |= {".": both & dotted, ",": both & tidy.str.contains(",", literal=True)}
    return {clue: rows.filter(mask)[0] for clue, mask in found.items() if mask.any()}


def read_numbers(text: pl.Series, decimal: str, *, percent: bool) -> pl.Series:
    """The cells as Float64, null where empty or unreadable."""
    quick = text
    if decimal == "comma":
        quick = text.str.replace(".", "?", literal=True).str.replace(",", ".", literal=True)
    values = quick.cast(pl.Float64, strict=False)
    if values.null_count() == text.null_count():
        return values
    rows = (values.is_null() & text.is_not_null()).arg_true()
    tidy = _tidy(text.gather(rows))
    digits = tidy.str.replace_all(notation.GROUPING[decimal], "")
    digits = digits.str.replace(",", ".", literal=True)
    if percent:
        # Dividing would make 0.07% differ from 0.0007 in the last bit.
        digits = digits.str.replace_many({u: f"e-{power}" for u, power in notation.UNITS.items()})
    fits = tidy.str.contains(notation.FORMS[decimal])
    return values.scatter(rows, digits.cast(pl.Float64, strict=False).set(~fits, None))


def _tidy(text: pl.Series) -> pl.Series:
    """Cells without padding and currency, their sign first."""
    if not text.str.contains("[^0-9.,]").any():
        return text
    text = text.str.strip_chars().str.replace_many(notation.LETTERS)
    for old, new in notation.REWRITES:
        text = text.str.replace(old, new)
    return text
