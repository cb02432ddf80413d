"""A run of rows as the kernels read it: our columns by name, and then as addresses."""

import datetime
import math
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import cast

import numpy as np
import polars as pl

from tetens.arrays import Flags, Whole
from tetens.basis.conditions import When
from tetens.errors import InputError
from tetens.kernels import layout as at
from tetens.kernels.runtime.records import Floats, Table
from tetens.portfolio.columns.schema import CHOSEN, COLUMNS
from tetens.portfolio.engine.model import calendar_year
from tetens.portfolio.intake.buffers import Buffers
from tetens.portfolio.intake.choosing import choose, labelled, or_default
from tetens.portfolio.intake.dates import age_on, calendar_years, years_between
from tetens.portfolio.intake.distinct import distinct
from tetens.portfolio.intake.reading import SECOND, Reading

_NUMBERS: dict[object, int] = {
    pl.Float64: at.F8, pl.Int64: at.I8, pl.Int32: at.I4, pl.UInt8: at.U1, pl.Float32: at.F4,
    pl.Int16: at.I2, pl.Int8: at.I1, pl.UInt16: at.U2, pl.UInt32: at.U4,
}  # fmt: skip
_BYTES = [np.dtype(name).itemsize for name in at.NUMBER_TYPES]
_ANY = math.inf
CLOCK = "#clock"  # calendar years from issue to the valuation, for rows that have an issue date


def check_types(reading: Reading, frame: pl.DataFrame) -> None:
    for name, header in reading.used.items():
        dtype, kind = (
            frame.get_column(header).dtype,
            COLUMNS[name].kind if name in COLUMNS else "text",
        )
        if kind == "text":
            fits = not dtype.is_nested() and dtype != pl.Object
        else:
            fits = dtype in (pl.Date, pl.Datetime) if kind == "date" else dtype.is_numeric()
        if not fits and dtype != pl.Null:
            needs = "text or numbers" if kind == "text" else COLUMNS[name].needs
            raise InputError(
                f"{reading.book}: column '{header}' holds {dtype}; each cell needs {needs}"
            )


class PolicyColumns:
    """`series` has the columns that are read, under our names. Unread cells have their text."""

    def __init__(
        self,
        reading: Reading,
        series: Mapping[str, pl.Series],
        unread: Mapping[str, pl.Series],
        rows: int,
    ) -> None:
        self.reading, self.rows, self.given, self.unread = reading, rows, series, unread
        self.series = {name: self._spoilt(name, s) for name, s in series.items()}
        self._held: list[object] = []
        if reading.duration_from not in ([], ["duration"]) or "duration_months" in reading.defaults:
            self.series["duration"] = self._duration()
        if "issue_date" in reading.duration_from and reading.basis.improves:
            today = calendar_year(cast(datetime.date, reading.basis.valuation_date))
            clock = today - calendar_years(self.filled("issue_date"))
            self.series[CLOCK] = clock.fill_nan(None).fill_null(pl.Series(self.number("duration")))
        for name, born, dated in (
            ("issue_age", "birth_date", reading.ages_from_dates),
            ("second_age", "second_birth_date", reading.second_age_from_dates),
        ):
            if dated:
                exact = self._years(born, self.filled("issue_date"), "issue_date")
                self.series[name] = self._first_given(name, age_on(reading.basis.age_basis, exact))
        if "term" in reading.stand_ins:
            # Below 0 and not NaN, so that a product with no use for a term ignores a bad date.
            term = self._until("maturity_date") - pl.Series(self.number("deferral"))
            self.series["term"] = self._first_given("term", term.fill_nan(-1))
        if "premium_term" in reading.stand_ins:
            years = self._until("premium_end_date")
            self.series["premium_term"] = self._first_given("premium_term", years)
        if "premium" in reading.stand_ins:
            self.series["premium"] = self._first_given("premium", self._yearly_premium())

    def _until(self, name: str) -> pl.Series:
        """The years from issue to a date: null where that is empty, and NaN without an issue."""
        end = self.filled(name)
        years = self._years("issue_date", end).fill_null(math.nan)
        return self._spoilt(name, years.set(end.is_null(), None))

    def _yearly_premium(self) -> pl.Series:
        """NaN for continuous premiums, which have no instalments."""
        products = self.reading.basis.products
        prepaid = self.is_among("product", [k for k, x in enumerate(products) if x.prepaid])
        years = self.number("premium_term")
        single = np.where(np.isnan(years), prepaid & (self.number("deferral") == 0), years == 0)
        codes = np.maximum(self.coded("premium_frequency"), 0).astype(np.intp)
        times = np.array([m or math.nan for m in at.FREQUENCIES])[codes]
        instalment = self.filled("instalment_premium").cast(pl.Float64)
        return instalment * pl.Series(np.where(single, 1.0, times))

    def _spoilt(self, name: str, series: pl.Series, by: str = "") -> pl.Series:
        """NaN in the cells that could not be read, so that no default hides them."""
        if (by or name) not in self.unread or series.dtype == pl.Date:
            return series
        return series.cast(pl.Float64).set(self.unread[by or name].is_not_null(), math.nan)

    def _years(self, since: str, until: pl.Series, until_name: str = "") -> pl.Series:
        years = years_between(self.filled(since), until)
        return self._spoilt(until_name, self._spoilt(since, years))

    def _first_given(self, name: str, *others: pl.Series) -> pl.Series:
        first, *rest = (
            [self.series[name].cast(pl.Float64), *others] if name in self.series else others
        )
        for other in rest:
            first = first.zip_with(first.is_not_null(), other)
        return first

    def _duration(self) -> pl.Series:
        reading, found = self.reading, []
        if "duration_months" in self.series:
            found.append(self.series["duration_months"].cast(pl.Float64) / 12)
        if "issue_date" in reading.duration_from:
            found.append(self._years("issue_date", pl.Series([reading.basis.valuation_date])))
        if "duration_months" in reading.defaults:
            found.append(pl.Series(np.full(self.rows, reading.defaults["duration_months"] / 12)))
        return self._first_given("duration", *found)

    def filled(self, name: str) -> pl.Series:
        """A column with the default in its empty cells, even if the book lacks it."""
        default, column = self.reading.defaults.get(name), COLUMNS.get(name)
        if default is None and column and math.isfinite(column.default):
            default = (
                self.reading.labels(name)[int(column.default)] if column.codes else column.default
            )
        if name not in self.series:
            return pl.Series([default]).new_from_index(0, self.rows)
        series = self.series[name]
        if default is None or not series.null_count():
            return series
        if isinstance(default, str) or series.dtype in (pl.String, pl.Categorical, pl.Enum):
            return series.cast(pl.String).fill_null(str(default))
        return series.fill_null(default)

    def number(self, name: str) -> Floats:
        """As the kernels read it: the default is not rounded to the column's type."""
        empty = self.reading.empty(name)
        if name not in self.series:
            return np.full(self.rows, empty)
        series = self.series[name].cast(pl.Float64)
        return (series.fill_null(empty) if series.null_count() else series).to_numpy()

    def coded(self, name: str) -> Floats:
        if name not in self.series:
            return np.full(self.rows, self.reading.empty(name))
        codes, meanings = self._labels(name)
        return np.array(meanings)[codes]

    def is_among(self, name: str, wanted: Sequence[float]) -> Flags:
        if name not in self.series:
            return np.full(self.rows, self.reading.empty(name) in wanted)
        codes, meanings = self._labels(name)
        return np.isin(meanings, wanted).take(codes)

    @cached_property
    def groups(self) -> tuple[Whole, list[pl.Series]] | None:
        """Each row's group, and the groups' values in each `by` column."""
        if not self.reading.by:
            return None
        columns = [self.filled(name) for name in self.reading.by.values()]
        codes, firsts = distinct(columns)
        return codes, [column.gather(firsts) for column in columns]

    def describe(self, clock: pl.Series | None = None) -> Table[at.Column]:
        """The columns' addresses. They hold while this object lives."""
        records = []
        for name, column in COLUMNS.items():
            if column.field is None or name not in self.series:
                continue
            rules = (column.low, column.high, column.default)
            if name in self.reading.codes:
                records.append(self._coded(column.field, *self._labels(name), *rules))
            else:
                series, empty = self.series[name], self.reading.empty(name)
                records.append(self._numbers(column.field, series, empty, *rules))
        records += self._choices()
        if self.groups:
            records.append(self._coded(at.GROUP, self.groups[0], None, 0, _ANY, _ANY))
        if (clock := self.series.get(CLOCK, clock)) is not None:
            records.append(self._numbers(at.CLOCK, clock, math.nan, -_ANY, _ANY, math.nan))
        return cast(Table[at.Column], np.array(records, at.Column.dtype))

    def _choices(self) -> Iterator[tuple[float, ...]]:
        """The records of the entries that the rows' `when` chooses."""
        basis, rules = self.reading.basis, (0, _ANY, 0)
        sides = [(basis.valuation, 0, at.MORTALITY, at.SECOND_MORTALITY, at.CHOICES)]
        if basis.pricing:
            fields = (at.PRICING_MORTALITY, at.SECOND_PRICING_MORTALITY, at.PRICING_CHOICES)
            sides.append((basis.pricing, len(basis.valuation.mortality), *fields))
        for side, (on, first, mortality, second, choices) in enumerate(sides):
            whens = [entry.when for entry in on.mortality]
            if whens[0] and (basis.prices_own_lives or not first):
                codes, chosen = self.choose(whens)
                yield self._coded(mortality, codes, [k + first for k in chosen], *rules)
                if self.reading.has_second_life:
                    # Only a row with a second life needs a table for it.
                    codes, chosen = self.choose(whens, SECOND)
                    chosen = [max(k + first, -1) for k in chosen]
                    yield self._coded(second, codes, chosen, -1, _ANY, _ANY)
            for part, own in CHOSEN.items():
                if (whens := [entry.when for entry in getattr(on, part)])[0]:
                    yield self._coded(own[side], *self.choose(whens), *rules)
            if on.choice_places:
                digits = np.zeros(self.rows)
                for each, place in on.choice_places.items():
                    codes, chosen = self.choose(each)
                    digits += place * np.nan_to_num(chosen, neginf=len(each))[codes]
                yield self._numbers(choices, pl.Series(digits), 0, *rules)

    def _numbers(self, field: int, series: pl.Series, *rules: float) -> tuple[float, ...]:
        if series.dtype.base_type() not in _NUMBERS:
            series = series.cast(pl.Float64)
        kind = _NUMBERS[series.dtype.base_type()]
        self._held.append(held := Buffers(series, _BYTES[kind]))
        return (field, kind, _BYTES[kind], held.data, held.validity, held.first_bit, 0, 0, *rules)

    def _coded(
        self, field: int, codes: Whole, meanings: Sequence[float] | None, *rules: float
    ) -> tuple[float, ...]:
        if meanings and list(meanings) == list(range(len(meanings))):
            meanings = None
        table = np.array(meanings or (), np.float64)
        self._held += [codes, table]
        kind, address = at.NUMBER_TYPES.index(codes.dtype.str[1:]), table.ctypes.data
        return (
            field,
            kind,
            codes.itemsize,
            codes.ctypes.data,
            0,
            0,
            address * bool(meanings),
            len(table),
            0,
            *rules,
        )

    def _labels(self, name: str) -> tuple[Whole, list[float]]:
        codes, (labels,) = labelled([self.series[name]])
        return codes, [self.reading.code(name, label) for label in labels]

    def choose(self, whens: Sequence[When], life: str = "") -> tuple[Whole, list[float]]:
        """Codes for the rows, and for each code the first of the `whens` that fits, or −∞."""
        reading = self.reading
        whens = [tuple(map(reading.spelt_condition, when)) for when in whens]
        names = {c.column: reading.when[life + c.column] for when in whens for c in when}
        return self._choose(whens, names)

    def wanted(self) -> Flags:
        """Whether each row fits `where`. One with an unreadable number stays, to be refused."""
        wanted = np.ones(self.rows, bool)
        for condition in self.reading.where:
            name = condition.column
            codes, chosen = self._choose([(condition,)], {name: name})
            fits = (np.array(chosen) == 0)[codes]
            cells = self.series.get(name) if name in COLUMNS and COLUMNS[name].field else None
            if cells is not None and cells.dtype.is_float():
                fits |= cells.is_nan().fill_null(False).to_numpy()
            wanted &= fits
        return wanted

    def _choose(self, whens: Sequence[When], names: Mapping[str, str]) -> tuple[Whole, list[float]]:
        reading = self.reading
        return choose(
            whens,
            {column: self.filled(name) for column, name in names.items()},
            {column for column, name in names.items() if name in reading.spanned},
            lambda column, value: self._spellings(names[column], value),
        )

    def _spellings(self, name: str, value: object) -> list[object]:
        if name in self.reading.codes and (code := self.reading.code(name, value)) >= 0:
            return [value, self.reading.labels(name)[int(code)]]
        return [or_default(value, self.reading.defaults.get(name))]
