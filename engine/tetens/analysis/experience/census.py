"""A study, and which of its census's columns are ours."""

import datetime
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from tetens.basis.basis import Basis
from tetens.basis.conditions import Condition
from tetens.errors import InputError, suggest
from tetens.io.books import Book, Kind
from tetens.io.empty import means_empty
from tetens.portfolio import naming

RATINGS = {"age_rating": 0.0, "mortality_multiple": 1.0, "extra_force": 0.0}
KINDS: dict[str, Kind] = {
    **dict.fromkeys(("birth_date", "issue_date", "entry_date", "exit_date"), "date"),
    **dict.fromkeys(("issue_age", "entry_age", "exit_age", "count", "amount"), "number"),
    **dict.fromkeys(("status", "state", "to_state"), "text"),
    "age_rating": "number",
    "mortality_multiple": "rate",
    "extra_force": "rate",
}
_ALIASES = {"amount": ("sum_assured",), "birth_date": ("date_of_birth", "dob")}
FIRST_DATE, LAST_DATE = datetime.date(1850, 1, 1), datetime.date(2200, 1, 1)
_DEATH = r"dea[dt]|died|dec[eé]|dth|mort|claim|tod|^(d|1|y|yes|t|true)$"


@dataclass(frozen=True)
class Study:
    """What is observed: the days from `start` to `end`, on a `scale` of age or policy year."""

    start: datetime.date | None
    end: datetime.date | None
    events: tuple[str, ...]
    scale: str

    @property
    def is_of_deaths(self) -> bool:
        """As far as the events' names tell."""
        return all(re.search(_DEATH, status_key(event)) for event in self.events)


def as_date(name: str, given: object) -> datetime.date:
    try:
        date = datetime.date.fromisoformat(str(given).partition(" ")[0])
        if FIRST_DATE <= date < LAST_DATE:
            return date
    except ValueError:
        pass
    raise InputError(f"{name} is '{given}'; give a date from 1850 to 2199, written as 2026-12-31")


def status_key(value: object) -> str:
    """A status without its case and spacing. That of an empty cell is empty."""
    key = Condition("status", (), ()).key(value)
    return "" if means_empty(key, "label") else key


class Census:
    """`sources` maps our names, and those in `by` and the basis's `when`, to the headers."""

    def __init__(
        self,
        book: Book,
        study: Study,
        basis: Basis | None,
        by: Sequence[str],
        columns: Mapping[str, str],
        defaults: Mapping[str, object],
    ) -> None:
        self.book, self.study, self.basis = book, study, basis
        entries = basis._resolved.valuation.mortality if basis else ()
        conditions = [c for entry in entries for c in entry.when]
        self._spelling = {naming.key(n): n for n in (*by, *(c.column for c in conditions), *KINDS)}
        self.when = list(dict.fromkeys(self.spelt(c.column) for c in conditions))
        if "duration" in map(naming.key, self.when):
            raise InputError("the basis chooses its table by duration; use a select table instead")
        # The basis's [columns] may have been written for a book with other headers.
        usual = basis._columns.items() if basis else ()
        found = {
            name: header
            for name, header in usual
            if not (header and naming.is_ours(name)) or naming.find(header, book.columns, book.name)
        }
        stated = self._named(found, columns, "--column")
        self.defaults = self._named(basis._defaults if basis else {}, defaults, "--set")
        self.sources = self._match(stated)
        self.counted = self.has("count") or "count" in stated
        self.has_states = self.has("to_state")
        self.dated = not (self.has("entry_age") or self.has("exit_age"))
        self.by = list(dict.fromkeys([*map(self.spelt, by), *["state"] * self.has_states]))
        self._check()
        needed = {*self.by, *self.when}
        idle = set() if basis else set(RATINGS)
        idle |= {"status"} if self.has_states else {"state"}
        idle |= set() if self.dated else {n for n, kind in KINDS.items() if kind == "date"}
        self.sources = {n: h for n, h in self.sources.items() if n in needed or n not in idle}
        worded = {self.spelt(c.column) for c in conditions if any(c.texts)}
        spanned = {self.spelt(c.column) for c in conditions if c.is_span} - worded
        self.kinds: dict[str, Kind] = {
            n: KINDS.get(n, "number" if n in spanned else "text") for n in self._spelling.values()
        }

    def spelt(self, name: str) -> str:
        return self._spelling[naming.key(name)]

    def has(self, name: str) -> bool:
        return name in self.sources or name in self.defaults

    @property
    def marker(self) -> str:
        """The column that says how a record ended."""
        return "to_state" if self.has_states else "status"

    @property
    def age_basis(self) -> str:
        return (self.basis and self.basis._resolved.age_basis) or "exact"

    def _named(self, usual: Mapping[str, Any], given: Mapping[str, Any], flag: str) -> dict:
        for name in given:
            if naming.key(name) not in self._spelling:
                cure = suggest(name, self._spelling.values())
                raise InputError(f"{flag}: '{name}' is not a column of a census; {cure}")
        pairs = (*usual.items(), *given.items())
        return {self.spelt(n): x for n, x in pairs if naming.key(n) in self._spelling}

    def _match(self, stated: Mapping[str, str]) -> dict[str, str]:
        headers, book, sources = self.book.columns, self.book.name, {}
        for name in self._spelling.values():
            free = [h for h in headers if name in stated or name not in KINDS]
            free = free or [h for h in headers if h not in stated.values()]
            wanted = [stated[name]] if name in stated else [name, *_ALIASES.get(name, ())]
            found = [h for x in wanted if x and (h := naming.find(x, free, book))]
            if found:
                sources[name] = found[0]
            elif theirs := stated.get(name):
                cure = suggest(theirs, headers)
                raise InputError(f"{book}: has no column '{theirs}' for {name}; {cure}")
        return sources

    def _check(self) -> None:
        study, aged = self.study, self.has("issue_age")
        needed = [self.marker, *self.by, *self.when]
        if self.dated:
            born, issued = self.has("birth_date"), self.has("issue_date")
            needed = [n for n in needed if n != "issue_age" or not (born and issued)]
            needed += ["exit_date"] + ["issue_age"] * (not born)
            by_birthday = born and self.age_basis == "exact" and study.scale == "age"
            needed += [] if by_birthday and self.has("entry_date") else ["issue_date"]
        else:
            needed += ["entry_age", "exit_age"] + ["issue_age"] * (study.scale != "age")
        for name in needed:
            if not self.has(name):
                other = " or birth_date" * (name == "issue_age" and self.dated)
                raise InputError(
                    f"{self.book.name}: has no column for {name}{other}; name one with --column "
                    f"{name}=THEIRS. Its columns are: {', '.join(self.book.columns[:40])}"
                )
        self.knows_issue = aged or (self.dated and self.has("issue_date"))
        if self.dated and not study.end:
            raise InputError("the study needs its last day; give one, as in --end 2025-12-31")
        if not self.dated and (study.start or study.end):
            raise InputError(
                f"{self.book.name}: has entry and exit ages, which no date can cut; leave out "
                "--start and --end, or use its dates with --column entry_age= --column exit_age="
            )
