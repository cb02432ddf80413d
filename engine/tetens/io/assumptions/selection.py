"""Arranging a select table by issue age, whichever way its file runs."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

from tetens.errors import InputError
from tetens.io.assumptions.rates import RateTable, check_consecutive, death_rates, table_by_age
from tetens.io.cells import Number

LAYOUTS = ("issue_age", "attained_age")
# Some published tables close with this in place of 1.
_CLOSING_RATE = 0.99999


def select_table(
    name: str,
    durations: Sequence[Mapping[int, Number]],
    ultimate: Mapping[int, Number],
    kind: str,
    select_rows: str,
) -> RateTable:
    """`durations[t]` has the values of policy year t by row. `ultimate` is by attained age."""
    table = table_by_age(name, ultimate, kind)
    ages = {age for column in durations for age in column}
    check_consecutive(name, ages, "select age")
    last_age = table.first_age + len(table.ultimate) - 1
    closed = table.ultimate[-1] >= _CLOSING_RATE
    period, shift = len(durations), select_rows == "attained_age"
    rows: dict[int, tuple[float, ...]] = {}
    for age in sorted(ages):
        run = {t: c[age + shift * t] for t, c in enumerate(durations) if age + shift * t in c}
        if kind == "lx" and period - 1 in run and age + period in ultimate:
            run[period] = ultimate[age + period]
        row = _select_row(f"{name}, issue age {age}", run, kind)
        if not row:
            continue
        if closed and len(row) < period and age + len(row) == last_age and row[-1] < 1:
            # The closing rate holds at every duration. No other ultimate rate stands in for select.
            row += table.ultimate[-1:]
        ended = row[-1] == 1 or age + len(row) > last_age
        if len(row) < period and not ended:
            # By attained age, the last issue ages run off the foot of the select columns.
            if shift and age + len(row) > max(durations[len(row)], default=0) - (kind == "lx"):
                continue
            raise InputError(
                f"{name}: issue age {age} has select rates for {len(row)} of {period} years; "
                "fill in the rest of its row"
            )
        if not ended and age + period < table.first_age:
            raise InputError(
                f"{name}: issue age {age} leaves its select period at age {age + period}, but the "
                f"ultimate rates start at {table.first_age}; add the ages between"
            )
        rows[age] = row
    if not rows:
        raise InputError(f"{name}: no issue age has a full select row; check select_rows")
    select = [rows.get(age, (math.nan,) * period) for age in range(min(rows), max(rows) + 1)]
    return replace(table, first_select_age=min(rows), select=tuple(select))


def _select_row(name: str, run: Mapping[int, Number], kind: str) -> tuple[float, ...]:
    if not run or (kind == "lx" and (len(run) < 2 or run[min(run)].value == 0)):
        return ()
    check_consecutive(name, run, "duration")
    rates = list(death_rates(list(run.values()), kind))
    # Zeros can pad a row at the highest ages, as they can a column.
    while rates[-1] == 0 and max(rates) > 0.1:
        rates.pop()
    return (math.nan,) * min(run) + tuple(rates)
