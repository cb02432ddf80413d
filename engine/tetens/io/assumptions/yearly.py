"""Reading rates by policy year, such as those of lapses."""

from pathlib import Path

from tetens.errors import InputError
from tetens.io.assumptions.rates import check_consecutive
from tetens.io.grid import read_grid
from tetens.io.layout.labels import plain, whole_years
from tetens.io.layout.layouts import find_columns

MOST_YEARS = 300
_YEARS = whole_years("policy_year", ("policyyear", "polyear", "year", "duration"), MOST_YEARS)


def read_yearly(path: Path, sheet: str | None, column: str | None) -> tuple[float, ...]:
    """The rates for years 1, 2, … A first row for 0 is the first year, by its duration."""
    grid = read_grid(path, sheet)
    columns = find_columns(grid, _YEARS)
    named = [k for k, header in columns.headers.items() if "rate" in plain(header)]
    index = columns.find(column) if column else columns.only(named or list(columns.headers))
    columns.require(index, columns.rows)
    (values,) = columns.numbers([index])
    if min(values) > 1:
        raise InputError(f"{grid.name}: the first year is {min(values)}; add the rates from year 1")
    check_consecutive(grid.name, list(values), "year")
    for number in values.values():
        if not 0 <= number.value <= 1:
            raise number.cell.error("is not a rate from 0 to 1; write 5% as 0.05, or as 5%")
    return tuple(number.value for number in values.values())
