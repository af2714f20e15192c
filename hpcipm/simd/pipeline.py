"""The stages that numba takes a kernel and its helpers through.

numba would optimise each helper three times and make machine code for it, and do that again for
every function that it is linked into. Here a kernel is optimised once, with all its helpers.
"""

from collections.abc import Callable
from types import SimpleNamespace
from typing import ClassVar

from llvmlite import binding, ir
from numba.core.codegen import JITCodeLibrary, JITCPUCodegen
from numba.core.compiler import Compiler
from numba.core.compiler_machinery import PassManager

OPTIONS = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}

#: They search for what kernels do not have: array expressions, closures and `with` blocks.
_IDLE_PASSES = {"nopython_rewrites", "inline_closure_likes", "inline_overloads", "with_lifting"}
_OPTIMIZATION = 2  # the kernels are vectorised already, and run no faster at 3


class _HelperLibrary(JITCodeLibrary):
    """Only keeps a helper's instructions, and what it calls."""

    codegen = SimpleNamespace(set_env=lambda name, environment: None)

    def __init__(self, codegen: JITCPUCodegen, name: str) -> None:
        super().__init__(codegen, name)
        self.modules: list[binding.ModuleRef] = []
        self.called: list[JITCodeLibrary] = []

    def add_ir_module(self, module: ir.Module) -> None:
        for function in module.functions:
            if not function.is_declaration and "alwaysinline" not in function.attributes:
                function.attributes.add("noinline")
        super().add_ir_module(module)

    def add_llvm_module(self, module: binding.ModuleRef) -> None:
        self.modules.append(module)

    def add_linking_library(self, library: JITCodeLibrary) -> None:
        self.called.append(library)

    def get_pointer_to_function(self, name: str) -> int:
        return 0


class _KernelLibrary(JITCodeLibrary):
    def __init__(self, codegen: JITCPUCodegen, name: str) -> None:
        super().__init__(codegen, name)
        self.helpers: list[_HelperLibrary] = []
        self.enable_object_caching()

    def add_linking_library(self, library: JITCodeLibrary) -> None:
        if not isinstance(library, _HelperLibrary):
            super().add_linking_library(library)
        elif library not in self.helpers:
            self.helpers.append(library)
            for module in library.modules:
                self.add_llvm_module(module.clone())
            for called in library.called:
                self.add_linking_library(called)

    def _optimize_functions(self, module: binding.ModuleRef) -> None:
        pass

    def _optimize_final_module(self) -> None:
        for module in (module for helper in self.helpers for module in helper.modules):
            for function in module.functions:
                if not function.is_declaration and function.linkage == binding.Linkage.external:
                    # Else a copy of each inlined helper would be optimised and compiled as well.
                    self.get_function(function.name).linkage = binding.Linkage.internal
        passes, builder = self.codegen._module_pass_manager(opt=_OPTIMIZATION)
        passes.run(self._final_module, builder)


class KernelCompiler(Compiler):
    library: ClassVar[type[JITCodeLibrary]] = _KernelLibrary

    def define_pipelines(self) -> list[PassManager]:
        (pipeline,) = super().define_pipelines()
        pipeline.passes = [each for each in pipeline.passes if each[0].name() not in _IDLE_PASSES]
        return [pipeline]

    def compile_extra(self, function: Callable[..., object]) -> object:
        self.state.library = self.library(self.state.targetctx.codegen(), function.__name__)
        return super().compile_extra(function)


class HelperCompiler(KernelCompiler):
    library = _HelperLibrary
