"""Expected cash flows by period and group."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from tetens.errors import InputError, suggest
from tetens.portfolio.reading import Reading
from tetens.portfolio.summary import key_columns, sorted_groups
from tetens.portfolio.totals import Part

PERIODS = {"year": 1, "month": 12}
ACCOUNTS = ("premiums", "benefits", "expenses", "pv_net_outgo")


def periods_a_year(period: str) -> int:
    if period not in PERIODS:
        raise InputError(f"cash flows cannot be by '{period}'; {suggest(period, PERIODS)}")
    return PERIODS[period]


def cashflow_table(reading: Reading, parts: Sequence[Part], per_year: int) -> pl.DataFrame:
    """A row for each group and period, up to the group's last payment."""
    groups = sorted_groups(reading, parts)
    keys, sums = (
        groups.keys,
        groups.sums.reshape(len(groups.sums), groups.sums.shape[1] // len(ACCOUNTS), len(ACCOUNTS)),
    )
    # A law's last survivors pay amounts that are lost in the rounding of any total.
    left = np.abs(sums)[:, ::-1].cumsum(axis=1)[:, ::-1]
    group, period = np.nonzero((left > 1e-17 * left[:, :1]).any(axis=2))
    columns = {"year": period // per_year + 1} | ({"month": period + 1} if per_year > 1 else {})
    columns |= {name: sums[group, period, k] for k, name in enumerate(ACCOUNTS)}
    named = [key.gather(group) for key in key_columns(reading, keys, [*columns])]
    return pl.DataFrame([*named, *(pl.Series(name, values) for name, values in columns.items())])
