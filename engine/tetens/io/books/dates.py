"""Dates as people write them. A book has few distinct dates, so each is read once, in Python."""

import re
import unicodedata
from datetime import date, timedelta
from functools import lru_cache

import polars as pl

_MONTH_NAMES = (
    "january januar janvier janv januari enero ene gennaio gen janeiro",
    "february februar fevrier fevr februari febrero febbraio fevereiro fev",
    "march marz mrz mars maart mrt marzo marco",
    "april avril avr abril abr aprile",
    "may mai mei mayo maggio mag maio",
    "june juni juin junio giugno giu junho",
    "july juli juillet juil julio luglio lug julho",
    "august aout augustus agosto ago",
    "september sept septembre septiembre settembre set setembro",
    "october oktober okt octobre octubre ottobre ott outubro out",
    "november novembre noviembre novembro",
    "december dezember dez decembre diciembre dic dicembre dezembro",
)
_MONTHS = {
    name: month
    for month, names in enumerate(_MONTH_NAMES, 1)
    for name in (names[:3], *names.split())
}
_TIME = (
    r"(?i)(?:,?\s+|T|:)[0-9]{1,2}:[0-9]{2}(?::[0-9]{2}(?:[.,][0-9]+)?)?"
    r"\s*(?:[ap]m)?\s*(?:z|utc|[+-][0-9]{2}(?::?[0-9]{2})?)?$"
)
_WEEKDAY = re.compile(r"^(?:mon|tues?|wed(?:nes)?|thu(?:rs)?|fri|sat(?:ur)?|sun)(?:day)?\b[., ]*")
_GAP = r"(?: de |[-/., ]{0,2})"
_DAY, _YEAR = r"(?P<d>\d\d?)(?:st|nd|rd|th|er)?", r"(?P<y>\d{4}|\d\d)"
_CLEAR_FORMS = [
    re.compile(form, re.ASCII)
    for form in (
        r"(?P<y>\d{4})[-/. 年] ?(?P<m>\d\d?|[a-z]+)[-/. 月] ?(?P<d>\d\d?)[.日]?",
        r"(?P<y>18\d\d|19\d\d|2[01]\d\d)(?P<m>\d\d)(?P<d>\d\d)(?:\.0+)?",
        rf"{_DAY}{_GAP}(?P<m>[a-z]+){_GAP}{_YEAR}",
        rf"(?P<m>[a-z]+){_GAP}{_DAY}[-/., ]{{1,2}}{_YEAR}",
    )
]
_YEAR_LAST = re.compile(rf"(\d\d?)[-/. ] ?(\d\d?)[-/. ] ?{_YEAR}", re.ASCII)
_SERIAL = re.compile(r"([1-9]\d{3,4})(?:[.,](?:\d\d?|\d{4,}))?", re.ASCII)
# From 1906 to 2119. Below that a number is more likely a year alone.
_SERIALS = range(2200, 80_000)
_EXCEL_EPOCH = date(1899, 12, 30)
_YEARS_AHEAD = 10


def read_iso(text: pl.Series) -> pl.Series | None:
    """The dates, if every cell is written as 2020-12-31."""
    # Polars would take 20-12-31 as the year 20.
    if not text.head(1).str.contains("^[0-9]{4}-").all() or (text.str.len_bytes() != 10).any():
        return None
    values = text.str.to_date("%Y-%m-%d", strict=False, cache=False)
    return values if values.null_count() == text.null_count() else None


def clues(text: pl.Series) -> dict[str, int]:
    """The first cell of each sort that `_readings` tells apart."""
    days = _days(text)
    found: dict[str, int] = {}
    for cell in days.drop_nulls().unique(maintain_order=True):
        if (clue := _readings(cell)[2]) and clue not in found:
            found[clue] = (days == cell).arg_true()[0]
    return found


def read_dates(text: pl.Series, order: str) -> pl.Series:
    """The cells as Date, null where empty or unreadable."""
    days = _days(text)
    cells = days.drop_nulls().unique()
    values = pl.Series([_readings(cell)[order == "mdy"] for cell in cells], dtype=pl.Date)
    return days.replace_strict(cells, values, default=None, return_dtype=pl.Date).cast(pl.Date)


def _days(text: pl.Series) -> pl.Series:
    text = text.str.strip_chars()
    return text.str.replace(_TIME, "") if text.str.contains(":", literal=True).any() else text


@lru_cache(maxsize=1 << 17)
def _readings(cell: str) -> tuple[date | None, date | None, str]:
    """The date if the day comes first, the date if the month does, and what that shows."""
    letters = unicodedata.normalize("NFKD", cell[:60]).lower().lstrip("'")
    text = _WEEKDAY.sub("", "".join(c for c in letters if not unicodedata.combining(c)))
    if (serial := _SERIAL.fullmatch(text)) and int(serial[1]) in _SERIALS:
        day = _EXCEL_EPOCH + timedelta(int(serial[1]))
        return day, day, "serial"
    if match := _YEAR_LAST.fullmatch(text):
        dmy, mdy = _date(match["y"], match[2], match[1]), _date(match["y"], match[1], match[2])
    elif match := next(filter(None, (form.fullmatch(text) for form in _CLEAR_FORMS)), None):
        dmy = mdy = _date(match["y"], match["m"], match["d"])
    else:
        return None, None, ""
    # A year 65 can only be 1965, but 15 could be 1915 or 2015.
    short = len(match["y"]) == 2
    if short and (dmy or mdy) and 2000 + int(match["y"]) <= date.today().year + _YEARS_AHEAD:
        return None, None, "century"
    if dmy == mdy:
        return dmy, mdy, ""
    return dmy, mdy, "either" if dmy and mdy else "dmy" if dmy else "mdy"


def _date(year: str, month: str, day: str) -> date | None:
    try:
        number = _MONTHS.get(month) or int(month)
        return date(int(year) + (1900 if len(year) == 2 else 0), number, int(day))
    except ValueError:
        return None
