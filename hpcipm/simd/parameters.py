"""Frozen dataclasses as arguments of kernels.

Their floats and arrays are *parameters*, which a kernel reads at run time, so that a new value
needs no new code. All else (classes, integers, flags, text) is their *structure*, and is compiled
in. Dataclasses and tuples may be nested.
"""

import dataclasses
import functools
import hashlib
import inspect
import uuid
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TypeVar, cast

import numpy as np

from hpcipm.simd.pack import Symbolic
from hpcipm.simd.table import TracedTable

Value = TypeVar("Value")
#: The names of fields and the places in tuples that lead to a parameter.
Address = tuple[str | int, ...]

#: Marks a fingerprint that holds only in this process.
TRANSIENT = "transient-"
_PARAMETERS = (float, np.floating, np.ndarray, Symbolic, TracedTable)


def _parts(value: object) -> dict[str | int, object]:
    if isinstance(value, tuple):
        return dict(enumerate(value))
    if dataclasses.is_dataclass(value) and not isinstance(value, (type, TracedTable)):
        return {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    return {}


def parameters(value: object, address: Address = ()) -> Iterator[tuple[Address, object]]:
    if isinstance(value, _PARAMETERS):
        yield address, value
    for key, part in _parts(value).items():
        yield from parameters(part, (*address, key))


def map_parameters(change: Callable[[object], object], value: Value) -> Value:
    """A copy with each parameter changed, in order. `__post_init__` is not run again."""
    if isinstance(value, _PARAMETERS):
        return cast(Value, change(value))
    parts = {key: map_parameters(change, part) for key, part in _parts(value).items()}
    if isinstance(value, tuple):
        return cast(Value, tuple.__new__(type(value), parts.values()))
    if not parts:
        return value
    copy = object.__new__(type(value))
    for name, part in parts.items():
        object.__setattr__(copy, str(name), part)
    return copy


def structure(value: object) -> str:
    """Text that differs whenever the code that is made for `value` may differ."""
    if isinstance(value, _PARAMETERS):
        return "parameter"
    if inspect.isfunction(value):
        return fingerprint(value)
    if not isinstance(value, tuple) and not dataclasses.is_dataclass(value):
        return repr(value)
    classes = [fingerprint(kind) for kind in type(value).__mro__ if kind.__module__ != "builtins"]
    return repr((classes, [structure(part) for part in _parts(value).values()]))


@functools.cache
def fingerprint(definition: Callable[..., object]) -> str:
    """The name of a class or a function, with a hash of the file that defines it.

    Without a file, or inside a function, nothing tells two versions apart. The text is then
    unique, so that no code from the cache is ever taken for it.
    """
    name = f"{definition.__module__}.{definition.__qualname__}"
    try:
        source = Path(inspect.getfile(definition)).read_bytes()
    except (OSError, TypeError):
        source = b""
    if not source or "<" in name:
        return f"{name}:{TRANSIENT}{uuid.uuid4().hex}"
    return f"{name}:{hashlib.sha256(source).hexdigest()}"
