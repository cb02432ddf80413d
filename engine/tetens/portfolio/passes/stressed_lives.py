"""What shared lives add to the variance in a scenario."""

import numpy as np
import polars as pl

from tetens.arrays import Flags
from tetens.basis.scenarios import Scenario
from tetens.kernels.runtime.records import Floats
from tetens.portfolio.passes.covariance import covariances
from tetens.portfolio.passes.passes import Passes
from tetens.portfolio.passes.stresses import keeps_assumptions, shown, taken
from tetens.portfolio.passes.valued_rows import GROUP, LIFE, ValuedRows, refusal_in, stressed


def stressed_covariances(passes: Passes, scenario: Scenario) -> Floats:
    """For each row of the summary. NaN where only some of a life's policies change basis."""
    found, reading = np.zeros(passes.group_count + 1), passes.reading

    def among(rows: ValuedRows, which: Flags | None = None) -> Floats:
        rows = rows if which is None else rows.filter(pl.Series(which))
        if not rows.frame.height:
            return np.zeros_like(found)
        return covariances(rows, passes.group_count, passes.threads)

    for rows in passes.held():
        rows = rows.filter(pl.col(LIFE).is_not_null() & (pl.len().over(LIFE) > 1))
        held = stressed(reading, rows.frame, scenario, 1.0)
        if not (scenario.by_row and rows.frame.height):
            found += among(held)
            continue
        base = shown(rows.value(passes.threads, refusal_in(reading, scenario)))
        row = taken(reading, held, scenario, base, passes.threads)
        takes = row.takes | keeps_assumptions(reading, held)
        whole = among(held, takes)
        if row.lapses.any():
            # A pair's covariance counts only while both policies stay.
            stay = 1 - scenario.mass_lapse
            both, neither = among(held, row.lapses), among(held, takes & ~row.lapses)
            whole = stay * stay * both + stay * (whole - both - neither) + neither
        found += whole + among(rows, ~takes)
        found[_split(rows.frame, takes, passes.group_count)] = np.nan
    return found


def _split(frame: pl.DataFrame, takes: Flags, total: int) -> list[int]:
    """The rows of the summary that have one life on two sets of assumptions."""
    frame = frame.with_columns(pl.Series("#takes", takes))

    def split_within(*keys: str) -> pl.DataFrame:
        return frame.filter(pl.col("#takes").n_unique().over(keys) > 1)

    groups = split_within(LIFE, GROUP)[GROUP].unique().to_list() if total else []
    return groups + [total] * (split_within(LIFE).height > 0)
