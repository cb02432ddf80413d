"""Checking that a cluster's workers can do a run, since Dask waits for ever on one that cannot."""

from collections.abc import Sequence
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

from tetens._version import VERSION
from tetens.errors import InputError

# It is fetched by the standard library, as a function of ours could not be sent to all.
_THEIR_VERSION = "tetens._version:VERSION"


class Workers:
    """Each is checked once. `unseen` explains a failure, as some parts carry their own rows."""

    def __init__(self, client: Any, files: Sequence[Path], folder: Path | None) -> None:
        self._client, self._folder = client, folder
        self._files = [str(file.absolute()) for file in files]
        self._sizes, self._checked = _sizes(self._files), set[str]()
        self.unseen: InputError | None = None
        try:
            client.run_on_scheduler(resolve_name, _THEIR_VERSION)
        except ImportError as error:
            raise _lacking("the scheduler", error) from None
        self.check()

    def check(self) -> None:
        """Those that have joined since the last time."""
        new = [address for address in self._client.nthreads() if address not in self._checked]
        for address, version in self._ask(new, resolve_name, _THEIR_VERSION).items():
            if isinstance(version, Exception):
                raise _lacking(f"the worker {address}", version)
            check_version(version, VERSION, f"the worker {address}")
        paths = [*self._files, *([str(self._folder)] if self._folder else [])]
        for address, sizes in self._ask(new, _sizes, paths).items():
            if isinstance(sizes, Exception):
                raise _lacking(f"the worker {address}", sizes)
            self._check_paths(address, sizes)
            self._checked.add(address)

    def _ask(self, addresses: list[str], function: Any, argument: object) -> dict[str, Any]:
        """Without those that have died meanwhile, whose work Dask gives to others."""
        if not addresses:
            return {}
        found = self._client.run(function, argument, workers=addresses, on_error="return")
        return {address: x for address, x in found.items() if not isinstance(x, OSError)}

    def _check_paths(self, address: str, sizes: list[int | None]) -> None:
        if self._folder and sizes[-1] is None:
            raise InputError(
                f"the worker {address} cannot see the folder {self._folder.parent}; write the "
                "results where every machine has the same path"
            )
        for file, ours, theirs in zip(self._files, self._sizes, sizes, strict=False):
            if theirs == ours:
                continue
            cure = "put the book where every machine has the same path"
            if theirs is not None:
                raise InputError(f"{file}: the worker {address} has another file there; {cure}")
            self.unseen = InputError(f"{file}: the worker {address} cannot see it; {cure}")
            break


def check_version(theirs: str, ours: str, who: str) -> None:
    if theirs != ours:
        raise InputError(f"{who} has tetens {theirs}, not {ours}; install the same on all")


def _lacking(who: str, error: Exception) -> InputError:
    return InputError(f"{who} cannot import tetens ({error}); install tetens {VERSION} there")


def _sizes(paths: Sequence[str]) -> list[int | None]:
    found: list[int | None] = []
    for path in paths:
        try:
            found.append(Path(path).stat().st_size)
        except OSError:
            found.append(None)
    return found
