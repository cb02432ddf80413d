"""Surveying a sheet before it is loaded, as it is then held as one rectangle."""

from __future__ import annotations

import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, TYPE_CHECKING

from tetens.errors import InputError

if TYPE_CHECKING:
    from collections.abc import Iterator
    from xml.etree.ElementTree import Element
    from zipfile import ZipFile

_REFERENCE = re.compile(r"([A-Z]{1,3})(\d{1,7})")


def reference(row: int, column: int) -> str:
    """B7 for row 7 and column 1."""
    name, column = "", column + 1
    while column:
        column, letter = divmod(column - 1, 26)
        name = chr(ord("A") + letter) + name
    return f"{name}{row}"


@dataclass
class Survey:
    """A sheet's stated extent can be missing, or swollen by formats, so its values are found."""

    name: str
    max_cells: int
    rows: int = 0
    columns: int = 0
    first_column: int | None = None
    uncalculated: set[tuple[int, int]] = field(default_factory=set)

    def add(self, row: int, column: int) -> None:
        self.rows, self.columns = max(self.rows, row), max(self.columns, column + 1)
        self.first_column = column if self.first_column is None else min(self.first_column, column)
        if self.rows * self.columns > self.max_cells:
            raise InputError(
                f"{self.name}: the sheet reaches cell {reference(row, column)}, past the limit of "
                f"{self.max_cells:,} cells; clear any stray cell far from the table"
            )


def survey(path: Path, sheet: str, max_cells: int) -> Survey:
    """Of .xlsx and .xlsb. An .xls sheet cannot be large, and .ods has `check_ods`."""
    import zipfile
    from xml.etree.ElementTree import ParseError

    found = Survey(f"{path}, sheet {sheet}", max_cells)
    if not zipfile.is_zipfile(path):
        return found
    with zipfile.ZipFile(path) as archive:
        try:
            if part := _part(archive, sheet):
                with archive.open(part) as file:
                    _xlsx(file, found, b'fullCalcOnLoad="1"' in archive.read("xl/workbook.xml"))
            for part in archive.namelist():
                if re.fullmatch(r"xl/worksheets/[^/]+\.bin", part):
                    _xlsb(archive.read(part), Survey(f"{path}, part {part}", max_cells))
        except (ParseError, ValueError, IndexError) as error:
            raise error if isinstance(error, InputError) else zipfile.BadZipFile(error) from None
    return found


def check_ods(path: Path, max_cells: int) -> None:
    """All its sheets are loaded as it is opened."""
    import zipfile
    from xml.etree.ElementTree import ParseError

    if not zipfile.is_zipfile(path):
        return
    with zipfile.ZipFile(path) as archive:
        if "content.xml" in archive.namelist():
            try:
                with archive.open("content.xml") as file:
                    _ods(file, str(path), max_cells)
            except (ParseError, ValueError) as error:
                raise (
                    error if isinstance(error, InputError) else zipfile.BadZipFile(error)
                ) from None


def _part(archive: ZipFile, sheet: str) -> str | None:
    from xml.etree.ElementTree import fromstring

    names = archive.namelist()
    if not {"xl/workbook.xml", "xl/_rels/workbook.xml.rels"} <= set(names):
        return None
    sheets = fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet")
    ids = [_attribute(x, "id") for x in sheets if x.get("name") == sheet]
    links = fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    targets = [link.get("Target", "") for link in links if link.get("Id") in ids]
    return next((name for name in names for x in targets if f"/{name}".endswith(x)), None)


def _attribute(element: Element, name: str) -> str | None:
    return next((x for key, x in element.attrib.items() if key.endswith("}" + name)), None)


def _elements(file: IO[bytes], *names: str) -> Iterator[tuple[str, Element]]:
    from xml.etree.ElementTree import iterparse

    for _, element in iterparse(file):
        if (name := element.tag.rpartition("}")[2]) in names:
            yield name, element
            element.clear()


def _xlsx(file: IO[bytes], found: Survey, awaits_calculation: bool) -> None:
    row, zeros, calculated = 0, set(), False
    for _, element in _elements(file, "row"):
        row, column = int(element.get("r", row + 1)), -1
        for cell in element:
            column += 1
            if match := _REFERENCE.fullmatch(cell.get("r", "")):
                row, column = int(match[2]), -1
                for letter in match[1]:
                    column = 26 * (column + 1) + ord(letter) - ord("A")
            if not (parts := {x.tag.rpartition("}")[2]: x.text for x in cell}):
                continue
            found.add(row, column)
            if "f" in parts and not parts.get("v") and cell.get("t") != "str":
                found.uncalculated.add((row, column))
            elif "f" in parts and parts.get("v") == "0":
                zeros.add((row, column))
            elif "f" in parts:
                calculated = True
    # A script saves 0 for every formula, and asks Excel to work them out on opening.
    if awaits_calculation and not calculated:
        found.uncalculated |= zeros


def _xlsb(data: bytes, found: Survey) -> None:
    """A record has its kind and size in 7-bit digits. Kind 0 is a row; 2 to 11 are values."""
    at = row = 0
    while at < len(data):
        numbers = []
        for _ in range(2):
            number = shift = 0
            while data[at] & 128:
                number, shift, at = number | (data[at] & 127) << shift, shift + 7, at + 1
            numbers.append(number | data[at] << shift)
            at += 1
        kind, size = numbers
        if kind == 0:
            row = int.from_bytes(data[at : at + 4], "little") + 1
        elif 2 <= kind <= 11:
            found.add(row, int.from_bytes(data[at : at + 4], "little"))
        at += size


def _ods(file: IO[bytes], name: str, max_cells: int) -> None:
    found, row = Survey(name, max_cells), 0
    for kind, element in _elements(file, "table-row", "table"):
        if kind == "table":
            found, row = Survey(name, max_cells), 0
            continue
        row, column = row + int(_attribute(element, "number-rows-repeated") or 1), 0
        for cell in element:
            column += int(_attribute(cell, "number-columns-repeated") or 1)
            if len(cell) or _attribute(cell, "value-type") or _attribute(cell, "formula"):
                found.add(row, column - 1)
