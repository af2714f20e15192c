"""Functions with loops that kernels call.

numba would optimise each and make machine code for it, and again for every function that it is
linked into. Nothing calls them but kernels, so here that is done once, with the kernel.
"""

from collections.abc import Callable
from types import SimpleNamespace
from typing import TypeVar

import numba
from llvmlite import ir
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

Function = TypeVar("Function", bound=Callable[..., object])

OPTIONS = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}


class _LinkOnlyLibrary(JITCodeLibrary):
    codegen = SimpleNamespace(set_env=lambda name, environment: None)

    def add_ir_module(self, module: ir.Module) -> None:
        for function in module.functions:
            if not function.is_declaration and "alwaysinline" not in function.attributes:
                function.attributes.add("noinline")
        super().add_ir_module(module)

    def _optimize_functions(self, module: object) -> None:
        pass

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        return 0


class _LinkOnlyCompiler(Compiler):
    def compile_extra(self, function: Callable[..., object]) -> object:
        self.state.library = _LinkOnlyLibrary(self.state.targetctx.codegen(), function.__name__)
        return super().compile_extra(function)


def _helper(function: Function, inline: bool) -> Function:
    # Where `forceinline` is not given, numba takes that of the caller.
    options = {**OPTIONS, "no_cpython_wrapper": True, "forceinline": inline}
    return numba.njit(pipeline_class=_LinkOnlyCompiler, **options)(function)


def inlined(function: Function) -> Function:
    """A small helper, copied into each place that calls it."""
    return _helper(function, inline=True)


def outlined(function: Function) -> Function:
    """A large helper, which stays a function of its own, so that the code fits in the cache."""
    return _helper(function, inline=False)
