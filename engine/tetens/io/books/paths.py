"""Which files a path, folder or pattern means."""

import glob
from itertools import takewhile
from pathlib import Path

from tetens.errors import InputError
from tetens.io.books.formats import BY_SUFFIX, named_format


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
        raise InputError(f"{path}: no file there has a known extension ({', '.join(BY_SUFFIX)})")
    for file in files:
        if named_format(file) != named_format(files[0]):
            raise InputError(
                f"{path}: {files[0].name} and {file.name} are of different formats; "
                f"choose the policies with a pattern such as *{files[0].suffix}"
            )
    return files, root, [file for file in shown if not named_format(file)]
