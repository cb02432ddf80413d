"""Choosing the rows of a file that holds many tables or curves."""

import datetime
import re
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress

from tetens.errors import InputError
from tetens.io.cells import shorten
from tetens.io.grid import Row
from tetens.io.layout.choice import Test, as_toml
from tetens.io.layout.labels import plain

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_DATE = re.compile(
    r"(\d{1,4}|[a-z]{3,9})[-/. ]+(\d{1,2}|[a-z]{3,9})[-/., ]+(\d{1,4})(?:[ t]00:00\S*)?"
)


def readings(text: str) -> dict[str, str]:
    """The ISO dates that a text could be, by the order of its parts."""
    if not (match := _DATE.fullmatch(text.lower())):
        return {}
    a, b, c = match.groups()
    orders = {"dmy": (c, b, a), "mdy": (c, a, b)}
    found = {}
    for order, (year, month, day) in (
        {"ymd": (a, b, c)} if re.match(r"\d{4}", a) else orders
    ).items():
        with suppress(ValueError):
            number = int(month) if month.isdecimal() else _MONTHS.index(month[:3]) + 1
            century = 0 if len(year) == 4 else 1900 if int(year) > 68 else 2000
            found[order] = datetime.date(century + int(year), number, int(day)).isoformat()
    return found


def _dates(texts: Collection[str]) -> dict[str, str]:
    """Each text's ISO date, where it or the rest of its column settles day and month."""
    each = {text: found for text in texts if (found := readings(text))}
    proven = {order for found in each.values() if len(found) == 1 for order in found} - {"ymd"}
    dates = {}
    for text, found in each.items():
        if len(set(found.values())) == 1:
            dates[text] = next(iter(found.values()))
        elif len(proven) == 1:
            dates[text] = found[min(proven)]
    return dates


def tested_columns(
    name: str, headers: Mapping[int, str], where: Sequence[Test], near: int
) -> dict[int, Test]:
    """Tables side by side may each have the column, so the one nearest to `near` is taken."""
    tests = {}
    for test in where:
        found = [k for k, header in headers.items() if plain(header) == plain(test.column)]
        if not found:
            names = ", ".join(shorten(x) for x in list(headers.values())[:30] if x)
            raise InputError(
                f"{name}: `where` names '{test.column}', but there is no such column among "
                f"{names or 'the labels'}; `where` chooses rows by a column that labels them, and "
                "`column` chooses a column by its header"
            )
        tests[min(found, key=lambda k: abs(k - near))] = test
    return tests


def chosen_rows(name: str, rows: Sequence[Row], tests: Mapping[int, Test]) -> list[Row]:
    kept, passed = list(rows), ""
    for index, test in tests.items():
        texts = list(dict.fromkeys(row.cell(index) for row in kept))
        dates = _dates({row.cell(index) for row in rows})
        fitting = {x for x in texts if test.fits(x) or (x in dates and test.fits(dates[x]))}
        if not fitting:
            shown = [shorten(x) or "empty" for x in texts]
            listed = ", ".join(shown if len(shown) <= 12 else [*shown[:5], "…", *shown[-5:]])
            unsure = any(x not in dates and readings(x) for x in texts)
            raise InputError(
                f"{name}: there is no row where {passed}{test}; that column has {listed}; give "
                "one of its values"
                + ", spelt as it is, since day and month could be either way"
                * unsure
            )
        kept, passed = [row for row in kept if row.cell(index) in fitting], f"{passed}{test} and "
    return kept


def example(labels: Mapping[str, str]) -> str:
    """A `where` that fits these values of these columns."""
    keys = {x: x if re.fullmatch(r"[\w-]+", x, re.ASCII) else as_toml(x) for x in labels}
    pairs = (
        f"{keys[x]} = {value if re.fullmatch('0|[1-9][0-9]*', value) else as_toml(value)}"
        for x, value in labels.items()
    )
    return f"where = {{ {', '.join(pairs)} }}"
