"""A study, and which of its census's columns are ours."""

import datetime
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from tetens.analysis.experience.statuses import may_be_death
from tetens.basis.basis import Basis
from tetens.basis.conditions import Condition, spanned
from tetens.errors import InputError
from tetens.io.books import Book, Kind
from tetens.io.empty import means_empty
from tetens.portfolio.columns import naming
from tetens.portfolio.columns.matching import Matcher

RATINGS = {"age_rating": 0.0, "mortality_multiple": 1.0, "extra_force": 0.0}
KINDS: dict[str, Kind] = {
    **dict.fromkeys(("birth_date", "issue_date", "entry_date", "exit_date"), "date"),
    **dict.fromkeys(("issue_age", "entry_age", "exit_age", "count", "amount"), "number"),
    **dict.fromkeys(("status", "state", "to_state"), "text"),
    "age_rating": "number",
    "mortality_multiple": "rate",
    "extra_force": "rate",
}
_OTHER_NAMES = {"amount": ("sum_assured",), "birth_date": ("date_of_birth", "dob")}
FIRST_DATE, LAST_DATE = datetime.date(1850, 1, 1), datetime.date(2200, 1, 1)
# What each scale calls the year that starts at time 0.
SCALES = {"age": 0, "policy_year": 1, "calendar_year": FIRST_DATE.year}


@dataclass(frozen=True)
class Study:
    """What is observed: the days from `start` to `end`, on one of the `SCALES`."""

    start: datetime.date | None
    end: datetime.date | None
    events: tuple[str, ...]
    scale: str

    @property
    def is_of_deaths(self) -> bool:
        """As far as the events' names tell."""
        return all(may_be_death(status_key(event)) for event in self.events)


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

    noun = "census"
    own_kinds: Mapping[str, Kind] = KINDS
    other_names: Mapping[str, Sequence[str]] = _OTHER_NAMES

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
        # Our own spelling of a name comes first, and then the basis's.
        names = (*self.own_kinds, *reversed([*by, *(c.column for c in conditions)]))
        self.matcher = matcher = Matcher(book.name, book.columns, names, f"a {self.noun}'s columns")
        self.when = list(dict.fromkeys(self.spelt(c.column) for c in conditions))
        if "duration" in map(naming.key, self.when):
            raise InputError("the basis chooses its table by duration; use a select table instead")
        # The basis's [columns] may have been written for a book with other headers.
        usual = {
            name: header
            for name, header in (basis._columns if basis else {}).items()
            if not (header and naming.is_ours(name)) or naming.find(header, book.columns, book.name)
        }
        stated = self._named(usual, columns, "--column")
        self.defaults = self._named(basis._defaults if basis else {}, defaults, "--set")
        matcher.state(stated)
        matcher.by_name(self.own_kinds, self.other_names)
        matcher.by_name((n for n in matcher.names.values() if n not in self.own_kinds), share=True)
        self.sources = matcher.sources
        self.counted = self.has("count") or "count" in stated
        self.has_states = self.has("to_state")
        self.by = list(dict.fromkeys([*map(self.spelt, by), *["state"] * self.has_states]))
        self._check()
        needed = {*self.by, *self.when}
        idle = set() if basis else set(RATINGS)
        idle |= {"status"} if self.has_states else {"state"}
        idle |= set() if self.dated else {n for n, kind in KINDS.items() if kind == "date"}
        self.sources = {n: h for n, h in self.sources.items() if n in needed or n not in idle}
        numbers = spanned((self.spelt(c.column), c) for c in conditions)
        self.kinds: dict[str, Kind] = {
            n: self.own_kinds.get(n, "number" if n in numbers else "text")
            for n in matcher.names.values()
        }

    def spelt(self, name: str) -> str:
        return self.matcher.spelt(name)

    def has(self, name: str) -> bool:
        return name in self.sources or name in self.defaults

    @property
    def marker(self) -> str:
        """The column that says how a record ended."""
        return "to_state" if self.has_states else "status"

    @property
    def age_basis(self) -> str:
        return (self.basis and self.basis._resolved.age_basis) or "exact"

    def check_expected(self, improves: bool, selects: bool) -> None:
        """That the file has what the basis's rates depend on."""
        book = self.book.name
        if improves and not self.dated:
            raise InputError(f"{book}: the basis improves by calendar year; give dates, not ages")
        if selects and not self.knows_issue:
            name = "issue_date" if self.dated else "issue_age"
            raise InputError(f"{book}: the basis's rates depend on the age at issue; give {name}")

    def _named(
        self, usual: Mapping[str, Any], given: Mapping[str, Any], flag: str
    ) -> dict[str, Any]:
        known = {name: x for name, x in usual.items() if self.matcher.knows(name)}
        return self.matcher.named(known, flag) | self.matcher.named(given, flag)

    def _need(self, *names: str) -> None:
        """One of these, under its own name or else a usual other one."""
        # Here entry is into the study, which may be long after issue.
        late = ["age_at_entry"] * (self.has("entry_date") or not self.dated)
        for name in names:
            if not any(map(self.has, names)):
                self.matcher.by_alias([name], avoid=(*self.own_kinds, "date_of_entry", *late))
        if not any(map(self.has, names)):
            raise self.matcher.lacks(names)

    def _check(self) -> None:
        study = self.study
        self.dated: bool = not (self.has("entry_age") or self.has("exit_age"))
        if study.scale == "calendar_year" and not self.dated:
            raise InputError(
                f"{self.book.name}: has entry and exit ages, which fall in no calendar year; use "
                "its dates with --column entry_age= --column exit_age=, or choose another --scale"
            )
        self._need(self.marker)
        if self.dated:
            self._need("exit_date")
            self._need("issue_age", "birth_date")
            exact = self.has("birth_date") and self.age_basis == "exact"
            if not (exact and study.scale != "policy_year" and self.has("entry_date")):
                self._need("issue_date")
        else:
            for name in ("entry_age", "exit_age", *["issue_age"] * (study.scale != "age")):
                self._need(name)
        derived = self.dated and self.has("birth_date") and self.has("issue_date")
        for name in (*self.by, *self.when):
            if not (name == "issue_age" and derived):
                self._need(name)
        self.knows_issue = self.has("issue_age") or (self.dated and self.has("issue_date"))
        if self.dated and not study.end:
            raise InputError("the study needs its last day; give one, as in --end 2025-12-31")
        if not self.dated and (study.start or study.end):
            raise InputError(
                f"{self.book.name}: has entry and exit ages, which no date can cut; leave out "
                "--start and --end, or use its dates with --column entry_age= --column exit_age="
            )
