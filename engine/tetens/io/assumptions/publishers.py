"""Yield curves in their publishers' own codes, put into plain headers with no cell moved."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace

from tetens.errors import InputError
from tetens.io.grid import Grid, Row
from tetens.io.layout.labels import whole_number

# EIOPA's, and the Bank of England's.
USUAL_SHEET = r"RFR_spot_no_VA|4\. +(\w+ )?spot curve"

_ECB = re.compile(r"(?:.*\.)?SR_((?:\d+Y)?(?:\d+M)?)\)?")
_TREASURY = {"Date", "3 Mo", "6 Mo", "1 Yr", "2 Yr", "3 Yr", "5 Yr", "7 Yr", "10 Yr", "20 Yr"}


@dataclass(frozen=True)
class Published:
    """What a publisher's files leave unsaid."""

    grid: Grid
    publisher: str = ""
    kind: str | None = None
    compounding: str = "annual"
    percent: bool = False
    certain: bool = True  # else other people's files could have the same look


def recognise(grid: Grid) -> Published:
    for at, row in enumerate(grid.rows[:30]):
        for reader in (_eiopa, _ecb_series, _coded, _bank_of_england, _treasury):
            if found := reader(grid, at, row):
                return found
    return Published(grid)


def _eiopa(grid: Grid, at: int, row: Row) -> Published | None:
    """A curve's name and parameters stand between each country and its rates."""
    if "Coupon_freq" not in row.cells or at < 1:
        return None
    index, countries = row.cells.index("Coupon_freq"), grid.rows[max(at - 2, 0)]
    if not any(countries.cells[index + 1 :]):
        # The sheets of shocks are formulas, and can be published with stale values.
        raise InputError(
            f"{grid.name}, row {countries.number}: no country is named, as this sheet's formulas "
            "were not calculated; open the workbook in Excel, recalculate it and save it"
        )
    header = replace(countries, cells=(*[""] * index, "year", *countries.cells[index + 1 :]))
    body = [x for x in grid.rows[at:] if whole_number(x.cell(index)) is not None]
    return Published(replace(grid, rows=(header, *body)), "EIOPA", "spot")


def _ecb_series(grid: Grid, at: int, row: Row) -> Published | None:
    """A row for each date and series. The spot rates are the series SR_3M, SR_1Y, …"""
    code = next((row.cells.index(x) for x in ("DATA_TYPE_FM", "KEY") if x in row.cells), None)
    if code is None or "OBS_VALUE" not in row.cells:
        return None
    value = row.cells.index("OBS_VALUE")

    def edited(row: Row, maturity: str, rate: str) -> Row:
        # The key names the series, so it is no label of a curve; nor are the notes after the value.
        cells = [
            maturity if k == code else "" if x.startswith(("YC.", "KEY")) else x
            for k, x in enumerate(row.cells)
        ]
        return replace(row, cells=(*cells[:value], rate, *cells[value + 1 : code + 1]))

    body = [
        edited(x, spot[1], x.cell(value))
        for x in grid.rows[at + 1 :]
        if (spot := _ECB.fullmatch(x.cell(code)))
    ]
    if not body:
        par = any(re.search(r"(^|\.)PY_\d", x.cell(code)) for x in grid.rows[at + 1 :])
        return Published(grid, "the ECB", "par") if par else None
    rows = (edited(row, "maturity", "OBS_VALUE"), *body)
    return Published(replace(grid, rows=rows), "the ECB", "spot", "continuous", percent=True)


# The code of a spot rate's column, the maturity in it, and whether the rates are in percent.
_CODES: dict[str, tuple[re.Pattern[str], Callable[[str], str], bool]] = {
    "the ECB": (_ECB, str, True),
    "the Federal Reserve": (re.compile(r"(?:SVEN|TIPS)Y(\d\d)"), lambda x: f"{int(x)}Y", True),
    "the Bank of Canada": (re.compile(r"ZC(\d{3,4})YR"), lambda x: f"{int(x) / 100:g}Y", False),
}


def _coded(grid: Grid, at: int, row: Row) -> Published | None:
    """A row for each date. Par yields, forward rates and parameters may stand beside the spots."""
    for publisher, (code, maturity, percent) in _CODES.items():
        found = {
            k: maturity(x[1]) for k, text in enumerate(row.cells) if (x := code.fullmatch(text))
        }
        if len(found) > 1:
            kept = range(max(found) + 1)
            header = replace(row, cells=("Date", *(found.get(k, "") for k in kept[1:])))
            body = (
                replace(x, cells=tuple(x.cell(k) if header.cells[k] else "" for k in kept))
                for x in grid.rows[at + 1 :]
            )
            grid = replace(grid, rows=(header, *body))
            return Published(grid, publisher, "spot", "continuous", percent)
    return None


def _bank_of_england(grid: Grid, at: int, row: Row) -> Published | None:
    if row.cells[0] != "years:":
        return None
    title = " ".join(text for x in grid.rows[:at] for text in x.cells).strip()
    certain = bool(re.match(r"UK .*(spot|forward) curve", title))
    return Published(grid, "the Bank of England", None, "continuous", True, certain)


def _treasury(grid: Grid, at: int, row: Row) -> Published | None:
    """Its daily rates are par yields, and nothing in the file says so."""
    if set(row.cells) >= _TREASURY or any(re.fullmatch(r"DGS\d+(MO)?", x) for x in row.cells):
        if any(re.search("spot|zero|forward", x.lower()) for r in grid.rows[:at] for x in r.cells):
            return None
        certain = any(x == "1.5 Month" or x.startswith("DGS") for x in row.cells)
        named = re.search(r"daily.treasury.rates|yield.curve.rates", grid.name.lower())
        return Published(
            grid, "the US Treasury", "par", percent=True, certain=certain or bool(named)
        )
    if any(re.search(r"\b(HQM|TNC|TRC)\b.*Yield Curve", text) for text in row.cells):
        return Published(grid, "the US Treasury", None, "semiannual", True, certain=False)
    return None
