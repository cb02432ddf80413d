"""Expected cash flows by period and group."""

import datetime
from collections.abc import Sequence

import numpy as np
import polars as pl
from numpy.typing import NDArray

from tetens.errors import InputError, suggest
from tetens.kernels.runtime.records import Integers
from tetens.portfolio.intake.reading import Reading
from tetens.portfolio.results.summary import key_columns, sorted_groups
from tetens.portfolio.valuation.totals import Part

PERIODS = {"year": 1, "month": 12}
_KINDS = ("death", "maturity", "annuity", "surrender", "other")
AMOUNTS = ("premiums", "benefits", "expenses", "pv_net_outgo")
BENEFITS = tuple(f"{kind}_benefits" for kind in _KINDS)
ACCOUNTS = (*AMOUNTS, *BENEFITS, "commission", "policies", "sum_assured", "reserve")


def periods_a_year(period: str) -> int:
    if period not in PERIODS:
        raise InputError(f"cash flows cannot be by '{period}'; {suggest(period, PERIODS)}")
    return PERIODS[period]


def _last_days(date: datetime.date, months: Integers) -> NDArray[np.datetime64]:
    """The valuation date so many months on. From the end of a month, they are all month ends."""
    month = np.datetime64(date, "M") + months
    last = (month + 1).astype("datetime64[D]") - 1
    is_month_end = (date + datetime.timedelta(1)).day == 1
    return last if is_month_end else np.minimum(month.astype("datetime64[D]") + date.day - 1, last)


def cashflow_table(reading: Reading, parts: Sequence[Part], per_year: int) -> pl.DataFrame:
    """A row for each group and period, up to the group's last payment."""
    groups = sorted_groups(reading, parts)
    keys, sums = (
        groups.keys,
        groups.sums.reshape(len(groups.sums), groups.sums.shape[1] // len(ACCOUNTS), len(ACCOUNTS)),
    )
    # A law's last survivors pay amounts that are lost in the rounding of any total.
    left = np.abs(sums[..., : len(AMOUNTS)])[:, ::-1].cumsum(axis=1)[:, ::-1]
    group, period = np.nonzero((left > 1e-17 * left[:, :1]).any(axis=2))
    columns: dict[str, NDArray[np.generic]] = {"year": period // per_year + 1}
    if per_year > 1:
        columns["month"] = period + 1
    for k, name in enumerate(ACCOUNTS):
        if k == len(AMOUNTS) and (date := reading.basis.valuation_date):
            columns["date"] = _last_days(date, (period + 1) * (12 // per_year))
        columns[name] = sums[group, period, k]
    named = [key.gather(group) for key in key_columns(reading, keys, [*columns])]
    return pl.DataFrame([*named, *(pl.Series(name, values) for name, values in columns.items())])
