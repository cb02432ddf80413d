"""Where the machine code of kernels is kept between runs, and when it is out of date."""

import hashlib
import os
import re
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba

_PACKAGE = Path(__file__).parents[1]
_IMPORTS = re.compile(
    r"^\s*(?:from|import) tetens\.kernels([\w.]*)(?: import (\([^)]*\)|.*))?", re.MULTILINE
)


def _cache_roots() -> Iterator[Path]:
    for name in ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME", "LOCALAPPDATA"):
        if os.environ.get(name):
            yield Path(os.environ[name]) / "tetens"
    if (home := os.path.expanduser("~")) != "~":  # noqa: PTH111 (Path.home raises without one)
        yield Path(home) / ".cache" / "tetens"
    yield Path(tempfile.gettempdir()) / f"tetens-{_user()}"


def _user() -> int:
    return os.getuid() if hasattr(os, "getuid") else 0


@cache
def _read(source: Path, package: Path) -> tuple[bytes, set[Path]]:
    """A module's digest, and the files of the package that it imports, at any depth of folders."""
    text, imported = source.read_bytes(), set()
    for module, names in _IMPORTS.findall(text.decode()):
        place = package.joinpath(*module.split("."))
        # What is imported from a folder may be a module, or a name in its __init__.
        files = [place.with_suffix(".py"), place / "__init__.py"]
        files += [place / f"{name}.py" for name in re.findall(r"\w+", names)]
        imported |= {file for file in files if file.is_file()}
    return hashlib.sha256(text).digest(), imported


def fingerprint(source: Path, package: Path = _PACKAGE) -> str:
    """Of a module and all that it imports in turn, as numba itself misses edits to those."""
    found, waiting = {source}, [source]
    while waiting:
        new = _read(waiting.pop(), package)[1] - found
        found |= new
        waiting += new
    digests = [_read(file, package)[0] for file in sorted(found)]
    # numba does not tell checked code from unchecked.
    checked = b"checked" * bool(numba.config.BOUNDSCHECK)
    return hashlib.sha256(b"".join([*digests, checked])).hexdigest()[:16]


@cache
def _cache_folder(source: Path) -> Path | None:
    for root in _cache_roots():
        folder = root / fingerprint(source)
        try:
            root.mkdir(mode=0o700, parents=True, exist_ok=True)
            # The cache holds code, so one that another user made is not trusted.
            if root.stat().st_uid == _user():
                folder.mkdir(exist_ok=True)
                tempfile.TemporaryFile(dir=folder).close()
                return folder
        except OSError:
            continue
    return None


def is_awaited(source: Path) -> bool:
    """Whether a module's kernels could be kept, and none yet is."""
    folder = _cache_folder(source)
    return folder is not None and not any(folder.rglob("*.nbc"))


class _Loader:
    """A target context as a cached kernel needs it.

    Before each load numba refreshes its context, which imports all that it can compile, and SciPy.
    That takes longer than a small run, and our kernels link to none of it.
    """

    def __init__(self, context: Any) -> None:
        self._context = context

    def refresh(self) -> None:
        pass

    def __getattr__(self, name: str) -> Any:
        return getattr(self._context, name)


def _quick_cache(function: Any, folder: Path) -> Any:
    """numba's cache, with quicker loading. It rests on parts of numba that are private."""
    from numba.core.caching import FunctionCache

    class Cache(FunctionCache):
        def load_overload(self, sig: Any, target_context: Any) -> Any:
            with suppress(Exception):
                loaded = super().load_overload(sig, _Loader(target_context))
                return loaded and loaded._replace(target_context=target_context)
            return super().load_overload(sig, target_context)

        def save_overload(self, sig: Any, data: Any) -> None:
            try:
                super().save_overload(sig, data)
            except OSError as error:
                cause = f"{folder.parent}: {error.strerror or error}"
                warnings.warn(f"compiled kernels cannot be kept in {cause}", stacklevel=1)

    return Cache(function)


def keep_on_disk(compiled: Any) -> None:
    """Cache a kernel, by numba's own means if ours fail. With no folder it compiles each run."""
    folder = _cache_folder(Path(compiled.py_func.__code__.co_filename))
    if folder is None:
        return
    usual, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
    try:
        compiled._cache = _quick_cache(compiled.py_func, folder)
    except Exception:
        compiled.enable_caching()
    finally:
        numba.config.CACHE_DIR = usual
