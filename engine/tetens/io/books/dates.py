"""Dates as people write them. A book has few distinct dates, so each is read once, in Python."""

import re
import unicodedata
from datetime import date, timedelta
from functools import lru_cache, partial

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
_DAYS_TO_1904 = 1462
_YEARS_AHEAD = 10
# How a spreadsheet's own dates reach us, when their column also holds text.
_TRUE_DATE = r"^\d{4}-\d\d-\d\d \d\d:\d\d:\d\d$"


def read_iso(text: pl.Series) -> pl.Series | None:
    """The dates, if every cell is written as 2020-12-31."""
    # Polars would take 20-12-31 as the year 20.
    if not text.head(1).str.contains("^[0-9]{4}-").all() or (text.str.len_bytes() != 10).any():
        return None
    values = text.str.to_date("%Y-%m-%d", strict=False, cache=False)
    return values if values.null_count() == text.null_count() else None


def clues(text: pl.Series, first_year: int | None) -> dict[str, int]:
    """The first cell of each sort that `_readings` tells apart, and of each sort of true date."""
    days = _days(text)
    found: dict[str, int] = {}
    true = set(days.filter(text.str.contains(_TRUE_DATE)).unique())
    for cell in days.drop_nulls().unique(maintain_order=True):
        day, _, clue = _readings(cell, first_year)
        sorts = [clue] if clue else []
        if day and (clue == "serial" or cell in true) and day.day != day.month:
            sorts.append("swappable" if day.day <= 12 else "fixed")
        for sort in sorts:
            if sort not in found:
                found[sort] = (days == cell).arg_true()[0]
    return found


def read_dates(text: pl.Series, order: str, first_year: int | None) -> pl.Series:
    """The cells as Date, null where empty or unreadable."""
    days = _days(text)
    cells = days.drop_nulls().unique()
    read = [_readings(cell, first_year)[order == "mdy"] for cell in cells]
    values = pl.Series(read, dtype=pl.Date)
    return days.replace_strict(cells, values, default=None, return_dtype=pl.Date).cast(pl.Date)


def from_1904(text: pl.Series) -> pl.Series:
    """The cells with day numbers that count from 1904 made to count from 1900."""
    serials = {cell: _serial(cell.strip().lstrip("'")) for cell in text.drop_nulls().unique()}
    moved = {cell: str(days + _DAYS_TO_1904) for cell, days in serials.items() if days}
    return text.replace(moved) if moved else text


def _serial(text: str) -> int | None:
    found = _SERIAL.fullmatch(text)
    return int(found[1]) if found and int(found[1]) in _SERIALS else None


def _days(text: pl.Series) -> pl.Series:
    text = text.str.strip_chars()
    return text.str.replace(_TIME, "") if text.str.contains(":", literal=True).any() else text


@lru_cache(maxsize=1 << 17)
def _readings(cell: str, first_year: int | None) -> tuple[date | None, date | None, str]:
    """The date if the day comes first, the date if the month does, and what that shows."""
    letters = unicodedata.normalize("NFKD", cell[:60]).lower().lstrip("'")
    text = _WEEKDAY.sub("", "".join(c for c in letters if not unicodedata.combining(c)))
    if serial := _serial(text):
        day = _EXCEL_EPOCH + timedelta(serial)
        return day, day, "serial"
    dated, year_first = partial(_date, first_year or 1900), None
    if match := _YEAR_LAST.fullmatch(text):
        dmy, mdy = dated(match["y"], match[2], match[1]), dated(match["y"], match[1], match[2])
        year_first = len(match[1]) == 2 and dated(match[1], match[2], match["y"])
    elif match := next(filter(None, (form.fullmatch(text) for form in _CLEAR_FORMS)), None):
        dmy = mdy = dated(match["y"], match["m"], match["d"])
    else:
        return None, None, ""
    # A year 65 can only be 1965, but 15 could be 1915 or 2015.
    short = len(match["y"]) == 2 and (dmy or mdy)
    if short and not first_year and 2000 + int(match["y"]) <= date.today().year + _YEARS_AHEAD:
        return None, None, "century"
    if short and year_first:
        return dmy, mdy, "short"
    if dmy == mdy:
        return dmy, mdy, ""
    return dmy, mdy, "either" if dmy and mdy else "dmy" if dmy else "mdy"


def _date(first_year: int, year: str, month: str, day: str) -> date | None:
    try:
        number = _MONTHS.get(month) or int(month)
        whole = first_year + (int(year) - first_year) % 100 if len(year) == 2 else int(year)
        return date(whole, number, int(day))
    except ValueError:
        return None
