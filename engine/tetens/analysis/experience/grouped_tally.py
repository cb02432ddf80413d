"""The tally of deaths and exposures that come grouped."""

import polars as pl

from tetens.analysis.experience.grouped import AgeGroups, Grouped
from tetens.analysis.experience.tally import Tally, step_key
from tetens.io.books import Batch
from tetens.kernels.runtime.records import Floats, Indexes
from tetens.portfolio.checks.warnings import rows_text


class GroupedTally(Tally):
    """Its steps are at the middle of each year, where `net` is the exposure."""

    def __init__(self, grouped: Grouped) -> None:
        self._grouped, self._open, self._deaths = grouped, 0, 0.0
        super().__init__(grouped)

    def _read(self, batch: Batch, first: int, most: int) -> AgeGroups:
        return AgeGroups(self._grouped, batch, first, most)

    def _count(self, rows: AgeGroups, group: Indexes, entry: Floats, last: Floats) -> None:
        columns = {"_group": group, "time": entry + 0.5, "net": rows.count, "events": rows.deaths}
        frame, deaths = pl.DataFrame(columns).filter(rows.observed), pl.col("events")
        self._steps.add(frame.select("net", "events", key=step_key("time")))
        year = pl.col("time").floor().cast(pl.Int64).alias("_year")
        sums = {"actual": deaths, "actual_amount": 0 * deaths, "_squares": 0 * deaths}
        self.events.add(frame.select("_group", year, _rest=deaths / 2, **sums))
        self._open += int(rows.open_groups.sum())
        self._deaths += rows.deaths[rows.observed].sum()

    def _check(self) -> None:
        exposure = self.years[:, :, 0].sum()
        if self._deaths > exposure:
            self.warnings.append(
                f"there are more deaths ({self._deaths:,.0f}) than years of exposure "
                f"({exposure:,.0f}); check their unit, and that the columns are not swapped"
            )
        if self._open:
            self.warnings.append(
                f"{rows_text(self._open)} with an open age group, such as 110+, left out; give "
                "its single ages if you have them"
            )
