"""Which files a path, folder or pattern means."""

import glob
from collections.abc import Iterator, Sequence
from itertools import takewhile
from pathlib import Path

from tetens.errors import InputError
from tetens.io.books.formats import BY_SUFFIX, named_format

# Excel keeps a ~$ file beside a workbook that is open.
_SKIPPED = ("_", ".", "~$")
# These keep superseded and deleted rows in their files, and a log of which are current.
_LOGGED = {
    "_delta_log": ("a Delta Lake", "polars.scan_delta"),
    "metadata/*.metadata.json": ("an Iceberg", "polars.scan_iceberg"),
    ".hoodie": ("a Hudi", "the program that wrote it"),
}


def find_files(path: Path) -> tuple[list[Path], Path, list[str]]:
    """The files of a folder or pattern in order, the folder above their keys, and notes."""
    pattern: Sequence[str]
    if path.is_dir():
        root, pattern = path, ("**", "*")
    elif glob.has_magic(str(path)):
        root = Path(*takewhile(lambda part: not glob.has_magic(part), path.parts))
        pattern = path.parts[len(root.parts) :]
    else:
        raise InputError(f"{path}: there is no such file; check the path")
    shown, notes = _once_each(sorted(set(_matching(root, pattern)), key=lambda file: file.parts))
    files = [file for file in shown if named_format(file)]
    if not files:
        raise InputError(f"{path}: no file there has a known extension ({', '.join(BY_SUFFIX)})")
    _refuse_logged(files)
    for file in files:
        if named_format(file) != named_format(files[0]):
            raise InputError(
                f"{path}: {files[0].name} and {file.name} are of different formats; "
                f"choose the policies with a pattern such as *{files[0].suffix}"
            )
    others = [file for file in shown if not named_format(file)]
    notes += [f"{file}: left out, since its extension names no format" for file in others]
    # A pattern's keys may be anywhere in it. A folder's own name is the book's, and not a key.
    if root == path and "=" in path.name:
        notes.append(f'{path}: its name gives no column; for that, give "{path / "**" / "*"}"')
    return files, root if root == path else Path(root.anchor), notes


def _matching(folder: Path, pattern: Sequence[str], above: Sequence[Path] = ()) -> Iterator[Path]:
    """Unlike Path.glob, this follows links, and does not pass over a folder that it cannot read."""
    if not folder.is_dir() or not pattern:
        return
    part, *rest = pattern
    if part == "**":
        if (real := folder.resolve()) in above:
            return  # a link back to a folder that holds it
        yield from _matching(folder, rest or ["*"])
    entries = [folder / part] if part == ".." else folder.iterdir()
    for entry in entries:
        if part != ".." and (entry.name.startswith(_SKIPPED) or not _fits(entry, part)):
            continue
        if entry.is_dir():
            deeper = (pattern, (*above, real)) if part == "**" else (rest, ())
            yield from _matching(entry, *deeper)
        elif entry.is_symlink() and not entry.exists() and not entry.suffix:
            raise InputError(
                f"{entry}: this link leads to {entry.readlink()}, which is not there; "
                "repair or remove the link"
            )
        elif not rest and part != "**":
            yield entry


def _fits(entry: Path, part: str) -> bool:
    return part == "**" or entry.match(part)


def _once_each(files: list[Path]) -> tuple[list[Path], list[str]]:
    """The files without those of a folder that is reached twice, as a link named latest does."""
    folders = {folder: folder.resolve() for folder in dict.fromkeys(f.parent for f in files)}
    first: dict[Path, Path] = {}
    for folder in sorted(folders, key=lambda f: sum(p.is_symlink() for p in (f, *f.parents))):
        first.setdefault(folders[folder], folder)
    again = {folder: first[real] for folder, real in folders.items() if first[real] != folder}
    notes = [f"{link}: left out, since it is {folder} again" for link, folder in again.items()]
    return [file for file in files if file.parent not in again], notes


def _refuse_logged(files: list[Path]) -> None:
    stored = {file.parent for file in files if file.suffix.lower() == ".parquet"}
    for folder in sorted({above for f in stored for above in (f.resolve(), *f.resolve().parents)}):
        for log, (form, reader) in _LOGGED.items():
            if any(folder.glob(log)):
                raise InputError(
                    f"{folder}: this is {form} table, whose files also hold rows that were "
                    f"replaced or deleted; read it with {reader}, and give tetens that frame or "
                    "save it as one Parquet file"
                )
