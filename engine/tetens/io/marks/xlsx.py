"""The marks of an .xlsx sheet. Patterns find them several times as fast as an XML parser would."""

import re
from collections.abc import Iterator
from html import unescape
from pathlib import Path
from typing import IO
from xml.etree.ElementTree import Element, fromstring
from zipfile import ZipFile

from tetens.io.limits import MB
from tetens.io.marks.sheet import Marks, Place, column_of, place_of

_TRUE = ("1", "true")
_PREFIX = re.compile(r"<(\w+:)worksheet\b")
_CELL = r'<c (?:[^>]*? )??r="'
_FORMULA = r"<f\b[^>]*+(?:(?<=/)>|>(%s[^<]*+)</f>)\s*+"
_HAS_VALUE = rf'"[^>]*+(?<!/)>\s*+(?:{_FORMULA % "?:"})?<(?:v\b[^>]*+(?<!/)>[^<]|is\b)'
_FILLED_COLUMNS = re.compile(rf"{_CELL}([A-Z]+)\d+{_HAS_VALUE}")
_FILLED = re.compile(rf"{_CELL}([A-Z]+\d+){_HAS_VALUE}")
_FORMULAS = re.compile(rf"<c ([^>]*+)>\s*+{_FORMULA % ''}(<v\b[^>]*+>|<is\b)?([^<]*+)")
_HIDDEN = re.compile(r'<row (?=[^>]*hidden="[1t])(?:[^>]*? )??r="(\d+)"')
_MERGED = re.compile(r'<mergeCell ref="([A-Z]+\d+):([A-Z]+\d+)"')
_ADDRESS = re.compile(r'\br="([A-Z]+\d+)"')


def read(path: Path, sheet: str) -> Marks:
    with ZipFile(path) as archive:
        if "xl/workbook.xml" not in archive.namelist():
            return Marks()
        book = fromstring(archive.read("xl/workbook.xml"))
        settings = book.iterfind("{*}workbookPr")
        marks = Marks(from_1904=any(s.get("date1904") in _TRUE for s in settings))
        entries = (s for s in book.iterfind(".//{*}sheet") if s.get("name") == sheet)
        keys = [value for s in entries for key, value in s.items() if key.endswith("}id")]
        if (part := linked_part(archive, "xl/_rels/workbook.xml.rels", keys)) is None:
            return marks
        formulas = _Formulas(marks, trust_zeros=_was_calculated(book))
        with archive.open(part) as file:
            for xml in _whole_rows(file):
                _measure(xml, marks)
                if "<f" in xml:
                    formulas.read(xml)
                if "hidden=" in xml:
                    marks.hidden += [int(row) - 1 for row in _HIDDEN.findall(xml)]
                marks.merged += [(place_of(a), place_of(b)) for a, b in _MERGED.findall(xml)]
        formulas.finish()
    return marks


def linked_part(archive: ZipFile, links: str, keys: list[str]) -> str | None:
    """The file within a workbook that a link's key stands for."""
    found = fromstring(archive.read(links))
    targets = [link.get("Target", "").lower() for link in found if link.get("Id") in keys]
    names = archive.namelist()
    return next((n for n in names for t in targets if f"/{n.lower()}".endswith(t)), None)


def _was_calculated(book: Element) -> bool:
    """A script that cannot calculate asks the next program to, or says nothing of it."""
    how = book.find("{*}calcPr")
    return (
        how is not None
        and how.get("fullCalcOnLoad") not in _TRUE
        and how.get("calcOnSave", "1") in _TRUE
    )


def _whole_rows(file: IO[bytes]) -> Iterator[str]:
    """The sheet's markup in pieces that end where a row does, without a namespace's prefix."""
    held: list[bytes] = []
    prefix = None
    while True:
        fresh = file.read(4 * MB)
        rows, end, rest = fresh.rpartition(b"row>")
        if end or not fresh:
            xml = b"".join((*held, rows, end)).decode(errors="replace")
            if prefix is None:
                prefix = found[1] if (found := _PREFIX.search(xml, 0, 4096)) else ""
            yield xml.replace(f"<{prefix}", "<").replace(f"</{prefix}", "</") if prefix else xml
            held = []
        if not fresh:
            return
        held.append(rest)


def _measure(xml: str, marks: Marks) -> None:
    if not (letters := _FILLED_COLUMNS.findall(xml)):
        return
    used = sorted(set(letters), key=column_of)
    widest = next(re.finditer(rf"{_CELL}({used[-1]}\d+){_HAS_VALUE}", xml))[1]
    marks.add((0, column_of(used[0])), place_of(widest), len(letters))
    last = _FILLED.findall(xml, max(0, len(xml) - 10_000)) or _FILLED.findall(xml)
    marks.lowest = max(marks.lowest, place_of(last[-1]))


class _Formulas:
    """Scripts save a formula with no value, or with 0 in its place."""

    def __init__(self, marks: Marks, *, trust_zeros: bool) -> None:
        self._marks, self._trust_zeros = marks, trust_zeros
        self._zeros: dict[Place, str] = {}
        self._valued: set[int] = set()  # columns in which the script did supply values

    def read(self, xml: str) -> None:
        for cell, formula, tag, value in _FORMULAS.findall(xml):
            # A formula whose value is empty text has the type "str".
            saved = value.strip() or tag == "<is" or (tag and 't="str"' in cell)
            if (saved and self._trust_zeros) or not (name := _ADDRESS.search(cell)):
                continue
            place = place_of(name[1])
            if not saved:
                self._marks.uncalculated[place] = unescape(formula)
            elif value in ("0", "0.0") and 't="b"' not in cell:
                self._zeros[place] = unescape(formula)
            else:
                self._valued.add(place[1])

    def finish(self) -> None:
        zeros = {at: text for at, text in self._zeros.items() if at[1] not in self._valued}
        self._marks.uncalculated |= zeros
