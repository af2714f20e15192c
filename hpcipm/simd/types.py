"""The numba types of packs, tables and compile-time constants."""

import dataclasses
import hashlib
import math
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import NativeValue, models, register_model, unbox

from hpcipm.simd.instructions import LANES

ELEMENTS = {
    "float64": ir.DoubleType(),
    "float32": ir.FloatType(),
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
    def __init__(self, element: str, shape: tuple[int, ...], item_axes: int) -> None:
        self.element, self.shape, self.item_axes = element, shape, item_axes
        super().__init__(f"Table({element}, {shape}, {item_axes})")


class ConstantType(types.Type):
    """A frozen dataclass, or one of its methods, that is compiled into the kernel.

    Its `repr` must tell it from every other, since that is its key in the cache.
    """

    def __init__(self, value: Any) -> None:
        self.value = value
        super().__init__(f"Constant({hashlib.sha256(repr(value).encode()).hexdigest()[:24]})")


@register_model(PackType)
class _PackModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: PackType) -> None:
        vector = ir.VectorType(ELEMENTS[kind.element], LANES)
        super().__init__(manager, kind, ir.ArrayType(vector, math.prod(kind.shape)))


@register_model(TableType)
class _TableModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: TableType) -> None:
        super().__init__(manager, kind, ELEMENTS[kind.element].as_pointer())


register_model(ConstantType)(models.OpaqueModel)


@unbox(TableType)
def _unbox_table(kind: TableType, array: ir.Value, c: Any) -> NativeValue:
    array_type = types.Array(getattr(types, kind.element), len(kind.shape), "C")
    fields = c.context.make_array(array_type)(c.context, c.builder)
    status = c.pyapi.numba_array_adaptor(
        array, c.builder.bitcast(fields._getpointer(), c.pyapi.voidptr)
    )
    return NativeValue(fields.data, is_error=cgutils.is_not_null(c.builder, status))


@unbox(ConstantType)
def _unbox_constant(kind: ConstantType, value: ir.Value, c: Any) -> NativeValue:
    return NativeValue(c.context.get_dummy_value())


def type_of(argument: Any) -> types.Type:
    """The type under which a kernel receives a Python value."""
    if isinstance(argument, np.ndarray):
        if not argument.flags.c_contiguous:
            raise TypeError("a kernel needs contiguous arrays")
        item_axes = getattr(argument, "item_axes", 0)
        length = len(argument) if getattr(argument, "fixed_length", False) else 0
        return TableType(argument.dtype.name, (length, *argument.shape[1:]), item_axes)
    if isinstance(argument, tuple):
        return types.BaseTuple.from_types([type_of(item) for item in argument], type(argument))
    if dataclasses.is_dataclass(argument):
        return ConstantType(argument)
    return numba.typeof(argument)
