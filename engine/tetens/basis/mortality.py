"""Mortality: a table or a law, with the rows that it is for and its improvement."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from tetens.basis.conditions import When, for_rows, read_conditions, read_entries
from tetens.basis.file_keys import FILE_KEYS, describe, read_choice
from tetens.basis.laws import NAMED, PARAMETERS, Law, read_law
from tetens.basis.periodic import by_policy_year, listed
from tetens.basis.projection import PathScale
from tetens.io.assumptions.rates import ImprovementScale, RateTable, table_from_values
from tetens.io.assumptions.scales import read_scale
from tetens.io.assumptions.tables import read_table
from tetens.io.settings import Section

FRACTIONALS = ("udd", "constant_force", "balducci")
SOURCES = ("table", "qx", "lx", "law")
_COMMON = ("when", "fractional", "improvement", "multiple")
_FILE_KEYS = (*FILE_KEYS, "block")


@dataclass(frozen=True)
class Improvement:
    scale: ImprovementScale | PathScale
    base_year: int


@dataclass(frozen=True)
class Mortality:
    name: str
    source: RateTable | Law
    when: When
    fractional: str | None  # None for a law that is exact at every age
    close: bool
    improvement: Improvement | None
    multiple: tuple[float, ...] = ()  # by policy year; the last runs on

    def __str__(self) -> str:
        parts = [self.name]
        if isinstance(self.source, RateTable) and self.source.select:
            parts.append("select")
        if self.fractional:
            parts.append(self.fractional)
        if self.improvement:
            parts.append(
                f"improved by {self.improvement.scale.name} from {self.improvement.base_year}"
            )
        if self.multiple:
            by_year = " by policy year" * (len(self.multiple) > 1)
            parts.append(f"times {listed(self.multiple)}{by_year}")
        return ", ".join(parts) + for_rows(self.when)


def read_mortality(section: Section, key: str) -> tuple[Mortality, ...]:
    given = section.values[key]
    named = isinstance(given, str | Path) or hasattr(given, "schema")
    entries = [section.inside(key, {"table": given})] if named else section.each(key)
    return read_entries(entries, read_entry)


def read_entry(section: Section) -> Mortality:
    if not any(key in section for key in SOURCES):
        # A misspelt key is the likelier fault.
        others = (*_COMMON, *_FILE_KEYS, *PARAMETERS, "first_age", "select_rows", "close")
        section.only(*SOURCES, *others)
    name, source = _read_source(section, section.one_of(*SOURCES))
    fractional = section.choice(
        "fractional", FRACTIONALS, None if isinstance(source, Law) else "udd"
    )
    improvement = None
    if "improvement" in section:
        improvement = _read_improvement(section.inside("improvement"))
        if fractional is None:
            raise section.error('improves a law by whole ages; add fractional = "udd" or another')
    when = read_conditions(section.inside("when"))
    multiple = by_policy_year(section, "multiple", high=1000, unit="a multiple")
    section.doubt("multiple", max(multiple, default=1), limit=20)
    multiple = () if multiple == (1,) else multiple
    return Mortality(name, source, when, fractional, section.flag("close"), improvement, multiple)


def _read_source(section: Section, key: str) -> tuple[str, RateTable | Law]:
    given = section.values[key]
    if key == "law":
        law = read_law(section, *_COMMON)
        return law.name, law
    if key == "table" and isinstance(given, str) and given.strip().lower() in NAMED:
        section.only(key, *_COMMON)
        law = NAMED[given.strip().lower()]
        return law.name, law
    if key == "table":
        section.only(key, *_COMMON, *_FILE_KEYS, "select_rows", "close")
        options = _file_options(section)
        table = read_table(
            _source(section), **options, select_rows=section.text("select_rows", None)
        )
        name = str(given) if isinstance(given, str | Path) else f"the frame in {section.path}"
        parts = (options["sheet"], *describe(options["choice"]), options["block"])
        return " ".join([name, *(f"({x})" for x in parts if x)]), table
    section.only(key, *_COMMON, "first_age", "close")
    first_age, values = section.whole("first_age", 0, low=0, high=200), section.numbers(key)
    table = table_from_values(section.name(), first_age, values, "qx" if key == "qx" else "lx")
    return f"the table in {section.path}", table


def _source(section: Section) -> Any:
    given = section.values["table"]
    if hasattr(given, "schema") or (isinstance(given, str) and given.startswith("soa:")):
        return given
    if re.fullmatch(r"\d{1,9}", str(given)) and not (section.folder / str(given)).is_file():
        raise section.error(f'names no file; for an SOA table, write "soa:{given}"', "table")
    return section.file("table")


def _file_options(section: Section) -> dict[str, Any]:
    block = section.whole("block", low=1, high=1000) if "block" in section else None
    return {
        "sheet": section.text("sheet", None),
        "choice": read_choice(section),
        "block": block,
    }


def _read_improvement(section: Section) -> Improvement:
    section.only("rate", "table", "base_year", *_FILE_KEYS)
    base_year = section.whole("base_year", low=1800, high=2200)
    if section.one_of("rate", "table") == "table":
        return Improvement(read_scale(_source(section), **_file_options(section)), base_year)
    section.only("rate", "base_year")
    rate = section.number("rate", low=-0.5, high=0.5)
    section.doubt("rate", rate, limit=0.1)
    return Improvement(ImprovementScale(f"{100 * rate:g}% a year", 0, None, ((rate,),)), base_year)
