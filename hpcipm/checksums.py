"""Checksums of all that an HDF5 file holds, which any number of ranks can make and check.

An array's checksum is Σ f(x_i + (i + 1) c) modulo 2⁶⁴, where x_i are the bits of its entries in
row-major order, c is an odd constant and f is a bijection that mixes bits. A sum can be taken
slab by slab. A change to one entry always changes it, and so, but for chance, do holes and swaps.
"""

import contextlib
import json
import math
import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Protocol, TypeVar

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    import h5py

Value = TypeVar("Value")

TABLE = "checksums"
#: What h5py raises on a damaged file.
UNREADABLE = (OSError, KeyError, ValueError, TypeError, RuntimeError, OverflowError)
_ODD, _HALF = np.uint64(0x9E3779B97F4A7C15), np.uint64(32)
_ENTRIES_AT_ONCE, _ENTRIES_PER_READ = 1 << 14, 1 << 21


class MismatchError(Exception):
    """Its text says what in a file is not as it was written."""


class Ranks(Protocol):
    def slab(self, count: int) -> range: ...

    def allgather(self, value: Value) -> list[Value]: ...


class Alone:
    def slab(self, count: int) -> range:
        return range(count)

    def allgather(self, value: Value) -> list[Value]:
        return [value]


@contextlib.contextmanager
def reading(path: Path) -> Iterator["h5py.File"]:
    """By its name, HDF5 would refuse a file that this process has open with other locks."""
    import h5py

    with path.open("rb") as stream, h5py.File(stream, "r") as file:
        yield file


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
    sums = {name: [own[name] for own in slabs] for name in slabs[0]}
    sums |= {name: [_own_sum(file[name], range)] for name in small}
    arrays = {name: _digits(own) + _layout(file[name]) for name, own in sums.items()}
    attributes = {name: _text_sum(value) for name, value in file.attrs.items()}
    file[TABLE] = np.bytes_(json.dumps({"arrays": arrays, "attributes": attributes}))


def entries_of(file: "h5py.File", is_sealed: bool) -> dict[str, str]:
    """Tests the attributes, and gives the entry of each array. Old formats have no table."""
    if not (is_sealed or TABLE in file):
        return {}
    table = json.loads(file[TABLE][()])
    for name, expected in table["attributes"].items():
        if name not in file.attrs:
            raise MismatchError(f"without the attribute {name}, it is not a whole hpcipm result")
        if _text_sum(file.attrs[name]) != expected:
            raise MismatchError(f"the attribute {name} does not match its checksum")
    return {str(name): str(entry) for name, entry in table["arrays"].items()}


def check_array(file: "h5py.File", name: str, entry: str) -> "h5py.Dataset":
    if _digits([_own_sum(dataset := _laid_out(file, name, entry), range)]) != entry[:16]:
        raise MismatchError(f"{name} does not match its checksum")
    return dataset


def damage(ranks: Ranks, path: Path, is_sealed: Callable[["h5py.File"], bool]) -> str:
    """The same words on all ranks, or none for a whole file. Each reads a slab of each array."""
    fault, sums, entries = "", dict[str, int](), dict[str, str]()
    try:
        with reading(path) as file:
            entries = entries_of(file, is_sealed(file))
            sums = {
                name: _own_sum(_laid_out(file, name, e), ranks.slab) for name, e in entries.items()
            }
    except MismatchError as error:
        fault = str(error)
    except UNREADABLE as error:
        # Where the system refuses the file, whoever opens it next says so.
        fault = "" if getattr(error, "filename", None) else "it cannot be read"
    found = ranks.allgather((fault, sums))
    for fault, _ in found:
        if fault:
            return fault
    for name, entry in entries.items() if all(own for _, own in found) else ():
        if _digits(own[name] for _, own in found) != entry[:16]:
            return f"{name} does not match its checksum"
    return ""


def _laid_out(file: "h5py.File", name: str, entry: str) -> "h5py.Dataset":
    """The layout is tested first, since a damaged one may be of any size."""
    if (dataset := file.get(name)) is None:
        raise MismatchError(f"{name} is missing")
    if _layout(dataset) != entry[16:]:
        raise MismatchError(f"{name} does not match its checksum")
    return dataset


def _own_sum(dataset: "h5py.Dataset", slab: Callable[[int], range]) -> int:
    if not dataset.shape or dataset.dtype.kind not in "biuf":
        return _text_sum(dataset[()]) if slab(1) else 0
    rows = slab(len(dataset))
    length = max(1, _ENTRIES_PER_READ // max(1, math.prod(dataset.shape[1:])))
    return sum(slab_sum(dataset[k : min(k + length, rows.stop)], k) for k in rows[::length])


def _text_sum(value: object) -> int:
    """For an attribute, a scalar or a string."""
    return zlib.crc32(ascii(np.asarray(value).tolist()).encode())


def _digits(sums: Iterable[int]) -> str:
    return f"{sum(sums) % 2**64:016x}"


def _layout(dataset: "h5py.Dataset") -> str:
    return f" {dataset.dtype.str} {dataset.shape}"
