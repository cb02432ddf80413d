"""What `tetens movement` returns."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import polars as pl

from tetens.analysis.movement.period import Period
from tetens.portfolio.results.record import FORMAT_VERSION
from tetens.portfolio.results.result import Result


@dataclass(frozen=True)
class Counts:
    """Rows: opening − exits + new_business = closing."""

    opening: int
    exits: int
    new_business: int
    closing: int
    changed_group: int


@dataclass(eq=False, repr=False)
class Movement:
    """The steps from an opening reserve to a closing one.

    `summary` has a row for each group and `step`, and the total's rows last. `notes` say how an
    untidy file was read.
    """

    summary: pl.DataFrame
    """The reserves at each `step`, for each group and then for the whole book."""
    warnings: list[str]
    """The text of each warning that the run gave."""
    notes: list[str]
    """How an untidy file was read, such as the title rows that were left out."""
    _opening: Result
    _closing: Result
    _period: Period
    _counts: Counts
    _display: Callable[[Movement], str]  # handed in, as the layout belongs to a higher layer
    _policies: Callable[[], pl.DataFrame]

    @cached_property
    def policies(self) -> pl.DataFrame:
        """Each policy's steps. After a run with `out`, this reads that file."""
        return self._policies()

    @cached_property
    def record(self) -> dict[str, Any]:
        """The period, the row counts, and the run record of each of the two valuations."""
        period, closing = self._period, self._closing.record
        return {
            "format_version": FORMAT_VERSION,
            "tetens_version": closing["tetens_version"],
            "period": {"start": str(period.start), "end": str(period.end), "months": period.months},
            "rows": dict(vars(self._counts)),
            "warnings": self.warnings,
            "opening": self._opening.record,
            "closing": closing,
        }

    def _repr_html_(self) -> str:
        return self._display(self)

    def __repr__(self) -> str:
        with pl.Config(tbl_rows=24):
            return "\n".join([repr(self.summary), *(f"Warning: {w}" for w in self.warnings)])
