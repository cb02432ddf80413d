"""Profit tests of a book's batches, and their totals."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from tetens.analysis.profit.signatures import REUSED, Signatures, Tester
from tetens.basis.assumptions import Assumptions
from tetens.basis.profit import SOURCES, ProfitBasis
from tetens.io.books import Batch
from tetens.kernels import layout as at
from tetens.kernels.projection import signature as of
from tetens.kernels.runtime.records import Floats, Integers
from tetens.portfolio.columns.schema import PROFIT_MEASURES
from tetens.portfolio.intake.distinct import distinct
from tetens.portfolio.intake.reading import Reading
from tetens.portfolio.passes.valued_rows import GROUP, ROW, group_keys, hold
from tetens.portfolio.results.result import Result
from tetens.portfolio.results.summary import group_numbers, key_columns
from tetens.portfolio.valuation.batches import Valued
from tetens.portfolio.valuation.totals import Part, Totals, merge

_VECTORS = ("time", "in_force_probability", "reserve", "profit", "signature", "asset_share")
_VECTOR_ROWS = 1 << 15


@dataclass(eq=False, repr=False)
class Profit(Result):
    """A valued book with its profit, in further columns of `policies` and `summary`."""

    signature: pl.DataFrame
    """The expected profit by group and year."""
    vectors: pl.DataFrame | None
    """Each policy's profit, reserve and asset share by year, or None unless asked for."""


class ProfitTest:
    """Called with each valued batch, it gives the columns that are added to it."""

    def __init__(
        self,
        reading: Reading,
        basis: ProfitBasis,
        threads: int,
        target_margin: float | None,
        gains: bool,
        take_vectors: Callable[[pl.DataFrame], None] | None,
    ) -> None:
        self._reading, self._basis, self._threads = reading, basis, threads
        self._target, self._take_vectors = target_margin, take_vectors
        self._gains = (
            "expected_profit",
            *(f"gain_{name}" for name in basis.gain_order),
            "gain",
        ) * gains
        self._summed = ("npv", "pv_premiums", *self._gains)
        self.names = (
            *PROFIT_MEASURES,
            *self._gains,
            *["target_premium"] * (target_margin is not None),
        )
        self._amounts, self._years = Totals(), Totals()

    def __call__(self, batch: Batch, valued: Valued) -> list[pl.Series]:
        rows = np.flatnonzero(valued.states == at.VALUED)
        found = {name: np.zeros(0) for name in self.names}
        if len(rows):
            frame = hold(self._reading, batch, valued, None if valued.all_in_force else rows)
            known = (pl.Series(f"#{name}", valued.amounts[name][rows]) for name in REUSED)
            found = self._test(frame.with_columns(known))
        elif self._take_vectors:  # a book with nothing in force still has the table's columns
            frame = hold(self._reading, batch, valued, rows)
            self._take_vectors(_vectors(frame, rows, rows, [np.zeros(0)] * len(_VECTORS)))
        added = []
        for name in self.names:
            column = np.full(batch.frame.height, 0.0 if name in self._summed else np.nan)
            column[rows] = found[name]
            added.append(_series(name, column))
        return added

    def _test(self, frame: pl.DataFrame) -> dict[str, Floats]:
        keys, codes = list(group_keys(self._reading, frame)), np.zeros(frame.height, np.int32)
        if keys:
            numbers, firsts = distinct(keys)
            keys, codes = [key.gather(firsts) for key in keys], numbers.astype(np.int32)
            frame = frame.with_columns(pl.Series(GROUP, codes))
        tester = Tester(self._reading, self._basis, frame, self._threads)
        tested = tester.run()
        premiums = tester.premium * tester.premium_annuity * tester.count
        found = _measured(tested.measures, tester.count * tested.measures[:, of.NPV], premiums)
        if self._gains:
            found |= self._by_source(tester, tested)
        if self._target is not None:
            annuity = tester.premium_annuity
            if self._basis.reserves in ("gross", "zeroised"):
                # An older policy's opening reserve would move with the premium, at no one's cost.
                annuity = np.where(frame["duration"].to_numpy() > 0, 0.0, annuity)
            premium = _target_premium(tester, tested, annuity, self._target)
            found["target_premium"] = tester.count * premium
        # A row with no policies has no premium to test.
        for name in found.keys() - self._summed:
            found[name] = np.where(tester.count > 0, found[name], np.nan)
        sums = np.column_stack([np.bincount(codes, found[name]) for name in self._summed])
        self._amounts.add(Totals([Part(keys, np.asarray(sums, np.float64))]))
        self._years.add(Totals([Part(keys, tested.sums.reshape(len(sums), -1))]))
        for start in range(0, frame.height if self._take_vectors else 0, _VECTOR_ROWS):
            self._list_vectors(frame.slice(start, _VECTOR_ROWS), tested.measures[start:])
        return found

    def _by_source(self, tester: Tester, actual: Signatures) -> dict[str, Floats]:
        """The coming year's profit, as each assumption in turn gives way to experience."""
        basis = self._basis
        on: Assumptions = basis.reserving
        own_rate, profits = True, []
        for source in basis.gain_order:
            profits.append(tester.run(on, own_rate).measures[:, of.FIRST_YEAR] * tester.count)
            on = replace(on, **{name: getattr(basis.experience, name) for name in SOURCES[source]})
            own_rate = own_rate and (basis.earns_own_rate or source != "interest")
        profits.append(actual.measures[:, of.FIRST_YEAR] * tester.count)
        parts = (profits[0], *np.diff(profits, axis=0), profits[-1] - profits[0])
        return dict(zip(self._gains, parts, strict=True))

    def _list_vectors(self, frame: pl.DataFrame, measures: Floats) -> None:
        lengths = measures[: frame.height, of.YEARS].astype(np.int64)
        tester = Tester(self._reading, self._basis, frame, self._threads)
        years, owner = (
            tester.run(lengths=lengths).vectors.T,
            np.repeat(np.arange(frame.height), lengths),
        )
        number = np.arange(len(owner)) - (np.cumsum(lengths) - lengths)[owner]
        count, remaining = tester.count[owner], years[of.REMAINING]
        opening = np.where(number > 0, np.roll(remaining, 1), 1.0)
        with np.errstate(all="ignore"):
            each = count / np.where(remaining > 0, remaining, np.nan)
            columns = (
                years[of.TIME],
                remaining,
                each * years[of.HELD],
                count * years[of.SIGNATURE] / np.where(opening > 0, opening, np.nan),
                count * years[of.SIGNATURE],
                # Accumulating divides rounding errors by the number who are left.
                np.where(remaining > 1e-5, each * years[of.FUND], np.nan),
            )
        if self._take_vectors:
            self._take_vectors(_vectors(frame, owner, number, columns))

    def totals(self, groups: Part) -> tuple[list[pl.Series], pl.DataFrame]:
        """The columns that are added to the summary, and the signature of each of its rows."""
        amounts = self._by_summary_row(self._amounts.parts, groups, len(self._summed))
        years = self._by_summary_row(self._years.parts, groups, 2 * of.YEAR_WIDTH)
        years = years.reshape(len(amounts), -1, of.YEAR_WIDTH)
        number, first = np.arange(years.shape[1]), years[:, 1]
        # Policy years end at different times, so a book's first year ends at their mean. That is
        # weighted by the size of their profits, or by their number if there are none.
        by_profit = first[:, of.WEIGHT] > 0
        summed = np.where(by_profit, first[:, of.TIME], first[:, of.COUNTED_TIME])
        weights = np.where(by_profit, first[:, of.WEIGHT], first[:, of.COUNTED])
        end = np.round(np.divide(summed, weights, np.ones(len(years)), where=weights > 0), 12)
        years[..., of.TIME] = np.maximum(end[:, None] + number - 1, 0)
        measures, signs = np.zeros((len(years), of.MEASURES)), np.zeros(64)
        for own, out in zip(years, measures, strict=True):
            of.measure_total(own, signs, out)
        measures[years[:, 0, of.REMAINING] == 0] = np.nan
        found = dict(zip(self._summed, amounts.T, strict=True))
        found = _measured(measures, found["npv"], found["pv_premiums"]) | found
        row, year = np.nonzero(number <= np.array([_last_year(own) for own in years])[:, None])
        shown = {"time": of.TIME, "policies": of.REMAINING, "reserve": of.HELD}
        shown |= {"signature": of.SIGNATURE, "pv_signature": of.PRESENT}
        keys = key_columns(self._reading, groups.keys, ["year", *shown])
        signature = [key.extend_constant(None, 1).gather(row) for key in keys]
        signature += [
            pl.Series("year", year),
            *(pl.Series(n, years[row, year, k]) for n, k in shown.items()),
        ]
        return [_series(name, values) for name, values in found.items()], pl.DataFrame(signature)

    def _by_summary_row(self, parts: Sequence[Part], groups: Part, least: int) -> Floats:
        whole = merge(parts) if parts else Part([], np.zeros((1, least)))
        sums = np.zeros((len(groups.sums) * bool(groups.keys) + 1, whole.sums.shape[1]))
        if whole.keys:
            np.add.at(sums, group_numbers(self._reading, groups, whole.keys), whole.sums)
        sums[-1] = whole.sums.sum(axis=0)
        return sums


def _vectors(
    frame: pl.DataFrame, owner: Integers, year: Integers, columns: Sequence[Floats]
) -> pl.DataFrame:
    labels = [frame[ROW].alias("row"), *(frame[n] for n in ("policy_id",) if n in frame)]
    listed = [*(x.gather(owner) for x in labels), pl.Series("year", year)]
    return pl.DataFrame([*listed, *map(_series, _VECTORS, columns)])


def _last_year(years: Floats) -> int:
    return int(np.flatnonzero(years[:, of.WEIGHT] + years[:, of.REMAINING]).max(initial=1))


def _series(name: str, values: Floats) -> pl.Series:
    series = pl.Series(name, values, nan_to_null=True)
    return series.cast(pl.Int64) if name == "irr_count" else series


def _measured(measures: Floats, npv: Floats, premiums: Floats) -> dict[str, Floats]:
    margin = np.divide(npv, premiums, np.full(len(npv), np.nan), where=premiums > 0)
    found = (npv, premiums, margin, *measures[:, [of.IRR, of.IRR_COUNT, of.PAYBACK]].T)
    return dict(zip(PROFIT_MEASURES, found, strict=True))


def _target_premium(tester: Tester, tested: Signatures, annuity: Floats, margin: float) -> Floats:
    """By the secant method. The NPV is linear in the premium unless reserves are zeroised."""
    before, short = tester.premium, tested.measures[:, of.NPV] - margin * tester.premium * annuity
    premium = np.where(annuity > 0, 1.25 * before + 0.01 * tester.sum_assured + 1e-6, before)
    for _ in range(30):
        gap = tester.run(premium=premium).measures[:, of.NPV] - margin * premium * annuity
        met = np.abs(gap) <= 1e-11 * (tester.sum_assured + premium * annuity)
        with np.errstate(all="ignore"):
            following = premium - gap * (premium - before) / (gap - short)
        going = ~met & (annuity > 0) & (following >= 0) & (following < math.inf)
        if not going.any():
            break
        before, short = np.where(going, premium, before), np.where(going, gap, short)
        premium = np.where(going, following, premium)
    return np.where(met & (annuity > 0), premium, np.nan)
