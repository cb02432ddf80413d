"""The deaths that a basis expects of a census's records."""

import numpy as np
import polars as pl

from tetens.analysis.experience.census import Census
from tetens.analysis.experience.rows import Rows
from tetens.analysis.keywords import variant
from tetens.basis.basis import Basis
from tetens.errors import InputError
from tetens.io.books import Batch, open_book
from tetens.kernels import layout as at
from tetens.kernels.runtime.records import Floats
from tetens.kernels.studies.experience import expect
from tetens.portfolio.columns import naming
from tetens.portfolio.engine.routes import engine_for
from tetens.portfolio.intake.reading import Reading
from tetens.portfolio.valuation.batches import cells_of


class Expected:
    def __init__(self, census: Census, basis: Basis) -> None:
        self._census, self._basis = census, variant(basis)
        self._basis._defaults = {}  # the records come with them filled in
        self._entries = basis._resolved.valuation.mortality
        self._model = engine_for(basis._resolved).model
        self._memo = np.full((8191, 4), np.nan)
        self._improves = any(entry.improvement for entry in self._entries)
        selects = self._model.mortalities["selects"][: len(self._entries)].any()
        by_year = bool(selects) or any(len(entry.multiple) > 1 for entry in self._entries)
        census.check_expected(self._improves, by_year or "issue_age" in census.when)

    def add(self, records: Rows, spells: Floats, out: Floats) -> None:
        """Add ∫ μ dt over each spell, by count and by amount, to out[group, year]."""
        rating, date = (
            records.number("age_rating", -100, 100, 0.0),
            self._basis._resolved.valuation_date,
        )
        age = records.issue_age + rating
        lives = [
            self._choose(records),
            age,
            records.age_at(date) + rating if date and self._improves else age,
            records.first_age + rating,
            records.number("mortality_multiple", 0, 1000, 1.0),
            records.number("extra_force", 0, 1000, 0.0),
        ]
        row, fault, reached = expect(
            spells, np.array(lives, np.float64), self._model, self._memo, out
        )
        if row < 0:
            return
        table = self._entries[int(lives[0][row])].name
        problem = {
            at.NO_SELECT_ROW: f"has no select rates for issue age {age[row]:g}",
            at.NO_COHORT: f"is not improved for a life aged {lives[2][row]:g} on {date}",
            at.PAST_TABLE: f"has no life left at age {reached:g}",
        }.get(fault, f"has no rate at age {reached:g}")
        cell = records.cell(row, records.age_column)
        raise InputError(
            f"{cell} is outside {table}, which {problem}; correct the row or the table"
        )

    def _choose(self, records: Rows) -> Floats:
        """Each record's entry of mortality, chosen as it would be for a policy."""
        census = self._census
        if not census.when or not records.rows:
            return np.zeros(records.rows)
        given = {n: records.values_of(n) for n in census.when} | {"issue_age": records.issue_age}
        taken = set(map(naming.key, given))
        # A book must have these, though they choose no table.
        others = {"product": "term", "sum_assured": 1.0}
        others |= {
            c.column: None for c in self._basis._resolved.conditions if c.column not in others
        }
        frame = pl.DataFrame(given).with_columns(
            pl.lit(x).alias(n) for n, x in others.items() if naming.key(n) not in taken
        )
        reading = Reading(open_book(frame), self._basis, {}, {}, [])
        cells = cells_of(reading, Batch(frame), rows=records.rows)
        codes, chosen = cells.choose([entry.when for entry in reading.basis.valuation.mortality])
        found = np.asarray(chosen, np.float64)[codes]
        for row in np.flatnonzero(~(found >= 0) & records.observed)[:1]:
            values = ", ".join(f"{n} = {frame[n][int(row)]!r}" for n in census.when)
            raise InputError(
                f"{records.place(row)}: no mortality in the basis fits {values}; "
                "correct the row, or add an entry"
            )
        return np.where(found >= 0, found, 0.0)
