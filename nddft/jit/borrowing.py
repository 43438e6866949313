"""Cheap arguments for compiled code.

numba passes an array as seven words and a named tuple by value, so a step function made of small routines would spend
its time, and most of its compilation, on copying arguments. `borrow` turns a named tuple into one pointer, and a
C-contiguous array into a pointer and its shape. A borrowed array has `len`, iteration, `a[i]` and `a[i, j]`, without
negative indices. Borrowed values must not outlive the function that borrowed them.
"""

from __future__ import annotations

import hashlib
import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.imputils import RefType, iternext_impl
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    infer_getattr,
    intrinsic,
    lower_builtin,
    lower_getattr_generic,
    models,
    register_model,
    type_callable,
)


def _short_name(*parts: Any) -> str:
    """Name a type by a hash. numba puts the name in each symbol, and that of a tree would take many kilobytes."""
    return "borrowed_" + hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


class _Array(types.IterableType):
    def __init__(self, dtype: Any, ndim: int) -> None:
        self.dtype, self.ndim = dtype, ndim
        super().__init__(_short_name(dtype, ndim))

    @property
    def iterator_type(self) -> Any:
        return _Iterator(self)


class _Iterator(types.SimpleIteratorType):
    def __init__(self, array: _Array) -> None:
        self.array = array
        super().__init__(f"iter({array})", array.dtype)


class _Tuple(types.Type):
    def __init__(self, members: dict[str, Any]) -> None:
        self.members = members
        self.content = types.Tuple(list(members.values()))
        super().__init__(_short_name(members))


@register_model(_Array)
class _ArrayModel(models.StructModel):
    def __init__(self, manager: Any, kind: _Array) -> None:
        super().__init__(
            manager, kind, [("data", types.CPointer(kind.dtype)), ("shape", types.UniTuple(types.intp, kind.ndim))]
        )


@register_model(_Iterator)
class _IteratorModel(models.StructModel):
    def __init__(self, manager: Any, kind: _Iterator) -> None:
        super().__init__(manager, kind, [("array", kind.array), ("index", types.EphemeralPointer(types.intp))])


@register_model(_Tuple)
class _TupleModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Tuple) -> None:
        super().__init__(manager, kind, manager[kind.content].get_value_type().as_pointer())


def _is_structure(kind: Any) -> bool:
    return isinstance(kind, types.NamedTuple) or (
        isinstance(kind, types.NamedUniTuple) and isinstance(kind.dtype, types.Array)
    )


def _borrowed_type(kind: Any) -> Any:
    if isinstance(kind, types.Array):
        if kind.layout != "C":
            raise TypeError("only C-contiguous arrays can be borrowed")
        return _Array(kind.dtype, kind.ndim)
    if _is_structure(kind):
        return _Tuple(dict(zip(kind.fields, map(_borrowed_type, kind.types), strict=True)))
    return kind


def _view(context: Any, builder: Any, kind: _Array, data: Any, shape: list[Any]) -> Any:
    view = cgutils.create_struct_proxy(kind)(context, builder)
    view.data, view.shape = builder.bitcast(data, view.data.type), cgutils.pack_array(builder, shape)
    return view._getvalue()


def _parts(builder: Any, array: Any) -> tuple[Any, list[Any]]:
    return builder.extract_value(array, 0), cgutils.unpack_tuple(builder, builder.extract_value(array, 1))


def _borrowed_value(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    if isinstance(kind, types.Array):
        array = context.make_array(kind)(context, builder, value)
        return _view(context, builder, _borrowed_type(kind), array.data, cgutils.unpack_tuple(builder, array.shape))
    if _is_structure(kind):
        members = zip(kind.types, cgutils.unpack_tuple(builder, value), strict=True)
        content = [_borrowed_value(context, builder, *member) for member in members]
        return cgutils.alloca_once_value(builder, context.make_tuple(builder, _borrowed_type(kind).content, content))
    return value


@intrinsic
def borrow(typing: Any, value: Any) -> Any:
    """Return a named tuple as one pointer, and an array as a pointer and its shape. Other values stay as they are."""
    return _borrowed_type(value)(value), lambda context, builder, _, args: _borrowed_value(
        context, builder, value, args[0]
    )


@infer_getattr
class _Members(AttributeTemplate):
    key = _Tuple

    def generic_resolve(self, kind: _Tuple, name: str) -> Any:
        return kind.members.get(name)


@lower_getattr_generic(_Tuple)
def _member(context: Any, builder: Any, kind: _Tuple, value: Any, name: str) -> Any:
    member = builder.load(cgutils.gep_inbounds(builder, value, 0, list(kind.members).index(name)))
    _set_access(member, "member")
    return member


def _set_access(instruction: Any, kind: str) -> None:
    """Tell LLVM that memory of one kind is never that of another, so that a store leaves members in their registers."""
    module = instruction.module
    node = module.add_metadata([kind, module.add_metadata(["borrowed"]), ir.IntType(64)(0)])
    instruction.set_metadata("tbaa", module.add_metadata([node, node, ir.IntType(64)(0)]))


def _address(context: Any, builder: Any, array: Any, index: Any, kind: Any) -> Any:
    """Return the address of an element, or of the first element of a row."""
    data, shape = _parts(builder, array)
    given = (
        zip(cgutils.unpack_tuple(builder, index), kind, strict=True)
        if isinstance(kind, types.BaseTuple)
        else [(index, kind)]
    )
    indices = [context.cast(builder, value, each, types.intp) for value, each in given]
    offset = indices[0]
    for axis in range(1, len(shape)):
        offset = builder.mul(offset, shape[axis])
        if axis < len(indices):
            offset = builder.add(offset, indices[axis])
    return builder.gep(data, [offset], inbounds=True)


def _load(context: Any, builder: Any, dtype: Any, address: Any) -> Any:
    if isinstance(dtype, types.Record):  # a record is a pointer to its bytes
        return builder.bitcast(address, context.get_value_type(dtype))
    return context.unpack_value(builder, dtype, address)


def _item_type(array: Any, index: Any) -> Any:
    left = array.ndim - (len(index) if isinstance(index, types.BaseTuple) else 1)
    return _Array(array.dtype, left) if left else array.dtype


def _get(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    address, result = _address(context, builder, args[0], args[1], signature.args[1]), signature.return_type
    if isinstance(result, _Array):
        return _view(context, builder, result, address, _parts(builder, args[0])[1][-result.ndim :])
    return _load(context, builder, result, address)


def _set(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    array, index, value = signature.args
    address = _address(context, builder, args[0], args[1], index)
    context.pack_value(builder, array.dtype, context.cast(builder, args[2], value, array.dtype), address)
    if isinstance(store := builder.block.instructions[-1], ir.StoreInstr):
        _set_access(store, "element")
    return context.get_dummy_value()


@intrinsic
def window(typing: Any, array: Any, first: Any, last: Any) -> Any:
    """Return `array[first:last]` of a borrowed array with one axis."""

    def generate(context: Any, builder: Any, _: Any, args: Any) -> Any:
        address = _address(context, builder, args[0], args[1], types.intp)
        return _view(context, builder, array, address, [builder.sub(args[2], args[1])])

    return array(array, types.intp, types.intp), generate


@lower_builtin("getiter", _Array)
def _iterate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    iterator = context.make_helper(builder, signature.return_type)
    iterator.array, iterator.index = args[0], cgutils.alloca_once_value(builder, cgutils.intp_t(0))
    return iterator._getvalue()


@lower_builtin("iternext", _Iterator)
@iternext_impl(RefType.UNTRACKED)
def _next(context: Any, builder: Any, signature: Any, args: Any, result: Any) -> None:
    iterator = context.make_helper(builder, signature.args[0], args[0])
    (data, shape), index = _parts(builder, iterator.array), builder.load(iterator.index)
    valid = builder.icmp_signed("<", index, shape[0])
    result.set_valid(valid)
    with builder.if_then(valid):
        result.yield_(_load(context, builder, signature.args[0].yield_type, builder.gep(data, [index], inbounds=True)))
        builder.store(builder.add(index, index.type(1)), iterator.index)


@type_callable(operator.getitem)
def _type_get(typing: Any) -> Any:
    return lambda array, index: _item_type(array, index) if isinstance(array, _Array) else None


@type_callable(operator.setitem)
def _type_set(typing: Any) -> Any:
    return lambda array, index, value: types.none if isinstance(array, _Array) else None


@type_callable(len)
def _type_len(typing: Any) -> Any:
    return lambda array: types.intp if isinstance(array, _Array) else None


for _index in (types.Integer, types.BaseTuple):
    lower_builtin(operator.getitem, _Array, _index)(_get)
    lower_builtin(operator.setitem, _Array, _index, types.Any)(_set)
lower_builtin(len, _Array)(lambda context, builder, _, args: _parts(builder, args[0])[1][0])
