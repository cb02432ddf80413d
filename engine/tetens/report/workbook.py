"""A run's results as a formatted Excel workbook."""

import json
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import polars as pl

from tetens.basis.profit import SOURCES
from tetens.io.results.sheets import POLICIES, RECORD, SUMMARY, Sheet, Workbook
from tetens.io.results.tables import reporting, write_sheet
from tetens.portfolio.columns.schema import AMOUNTS
from tetens.portfolio.passes.reserves import EXTRAS
from tetens.portfolio.results.cashflows import ACCOUNTS
from tetens.portfolio.results.result import Result
from tetens.report.names import basis_lines
from tetens.report.text import printable

CASH_FLOWS, BASIS = "Cash flows", "Basis"
_SHEETS = {"cashflows": CASH_FLOWS, "scenarios": "Scenarios", "signature": "Signature"}

_MONEY, _WHOLE = "#,##0.00", "#,##0"
_FORMATS = {
    **dict.fromkeys((*AMOUNTS, *EXTRAS, "sum_assured", "annuity_amount", "premium"), _MONEY),
    **dict.fromkeys((*ACCOUNTS, "loss_sd", "epv_premiums", "premium_income"), _MONEY),
    **dict.fromkeys(("rows", "rows_valued", "rows_not_in_force", "rows_rejected"), _WHOLE),
    "rows_excluded": _WHOLE,
    "premium_annuity": "0.000000",
    **dict.fromkeys(("npv", "pv_premiums", "target_premium", "expected_profit", "gain"), _MONEY),
    **{f"gain_{source}": _MONEY for source in SOURCES},
    **dict.fromkeys(("reserve", "signature", "pv_signature"), _MONEY),
    **dict.fromkeys(("profit_margin", "irr"), "0.00%"),
    "payback": "0.00",
}
_SCENARIO_FORMATS = _FORMATS | {"reserve_change": _MONEY, "probability": "0.00##%"}
# By how the name of a summary's column starts.
_SUMMARY_FORMATS = {
    ("fund_", "cte_", "mixture_", "pv01", "capital", "diversifiable_", "systematic_"): _MONEY,
    ("loading_",): "0.00%",
    ("sufficiency",): "0.0000%",
    ("loss_skewness", "premium_multiple_"): "0.0000",
    ("effective_duration", "convexity"): "0.00",
    ("policies_needed_",): _WHOLE,
    ("loss_third_moment",): "0.0000E+00",
}
_LINE = 10_000  # characters of the record in one cell


class ResultWorkbook:
    """The policies are written as they come, and the other sheets when the run is complete."""

    def __init__(self, path: Path, *, cashflows: bool) -> None:
        self._path, self._formats = path, dict(_FORMATS)
        names = (SUMMARY, *[CASH_FLOWS] * cashflows, POLICIES, BASIS, RECORD)
        with reporting(path):
            self._workbook = Workbook(path)
            self._sheets = {
                # Expected numbers of policies are fractions, even where the summary's are whole.
                name: self._workbook.sheet(name, _FORMATS if name == CASH_FLOWS else self._formats)
                for name in names
            }

    def write(self, policies: pl.DataFrame) -> None:
        with reporting(self._path):
            self._sheets[POLICIES].write(policies)

    def finish(self, result: Result) -> None:
        self._formats |= _formats_of(result.summary)
        with reporting(self._path):
            _write_summary(self._sheets[SUMMARY], result.summary)
            if result.cashflows is not None:
                self._sheets[CASH_FLOWS].write(result.cashflows)
            self._sheets[BASIS].write(_facts(basis_lines(result)))
            notes = [("notes", note) for note in dict.fromkeys(result.notes)]
            self._sheets[RECORD].write(_facts([*_record(result.record), *notes]))
            self._workbook.save()

    def discard(self) -> None:
        self._workbook.discard()


def write_table(path: Path, name: str, frame: pl.DataFrame) -> None:
    """The summary, the scenarios, the signature or the cash flows as a workbook of their own."""
    if name == "summary":
        write_sheet(path, SUMMARY, frame, _formats_of(frame), total=True)
    else:
        formats = _SCENARIO_FORMATS if name == "scenarios" else _FORMATS
        write_sheet(path, _SHEETS[name], frame, formats)


def write_pension_summary(path: Path, summary: pl.DataFrame) -> None:
    figures = summary.columns[summary.columns.index("rows") :]
    formats = {name: "0.00%" if name.endswith("ratio") else _MONEY for name in figures}
    counts = ["rows"] + ["members"] * (summary["members"] % 1 == 0).all()
    write_sheet(path, SUMMARY, summary, formats | dict.fromkeys(counts, _WHOLE), total=True)


def _formats_of(summary: pl.DataFrame) -> dict[str, str]:
    figures = summary.columns[summary.columns.index("rows") :]
    formats = _FORMATS | {
        name: form
        for starts, form in _SUMMARY_FORMATS.items()
        for name in figures
        if name.startswith(starts)
    }
    if (summary["policies"] % 1 == 0).all():
        formats["policies"] = _WHOLE
    return formats


def _write_summary(sheet: Sheet, summary: pl.DataFrame) -> None:
    sheet.write(summary.head(-1))
    sheet.write(summary.tail(1), total=True)


def _facts(lines: list[tuple[str, str]]) -> pl.DataFrame:
    """A long value runs on in further rows."""
    rows = [
        (printable(item), text[start : start + _LINE])
        for item, text in ((item, printable(text)) for item, text in lines)
        for start in range(0, len(text) or 1, _LINE)
    ]
    return pl.DataFrame(rows, {"item": pl.String, "value": pl.String}, orient="row")


def _record(record: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    """The resolved basis is long, so it comes last, as JSON."""
    for key, value in record.items():
        if key != "basis":
            yield from _leaves(key, value)
    yield "basis", json.dumps(record["basis"])


def _leaves(name: str, value: Any) -> Iterator[tuple[str, str]]:
    if isinstance(value, Mapping) and value:
        for key, item in value.items():
            yield from _leaves(f"{name}.{key}", item)
    elif isinstance(value, list) and value:
        for number, item in enumerate(value, 1):
            yield from _leaves(f"{name}.{number}", item)
    else:
        yield name, value if isinstance(value, str) else json.dumps(value)
