"""How people write a number. Books apply these rules a column at a time, and tables by the cell.

The patterns keep to what both Python and Polars understand, so that a table loads without Polars.
"""

import re

_SIGN = "[$¢-¥֏؋৲৳૱௹฿៛\u20a0-\u20c0﷼﹩＄￠￡￥￦]"
CURRENCY = (
    rf"(?:(?:US|CA|AU|NZ|HK|[ACRS])?{_SIGN}|R|kr\.?|zł|Kč|Fr\.|Rs\.?"
    r"|EUR|USD|GBP|CHF|JPY|CAD|AUD|NZD|SEK|NOK|DKK|PLN|CZK|ZAR|INR|CNY|HKD|SGD|BRL|MXN)"
)
LETTERS = dict(
    zip("０１２３４５６７８９．，－％−\xa0\u202f\u2009", "0123456789.,-%-   ", strict=True)
)
# Each pattern is replaced once, in this order. $1 is its first group.
REWRITES = (
    (r"""^(?:'|="(.*)"$)""", "$1"),  # Excel's two ways to keep a cell as text
    (rf"^([(+-]?) *{CURRENCY} *", "$1"),
    (rf" *{CURRENCY}(\)?)$", "$1"),
    (r" +([%‰])", "$1"),
    (r"^\((.+)\)$|^(.+)-$", "-$1$2"),  # a negative number in an accounting format
)
UNITS = {"%": 2, "‰": 3}  # as powers of ten
GROUPING = {"point": "[, '’]", "comma": "[. '’]"}


def _form(point: str, grouping: str) -> str:
    # The second form is India's 12,34,567.
    whole = (
        rf"[1-9][0-9]{{0,2}}(?:[{grouping} '’][0-9]{{3}})+"
        rf"|[1-9][0-9]?(?:[{grouping}][0-9]{{2}})+[{grouping}][0-9]{{3}}"
    )
    # No percentage runs to thousands, so 4,125% shows its decimal mark.
    bare = rf"(?:[0-9]+(?:[{point}][0-9]*)?|[{point}][0-9]+)"
    return rf"^[+-]?(?:(?:{whole})(?:[{point}][0-9]*)?|{bare}(?:[eE][+-]?[0-9]+|[%‰])?)$"


FORMS = {"point": _form(".", ","), "comma": _form(",", ".")}

_LETTERS = str.maketrans(LETTERS)
_REWRITES = [(re.compile(old), new.replace("$", "\\")) for old, new in REWRITES]
_FORMS = {mark: re.compile(form) for mark, form in FORMS.items()}
_LONGEST = 100


def tidy(text: str) -> str:
    """A cell without padding and currency, its sign first."""
    if text.strip("0123456789.,") and len(text := text.strip()) <= _LONGEST:
        text = text.translate(_LETTERS)
        for old, new in _REWRITES:
            text = old.sub(new, text, 1)
    return text


def marks(tidied: str) -> list[str]:
    """The decimal marks, `point` and `comma`, with which a cell is a number."""
    if len(tidied) > _LONGEST:
        return []
    return [mark for mark, form in _FORMS.items() if form.match(tidied)]


def looks_like_number(text: str) -> bool:
    return bool(marks(tidy(text)))


def value(tidied: str, mark: str) -> float:
    """The number in a cell that has this among its `marks`."""
    digits = re.sub(GROUPING[mark], "", tidied).replace(",", ".")
    # Dividing would make 0.07% differ from 0.0007 in the last bit.
    return float(f"{digits[:-1]}e-{UNITS[digits[-1]]}" if digits[-1] in UNITS else digits)
