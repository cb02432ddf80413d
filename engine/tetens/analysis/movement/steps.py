"""Each row's steps from its opening value to its closing one, and their sums by group."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np
import polars as pl

from tetens.analysis.movement.bases import PARTS
from tetens.analysis.movement.groups import Groups
from tetens.analysis.movement.matching import ID, Matches, labels_of
from tetens.analysis.movement.period import Period
from tetens.arrays import Flags, Whole
from tetens.io.books import Batch
from tetens.kernels import layout as at
from tetens.kernels.runtime.records import Floats, Indexes, Integers
from tetens.portfolio.checks.faults import Faults, find_faults
from tetens.portfolio.checks.warnings import rows_text
from tetens.portfolio.columns.schema import COLUMNS
from tetens.portfolio.intake.reading import Reading
from tetens.portfolio.results.summary import key_columns
from tetens.portfolio.valuation.batches import Valued, value_batch

OF_BASIS = (*PARTS, "other")
STEPS = ("opening", "ageing", "exits", "changes", "new_business", *OF_BASIS, "closing")
MEASURES = ("loss_mean", "net_reserve")
AMOUNTS = tuple(f"{measure}_{step}" for measure in MEASURES for step in STEPS)
ROWS = ("opening_row", "closing_row")

Amounts = Floats  # [measure, row]


class Steps:
    """`opening` takes each valued batch of the first book, and then `closing` those of the second.

    `readings` read the closing book on the held basis and after each step `OF_BASIS`. Neighbours
    that are one object are valued once. `take` is handed the policies' steps.
    """

    def __init__(
        self, period: Period, matches: Matches, opening: Reading, readings: Sequence[Reading],
        threads: int, take: Callable[[pl.DataFrame], None] | None,
    ) -> None:  # fmt: skip
        self._period, self._matches, self._threads, self._take = period, matches, threads, take
        self._opening, self._aged = opening, period.aged_reading(opening)
        self._readings, self._closing = readings, readings[-1]
        self._groups = Groups(self._closing)
        self._sums = np.zeros((len(STEPS), len(MEASURES), 0))  # by slot
        # New business finds its zeros in the last place. Only the policies' table needs `_opened`.
        places = len(matches.stays) + 1
        self._opened = np.zeros((len(MEASURES), places if take else 0))
        self._older = np.zeros((len(MEASURES), places))
        self._slots = np.zeros(places, np.int32)
        self._exits: list[tuple[Whole, pl.Series]] = []
        self._key_types: list[pl.DataType] = []
        self._too_old, self._too_new = Faults(), Faults()
        self.regrouped = 0

    def opening(self, batch: Batch, valued: Valued) -> list[pl.Series]:
        batch, opened, rows = _wanted(self._opening, batch, valued)
        older, places = opened, _as_run(rows)
        slots = self._groups.slots(self._opening, batch)
        if self._period.months:
            aged = self._period.aged(self._opening, batch)
            older = self._value(self._aged, aged, np.broadcast_to(0.0, opened.shape), self._too_old)
            self._add("ageing", slots, older - opened)
        gone = np.flatnonzero(~self._matches.stays[places])
        self._add("opening", slots, opened)
        self._add("exits", slots[gone], -older[:, gone])
        self._older[:, places], self._slots[places] = older, slots
        if self._take:
            self._opened[:, places] = opened
            ids = batch.frame[self._opening.used[ID]].gather(gone)
            self._exits.append((rows[gone], self._ids(ids)))
        return []

    def closing(self, batch: Batch, valued: Valued) -> list[pl.Series]:
        batch, now, rows = _wanted(self._closing, batch, valued)
        old, slots = (
            self._matches.opening_row[_as_run(rows)],
            self._groups.slots(self._closing, batch),
        )
        steps, counted = {"closing": now}, np.zeros(len(old), bool)
        # Backwards, so that a row which a basis cannot value keeps its value on the next.
        for step, (after, before) in zip(
            OF_BASIS[::-1], pairwise(self._readings[::-1]), strict=True
        ):
            if before is not after:
                earlier = self._value(before, batch, now, self._too_new, counted)
                steps[step], now = now - earlier, earlier
        is_new, older, old_slots = old < 0, self._older.take(old, axis=1), self._slots[old]
        new, moved = np.flatnonzero(is_new), np.zeros(0, np.intp)
        if self._closing.by:
            groups = self._groups.of_slot
            moved = np.flatnonzero(old_slots != slots)
            moved = moved[(groups[old_slots[moved]] != groups[slots[moved]]) & ~is_new[moved]]
        steps["changes"] = changes = now - older
        changes[:, new], changes[:, moved] = 0.0, now[:, moved]
        for step, amounts in steps.items():
            self._add(step, slots, amounts)
        self._add("new_business", slots[new], now[:, new])
        self._add("changes", old_slots[moved], -older[:, moved])
        self.regrouped += len(moved)
        if self._take:
            ids = self._ids(batch.frame[self._closing.used[ID]])
            opened = self._opened.take(old, axis=1)
            steps |= {"opening": opened, "ageing": older - opened}
            leaving = {step: steps[step][:, moved] for step in ("opening", "ageing")}
            leaving["changes"] = 0.0 - older[:, moved]
            steps["opening"][:, moved] = steps["ageing"][:, moved] = 0.0
            steps["new_business"] = np.where(is_new, now, 0.0)
            table = self._table(ids, slots, old, rows, steps)
            if len(moved):
                left = self._table(ids[moved], old_slots[moved], old[moved], rows[moved], leaving)
                table = pl.concat([left, table]).sort("closing_row", maintain_order=True)
            self._take(table)
        return []

    def finish(self) -> pl.DataFrame:
        """List the exits, and return a row for each group and step, with the total's last."""
        for old, ids in self._exits:
            opened, older = self._opened[:, old], self._older[:, old]
            steps = {"opening": opened, "ageing": older - opened, "exits": 0.0 - older}
            if self._take and len(old):
                self._take(self._table(ids, self._slots[old], old, np.full(len(old), -1), steps))
        keys = self._groups.keys
        count = len(keys[0]) if keys else 0
        sums = np.zeros((count + 1, len(STEPS), len(MEASURES)))
        if keys:
            np.add.at(sums, self._groups.of_slot, self._sums.transpose(2, 0, 1))
        sums[-1] += self._sums.sum(axis=2)
        each = np.arange(count + 1).repeat(len(STEPS))
        named = key_columns(self._closing, keys, ("step", *MEASURES))
        return pl.DataFrame(
            [
                *(key.extend_constant(None, 1).gather(each) for key in named),
                pl.Series("step", STEPS * (count + 1)),
                *(pl.Series(name, sums[:, :, k].ravel()) for k, name in enumerate(MEASURES)),
            ]
        )

    def warnings(self) -> list[str]:
        found = []
        if count := self._too_old.kinds.total():
            found.append(
                f"{self._opening.book}: {rows_text(count)} cannot be valued once older by the "
                f"period, so the aged value is taken as 0. The first is {self._too_old.first[0]}"
            )
        if count := self._too_new.kinds.total():
            found.append(
                f"{self._closing.book}: {rows_text(count)} cannot be valued on the opening basis, "
                "and so take the value on the first later step's basis that fits. The first is "
                + self._too_new.first[0]
            )
        if all(self._matches.counts) and not self._matches.stays.any():
            found.append(
                "no policy_id is in both books, so every row is an exit or new business; check "
                "that the books write their ids alike"
            )
        return found

    def _value(
        self, reading: Reading, batch: Batch, instead: Amounts, faults: Faults,
        counted: Flags | None = None,
    ) -> Amounts:  # fmt: skip
        """A refused row takes its amounts from `instead`, and joins the `faults` once."""
        valued = value_batch(reading, batch, self._threads)
        amounts = _amounts(valued)
        if valued.totals.counters[at.REFUSED]:
            refused, states = valued.states > at.NOT_IN_FORCE, valued.states
            amounts[:, refused] = instead[:, refused]
            if counted is not None:
                states[counted] = at.VALUED
                counted |= refused
            if (states > at.NOT_IN_FORCE).any():
                faults.add(find_faults(reading, batch, states)[1])
        return amounts

    def _add(self, step: str, slots: Indexes, amounts: Amounts) -> None:
        count = len(self._groups.of_slot)
        if count > self._sums.shape[2]:
            self._sums = np.pad(self._sums, ((0, 0), (0, 0), (0, count - self._sums.shape[2])))
        for sums, values in zip(self._sums[STEPS.index(step)], amounts, strict=True):
            sums += values.sum() if count == 1 else np.bincount(slots, values, count)

    def _ids(self, given: pl.Series) -> pl.Series:
        return labels_of(given).cast(self._matches.id_type).alias(ID)

    def _table(
        self, ids: pl.Series, slots: Indexes, old: Whole, new: Whole,
        steps: Mapping[str, Amounts],
    ) -> pl.DataFrame:  # fmt: skip
        groups, zeros = self._groups, pl.zeros(len(ids), eager=True)
        self._key_types = self._key_types or [
            self._lasting_type(name, key.dtype)
            for name, key in zip(self._closing.by.values(), groups.keys, strict=True)
        ]
        named = key_columns(self._closing, groups.keys, (ID, *ROWS, *AMOUNTS))
        columns = [ids]
        for key, dtype in zip(named, self._key_types, strict=True):
            columns.append(key.cast(dtype).gather(groups.of_slot[slots]))
        for name, rows in zip(ROWS, (old, new), strict=True):
            columns.append(pl.Series(name, rows + 1, pl.Int64).set(pl.Series(rows < 0), None))
        for k, measure in enumerate(MEASURES):
            for step in STEPS:
                values = pl.Series(steps[step][k]) if step in steps else zeros
                columns.append(values.alias(f"{measure}_{step}"))
        return pl.DataFrame(columns)

    def _lasting_type(self, name: str, dtype: pl.DataType) -> pl.DataType:
        """A file's columns keep one type, though a default or a code may widen a later batch's."""
        if name in COLUMNS and COLUMNS[name].kind in ("number", "rate"):
            return pl.Float64()
        may_widen = name in self._closing.defaults or name in self._closing.codes
        return pl.String() if may_widen or dtype == pl.Null else dtype


@dataclass
class _Some(Batch):
    """Some rows of a batch, which keep their places in its file."""

    places: Integers = field(kw_only=True)

    def place(self, index: int) -> str:
        return super().place(self.places[index])


def _wanted(reading: Reading, batch: Batch, valued: Valued) -> tuple[Batch, Amounts, Integers]:
    """The rows that fit `where`, their amounts, and their numbers in the book."""
    if not reading.where:
        return batch, _amounts(valued), batch.first_row + np.arange(batch.frame.height)
    kept = np.flatnonzero(valued.states != at.EXCLUDED)
    unread = {header: cells.gather(kept) for header, cells in batch.unread.items()}
    some = _Some(batch.frame[kept], batch.first_row, unread, origin=batch.origin, places=kept)
    return some, _amounts(valued)[:, kept], batch.first_row + kept


def _as_run(rows: Whole) -> Whole | slice:
    """A slice is far quicker to index with."""
    return slice(rows[0], rows[-1] + 1) if len(rows) and rows[-1] - rows[0] < len(rows) else rows


def _amounts(valued: Valued) -> Amounts:
    return np.stack([valued.amounts[name] for name in MEASURES])
