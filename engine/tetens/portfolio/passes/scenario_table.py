"""The table of a book's scenarios, and the capital that it gives."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from tetens.basis.capital import Capital
from tetens.basis.scenarios import Scenario
from tetens.kernels.runtime.records import Floats
from tetens.portfolio.passes.passes import Passes
from tetens.portfolio.passes.stresses import SHOWN
from tetens.portfolio.results.summary import group_numbers
from tetens.portfolio.valuation.totals import Totals, merge

CAPITAL = "capital"


def with_base(base: Scenario, scenarios: Sequence[Scenario]) -> list[Scenario]:
    """The basis itself comes first, with the probability that the scenarios leave."""
    if any(scenario.probability is not None for scenario in scenarios):
        rest = 1 - math.fsum(scenario.probability or 0 for scenario in scenarios)
        base = replace(base, probability=round(max(rest, 0.0), 12))
    return [base, *scenarios]


def scenario_table(
    passes: Passes, summary: pl.DataFrame, covariances: Floats | None,
    scenarios: Sequence[Scenario], stresses: Totals,
) -> pl.DataFrame:  # fmt: skip
    """A row for each row of the summary and each scenario. `covariances` are the summary's."""
    base, rows = summary.select(SHOWN).to_numpy(), summary.height
    sums = np.zeros((rows, len(scenarios) + 1, len(SHOWN)))
    sums[:, 0] = base
    if stresses.parts:
        part = merge(stresses.parts)
        own = part.sums.reshape(len(part.sums), len(scenarios), len(SHOWN))
        if part.keys:
            np.add.at(sums[:, 1:], group_numbers(passes.reading, passes.groups, part.keys), own)
        sums[-1, 1:] = own.sum(axis=0)
    for k, scenario in enumerate(scenarios, 1):
        if scenario.by_row:
            sums[:, k] += base
        if covariances is not None:
            from tetens.portfolio.passes.stressed_lives import stressed_covariances

            sums[:, k, -1] += stressed_covariances(passes, scenario) - covariances * scenario.by_row
    sums[:, :, -1] = np.maximum(sums[:, :, -1], 0)
    listed, columns = with_base(passes.base, scenarios), dict(zip(SHOWN, sums.T, strict=True))
    columns["loss_sd"] = np.sqrt(columns["loss_variance"])
    columns["reserve_change"] = columns["loss_mean"] - columns["loss_mean"][0]
    which = np.tile(np.arange(len(listed)), rows)
    table = pl.DataFrame(
        [
            pl.Series("scenario", [x.name for x in listed]).gather(which),
            pl.Series("probability", [x.probability for x in listed], pl.Float64).gather(which),
            *(pl.Series(name, x.T.ravel(), nan_to_null=True) for name, x in columns.items()),
        ]
    )
    keys = summary[:, : len(passes.reading.by)].get_columns()
    keys = [key.alias(f"{key.name}_group") if key.name in table else key for key in keys]
    each = np.arange(rows).repeat(len(listed))
    return pl.DataFrame([*(key.gather(each) for key in keys), *table])


def by_scenario(table: pl.DataFrame, name: str, rows: int) -> Floats:
    """A column by [scenario, row of the summary]."""
    return table[name].to_numpy().reshape(rows, -1).T


def with_capital(summary: pl.DataFrame, table: pl.DataFrame, capital: Capital) -> pl.DataFrame:
    """Each group's is as if it stood alone, so the groups' do not add up to the total's."""
    changes = by_scenario(table, "reserve_change", summary.height)
    change = dict(zip(table["scenario"][: len(changes)], changes, strict=True))
    amounts = np.array(
        [np.max([change[name] for name in names], axis=0) for names in capital.risks.values()]
    ).clip(min=0)
    columns = {f"{CAPITAL}_{risk}": x for risk, x in zip(capital.risks, amounts, strict=True)}
    columns[CAPITAL] = capital.combined(amounts)
    summary = summary.rename({name: f"{name}_group" for name in columns if name in summary})
    return summary.hstack([pl.Series(name, values) for name, values in columns.items()])


def scenario_warnings(table: pl.DataFrame) -> list[str]:
    names = table.filter(pl.col("loss_variance").is_null())["scenario"].unique(maintain_order=True)
    return [
        f"in the scenario '{name}', only some of the policies on one life take it, so their "
        "covariance is not known and loss_variance and loss_sd are empty; the means are unaffected"
        for name in names
    ]
