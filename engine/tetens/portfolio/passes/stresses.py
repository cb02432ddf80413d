"""Valuing a batch again in each scenario, with its premiums held fixed."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from tetens.arrays import Flags
from tetens.basis.scenarios import Scenario
from tetens.io.books import Batch
from tetens.kernels.runtime.records import Floats
from tetens.portfolio.columns.schema import AMOUNTS
from tetens.portfolio.intake.reading import Reading
from tetens.portfolio.passes.valued_rows import (
    GROUP,
    ValuedRows,
    hold,
    refusal_in,
    rows_to_hold,
    stressed,
)
from tetens.portfolio.valuation.batches import Valued, cells_of
from tetens.portfolio.valuation.totals import Part, Totals

SHOWN = ("epv_benefits", "epv_expenses", "loss_mean", "loss_variance")
_BENEFITS, _EXPENSES, _MEAN, _VARIANCE = range(len(SHOWN))


@dataclass(frozen=True)
class Taken:
    """What a scenario does to each row."""

    change: Floats  # by [SHOWN, row]
    takes: Flags
    lapses: Flags  # a share of the row lapses at once


def stress_batch(
    reading: Reading, batch: Batch, valued: Valued, scenarios: Sequence[Scenario], threads: int
) -> Totals:
    """Sums by [group, scenario and SHOWN]. Those of a scenario `by_row` are changes from the base,
    so that they are exactly 0 where no row takes it.
    """
    rows = None if valued.all_in_force else rows_to_hold(reading, batch, valued, True)
    if not len(valued.states if rows is None else rows):
        return Totals()
    pick, frame = slice(None) if rows is None else rows, hold(reading, batch, valued, rows)
    codes, keys = cells_of(reading, batch).groups or (None, [])
    if codes is not None:
        frame = frame.with_columns(pl.Series(GROUP, codes := codes[pick]))
    sums = np.zeros((len(keys[0]) if keys else 1, len(scenarios), len(SHOWN)))
    base = shown(valued)[:, pick] if any(scenario.by_row for scenario in scenarios) else None
    for k, scenario in enumerate(scenarios):
        held = stressed(reading, frame, scenario, 1.0)
        if scenario.by_row and base is not None:
            for n, change in enumerate(taken(reading, held, scenario, base, threads).change):
                sums[:, k, n] = (
                    change.sum() if codes is None else np.bincount(codes, change, len(sums))
                )
            continue
        for part in held.value(threads, refusal_in(reading, scenario)).totals.parts:
            groups = part.keys[0].to_numpy() if part.keys else [0]
            sums[groups, k] += part.sums[:, [AMOUNTS.index(name) for name in SHOWN]]
    return Totals([Part(keys, sums.reshape(len(sums), -1))])


def shown(valued: Valued) -> Floats:
    return np.stack([valued.amounts[name] for name in SHOWN])


def keeps_assumptions(reading: Reading, held: ValuedRows) -> bool:
    return held.reading.basis is reading.basis


def taken(
    reading: Reading, held: ValuedRows, scenario: Scenario, base: Floats, threads: int
) -> Taken:
    """`held` are the rows in the scenario, and `base` their amounts on the basis itself."""
    if keeps_assumptions(reading, held):
        amounts = base.copy()
    else:
        amounts = shown(held.value(threads, refusal_in(reading, scenario)))
    takes, lapses = np.ones(held.frame.height, bool), np.zeros(held.frame.height, bool)
    if scenario.mass_lapse:
        from tetens.portfolio.passes.surrenders import surrenders

        lapses, benefits, expenses = surrenders(held, threads)
        share = scenario.mass_lapse * lapses
        amounts *= 1 - share
        amounts[_BENEFITS] += share * benefits
        amounts[_EXPENSES] += share * expenses
        amounts[_MEAN] += share * (benefits + expenses)
    amounts -= base
    if scenario.adverse_only:
        # Two routes to the same value differ by rounding, which is no rise.
        takes = amounts[_MEAN] > 1e-12 * (np.abs(base[_BENEFITS]) + np.abs(base[_MEAN]))
        amounts *= takes
    return Taken(amounts, takes, lapses & takes)
