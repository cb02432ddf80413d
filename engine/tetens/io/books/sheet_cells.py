"""Loading a sheet so that no failed or uncalculated formula passes for an empty cell."""

from __future__ import annotations

import re
from pathlib import Path
from typing import TYPE_CHECKING, Any

import polars as pl

from tetens.errors import InputError
from tetens.io.books.frames import from_arrow
from tetens.io.limits import MB

if TYPE_CHECKING:
    from zipfile import ZipFile

    from fastexcel import ExcelReader, ExcelSheet

_ERRORS = {
    "Div0": "#DIV/0!",
    "NA": "#N/A",
    "Name": "#NAME?",
    "Null": "#NULL!",
    "Num": "#NUM!",
    "Ref": "#REF!",
}
# A formula whose value is empty text has the type "str".
_UNCALCULATED = re.compile(
    rb'<c r="([A-Z]+\d+)"(?![^>]*t="str")[^>]*><f\b[^>]*+>(?:[^<]*+</f>)?(?:<v ?/>|<v></v>)?</c>'
)


def load(workbook: ExcelReader, sheet: str, dtype: Any) -> ExcelSheet:
    # skip_rows=0 keeps the empty rows at the top, so that a row's position is its number.
    return workbook.load_sheet(sheet, header_row=None, skip_rows=0, dtypes=dtype)


def load_text(workbook: ExcelReader, sheet: str) -> pl.DataFrame:
    """Every cell as text, with errors spelt as Excel shows them."""
    loaded = load(workbook, sheet, "string")
    if not loaded.width:
        return pl.DataFrame()
    cells, failures = loaded.to_arrow_with_errors()
    text = from_arrow(cells, sheet)
    errors: dict[int, dict[int, str]] = {}
    for failure in failures.errors if failures else ():
        row, column = failure.offset_position
        name = failure.detail.rpartition("(")[2].partition(")")[0]
        errors.setdefault(column, {})[row] = _ERRORS.get(name, "#VALUE!")
    return text.with_columns(
        text.to_series(column).scatter(list(rows), list(rows.values()))
        for column, rows in errors.items()
    )


def refuse_uncalculated(path: Path, sheet: str) -> None:
    """Programs other than Excel can write a formula without its value."""
    import zipfile

    if not zipfile.is_zipfile(path):
        return
    with zipfile.ZipFile(path) as archive:
        if (part := _part_of(archive, sheet)) is None:
            return
        with archive.open(part) as file:
            tail = b""
            while fresh := file.read(4 * MB):
                xml, tail = tail + fresh, fresh[-10_000:]
                if b"<f" in xml and (cell := _UNCALCULATED.search(xml)):
                    raise InputError(
                        f"{path}, sheet '{sheet}', cell {cell[1].decode()}: its formula has no "
                        "value saved; open the workbook in Excel and save it again"
                    )


def _part_of(archive: ZipFile, sheet: str) -> str | None:
    from xml.etree.ElementTree import ParseError, fromstring

    try:
        sheets = fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet")
        keys = [s.get(k) for s in sheets if s.get("name") == sheet for k in s.attrib if "}id" in k]
        links = fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    except (KeyError, ParseError):
        return None  # another kind of workbook
    targets = [link.get("Target", "") for link in links if link.get("Id") in keys]
    return next((n for n in archive.namelist() for t in targets if f"/{n}".endswith(t)), None)
