"""What a workbook says about its cells beyond their values, which is all that fastexcel gives."""

from collections.abc import Callable
from functools import cache
from pathlib import Path

from tetens.errors import InputError
from tetens.io.marks.sheet import Marks, address

__all__ = ["Marks", "address", "read_marks"]


def read_marks(path: Path) -> Callable[[str], Marks]:
    """What gives a sheet's marks by its name. It refuses a sheet too scattered to load."""
    import zipfile
    from xml.etree.ElementTree import ParseError
    from xml.parsers.expat import ExpatError

    from tetens.io.marks import binary, ods, xlsx

    @cache
    def checked(sheet: str) -> Marks:
        try:
            marks = of_sheet(sheet)
        except damage as error:
            raise _damaged(path, error) from None
        marks.refuse_stray(f"{path}, sheet '{sheet}'")
        return marks

    damage = (ParseError, ExpatError, LookupError, ValueError, RuntimeError, EOFError)
    if not zipfile.is_zipfile(path) or binary.is_xls(path):
        marks = Marks(from_1904=binary.xls_from_1904(path))
        return lambda sheet: marks
    with zipfile.ZipFile(path) as archive:
        parts = archive.namelist()
    of_sheet: Callable[[str], Marks]
    if "content.xml" in parts:
        try:
            sheets = ods.read(path)
        except damage as error:
            raise _damaged(path, error) from None
        of_sheet = sheets.__getitem__
        for name in sheets:
            checked(name)  # every sheet of this format is loaded as the file opens
    else:
        read = binary.read_xlsb if "xl/workbook.bin" in parts else xlsx.read

        def of_sheet(sheet: str) -> Marks:
            return read(path, sheet)

    return checked


def _damaged(path: Path, error: Exception) -> InputError:
    return InputError(
        f"{path}: not a workbook that can be read ({error}); save it again as .xlsx, "
        "without a password"
    )
