"""Tells one of the user's functions from another, also in a later process."""

import contextlib
import functools
import hashlib
import inspect
import pickle
import sysconfig
import types
from collections.abc import Iterator


def digest_of(function: object) -> str:
    return hashlib.sha256(b"".join(_ingredients(function, set()))).hexdigest()[:16]


def _ingredients(value: object, seen: set[int]) -> Iterator[bytes]:
    """A function's code and the values that it refers to, but not its place in a file."""
    if isinstance(value, types.CodeType):
        yield value.co_code + repr(value.co_names).encode()
        for constant in value.co_consts:
            yield from _ingredients(constant, seen)
    elif isinstance(value, types.MethodType):
        for part in (value.__func__, value.__self__):
            yield from _ingredients(part, seen)
    elif isinstance(value, functools.partial):
        for part in (value.func, *value.args, value.keywords):
            yield from _ingredients(part, seen)
    elif isinstance(value, types.FunctionType) and not _is_installed(value.__code__.co_filename):
        if id(value) not in seen:
            seen.add(id(value))
            names = [*_names_in(value.__code__)]
            own = [value.__globals__.get(name) for name in names]
            with contextlib.suppress(ValueError):  # a variable that is not yet set
                own += [cell.cell_contents for cell in value.__closure__ or ()]
            for owner in own:  # what it may take from the user's own modules and classes
                if (
                    isinstance(owner, types.ModuleType | type)
                    and id(owner) not in seen
                    and _is_own(owner)
                ):
                    seen.add(id(owner))
                    own += [getattr(owner, name, None) for name in names]
            seen.difference_update(id(o) for o in own if isinstance(o, types.ModuleType | type))
            for part in (value.__code__, value.__defaults__, value.__kwdefaults__, *own):
                yield from _ingredients(part, seen)
    elif isinstance(value, set | frozenset):
        yield repr(sorted(map(repr, value))).encode()
    elif isinstance(value, str | int | float):
        yield repr(value).encode()
    else:
        with contextlib.suppress(Exception):  # a module, or an open file
            yield pickle.dumps(value, protocol=4)


def _is_installed(file: str) -> bool:
    """A library's code is left out, so that an upgrade does not keep a run from resuming."""
    return (
        file.startswith(tuple(sysconfig.get_path(key) for key in ("stdlib", "purelib")))
        or "-packages/" in file
    )


def _is_own(owner: types.ModuleType | type) -> bool:
    module = inspect.getmodule(owner)
    file = getattr(module, "__file__", None)
    return not _is_installed(file) if file else getattr(module, "__name__", "") == "__main__"


def _names_in(code: types.CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _names_in(constant)
