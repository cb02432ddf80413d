"""How kernels are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

from tetens.kernels.runtime.caching import keep_on_disk
from tetens.kernels.runtime.linking import KernelCompiler, RoutineCompiler

F = TypeVar("F", bound=Callable[..., Any])

# Kernels allocate nothing, so they need no reference counts. Only fused multiply-add is allowed:
# the rest of fastmath would remove the tests for NaN.
_OPTIONS = {"nogil": True, "_nrt": False, "error_model": "numpy", "fastmath": {"contract"}}
_INNER = {
    **_OPTIONS,
    "no_cpython_wrapper": True,
    "no_cfunc_wrapper": True,
    "pipeline_class": RoutineCompiler,
}


def kernel(function: F) -> F:
    """A function that Python calls. It is compiled on first use and cached on disk."""
    compiled = numba.njit(
        **_OPTIONS, no_cfunc_wrapper=True, forceinline=False, pipeline_class=KernelCompiler
    )(function)
    keep_on_disk(compiled)
    return cast(F, compiled)


def stage(function: F) -> F:
    """A function that kernels call by its address. It is compiled and cached as a kernel is."""
    compiled = numba.njit(**_INNER | {"pipeline_class": KernelCompiler}, forceinline=False)(
        function
    )
    keep_on_disk(compiled)
    return cast(F, compiled)


def routine(function: F) -> F:
    """A function that only kernels call."""
    # Unless it is stated, this option is taken from the first caller.
    return cast(F, numba.njit(**_INNER, forceinline=False)(function))


def inline(function: F) -> F:
    """A routine that is copied into its callers, where constant arguments fold away."""
    return cast(F, numba.njit(**_INNER, forceinline=True)(function))
