"""The sums that a study keeps of its census, batch by batch."""

from abc import ABC, abstractmethod
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
import polars as pl

from tetens.analysis.experience.census import FIRST_DATE, LAST_DATE, Census
from tetens.analysis.experience.expected import Expected
from tetens.analysis.experience.rows import Rows
from tetens.errors import InputError
from tetens.io.books import Batch
from tetens.kernels.layout import OLDEST
from tetens.kernels.runtime.records import Floats, Indexes
from tetens.kernels.studies.experience import expose

SUMS = ("exposure", "exposure_amount", "expected", "expected_amount")
_MOST_GROUPS = 10_000
_PIECE_ROWS = 131_072
_MERGE_ROWS = 1_000_000
_TICKS, _GROUP_TICKS = 10**11, 10**14  # in a year, and set aside for each group


def step_key(time: str) -> pl.Expr:
    """A group and a time as one integer, which is much quicker to group by."""
    ticks = (pl.col(time) * _TICKS).round().cast(pl.Int64)
    return pl.col("_group").cast(pl.Int64) * _GROUP_TICKS + ticks


class Sums:
    """Frames added up by their keys, often enough to keep them small."""

    def __init__(self, *keys: str) -> None:
        self._keys, self._parts, self._limit = keys, list[pl.DataFrame](), _MERGE_ROWS

    def add(self, frame: pl.DataFrame) -> None:
        self._parts.append(frame)
        if sum(part.height for part in self._parts) > self._limit:
            self._limit = _MERGE_ROWS + 2 * self.total().height

    def total(self) -> pl.DataFrame:
        self._parts = [pl.concat(self._parts).group_by(self._keys).sum()]
        return self._parts[0]


class Tally(ABC):
    """`years` is [group, year, SUMS]."""

    def __init__(self, census: Census) -> None:
        self.census = census
        self.groups: dict[tuple[object, ...], int] = {} if census.by else {(): 0}
        by_date = census.study.scale == "calendar_year"
        years = LAST_DATE.year - FIRST_DATE.year if by_date else OLDEST
        self.years = np.zeros((len(self.groups), int(years) + 1, len(SUMS)))
        self._steps, self.events = Sums("key"), Sums("_group", "_year")
        self.rows = self.observed = 0
        self.warnings: list[str] = []
        expected = Expected(census, census.basis) if census.basis else None
        kinds = {h: census.kinds[n] for n, h in census.sources.items()}
        kinds |= {
            h: census.kinds[n] for n, h in census.sources.items() if census.kinds[n] != "text"
        }
        for batch in census.book.batches(kinds, kinds):
            for first in range(0, batch.frame.height, _PIECE_ROWS):
                self._add(self._read(batch, first, _PIECE_ROWS), expected)
        if not self.rows:
            raise InputError(f"{census.book.name}: has no records; check the file")
        self._check()
        if not self.observed:
            raise InputError(
                f"{census.book.name}: no record has any exposure; check the study's period"
            )
        if census.basis and not census.study.is_of_deaths:
            self.warnings.append(
                f"the event is {', '.join(census.study.events)}, but what the basis expects is "
                "deaths; unless that means death, ignore the ratios or leave out --basis"
            )

    def steps(self) -> pl.DataFrame:
        """By group and time, in order: the `net` number who enter, and the `events`."""
        key = pl.col("key")
        return (
            self._steps.total()
            .sort(key)
            .select(
                "net",
                "events",
                _group=(key // _GROUP_TICKS).cast(pl.Int32),
                time=(key % _GROUP_TICKS / _TICKS).round(11),
            )
        )

    def _add(self, records: Rows, expected: Expected | None) -> None:
        group, seen, count = self._number(records), records.observed, records.count
        entry, last = records.entry * seen, records.exit * seen
        spells = np.array([group, entry, last, count, count * records.amount], np.float64)
        expose(spells, self.years)
        self.rows += records.rows
        self.observed += int(seen.sum())
        with ThreadPoolExecutor(1) as pool:
            job = pool.submit(expected.add, records, spells, self.years) if expected else None
            self._count(records, group, entry, last)
            if job:
                job.result()

    @abstractmethod
    def _count(self, records: Any, group: Indexes, entry: Floats, last: Floats) -> None:
        """Add the events, and those who enter and leave."""

    @abstractmethod
    def _read(self, batch: Batch, first: int, most: int) -> Rows: ...

    @abstractmethod
    def _check(self) -> None: ...

    def _number(self, records: Rows) -> Indexes:
        by = self.census.by
        if not by:
            return np.zeros(records.rows, np.int32)
        frame = pl.DataFrame([records.labels_of(name) for name in by])
        found = frame.unique(maintain_order=True)
        numbers = [self.groups.setdefault(row, len(self.groups)) for row in found.iter_rows()]
        if len(self.groups) > _MOST_GROUPS:
            raise InputError(
                f"--by {', '.join(by)} makes more than {_MOST_GROUPS:,} groups; use broader ones"
            )
        if more := len(self.groups) - len(self.years):
            self.years = np.pad(self.years, ((0, more), (0, 0), (0, 0)))
        found = found.with_columns(_group=pl.Series(numbers, dtype=pl.Int32))
        joined = frame.join(found, by, "left", nulls_equal=True, maintain_order="left")
        return joined["_group"].to_numpy()
