"""Calls meshio so that it neither prints nor exits, and mends its tables for the time of a call.

`meshio.read` exits on a file that it cannot parse, so only each format's own reader is called.
"""

import contextlib
import io
import re
import tempfile
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, MutableMapping
from pathlib import Path
from typing import Any, TypeVar

import meshio
from meshio import _mesh
from meshio._exceptions import CorruptionError

from hpcipm.errors import InputError
from hpcipm.mesh.formats.cleaning import CellBlock
from hpcipm.mesh.formats.parsing import Damage, brief

Found = TypeVar("Found")
_NO_NUMBER = "string or file could not be read"  # numpy's words, which before 2.3 are a warning
_WRONG_LENGTH = re.compile(r"reshape|buffer size|Incompatible cell data|len\(points\)")


@contextlib.contextmanager
def mended(table: MutableMapping[Any, Any], entries: Mapping[Any, Any]) -> Iterator[None]:
    """The user's program may use meshio too, so all is put back."""
    before = {key: table[key] for key in entries if key in table}
    table.update(entries)
    try:
        yield
    finally:
        for key in entries.keys() - before.keys():
            del table[key]
        table.update(before)


def heard(read: Callable[..., Found], *arguments: Any) -> tuple[Found, str]:
    """What a function of meshio's returns, and what it would have printed."""
    said = io.StringIO()
    with (
        contextlib.redirect_stdout(said),
        contextlib.redirect_stderr(said),
        warnings.catch_warnings(),
        # Its table of dimensions lacks some kinds of cell that its readers know, and is not needed.
        mended(vars(_mesh), {"topological_dimension": defaultdict(int)}),
    ):
        warnings.filterwarnings("error", _NO_NUMBER)
        try:
            found = read(*arguments)
        except (DeprecationWarning, ValueError, CorruptionError) as error:
            if _NO_NUMBER in str(error):
                raise Damage("it has a word in place of a number") from None
            if _WRONG_LENGTH.search(str(error)) or isinstance(error, CorruptionError):
                raise Damage("an array does not hold what it announces") from None
            raise Damage(brief(error)) from None
    return found, " ".join(re.sub(r"\x1b\[[\d;]*m", "", said.getvalue()).split())


def quietly(read: Callable[..., Found], *arguments: Any) -> Found:
    return heard(read, *arguments)[0]


@contextlib.contextmanager
def on_disk(*parts: bytes | memoryview, name: str = "mesh") -> Iterator[Path]:
    """meshio reads numbers with `numpy.fromfile`, which needs a real file."""
    with contextlib.ExitStack() as stack:
        try:
            path = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="hpcipm-")), name)
            with path.open("wb") as file:
                file.writelines(parts)
        except OSError as error:
            raise InputError(
                f"a tidied copy of it cannot be written ({error.strerror}). Set TMPDIR to a folder "
                "that has room for one."
            ) from None
        yield path


def blocks_of(mesh: meshio.Mesh) -> list[CellBlock]:
    return [CellBlock(block.type, block.data) for block in mesh.cells]
