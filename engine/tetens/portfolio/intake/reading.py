"""How one book is read on one basis: where each column comes from, and what its labels mean."""

import dataclasses
import datetime
import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from tetens.basis.assumptions import Assumptions
from tetens.basis.basis import Basis, Resolved
from tetens.basis.conditions import Condition, When, read_conditions, spanned
from tetens.basis.models import Dependence
from tetens.errors import InputError, suggest
from tetens.io.books import Book, Kind
from tetens.io.settings import Section
from tetens.kernels import layout as at
from tetens.kernels.runtime.records import Floats
from tetens.portfolio.columns import naming
from tetens.portfolio.columns.codes import code_of, labels_of, own_key, read_codes
from tetens.portfolio.columns.matching import Matcher, ask_about_waits, match_policies
from tetens.portfolio.columns.schema import COLUMNS, EMPTY, REQUIRED
from tetens.portfolio.columns.stand_ins import END_DATES, STANDS_FOR, stand_in_warnings

SECOND = "second_"  # before the name of a column that chooses a table
KEPT = "#"  # before the name of a held column's copy, which goes on choosing a row's entries
_LABEL = " (as a label)"  # after the name of a column of ours that is not read as that
PLACE = "state" + _LABEL


class Reading:
    """`sources` maps our names, and those in `when`, `where` and `by`, to the book's headers."""

    where: When = ()  # the rows to value, by the names under which its columns are found

    def __init__(
        self,
        book: Book,
        basis: Basis,
        columns: Mapping[str, str],
        defaults: Mapping[str, object],
        by: Sequence[str],
        where: Mapping[str, object] | None = None,
        future_business: bool = False,
    ) -> None:
        self.book, self.basis = book.name, basis._resolved
        if future_business:
            self.basis = dataclasses.replace(self.basis, future_business=True)
        wanted = _read_where(where)
        self._headers, self.text_columns = book.columns, book.text_columns
        self._conditions = {c.column for on in basis._assumptions for c in on.conditions}
        of_lives = {c.column for on in basis._assumptions for e in on.mortality for c in e.when}
        seconds = [SECOND + name for name in sorted(of_lives)]
        for name in by:
            if not isinstance(name, str):
                raise InputError(f"--by: {name!r} is not text; give a column's name")
        others = (*(c.column for c in wanted), *by, *sorted(self._conditions), *seconds)
        self._others = {naming.key(name): name for name in others}
        matcher = Matcher(book.name, book.columns, (*COLUMNS, *self._others.values()))
        stated = matcher.named(basis._columns, "[columns]") | matcher.named(columns, "--column")
        given = matcher.named(basis._defaults, "[defaults]") | matcher.named(defaults, "--set")
        if "life_id" in given:
            raise InputError("a default life_id would make many rows one life; leave it out")
        match_policies(matcher, stated, given)
        self.sources = matcher.sources
        if any(product.pays_in_states for product in self.basis.products):
            ask_about_waits(matcher, given)
        ours = self.basis.valuation.models or self.has_second(given) or "state" in stated
        if not ours and (header := self.sources.pop("state", None)):
            # It is then most often a place, but its cells are watched for a state of ours.
            self.sources[PLACE] = header
        self.codes = read_codes(self.basis, basis._codes)
        self.defaults = {name: self._read_default(name, value) for name, value in given.items()}
        # Each column that the kernels read, and what the book has in place of it.
        self.stand_ins = {ours: name for name, ours in STANDS_FOR.items() if self._gives(name)}
        # The headers of those that the book has, but that are not read.
        self.passing = {
            name: header
            for header in matcher.unread
            for name in STANDS_FOR
            if naming.key(header) == naming.key(name) and name not in (*stated, *self.sources)
        }
        self._check_dates()
        self._check_required(matcher)
        self.by = {name: self._locate(name, "--by") for name in by}
        self.when = {name: self._locate(name, "the basis's `when`") for name in self._conditions}
        self._check_when(of_lives)
        self.where = tuple(map(self._locate_where, wanted))
        self.rival_interest = basis._rival_interest
        self.has_ties = any(on.two_lives != Dependence() for on in basis._assumptions)
        if self.has_second_life:
            self.when |= {SECOND + name: self._locate_second(name) for name in of_lives}
        valuation, pricing = self.basis.valuation, self.basis.pricing
        if any(name in self.codes for name in self.when.values()):
            self.basis = dataclasses.replace(
                self.basis, valuation=self.spelt(valuation), pricing=pricing and self.spelt(pricing)
            )

    def reread(
        self, basis: Resolved, names: Sequence[str], when: dict[str, str], by: Sequence[str]
    ) -> "Reading":
        """For a frame of columns under our `names`, with no dates, on another basis."""
        other = object.__new__(Reading)
        other.book, other.basis, other._headers = self.book, basis, list(names)
        other.sources = {name: name for name in names}
        other.codes = self.codes | {KEPT + name: x for name, x in self.codes.items()}
        resolved = ("_date", "_months", "instalment_premium")
        other.defaults = {n: x for n, x in self.defaults.items() if not n.endswith(resolved)}
        other.stand_ins, other.passing = {}, {}
        other.by, other.when = {name: name for name in by}, when
        return other

    def spelt(self, on: Assumptions) -> Assumptions:
        """Let a `when` on a coded column fit every spelling of its values."""
        entries = (
            dataclasses.replace(entry, when=tuple(map(self.spelt_condition, entry.when)))
            for entry in on.mortality
        )
        return dataclasses.replace(on, mortality=tuple(entries))

    def spelt_condition(self, condition: Condition) -> Condition:
        return self._spelt(condition, self.when[condition.column], "the basis has when")

    def _locate_where(self, condition: Condition) -> Condition:
        name = self._locate(condition.column, "--where")
        return dataclasses.replace(self._spelt(condition, name, "the run has where"), column=name)

    def _spelt(self, condition: Condition, name: str, user: str) -> Condition:
        if name not in self.codes:
            return condition
        labels, texts = self.labels(name), list(condition.texts)
        for value in (*condition.texts, *(low for low, high in condition.ranges if low == high)):
            # A code from [codes] may be finer than ours, so it fits only itself.
            if not str(value).strip() or own_key(value) in self.codes[name]:
                continue
            if (code := self.code(name, value)) < 0:
                raise InputError(
                    f"{user} = {{ {condition.column} = {value!r} }}, which no row can "
                    f"fit; {suggest(value, labels)}"
                )
            texts.append(labels[int(code)])
        spans = [span for span in condition.ranges if span[0] < span[1]]
        for word, code in COLUMNS[name.lstrip(KEPT)].codes.items():
            if word.isdigit() and any(low <= int(word) <= high for low, high in spans):
                texts.append(labels[int(code)])
        return dataclasses.replace(condition, texts=tuple(dict.fromkeys(texts)))

    def labels(self, name: str) -> list[str]:
        return labels_of(self.basis, name.lstrip(KEPT))

    def code(self, name: str, label: object) -> float:
        """The code of a cell in a coded column, or −∞ if it has none."""
        found = code_of(self.codes[name], label)
        return self.empty(name) if found is None else found

    def empty(self, name: str) -> float:
        """What an empty cell stands for in a kernel's block."""
        if name not in self.defaults:
            return COLUMNS[name.lstrip(KEPT)].default
        value = self.defaults[name]
        return float(self.labels(name).index(value)) if name in self.codes else value

    def _read_default(self, name: str, value: Any) -> Any:
        column = COLUMNS.get(name)
        if column is None or name == "policy_id":
            if isinstance(value, str | Real | datetime.date):
                return value
            raise InputError(f"the default {name} = {value!r} cannot be used; give one value")
        if name in self.codes:
            code = self.code(name, value) if str(value).strip() else -math.inf
            if code >= 0:
                return self.labels(name)[int(code)]
            raise InputError(
                f"the default {name} = '{value}' is not known; {suggest(value, self.labels(name))}"
            )
        try:
            if column.kind == "date":
                return datetime.date.fromisoformat(str(value)[:10])
            text = str(value).strip()
            number = (
                float(text[:-1]) / 100
                if column.kind == "rate" and text[-1:] == "%"
                else float(text)
            )
            if math.isfinite(number) and column.low <= number <= column.high:
                return number
        except ValueError:
            pass
        raise InputError(f"the default {name} = '{value}' cannot be used; give {column.needs}")

    def has(self, name: str) -> bool:
        return self._gives(name) or name in self.stand_ins

    def _gives(self, name: str) -> bool:
        return name in self.sources or name in self.defaults

    def has_second(self, defaults: Mapping[str, object]) -> bool:
        return any(n in self.sources or n in defaults for n in ("second_age", "second_birth_date"))

    @property
    def has_second_life(self) -> bool:
        return self.has_second(self.defaults)

    @property
    def has_waits(self) -> bool:
        """Whether an annuity may depend on how long a stay has lasted."""
        given = self._gives("waiting_period") or self._gives("benefit_period")
        return given and bool(self.basis.valuation.models)

    @cached_property
    def duration_from(self) -> list[str]:
        """The columns that give the duration: for each row, the first that is not empty."""
        names: list[str] = [n for n in ("duration", "duration_months") if n in self.sources]
        stated = names or [n for n in ("duration", "duration_months") if n in self.defaults]
        dated = self.has("issue_date") and (self.basis.valuation_date or not stated)
        return [*names, "issue_date"] if dated else names

    @cached_property
    def ages_from_dates(self) -> bool:
        dated = self.has("birth_date") and self.has("issue_date")
        return dated and bool(self.basis.age_basis or not self.has("issue_age"))

    @cached_property
    def second_age_from_dates(self) -> bool:
        usable = self.has("issue_date") and self.basis.age_basis
        return self.has("second_birth_date") and bool(usable or not self.has("second_age"))

    def _check_dates(self) -> None:
        for name in END_DATES:
            if self.has(name) and not self.has("issue_date"):
                raise InputError(
                    f"{self.book}: {name} is counted from issue_date, which it lacks; name that "
                    f"with --column issue_date=THEIRS, or give {STANDS_FOR[name]}"
                )
        if self.second_age_from_dates and not self.has("issue_date"):
            raise InputError(f"{self.book}: second_birth_date needs issue_date; or give second_age")
        if "issue_date" in self.duration_from and not self.basis.valuation_date:
            header = self.sources.get("issue_date", "issue_date")
            raise InputError(
                f"{self.book}: durations come from {header}, so "
                "the basis needs a first line such as valuation_date = 2026-12-31"
            )
        if (self.ages_from_dates or self.second_age_from_dates) and not self.basis.age_basis:
            raise InputError(
                f"{self.book}: ages come from birth dates, so the basis needs age_basis = "
                '"last_birthday", "nearest_birthday" or "exact", to match its tables'
            )

    def _check_required(self, matcher: Matcher) -> None:
        missing = [n for n, c in COLUMNS.items() if c.default == REQUIRED and not self.has(n)]
        missing = [n for n in missing if not (n == "issue_age" and self.ages_from_dates)]
        if missing:
            raise matcher.lacks(
                missing,
                {"product": "term", "issue_age": "40"}.get(missing[0], "1000"),
                ", give both birth_date and issue_date" * (missing[0] == "issue_age"),
                ("birth_date", "issue_date") if "issue_age" in missing else (),
            )

    def _check_when(self, of_lives: set[str]) -> None:
        for column, name in sorted(self.when.items()):
            if name == "state":
                raise InputError(
                    f"the basis has a `when` on {column}, but a policy keeps its rates as its "
                    "state changes; use bereavement in [two_lives], or a model's transitions. If "
                    'the column is a place, give --column state=""'
                )
            if column in of_lives and name in COLUMNS and name.startswith(SECOND):
                first = "issue_age" if name == "second_age" else name.removeprefix(SECOND)
                if first in COLUMNS and not name.endswith("reversion"):
                    raise InputError(
                        f"the basis's mortality has a `when` on {column}, which would choose the "
                        f"first life's table too; write {first}, which is each life's own"
                    )

    def _locate(self, name: str, user: str) -> str:
        """The name under which the values of a column in `when` or `by` are found."""
        name = self._others[naming.key(name)]  # the spelling that its default is kept under
        unread = naming.key(name) == "state" and "state" not in self.sources
        if unread and (header := naming.find(name, self._headers, self.book)):
            self.sources[PLACE] = header
            return PLACE
        for ours, header in self.passing.items():
            if naming.key(ours) == naming.key(name):
                self.sources[ours + _LABEL] = header
                return ours + _LABEL
        for ours in (*self.sources, *self.defaults):
            if naming.key(ours) == naming.key(name) and (ours in self.sources or ours in COLUMNS):
                return ours
        if header := naming.find(name, self._headers, self.book):
            ours = next((n for n, h in self.sources.items() if h == header and n in COLUMNS), name)
            self.sources[ours] = header
            return ours
        for ours in (*self.defaults, *COLUMNS):
            if naming.key(ours) == naming.key(name):
                return ours
        if user == "--by" and "," in name:
            apart = " ".join(f"--by {part.strip()}" for part in name.split(","))
            raise InputError(f"{self.book}: has no column '{name}'; for several, write {apart}")
        known = dict.fromkeys([*self._headers, *self.sources])
        raise InputError(
            f"{self.book}: has no column '{name}', which {user} names (--column {name}=THEIRS "
            f"reads it from another); {suggest(name, known)}"
        )

    def _locate_second(self, name: str) -> str:
        """The second life's value of a column that chooses a table. A contract's own is shared."""
        first = self.when[name]
        if first in COLUMNS or first.endswith(_LABEL):
            own = "second_age" if first == "issue_age" else SECOND + first
            return own if own in COLUMNS else first
        return self._locate(SECOND + name, "the basis's `when`, for the second life,")

    @cached_property
    def used(self) -> dict[str, str]:
        """The sources that are read."""
        idle = (
            set() if self.ages_from_dates else {"birth_date", "issue_date"} - {*self.duration_from}
        )
        idle = idle - {"issue_date"} if self.second_age_from_dates else idle | {"second_birth_date"}
        idle -= {"issue_date"} if any(map(self.has, END_DATES)) else set()
        idle -= {*self.by.values(), *self.when.values(), *(c.column for c in self.where)}
        return {name: header for name, header in self.sources.items() if name not in idle}

    @property
    def kinds(self) -> dict[str, Kind]:
        others: dict[str, Kind] = dict.fromkeys(self.spanned, "number")
        return {
            header: COLUMNS[name].kind if name in COLUMNS else others.get(name, "text")
            for name, header in self.used.items()
        }

    @cached_property
    def spanned(self) -> set[str]:
        """The columns that `when` compares with ranges and with no text. They hold numbers."""
        pairs = (
            (self.when.get(x + c.column), c) for c in self.basis.conditions for x in ("", SECOND)
        )
        named = [*((name, c) for name, c in pairs if name), *((c.column, c) for c in self.where)]
        return spanned(named) - set(self.codes)

    @cached_property
    def block(self) -> Floats:
        """A kernel's block, with the defaults in it."""
        block = np.zeros((at.FIELDS, at.STRIDE))
        for name, column in COLUMNS.items():
            if column.field is not None:
                block[column.field // at.STRIDE] = self.empty(name)
        block[at.CLOCK // at.STRIDE] = EMPTY
        for field in (at.PRICING_MORTALITY, at.SECOND_PRICING_MORTALITY):
            block[field // at.STRIDE] = len(self.basis.valuation.mortality)
        return block.ravel()

    def describe(self) -> list[tuple[str, str]]:
        """Each column that matters, and where its values came from."""
        lines = []
        for name in (*COLUMNS, *(n for n in (*self.sources, *self.defaults) if n not in COLUMNS)):
            parts = [f"column {self.used[name]}"] if name in self.used else []
            if name == "duration":
                parts += [f"from {other}" for other in self.duration_from if other != name]
            if name in self.stand_ins:
                parts.append(f"from {self.stand_ins[name]}")
            if name == "issue_age" and self.ages_from_dates:
                parts.append("from birth_date and issue_date")
            if name in self.defaults:
                value = self.defaults[name]
                parts.append(f"set to {value:g}" if isinstance(value, float) else f"set to {value}")
            if name == "second_age" and self.second_age_from_dates:
                parts.append("from second_birth_date and issue_date")
            if parts or (COLUMNS[name].field or at.JOINT) < at.JOINT:
                lines.append((name, ", else ".join(parts) or "default"))
        return list(dict(lines).items())

    def warnings(self) -> list[str]:
        unused = naming.unread(self._headers, self.sources)
        doubts = [
            f"column '{header}' is read as {name}, but {doubt}"
            for name, header in self.used.items()
            if (doubt := naming.unit_doubt(name, header))
        ]
        unused = [header for header in unused if header not in self.passing.values()]
        doubts += stand_in_warnings(self.passing, self.sources, self.defaults)
        if self._gives("time_in_state") and not self.has_waits:
            doubts.append(
                "time_in_state is not used, as it matters only to a model's annuity with a "
                "waiting_period or benefit_period; give one of those, or leave it out"
            )
        return doubts + naming.unused_warnings(unused, [*self.sources, *self.defaults])


def _read_where(given: Mapping[str, object] | None) -> When:
    if not isinstance(given or {}, Mapping):
        raise InputError(f"where is {given!r:.80}; give a dict, such as {{'status': 'active'}}")
    for column, value in (given or {}).items():
        if value is None:
            raise InputError(f"--where: {column} is None; give a value, or '' for an empty cell")
    return read_conditions(Section(given or {}, "--where", Path()))
