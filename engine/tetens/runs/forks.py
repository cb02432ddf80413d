"""Running in a process that was forked after Polars had started its threads.

The fork lacks those threads, so Polars would wait for them for ever. Such a process hands its
calls to a fresh one, which it keeps until it ends.
"""

import os
import pickle
import sys
import threading
import warnings
from collections.abc import Callable
from functools import cache, wraps
from pathlib import Path
from typing import Any, TypeVar, cast

import polars as pl

F = TypeVar("F", bound=Callable[..., Any])
_PATIENCE = 0.5  # seconds; giving up too soon costs only time
_IMPORTED_IN = os.getpid()


def fork_safe(function: F) -> F:
    @wraps(function)
    def call(*args: Any, **keywords: Any) -> Any:
        if not _may_be_a_fork() or _polars_answers(os.getpid()):
            return function(*args, **keywords)
        keywords.pop("progress", None)
        result, error, said = _stand_in(os.getpid()).ask((call, args, keywords, Path.cwd()))
        for warning in said:
            warnings.warn(warning, stacklevel=2)
        if error:
            raise error
        return result

    return cast(F, call)


def _may_be_a_fork() -> bool:
    pools = sys.modules.get("multiprocessing")
    in_pool = pools and pools.parent_process() and pools.get_start_method(True) != "spawn"
    return os.getpid() != _IMPORTED_IN or bool(in_pool)


@cache
def _polars_answers(process: int) -> bool:
    def work() -> None:
        frame = pl.DataFrame({"x": [2, 1]}).sort("x")
        pl.scan_csv(b"x\n1\n").collect(engine="streaming").vstack(frame)

    trial = threading.Thread(target=work, daemon=True)
    trial.start()
    trial.join(_PATIENCE)
    return not trial.is_alive()


class _StandIn:
    def __init__(self) -> None:
        import subprocess

        self._lock = threading.Lock()
        self._process: Any = subprocess.Popen(
            [sys.executable, "-c", f"from {__name__} import serve; serve()"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env={**os.environ, "PYTHONPATH": os.pathsep.join(sys.path)},
        )

    def ask(self, request: object) -> Any:
        message = pickle.dumps(request, pickle.HIGHEST_PROTOCOL)
        with self._lock:
            try:
                self._process.stdin.write(message)
                self._process.stdin.flush()
                return pickle.load(self._process.stdout)
            except BaseException:
                # Its answer must not be taken for that to the next call.
                self._process.terminate()
                _stand_in.cache_clear()
                raise


@cache
def _stand_in(process: int) -> _StandIn:
    return _StandIn()


def serve() -> None:
    """Answer calls from the process that started this one, until it closes the pipe."""
    answers, sys.stdout = sys.stdout.buffer, sys.stderr
    while True:
        try:
            function, args, keywords, folder = pickle.load(sys.stdin.buffer)
        except EOFError:
            return
        os.chdir(folder)
        result = error = None
        with warnings.catch_warnings(record=True) as said:
            warnings.simplefilter("always", UserWarning)
            try:
                result = function(*args, **keywords)
            except Exception as raised:
                error = raised
        answers.write(
            pickle.dumps((result, error, [w.message for w in said]), pickle.HIGHEST_PROTOCOL)
        )
        answers.flush()
