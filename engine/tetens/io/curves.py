"""Reading a yield curve: a plain file by year, or EIOPA's risk-free rates."""

import math
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Literal

from tetens.errors import InputError, suggest
from tetens.io import limits
from tetens.io.cells import Number
from tetens.io.columns import Columns, by_key, keyed_rows, plain, whole_number
from tetens.io.grid import Grid, read_grid
from tetens.io.rates import check_consecutive

Kind = Literal["spot", "forward"]

_WORDS: dict[Kind, str] = {"spot": "spot|zero", "forward": "forward|fwd"}
_YEAR_HEADERS = (
    *("maturity", "maturityyears", "term", "termyears", "tenor"),
    *("year", "years", "duration", "time", "t", "n"),
)
_NOT_EFFECTIVE = re.compile(
    r"discount|price|factor|continuous|force|nominal(?=.*annual)|semiannual"
)


def read_curve(
    path: Path, *, sheet: str | None = None, column: str | None = None, curve: str | None = None
) -> tuple[Kind, tuple[float, ...]]:
    """Whether the rates are spot or forward, and the annual effective rates for years 1, 2, …"""
    if curve is not None and curve not in _WORDS:
        raise InputError(f"curve cannot be '{curve}'; {suggest(curve, _WORDS)}")
    grid = read_grid(path, sheet, usual_sheet="RFR_spot_no_VA")
    eiopa = _eiopa_columns(grid)
    columns = eiopa or by_key(grid, _YEAR_HEADERS, "year", limits.LAST_MATURITY)
    index = _default_column(columns, curve) if column is None else columns.find(column)
    header = columns.headers[index]
    if _NOT_EFFECTIVE.search(plain(header)):
        raise InputError(
            f"{grid.name}: column '{header}' does not hold annual effective rates; convert it"
        )
    kind = _kind(grid.name, header, ["spot"] if eiopa else _said(header), curve)

    (values,) = columns.numbers([index])
    columns.require(index, [year for year in columns.rows if 0 < year < max(values)])
    start = values.pop(0, None)
    if kind == "forward" and start and start.value:
        raise start.cell.error(
            "is a forward rate for year 0, so the years may count from their start; "
            "number the first year 1"
        )
    if not values:
        raise InputError(f"{grid.name}: there is no rate for year 1 or later; add the rates")
    for number in values.values():
        if not -0.5 < number.value < 1:
            raise number.cell.error(
                "is not a rate between -50% and 100%; write 2.5% as 0.025, or with its percent sign"
            )
    if kind == "spot":
        return kind, _every_maturity(values)
    check_consecutive(grid.name, [0, *values], "year")
    return kind, tuple(number.value for number in values.values())


def _eiopa_columns(grid: Grid) -> Columns | None:
    """EIOPA puts a curve's name and parameters between each country and its rates."""
    for at, row in enumerate(grid.rows[2:20], 2):
        if "Coupon_freq" in row.cells:
            index = row.cells.index("Coupon_freq")
            body = [r for r in grid.rows[at:] if whole_number(r.cell(index)) is not None]
            return keyed_rows(grid, grid.rows[at - 2], body, index, "year", limits.LAST_MATURITY)
    return None


def _said(header: str) -> list[Kind]:
    return [kind for kind, words in _WORDS.items() if re.search(words, plain(header))]


def _default_column(columns: Columns, curve: str | None) -> int:
    found = [
        index
        for index, header in columns.headers.items()
        if any(curve in (None, kind) for kind in _said(header))
    ]
    return columns.only(found or list(columns.headers))


def _kind(name: str, header: str, said: list[Kind], curve: str | None) -> Kind:
    possible = [kind for kind in said or _WORDS if curve in (None, kind)]
    if not possible:
        raise InputError(
            f"{name}: column '{header}' holds {said[0]} rates, but curve = \"{curve}\"; "
            "remove `curve`, or choose another column"
        )
    if len(possible) > 1:
        raise InputError(
            f"{name}: column '{header}' does not say which rates it holds; "
            'set curve = "spot" or curve = "forward"'
        )
    return possible[0]


def _every_maturity(spots: Mapping[int, Number]) -> tuple[float, ...]:
    """A constant forward rate across a gap makes the log of the accumulation linear."""
    rates = []
    before, log_before = 0, 0.0
    for maturity, spot in spots.items():
        log_after = maturity * math.log1p(spot.value)
        force = (log_after - log_before) / (maturity - before)
        for year in range(before + 1, maturity):
            rates.append(math.expm1((log_before + force * (year - before)) / year))
        rates.append(spot.value)
        before, log_before = maturity, log_after
    return tuple(rates)
