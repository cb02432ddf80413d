"""Rows that can be valued, but whose cells suggest that a column was misunderstood."""

from collections import Counter
from collections.abc import Iterator, Sequence
from difflib import SequenceMatcher
from itertools import product

import numpy as np
import polars as pl

from tetens.arrays import Flags
from tetens.basis.conditions import ColumnIndex, Condition, Entry
from tetens.io.books import Batch
from tetens.io.settings import plain
from tetens.kernels import layout as at
from tetens.kernels.runtime.records import Floats
from tetens.portfolio.checks.warnings import rows_text
from tetens.portfolio.columns import naming
from tetens.portfolio.columns.schema import COLUMNS
from tetens.portfolio.columns.states import later_states
from tetens.portfolio.intake.dates import years_between
from tetens.portfolio.intake.distinct import distinct
from tetens.portfolio.intake.reading import PLACE, Reading
from tetens.portfolio.valuation.batches import Valued, cells_of

Implausible = Counter[tuple[str, ...]]  # rows, by the kind of doubt and what it is about

_SAMPLE, _MOST_LABELS, _LABELS_SHOWN = 512, 100, 6
_OLDEST_END = 125
_TOTAL = r"(?i)\b(?:sub)?totals?\b|^\s*(?:sum|summe|gesamt|totaal|totale|average)\b"
_SLACK = 1.01  # years: an extract may round an age or a duration either way
_FINE_SLACK = 0.1  # for a duration in months, or with a fraction
_TEXTS = {
    "term": "with a term that is a multiple of 12 and runs past age 125, so it may be in months; "
    "give it in years",
    "premium": "with a premium far below the gross premium, so it may be one instalment; give a "
    "year's premium, whatever its frequency, or name the column as instalment_premium",
    "total": "with a policy_id such as Total, valued as a policy; if it is a sum, remove it",
    "no duration": "with an empty duration, and so valued at issue; fill it in, or give --set "
    "duration=0 if that is right",
    "no state": "on a model and past issue with no state, and so valued in the model's first "
    "state; give a state column, or --set state=NAME if that is right",
    "duration": "whose duration is more than rounding can explain from that of issue_date and "
    "valuation_date; the duration is used, so check its unit and the valuation date, or leave it "
    'unread with --column duration=""',
    "months": "whose duration and duration_months are more than a year apart; duration is used "
    "alone, so if they are years and odd months, add them up first",
    "issue_age": "whose issue_age is more than a year from that of birth_date and issue_date; "
    "issue_age is used, so check that it is not the age today",
    "newborn": "on two lives with a second_age of 0, valued as a newborn; if there is no second "
    "life, empty second_age and joint_type",
    "reversion": "with a reversion or second_reversion that is not used, as no annuity is paid "
    "after that death; check joint_type and second_age",
    "survivor_premium": "with a survivor_premium that is not used, as no premium is due after a "
    "death; check joint_type and second_age",
    "second rating": "with a rating for a second life, but no second life; check joint_type and "
    "second_age",
    "second multiple": "with a second life that has no second_mortality_multiple: the default "
    "mortality_multiple is for the first life alone; give the second its own default, or give the "
    "table a `multiple`",
    "place": "with a state such as dead or lapsed, but valued as in force, as the column is "
    "taken for a place; give --column state=state to read it",
}
# The kinds of contract that use each share.
_SHARES = {
    "reversion": ("last_survivor", "reversionary"),
    "second_reversion": ("last_survivor", "first_after_second"),
    "survivor_premium": ("last_survivor", "first_after_second"),
}
_SECOND_RATINGS = ("second_age_rating", "second_extra_force", "second_mortality_multiple")


def count_implausible(reading: Reading, batch: Batch, valued: Valued) -> Implausible:
    rows = batch.frame.height
    if not rows:
        return Implausible([("empty",)])
    idle = sum(int(part.sums[:, at.ENDED_ROWS].sum()) for part in valued.totals.parts)
    excluded = _count(valued.states == at.EXCLUDED) if reading.where else 0
    found = Implausible({("rows",): rows - excluded, ("idle",): idle, ("excluded",): excluded})
    # A wrong unit spoils a whole column, so a sample spares a sound book the full pass.
    step = rows // _SAMPLE | 1
    for every in dict.fromkeys((step, 1)):
        wrong = _wrong_units(reading, batch, valued, every)
        if not wrong:
            break
    found += wrong
    found["total",] = _totals(reading, batch, valued)
    found["no state",] = _stateless(reading, batch, valued)
    for kind, which in _contradictions(reading, batch):
        found[kind,] = _count(which & (valued.states <= at.NOT_IN_FORCE))
    for kind, which in _idle_cells(reading, batch):
        found[kind,] += _count(which & (valued.states == at.VALUED))
    for name, conditions in _worded(reading).items():
        found += _unnamed(reading, batch, valued.states <= at.NOT_IN_FORCE, name, conditions)
    return +found


def plausibility_warnings(reading: Reading, implausible: Implausible) -> list[str]:
    found = [
        f"{rows_text(implausible[kind,])} {text}"
        for kind, text in _TEXTS.items()
        if implausible[kind,]
    ]
    rows, idle = implausible["rows",], implausible["idle",]
    if implausible["excluded",] and not rows:
        wanted = " and ".join(map(str, reading.where))
        found.append(f"{reading.book}: has no row where {wanted}, so every amount is 0")
    if implausible["empty",] and not rows:
        found.append(f"{reading.book}: there are no rows, so every total is 0")
    elif idle >= 5 and 2 * idle > rows:
        found.append(
            f"{idle:,} of the {rows:,} rows are not in force; check the unit of the durations, "
            "and any valuation date"
        )
    if own := implausible["own interest",]:
        more = ", …" * (len(reading.rival_interest) > _LABELS_SHOWN)
        found.append(
            f"{rows_text(own)} with an interest_rate, which is used in place of the interest in "
            f"{', '.join(reading.rival_interest[:_LABELS_SHOWN])}{more}; empty it, or in a "
            "scenario give interest_shift"
        )
    if rows and reading.has_ties and not reading.has_second_life:
        found.append(
            "the basis has [two_lives], but the book has no second_age or second_birth_date, so "
            "every policy is on one life; name the column with --column second_age=HEADER"
        )
    for name, conditions in _worded(reading).items():
        labels = {key[2]: n for key, n in sorted(implausible.items()) if key[:2] == ("when", name)}
        if not any(conditions[0] in entry.when for entry in reading.basis.mortalities):
            # A last entry of interest or expenses is often meant for many values.
            labels = {x: n for x, n in labels.items() if x and _look_misspelt([x], conditions)}
        if _look_misspelt(list(labels), conditions):
            shown = [f"{x[:40]!r} ({rows_text(n)})" for x, n in labels.items()][:_LABELS_SHOWN]
            more = ", …" * (len(labels) > _LABELS_SHOWN)
            found.append(
                f"no `when` names {name} = {', '.join(shown)}{more}, so an entry for any {name} "
                "is used; correct the spelling, or name each value in a `when`"
            )
    return found


def _wrong_units(reading: Reading, batch: Batch, valued: Valued, step: int) -> Implausible:
    found = Implausible()
    if not {"term", "premium"} & reading.used.keys():
        return found
    if step > 1:
        picked = pl.Series(np.arange(0, batch.frame.height, step, dtype=np.uint32))
        cells = cells_of(reading, batch, lambda s: s.gather(picked), len(picked))
    else:
        cells = cells_of(reading, batch)
    # Reading the states of a book with none to note would only make the system find it pages.
    live = np.ones(cells.rows, bool) if valued.all_in_force else valued.states[::step] == at.VALUED
    with np.errstate(all="ignore"):
        if "term" in reading.used:
            term = cells.number("term")
            long = live & (term + cells.number("issue_age") > _OLDEST_END)
            if long.any():
                long &= term % 12 == 0
                # Systems write such a term for cover that lasts for life.
                lifelong = [reading.code("product", name) for name in ("whole_life", "annuity")]
                found["term",] = _count(long & ~cells.is_among("product", lifelong))
        if "premium" in reading.used:
            charged = cells.number("premium") * cells.number("count")
            share = charged / valued.amounts["gross_premium"][::step]
            if (low := live & (share > 0) & (share < 0.4)).any():
                often = [reading.code("premium_frequency", m) for m in ("quarterly", "monthly")]
                instalments = cells.is_among("premium_frequency", often)
                found["premium",] = _count(low & (instalments | (share < 1 / 6)))
    return +found


def _totals(reading: Reading, batch: Batch, valued: Valued) -> int:
    """A row of totals that is as full as a policy is not left out, and it comes near the end."""
    if "policy_id" not in reading.used:
        return 0
    labels = batch.frame[reading.used["policy_id"]].tail(_SAMPLE)
    if labels.dtype != pl.String:
        return 0
    named = labels.str.contains(_TOTAL).fill_null(False).to_numpy()
    return _count(named & (valued.states[-len(labels) :] == at.VALUED))


def _stateless(reading: Reading, batch: Batch, valued: Valued) -> int:
    modelled = [k for k, x in enumerate(reading.basis.products) if x.model]
    if not modelled or "state" in reading.defaults:
        return 0
    cells = cells_of(reading, batch)
    empty = (valued.states == at.VALUED) & ~(cells.coded("state") >= 0)
    if not empty.any():
        return 0
    past = cells.number("duration") > at.NEAR
    return _count(empty & past & cells.is_among("product", modelled))


def _contradictions(reading: Reading, batch: Batch) -> Iterator[tuple[str, Flags]]:
    """A duration that is absent, and a duration or age that the dates do not bear out."""
    used, frame = reading.used, batch.frame
    given = [name for name in reading.duration_from if name in used]
    fixed = {"duration", "duration_months", "issue_date"} & reading.defaults.keys()
    if given and not fixed and all(frame[used[name]].null_count() for name in given):
        empty = [frame[used[name]].is_null().to_numpy() for name in given]
        yield "no duration", np.all(empty, axis=0)
    if {"duration", "duration_months"} <= used.keys():
        years, months = (frame[used[n]].cast(pl.Float64) for n in ("duration", "duration_months"))
        yield "months", _apart(years.to_numpy(), months / 12)
    if "issue_date" in given and len(given) > 1:
        dated = years_between(frame[used["issue_date"]], pl.Series([reading.basis.valuation_date]))
        stated = cells_of(reading, batch).number("duration")
        rounded = stated == np.floor(stated)
        rounded &= frame[used["duration"]].is_not_null().to_numpy() if "duration" in used else False
        yield "duration", _apart(stated, dated, np.where(rounded, _SLACK, _FINE_SLACK))
    if reading.ages_from_dates and {"issue_age", "birth_date", "issue_date"} <= used.keys():
        dated = years_between(frame[used["birth_date"]], frame[used["issue_date"]])
        yield "issue_age", _apart(cells_of(reading, batch).number("issue_age"), dated)


def _idle_cells(reading: Reading, batch: Batch) -> Iterator[tuple[str, Flags]]:
    """Cells that have no effect on their row, or that keep a part of the basis from it."""
    if reading.rival_interest and reading.has("interest_rate"):
        yield "own interest", ~np.isnan(cells_of(reading, batch).number("interest_rate"))
    if PLACE in reading.used and "state" not in reading.defaults:
        column = batch.frame[reading.used[PLACE]]
        codes, firsts = distinct([column])
        later = later_states(reading.basis)
        ours = [plain(str(x)) in later for x in column.gather(firsts[:_MOST_LABELS])]
        if any(ours):
            yield "place", np.isin(codes, np.flatnonzero(ours))
    if not any(map(reading.has, (*_SHARES, *_SECOND_RATINGS, "second_age"))):
        return
    cells = cells_of(reading, batch)
    kinds = cells.coded("joint_type")
    single = kinds == at.SINGLE

    def filled(name: str) -> Flags:
        """Extracts put 0, or 1 for a share or multiple, where a column does not apply."""
        if name not in reading.used:
            # A default is meant for the couples, if there are any.
            given = reading.has(name) and not reading.has_second_life
            return np.full(cells.rows, given and reading.empty(name) != COLUMNS[name].default)
        return ~np.isin(cells.number(name), (0, COLUMNS[name].default, reading.empty(name)))

    idle = {
        name: filled(name) & ~np.isin(kinds, [reading.code("joint_type", x) for x in users])
        for name, users in _SHARES.items()
    }
    yield "reversion", idle["reversion"] | idle["second_reversion"]
    yield "survivor_premium", idle["survivor_premium"]
    yield "second rating", single & np.any([filled(name) for name in _SECOND_RATINGS], axis=0)
    yield "newborn", ~single & (cells.number("second_age") == 0)
    if reading.empty("mortality_multiple") != 1 and _SECOND_RATINGS[2] not in reading.defaults:
        own = cells.series.get(_SECOND_RATINGS[2])
        yield "second multiple", ~single & (True if own is None else own.is_null().to_numpy())


def _apart(given: Floats, other: pl.Series, slack: float | Floats = _SLACK) -> Flags:
    return np.abs(given - other.to_numpy()) > slack


def _worded(reading: Reading) -> dict[str, list[Condition]]:
    """The `when` columns of labels that some entry does not ask about, with their conditions."""
    sides, found = (reading.basis.valuation, reading.basis.priced_on), {}
    tables: list[Sequence[Entry]] = [on.mortality for on in sides]
    others: list[Sequence[Entry]] = [part for on in sides for part in (on.interest, on.expenses)]
    for parts, (column, name) in product((others, tables), sorted(reading.when.items())):
        conditions = [c for part in parts for e in part for c in e.when if c.column == column]
        spans = any(low < high for c in conditions for low, high in c.ranges)
        labelled = name in reading.used and name not in reading.codes and not spans
        # Entries that all ask about it refuse an odd value, and a lone table has no use for it.
        if labelled and any(
            0 < sum(any(c.column == column for c in e.when) for e in on) < len(on) for on in parts
        ):
            found[name] = conditions
    return found


def _unnamed(
    reading: Reading, batch: Batch, sound: Flags, name: str, conditions: list[Condition]
) -> Implausible:
    column = batch.frame[reading.used[name]]
    codes, firsts = distinct([column])
    found, index = Implausible(), ColumnIndex(dict(enumerate(conditions)), len(conditions))
    for code, value in enumerate(column.gather(firsts[:_MOST_LABELS])):
        if value is None or not str(value).strip():
            value = reading.defaults.get(name, "")
        if not index.fitting(value):
            found["when", name, str(value)] += _count((codes == code) & sound)
    return +found


def _look_misspelt(labels: list[str], conditions: list[Condition]) -> bool:
    """One value left for the last table is the usual case, as with F after M."""
    keys = {conditions[0].key(label) for label in labels}
    if len(keys) != 1:
        return bool(keys)
    (left,), named = keys, {c.key(text) for c in conditions for text in c.texts if text}
    if naming.key(conditions[0].column) in ("sex", "gender") and named and named <= {"m", "f"}:
        return left not in ("m", "f")
    return not left or any(
        left.startswith(x) or x.startswith(left) or SequenceMatcher(None, left, x).ratio() > 0.85
        for x in named
    )


def _count(which: Flags) -> int:
    return int(np.count_nonzero(which))
