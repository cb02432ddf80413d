"""Valued rows, held for another pass: at the premiums charged, and with their dates resolved."""

import copy
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from tetens.basis.basis import Resolved
from tetens.basis.scenarios import Scenario
from tetens.errors import InputError
from tetens.io.books import Batch
from tetens.kernels import layout as at
from tetens.kernels.runtime.records import Integers
from tetens.portfolio.checks.faults import find_faults
from tetens.portfolio.columns.stand_ins import STANDS_FOR
from tetens.portfolio.intake.own_rates import as_curves
from tetens.portfolio.intake.policy_columns import PolicyColumns
from tetens.portfolio.intake.reading import KEPT, Reading
from tetens.portfolio.valuation.batches import Valued, cells_of, value_batch

# The mark keeps these apart from any column of the user's.
ROW, LIFE, GROUP = "#row", "#life", "#group"
_DATED = ("duration_months", "birth_date", "second_birth_date", "issue_date", *STANDS_FOR)
# A row keeps its table when these are changed or dropped.
_UNSETTLED = ("premium", "duration", "paid_up", *_DATED)


class ValuedBatch(Batch):
    def place(self, index: int) -> str:
        return f"row {self.frame[ROW][int(index)]}"


@dataclass(frozen=True)
class ValuedRows:
    """Rows under our column names, and how to read them."""

    reading: Reading
    frame: pl.DataFrame
    claims_only: bool = False  # the loss is what a death in the coming year would pay
    clock: pl.Series | None = None  # the true durations of rewound rows, which fix their cohorts
    visited: Callable[[float], None] | None = None  # is told of the rows that a pass has dealt with

    @classmethod
    def of(
        cls, original: Reading, frame: pl.DataFrame, basis: Resolved | None = None
    ) -> "ValuedRows":
        when = {c: KEPT + name if name in _UNSETTLED else name for c, name in original.when.items()}
        names = [name for name in frame.columns if name not in (ROW, LIFE) and name[:3] != "#by"]
        by = [GROUP] * (GROUP in names)
        return cls(original.reread(basis or original.basis, names, when, by), frame)

    @property
    def batch(self) -> Batch:
        return ValuedBatch(self.frame)

    def cells(self) -> PolicyColumns:
        return cells_of(self.reading, self.batch)

    def rewound(self, time: int) -> "ValuedRows":
        """The rows at a whole time from issue, and in their state at issue."""
        reading, frame = copy.copy(self.reading), self.frame.with_columns(duration=float(time))
        later = {"state", "paid_up"} - {*reading.when.values()}
        reading.defaults = {n: x for n, x in reading.defaults.items() if n not in later}
        frame = frame.drop(later, strict=False)
        return replace(ValuedRows.of(reading, frame), clock=self.frame["duration"])

    def value(self, threads: int, refusal: str) -> Valued:
        """Value every row, or raise `refusal` with the first faults under it."""
        valued = value_batch(self.reading, self.batch, threads, self.clock)
        if valued.totals.counters[at.REFUSED]:
            lines = find_faults(self.reading, self.batch, valued.states)[1].first
            raise InputError("\n  ".join([refusal, *lines]))
        return valued

    def filter(self, which: pl.Expr | pl.Series) -> "ValuedRows":
        return replace(self, frame=self.frame.filter(which))


def hold(reading: Reading, batch: Batch, valued: Valued, rows: Integers | None) -> pl.DataFrame:
    """Some of a batch's rows, or all. Each value of `by` is in a column of its own."""
    pick = np.arange(batch.frame.height) if rows is None else rows
    cells = cells_of(reading, batch, lambda s: s if rows is None else s.gather(rows), len(pick))
    series = {name: x for name, x in cells.series.items() if name not in _DATED}
    series |= {KEPT + n: cells.filled(n) for n in reading.when.values() if n in _UNSETTLED}
    series |= {f"#by{k}": cells.filled(name) for k, name in enumerate(reading.by.values())}
    given = cells.number("premium")
    with np.errstate(all="ignore"):
        gross = np.nan_to_num(valued.amounts["gross_premium"][pick] / cells.number("count"))
    series["premium"] = pl.Series(np.where(np.isnan(given), gross, given))
    series["duration"] = pl.Series(cells.number("duration"))
    series[ROW] = pl.Series(batch.first_row + 1 + pick)
    if "life_id" in series:
        series[LIFE] = life_labels(series["life_id"])
    return pl.DataFrame(series)


def life_labels(given: pl.Series) -> pl.Series:
    """Null for a row that is a life of its own."""
    if given.dtype.is_integer():
        return given
    if given.dtype.is_float():
        return given.fill_nan(None).cast(pl.String).str.strip_suffix(".0")
    labels = given.cast(pl.String).str.strip_chars()
    return labels.set(
        labels.str.contains(r"(?i)^(|#?n/?a|null|nan|none|-)$").fill_null(False), None
    )


def rows_to_hold(reading: Reading, batch: Batch, valued: Valued, every: bool) -> Integers:
    """The rows in force: every one, or those with a life_id."""
    wanted = valued.states == at.VALUED
    if not every:
        wanted &= life_labels(batch.frame[reading.used["life_id"]]).is_not_null().to_numpy()
    return np.flatnonzero(wanted)


def group_keys(reading: Reading, frame: pl.DataFrame) -> Sequence[pl.Series]:
    return [frame[f"#by{k}"] for k in range(len(reading.by))]


def stressed(
    original: Reading, frame: pl.DataFrame, scenario: Scenario, premiums: float
) -> ValuedRows:
    """Held rows in a scenario, paying a multiple of their premiums."""
    basis, on = original.basis, original.spelt(scenario.assumptions)
    if on != basis.valuation:
        basis = replace(basis, valuation=on, pricing=basis.priced_on)
    if on.yearly_shifts and original.has("interest_rate"):
        original, frame, basis = as_curves(original, frame, basis)
    if premiums != 1:
        frame = frame.with_columns(premium=premiums * pl.col("premium"))
    return ValuedRows.of(original, frame, basis)


def refusal_in(reading: Reading, scenario: Scenario) -> str:
    return (
        f"{reading.book}: in the scenario '{scenario.name}', some rows cannot be valued. Make it "
        "milder, or leave them out."
    )
