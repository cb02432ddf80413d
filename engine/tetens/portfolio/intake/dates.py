"""Ages and durations from dates."""

from functools import cache

import numpy as np
import polars as pl
from numpy.typing import NDArray

from tetens.kernels.rows.dates import months_between
from tetens.kernels.runtime.records import Integers


@cache
def _calendar() -> tuple[NDArray[np.int16], Integers]:
    months = np.arange("1849-12", "2200-04", dtype="datetime64[M]")
    starts = months.astype("datetime64[D]").astype(np.int64)
    return np.repeat(np.arange(len(starts) - 1, dtype=np.int16), np.diff(starts)), starts


def years_between(since: pl.Series, until: pl.Series) -> pl.Series:
    """Policy months over 12. Null where a date is, and NaN where one is outside the calendar."""
    since, until = (
        s.dt.date() if s.dtype == pl.Datetime else s.cast(pl.Date) for s in (since, until)
    )
    days = [s.to_physical().fill_null(0).to_numpy() for s in (since, until)]
    for array in days:
        array.setflags(write=False)  # one type, and so one compilation
    months = np.empty(len(since))
    months_between(days[0], days[1], *_calendar(), months)
    months /= 12
    years = pl.Series(months)
    for dates in (since, until):
        if dates.null_count():
            years = years.set(dates.is_null(), None)
    return years


def calendar_years(dates: pl.Series) -> pl.Series:
    """The start of each day, in years."""
    dates = dates.dt.date() if dates.dtype == pl.Datetime else dates.cast(pl.Date)
    return dates.dt.year() + (dates.dt.ordinal_day() - 1) / (
        365 + dates.dt.is_leap_year().cast(pl.Int32)
    )


def age_on(age_basis: str | None, exact: pl.Series) -> pl.Series:
    if age_basis == "exact":
        return exact
    # A birth after issue stays negative, and is refused.
    rounded = (exact + 0.5).floor() if age_basis == "nearest_birthday" else exact.floor()
    return exact.zip_with(exact < 0, rounded)
