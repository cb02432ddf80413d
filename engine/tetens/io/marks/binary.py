"""The marks of Excel's binary workbooks: all those of .xlsb, and the date system of .xls."""

from collections.abc import Iterator
from pathlib import Path
from zipfile import ZipFile

from tetens.io.limits import MB
from tetens.io.marks.sheet import Marks
from tetens.io.marks.xlsx import linked_part

# The numbers of .xlsb's records.
_ROW, _SETTINGS, _SHEET, _MERGED = 0, 153, 156, 176
_VALUES = range(2, 12)
# The record that sets the 1904 system in .xls, and the head of the one that always follows it.
_XLS_1904 = bytes.fromhex("2200 0200 0100 0e00 0200")


def is_xls(path: Path) -> bool:
    """An .xls file can hold a zipped theme, and so pass for a zip file."""
    with path.open("rb") as file:
        return file.read(4) == b"\xd0\xcf\x11\xe0"


def xls_from_1904(path: Path) -> bool:
    with path.open("rb") as file:
        tail = b""
        while fresh := file.read(4 * MB):
            if _XLS_1904 in tail + fresh:
                return True
            tail = fresh[-len(_XLS_1904) :]
    return False


def read_xlsb(path: Path, sheet: str) -> Marks:
    marks, keys = Marks(), []
    with ZipFile(path) as archive:
        for kind, body in _records(archive.read("xl/workbook.bin")):
            if kind == _SETTINGS:
                marks.from_1904 = bool(body[0] & 1)
            elif kind == _SHEET:
                key, rest = _text(body[8:])
                keys += [key] * (_text(rest)[0] == sheet)
        part = linked_part(archive, "xl/_rels/workbook.bin.rels", keys)
        data = archive.read(part) if part else b""
    row = 0
    for kind, body in _records(data):
        if kind in _VALUES:
            place = row, _whole(body)
            marks.add(place, place, 1)
        elif kind == _ROW:
            row = _whole(body)
            marks.hidden += [row] * bool(body[11] & 0x10)
        elif kind == _MERGED:
            top, bottom, left, right = (_whole(body[at:]) for at in range(0, 16, 4))
            marks.merged.append(((top, left), (bottom, right)))
    return marks


def _records(data: bytes) -> Iterator[tuple[int, bytes]]:
    at = 0
    while at < len(data):
        kind, size = data[at], data[at + 1]
        if (kind | size) < 0x80:
            at += 2
        else:
            kind, at = _short(data, at)
            size, at = _short(data, at)
        yield kind, data[at : at + size]
        at += size


def _short(data: bytes, at: int) -> tuple[int, int]:
    """A number kept in seven bits a byte, and where it ends."""
    number = 0
    for shift in range(0, 28, 7):
        number |= (data[at] & 0x7F) << shift
        at += 1
        if data[at - 1] < 0x80:
            break
    return number, at


def _whole(body: bytes) -> int:
    return int.from_bytes(body[:4], "little", signed=True)


def _text(body: bytes) -> tuple[str, bytes]:
    end = 4 + 2 * max(0, _whole(body))
    return body[4:end].decode("utf-16-le"), body[end:]
