"""What a report shows of single policies, in a size that does not grow with the book."""

import copy
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import polars as pl

from tetens.errors import InputError
from tetens.io.books import Batch
from tetens.kernels import layout as at
from tetens.kernels.runtime.records import Floats
from tetens.portfolio.intake.reading import Reading
from tetens.portfolio.valuation.batches import Valued, cells_of
from tetens.portfolio.valuation.totals import Totals

LARGEST = 10
MEASURES = ("policies", "net_reserve", "loss_mean")


@dataclass
class Profile:
    # Sums of the MEASURES over the rows in force, by [measure, product, attained age].
    by_age: Floats | None = None
    # The rows with the most variance: row (from 1), policy_id, product, age, count, sum_assured,
    # loss_mean and loss_variance.
    largest: list[dict[str, Any]] = field(default_factory=list)
    # The whole book's yearly cash flows, where the run has none of its own.
    flows: Totals = field(default_factory=Totals)
    endless: bool = False  # some of them run too long to project

    def add(self, other: "Profile") -> None:
        if other.by_age is not None:
            self.by_age = other.by_age if self.by_age is None else self.by_age + other.by_age
        self.flows.add(other.flows)
        self.endless |= other.endless
        both = self.largest + other.largest
        self.largest = sorted(both, key=lambda row: (-row["loss_variance"], row["row"]))[:LARGEST]


def profile_batch(reading: Reading, batch: Batch, valued: Valued) -> Profile:
    rows = np.flatnonzero(valued.states == at.VALUED)
    if not len(rows):
        return Profile()
    cells = cells_of(reading, batch, lambda series: series.gather(rows), len(rows))
    products, names = cells.coded("product").astype(np.int64), reading.labels("product")
    attained = cells.number("issue_age") + cells.number("duration")
    ages = np.clip(attained + at.NEAR, 0, at.OLDEST).astype(np.int64)
    values = {"policies": cells.number("count")}
    values |= {name: valued.amounts[name][rows] for name in (*MEASURES[1:], "loss_variance")}
    places, size = products * at.AGES + ages, len(names) * at.AGES
    by_age = np.array([np.bincount(places, values[name], size) for name in MEASURES], np.float64)

    variance = values["loss_variance"]
    least = np.partition(variance, -min(LARGEST, len(rows)))[-min(LARGEST, len(rows))]
    ranked = np.append(np.flatnonzero(variance > least), np.flatnonzero(variance == least))[
        :LARGEST
    ]
    labels, amounts = (
        cells.filled("policy_id").gather(ranked).cast(pl.String),
        cells.number("sum_assured"),
    )
    largest = [
        {
            "row": batch.first_row + int(rows[k]) + 1,
            "policy_id": label,
            "product": names[products[k]],
            "age": int(ages[k]),
            "count": float(values["policies"][k]),
            "sum_assured": float(amounts[k]),
            "loss_mean": float(values["loss_mean"][k]),
            "loss_variance": float(variance[k]),
        }
        for k, label in zip(ranked, labels, strict=True)
    ]
    return Profile(by_age.reshape(len(MEASURES), len(names), at.AGES), largest)


def run_off_batch(reading: Reading, batch: Batch, valued: Valued, threads: int) -> Profile:
    """Without groups, the flows are small however many the summary has."""
    from tetens.portfolio.valuation.flows import flows_of_batch

    whole = copy.copy(reading)
    whole.by = {}
    try:
        return Profile(flows=flows_of_batch(whole, batch, valued, 1, threads))
    except InputError:
        # The values stand, so the report loses only this chart.
        return Profile(endless=True)
