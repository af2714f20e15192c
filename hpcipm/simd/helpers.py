"""Functions with loops that kernels call. Nothing else can call them."""

from collections.abc import Callable
from typing import TypeVar

import numba

from hpcipm.simd.pipeline import OPTIONS, HelperCompiler

Function = TypeVar("Function", bound=Callable[..., object])


def _helper(function: Function, inline: bool) -> Function:
    # Where `forceinline` is not given, numba takes that of the caller.
    options = {**OPTIONS, "no_cpython_wrapper": True, "forceinline": inline}
    return numba.njit(pipeline_class=HelperCompiler, **options)(function)


def inlined(function: Function) -> Function:
    """A small helper, copied into each place that calls it."""
    return _helper(function, inline=True)


def outlined(function: Function) -> Function:
    """A large helper, which stays a function of its own, so that the code fits in the cache."""
    return _helper(function, inline=False)
