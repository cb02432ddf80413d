"""What a valuation returns."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import polars as pl

from tetens.basis.basis import Basis
from tetens.portfolio.intake.reading import Reading
from tetens.portfolio.results.profile import Profile

if TYPE_CHECKING:
    import pyarrow as pa


@dataclass(eq=False, repr=False)
class Result:
    """A valued book.

    `summary` has a row for each group and the total last. `rejects`, `cashflows` and `scenarios`
    are None unless they were asked for. `notes` say how an untidy file was read.
    """

    summary: pl.DataFrame
    """The totals: a row for each group, and the whole book last."""
    basis: Basis
    """The assumptions that were used."""
    warnings: list[str]
    """The text of each warning that the run gave."""
    notes: list[str]
    """How an untidy file was read, such as the title rows that were left out."""
    rejects: pl.DataFrame | None
    """The bad rows with their reasons, or None unless they were asked for."""
    cashflows: pl.DataFrame | None
    """Expected cash flows by group and period, or None unless they were asked for."""
    scenarios: pl.DataFrame | None
    """A row for each group and scenario, or None if no scenarios were run."""
    _reading: Reading
    _profile: Profile
    _display: Callable[[Result], str]  # handed in, as the layout belongs to a higher layer
    _policies: Callable[[], pl.DataFrame]
    _record: Callable[[], dict[str, Any]]

    @cached_property
    def policies(self) -> pl.DataFrame:
        """Each row with its results. After a run with `out`, this reads that file."""
        return self._policies()

    @property
    def columns(self) -> dict[str, str]:
        """Where each policy column's values came from."""
        return dict(self._reading.describe())

    @cached_property
    def record(self) -> dict[str, Any]:
        """The run record: versions, the resolved basis, the inputs' hashes and the row counts."""
        return self._record()

    def to_arrow(self) -> pa.Table:
        """`policies` as a PyArrow table."""
        return self.policies.to_arrow()

    def _repr_html_(self) -> str:
        return self._display(self)

    def __repr__(self) -> str:
        lines = [repr(self.basis), repr(self.summary), *(f"Warning: {w}" for w in self.warnings)]
        return "\n".join(lines)
