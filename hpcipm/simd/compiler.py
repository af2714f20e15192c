"""Compiles kernels for the arguments at hand, through a disk cache that many jobs can share.

numba's own cache keeps an index that two writers corrupt, and it misses changes to inlined
code. Here each kernel is one file, named by all that went into it and renamed into place.

With HPCIPM_CHECK=1 in the environment, kernels check every index of a table and the types of
their arguments at every call. They give the same bits, and are slower.
"""

import contextlib
import functools
import gc
import hashlib
import inspect
import os
import pickle
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numba
from llvmlite import binding
from numba.core import serialize, types
from numba.core.compiler import CompileResult
from numba.core.registry import cpu_target

from hpcipm.errors import InputError
from hpcipm.simd.parameters import TRANSIENT, fingerprint
from hpcipm.simd.pipeline import OPTIONS, KernelCompiler
from hpcipm.simd.types import type_of

#: Whatever a kernel can reach lies in these, so a change to any of them renews the cache.
COMPILED_PACKAGES = ("simd", "equations", "scheme", "statistics")
_listeners: list[Callable[[], None] | None] = []

if binding.llvm_version_info >= (22,):
    # LLVM looks for a checksum in each loop of 8, 16, ... turns. In a long formula that never ends.
    binding.set_option("", "-disable-loop-idiom-hashrecognize")


@functools.cache
def cache_folder() -> Path | None:
    """The first of the usual places that can be written to."""
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    chosen = os.environ.get("HPCIPM_CACHE") or Path(home, "hpcipm")
    for folder in (Path(chosen), Path(tempfile.gettempdir(), f"hpcipm-{os.getuid()}")):
        with contextlib.suppress(OSError):
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            # The cache holds machine code, so another user's folder is not trusted.
            if folder.stat().st_uid == os.getuid() and os.access(folder, os.W_OK):
                return folder
    return None


def processor() -> tuple[str, str]:
    """The name and the features of the processor that code is made for."""
    return cpu_target.target_context.codegen().magic_tuple()[1:]


def obstacle_to_compiling() -> str:
    if not numba.config.DISABLE_JIT:
        return ""
    return "NUMBA_DISABLE_JIT is set, but the kernels run only compiled. Unset that variable."


def narrowest_float() -> str:
    """The type of table that takes least memory. An old processor cannot convert halves."""
    is_x86 = binding.get_process_triple().startswith("x86")
    return "f4" if is_x86 and "+f16c" not in processor()[1].split(",") else "f2"


@functools.cache
def _toolchain() -> str:
    root = Path(__file__).parents[1]
    sources = sorted(path for name in COMPILED_PACKAGES for path in (root / name).rglob("*.py"))
    code = hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()
    return repr((code, numba.__version__, sys.version, processor()))


@contextlib.contextmanager
def announcing(listener: Callable[[], None] | None) -> Iterator[None]:
    """Call `listener` alone before each compilation, which the user will have to wait for."""
    _listeners.append(listener)
    try:
        yield
    finally:
        _listeners.pop()


@contextlib.contextmanager
def _without_garbage_collection() -> Iterator[None]:
    """The compiler makes millions of objects that stay alive, and each pass would visit them."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if not gc.get_freeze_count():  # moves them to the oldest generation, without a visit
            gc.freeze()
            gc.unfreeze()
        if was_enabled:
            gc.enable()


class Kernel:
    """A loop that is compiled for the shapes of its arguments."""

    def __init__(self, function: Callable[..., object]) -> None:
        self._dispatcher = numba.njit(pipeline_class=KernelCompiler, **OPTIONS)(function)
        self._function, self._name = function, function.__name__
        self._ready: dict[tuple[types.Type, ...], CompileResult] = {}

    def specialized(self) -> Callable[..., Any]:
        """A fast caller. Every call must be shaped like its first, as the checked mode verifies."""
        if os.environ.get("HPCIPM_CHECK", "") not in ("", "0"):
            return self._checking_caller()
        machine_code = None

        def call(*arguments: object) -> object:
            nonlocal machine_code
            if machine_code is None:
                with self._named_in_errors():
                    machine_code = self._machine_code(tuple(map(type_of, arguments)))
            return machine_code(*arguments)

        return call

    def _checking_caller(self) -> Callable[..., object]:
        first: tuple[types.Type, ...] | None = None

        def call(*arguments: object) -> object:
            nonlocal first
            with self._named_in_errors():
                kinds = tuple(type_of(argument, checked=True) for argument in arguments)
                first = first or kinds
                names = inspect.signature(self._function).parameters
                for name, before, now in zip(names, first, kinds, strict=False):
                    if now != before:
                        raise TypeError(f"`{name}` was {before} in the first call, and is {now}.")
                return self._machine_code(kinds)(*arguments)

        return call

    @contextlib.contextmanager
    def _named_in_errors(self) -> Iterator[None]:
        """The traceback of the cause leads to the line of traced code."""
        kinds = (IndexError, TypeError, AttributeError, ValueError)
        try:
            yield
        except kinds as error:
            kind = next(kind for kind in kinds if isinstance(error, kind))
            raise kind(f"In the kernel {self._name}: {error}") from error

    def _machine_code(self, kinds: tuple[types.Type, ...]) -> Callable[..., object]:
        if kinds not in self._ready:
            inputs = f"{_toolchain()}{fingerprint(self._function)}{kinds}"
            key = hashlib.sha256(inputs.encode()).hexdigest()[:32]
            folder = None if TRANSIENT in inputs else cache_folder()
            path = folder and folder / f"{self._name}-{key}.bin"
            self._ready[kinds] = _load(path) or self._compile(kinds, path)
        return self._ready[kinds].entry_point

    def _compile(self, kinds: tuple[types.Type, ...], path: Path | None) -> CompileResult:
        if why := obstacle_to_compiling():
            raise InputError(why)
        for listener in filter(None, _listeners[-1:]):
            listener()
        with _without_garbage_collection():
            self._dispatcher.compile(kinds)
        compiled = self._dispatcher.overloads[kinds]
        if path:
            _save(path, serialize.dumps(compiled._reduce()))
        return compiled


def _load(path: Path | None) -> CompileResult | None:
    try:
        content = path.read_bytes() if path else b""
    except OSError:
        return None
    checksum, payload = content[:32], content[32:]
    if hashlib.sha256(payload).digest() != checksum:
        return None
    return CompileResult._rebuild(cpu_target.target_context, *pickle.loads(payload))


def _save(path: Path, payload: bytes) -> None:
    with contextlib.suppress(OSError):  # a full cache costs time, not the run
        with tempfile.NamedTemporaryFile(dir=path.parent, delete=False) as file:
            file.write(hashlib.sha256(payload).digest() + payload)
        os.replace(file.name, path)
