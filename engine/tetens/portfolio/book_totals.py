"""All that is done to one batch, and the small account of it that is kept.

Accounts merge, so the same steps serve a frame in memory, a stream of batches and a cluster.
"""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import polars as pl

from tetens.basis.scenarios import Scenario
from tetens.io.books import Batch
from tetens.kernels import layout as at
from tetens.portfolio.checks.faults import Faults, find_faults
from tetens.portfolio.checks.plausibility import Implausible, count_implausible
from tetens.portfolio.checks.rejects import rejected_rows
from tetens.portfolio.checks.repeats import Repeats, find_repeats
from tetens.portfolio.checks.warnings import count_percentages
from tetens.portfolio.clashes import clashes, make_room
from tetens.portfolio.intake.reading import Reading
from tetens.portfolio.passes.reserves import extra_columns
from tetens.portfolio.passes.stresses import stress_batch
from tetens.portfolio.passes.valued_rows import hold, rows_to_hold
from tetens.portfolio.results.cashflows import ACCOUNTS
from tetens.portfolio.results.profile import Profile, profile_batch, run_off_batch
from tetens.portfolio.valuation.batches import Valued, cells_of, value_batch
from tetens.portfolio.valuation.totals import Part, Totals


@dataclass(frozen=True)
class Request:
    reading: Reading
    threads: int
    extra: tuple[str, ...] = ()
    zillmer: float = 0.0
    rejects: bool = False
    per_year: int = 0  # periods of cash flows, if they are wanted
    profile: bool = False
    holds: bool = False  # every row in force is wanted again, and not just those with a life_id
    adds: tuple[str, ...] = ()  # the columns that `adder` gives each batch
    adder: Callable[[Batch, Valued], list[pl.Series]] | None = None
    scenarios: tuple[Scenario, ...] = ()


@dataclass
class BookTotals:
    totals: Totals = field(default_factory=Totals)
    faults: Faults = field(default_factory=Faults)
    percentages: Counter[str] = field(default_factory=Counter)
    flows: Totals = field(default_factory=Totals)
    profile: Profile = field(default_factory=Profile)
    implausible: Implausible = field(default_factory=Implausible)
    stresses: Totals = field(default_factory=Totals)
    repeats: Repeats = field(default_factory=Repeats)

    def add(self, other: "BookTotals") -> None:
        """`other` is of later rows."""
        self.totals.add(other.totals)
        self.faults.add(other.faults)
        self.percentages += other.percentages
        self.implausible += other.implausible
        self.repeats.add(other.repeats)
        self.flows.add(other.flows)
        self.profile.add(other.profile)
        self.stresses.add(other.stresses)


@dataclass
class Processed:
    policies: pl.DataFrame  # the rows that were not refused, with their results
    rejects: pl.DataFrame | None  # the others with their reasons, if they are wanted
    book_totals: BookTotals
    held: pl.DataFrame | None = None  # rows for a later pass


def process(request: Request, batch: Batch) -> Processed:
    reading, rows = request.reading, batch.frame.height
    valued = value_batch(reading, batch, request.threads)
    wanted = batch.frame.filter(valued.states != at.EXCLUDED) if reading.where else batch.frame
    book_totals = BookTotals(valued.totals, Faults(), count_percentages(reading, wanted))
    book_totals.implausible = count_implausible(reading, batch, valued)
    some_left_out = bool(reading.where or valued.totals.counters[at.REFUSED])
    kept = valued.states <= at.NOT_IN_FORCE if some_left_out else None
    if "policy_id" in reading.used:
        book_totals.repeats = find_repeats(batch, reading.used["policy_id"], kept)
    reasons = None
    if valued.totals.counters[at.REFUSED]:
        reasons, book_totals.faults = find_faults(reading, batch, valued.states)
    added = [pl.Series(name, values) for name, values in valued.amounts.items()]
    if reading.basis.future_business:
        issued = cells_of(reading, batch).number("duration") >= -at.NEAR
        added.append(pl.Series("in_force", (valued.states == at.VALUED) & issued))
    elif valued.all_in_force:
        added.append(pl.Series("in_force", [True]).new_from_index(0, rows))
    else:
        added.append(pl.Series("in_force", valued.states == at.VALUED))
    if request.extra:
        added += _extras(request, batch, valued, book_totals)
    if (
        request.rejects or not book_totals.faults
    ):  # otherwise the run fails, and only faults are counted
        if request.adder:
            added += request.adder(batch, valued)
        if scenarios := request.scenarios:
            book_totals.stresses = stress_batch(reading, batch, valued, scenarios, request.threads)
        if request.per_year:
            from tetens.portfolio.valuation.flows import flows_of_batch

            book_totals.flows = flows_of_batch(
                reading, batch, valued, request.per_year, request.threads
            )
        if request.profile:
            book_totals.profile = profile_batch(reading, batch, valued)
            if not request.per_year:
                book_totals.profile.add(run_off_batch(reading, batch, valued, request.threads))
    if not rows:
        keys = [cells_of(reading, batch).filled(name) for name in reading.by.values()]
        width = at.TOTALS_WIDTH + len(request.extra)
        book_totals.totals.parts.append(Part(keys, np.zeros((0, width))))
        book_totals.flows.parts.append(Part(keys, np.zeros((0, len(ACCOUNTS)))))
    policies = make_room(
        batch.frame, clashes(batch.frame.columns, request.extra + request.adds)
    ).hstack(added)
    if kept is not None:
        policies = policies.filter(kept)
    rejects = rejected_rows(reading, batch, reasons) if request.rejects else None
    held = None
    if request.holds or "life_id" in reading.used:
        held = hold(reading, batch, valued, rows_to_hold(reading, batch, valued, request.holds))
    return Processed(policies, rejects, book_totals, held)


def _extras(
    request: Request, batch: Batch, valued: Valued, book_totals: BookTotals
) -> list[pl.Series]:
    reading, rows = request.reading, batch.frame.height
    if not rows:
        return [pl.Series(name, dtype=pl.Float64) for name in request.extra]
    columns = extra_columns(reading, batch, valued, request.extra, request.zillmer, request.threads)
    groups = cells_of(reading, batch).groups
    codes, keys = groups or (np.zeros(rows, np.uint8), [])
    frame = pl.DataFrame({"group": codes, **columns})
    sums = frame.group_by("group").sum().sort("group").drop("group").to_numpy()
    book_totals.totals.parts.append(Part(keys, np.pad(sums, ((0, 0), (at.TOTALS_WIDTH, 0)))))
    return frame.drop("group").get_columns()
