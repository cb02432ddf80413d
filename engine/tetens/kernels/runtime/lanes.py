"""Eight floats at a time, for loops that the compiler would not vectorise on its own.

`Lanes` take + − * / and comparisons, with each other or with numbers. A comparison gives a mask,
which takes & | ~. LLVM maps them to whatever vector registers the processor has. `where`, `least`
and `greatest` also take plain numbers, so that one rule can serve one policy or eight.
"""

import operator
from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate, infer_global, signature
from numba.extending import intrinsic, lower_builtin, models, register_model

LANES = 8
Lanes = Any
Mask = Any
Rows = Any  # a pointer to Lanes, which is indexed as an array is

_FLOATS = ir.VectorType(ir.DoubleType(), LANES)
_BITS = ir.VectorType(ir.IntType(1), LANES)
_WHOLES = ir.VectorType(ir.IntType(64), LANES)
_INDEX = ir.IntType(32)
_FUSED = {"flags": ["contract"]}


class _LanesType(types.Type):
    pass


class _MaskType(types.Type):
    pass


_lanes, _mask = _LanesType("Lanes"), _MaskType("Mask")
register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _FLOATS))
register_model(_MaskType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _BITS))


def _pick(builder: Any, a: Any, b: Any, places: Sequence[int]) -> Any:
    return builder.shuffle_vector(a, b, ir.VectorType(_INDEX, len(places))(list(places)))


def _widened(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    """Lanes and masks as they are, and a number in every lane."""
    if kind in (_lanes, _mask):
        return value
    number = context.cast(builder, value, kind, types.float64)
    first = builder.insert_element(_FLOATS(ir.Undefined), number, _INDEX(0))
    return _pick(builder, first, first, [0] * LANES)


def _call(builder: Any, name: str, x: Any) -> Any:
    form = ir.FunctionType(_FLOATS, [_FLOATS])
    return builder.call(
        cgutils.get_or_insert_function(builder.module, form, f"llvm.{name}.v8f64"), [x]
    )


def _define(functions: Sequence[Any], takes: Any, gives: Any, build: Callable[..., Any]) -> None:
    def lower(context: Any, builder: Any, form: Any, values: Any) -> Any:
        pairs = zip(form.args, values, strict=True)
        return build(builder, *(_widened(context, builder, *pair) for pair in pairs))

    def generic(self: Any, kinds: Any, keywords: Any) -> Any:
        numbers = (types.Number, types.Boolean) if takes == _lanes else ()
        if takes in kinds and all(kind == takes or isinstance(kind, numbers) for kind in kinds):
            return signature(gives, *map(types.unliteral, kinds))
        return None

    ours = type(takes)
    for function in functions:
        infer_global(function)(type("Template", (AbstractTemplate,), {"generic": generic}))
        lower_builtin(function, ours)(lower)
        lower_builtin(function, ours, ours)(lower)
        for number in (types.Number, types.Boolean):
            lower_builtin(function, ours, number)(lower)
            lower_builtin(function, number, ours)(lower)


_define([operator.add, operator.iadd], _lanes, _lanes, lambda b, x, y: b.fadd(x, y, **_FUSED))
_define([operator.sub, operator.isub], _lanes, _lanes, lambda b, x, y: b.fsub(x, y, **_FUSED))
_define([operator.mul, operator.imul], _lanes, _lanes, lambda b, x, y: b.fmul(x, y, **_FUSED))
_define([operator.truediv], _lanes, _lanes, lambda b, x, y: b.fdiv(x, y))
_define([abs], _lanes, _lanes, lambda b, x: _call(b, "fabs", x))
_define([operator.eq], _lanes, _mask, lambda b, x, y: b.fcmp_ordered("==", x, y))
_define([operator.ne], _lanes, _mask, lambda b, x, y: b.fcmp_unordered("!=", x, y))
_define([operator.lt], _lanes, _mask, lambda b, x, y: b.fcmp_ordered("<", x, y))
_define([operator.le], _lanes, _mask, lambda b, x, y: b.fcmp_ordered("<=", x, y))
_define([operator.gt], _lanes, _mask, lambda b, x, y: b.fcmp_ordered(">", x, y))
_define([operator.ge], _lanes, _mask, lambda b, x, y: b.fcmp_ordered(">=", x, y))
_define([operator.and_, operator.iand], _mask, _mask, lambda b, x, y: b.and_(x, y))
_define([operator.or_, operator.ior], _mask, _mask, lambda b, x, y: b.or_(x, y))
_define([operator.invert], _mask, _mask, lambda b, x: b.xor(x, _BITS([1] * LANES)))


def _on_lanes(gives: Any, kinds: Sequence[Any], build: Callable[..., Any]) -> Any:
    """What an intrinsic returns, for one whose numbers stand for whole lanes."""

    def lower(context: Any, builder: Any, form: Any, values: Any) -> Any:
        pairs = zip(form.args, values, strict=True)
        made = build(builder, *(_widened(context, builder, *pair) for pair in pairs))
        return context.make_tuple(builder, gives, made) if isinstance(made, list) else made

    return gives(*kinds), lower


@intrinsic
def every(context: Any, x: Any) -> Any:
    """A number in every lane."""
    return _on_lanes(_lanes, [x], lambda b, x: x)


@intrinsic
def places(context: Any) -> Any:
    """0, 1, …, 7."""
    return _on_lanes(_lanes, [], lambda b: _FLOATS([float(k) for k in range(LANES)]))


def _on_either(kinds: Sequence[Any], build: Callable[..., Any]) -> Any:
    """Likewise, but with no lanes among the arguments it gives a float."""
    if _lanes in kinds or _mask in kinds:
        return _on_lanes(_lanes, kinds, build)
    plain = (kind if isinstance(kind, types.Boolean) else types.float64 for kind in kinds)
    return types.float64(*plain), lambda context, builder, form, values: build(builder, *values)


@intrinsic
def where(context: Any, mask: Any, x: Any, y: Any) -> Any:
    return _on_either([mask, x, y], lambda b, *values: b.select(*values))


@intrinsic
def least(context: Any, x: Any, y: Any) -> Any:
    """The lesser in each lane, and y where either is NaN."""
    return _on_either([x, y], lambda b, x, y: b.select(b.fcmp_ordered("<", x, y), x, y))


@intrinsic
def greatest(context: Any, x: Any, y: Any) -> Any:
    """The greater in each lane, and y where either is NaN."""
    return _on_either([x, y], lambda b, x, y: b.select(b.fcmp_ordered(">", x, y), x, y))


@intrinsic
def power_of_two(context: Any, n: Any) -> Any:
    """2ⁿ for whole n from −1022 to 1023, by writing n into a float's exponent."""

    def build(builder: Any, n: Any) -> Any:
        biased = builder.bitcast(builder.fadd(n, _FLOATS([2.0**52 + 1023] * LANES)), _WHOLES)
        return builder.bitcast(builder.shl(biased, _WHOLES([52] * LANES)), _FLOATS)

    return _on_lanes(_lanes, [n], build)


@intrinsic
def exponent_of(context: Any, x: Any) -> Any:
    """⌊log₂ x⌋ for x above 0."""

    def build(builder: Any, x: Any) -> Any:
        biased = builder.lshr(builder.bitcast(x, _WHOLES), _WHOLES([52] * LANES))
        shifted = builder.bitcast(builder.or_(biased, _WHOLES([1075 << 52] * LANES)), _FLOATS)
        return builder.fsub(shifted, _FLOATS([2.0**52 + 1023] * LANES))

    return _on_lanes(_lanes, [x], build)


@intrinsic
def floor(context: Any, x: Any) -> Any:
    return _on_lanes(_lanes, [x], lambda b, x: _call(b, "floor", x))


@intrinsic
def nearest(context: Any, x: Any) -> Any:
    return _on_lanes(_lanes, [x], lambda b, x: _call(b, "rint", x))


@intrinsic
def any_of(context: Any, mask: Any) -> Any:
    byte = ir.IntType(LANES)
    return _on_lanes(
        types.boolean, [mask], lambda b, m: b.icmp_unsigned("!=", b.bitcast(m, byte), byte(0))
    )


def _running(builder: Any, x: Any, combine: Any, neutral: float) -> list[Any]:
    """For each lane, the earlier lanes combined; and all of them combined, in every lane."""
    neutrals = _FLOATS([neutral] * LANES)

    def shifted(x: Any, by: int) -> Any:
        return _pick(builder, neutrals, x, range(LANES - by, 2 * LANES - by))

    for by in (1, 2, 4):
        x = combine(x, shifted(x, by))
    return [shifted(x, 1), _pick(builder, x, x, [LANES - 1] * LANES)]


@intrinsic
def running_product(context: Any, x: Any) -> Any:
    """The product of the lanes before each, and the product of all."""
    return _on_lanes(types.UniTuple(_lanes, 2), [x], lambda b, x: _running(b, x, b.fmul, 1.0))


@intrinsic
def running_sum(context: Any, x: Any) -> Any:
    """The sum of the lanes before each, and the sum of all."""
    return _on_lanes(types.UniTuple(_lanes, 2), [x], lambda b, x: _running(b, x, b.fadd, 0.0))


def _recurrence(builder: Any, values: Sequence[Any], step: int) -> list[Any]:
    factor, added, start = values

    def shifted(x: Any, by: int, outside: Any) -> Any:
        sources = (k - by * step for k in range(LANES))
        return _pick(builder, x, outside, [k if 0 <= k < LANES else LANES for k in sources])

    for by in (1, 2, 4):
        earlier = builder.fmul(factor, shifted(added, by, _FLOATS([0.0] * LANES)), **_FUSED)
        added = builder.fadd(added, earlier, **_FUSED)
        factor = builder.fmul(factor, shifted(factor, by, _FLOATS([1.0] * LANES)))
    after = builder.fadd(builder.fmul(factor, start, **_FUSED), added, **_FUSED)
    last = _pick(builder, after, after, [(LANES - 1) * (step > 0)] * LANES)
    return [shifted(after, 1, start), last]


@intrinsic
def run_on(context: Any, factor: Any, added: Any, start: Any) -> Any:
    """x before each lane and after all, where each lane takes x to factor × x + added."""
    gives, kinds = types.UniTuple(_lanes, 2), [factor, added, start]
    return _on_lanes(gives, kinds, lambda b, *values: _recurrence(b, values, step=1))


@intrinsic
def run_back(context: Any, factor: Any, added: Any, start: Any) -> Any:
    """The same, from the last lane to the first."""
    gives, kinds = types.UniTuple(_lanes, 2), [factor, added, start]
    return _on_lanes(gives, kinds, lambda b, *values: _recurrence(b, values, step=-1))


def _folded(builder: Any, x: Any, combine: Any) -> Any:
    for half in (4, 2, 1):
        x = combine(_pick(builder, x, x, range(half)), _pick(builder, x, x, range(half, 2 * half)))
    return builder.extract_element(x, _INDEX(0))


@intrinsic
def total(context: Any, x: Any) -> Any:
    return _on_lanes(types.float64, [x], lambda b, x: _folded(b, x, b.fadd))


@intrinsic
def highest(context: Any, x: Any) -> Any:
    def build(b: Any, x: Any) -> Any:
        return _folded(b, x, lambda x, y: b.select(b.fcmp_ordered(">", x, y), x, y))

    return _on_lanes(types.float64, [x], build)


@intrinsic
def first_lane(context: Any, x: Any) -> Any:
    return _on_lanes(types.float64, [x], lambda b, x: b.extract_element(x, _INDEX(0)))


@intrinsic
def apart(context: Any, x: Any) -> Any:
    """The lanes as a tuple of numbers."""

    def build(builder: Any, x: Any) -> Any:
        return [builder.extract_element(x, _INDEX(k)) for k in range(LANES)]

    return _on_lanes(types.UniTuple(types.float64, LANES), [x], build)


def _each_at(builder: Any, addresses: Any, item: Any, skip: Any) -> list[Any]:
    """Loads from the address in each lane.

    Added to 2⁵², an address is the low bits of the float. Only AVX-512 can convert them directly.
    """
    whole = builder.bitcast(builder.fadd(addresses, _FLOATS([2.0**52] * LANES)), _WHOLES)
    whole = builder.and_(whole, _WHOLES([2**52 - 1] * LANES))
    starts = (builder.extract_element(whole, _INDEX(k)) for k in range(LANES))
    offset = builder.mul(skip, skip.type(8))
    return [
        builder.load(builder.inttoptr(builder.add(a, offset), item.as_pointer()), align=8)
        for a in starts
    ]


@intrinsic
def one_at(context: Any, addresses: Any, skip: Any) -> Any:
    """The float that is `skip` floats past each lane's address."""

    def lower(context: Any, builder: Any, form: Any, values: Any) -> Any:
        found = _FLOATS(ir.Undefined)
        for k, number in enumerate(_each_at(builder, values[0], ir.DoubleType(), values[1])):
            found = builder.insert_element(found, number, _INDEX(k))
        return found

    return _lanes(_lanes, types.int64), lower


@intrinsic
def four_at(context: Any, addresses: Any, skip: Any) -> Any:
    """Four floats in a row for each lane. Loading rows and transposing beats four gathers."""
    gives = types.UniTuple(_lanes, 4)

    def lower(context: Any, builder: Any, form: Any, values: Any) -> Any:
        rows = _each_at(builder, values[0], ir.VectorType(ir.DoubleType(), 4), values[1])
        a, b, c, d = (_pick(builder, rows[k], rows[k + 4], range(LANES)) for k in range(4))
        even, odd = (0, 8, 2, 10, 4, 12, 6, 14), (1, 9, 3, 11, 5, 13, 7, 15)
        pairs = [
            (_pick(builder, a, b, which), _pick(builder, c, d, which)) for which in (even, odd)
        ]
        low, high = (0, 1, 8, 9, 4, 5, 12, 13), (2, 3, 10, 11, 6, 7, 14, 15)
        found = [_pick(builder, *pair, which) for which in (low, high) for pair in pairs]
        return context.make_tuple(builder, gives, found)

    return gives(_lanes, types.int64), lower


def _start(context: Any, builder: Any, kind: Any, source: Any, index: Any) -> Any:
    if isinstance(kind, types.Array):
        array = context.make_array(kind)(context, builder, source)
        if context.enable_boundscheck:
            for item in (index, builder.add(index, index.type(LANES - 1))):
                cgutils.do_boundscheck(context, builder, item, array.nitems)
        first = array.data
    else:
        first = builder.inttoptr(source, ir.DoubleType().as_pointer())
    return builder.bitcast(builder.gep(first, [index]), _FLOATS.as_pointer())


@intrinsic
def read(context: Any, source: Any, index: Any) -> Any:
    """Eight floats from an index on, in an array or at an address."""

    def lower(context: Any, builder: Any, form: Any, values: Any) -> Any:
        return builder.load(_start(context, builder, source, *values), align=8)

    return _lanes(source, types.int64), lower


@intrinsic
def read_integers(context: Any, address: Any, index: Any) -> Any:
    """Eight 64-bit integers, as floats."""

    def lower(context: Any, builder: Any, form: Any, values: Any) -> Any:
        bits = builder.load(_start(context, builder, types.int64, *values), align=8)
        return builder.sitofp(builder.bitcast(bits, _WHOLES), _FLOATS)

    return _lanes(types.int64, types.int64), lower


@intrinsic
def read_bytes(context: Any, address: Any) -> Any:
    """Eight unsigned bytes, as floats."""

    def lower(context: Any, builder: Any, form: Any, values: Any) -> Any:
        start = builder.inttoptr(values[0], ir.VectorType(ir.IntType(8), LANES).as_pointer())
        return builder.uitofp(builder.load(start, align=1), _FLOATS)

    return _lanes(types.int64), lower


@intrinsic
def write(context: Any, target: Any, index: Any, x: Any) -> Any:
    def lower(context: Any, builder: Any, form: Any, values: Any) -> Any:
        start = _start(context, builder, target, *values[:2])
        builder.store(_widened(context, builder, x, values[2]), start, align=8)
        return context.get_dummy_value()

    return types.none(target, types.int64, x), lower


@intrinsic
def rows_of(context: Any, array: Any, first: Any) -> Any:
    """An array that starts on a cache line, as rows of eight floats from the row `first` on."""

    def lower(context: Any, builder: Any, form: Any, values: Any) -> Any:
        index = builder.mul(values[1], values[1].type(LANES))
        return _start(context, builder, array, values[0], index)

    return types.CPointer(_lanes)(array, types.int64), lower


@intrinsic
def floats_of(context: Any, rows: Any) -> Any:
    """Rows as single floats: lane k of row r is item LANES × r + k."""

    def lower(context: Any, builder: Any, form: Any, values: Any) -> Any:
        return builder.bitcast(values[0], ir.DoubleType().as_pointer())

    return types.CPointer(types.float64)(rows), lower


@intrinsic(prefer_literal=True)
def local_rows(context: Any, count: Any) -> Any:
    """A constant number of rows on the stack. Those with constant indexes become registers."""

    def lower(context: Any, builder: Any, form: Any, values: Any) -> Any:
        with builder.goto_entry_block():
            space = builder.alloca(ir.ArrayType(_FLOATS, count.literal_value))
        return builder.bitcast(space, _FLOATS.as_pointer())

    return types.CPointer(_lanes)(count), lower
