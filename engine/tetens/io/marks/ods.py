"""The marks of every sheet of an OpenDocument workbook."""

import re
from itertools import product
from pathlib import Path
from xml.parsers.expat import ParserCreate
from zipfile import ZipFile

from tetens.io import limits
from tetens.io.marks.sheet import Marks

_CELLS = ("table:table-cell", "table:covered-table-cell")
# The format has no type for an error. Excel saves one as the number 0, shown as the error.
_ERROR = re.compile(r"#[^\W\d_].{0,20}|Err:\d+")


def read(path: Path) -> dict[str, Marks]:
    content, parser = _Content(), ParserCreate()
    parser.StartElementHandler, parser.EndElementHandler = content.start, content.end
    parser.CharacterDataHandler = content.text
    with ZipFile(path) as archive, archive.open("content.xml") as file:
        parser.ParseFile(file)
    return content.sheets


class _Content:
    """Rows and cells have no addresses, and each may stand for many that are alike."""

    def __init__(self) -> None:
        self.sheets: dict[str, Marks] = {}
        self._marks, self._from_1904 = Marks(), False
        self._row = self._column = 0
        self._rows, self._hidden = 1, False
        self._cell: dict[str, str] = {}
        self._shown: list[str] | None = None  # None until the cell has a paragraph

    def start(self, tag: str, given: dict[str, str]) -> None:
        if tag in _CELLS:
            self._cell, self._shown = given, None
        elif tag == "text:p":
            self._shown = []
        elif tag == "table:table-row":
            self._column, self._rows = 0, int(given.get("table:number-rows-repeated", 1))
            self._hidden = given.get("table:visibility", "visible") != "visible"
        elif tag == "table:table":
            self._marks, self._row = Marks(self._from_1904), 0
            self.sheets[given.get("table:name", "")] = self._marks
        elif tag == "table:null-date":
            self._from_1904 = given.get("table:date-value", "").startswith("1904")

    def text(self, text: str) -> None:
        if self._shown is not None:
            self._shown.append(text)

    def end(self, tag: str) -> None:
        if tag in _CELLS:
            count = int(self._cell.get("table:number-columns-repeated", 1))
            if "office:value-type" in self._cell or "table:formula" in self._cell:
                self._mark(count)
            self._column += count
        elif tag == "table:table-row":
            self._row += self._rows

    def _mark(self, count: int) -> None:
        cell, marks, first = self._cell, self._marks, (self._row, self._column)
        rows = range(self._row, self._row + self._rows)
        columns = range(self._column, self._column + count)
        if typed := "office:value-type" in cell:
            marks.add(first, (rows[-1], columns[-1]), len(rows) * count)
        if len(rows) * count > limits.SPARSE_SHEET_CELLS or marks.filled > limits.SHEET_CELLS:
            raise ValueError("a cell is repeated too many times")
        if self._hidden:
            marks.hidden += rows
            self._hidden = False
        down = int(cell.get("table:number-rows-spanned", 1))
        across = int(cell.get("table:number-columns-spanned", 1))
        if down * across > 1:
            marks.merged += [((r, first[1]), (r + down - 1, first[1] + across - 1)) for r in rows]
        formula, shown = cell.get("table:formula"), "".join(self._shown or ()).strip()
        failed = "error" in (cell.get("calcext:value-type"), cell.get("office:value-type"))
        if failed or (formula and _ERROR.fullmatch(shown)):
            marks.errors |= dict.fromkeys(product(rows, columns), shown or "#VALUE!")
        elif formula and not typed and self._shown is None:
            written = formula.partition("=")[2]
            marks.uncalculated |= dict.fromkeys(product(rows, columns), written)
