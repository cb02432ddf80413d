"""Handing a large tuple down to routines by its address.

A tuple is otherwise passed field by field, which for a whole basis costs more to compile, and to
run, than most routines do. A stage of the general kernel is compiled and cached apart from its
callers, and is called by its own address with such a reference.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate
from numba.extending import infer_getattr, intrinsic, lower_getattr_generic, models, register_model

T = TypeVar("T")
FIELD = "referred"  # names the address of each field that is read through a reference


class _Reference(types.Type):
    def __init__(self, target: Any) -> None:
        self.target = target
        super().__init__(f"&{target.instance_class.__module__}.{target.instance_class.__name__}")

    @property
    def key(self) -> Any:
        return self.target


@register_model(_Reference)
class _Address(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, manager.lookup(kind.target).get_value_type().as_pointer())


@infer_getattr
class _Fields(AttributeTemplate):
    key = _Reference

    def generic_resolve(self, kind: Any, name: str) -> Any:
        if name not in kind.target.fields:
            return None
        field = kind.target[kind.target.fields.index(name)]
        return _Reference(field) if isinstance(field, types.NamedTuple) else field


@lower_getattr_generic(_Reference)
def _field(context: Any, builder: Any, kind: Any, address: Any, name: str) -> Any:
    place = kind.target.fields.index(name)
    inner = cgutils.gep_inbounds(builder, address, 0, place)
    inner.name = FIELD
    return inner if isinstance(kind.target[place], types.NamedTuple) else builder.load(inner)


def _refer(context: Any, given: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return cgutils.alloca_once_value(builder, arguments[0])

    return _Reference(given)(given), build


def _as_intrinsic(function: Any) -> Callable[[T], T]:
    return cast(Any, intrinsic(function))


# Its fields read as the tuple's do, until the function that called this returns.
refer = _as_intrinsic(_refer)


def address_of(stage: Any, kind: Any) -> int:
    """The machine code of a stage that takes a reference to such a tuple. It may compile it."""
    kinds = (_Reference(kind),)
    stage.compile(kinds)
    compiled = stage.overloads[kinds]
    assert compiled.signature.return_type == types.none, f"{stage.__name__} returns a value"
    return int(compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name))


@intrinsic
def call(context: Any, address: Any, reference: Any) -> Any:
    """Run the stage at an address."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        form = context.call_conv.get_function_type(types.none, (reference,))
        stage = builder.inttoptr(arguments[0], form.as_pointer())
        status, _ = context.call_conv.call_function(
            builder, stage, types.none, (reference,), arguments[1:]
        )
        with cgutils.if_unlikely(builder, status.is_error):
            context.call_conv.return_status_propagate(builder, status)
        return context.get_dummy_value()

    return types.none(types.int64, reference), build
