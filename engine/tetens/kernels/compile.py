"""How kernels are compiled, and where the machine code is kept between runs."""

import hashlib
import os
import re
import tempfile
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache

from tetens.kernels.linking import KernelCompiler, RoutineCompiler

F = TypeVar("F", bound=Callable[..., Any])
_IMPORTS = re.compile(r"^from tetens\.kernels(?:\.(\w+))? import (.*)", re.MULTILINE)

# Kernels allocate nothing, so they need no reference counts. Only fused multiply-add is allowed:
# the rest of fastmath would remove the tests for NaN.
_OPTIONS = {"nogil": True, "_nrt": False, "error_model": "numpy", "fastmath": {"contract"}}
_INNER = {
    **_OPTIONS,
    "no_cpython_wrapper": True,
    "no_cfunc_wrapper": True,
    "pipeline_class": RoutineCompiler,
}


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
def _fingerprint(source: Path) -> str:
    """Of a module and all the kernels' modules that it imports, as numba misses edits to those."""
    text = source.read_bytes()
    digest = hashlib.sha256(text)
    for module, names in _IMPORTS.findall(text.decode()):
        for name in [module] if module else re.findall(r"(?:^|, )(\w+)", names):
            digest.update(_fingerprint(Path(__file__).with_name(f"{name}.py")).encode())
    return digest.hexdigest()[:16]


@cache
def _cache_folder(source: Path) -> Path | None:
    for root in _cache_roots():
        folder = root / _fingerprint(source)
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


class _Cache(FunctionCache):
    def load_overload(self, sig: Any, target_context: Any) -> Any:
        loaded = super().load_overload(sig, _Loader(target_context))
        return loaded and loaded._replace(target_context=target_context)


def kernel(function: F) -> F:
    """A function that Python calls. It is compiled on first use and cached on disk."""
    compiled = numba.njit(
        **_OPTIONS, no_cfunc_wrapper=True, forceinline=False, pipeline_class=KernelCompiler
    )(function)
    folder = _cache_folder(Path(function.__code__.co_filename))
    if folder is not None and not numba.config.DISABLE_JIT:
        usual, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
        try:
            compiled._cache = _Cache(function)
        finally:
            numba.config.CACHE_DIR = usual
    return cast(F, compiled)


def routine(function: F) -> F:
    """A function that only kernels call."""
    # Unless it is stated, this option is taken from the first caller.
    return cast(F, numba.njit(**_INNER, forceinline=False)(function))


def inline(function: F) -> F:
    """A routine that is copied into its callers, where constant arguments fold away."""
    return cast(F, numba.njit(**_INNER, forceinline=True)(function))
