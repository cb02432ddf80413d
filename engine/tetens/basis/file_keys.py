"""The keys that choose a table's or a curve's cells within its file."""

import datetime

from tetens.basis.conditions import read_conditions
from tetens.io.layout.choice import UNITS, Choice
from tetens.io.settings import Section

FILE_KEYS = ("sheet", "column", "where", "unit")


def read_choice(section: Section) -> Choice:
    given = section.values.get("column", [])
    names = [_spelt(x) for x in (given if isinstance(given, list | tuple) else [given])]
    if not all(isinstance(name, str | int) and not isinstance(name, bool) for name in names):
        raise section.error(
            'is not a header; put one in quotes, or give those of two rows as ["Males", "qx"]',
            "column",
        )
    rows = section.inside("where")
    rows.values = {column: _spelt(value) for column, value in rows.values.items()}
    return Choice(
        tuple(map(str, names)),
        read_conditions(rows),
        section.choice("unit", UNITS, None),
        section.cells_read,
        section.warnings,
    )


def describe(choice: Choice) -> list[str]:
    """The parts of a table's name that tell it from the others in its file."""
    rows = " and ".join(map(str, choice.where))
    return [part for part in (", ".join(choice.column), rows and f"where {rows}") if part]


def _spelt(value: object) -> object:
    """A date needs no quotes in TOML."""
    if isinstance(value, list | tuple):
        return [_spelt(item) for item in value]
    return value.isoformat()[:10] if isinstance(value, datetime.date) else value
