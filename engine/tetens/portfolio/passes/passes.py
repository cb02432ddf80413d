"""Further passes over the held rows of a valued book."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from tetens.basis.scenarios import BASE, Scenario
from tetens.kernels import layout as at
from tetens.kernels.runtime.records import Floats
from tetens.portfolio.columns.schema import AMOUNTS
from tetens.portfolio.intake.reading import Reading
from tetens.portfolio.passes.meter import Meter
from tetens.portfolio.passes.row_store import RowStore
from tetens.portfolio.passes.valued_rows import (
    GROUP,
    LIFE,
    ROW,
    ValuedRows,
    group_keys,
    refusal_in,
    stressed,
)
from tetens.portfolio.results.summary import group_numbers
from tetens.portfolio.valuation.kinds import SEVERAL_STATES, kinds_of
from tetens.portfolio.valuation.totals import Part

REVALUING = 0.25  # a valuation's work, beside that of a pass over lives


@dataclass
class Passes:
    """Its arrays have a place for each row of the summary: each of the `groups`, then the total."""

    reading: Reading
    row_store: RowStore
    groups: Part
    threads: int
    meter: Meter

    @property
    def group_count(self) -> int:
        return len(self.groups.sums) if self.groups.keys else 0

    @property
    def base(self) -> Scenario:
        return Scenario(BASE, self.reading.basis.valuation)

    def held(
        self, scenario: Scenario | None = None, group: int | None = None, premiums: float = 1.0
    ) -> Iterator[ValuedRows]:
        """`group` is a row of the summary."""
        for frame in self.row_store:
            if self.group_count:
                numbers = group_numbers(self.reading, self.groups, group_keys(self.reading, frame))
                frame = frame.with_columns(pl.Series(GROUP, numbers))
                if group is not None and group < self.group_count:
                    frame = frame.filter(pl.col(GROUP) == group)
            if frame.height:
                rows = stressed(self.reading, frame, scenario or self.base, premiums)
                yield replace(rows, visited=self.meter.add)

    def by_kind(self, group: int, in_states: bool) -> Iterator[ValuedRows]:
        """The rows that can be in force in several states, or else those that cannot."""
        for held in self.held(None, group):
            some = held.filter(pl.Series((kinds_of(held.cells()) == SEVERAL_STATES) == in_states))
            if some.frame.height:
                yield some

    def covariances(self) -> Floats:
        """On the basis itself. This is also where the lives are checked."""
        # Imported here, as a book with no life_id should not wait for its kernels.
        from tetens.portfolio.passes.covariance import check_lives, covariances

        found = np.zeros(self.group_count + 1)
        self.meter.expect(self.row_store.rows * (1 + bool(self.group_count)))
        for held in self.held():
            check_lives(self.reading.used["life_id"], held)
            found += covariances(held, self.group_count, self.threads)
        self.meter.finish()
        return found

    def without_distribution(self, scenario: Scenario | None = None) -> dict[int, tuple[int, str]]:
        """For each row of the summary that has none: the first policy's row to blame, and why.

        A shared life that may lapse is blamed first, as it leaves no approximation either.
        """
        from tetens.portfolio.passes import lives

        found, total = dict[int, tuple[int, str]](), self.group_count

        def note(rows: ValuedRows, place: pl.Expr, reason: str) -> None:
            firsts = rows.frame.with_columns(place.alias(GROUP)).group_by(GROUP).agg(pl.min(ROW))
            for k, row in firsts.iter_rows():
                both = found.get(k, (row, reason)), (row, reason)
                found[k] = min(both, key=lambda blame: (blame[1] == lives.STATES, blame[0]))

        for held in self.held(scenario):
            states = held.filter(pl.Series(kinds_of(held.cells()) == SEVERAL_STATES))
            note(states, pl.lit(total), lives.STATES)
            note(lives.shared_and_lapsing(held, [LIFE]), pl.lit(total), lives.SHARED)
            if total:
                note(states, pl.col(GROUP), lives.STATES)
                note(lives.shared_and_lapsing(held, [LIFE, GROUP]), pl.col(GROUP), lives.SHARED)
        return found

    def totals(
        self, scenario: Scenario, premiums: float = 1.0, with_covariances: bool = True
    ) -> dict[str, Floats]:
        """The amounts of the summary, in a scenario and at a multiple of the premiums."""
        from tetens.portfolio.passes.covariance import covariances

        refusal = refusal_in(self.reading, scenario)
        sums = np.zeros((self.group_count + 1, at.RESULTS))
        for held in self.held(scenario, None, premiums):
            for part in held.value(self.threads, refusal).totals.parts:
                sums[-1] += part.sums[:, : at.RESULTS].sum(axis=0)
                if part.keys:
                    sums[part.keys[0].to_numpy()] += part.sums[:, : at.RESULTS]
            self.meter.add(held.frame.height * REVALUING)
            if with_covariances:
                sums[:, -1] += covariances(held, self.group_count, self.threads)
        sums[:, -1] = np.maximum(sums[:, -1], 0)
        return dict(zip(AMOUNTS, sums.T, strict=True))
