"""Running held rows through the profit kernels."""

import math
import threading
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl

from tetens.basis.assumptions import Assumptions
from tetens.basis.interest import Interest
from tetens.basis.profit import RESERVES, ProfitBasis
from tetens.errors import InputError
from tetens.kernels import layout as at
from tetens.kernels.model import MOST_STATES
from tetens.kernels.projection import signature as of
from tetens.kernels.projection.profits import test_rows
from tetens.kernels.runtime.records import Floats, Integers
from tetens.portfolio.engine.memory import row_numbers
from tetens.portfolio.engine.routes import engine_for
from tetens.portfolio.intake.reading import Reading
from tetens.portfolio.passes.reserves import preliminary_premiums
from tetens.portfolio.passes.valued_rows import GROUP, ROW, ValuedRows
from tetens.portfolio.valuation.batches import Valued, cells_of, new_block
from tetens.portfolio.valuation.threads import on_threads

_MOST_GROUPS, _AT_ONCE = 500, 64 * at.ROWS
_MOVES = ("mortality", "lapse", "models", "catastrophe", "mortality_multiple")
REUSED = ("net_premium", "premium_annuity")


@dataclass
class Signatures:
    measures: Floats  # [row, MEASURES], for one policy
    sums: Floats  # [group, year, YEAR_WIDTH]
    vectors: Floats


class Tester:
    """Held rows, all in force, on a profit basis. They have their valuation's REUSED amounts."""

    def __init__(
        self, reading: Reading, basis: ProfitBasis, frame: pl.DataFrame, threads: int
    ) -> None:
        self._known = {name: frame[f"#{name}"].to_numpy() for name in REUSED}
        frame = frame.drop(f"#{name}" for name in REUSED)
        self._reading, self._basis, self._frame, self._threads = reading, basis, frame, threads
        number = ValuedRows.of(reading, frame).cells().number
        self.premium, self.count, self.sum_assured = map(
            number, ("premium", "count", "sum_assured")
        )
        self._groups = int(frame[GROUP].to_numpy().max()) + 1 if GROUP in frame else 1
        if self._groups > _MOST_GROUPS:
            raise InputError(
                f"{reading.book}: a profit test takes up to {_MOST_GROUPS} groups; group by a "
                "column with fewer values"
            )
        self._checked: list[tuple[Assumptions, bool]] = []

    def _held(self, on: Assumptions, own_rate: bool, frame: pl.DataFrame) -> ValuedRows:
        basis, on = self._reading.basis, self._reading.spelt(on)
        if on != basis.valuation:
            basis = replace(basis, valuation=on, pricing=basis.priced_on)
        held = ValuedRows.of(self._reading, frame, basis)
        if not own_rate and self._reading.has("interest_rate"):
            if any(product.pays_reserve for product in basis.products):
                raise InputError(
                    f"{self._reading.book}: interest_rate sets the reserves that a product pays, "
                    "so it is also the rate earned and discounted at; leave those out of [profit]"
                )
            held.reading.sources.pop("interest_rate", None)
            held.reading.defaults.pop("interest_rate", None)
        return held

    def _is_as_valued(self, on: Assumptions, own_rate: bool) -> bool:
        same = self._reading.spelt(on) == self._reading.basis.valuation
        return same and (own_rate or not self._reading.has("interest_rate"))

    def _valued(self, held: ValuedRows) -> Valued:
        """Kernels check no bounds, so rows are valued on a basis before they are followed on it."""
        refusal = "some rows cannot be valued on the assumptions of [profit]."
        return held.value(self._threads, f"{self._reading.book}: {refusal}")

    @cached_property
    def _ones(self) -> pl.DataFrame:
        return self._frame.with_columns(count=1.0).drop(GROUP, strict=False)

    @cached_property
    def premium_annuity(self) -> Floats:
        """The EPV of the premiums at 1 a year, on experience and at the discount rate."""
        basis, on = self._basis, self._basis.experience
        if basis.discount_rate is not None:
            on = replace(
                on, interest=(Interest("the discount rate", (math.log1p(basis.discount_rate),)),)
            )
        own_rate = basis.earns_own_rate and basis.discount_rate is None
        if self._is_as_valued(on, own_rate):
            return self._known["premium_annuity"]
        return self._valued(self._held(on, own_rate, self._ones)).amounts["premium_annuity"]

    def _net(self, premium: pl.Series) -> Floats:
        """The premiums that a reserve takes credit for, by [row, (first year, later)].

        They are as the valuation gives them, unless there is a reserving basis to price them on.
        """
        if self._basis.reserves not in ("net", "fpt"):
            return np.zeros((len(premium), 2))
        basis, on = self._reading.basis, self._reading.spelt(self._basis.reserving)
        is_known = on == basis.valuation and np.array_equal(premium.to_numpy(), self.premium)
        if is_known and self._basis.reserves == "net" and self.count.all():
            return np.column_stack([self._known["net_premium"] / self.count] * 2)
        if on != basis.valuation:
            basis = replace(basis, valuation=on, pricing=None)
        frame = self._ones.with_columns(premium)
        held = ValuedRows.of(self._reading, frame, basis)
        valued = self._valued(held)
        net = valued.amounts["net_premium"].copy()
        paying = [code for code, product in enumerate(basis.products) if product.pays_reserve]
        if paying and on != self._reading.basis.valuation:
            # What such a product pays was fixed on the pricing basis, whatever is now held for it.
            rows = held.cells().is_among("product", paying)
            if rows.any():
                issued = self._held(on, True, frame.filter(rows)).rewound(0)
                amounts = self._valued(issued).amounts
                net[rows] = amounts["epv_benefits"] / amounts["premium_annuity"]
        if self._basis.reserves == "fpt":
            modified = preliminary_premiums(held.reading, held.batch, valued, self._threads)
            return np.where(
                np.isfinite(modified).all(axis=1, keepdims=True), modified, net[:, None]
            )
        return np.column_stack([net, net])

    def run(
        self,
        on: Assumptions | None = None,
        own_rate: bool | None = None,
        premium: Floats | None = None,
        lengths: Integers | None = None,
    ) -> Signatures:
        """On other experience or premiums, if given. With each row's `lengths`, list its years."""
        basis, on = self._basis, on or self._basis.experience
        own_rate = basis.earns_own_rate if own_rate is None else own_rate
        charged = pl.Series("premium", self.premium if premium is None else premium)
        frame = self._frame.with_columns(charged)
        sides = (on, own_rate), (basis.reserving, True)
        actual, assumed = (self._held(*side, frame) for side in sides)
        for side, held in zip(sides, (actual, assumed), strict=True):
            if side not in self._checked and not self._is_as_valued(*side):
                self._checked.append(side)
                self._valued(held)
        self._check_waits(on)
        listed = not isinstance(basis.reserves, str)
        starts = np.append(0, np.cumsum(lengths if lengths is not None else [], dtype=np.int64))
        cost, rate = basis.pre_contract, basis.discount_rate
        unset: Any = None  # each thread has its own
        test = of.Test(
            columns=unset,
            reserving_columns=unset,
            same=on == basis.reserving and (own_rate or not self._reading.has("interest_rate")),
            method=of.LISTED if listed else RESERVES.index(basis.reserves),
            listed=np.array(basis.reserves if listed else [0.0]),
            net=np.ascontiguousarray(self._net(charged)),
            discount=math.nan if rate is None else math.log1p(rate),
            pre_contract=(cost.per_policy, cost.of_sum_assured, cost.of_premium),
            course=unset,
            by_state=unset,
            years=unset,
            signs=unset,
            measures=np.zeros((frame.height, of.MEASURES)),
            sums=unset,
            vectors=np.zeros((starts[-1], of.YEAR_WIDTH)),
            starts=starts,
        )

        def work(first: int, count: int, stop: threading.Event) -> Floats:
            return self._some(test, actual, assumed, slice(first, first + count), stop)

        parts = list(on_threads(actual.reading, frame, self._threads, work))
        sums = np.zeros((self._groups, max(part.shape[1] for part in parts), of.YEAR_WIDTH))
        for part in parts:
            sums[:, : part.shape[1]] += part
        return Signatures(test.measures, sums, test.vectors)

    def _check_waits(self, on: Assumptions) -> None:
        """A state's reserve is a mean over the lengths of stay that the reserving basis expects."""
        reserving = self._basis.reserving
        if not self._reading.has_waits or self._basis.reserves not in ("net", "gross", "fpt"):
            return
        cells = ValuedRows.of(self._reading, self._frame).cells()
        waits = cells.number("waiting_period") + cells.number("benefit_period")
        if waits.any() and any(getattr(on, name) != getattr(reserving, name) for name in _MOVES):
            raise InputError(
                f"{self._reading.book}: row {self._frame[ROW][int(waits.argmax())]} has a "
                f'waiting_period or benefit_period, and its "{self._basis.reserves}" reserves can '
                "be projected only if experience has the reserving basis's mortality, lapses and "
                'transitions; under [profit] give reserves = "zeroised", "none" or a list, or '
                "let only interest and expenses differ"
            )

    def _some(
        self,
        test: of.Test,
        actual: ValuedRows,
        assumed: ValuedRows,
        some: slice,
        stop: threading.Event,
    ) -> Floats:
        """Fill in these rows' measures, and return their sums."""
        rows = row_numbers(some.stop - some.start)
        cells = [
            cells_of(x.reading, x.batch, lambda s: s[some], len(rows)) for x in (actual, assumed)
        ]
        if cells[0].groups:
            cells[0].groups = (actual.frame[GROUP][some].to_numpy(), [])
        test = test._replace(
            columns=cells[0].describe(),
            reserving_columns=cells[1].describe(),
            net=test.net[some],
            course=np.zeros((of.COURSE_ROWS, 2 * of.MOST_YEARS)),
            by_state=np.zeros((MOST_STATES, 2 * of.MOST_YEARS)),
            years=np.zeros((of.MOST_YEARS, of.YEAR_WIDTH)),
            signs=np.zeros(64),
            measures=test.measures[some],
            sums=np.zeros((self._groups, of.MOST_YEARS, of.YEAR_WIDTH)),
            starts=test.starts[some],
        )
        works = [
            engine_for(x.reading.basis).borrow(new_block(x.reading), x.reading)
            for x in (actual, assumed)
        ]
        with works[0] as experience, works[1] as reserving:
            for start in range(0, len(rows), _AT_ONCE):
                if stop.is_set():
                    break
                if (
                    row := test_rows(test, rows[start : start + _AT_ONCE], experience, reserving)
                ) >= 0:
                    raise InputError(
                        f"{self._reading.book}, {actual.batch.place(some.start + row)}: its cash "
                        f"flows run for more than {of.MOST_YEARS:,} years; give it a term"
                    )
        return test.sums[:, : int(test.measures[:, of.YEARS].max())].copy()
