"""Result columns that come on request: modified reserves and the paid-up sum assured.

Each is arithmetic on a few more valuations of the same rows, so it holds for every contract.
"""

import dataclasses
from collections.abc import Sequence

import numpy as np
import polars as pl

from tetens.basis.assumptions import Assumptions
from tetens.basis.basis import Resolved
from tetens.basis.exits import NO_LAPSES
from tetens.basis.expenses import NO_EXPENSES, Cost, Expenses
from tetens.errors import InputError, suggest
from tetens.io.books import Batch
from tetens.io.settings import is_number
from tetens.kernels import layout as at
from tetens.kernels.runtime.records import Floats
from tetens.portfolio.intake.reading import Reading
from tetens.portfolio.passes.valued_rows import ValuedRows, hold
from tetens.portfolio.valuation.batches import Valued, value_batch

EXTRAS = ("fpt_reserve", "zillmer_reserve", "paid_up_sum_assured")
# Commission on first-year premiums alone, which shows their EPV in `epv_expenses`.
_MARK = 1 / 1024
_MARKED = (Expenses(first_year=Cost(of_premium=_MARK)),)


def check_extras(extra: str | Sequence[str], zillmer: float | None) -> tuple[str, ...]:
    names = set(map(str, extra if isinstance(extra, list | tuple | set) else [extra] * bool(extra)))
    for name in names - set(EXTRAS):
        raise InputError(f"there is no extra column '{name}'; {suggest(name, EXTRAS)}")
    if zillmer is not None and not (is_number(zillmer) and 0 <= zillmer < 1):
        raise InputError(
            f"the Zillmer rate {zillmer!r} must be a share of the sum assured, such as 0.035"
        )
    if zillmer is None and "zillmer_reserve" in names:
        raise InputError(
            "zillmer_reserve needs its rate; give --zillmer 0.035 (zillmer=0.035 in Python)"
        )
    names |= {"zillmer_reserve"} if zillmer is not None else set()
    return tuple(name for name in EXTRAS if name in names)


def extra_columns(
    reading: Reading,
    batch: Batch,
    valued: Valued,
    names: Sequence[str],
    zillmer: float,
    threads: int,
) -> dict[str, Floats]:
    runs, now = _Runs(reading, batch, valued, threads), valued.amounts
    size = runs.number("sum_assured") * runs.number("count")
    columns = {}
    with np.errstate(all="ignore"):
        if "fpt_reserve" in names:
            columns["fpt_reserve"] = _preliminary_term(runs, now)
        if "zillmer_reserve" in names:
            # V − z S ä(t) / ä(0): the initial cost is recovered over the premiums.
            unpaid = now["premium_annuity"] / runs.priced(0).amounts["premium_annuity"]
            columns["zillmer_reserve"] = now["net_reserve"] - zillmer * size * unpaid
        if "paid_up_sum_assured" in names:
            # The share of the benefits that the net reserve buys as a single premium.
            share = np.maximum(now["net_reserve"], 0) / runs.paid_up(valued).amounts["epv_benefits"]
            paid_up = now["premium_annuity"] == 0
            columns["paid_up_sum_assured"] = size * np.where(
                paid_up, 1, np.nan_to_num(share, posinf=0)
            )
    return {name: np.where(valued.states == at.VALUED, x, 0.0) for name, x in columns.items()}


def preliminary_premiums(reading: Reading, batch: Batch, valued: Valued, threads: int) -> Floats:
    """α and β for each row, which are not finite if it has no premium after the first year."""
    with np.errstate(all="ignore"):
        return np.column_stack(_modified_premiums(_Runs(reading, batch, valued, threads)))


def _modified_premiums(runs: "_Runs") -> tuple[Floats, Floats]:
    """β prices the contract afresh at the first anniversary, and α makes up the equivalence."""
    issue, later = runs.priced(0), runs.priced(1)
    beta = later.amounts["epv_benefits"] / later.amounts["premium_annuity"]
    beta[later.states != at.VALUED] = np.nan
    first, whole = runs.first_year(issue), issue.amounts["premium_annuity"]
    return (issue.amounts["epv_benefits"] - beta * (whole - first)) / first, beta


def _preliminary_term(runs: "_Runs", now: dict[str, Floats]) -> Floats:
    """EPV of benefits − α × first-year premiums − β × later ones.

    With no premium after the first year, it is the net reserve.
    """
    alpha, beta = _modified_premiums(runs)
    left = runs.first_year(runs.marked(runs.basis.valuation, None))
    reserve = now["epv_benefits"] - alpha * left - beta * (now["premium_annuity"] - left)
    return np.where(np.isfinite(reserve), reserve, now["net_reserve"])


class _Runs:
    """The batch valued again, at the premium that it is charged."""

    def __init__(self, reading: Reading, batch: Batch, valued: Valued, threads: int) -> None:
        self.basis, self._reading, self._threads = reading.basis, reading, threads
        self._frame = hold(reading, batch, valued, None)
        self.number = ValuedRows.of(reading, self._frame).cells().number
        # The mark needs a premium above 0, and one this small changes no benefit.
        self._premium = np.maximum(self.number("premium"), 1e-100)
        self._done: dict[int, Valued] = {}

    def priced(self, time: int) -> Valued:
        """On the pricing basis, at a whole time from issue, and in the state at issue."""
        if time not in self._done:
            on = self.basis.priced_on
            later = tuple(
                dataclasses.replace(x, forces=x.forces[time * x.steps_per_year :] or x.forces[-1:])
                for x in on.interest
            )
            self._done[time] = self.marked(dataclasses.replace(on, interest=later), time)
        return self._done[time]

    def paid_up(self, valued: Valued) -> Valued:
        """Without the lapses that end when premiums do."""
        on = self.basis.valuation
        if on.lapse == NO_LAPSES or all(rate.paid_up for rate in on.lapse):
            return valued
        lapse = tuple(
            rate if rate.paid_up else dataclasses.replace(rate, yearly=(0.0,)) for rate in on.lapse
        )
        basis = dataclasses.replace(
            self.basis, valuation=dataclasses.replace(on, lapse=lapse), pricing=self.basis.priced_on
        )
        held = ValuedRows.of(self._reading, self._frame, basis)
        return value_batch(held.reading, held.batch, self._threads)

    def first_year(self, run: Valued) -> Floats:
        """The EPV of what is left of the first year's premiums, at 1 a year."""
        return run.amounts["epv_expenses"] / (_MARK * self._premium * self.number("count"))

    def marked(self, on: Assumptions, time: int | None) -> Valued:
        basis: Resolved = dataclasses.replace(
            self.basis,
            valuation=dataclasses.replace(on, expenses=_MARKED),
            pricing=dataclasses.replace(self.basis.priced_on, expenses=NO_EXPENSES),
        )
        frame = self._frame.with_columns(premium=pl.Series(self._premium))
        held = ValuedRows.of(self._reading, frame, basis)
        held = held if time is None else held.rewound(time)
        return value_batch(held.reading, held.batch, self._threads, held.clock)
