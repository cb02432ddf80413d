"""The few things that need machine-level code: raw addresses and prefetches."""

from collections.abc import Callable
from typing import Any, cast

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

# Widens any integer, or an address, in a kernel.
int64: Callable[[Any], int] = cast(Any, np.int64)

_BYTES = ir.IntType(8).as_pointer()


@intrinsic
def pointer(context: Any, address: Any, dtype: Any) -> Any:
    """The memory at `address` as items of `dtype`. The caller keeps its owner alive."""
    target = types.CPointer(dtype.instance_type)

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.inttoptr(arguments[0], context.get_value_type(target))

    return target(types.int64, dtype), build


@intrinsic
def prefetch(context: Any, address: Any) -> Any:
    """Start fetching a cache line. Any address is safe."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        word = ir.IntType(32)
        form = ir.FunctionType(ir.VoidType(), [_BYTES, word, word, word])
        function = cgutils.get_or_insert_function(builder.module, form, "llvm.prefetch.p0")
        builder.call(function, [builder.inttoptr(arguments[0], _BYTES), word(0), word(3), word(1)])
        return context.get_dummy_value()

    return types.none(types.int64), build


@intrinsic
def word_at(context: Any, address: Any) -> Any:
    """The eight bytes at any address, aligned or not."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(builder.inttoptr(arguments[0], ir.IntType(64).as_pointer()), align=1)

    return types.int64(types.int64), build


@intrinsic
def put(context: Any, address: Any, numbers: Any) -> Any:
    """Write a tuple of floats at an address."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        target = builder.inttoptr(arguments[0], arguments[1].type.as_pointer())
        builder.store(arguments[1], target, align=8)
        return context.get_dummy_value()

    return types.none(types.int64, types.UniTuple(types.float64, len(numbers))), build
