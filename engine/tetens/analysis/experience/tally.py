"""The sums that a study keeps of its census, batch by batch."""

import datetime
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from difflib import get_close_matches

import numpy as np
import polars as pl

from tetens.analysis.experience.census import Census, status_key
from tetens.analysis.experience.expected import Expected
from tetens.analysis.experience.records import Records
from tetens.errors import InputError, suggest
from tetens.kernels.layout import OLDEST
from tetens.kernels.studies.experience import expose
from tetens.portfolio.naming import count_warnings, unread

SUMS = ("exposure", "exposure_amount", "expected", "expected_amount")
_MOST_GROUPS, _MOST_LABELS = 10_000, 1000
_PIECE_ROWS = 131_072
_MERGE_ROWS = 1_000_000
_QUIET_DAYS = 366
_TICKS, _GROUP_TICKS = 10**11, 10**14  # in a year, and set aside for each group


def _key(time: str) -> pl.Expr:
    """A group and a time as one integer, which is much quicker to group by."""
    ticks = (pl.col(time) * _TICKS).round().cast(pl.Int64)
    return pl.col("_group").cast(pl.Int64) * _GROUP_TICKS + ticks


def _is_near(key: str, events: list[str]) -> bool:
    within = any(len(event) > 3 and event in key for event in events)
    return within or bool(get_close_matches(key, events, cutoff=0.75))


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


class Tally:
    """`years` is [group, year, SUMS]."""

    def __init__(self, census: Census) -> None:
        self.census = census
        self.groups: dict[tuple, int] = {} if census.by else {(): 0}
        self.years = np.zeros((len(self.groups), int(OLDEST) + 1, len(SUMS)))
        self._steps, self.events = Sums("key"), Sums("_group", "_year")
        self.moves = Sums("_group", "_year", "to_state")
        self.statuses: Counter[str] = Counter()
        self.rows = self.observed = self.outside = 0
        self.warnings: list[str] = []
        self._open: dict[str, str] = {}  # for each status, its first empty exit date
        self._ended: set[str] = set()
        self._latest = 0.0
        expected = Expected(census, census.basis) if census.basis else None
        kinds = {h: census.kinds[n] for n, h in census.sources.items()}
        kinds |= {
            h: census.kinds[n] for n, h in census.sources.items() if census.kinds[n] != "text"
        }
        for batch in census.book.batches(kinds, kinds):
            for first in range(0, batch.frame.height, _PIECE_ROWS):
                self._add(Records(census, batch, first, _PIECE_ROWS), expected)
        self._check()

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

    def _add(self, records: Records, expected: Expected | None) -> None:
        group, seen, count = self._number(records), records.observed, records.count
        entry, last = records.entry * seen, records.exit * seen
        spells = np.array([group, entry, last, count, count * records.amount], np.float64)
        expose(spells, self.years)
        with ThreadPoolExecutor(1) as pool:
            job = pool.submit(expected.add, records, spells, self.years) if expected else None
            self._count(records, group, entry, last)
            if job:
                job.result()

    def _count(
        self, records: Records, group: np.ndarray, entry: np.ndarray, last: np.ndarray
    ) -> None:
        seen, count = records.observed, records.count
        frame = pl.DataFrame(
            {"_group": group, "entry": entry, "time": last, "n": count, "amount": records.amount}
        ).with_columns(event=pl.Series(records.event))
        n, amount, time = pl.col("n"), pl.col("amount"), pl.col("time")
        year, inside = (time.ceil() - 1).cast(pl.Int64).alias("_year"), frame.filter(seen)
        self._steps.add(inside.select(key=_key("entry"), net=n, events=0 * n))
        self._steps.add(inside.select(key=_key("time"), net=-n, events=n * pl.col("event")))
        sums = {"actual": n, "actual_amount": n * amount, "_squares": n * amount**2}
        rest = n * (time.ceil() - time)
        self.events.add(inside.filter("event").select("_group", year, _rest=rest, **sums))
        if self.census.has_states:
            moved = frame.with_columns(records.column("to_state")).filter(records.moved & seen)
            self.moves.add(moved.select("_group", year, "to_state", actual=n))
        self._note(records)

    def _number(self, records: Records) -> np.ndarray:
        by = self.census.by
        if not by:
            return np.zeros(records.rows, np.int32)
        frame = records.groups()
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

    def _note(self, records: Records) -> None:
        self.rows += records.rows
        self.observed += int(records.observed.sum())
        self.outside += int(records.outside.sum())
        labels, codes = records.labels, records.codes
        self.statuses.update(dict(zip(labels, np.bincount(codes).tolist(), strict=True)))
        if not self.census.dated:
            return
        self._latest = max(self._latest, records.latest)
        self._ended |= {
            status_key(labels[k]) for k in np.flatnonzero(np.bincount(codes[records.ended]))
        }
        for k in np.flatnonzero(np.bincount(codes[records.open])):
            if (key := status_key(labels[k])) and key not in self._open:
                cell = records.cell(int(np.argmax(records.open & (codes == k))), "exit_date")
                self._open[key] = f"{cell} would keep a record of status '{labels[k]}' in force"

    def _doubts(self, labels: list[str]) -> list[str]:
        census, study = self.census, self.census.study
        found = (
            [] if census.counted else count_warnings(unread(census.book.columns, census.sources))
        )
        events = [status_key(name) for name in study.events]
        for label in labels[:_MOST_LABELS]:
            key = status_key(label)
            # Codes that differ in a digit are different things.
            if key not in events and not key[-1:].isdigit() and _is_near(key, events):
                found.append(
                    f"the {census.marker} '{label}' ({self.statuses[label]:,} of the records) is "
                    f'not counted as the event; if it is one, add --event "{label}"'
                )
        if census.basis and not study.is_of_deaths:
            found.append(
                f"the event is {', '.join(study.events)}, but what the basis expects is deaths; "
                "unless that means death, ignore the ratios or leave out --basis"
            )
        return found

    def _check(self) -> None:
        census, study, book = self.census, self.census.study, self.census.book.name
        labels = sorted(filter(None, self.statuses))
        if not self.rows:
            raise InputError(f"{book}: has no records; check the file")
        if not study.events and not census.has_states:
            raise InputError(
                f"{book}: say which statuses are the event, with --event STATUS; "
                f"{suggest('', labels)}"
            )
        known = set(map(status_key, labels))
        absent = [name for name in study.events if status_key(name) not in known]
        lines = [f"no record has the {census.marker} '{x}'; {suggest(x, labels)}" for x in absent]
        if absent and len(absent) == len(study.events):
            raise InputError(f"{book}: {lines[0]}")
        self.warnings += lines + self._doubts(labels)
        for key in sorted(self._open.keys() & self._ended):
            raise InputError(
                f"{self._open[key]}, though others of that status have left; "
                "give its exit date, or give those in force a status of their own"
            )
        if (
            len(staying := [x for x in labels if status_key(x) in self._open]) > 1
            and len(self._open) > 1
        ):
            self.warnings.append(
                f"the statuses {', '.join(staying[:10])} have no exit date, so all are exposed to "
                "the study's end; if any of them has left, give its dates"
            )
        if not self.observed:
            raise InputError(f"{book}: no record has any exposure; check the study's period")
        latest = datetime.date(1970, 1, 1) + datetime.timedelta(self._latest)
        if study.end and (study.end - latest).days > _QUIET_DAYS:
            self.warnings.append(
                f"no record enters or leaves from {latest} to the study's end, {study.end}; if the "
                "census was drawn earlier, the rates are too low, so give an earlier --end"
            )
