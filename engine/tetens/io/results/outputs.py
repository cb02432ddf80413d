"""The outputs of one run: written under temporary names, and renamed together on success."""

from __future__ import annotations

import os
import re
import shutil
from collections.abc import Collection, Iterable
from contextlib import suppress
from pathlib import Path
from typing import Self

from tetens.errors import InputError
from tetens.io.results.failures import NO_ROOM, no_room_to_work

# A part, a marker such as _SUCCESS, or what Finder and Explorer leave in a folder that they show.
_REPLACEABLE = re.compile(r"part[-_.]?\d|_|\._|(?i:\.DS_Store|Thumbs\.db|desktop\.ini)$")


def suffix_of(path: Path, suffixes: Collection[str]) -> str:
    for suffix in sorted(suffixes, key=len, reverse=True):
        if path.name.lower().endswith(suffix):
            return suffix
    raise InputError(f"{path}: the extension names no format; use one of {', '.join(suffixes)}")


class Outputs:
    def __init__(self, inputs: Iterable[Path]) -> None:
        self._inputs = [Path(path) for path in inputs]
        self._temporary: dict[Path, Path] = {}  # by target
        self._given: dict[str, str] = {}  # the user's name for each temporary one

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, _: object) -> None:
        try:
            if error is None:
                self._commit()
            elif isinstance(error, InputError):
                message = str(error)
                for hidden, given in self._given.items():
                    message = message.replace(hidden, given)
                error.args = (message,)
            elif full := no_room_to_work(error):
                raise full from None
        finally:
            for temporary in self._temporary.values():
                _remove(temporary)

    def reserve(self, path: Path, suffixes: Collection[str] | None = None) -> Path:
        """Check a target, and return the unused name to write it under, as a file or a folder."""
        path = Path(path)
        if suffixes is not None:
            suffix_of(path, suffixes)
        try:
            # A link is followed, so that it goes on pointing at the results.
            target = Path(os.path.realpath(path))
            self._check(path, target)
            temporary = _beside(target, "".join(path.suffixes[-2:])[-30:])
            temporary.touch(exist_ok=False)
            temporary.unlink()
        except OSError as error:
            raise _unwritable(path, error) from None
        self._temporary[target], self._given[str(temporary)] = temporary, str(path)
        return temporary

    def _check(self, path: Path, target: Path) -> None:
        if not target.parent.is_dir():
            raise InputError(f"{path}: there is no folder {path.parent}; make it first")
        for source in self._inputs:
            if any(_same(source, place) for place in (target, *target.parents)):
                what = "is in the input folder" if source.is_dir() else "is the input"
                raise InputError(f"{path}: {what} {source}; write the results elsewhere")
            if any(_same(target, folder) for folder in source.resolve().parents):
                raise InputError(f"{path}: holds the input {source}; write the results elsewhere")
        for other in self._temporary:
            # Windows and macOS take names that differ only in case for one file.
            if str(other).casefold() == str(target).casefold() or _same(other, target):
                raise InputError(f"{path}: is named for two outputs; give each its own name")
        if target.is_dir():
            if not _is_parts(target):
                raise InputError(f"{path}: is a folder with other files in it; give a file's name")
        elif target.is_file():
            try:
                target.open("r+b").close()
            except PermissionError:
                raise _locked(path) from None
        elif target.exists():
            raise InputError(f"{path}: is not an ordinary file; give a file's name")

    def _commit(self) -> None:
        """Earlier results are moved aside first, so that a failure can put them all back."""
        written = {t: temporary for t, temporary in self._temporary.items() if temporary.exists()}
        moves, earlier = [], []
        for target, temporary in written.items():
            # One file replaces another in a single step.
            if target.exists() and (len(written) > 1 or target.is_dir() or temporary.is_dir()):
                earlier.append(_beside(target, ".earlier"))
                moves.append((target, earlier[-1], target))
            moves.append((temporary, target, target))
        begun = []
        try:
            for old, new, target in moves:
                begun.append((old, new))
                try:
                    old.replace(new)
                except PermissionError:
                    raise _locked(target) from None
                except OSError as error:
                    raise _unwritable(target, error) from None
        except BaseException:
            for old, new in reversed(begun):
                if not old.exists():
                    with suppress(OSError):
                        new.replace(old)
            raise
        for path in earlier:
            _remove(path)


def _beside(target: Path, suffix: str) -> Path:
    # The leading dot keeps it out of a book that is read from the same folder.
    return target.with_name(f".{target.stem[:40]}-{os.urandom(4).hex()}{suffix}")


def _same(a: Path, b: Path) -> bool:
    try:
        return a.samefile(b)
    except OSError:
        return False


def _is_parts(folder: Path) -> bool:
    """Whether a folder holds only the parts of an earlier result, and so may be replaced."""
    return bool(folder.suffix) and all(
        file.is_file() and _REPLACEABLE.match(file.name) for file in folder.iterdir()
    )


def _unwritable(path: Path, error: OSError) -> InputError:
    cure = "make room on its disk" if error.errno in NO_ROOM else "choose another folder or name"
    return InputError(f"{path}: cannot be written ({error.strerror}); {cure}")


def _locked(path: Path) -> InputError:
    return InputError(
        f"{path}: cannot be replaced, since it is open in another program or is read-only; "
        "close it in Excel, or choose another name"
    )


def _remove(path: Path) -> None:
    if path.is_dir():
        shutil.rmtree(path, ignore_errors=True)
    else:
        with suppress(OSError):
            path.unlink()
