"""Lets numba code call traced Python: functions, operators and the methods of constants."""

import dataclasses
import operator
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.core.registry import cpu_target
from numba.core.typing import signature
from numba.core.typing.templates import (
    AbstractTemplate,
    AttributeTemplate,
    infer_getattr,
    infer_global,
)
from numba.extending import lower_builtin, lower_getattr_generic, models, register_model

from hpcipm.simd.pack import Pack, TracedScalar
from hpcipm.simd.table import TracedTable
from hpcipm.simd.types import ELEMENTS, ConstantType, PackType, TableType, element_name

Function = TypeVar("Function", bound=Callable[..., Any])


def _to_python(builder: ir.IRBuilder, kind: types.Type, value: ir.Value) -> Any:
    if isinstance(kind, PackType):
        vectors = np.array(cgutils.unpack_tuple(builder, value), dtype=object)
        return Pack(builder, vectors.reshape(kind.shape))
    if isinstance(kind, TableType):
        return TracedTable(builder, value, ELEMENTS[kind.element], kind.shape, kind.item_axes)
    if isinstance(kind, ConstantType):
        return kind.value
    if isinstance(kind, types.BaseTuple):
        values = cgutils.unpack_tuple(builder, value, len(kind))
        items = [_to_python(builder, *item) for item in zip(kind, values, strict=True)]
        return kind.instance_class(*items) if hasattr(kind, "instance_class") else tuple(items)
    return None if kind == types.none else TracedScalar(builder, value)


def _type_of_result(result: Any) -> types.Type:
    if isinstance(result, Pack):
        return PackType(element_name(result.kind.element), result.shape)
    if isinstance(result, TracedTable):
        return TableType(element_name(result.element), result.shape, result.item_axes)
    if isinstance(result, TracedScalar):
        return getattr(types, element_name(result.value.type).replace("bool", "boolean"))
    if isinstance(result, tuple):
        return types.BaseTuple.from_types([_type_of_result(item) for item in result], type(result))
    if dataclasses.is_dataclass(result):
        return ConstantType(result)
    if callable(result):
        return _MethodType(result)
    return types.none if result is None else types.unliteral(types.literal(result))


def _to_numba(context: Any, builder: ir.IRBuilder, kind: types.Type, result: Any) -> ir.Value:
    if isinstance(result, Pack):
        return cgutils.pack_array(builder, list(result.vectors.flat))
    if isinstance(result, TracedTable):
        return result.pointer
    if isinstance(result, TracedScalar):
        return result.value
    if isinstance(result, tuple):
        items = [_to_numba(context, builder, *item) for item in zip(kind, result, strict=True)]
        return context.make_tuple(builder, kind, items)
    if isinstance(result, int):
        return context.get_constant(kind, result)
    return context.get_dummy_value()


def _result_type(function: Callable[..., Any], kinds: Sequence[types.Type]) -> types.Type:
    """Trace into a scrap function, only to learn what comes out."""
    context = cpu_target.target_context
    prototype = ir.FunctionType(ir.VoidType(), [context.get_value_type(kind) for kind in kinds])
    scrap = ir.Function(ir.Module(), prototype, "scrap")
    builder = ir.IRBuilder(scrap.append_basic_block())
    arguments = (_to_python(builder, *pair) for pair in zip(kinds, scrap.args, strict=True))
    return _type_of_result(function(*arguments))


def _lowering(function: Callable[..., Any]) -> Callable[..., ir.Value]:
    def lower(context: Any, builder: ir.IRBuilder, call: Any, values: Any) -> ir.Value:
        arguments = (_to_python(builder, *pair) for pair in zip(call.args, values, strict=True))
        return _to_numba(context, builder, call.return_type, function(*arguments))

    return lower


def _register(key: Any, function: Callable[..., Any], *patterns: tuple[Any, ...]) -> None:
    """Trace `function` where a kernel calls `key` with arguments that start like a pattern."""
    known: dict[tuple[types.Type, ...], types.Type] = {}

    class Template(AbstractTemplate):
        def generic(self, arguments: Sequence[types.Type], _: Any) -> Any:
            kinds = tuple(types.unliteral(kind) for kind in arguments)
            if not any(all(map(isinstance, kinds, pattern)) for pattern in patterns):
                return None
            if kinds not in known:
                known[kinds] = _result_type(function, kinds)
            return signature(known[kinds], *kinds)

    Template.key = key
    infer_global(key, types.Function(Template))
    for pattern in patterns:
        lower_builtin(key, *pattern, types.VarArg(types.Any))(_lowering(function))


def traced(function: Function) -> Function:
    """Make a straight-line Python function callable from kernels. Its loops are unrolled."""
    _register(function, function, ())
    return function


class _MethodType(ConstantType, types.Callable):
    def get_call_type(self, context: Any, arguments: Sequence[types.Type], _: Any) -> Any:
        kinds = [types.unliteral(kind) for kind in arguments]
        return signature(_result_type(self.value, kinds), *kinds, recvr=self)

    def get_call_signatures(self) -> tuple[list[Any], bool]:
        return [], True

    def get_impl_key(self, call: Any) -> Any:
        return operator.call


register_model(_MethodType)(models.OpaqueModel)
lower_builtin(operator.call, _MethodType, types.VarArg(types.Any))(_lowering(operator.call))


@infer_getattr
class _ConstantAttributes(AttributeTemplate):
    key = ConstantType

    def generic_resolve(self, owner: ConstantType, name: str) -> types.Type | None:
        if name.startswith("_") or not hasattr(owner.value, name):
            return None
        return _type_of_result(getattr(owner.value, name))


@lower_getattr_generic(ConstantType)
def _lower_attribute(context: Any, builder: Any, owner: ConstantType, _: Any, name: str) -> Any:
    value = getattr(owner.value, name)
    return _to_numba(context, builder, _type_of_result(value), value)


def _register_operators() -> None:
    either_side = ((PackType, PackType), (PackType, types.Number), (types.Number, PackType))
    for name in ("add", "sub", "mul", "truediv", "and_", "or_"):
        plain = getattr(operator, name)
        _register(plain, plain, *either_side)
        _register(getattr(operator, "i" + name.rstrip("_")), plain, *either_side)
    for function in (operator.lt, operator.le, operator.gt, operator.ge, operator.ne):
        _register(function, function, *either_side)
    for unary in (operator.neg, operator.invert, abs):
        _register(unary, unary, (PackType,))
    for access in (operator.getitem, operator.setitem, len):
        _register(access, access, (TableType,))


_register_operators()
