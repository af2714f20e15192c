"""The numba types of packs, tables and frozen dataclasses, and how kernels receive them."""

import dataclasses
import hashlib
import math
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import NativeValue, models, register_model, unbox

from hpcipm.simd.instructions import LANES
from hpcipm.simd.parameters import TRANSIENT, map_parameters, parameters, structure

ELEMENTS = {
    "float64": ir.DoubleType(),
    "float32": ir.FloatType(),
    "float16": ir.HalfType(),
    "int64": ir.IntType(64),
    "int32": ir.IntType(32),
    "int8": ir.IntType(8),
    "bool": ir.IntType(1),
}


def element_name(element: ir.Type) -> str:
    return next(name for name, known in ELEMENTS.items() if known == element)


class PackType(types.Type):
    def __init__(self, element: str, shape: tuple[int, ...]) -> None:
        self.element, self.shape = element, shape
        super().__init__(f"Pack({element}, {shape})")


class TableType(types.Type):
    def __init__(self, element: str, shape: tuple[int, ...], item_axes: int, checked: bool) -> None:
        self.element, self.shape, self.item_axes, self.checked = element, shape, item_axes, checked
        super().__init__(f"{'Checked' * checked}Table({element}, {shape}, {item_axes})")


class RecordType(types.Type):
    """A frozen dataclass. Its structure is the type, and its parameters are the value."""

    def __init__(self, record: object, type_of: Callable[[object], types.Type]) -> None:
        self.template = map_parameters(lambda _: math.nan, record)
        self.addresses = [address for address, _ in parameters(record)]
        self.members = [type_of(value) for _, value in parameters(record)]
        text = structure(record)
        digest = TRANSIENT * (TRANSIENT in text) + hashlib.sha256(text.encode()).hexdigest()[:24]
        super().__init__(f"{type(record).__name__}({digest}, {self.members})")


@register_model(PackType)
class _PackModel(models.PrimitiveModel):
    def __init__(self, manager: object, kind: PackType) -> None:
        vector = ir.VectorType(ELEMENTS[kind.element], LANES)
        super().__init__(manager, kind, ir.ArrayType(vector, math.prod(kind.shape)))


@register_model(TableType)
class _TableModel(models.PrimitiveModel):
    def __init__(self, manager: object, kind: TableType) -> None:
        pointer = ELEMENTS[kind.element].as_pointer()
        with_bounds = ir.LiteralStructType([pointer, ELEMENTS["int64"], ELEMENTS["bool"]])
        super().__init__(manager, kind, with_bounds if kind.checked else pointer)


@register_model(RecordType)
class RecordModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: RecordType) -> None:
        members = [manager.lookup(member).get_value_type() for member in kind.members]
        super().__init__(manager, kind, ir.LiteralStructType(members))


@unbox(TableType)
def _unbox_table(kind: TableType, array: ir.Value, c: Any) -> NativeValue:
    array_type = types.Array(types.int8, len(kind.shape), "C")  # numba lacks some elements
    fields = c.context.make_array(array_type)(c.context, c.builder)
    status = c.pyapi.numba_array_adaptor(
        array, c.builder.bitcast(fields._getpointer(), c.pyapi.voidptr)
    )
    value = c.builder.bitcast(fields.data, ELEMENTS[kind.element].as_pointer())
    if kind.checked:
        length = c.builder.extract_value(fields.shape, 0)
        value = cgutils.make_anonymous_struct(c.builder, [value, length, cgutils.false_bit])
    return NativeValue(value, is_error=cgutils.is_not_null(c.builder, status))


@unbox(RecordType)
def _unbox_record(kind: RecordType, record: ir.Value, c: Any) -> NativeValue:
    values, failed = [], cgutils.false_bit
    for address, member in zip(kind.addresses, kind.members, strict=True):
        part = record
        for key in address:
            if isinstance(key, int):
                part = c.pyapi.tuple_getitem(part, key)
            else:
                part = c.pyapi.object_getattr_string(part, key)
                c.pyapi.decref(part)  # the record keeps it alive
            with cgutils.if_unlikely(c.builder, cgutils.is_null(c.builder, part)):
                c.builder.ret(c.pyapi.get_null_object())
        native = c.unbox(member, part)
        values.append(native.value)
        failed = c.builder.or_(failed, native.is_error)
    return NativeValue(cgutils.make_anonymous_struct(c.builder, values), is_error=failed)


def type_of(argument: object, checked: bool = False) -> types.Type:
    """The type under which a kernel receives a Python value."""
    if isinstance(argument, np.ndarray):
        if not argument.flags.c_contiguous or not argument.ndim:
            raise TypeError("A kernel needs contiguous arrays with at least one axis.")
        if argument.dtype.name not in ELEMENTS or argument.dtype == bool:
            raise TypeError(f"A kernel takes no array of {argument.dtype}. Flags are int8.")
        item_axes = getattr(argument, "item_axes", 0)
        length = len(argument) if getattr(argument, "fixed_length", False) else 0
        return TableType(argument.dtype.name, (length, *argument.shape[1:]), item_axes, checked)
    if isinstance(argument, tuple):
        items = [type_of(item, checked) for item in argument]
        return types.BaseTuple.from_types(items, type(argument))
    if dataclasses.is_dataclass(argument):
        return RecordType(argument, lambda parameter: type_of(parameter, checked))
    return numba.typeof(argument)
