"""A profit test's totals as small tables, for the terminal to lay out."""

from collections.abc import Iterator, Sequence
from typing import Any

import polars as pl

from tetens.report.names import column_title
from tetens.report.risk import Style, Table

MOST_YEARS = 10
_KEY = "The margin is the NPV over the PV of premiums. Payback is discounted, in years from now."
_IRR_NOTES = {
    "none": "With none there is no IRR: no rate makes the NPV zero, as when every year has a "
    "profit, or every year a loss.",
    "several": "With several IRRs, more than one rate makes the NPV zero; go by the NPV.",
}


def measures_table(heading: str, labels: Sequence[str], summary: pl.DataFrame, s: Style) -> Table:
    write = s.amounts_like([*summary["npv"], *summary["pv_premiums"]])
    rows = [
        [
            label,
            write(row["npv"]),
            write(row["pv_premiums"]),
            "-" if row["profit_margin"] is None else s.percent(row["profit_margin"]),
            _irr(row, s),
            _payback(row, s),
        ]
        for label, row in zip(labels, summary.rows(named=True), strict=True)
    ]
    notes = [note for word, note in _IRR_NOTES.items() if any(row[4] == word for row in rows)]
    names = ("npv", "pv_premiums", "profit_margin", "irr", "payback")
    return Table([heading, *map(column_title, names)], rows, " ".join([_KEY, *notes]))


def _irr(row: dict[str, Any], s: Style) -> str:
    if row["irr_count"] is None:
        return "-"
    return (
        s.percent(row["irr"])
        if row["irr_count"] == 1
        else "several"
        if row["irr_count"]
        else "none"
    )


def _payback(row: dict[str, Any], s: Style) -> str:
    if row["irr_count"] is None:
        return "-"
    return "never" if row["payback"] is None else s.fixed(row["payback"], 1)


def book_tables(summary: pl.DataFrame, signature: pl.DataFrame, s: Style) -> Iterator[Table]:
    """The whole book's first years, and its gains if they were found."""
    years = signature[signature["year"].eq(0).arg_true()[-1] :]
    shown = years.select("year", "reserve", "signature", so_far=pl.col("pv_signature").cum_sum())
    rows = shown.head(MOST_YEARS + 1).rows()
    write = s.amounts_like(x for row in rows for x in row[1:])
    yield Table(
        ["Year", "Reserve", "Expected profit", "NPV so far"],
        [[str(row[0]), *map(write, row[1:])] for row in rows],
        f"Profit runs to year {years.height - 1}. --signature FILE writes every year."
        * (years.height > len(rows)),
    )
    names = summary.columns[summary.columns.index("payback") + 1 :]
    if names:
        total = summary[names].row(-1, named=True)
        write = s.amounts_like(total.values())
        yield Table(
            ["To the next anniversary", "Amount"],
            [[column_title(name), write(x)] for name, x in total.items()],
            "Expected profit is on the reserving basis. Experience replaces it in the order shown.",
        )
