"""Lets numba code call traced Python: functions, operators and the methods of dataclasses."""

import contextvars
import dataclasses
import inspect
import operator
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.core.base import BaseContext
from numba.core.registry import cpu_target
from numba.core.typing import Signature, signature
from numba.core.typing.templates import (
    AbstractTemplate,
    AttributeTemplate,
    infer_getattr,
    infer_global,
)
from numba.extending import lower_builtin, lower_getattr_generic, register_model

from hpcipm.arrays import Floats
from hpcipm.simd.pack import FORMS, TracedPack, TracedScalar, symbolic
from hpcipm.simd.parameters import map_parameters, parameters
from hpcipm.simd.signs import Signs
from hpcipm.simd.table import SCRAP, Bounds, TracedTable
from hpcipm.simd.types import (
    ELEMENTS,
    PackType,
    RecordModel,
    RecordType,
    TableType,
    element_name,
    type_of,
)

Function = TypeVar("Function", bound=Callable[..., object])


def _to_python(builder: ir.IRBuilder, kind: types.Type, value: ir.Value) -> object:
    if isinstance(kind, PackType):
        vectors = np.array(cgutils.unpack_tuple(builder, value), dtype=object).reshape(kind.shape)
        vectors.flags.writeable = False  # a change could not reach the kernel's variable
        return TracedPack(builder, vectors)
    if isinstance(kind, TableType):
        pointer, *limits = cgutils.unpack_tuple(builder, value, 3) if kind.checked else [value]
        element, bounds = ELEMENTS[kind.element], Bounds(*limits) if limits else None
        return TracedTable(builder, pointer, element, kind.shape, kind.item_axes, bounds)
    if isinstance(kind, _MethodType):
        return getattr(_to_python(builder, kind.owner, value), kind.method)
    if isinstance(kind, RecordType):
        members = iter(_members_to_python(builder, kind.members, value))
        return map_parameters(lambda _: next(members), kind.template)
    if isinstance(kind, types.BaseTuple):
        items = _members_to_python(builder, list(kind), value)
        return kind.instance_class(*items) if hasattr(kind, "instance_class") else tuple(items)
    if isinstance(kind, types.Integer) and kind.bitwidth < 64:
        value = (builder.sext if kind.signed else builder.zext)(value, ELEMENTS["int64"])
    return None if kind == types.none else TracedScalar(builder, value)


def _members_to_python(
    builder: ir.IRBuilder, kinds: Sequence[types.Type], value: ir.Value
) -> list[object]:
    values = cgutils.unpack_tuple(builder, value, len(kinds))
    return [_to_python(builder, *pair) for pair in zip(kinds, values, strict=True)]


def _type_of_result(result: object) -> types.Type:
    if isinstance(result, TracedPack):
        return PackType(element_name(result.kind.element), result.shape)
    if isinstance(result, TracedTable):
        element, checked = element_name(result.element), result.bounds is not None
        return TableType(element, result.shape, result.item_axes, checked)
    if isinstance(result, TracedScalar):
        return getattr(types, element_name(result.value.type).replace("bool", "boolean"))
    if isinstance(result, tuple):
        return types.BaseTuple.from_types([_type_of_result(item) for item in result], type(result))
    if dataclasses.is_dataclass(result):
        return RecordType(result, _type_of_result)
    if isinstance(result, int | float):
        return cpu_target.typing_context.resolve_value_type(result)
    if result is None:
        return types.none
    raise TypeError(f"Traced code cannot give a {type(result).__name__} to a kernel's loops.")


def _to_numba(
    context: BaseContext, builder: ir.IRBuilder, kind: types.Type, result: object
) -> ir.Value:
    if isinstance(result, TracedPack):
        return cgutils.pack_array(builder, list(result.vectors.flat), result.kind)
    if isinstance(result, TracedTable):
        if result.bounds:
            return cgutils.make_anonymous_struct(builder, [result.pointer, *result.bounds])
        return result.pointer
    if isinstance(result, TracedScalar):
        return result.value
    if isinstance(result, tuple):
        items = [_to_numba(context, builder, *item) for item in zip(kind, result, strict=True)]
        return context.make_tuple(builder, kind, items)
    if isinstance(kind, RecordType):
        members = zip(kind.members, (value for _, value in parameters(result)), strict=True)
        values = [_to_numba(context, builder, *member) for member in members]
        return cgutils.make_anonymous_struct(builder, values)
    return context.get_dummy_value() if result is None else context.get_constant(kind, result)


def _traced_apart(
    function: Callable[..., Any], kinds: Sequence[types.Type]
) -> tuple[Any, ir.Module]:
    """Trace into a scrap function, only to learn what comes out."""
    context = cpu_target.target_context
    prototype = ir.FunctionType(ir.VoidType(), [context.get_value_type(kind) for kind in kinds])
    scrap = ir.Function(ir.Module(), prototype, SCRAP)
    builder = ir.IRBuilder(scrap.append_basic_block())
    arguments = (_to_python(builder, *pair) for pair in zip(kinds, scrap.args, strict=True))
    return function(*arguments), scrap.module


def _result_type(function: Callable[..., object], kinds: Sequence[types.Type]) -> types.Type:
    return _type_of_result(_traced_apart(function, kinds)[0])


def listing_of(function: Callable[..., dict[str, Any]], record: object, *arrays: Floats) -> str:
    """The instructions that `function` leaves behind, and which of them give its results."""
    kinds = [type_of(record), *(PackType("float64", array.shape[:-1]) for array in arrays)]
    results, module = _traced_apart(function, kinds)
    ends = {
        k: [v.get_reference() for v in symbolic(pack).vectors.ravel().tolist()]
        for k, pack in results.items()
    }
    return f"{module}{ends}"


def _lowering(function: Callable[..., object]) -> Callable[..., ir.Value]:
    def lower(
        context: BaseContext, builder: ir.IRBuilder, call: Signature, values: Sequence[ir.Value]
    ) -> ir.Value:
        arguments = (_to_python(builder, *pair) for pair in zip(call.args, values, strict=True))
        return _to_numba(context, builder, call.return_type, function(*arguments))

    return lower


def _argument_types(arguments: Sequence[types.Type], keywords: object) -> tuple[types.Type, ...]:
    if keywords:
        raise TypeError("A kernel's loops must call traced code without keywords.")
    return tuple(types.unliteral(kind) for kind in arguments)


def _register(key: object, function: Callable[..., object], *patterns: tuple[type, ...]) -> None:
    """Trace `function` where a kernel calls `key` with arguments that start like a pattern."""
    known: dict[tuple[types.Type, ...], types.Type] = {}

    class Template(AbstractTemplate):
        def generic(self, arguments: Sequence[types.Type], keywords: object) -> Signature | None:
            if not any(all(map(isinstance, arguments, pattern)) for pattern in patterns):
                return None
            kinds = _argument_types(arguments, keywords)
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


def fused(function: Function) -> Function:
    """Like `traced`, but a product that is added to something is not rounded first.

    That is faster, and differs from numpy in the last bit. In a difference it is still rounded,
    so that the difference of two equal products stays 0. Work that differs only in its signs is
    done once, as `signs.py` explains.
    """

    def fusing(*arguments: object) -> object:
        context = contextvars.copy_context()
        context.run(FORMS.set, Signs().forms)
        return context.run(function, *arguments)

    _register(function, fusing, ())
    return function


class _MethodType(types.Callable):
    """A method of a frozen dataclass. Its value is that of its owner."""

    def __init__(self, owner: RecordType, method: str) -> None:
        self.owner, self.method, self.members = owner, method, owner.members
        super().__init__(f"{owner}.{method}")

    def get_call_type(
        self, context: object, arguments: Sequence[types.Type], keywords: object
    ) -> Signature:
        kinds = _argument_types(arguments, keywords)
        return signature(_result_type(operator.call, (self, *kinds)), *kinds, recvr=self)

    def get_call_signatures(self) -> tuple[list[Signature], bool]:
        return [], True

    def get_impl_key(self, call: Signature) -> object:
        return operator.call


register_model(_MethodType)(RecordModel)
lower_builtin(operator.call, _MethodType, types.VarArg(types.Any))(_lowering(operator.call))


def _is_method(owner: RecordType, name: str) -> bool:
    return inspect.isroutine(inspect.getattr_static(owner.template, name))


@infer_getattr
class _RecordAttributes(AttributeTemplate):
    key = RecordType

    def generic_resolve(self, owner: RecordType, name: str) -> types.Type | None:
        if name.startswith("_") or name not in dir(owner.template):
            return None
        if _is_method(owner, name):
            return _MethodType(owner, name)
        return _result_type(operator.attrgetter(name), [owner])


@lower_getattr_generic(RecordType)
def _lower_attribute(
    context: BaseContext, builder: ir.IRBuilder, owner: RecordType, value: ir.Value, name: str
) -> ir.Value:
    if _is_method(owner, name):
        return value
    result = getattr(_to_python(builder, owner, value), name)
    return _to_numba(context, builder, _type_of_result(result), result)


def _register_operators() -> None:
    either_side = ((PackType, PackType), (PackType, types.Number), (types.Number, PackType))
    for name in ("add", "sub", "mul", "truediv", "pow", "and_", "or_", "xor"):
        plain = getattr(operator, name)
        _register(plain, plain, *either_side)
        _register(getattr(operator, "i" + name.rstrip("_")), plain, *either_side)
    for name in ("lt", "le", "gt", "ge", "eq", "ne"):
        _register(getattr(operator, name), getattr(operator, name), *either_side)
    for unary in (operator.neg, operator.invert, abs):
        _register(unary, unary, (PackType,))
    for access in (operator.getitem, operator.setitem, len):
        _register(access, access, (TableType,))


_register_operators()
