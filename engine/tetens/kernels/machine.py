"""The few things that need machine-level code: raw addresses, prefetches and vector arithmetic."""

from collections.abc import Callable
from typing import Any, cast

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

# Widens any integer, or an address, in a kernel.
int64: Callable[[Any], int] = cast(Any, np.int64)

LANES = 8
_BYTES = ir.IntType(8).as_pointer()
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)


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
def polynomials(context: Any, address: Any, count: Any, x: Any) -> Any:
    """Eight polynomials at x, from `count` rows of eight coefficients, the highest power first."""
    result = types.UniTuple(types.float64, LANES)

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address, count, x = arguments
        rows = builder.inttoptr(address, _VECTOR.as_pointer())
        lanes = [ir.IntType(32)(lane) for lane in range(LANES)]
        at = _VECTOR(ir.Undefined)
        for lane in lanes:
            at = builder.insert_element(at, x, lane)
        total = cgutils.alloca_once_value(builder, builder.load(rows, align=8))
        with cgutils.for_range(builder, count, start=count.type(1)) as loop:
            row = builder.load(builder.gep(rows, [loop.index]), align=8)
            raised = builder.fmul(builder.load(total), at, flags=["contract"])
            builder.store(builder.fadd(raised, row, flags=["contract"]), total)
        values = builder.load(total)
        return context.make_tuple(
            builder, result, [builder.extract_element(values, lane) for lane in lanes]
        )

    return result(types.int64, types.int64, types.float64), build


@intrinsic
def word_at(context: Any, address: Any) -> Any:
    """The eight bytes at any address, aligned or not."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(builder.inttoptr(arguments[0], ir.IntType(64).as_pointer()), align=1)

    return types.int64(types.int64), build
