"""The general kernel's stages. Each is imported and compiled only when it is first needed.

Compiling takes one core, so on a first run other processes compile the largest into the cache.
"""

import atexit
import os
import pickle
import subprocess
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any

import numba
import numpy as np

from tetens.kernels import valuation
from tetens.kernels import work as to
from tetens.kernels.runtime.caching import is_awaited
from tetens.kernels.runtime.references import address_of

_STAGES = {
    to.BEGIN: ("begin", "begin"),
    to.ADVANCE: ("advance", "advance"),
    to.DIRECT: ("direct", "advance_directly"),
    to.PRICE: ("pricing", "price"),
    to.FOLLOW_COUPLE: ("couples", "follow_couple"),
    to.FOLLOW_MODEL: ("models", "follow_model"),
    to.FOLLOW_STAYS: ("stays", "follow_stays"),
}
_PATIENCE = 120  # seconds, after which a stage is compiled here
ADDRESSES = np.zeros(len(_STAGES), np.int64)
_helpers: dict[int, "subprocess.Popen[bytes]"] = {}


def _stage(number: int) -> Any:
    module, name = _STAGES[number]
    return getattr(import_module(f"{valuation.__name__}.{module}"), name)


def load_stages(work: to.Work, *stages: int) -> None:
    for stage in stages:
        if not ADDRESSES[stage]:
            if stage in _helpers:
                with suppress(subprocess.TimeoutExpired):
                    _helpers[stage].wait(_PATIENCE)
            ADDRESSES[stage] = address_of(_stage(stage), numba.typeof(work))


def load_pending(work: to.Work) -> None:
    """The stage for want of which the course in hand has stopped."""
    load_stages(work, int(work.course["lacking"][0]))


@cache
def _is_awaited(stage: int) -> bool:
    return is_awaited(Path(valuation.__file__).with_name(f"{_STAGES[stage][0]}.py"))


def compile_ahead(new_work: Callable[[], to.Work], *stages: int) -> None:
    """Start on any that the cache lacks. If that fails, they are compiled when they are needed."""
    wanted = [k for k in stages if not (ADDRESSES[k] or k in _helpers) and _is_awaited(k)]
    if not wanted or not sys.executable or getattr(sys, "frozen", False):
        return
    with suppress(OSError):
        helper = subprocess.Popen(
            [sys.executable, "-P", "-c", f"from {__name__} import serve; serve()"],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            env={**os.environ, "PYTHONPATH": os.pathsep.join(sys.path)},
        )
        _helpers.update(dict.fromkeys(wanted, helper))
        atexit.register(helper.wait)
        atexit.register(helper.kill)
        assert helper.stdin
        with helper.stdin:
            pickle.dump((wanted, numba.typeof(new_work())), helper.stdin)


def serve() -> None:
    stages, kind = pickle.load(sys.stdin.buffer)
    for stage in stages:
        address_of(_stage(stage), kind)
    os._exit(0)  # the run is waiting, and nothing here needs tidying
