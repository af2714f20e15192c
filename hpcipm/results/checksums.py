"""Checksums of all that a file holds, which any number of ranks can make and check.

An array's checksum is Σ f(x_i + (i + 1) c) modulo 2⁶⁴, where x_i are the bits of its entries in
row-major order, c is an odd constant and f is a bijection that mixes bits. A sum can be taken
slab by slab. A change to one entry always changes it, and so, but for chance, do holes and swaps.
"""

import json
import math
import zlib
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from hpcipm.errors import InputError
from hpcipm.parallel import Communicator
from hpcipm.results.files import OutputFiles
from hpcipm.results.result import FORMAT_VERSION

if TYPE_CHECKING:
    import h5py

_TABLE = "checksums"
_ODD, _HALF = np.uint64(0x9E3779B97F4A7C15), np.uint64(32)
_ENTRIES_AT_ONCE, _ENTRIES_PER_READ = 1 << 14, 1 << 21
#: What h5py raises on a damaged file.
_UNREADABLE = (OSError, KeyError, ValueError, TypeError, RuntimeError, MemoryError)


def slab_sum(slab: NDArray[np.generic], first_row: int) -> int:
    """What these rows of a numeric array add to its checksum."""
    bits = np.ascontiguousarray(slab).reshape(-1).view(f"u{slab.itemsize}")
    first, total = first_row * math.prod(slab.shape[1:]) + 1, 0
    for start in range(0, len(bits), _ENTRIES_AT_ONCE):
        part = bits[start : start + _ENTRIES_AT_ONCE]
        mixed = np.arange(first + start, first + start + len(part), dtype=np.uint64) * _ODD + part
        for _ in range(2):
            mixed ^= mixed >> _HALF
            mixed *= _ODD
        total += int(mixed.sum())
    return total


def seal(file: "h5py.File", slabs: Sequence[Mapping[str, int]], small: Iterable[str]) -> None:
    """Add the table. `slabs` has each rank's sums of the large arrays, taken before writing."""
    arrays = {name: _entry(file[name], [own[name] for own in slabs]) for name in slabs[0]}
    arrays |= {name: _entry(file[name], [_own_sum(file[name], Communicator())]) for name in small}
    attributes = {name: _text_sum(value) for name, value in file.attrs.items()}
    file[_TABLE] = np.bytes_(json.dumps({"arrays": arrays, "attributes": attributes}))


def verify(communicator: Communicator, path: Path, files: OutputFiles) -> None:
    """Refuse to resume from a damaged file. Each rank reads a slab of each array."""
    if damage := _damage(communicator, path):
        earlier = communicator.on_rank_zero(files.earlier_states)
        whole = next((file for file in earlier if not _damage(communicator, file)), None)
        remedy = f"To resume from an earlier state, copy {whole} to {files.checkpoint}."
        if whole is None:
            remedy = "There is no earlier state to resume from. Remove that file to start anew."
        raise InputError(f"{path} is damaged: {damage}. {remedy}")


def is_damaged(communicator: Communicator, path: Path) -> bool:
    return bool(_damage(communicator, path))


def _damage(communicator: Communicator, path: Path) -> str:
    """The same words on all ranks, or none for a whole file."""
    import h5py

    sums: dict[str, int] = {}
    try:
        with h5py.File(path, "r", locking=False) as file:
            damage, expected = _table(file)
            sums = {name: _own_sum(file[name], communicator) for name in expected}
            layouts = {name: _layout(file[name]) for name in expected}
    except PermissionError:
        damage, expected = "", {}  # whoever opens it next says so
    except _UNREADABLE:
        damage = "it cannot be read as a result"
    found = communicator.allgather((damage, sums))
    for damage, _ in found:
        if damage:
            return damage
    for name, entry in expected.items():
        if entry != _digits(own.get(name, 0) for _, own in found) + layouts[name]:
            return f"{name} does not match its checksum"
    return ""


def _table(file: "h5py.File") -> tuple[str, dict[str, str]]:
    """What is wrong with the attributes, and the entry of each array. Version 1 has no table."""
    if _TABLE not in file and file.attrs["format_version"] == 1:
        return "", {}
    if file.attrs["format_version"] > FORMAT_VERSION:
        return "", {}  # whoever opens it next says so
    table = json.loads(file[_TABLE][()])
    for name, expected in table["attributes"].items():
        if _text_sum(file.attrs[name]) != expected:
            return f"the attribute {name} does not match its checksum", {}
    return "", table["arrays"]


def _own_sum(dataset: "h5py.Dataset", communicator: Communicator) -> int:
    if not dataset.shape or dataset.dtype.kind not in "biuf":
        return _text_sum(dataset[()]) if communicator.is_rank_zero else 0
    rows = communicator.slab(len(dataset))
    length = max(1, _ENTRIES_PER_READ // max(1, math.prod(dataset.shape[1:])))
    return sum(slab_sum(dataset[k : min(k + length, rows.stop)], k) for k in rows[::length])


def _text_sum(value: object) -> int:
    """For an attribute, a scalar or a string."""
    return zlib.crc32(ascii(np.asarray(value).tolist()).encode())


def _entry(dataset: "h5py.Dataset", sums: Iterable[int]) -> str:
    return _digits(sums) + _layout(dataset)


def _digits(sums: Iterable[int]) -> str:
    return f"{sum(sums) % 2**64:016x}"


def _layout(dataset: "h5py.Dataset") -> str:
    return f" {dataset.dtype.str} {dataset.shape}"
