"""The labels that run along a table: ages, maturities and years, and the headers over them."""

import re
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass

from tetens.io import limits

CALENDAR_YEARS = range(1700, 2500)
AND_ON = r"\+|plus|onwards?|(?:and|or|&) ?(?:over|older|above|more|later|after|up)"

_YEARS = r"(?:y|yrs?|years?)"
_MONTHS = r"(?:m|mos?|mths?|months?)"
# 40, 40.0, [40], 10Y, 5-9, 110+, 100 and over, and ≤ 20, which a code page saves as ? 20.
_WHOLE = re.compile(
    rf"(?:[≤≥?]|[<>]?=|age)? ?\[?(\d{{1,6}})(?:[.,]0*)?\]? ?(?:(?:[-–—]|to) ?\d{{1,3}})? ?"
    rf"{_YEARS}? ?(?:{AND_ON}|(?:and|or|&) (?:under|younger|less))? ?{_YEARS}?\*?(?: ?\.){{0,99}}"
)
_INFANTS = re.compile(rf"(?:<|under|less than) ?1 ?{_YEARS}?")
_SPAN = re.compile(rf"(\d{{1,4}}(?:[.,](\d*))?|[.,](\d+))[ -]?(?:({_MONTHS})|({_YEARS}))?\.?")
_YEARS_AND_MONTHS = re.compile(rf"(\d{{1,3}}) ?{_YEARS} ?(\d{{1,2}}) ?{_MONTHS}")


def plain(header: str) -> str:
    """A header without its case, accents, spacing and punctuation."""
    return letters(header).casefold()


def letters(header: str) -> str:
    """With its case, which is all that tells l(x) from L(x)."""
    return "".join(c for c in unicodedata.normalize("NFKD", header) if c.isalnum())


def whole_number(label: str) -> int | None:
    if re.fullmatch(r"\d(\.\d{1,20})?[eE]\+?0*\d", label):
        label = str(float(label))
    match = _WHOLE.fullmatch(" ".join(label.lower().split()))
    return int(match[1]) if match else None


def calendar_year(label: str) -> int | None:
    """The year of `2021`, `2037+` or `Year 2021`."""
    year = whole_number(re.sub(r"(?i)^(calendar )?year( of birth)? ", "", label))
    return year if year in CALENDAR_YEARS else None


def _age(label: str, header: str) -> int | None:
    return 0 if _INFANTS.fullmatch(label.lower()) else whole_number(label)


def _months(label: str, header: str) -> int | None:
    """A bare number is in years, unless its header says months."""
    text = " ".join(label.lower().split())
    unit = 1 if re.search(r"month|mth|\(mo?\)", header.lower()) else 12
    if both := _YEARS_AND_MONTHS.fullmatch(text):
        return 12 * int(both[1]) + int(both[2])
    if re.fullmatch(r"\d(\.\d{1,20})?e[+-]?0*\d", text):
        text = f"{float(text):f}"
    if not (span := _SPAN.fullmatch(text)):
        whole = whole_number(label)
        return None if whole is None else whole * unit
    unit = 1 if span[4] else 12 if span[5] else unit
    months, places = float(span[1].replace(",", ".")) * unit, len(span[2] or span[3] or "")
    # A month is printed as 0.08 or 0.0833 of a year.
    slack = 6 * 10.0**-places if unit == 12 and places > 1 else 0
    return round(months) if abs(months - round(months)) <= slack + 1e-5 else None


@dataclass(frozen=True)
class Axis:
    """What the rows of a table are told apart by."""

    noun: str
    headers: tuple[str, ...]  # patterns of its plain headers; a file's earliest one is used
    parse: Callable[[str, str], int | None]  # of a label and its header
    last: int
    needs: str

    @property
    def plural(self) -> str:
        return re.sub("y$", "ie", self.noun) + "s"

    def rank(self, header: str) -> int | None:
        name = plain(header[:80])
        return next((k for k, x in enumerate(self.headers) if re.fullmatch(x, name)), None)

    def key(self, label: str, header: str = "") -> int | None:
        key = self.parse(label, header) if len(label) < 300 else None
        return key if key is not None and key <= self.last else None


def whole_years(noun: str, headers: tuple[str, ...], last: int) -> Axis:
    return Axis(
        noun,
        headers,
        lambda label, _: whole_number(label),
        last,
        f"a whole {noun} from 0 to {last}",
    )


AGE = Axis(
    "age",
    (
        r"x|alter|edad|(exact|attained|att|issue|iss|entry|select|completed)?ages?x?"
        r"(group|band|interval|exact|attained|at(entry|issue|selection)|a[ln]b"
        r"|(at)?(last|nearest|next)(birthday)?)?((in)?(completed)?(years?|yrs))?"
        r"(x|xtox[n1]|durations?|policyyear)?",
    ),
    _age,
    limits.LAST_AGE,
    f"a whole age from 0 to {limits.LAST_AGE}",
)

_IN = rf"((in)?({_YEARS}|{_MONTHS}))?"
MATURITY = Axis(
    "maturity",
    (
        rf"((time|term|years|months)to|residual|remaining)?maturit(y|ies){_IN}",
        *(rf"{word}{_IN}" for word in ("terms?", "tenors?")),
        *("year", "years|yrs", f"duration{_IN}", f"time{_IN}", f"t{_IN}", "n", "months?"),
        rf"(period|horizon){_IN}",
    ),
    _months,
    12 * limits.LAST_MATURITY,
    f"a maturity in whole months up to {limits.LAST_MATURITY} years, such as 2, 0.5 or 6M",
)
