"""The tally of a census: its events and moves, and what its statuses leave in doubt."""

import datetime
from collections import Counter

import numpy as np
import polars as pl

from tetens.analysis.experience.census import Census, status_key
from tetens.analysis.experience.records import Records
from tetens.analysis.experience.statuses import resembles
from tetens.analysis.experience.tally import Sums, Tally, step_key
from tetens.errors import InputError, suggest
from tetens.io.books import Batch
from tetens.kernels.runtime.records import Floats, Indexes
from tetens.portfolio.columns.naming import count_warnings, unread

_MOST_LABELS = 1000
_QUIET_DAYS = 366
_HEAP = 0.1  # of the events, on one day in 365


class CensusTally(Tally):
    def __init__(self, census: Census) -> None:
        self.moves = Sums("_group", "_year", "to_state")
        self.statuses: Counter[str] = Counter()
        self.outside = self._events = self._on_anniversary = 0
        self._open: dict[str, str] = {}  # for each status, its first empty exit date
        self._ended: set[str] = set()
        self._latest = 0.0
        super().__init__(census)

    def _read(self, batch: Batch, first: int, most: int) -> Records:
        return Records(self.census, batch, first, most)

    def _count(self, records: Records, group: Indexes, entry: Floats, last: Floats) -> None:
        seen, count = records.observed, records.count
        frame = pl.DataFrame(
            {"_group": group, "entry": entry, "time": last, "n": count, "amount": records.amount}
        ).with_columns(event=pl.Series(records.event))
        n, amount, time = pl.col("n"), pl.col("amount"), pl.col("time")
        year, inside = (time.ceil() - 1).cast(pl.Int64).alias("_year"), frame.filter(seen)
        self._steps.add(inside.select(key=step_key("entry"), net=n, events=0 * n))
        self._steps.add(inside.select(key=step_key("time"), net=-n, events=n * pl.col("event")))
        sums = {"actual": n, "actual_amount": n * amount, "_squares": n * amount**2}
        rest = n * (time.ceil() - time)
        self.events.add(inside.filter("event").select("_group", year, _rest=rest, **sums))
        if self.census.has_states:
            moved = frame.with_columns(records.column("to_state")).filter(records.moved & seen)
            self.moves.add(moved.select("_group", year, "to_state", actual=n))
        self._note(records)

    def _note(self, records: Records) -> None:
        self._events += int(records.event.sum())
        self._on_anniversary += int((records.on_anniversary & records.event).sum())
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
            if resembles(status_key(label), events):
                found.append(
                    f"the {census.marker} '{label}' ({self.statuses[label]:,} of the records) is "
                    f'not counted as the event; if it is one, add --event "{label}"'
                )
        if self._on_anniversary > max(_HEAP * self._events, 1):
            found.append(
                f"{self._on_anniversary:,} of the events fall on policy anniversaries, and count "
                "in the year that then starts; if they are lapses, call their status lapse, and "
                "they will count in the year that ends"
            )
        return found

    def _check(self) -> None:
        census, study, book = self.census, self.census.study, self.census.book.name
        labels = sorted(filter(None, self.statuses))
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
        latest = datetime.date(1970, 1, 1) + datetime.timedelta(self._latest)
        if study.end and (study.end - latest).days > _QUIET_DAYS:
            self.warnings.append(
                f"no record enters or leaves from {latest} to the study's end, {study.end}; if the "
                "census was drawn earlier, the rates are too low, so give an earlier --end"
            )
