"""Opening a workbook, after checking that it will fit in memory."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from tetens.errors import InputError
from tetens.io import limits
from tetens.io.marks import Marks, read_marks

if TYPE_CHECKING:
    from fastexcel import ExcelReader

SUFFIXES = (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods")
_EXTENT = re.compile(rb'dimension ref="[A-Z]+\d+:([A-Z]{1,3})(\d{1,7})"')


@contextmanager
def open_marked(
    path: Path, *, max_bytes: int = limits.WORKBOOK_BYTES, max_cells: int = limits.SHEET_CELLS
) -> Iterator[tuple[ExcelReader, Callable[[str], Marks]]]:
    """The workbook's reader, and a way to get a sheet's marks.

    Asking for them before loading the sheet guards against stray cells. Damage found within the
    `with` block is an InputError too.
    """
    import zipfile
    import zlib

    import fastexcel

    try:
        _check_size(path, max_bytes, max_cells)
        marks_of = read_marks(path)
        yield fastexcel.read_excel(path), marks_of
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}); check the path") from None
    except (fastexcel.FastExcelError, zipfile.BadZipFile, zlib.error) as error:
        cause = str(error).partition("\n")[0]
        raise InputError(
            f"{path}: not a workbook that can be read ({cause}); save it again as .xlsx, "
            "without a password"
        ) from None


def find_sheet(path: Path, names: Sequence[str], sheet: str) -> str:
    """The workbook's own spelling of `sheet`, which may differ in case and outer spaces."""
    if sheet in names:
        return sheet
    for name in names:
        if name.strip().casefold() == sheet.strip().casefold():
            return name
    raise InputError(f"{path}: there is no sheet '{sheet}'; use one of {', '.join(names)}")


def _check_size(path: Path, max_bytes: int, max_cells: int) -> None:
    import zipfile

    size = path.stat().st_size
    if size <= max_bytes and zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            size = sum(part.file_size for part in archive.infolist())
            for part in archive.infolist():
                if "worksheets/" in part.filename and not part.flag_bits & 1:
                    with archive.open(part) as file:
                        _check_extent(path, file.read(4096), max_cells)
    if size > max_bytes:
        raise InputError(
            f"{path}: the workbook unpacks to more than the limit of {max_bytes // limits.MB} MB; "
            "save the sheet as CSV"
        )


def _check_extent(path: Path, head: bytes, max_cells: int) -> None:
    if not (extent := _EXTENT.search(head)):
        return
    columns = 0
    for letter in extent[1]:
        columns = columns * 26 + letter - ord("A") + 1
    if columns * int(extent[2]) > max_cells:
        raise InputError(
            f"{path}: a sheet reaches cell {(extent[1] + extent[2]).decode()}, past the limit of "
            f"{max_cells:,} cells; delete its unused rows and columns, or save the data as CSV"
        )
