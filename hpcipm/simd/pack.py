"""Symbolic numbers and arrays that numpy code can be run on. Their operations emit code."""

from __future__ import annotations

import contextvars
import functools
import inspect
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np
from llvmlite import ir
from numpy.lib.mixins import NDArrayOperatorsMixin
from numpy.typing import DTypeLike, NDArray

from hpcipm.simd import instructions
from hpcipm.simd.instructions import DOUBLES, LANES, MASK, SINGLES, Instruction

if TYPE_CHECKING:
    _StandIn = Any  # lets a symbolic value pass for the array or the number that it stands for
else:
    _StandIn = NDArrayOperatorsMixin

#: LLVM vectors, in the shape of a pack.
Vectors = NDArray[np.object_]
#: What can be traced, by numpy's own function. `ufuncs.py` and `functions.py` fill this in.
IMPLEMENTATIONS: dict[Callable[..., object], Callable[..., Symbolic]] = {}
#: In a function marked `fused`: what stands in for some instructions.
FORMS = contextvars.ContextVar[Mapping[Instruction, Instruction]]("forms")

_DTYPES: dict[ir.VectorType, np.dtype[np.generic]] = {
    DOUBLES: np.dtype(np.float64),
    SINGLES: np.dtype(np.float32),
    MASK: np.dtype(bool),
}
_TINY_SINGLE = 1e-18  # its square is still a normal number
_METHODS = ("sum", "prod", "max", "min", "all", "any", "clip", "copy")
_signature = functools.cache(inspect.signature)


def refuse(what: str) -> NoReturn:
    names = ", ".join(sorted(function.__name__ for function in IMPLEMENTATIONS))
    raise TypeError(f"{what} cannot be traced. Of numpy, these can: {names}.")


class Symbolic(_StandIn):
    """Hands numpy's functions to `IMPLEMENTATIONS`, and refuses the rest by name."""

    builder: ir.IRBuilder

    def __bool__(self) -> bool:
        raise TypeError("Traced code cannot branch on a run-time value. Use np.where.")

    def __float__(self) -> float:
        refuse("float(), or a function of the math module,")

    def __array__(self, *_: object, **__: object) -> NoReturn:
        refuse("np.array or np.asarray")

    def __array_ufunc__(
        self, ufunc: np.ufunc, method: str, *operands: object, **keywords: tuple[object, ...]
    ) -> Symbolic:
        name, (target,) = f"np.{ufunc.__name__}", keywords.pop("out", (None,))[:1]
        if ufunc not in IMPLEMENTATIONS or method != "__call__":
            refuse(name if method == "__call__" else f"{name}.{method}")
        if keywords or not isinstance(target, Symbolic | None):
            keyword = next(iter(keywords), "out")
            raise TypeError(f"{name} cannot be traced with `{keyword}`. Give only its operands.")
        result = IMPLEMENTATIONS[ufunc](*operands)
        return target.overwrite(result) if isinstance(target, TracedPack) else result

    def __array_function__(
        self,
        function: Callable[..., object],
        _: object,
        arguments: Sequence[object],
        keywords: dict[str, object],
    ) -> Symbolic:
        name = f"np.{function.__name__}"
        if function not in IMPLEMENTATIONS:
            refuse(name)
        signature = _signature(IMPLEMENTATIONS[function])
        try:
            signature.bind(*arguments, **keywords)
        except TypeError as error:
            known = ", ".join(signature.parameters)
            raise TypeError(f"{name} is traced only as {name}({known}): {error}.") from None
        return IMPLEMENTATIONS[function](*arguments, **keywords)


class TracedScalar(Symbolic):
    """One run-time number. Like a Python number, it takes the precision of a pack beside it."""

    def __init__(self, builder: ir.IRBuilder, value: ir.Value) -> None:
        self.builder, self.value = builder, value


class TracedPack(Symbolic):
    """Acts as a numpy array whose last axis is the eight lanes.

    That axis is hidden: `shape` leaves it out, and whatever would index or reduce it is refused.
    All else does what numpy does, or raises an error. `ufuncs.py` lists the few differences.
    """

    def __init__(self, builder: ir.IRBuilder, vectors: Vectors | ir.Value) -> None:
        self.builder = builder
        self.vectors: Vectors = np.asarray(vectors, dtype=object)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.vectors.shape

    @property
    def kind(self) -> ir.VectorType:
        return self.vectors.item(0).type if self.vectors.size else DOUBLES

    @property
    def dtype(self) -> np.dtype[np.generic]:
        return _DTYPES[self.kind]

    def __len__(self) -> int:
        if not self.shape:
            raise TypeError("This pack has no components, and its lanes cannot be counted off.")
        return len(self.vectors)

    def __iter__(self) -> Iterator[TracedPack]:
        return (self[row] for row in range(len(self)))

    def __getitem__(self, index: Any) -> TracedPack:
        indices = index if isinstance(index, tuple) else (index,)
        if any(isinstance(part, Symbolic) for part in indices):
            raise TypeError("A pack cannot be indexed by a run-time value. Use np.where.")
        if any(part is ... for part in indices[:-1]):
            raise TypeError("An index after `...` would reach the lanes. Count axes from the left.")
        closed = indices if indices and indices[-1] is ... else (*indices, ...)
        return TracedPack(self.builder, self.vectors[closed])

    def __setitem__(self, index: object, value: object) -> NoReturn:
        raise TypeError("Assignment to a pack's items cannot be traced. Use np.stack or np.where.")

    def __getattr__(self, name: str) -> Callable[..., TracedPack]:
        if name not in _METHODS:
            known = ", ".join((*_METHODS, "astype", "dtype", "shape"))
            raise AttributeError(f"An array's `{name}` cannot be traced. These can: {known}.")
        return functools.partial(getattr(np, name), self)

    def astype(self, dtype: DTypeLike | ir.VectorType) -> TracedPack:
        convert = functools.partial(instructions.convert, kind=kind_of(dtype))
        return emit(self.builder, convert, self.vectors)

    def overwrite(self, result: Symbolic) -> TracedPack:
        """For `+=` and its like, which change every view of an array."""
        if not self.vectors.flags.writeable:
            raise TypeError("An argument cannot be changed in place. Write a = a + b for a += b.")
        self.vectors[...] = lift(self.builder, result, self.kind)
        return self

    def lane(self, lane: int) -> TracedScalar:
        value = self.builder.extract_element(self.vectors.item(), ir.IntType(32)(lane))
        return TracedScalar(self.builder, value)

    def any_lane(self) -> TracedScalar:
        bits = self.builder.bitcast(self.astype(MASK).vectors.item(), ir.IntType(LANES))
        return TracedScalar(self.builder, self.builder.icmp_unsigned("!=", bits, bits.type(0)))

    def permuted(self, lanes: Sequence[int]) -> TracedPack:
        shuffle = functools.partial(instructions.shuffle, lanes=lanes)
        return emit(self.builder, shuffle, self.vectors, self.vectors)


def symbolic(pack: object) -> TracedPack:
    """For the few operations on lanes that exist only inside a kernel."""
    if not isinstance(pack, TracedPack):
        raise TypeError(f"This needs a pack inside a kernel, not a {type(pack).__name__}.")
    return pack


def kind_of(dtype: DTypeLike | ir.VectorType) -> ir.VectorType:
    if isinstance(dtype, ir.VectorType):
        return dtype
    for kind, known in _DTYPES.items():
        if known == np.dtype(dtype):
            return kind
    raise TypeError(f"A pack of {np.dtype(dtype)} cannot be traced: only float64, float32 or bool.")


def builder_of(*operands: object) -> ir.IRBuilder:
    return next(operand.builder for operand in operands if isinstance(operand, Symbolic))


def is_number(operand: object) -> bool:
    """Whether it is the same in all lanes and components."""
    if isinstance(operand, Symbolic):
        return isinstance(operand, TracedScalar)
    return np.shape(np.asarray(operand)) == ()


def common_kind(*operands: object) -> ir.VectorType:
    """As in numpy, the widest array decides, and numbers only turn truth values into doubles."""
    kinds = [(_own_kind(operand), is_number(operand)) for operand in operands]
    of_arrays = [kind for kind, number in kinds if not number]
    if SINGLES in of_arrays and DOUBLES not in of_arrays:
        return SINGLES
    return MASK if all(kind == MASK for kind, _ in kinds) else DOUBLES


def _own_kind(operand: object) -> ir.VectorType:
    if isinstance(operand, TracedPack):
        return operand.kind
    if isinstance(operand, TracedScalar):
        return MASK if operand.value.type == MASK.element else DOUBLES
    dtype = np.asarray(operand).dtype
    if dtype.kind not in "biuf":
        raise TypeError(f"A {type(operand).__name__} cannot be an operand in traced arithmetic.")
    return kind_of(dtype) if dtype in _DTYPES.values() else DOUBLES


def lift(builder: ir.IRBuilder, operand: object, kind: ir.VectorType) -> Vectors:
    """Any operand as vectors of one `kind`. The last axis of a numpy array is the lanes."""
    if isinstance(operand, TracedScalar):
        operand = TracedPack(builder, instructions.splat(builder, operand.value))
    if isinstance(operand, TracedPack):
        return operand.astype(kind).vectors
    values = np.atleast_1d(np.asarray(operand, bool if kind == MASK else float))
    if values.shape[-1] != 1:
        raise TypeError(
            f"A constant of shape {values.shape} would vary along the lanes, which are the last "
            "axis. Give it a last axis of length 1."
        )
    if kind == SINGLES:  # what keeps a divisor from 0 must not round to 0
        values = np.where((values > 0) & (values < 1e-38), _TINY_SINGLE, values)
    vectors = np.empty(values.shape[:-1], object)
    for index in np.ndindex(vectors.shape):
        vectors[index] = instructions.constant(values[index].item(), kind)
    return vectors


def emit(builder: ir.IRBuilder, instruction: Instruction, *operands: Vectors) -> TracedPack:
    """One instruction for each element of the operands, broadcast together."""
    each = np.frompyfunc(functools.partial(instruction, builder), len(operands), 1)
    return TracedPack(builder, each(*operands))


def apply(instruction: Instruction, kind: ir.VectorType, *operands: object) -> Symbolic:
    """`instruction` on operands of any sort, brought to one `kind`. Numbers give a number."""
    builder, instruction = builder_of(*operands), FORMS.get({}).get(instruction, instruction)
    result = emit(builder, instruction, *(lift(builder, operand, kind) for operand in operands))
    return result.lane(0) if all(map(is_number, operands)) else result
