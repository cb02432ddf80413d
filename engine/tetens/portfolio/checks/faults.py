"""Saying what is wrong with the rows that the kernels refused."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import polars as pl

from tetens.arrays import Flags, Whole
from tetens.basis.mortality import Mortality
from tetens.errors import InputError, suggest
from tetens.io.books import Batch
from tetens.kernels import layout as at
from tetens.kernels.runtime.records import Codes
from tetens.portfolio.checks.rejects import as_written
from tetens.portfolio.checks.warnings import rows_text
from tetens.portfolio.columns.schema import CHOSEN, COLUMNS
from tetens.portfolio.columns.stand_ins import END_DATES
from tetens.portfolio.engine.paths import COHORT_AGES
from tetens.portfolio.engine.routes import engine_for
from tetens.portfolio.intake.policy_columns import PolicyColumns
from tetens.portfolio.intake.reading import SECOND, Reading
from tetens.portfolio.valuation.batches import cells_of

_SHOWN, _KINDS_SHOWN = 5, 12
_BY_FIELD = {column.field: column.name for column in COLUMNS.values()}
_AGE = ("issue_age", "age_rating")
_CONTRACT = ("product", "deferral", "term")
_EACH_DATE = f"each must be {COLUMNS['issue_date'].needs}"
_MATURES = f"after the issue and any deferral, by at most {at.LONGEST} years"

# The columns to show, and the problem with its cure.
_CONTRACT_FAULTS = {
    at.NO_TERM: (("term", "product"), "this product needs a term; give it in years"),
    at.BAD_TERM: (
        ("term",),
        f"a term must be a number of years above 0 and at most {at.LONGEST}, and not of months",
    ),
    at.PREMIUMS_PAST_END: (
        ("premium_term", "term", "deferral"),
        "premiums run past the end of the contract; shorten premium_term, or leave it empty",
    ),
    at.TOO_OLD: (
        (*_AGE, "duration"),
        f"the life is older than {at.OLDEST}; check that the age and duration are in years",
    ),
    at.NEGATIVE_AGE: (_AGE, "the rated age is below 0; correct the rating"),
    at.ENDLESS_LEG: (_CONTRACT, "a leg of this product needs an end; give a term"),
    at.NO_MARGIN: (
        (*_CONTRACT, "premium_term"),
        "no premium is enough, as expenses and refunds take all of it; check of_premium and "
        "commission",
    ),
    at.OVERFLOW: (
        ("sum_assured", "count", "benefit_growth", "interest_rate"),
        "the values are too large to hold; check the amounts and rates",
    ),
    at.HALF_A_COUPLE: (
        ("joint_type", "second_age"),
        "two lives need both a joint_type and a second_age; give both, or neither (a single "
        "life's second_age is empty or 0, and not a default)",
    ),
    at.MODEL_ON_TWO: (
        ("joint_type", "product"),
        "a product with a model is on one life; empty joint_type and second_age",
    ),
    at.IDLE_SHARE: (
        ("joint_type", "reversion", "second_reversion", "product"),
        "a reversion is for an annuity that outlasts the first death; empty it, or use "
        "last_survivor",
    ),
    at.NO_SUCH_STATE: (
        ("state", "product", "joint_type"),
        "this policy has no such state; use one of its own, or leave it empty for that at issue",
    ),
    at.SECOND_OUTSIDE: (
        ("second_age", "second_age_rating", "second_mortality_multiple", "duration", "term"),
        "the second life's table does not cover its ages; check the age, extend the table, or "
        "give state = first_only if it has died",
    ),
    at.RATES_SHORT: (
        (*_AGE, "duration", *_CONTRACT),
        "the table of a decrement or transition lacks some of the policy's ages; extend it from "
        "issue to the policy's end, with zeros where it does not apply",
    ),
    at.STATE_EMPTIED: (
        (*_AGE, "mortality_multiple", *_CONTRACT),
        "a rate of 1 empties a state that lives can still enter later; end all the tables at one "
        "age, or shorten the term",
    ),
    at.OVER_ONE: (
        (*_AGE, "product"),
        "exits at one instant have chances that add up to more than 1; lower them",
    ),
    at.PART_YEAR: (
        ("term", "deferral", "product"),
        "a model of yearly matrices needs a whole number of years; round the term",
    ),
    at.NO_GUARANTEE: (
        ("guarantee", "product", "joint_type"),
        "an annuity that starts on a change of state cannot have a guarantee; empty it",
    ),
    at.PAID_BY_PATH: (
        ("product", "joint_type", "survivor_premium"),
        "premiums_paid cannot be refunded if the premium changes on a death; use another product",
    ),
    at.IDLE_WAIT: (
        ("product", "waiting_period", "benefit_period"),
        "waiting_period and benefit_period are for an annuity in a model's state other than the "
        "first, which this product lacks; empty them, or use deferral and term",
    ),
    at.RESERVE_BY_STAY: (
        ("product", "waiting_period", "benefit_period"),
        "a leg cannot pay the reserve when that depends on how long a stay has lasted; give the "
        "leg a schedule of amounts instead, or empty waiting_period and benefit_period",
    ),
    at.STAY_TOO_LONG: (
        ("time_in_state", "duration", "state"),
        "the stay began before the policy was issued; check that time_in_state is in years",
    ),
}
_LIFE_FAULTS = {
    at.NO_SELECT_ROW: (_AGE, "{table} has no select row for this age; use a table that covers it"),
    at.BEFORE_TABLE: (_AGE, "the age is before the rates of {table}; use a table that covers it"),
    at.PAST_TABLE: (
        (*_AGE, "duration", "mortality_multiple"),
        "the life is past the end of {table}, where a rate reaches 1; check the age and duration",
    ),
    at.TABLE_SHORT: (
        (*_AGE, "duration", *_CONTRACT),
        "the policy needs later ages than {table} has; extend the table, or add close = true",
    ),
    at.NO_COHORT: (
        ("issue_age", "duration"),
        f"{{table}} is improved only for lives now aged {COHORT_AGES[0]} to {COHORT_AGES[1]}; "
        "check the duration",
    ),
    at.INFINITE: (
        (*_CONTRACT, "benefit_growth", "interest_rate"),
        "the mean or the variance is infinite on {table}, which has no last age, or too nearly "
        "so to be summed; give a term, or use higher interest or mortality",
    ),
}

# For a row that fits no entry of a part of the basis: the part, and whether it is pricing's.
_NO_ENTRY = {
    at.BAD_CELL + field // at.STRIDE: (part, bool(priced))
    for part, fields in CHOSEN.items()
    for priced, field in enumerate(fields)
}

LEFT_OUT = "of the rows could not be valued, and are left out of all amounts"
SET_ASIDE = "Correct them, or set them aside with --rejects FILE (rejects=… in Python)."
CORRECT = "Correct them, or take them out of the file."


class RowsRefusedError(InputError):
    """Some rows cannot be valued, though the rest could be."""


@dataclass
class Faults:
    """Counts by kind, and the first few in full."""

    kinds: Counter[str] = field(default_factory=Counter)
    first: list[str] = field(default_factory=list)

    def add(self, other: "Faults") -> None:
        self.kinds += other.kinds
        self.first = (self.first + other.first)[:_SHOWN]

    def __bool__(self) -> bool:
        return bool(self.kinds)

    def error(self, book: str, cure: str = SET_ASIDE) -> InputError:
        total = self.kinds.total()
        ranked = sorted(self.kinds.items(), key=lambda item: (-item[1], item[0]))
        lines = [f"{book}: {rows_text(total)} cannot be valued."]
        lines += [f"  {line}" for line in self.first]
        if total > 1:
            lines += ["By kind:", *(f"  {n:,} × {kind}" for kind, n in ranked[:_KINDS_SHOWN])]
            lines += [f"  and {len(ranked) - _KINDS_SHOWN} more kinds"] * (
                len(ranked) > _KINDS_SHOWN
            )
        return RowsRefusedError("\n".join([*lines, cure]))


def find_faults(reading: Reading, batch: Batch, states: Codes) -> tuple[pl.DataFrame, Faults]:
    """The `index` and the `reason` of each refused row, and their tally."""
    refused = np.flatnonzero((states > at.NOT_IN_FORCE) & (states != at.EXCLUDED))
    frames = []
    for state in np.unique(states[refused]):
        rows = refused[states[refused] == state]
        cells = cells_of(reading, batch, lambda series: series.gather(rows), len(rows))  # noqa: B023
        for which, names, problem in _problems(cells, int(state)):
            if which.any():
                names = _as_given(reading, names)
                header = reading.sources.get(names[0], names[0])
                said = pl.Series([problem]) if isinstance(problem, str) else problem
                reasons = _shown(cells, names) + ": " + said
                frame = pl.DataFrame({"index": rows, "reason": reasons})
                kinds = pl.lit(f"{header}: ") + (pl.lit(said) if len(said) > 1 else pl.lit(said[0]))
                frames.append(frame.with_columns(kind=kinds).filter(which))
    found = pl.concat(frames).sort("index")
    first = [
        f"{batch.place(index)}{_label(reading, batch, index)}: {reason}"
        + _nearest(reading, batch, index, states)
        for index, reason in found.select("index", "reason").head(_SHOWN).iter_rows()
    ]
    return found.drop("kind"), Faults(Counter(dict(found["kind"].value_counts().rows())), first)


# For which rows, the columns to show, and what is wrong: with all, or with each of the cells' rows.
Problem = tuple[Flags, tuple[str, ...], str | pl.Series]


def _as_given(reading: Reading, names: tuple[str, ...]) -> tuple[str, ...]:
    """With what the book has in place of any of these columns."""
    found = []
    for name in names:
        if other := reading.stand_ins.get(name):
            found += (
                [name] * (name in reading.used) + [other] + ["issue_date"] * (other in END_DATES)
            )
        else:
            found.append(name)
    return tuple(dict.fromkeys(found))


def _problems(cells: PolicyColumns, state: int) -> Iterator[Problem]:
    basis, every = cells.reading.basis, np.ones(cells.rows, bool)
    if state == at.BAD_TERM and "term" in cells.reading.stand_ins:
        dated = ~_is_filled(cells, "term")
        yield ~dated, *_CONTRACT_FAULTS[state]
        yield dated, ("term", "deferral"), f"{_EACH_DATE}, with the maturity {_MATURES}"
    elif state == at.NO_TERM and (header := cells.reading.passing.get("maturity_date")):
        names, problem = _CONTRACT_FAULTS[state]
        yield every, names, f'{problem}, or give --column maturity_date="{header}"'
    elif state in _CONTRACT_FAULTS:
        yield every, *_CONTRACT_FAULTS[state]
    elif state in _NO_ENTRY:
        part, priced = _NO_ENTRY[state]
        entries = getattr(basis.priced_on if priced else basis.valuation, part)
        names = tuple(dict.fromkeys(cells.reading.when[c.column] for e in entries for c in e.when))
        what = "pricing." * priced + part
        yield every, names, f"the row fits no entry of {what}; add one, or widen a `when`"
    elif state in (at.NO_SECOND_TABLE, at.NO_RATES):
        second, when = state == at.NO_SECOND_TABLE, cells.reading.when
        names = tuple(
            dict.fromkeys(x for c, x in sorted(when.items()) if c.startswith(SECOND) == second)
        )
        what = "mortality for its second life" if second else "a decrement or transition"
        yield every, names, f"the row fits no entry of {what}; add one, or widen a `when`"
    elif state < at.BAD_CELL:
        priced = state not in _LIFE_FAULTS
        names, problem = _LIFE_FAULTS[state - at.IN_PRICING * priced]
        entries = (basis.priced_on if priced else basis.valuation).mortality
        codes: Whole = np.zeros(cells.rows, np.uint8)
        chosen = [0.0]
        if entries[0].when:
            codes, chosen = cells.choose([entry.when for entry in entries])
        first = len(basis.valuation.mortality) * (priced and basis.prices_own_lives)
        model, numbers = engine_for(basis).model, [int(max(k, 0)) for k in chosen]
        tables = {k: _table(model, first + k, entries[k]) for k in set(numbers)}
        yield every, names, pl.Series([problem.format(table=tables[k]) for k in numbers])[codes]
    elif name := _BY_FIELD.get((state - at.BAD_CELL) * at.STRIDE):
        yield from _cell_problems(cells, name)
    else:
        priced = (state - at.BAD_CELL) * at.STRIDE == at.PRICING_MORTALITY
        entries = (basis.priced_on if priced else basis.valuation).mortality
        names = tuple(dict.fromkeys(cells.reading.when[c.column] for e in entries for c in e.when))
        section = "pricing.mortality" if priced else "mortality"
        yield every, names, f"the row fits no table; add a [[{section}]] entry, or widen a `when`"


def _cell_problems(cells: PolicyColumns, name: str) -> Iterator[Problem]:
    """A derived value's fault is laid on the first of its sources that is not empty."""
    reading, left = cells.reading, np.ones(cells.rows, bool)
    sources = reading.duration_from if name == "duration" else [name]
    for source in sources:
        if source in cells.given and COLUMNS[source].kind != "date":
            filled = left & _is_filled(cells, source)
            left &= ~filled
            if source in reading.codes:
                labels = ", ".join(reading.labels(source)[:30])
                cure = f"use one of {labels}, or map it in [codes.{source}]"
                cure += '; if it is a place, give --column state=""' * (source == "state")
                cure += '; if it is no flag, give --column paid_up=""' * (source == "paid_up")
                yield filled, (source,), f"not known; {cure}"
            else:
                yield filled, (source,), f"must be {COLUMNS[source].needs}"
    born = f"{_EACH_DATE}, with the birth up to {at.OLDEST} years before the issue"
    if name == "issue_age" and reading.ages_from_dates:
        yield left, ("birth_date", "issue_date"), born
    elif name == "second_age" and reading.second_age_from_dates:
        yield left, ("second_birth_date", "issue_date"), born
    elif name == "premium_term" and name in reading.stand_ins:
        yield left, (name,), f"{_EACH_DATE}, and premiums cannot end before the issue"
    elif name == "premium" and name in reading.stand_ins:
        flowing = cells.coded("premium_frequency") == at.CONTINUOUS
        problem = "continuous premiums have no instalments; give a year's amount as premium"
        yield left & flowing, (name, "premium_frequency"), problem
        yield left & ~flowing, (name,), f"must be {COLUMNS[name].needs}"
    elif "issue_date" in sources:
        yield left, ("issue_date",), f"must be {COLUMNS['issue_date'].needs}"
    else:
        yield left, (name,), f"a value is needed; fill it in, or give --set {name}=VALUE"


def _is_filled(cells: PolicyColumns, name: str) -> Flags:
    if name not in cells.given:
        return np.zeros(cells.rows, bool)
    return (_texts(cells, name).fill_null("").str.strip_chars() != "").to_numpy()


def _texts(cells: PolicyColumns, name: str) -> pl.Series:
    """The cells as the user wrote them."""
    series = cells.given[name] if name in cells.given else cells.filled(name)
    return as_written(series, cells.unread.get(name))


def _shown(cells: PolicyColumns, names: tuple[str, ...]) -> pl.Series:
    reading, parts = cells.reading, []
    for place, name in enumerate(names):
        if place and name not in cells.series and name not in reading.defaults:
            continue
        header = reading.used.get(name, name)
        label = name if header == name else f"{header} ({name})"
        value = pl.lit(_texts(cells, name)).str.slice(0, 60).str.replace_all(r"\p{Cc}", " ")
        number = name in COLUMNS and COLUMNS[name].kind != "text" and name not in cells.unread
        said = pl.lit(f"{label} = ") + (value if number else "'" + value + "'")
        said = pl.when(value != "").then(said)
        optional = place and name in COLUMNS and COLUMNS[name].kind != "date"
        parts.append(said if optional else said.otherwise(pl.lit(f"{label} is empty")))
    return pl.select(pl.concat_str(parts, separator=", ", ignore_nulls=True)).to_series()


def _table(model: Any, number: int, entry: Mortality) -> str:
    record = model.mortalities[number]
    count = max(record["selects"], 1) * max(record["cohorts"], 1)
    paths = model.paths[record["first_path"] :][:count]
    if record["terms"]:
        return entry.name
    ages = f"ages {paths['first'].min()} to {paths['stop'].max() - 1}"
    if record["selects"]:
        first = record["first_select"]
        ages += f", select at {first} to {first + record['selects'] - 1}"
    return f"{entry.name} ({ages})"


def _label(reading: Reading, batch: Batch, index: int) -> str:
    header = reading.used.get("policy_id")
    label = batch.frame[header][index] if header else None
    return "" if label is None else f", policy_id {str(label)[:60]!r}"


def _nearest(reading: Reading, batch: Batch, index: int, states: Codes) -> str:
    name = _BY_FIELD.get((int(states[index]) - at.BAD_CELL) * at.STRIDE)
    if name in reading.codes and (label := batch.frame[reading.used[name]][index]):
        cure = suggest(label, reading.labels(name))
        return f"; {cure}" if cure.endswith("?") else ""
    return ""
