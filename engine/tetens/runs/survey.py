"""A first look at a book with no basis yet: its columns, its labels and what it leaves open."""

import datetime
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from tetens.basis.basis import Basis, read_valuation_date
from tetens.basis.conditions import Condition, read_conditions
from tetens.errors import InputError, suggest
from tetens.io.books import Book, Kind, ReadOptions, open_book
from tetens.io.books.options import asked_for
from tetens.io.settings import Section
from tetens.portfolio.columns import naming
from tetens.portfolio.columns.matching import Matcher, doubtful_waits, match_policies, one_of
from tetens.portfolio.columns.schema import COLUMNS
from tetens.portfolio.columns.stand_ins import STANDS_FOR
from tetens.portfolio.intake.choosing import labelled
from tetens.portfolio.intake.reading import Reading

MOST_LABELS = 200
EXAMPLES = {"product": "term", "issue_age": 40, "sum_assured": 1000}
_CODED = [name for name, column in COLUMNS.items() if column.codes or name == "product"]


@dataclass
class Survey:
    book: Book
    defaults: dict[str, str]
    input: dict[str, str]
    # For each option that the file leaves open: why, and the answers.
    open: dict[str, tuple[str, list[str]]]
    sources: dict[str, str] = field(default_factory=dict)
    rivals: dict[str, list[str]] = field(default_factory=dict)  # headers that could be one column
    alike: dict[str, str] = field(default_factory=dict)  # unused headers, and what each resembles
    waits: list[str] = field(default_factory=list)  # headers that may be a wait or a deferral
    sexes: list[str] = field(default_factory=list)
    second_sex: str | None = None  # its header
    unknown: dict[str, list[str]] = field(default_factory=dict)  # labels, by coded column
    known: dict[str, list[str]] = field(default_factory=dict)
    problem: str = ""  # what stopped the reading early
    valuation_date: datetime.date | None = None

    def has(self, name: str) -> bool:
        return name in self.sources or name in self.defaults or name in self.rivals

    @property
    def missing(self) -> list[str]:
        dated = self.has("birth_date") and self.has("issue_date")
        return [n for n in EXAMPLES if not self.has(n) and not (n == "issue_age" and dated)]


def survey(
    policies: object,
    columns: Mapping[str, str],
    defaults: Mapping[str, str],
    input: Mapping[str, Any],
    where: Mapping[str, object] | None = None,
    valuation_date: object = None,
) -> Survey:
    """An open question is answered for this reading only, and is kept in `Survey.open`."""
    stated = {_name(name, "--column"): header for name, header in columns.items()}
    fixed = {_name(name, "--set"): value for name, value in defaults.items()}
    options, date = ReadOptions(**input), read_valuation_date(valuation_date)
    questions: dict[str, tuple[str, list[str]]] = {}
    theirs = set(map(naming.key, stated.values()))
    while True:
        found = None
        try:
            book = open_book(
                policies, options, lambda h: naming.is_ours(h) or naming.key(h) in theirs
            )
            matched = Survey(book, fixed, dict(input), questions, valuation_date=date)
            _match(matched, stated)
            wanted = _wanted(matched, where or {})
            found = matched
            _read_labels(found, wanted)
            return found
        except InputError as error:
            key, answers = asked_for(str(error))
            if answers and getattr(options, key) is None and key != "encoding":
                questions[key] = (str(error).rpartition("; ")[0], answers)
                answer: dict[str, Any] = {key: answers[0]}
                options = replace(options, **answer)
            elif found is None:
                raise
            else:
                found.problem = str(error)
                return found


def _name(name: str, where: str) -> str:
    return "sex" if naming.key(name) in ("sex", "gender") else naming.our_name(name, where)


def _match(found: Survey, stated: Mapping[str, str]) -> None:
    headers, name = found.book.columns, found.book.name
    free = [h for h in headers if naming.key(h) not in map(naming.key, stated.values())]
    settled = {*stated, *({"product"} & found.defaults.keys())}
    found.rivals = {n: hs for n, hs in naming.rivals(free).items() if n not in settled}
    for stand_in, ours in STANDS_FOR.items():
        if ours in found.rivals or any(map(one_of([ours]), headers)):
            found.rivals.pop(stand_in, None)
    unread = dict.fromkeys(found.rivals, "")
    matcher = Matcher(name, headers, COLUMNS)
    match_policies(matcher, unread | dict(stated), found.defaults)
    found.sources, found.waits = matcher.sources, doubtful_waits(matcher, found.defaults)
    if "sex" not in stated and (header := naming.find("sex", headers, name)):
        found.sources["sex"] = header
    if found.has("second_age") or found.has("second_birth_date"):
        found.second_sex = naming.find("second_sex", headers, name)
    elif "state" not in stated:
        found.sources.pop("state", None)  # it is then most often a place
    taken = {*found.sources.values(), *(h for hs in found.rivals.values() for h in hs)}
    unused = [header for header in headers if header not in (*taken, *found.waits)]
    found.alike = naming.look_alikes(unused, [*found.sources, *found.defaults, *found.rivals])
    found.sources |= {ours: "" for ours, header in stated.items() if not header}


def _wanted(found: Survey, where: Mapping[str, object]) -> dict[str, Condition]:
    """By header, what --where asks of its cells as they are written, since no code is known yet."""
    wanted = {}
    for condition in read_conditions(Section(where, "--where", Path())):
        name, headers = condition.column, found.book.columns
        header = found.sources.get(name) or naming.find(name, headers, found.book.name)
        if not header:
            raise InputError(
                f"{found.book.name}: has no column '{name}', which --where names; "
                f"{suggest(name, headers)}"
            )
        wanted[header] = condition
    return wanted


def _read_labels(found: Survey, wanted: Mapping[str, Condition]) -> None:
    sources = {name: header for name, header in found.sources.items() if header}
    kinds: dict[str, Kind] = {
        header: COLUMNS[name].kind if name in COLUMNS else "text"
        for name, header in sources.items()
    }
    if found.second_sex:
        kinds[found.second_sex] = "text"
    reading = Reading(open_book(pl.DataFrame([EXAMPLES])), Basis(), {}, {}, [])
    sexes: dict[str, str] = {}
    for batch in found.book.batches(kinds, {*kinds, *wanted} or None):
        for header, condition in wanted.items():
            codes, (values,) = labelled([batch.frame[header]])
            batch.frame = batch.frame.filter(
                np.array([condition.fits(x) for x in values], bool)[codes]
            )
        if "sex" in sources:
            seconds = _labels(batch.frame[found.second_sex]) if found.second_sex else []
            for label in (*_labels(batch.frame[sources["sex"]]), *filter(None, seconds)):
                label = label or found.defaults.get("sex", "")
                sexes.setdefault(Condition("sex", (), ()).key(label), label)
            found.sexes = sorted(sexes.values())[:MOST_LABELS]
        for name in (name for name in _CODED if name in sources):
            labels = _labels(batch.frame[sources[name]])
            if new := [label for label in labels if label and reading.code(name, label) < 0]:
                found.unknown[name] = sorted({*found.unknown.get(name, ()), *new})[:MOST_LABELS]
                found.known[name] = reading.labels(name)


def _labels(column: pl.Series) -> list[str]:
    cells = column.unique(maintain_order=True).head(2 * MOST_LABELS)
    return [
        "" if x is None else f"{x:.15g}" if isinstance(x, float) else str(x).strip() for x in cells
    ]
