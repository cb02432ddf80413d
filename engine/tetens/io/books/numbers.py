"""Numbers as people write them, a column at a time."""

import polars as pl

EMPTY = ["", ".", "na", "n/a", "n.a.", "null", "none", "<na>", "nat", r"\n"]

_CURRENCY = (
    r"(?:(?:US|CA|AU|NZ|HK|[ACRS])?\p{Sc}|R|kr\.?|zł|Kč|Fr\.|Rs\.?"
    r"|EUR|USD|GBP|CHF|JPY|CAD|AUD|NZD|SEK|NOK|DKK|PLN|CZK|ZAR|INR|CNY|HKD|SGD|BRL|MXN)"
)


def _notation(point: str, grouping: str) -> str:
    # The second form is India's 12,34,567.
    whole = (
        rf"[1-9][0-9]{{0,2}}(?:[{grouping} '’][0-9]{{3}})+"
        rf"|[1-9][0-9]?(?:[{grouping}][0-9]{{2}})+[{grouping}][0-9]{{3}}"
    )
    # No percentage runs to thousands, so 4,125% shows its decimal mark.
    bare = rf"(?:[0-9]+(?:[{point}][0-9]*)?|[{point}][0-9]+)"
    return rf"^[+-]?(?:(?:{whole})(?:[{point}][0-9]*)?|{bare}(?:[eE][+-]?[0-9]+|%)?)$"


_NOTATIONS = {"point": _notation(".", ","), "comma": _notation(",", ".")}


def is_empty(text: pl.Series) -> pl.Series:
    return text.str.strip_chars().str.to_lowercase().is_in(EMPTY).fill_null(True)


def looks_like_number(cells: list[str]) -> list[bool]:
    tidy = _tidy(pl.Series(cells, dtype=pl.String))
    return tidy.str.contains("|".join(_NOTATIONS.values())).to_list()


def clues(text: pl.Series) -> dict[str, int]:
    """The first cell that proves a decimal `point` or `comma`, or whose `.` or `,` fits both."""
    rows = text.str.contains("[.,．，]").arg_true()
    if rows.is_empty():
        return {}
    tidy = _tidy(text.gather(rows))
    point, comma = (tidy.str.contains(form) for form in _NOTATIONS.values())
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
    digits = tidy.str.replace_all("[, '’]" if decimal == "point" else "[. '’]", "")
    digits = digits.str.replace(",", ".", literal=True)
    if percent:
        # Dividing would make 0.07% differ from 0.0007 in the last bit.
        digits = digits.str.replace("%", "e-2", literal=True)
    fits = tidy.str.contains(_NOTATIONS[decimal])
    return values.scatter(rows, digits.cast(pl.Float64, strict=False).set(~fits, None))


def _tidy(text: pl.Series) -> pl.Series:
    """Cells without padding and currency, their sign first."""
    if not text.str.contains("[^0-9.,]").any():
        return text
    return (
        text.str.strip_chars()
        .str.replace_many(list("０１２３４５６７８９．，－％"), list("0123456789.,-%"))
        .str.replace_many(["\xa0", "\u202f", "\u2009", "−", " %"], [" ", " ", " ", "-", "%"])
        .str.replace(r"""^(?:'|="(.*)"$)""", "$1")  # Excel's two ways to keep a cell as text
        .str.replace(rf"^([(+-]?) *{_CURRENCY} *", "$1")
        .str.replace(rf" *{_CURRENCY}(\)?)$", "$1")
        .str.replace(r"^\((.+)\)$|^(.+)-$", "-$1$2")
    )
