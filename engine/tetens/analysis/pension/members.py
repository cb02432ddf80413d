"""A member file's cells, as checked numbers."""

import math
from collections import Counter
from collections.abc import Sequence

import numpy as np
import polars as pl

from tetens.analysis.pension.layout import DATES, NUMBERS, Layout
from tetens.arrays import Flags
from tetens.basis.conditions import When
from tetens.errors import InputError
from tetens.io.books import Batch
from tetens.kernels.runtime.records import Floats, Integers
from tetens.portfolio.checks.faults import Faults
from tetens.portfolio.intake.choosing import choose, or_default
from tetens.portfolio.intake.dates import age_on, years_between

_YOUNGEST_HIRE, _SHOWN = 10, 5


class Members:
    """One batch. A row is blamed for its first fault only, and is then not `good`."""

    def __init__(self, layout: Layout, batch: Batch) -> None:
        self.layout, self.batch, self.rows = layout, batch, batch.frame.height
        self.good, self.faults = np.ones(self.rows, bool), Faults()
        self.numbers = {name: self._number(name) for name in layout.numbers}
        exact, age_basis = self.numbers["age"], layout.basis.age_basis
        if "service" in self.numbers:
            self.blame(
                self.numbers["service"] > exact - _YOUNGEST_HIRE,
                ("service", "age"),
                f"service began before age {_YOUNGEST_HIRE}; give both in years",
            )
        self.numbers["age"] = ages = (
            age_on(age_basis, pl.Series(exact)).to_numpy() if age_basis else exact
        )
        self.blame(
            ages != np.floor(ages),
            ("age",),
            'members are valued at whole ages; give the basis age_basis = "nearest_birthday" or '
            '"last_birthday"',
        )

    def _number(self, name: str) -> Floats:
        layout, (low, high, needs) = self.layout, NUMBERS[name]
        dated = layout.is_dated(name)
        header = layout.sources.get(DATES[name] if dated else name)
        if header is None:
            return np.full(self.rows, layout.defaults[name])
        series = self.batch.frame[header]
        needs = f"a date that gives {needs} at the valuation date" if dated else needs
        fits = series.dtype in (pl.Date, pl.Datetime) if dated else series.dtype.is_numeric()
        if not fits and series.dtype != pl.Null:
            raise InputError(
                f"{layout.book.name}: column '{header}' holds {series.dtype}; give {needs}"
            )
        if dated:
            series = years_between(series, pl.Series([layout.basis.valuation_date]))
        if header in self.batch.unread:
            self.blame(
                self.batch.unread[header].is_not_null().to_numpy(), (name,), f"must be {needs}"
            )
        if series.null_count() and name not in layout.defaults:
            cure = f"a value is needed; fill it in, or give --set {name}=VALUE"
            self.blame(series.is_null().to_numpy(), (name,), cure)
        values = series.cast(pl.Float64).fill_null(layout.defaults.get(name, math.nan)).to_numpy()
        self.blame(~((values >= low) & (values <= high)), (name,), f"must be {needs}")
        return values

    def column(self, name: str) -> pl.Series:
        """The values of a column in `when` or `by`."""
        if name in self.numbers:
            return pl.Series(name, self.numbers[name])
        default = self.layout.defaults.get(name)
        if name not in self.layout.sources:
            return pl.repeat(default, self.rows, eager=True).alias(name)
        series = self.batch.frame[self.layout.sources[name]].alias(name)
        if series.dtype.is_nested() or series.dtype == pl.Object:
            raise InputError(
                f"{self.layout.book.name}: column '{name}' holds {series.dtype}; "
                "give text or numbers"
            )
        return series if default is None else series.cast(pl.String).fill_null(default)

    def choose(self, whens: Sequence[When], what: str) -> Integers:
        """For each row, the first of the `whens` that fits."""
        layout, names = self.layout, tuple(dict.fromkeys(c.column for w in whens for c in w))
        if not names:
            return np.zeros(self.rows, int)
        for name in layout.spanned.intersection(names):
            if (unread := self.batch.unread.get(layout.sources.get(name, ""))) is not None:
                self.blame(unread.is_not_null().to_numpy(), (name,), "must be a number")
        codes, entries = choose(
            whens,
            {name: self.column(name) for name in names},
            layout.spanned,
            lambda name, value: [or_default(value, layout.defaults.get(name))],
        )
        chosen = np.maximum(entries, -1).astype(int)[codes]
        self.blame(
            chosen < 0, names, f"the row fits no entry of {what}; add one, or widen a `when`"
        )
        return chosen

    def blame(self, bad: Flags, names: Sequence[str], problem: str) -> None:
        if not bad.any() or not len(rows := np.flatnonzero(bad & self.good)):
            return
        self.good[rows] = False
        first = [
            f"{self.batch.place(row)}: {', '.join(self._shown(n, row) for n in names)}: {problem}"
            for row in rows[:_SHOWN].tolist()
        ]
        self.faults.add(Faults(Counter({f"{names[0]}: {problem}": len(rows)}), first))

    def _shown(self, name: str, row: int) -> str:
        layout = self.layout
        header = layout.sources.get(DATES[name] if layout.is_dated(name) else name)
        value = self.batch.frame[header][row] if header else layout.defaults[name]
        if header in self.batch.unread:
            value = self.batch.unread[header][row] or value
        if value is None:
            return f"{header} is empty"
        text = f"{value:.15g}" if isinstance(value, float) else str(value)
        return f"{header or name} = " + (repr(text[:60]) if isinstance(value, str) else text)
