"""`references` as machine pointers, written with Numba's low-level extension interface."""

import hashlib
import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.core.imputils import lower_builtin
from numba.core.typing.templates import (
    AbstractTemplate,
    AttributeTemplate,
    infer_getattr,
    infer_global,
    signature,
)
from numba.extending import intrinsic, lower_getattr_generic, models, register_model


class Reference(types.Type):
    """A pointer to a named tuple, or to an array inside one."""

    def __init__(self, target: Any) -> None:
        self.target = target
        super().__init__(f"Reference_{hashlib.sha256(str(target).encode()).hexdigest()[:12]}")

    def member(self, name: str) -> tuple[int, Any]:
        position = self.target.fields.index(name)
        member = self.target[position]
        nested = isinstance(member, types.BaseNamedTuple | types.Array)
        return position, Reference(member) if nested else member


@register_model(Reference)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, reference: Reference) -> None:
        pointer = manager.lookup(reference.target).get_value_type().as_pointer()
        super().__init__(manager, reference, pointer)


@infer_getattr
class _Members(AttributeTemplate):
    key = Reference

    def generic_resolve(self, reference: Reference, name: str) -> Any:
        known = name in getattr(reference.target, "fields", ())
        return reference.member(name)[1] if known else None


@lower_getattr_generic(Reference)
def _get_member(context: Any, builder: Any, reference: Reference, pointer: Any, name: str) -> Any:
    position, member = reference.member(name)
    address = cgutils.gep_inbounds(builder, pointer, 0, position)
    return address if isinstance(member, Reference) else builder.load(address)


_types_calls_to: Any = infer_global


@_types_calls_to(operator.getitem)
@_types_calls_to(operator.setitem)
@_types_calls_to(len)
class _Indexing(AbstractTemplate):
    def generic(self, args: Any, kws: Any) -> Any:
        if not isinstance(args[0], Reference):
            return None
        if len(args) == 1:
            return signature(types.intp, *args)
        array = args[0].target
        index = types.intp if array.ndim == 1 else types.UniTuple(types.intp, array.ndim)
        if len(args) == 2:
            return signature(array.dtype, args[0], index)
        return signature(types.none, args[0], index, array.dtype)


def _element(context: Any, builder: Any, call: Any, values: Any) -> Any:
    kind = call.args[0].target
    array = context.make_array(kind)(context, builder, ref=values[0])
    index = [values[1]] if kind.ndim == 1 else cgutils.unpack_tuple(builder, values[1])
    checked = context.enable_boundscheck
    return cgutils.get_item_pointer(context, builder, kind, array, index, boundscheck=checked)


@lower_builtin(operator.getitem, Reference, types.Any)
def _get_item(context: Any, builder: Any, call: Any, values: Any) -> Any:
    return context.unpack_value(builder, call.return_type, _element(context, builder, call, values))


@lower_builtin(operator.setitem, Reference, types.Any, types.Any)
def _set_item(context: Any, builder: Any, call: Any, values: Any) -> Any:
    context.pack_value(builder, call.args[2], values[2], _element(context, builder, call, values))
    return context.get_dummy_value()


@lower_builtin(len, Reference)
def _length(context: Any, builder: Any, call: Any, values: Any) -> Any:
    array = context.make_array(call.args[0].target)(context, builder, ref=values[0])
    return builder.extract_value(array.shape, 0)


def _by_reference(typing_context: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, call: Any, values: Any) -> Any:
        return cgutils.alloca_once_value(builder, values[0])

    return Reference(value)(value), generate


by_reference: Callable[[Any], Any] = intrinsic(_by_reference)  # type: ignore[assignment]


def _copy_bytes(typing_context: Any, source: Any, target: Any, count: Any) -> Any:
    def generate(context: Any, builder: Any, call: Any, values: Any) -> Any:
        make = context.make_array(source.target)
        origin, destination = (
            make(context, builder, builder.load(value)).data for value in values[:2]
        )
        cgutils.raw_memcpy(builder, destination, origin, values[2], 1)
        return context.get_dummy_value()

    return types.none(source, target, types.intp), generate


copy_bytes: Callable[[Any, Any, int], None] = intrinsic(_copy_bytes)  # type: ignore[assignment]


def _prefetch(typing_context: Any, array: Any, index: Any) -> Any:
    by_axis = isinstance(index, types.BaseTuple)

    def generate(context: Any, builder: Any, call: Any, values: Any) -> Any:
        whole = context.make_array(array.target)(context, builder, ref=values[0])
        address = builder.bitcast(whole.data, cgutils.voidptr_t)
        steps = cgutils.unpack_tuple(builder, values[1]) if by_axis else [values[1]]
        for axis, step in enumerate(steps):
            offset = builder.mul(step, builder.extract_value(whole.strides, axis))
            address = builder.gep(address, [offset])
        hints = [cgutils.int32_t(hint) for hint in (0, 3, 1)]  # to read, to keep, as data
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, *[cgutils.int32_t] * 3])
        builder.call(
            cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0"),
            [address, *hints],
        )
        return context.get_dummy_value()

    index = types.UniTuple(types.intp, len(index)) if by_axis else types.intp
    return types.none(array, index), generate


prefetch: Callable[[Any, Any], None] = intrinsic(_prefetch)  # type: ignore[assignment]
