"""Initial and boundary values that a program gives as functions or as arrays."""

import hashlib
import inspect
import pickle
import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from hpcipm.arrays import Floats, Integers
from hpcipm.case.digests import digest_of
from hpcipm.case.expressions import ExactParser, Expression
from hpcipm.errors import InputError

_STORED = re.compile(r"<(function|array) [^<>]*from Python, \w+>")


class Supplied(str):
    """Such a value, which is also the text that stands for it in a result's case."""

    value: "Function | Array | None" = None

    @classmethod
    def of(cls, value: "Function | Array") -> Self:
        text = cls(f"<{value.label} from Python, {value.digest}>")
        text.value = value
        return text


@dataclass(frozen=True)
class Function:
    """It gets the variables that its parameters name. `part` picks one of a vector's components."""

    where: str
    function: Callable[..., Any]
    names: tuple[str, ...]
    digest: str
    part: tuple[int, int] | None = None  # and their number

    @property
    def label(self) -> str:
        return f"function of ({', '.join(self.names)})" + (f"[{self.part[0]}]" if self.part else "")

    def __call__(self, *arguments: Floats) -> Floats:
        # Arrays of one shape are what a function is usually written for, and it may change them.
        arrays = [np.array(each, float) for each in np.broadcast_arrays(*arguments)]
        try:
            value = self.function(**dict(zip(self.names, arrays, strict=True)))
            if self.part and (
                len(value) != self.part[1]
                or np.ndim(value[0]) not in (0, np.ndim(arrays[0]) if arrays else 0)
            ):
                raise ValueError(f"it must return a list of {self.part[1]} components")
            value = np.asarray(value[self.part[0]] if self.part else value)
            if value.shape[:1] == (1,) and arrays and value.ndim in (1, arrays[0].ndim + 1):
                value = value[0]  # a vector in 1D
            if value.dtype.kind not in "biuf" or (
                arrays and value.shape not in ((), arrays[0].shape)
            ):
                raise ValueError("it must return a number, or a real array of its arguments' shape")
        except Exception as error:
            is_of_scalars = re.search("truth value|scalars", str(error))
            hint = " It gets whole arrays, so use numpy's functions, and np.where in place of if."
            raise InputError(
                f"The function for {self.where} has failed with {type(error).__name__}: "
                f"{str(error).rstrip('.')}.{hint if is_of_scalars else ''}"
            ) from error
        return value.astype(float)

    def __reduce__(self) -> tuple[Callable[[bytes], "Function"], tuple[bytes]]:
        """Other ranks get the function itself, since a lambda has no name to be found by."""
        import cloudpickle

        try:
            return _unpickled, (cloudpickle.dumps(vars(self)),)
        except Exception as error:
            raise InputError(
                f"The function for {self.where} cannot be sent to the other ranks: {error}. Let it "
                "use only numbers, arrays and other functions."
            ) from None


def _unpickled(payload: bytes) -> Function:
    return Function(**pickle.loads(payload))


@dataclass(frozen=True, eq=False)
class Array:
    """A value for each cell, or for each face of the boundary `faces_of`."""

    where: str
    values: Floats
    faces_of: str | None
    #: Once the case lies on its mesh: its axes, and from places x dimension to their rows.
    names: tuple[str, ...] = ("x",)
    locate: Callable[[Floats], Integers] | None = None

    @property
    def label(self) -> str:
        return f"array of {len(self.values)} {'faces' if self.faces_of else 'cells'}"

    @property
    def digest(self) -> str:
        return hashlib.sha256(self.values.tobytes()).hexdigest()[:16]

    def __call__(self, *axes: Floats) -> Floats:
        if self.locate is None:
            raise InputError(f"{self.where} is an array, which has values only on its mesh.")
        places = np.stack(np.broadcast_arrays(*axes), axis=-1)
        return self.values[self.locate(places.reshape(-1, len(axes)))].reshape(places.shape[:-1])


def supplied(where: str, source: object, faces_of: str | None, is_vector: bool) -> object:
    """`source` with text in place of each function and array. A short vector is its components."""
    if callable(source):
        return Supplied.of(_function(where, source))
    if isinstance(source, list | tuple):
        return [supplied(where, part, faces_of, False) for part in source] if is_vector else source
    if not hasattr(source, "__array__"):
        return source
    values = np.asarray(source)
    if not values.ndim or (is_vector and values.ndim == 1 and len(values) < 4):
        return values.tolist()
    if is_vector and values.ndim == 2 and values.shape[1] < 4:
        return supplied(where, list(values.T), faces_of, True)
    if values.ndim > 1 or values.dtype.kind not in "iuf" or np.ma.is_masked(source):
        rows = f"one row for each {'face' if faces_of else 'cell'}"
        columns = "a column for each axis" if is_vector else "no second axis"
        raise InputError(
            f"{where} is an array of {values.dtype} in the shape {values.shape}. Give numbers "
            f"without gaps, with {rows} and {columns}."
        )
    return Supplied.of(Array(where, values.astype(float), faces_of))


def _function(where: str, function: Callable[..., Any]) -> Function:
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        parameters = None
    by_name = inspect.Parameter.POSITIONAL_OR_KEYWORD, inspect.Parameter.KEYWORD_ONLY
    needed = [p for p in parameters or () if p.default is p.empty]
    if parameters is None or any(p.kind not in by_name for p in needed):
        raise InputError(
            f"The function for {where} must name what it needs, as in lambda x, y: np.sin(x + y)."
        )
    return Function(where, function, tuple(p.name for p in parameters), digest_of(function))


def is_supplied(source: object) -> bool:
    return isinstance(source, str) and bool(_STORED.fullmatch(source))


def expression_of(
    where: str, source: str, variables: Collection[str], constants: Mapping[str, Expression]
) -> Expression:
    """For a source that `is_supplied`. Text alone, as a result has it, cannot be evaluated."""
    parser, value = ExactParser(variables, constants), getattr(source, "value", None)
    if value is None:
        parser.used.add("x")
        return parser.expression(source, (Lost(where), "x"))
    if isinstance(value, Function):
        parameters = inspect.signature(value.function).parameters
        known = (
            n
            for n in value.names
            if n in parser.known or parameters[n].default is inspect.Parameter.empty
        )
        value = replace(value, names=tuple(known))
    try:
        return parser.expression(source, (value, *map(parser.variable, value.names)))
    except InputError as error:
        raise InputError(f"The function for {where} {error}.") from None


@dataclass(frozen=True)
class Lost:
    where: str

    def __call__(self, x: Floats) -> Floats:
        raise InputError(
            f"{self.where} was a function or an array, which a file does not keep. Give it again "
            "from Python."
        )
