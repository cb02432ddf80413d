"""Which files a path, folder or pattern means, and the format of each."""

import glob
from itertools import takewhile
from pathlib import Path

from tetens.errors import InputError
from tetens.io import workbook
from tetens.io.text import read_head

FORMATS = {
    **dict.fromkeys((".parquet", ".pq"), "Parquet"),
    **dict.fromkeys((".arrow", ".arrows", ".ipc", ".feather"), "Arrow IPC"),
    **dict.fromkeys((".csv", ".tsv", ".tab", ".txt", ".dat"), "CSV"),
    **dict.fromkeys((".jsonl", ".ndjson"), "JSON Lines"),
    **dict.fromkeys(workbook.SUFFIXES, "a workbook"),
}
_SIGNATURES = {
    b"PAR1": "Parquet",
    b"ARROW1": "Arrow IPC",
    b"\xff\xff\xff\xff": "Arrow IPC",
    b"PK\x03\x04": "a workbook",
    b"\xd0\xcf\x11\xe0": "a workbook",
    b'{"': "JSON Lines",
}


def named_format(path: Path) -> str | None:
    return FORMATS.get(Path(path.name.lower().removesuffix(".gz")).suffix)


def true_format(path: Path) -> str:
    """The format that a file's first bytes show, which its extension may not."""
    head, named = read_head(path, 8), named_format(path)
    if not head:
        raise InputError(f"{path}: the file is empty; export it again")
    for signature, form in _SIGNATURES.items():
        if head.startswith(signature):
            return form
    if named in ("CSV", "JSON Lines"):
        return named
    if named:
        raise InputError(
            f"{path}: this is not {named}, whatever its name says; "
            "if it is text, end its name in .csv, and otherwise export it again"
        )
    raise InputError(
        f"{path}: the extension does not name a format; use one of {', '.join(FORMATS)}"
    )


def find_files(path: Path) -> tuple[list[Path], Path, list[Path]]:
    """The files of a folder or pattern in order, the folder above them all, and those left out."""
    if path.is_dir():
        root, found = path, list(path.rglob("*"))
    elif glob.has_magic(str(path)):
        root = Path(*takewhile(lambda part: not glob.has_magic(part), path.parts))
        found = list(root.glob(str(path.relative_to(root))))
    else:
        raise InputError(f"{path}: there is no such file; check the path")
    # Excel keeps a ~$ file beside a workbook that is open.
    shown = sorted(
        (
            file
            for file in found
            if not file.is_dir()
            and not any(part.startswith(("_", ".", "~$")) for part in file.relative_to(root).parts)
        ),
        key=lambda file: file.parts,
    )
    files = [file for file in shown if named_format(file)]
    if not files:
        raise InputError(f"{path}: no file there has a known extension ({', '.join(FORMATS)})")
    for file in files:
        if named_format(file) != named_format(files[0]):
            raise InputError(
                f"{path}: {files[0].name} and {file.name} are of different formats; "
                f"choose the policies with a pattern such as *{files[0].suffix}"
            )
    return files, root, [file for file in shown if not named_format(file)]
