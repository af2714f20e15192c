"""Writes one instant to one HDF5 file, from all ranks."""

import contextlib
import math
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hpcipm.checksums import seal, slab_sum
from hpcipm.parallel import Communicator
from hpcipm.results.files import reserve, sync, writing

if TYPE_CHECKING:
    import h5py

Pieces = Iterator[tuple[int, NDArray[np.generic]]]  # each with its first row

_PIECE_BYTES, _READ_BYTES = 1 << 24, 1 << 22
_COLLECTIVE_BYTES = 1 << 30  # from each rank at once. MPI-IO counts bytes with 32 bits
_LONGEST_MPI_PATH = 220  # bytes. Open MPI adds a suffix to the path, in a buffer of 256


class Column(NamedTuple):
    """An array that is split over the ranks in slabs. They are fetched one column at a time."""

    shape: tuple[int, ...]
    dtype: np.dtype[np.generic]
    slab: Callable[[], NDArray[np.generic]] = lambda: np.zeros(0)  # may be collective
    #: In place of that, for an array that is too large to hold: gives any of the slab's rows.
    rows: Callable[[range], NDArray[np.generic]] | None = None

    def rows_in(self, size: int) -> int:
        """How many fit into so many bytes."""
        return max(1, size // max(1, self.dtype.itemsize * math.prod(self.shape[1:])))


@dataclass
class Contents:
    columns: dict[str, Column] = field(default_factory=dict)
    arrays: dict[str, ArrayLike] = field(default_factory=dict)  # small, and taken from rank 0
    attributes: dict[str, object] = field(default_factory=dict)
    links: dict[str, str] = field(default_factory=dict)  # further names for some columns
    #: Files that tell of the one that this replaces. They go just before it does.
    outdated: Sequence[Path] = ()

    @property
    def size(self) -> int:
        """An upper bound in bytes."""
        size = sum(math.prod(c.shape) * c.dtype.itemsize for c in self.columns.values())
        size += 8 * sum(np.size(array) for array in self.arrays.values())
        text = 4 * len(str(self.attributes))
        return size + text + 4096 * (len(self.columns) + len(self.arrays) + 16)


def writes_in_parallel() -> bool:
    import h5py

    return bool(h5py.get_config().mpi)


def obstacle_to_parallel_output(path: Path) -> str:
    """Why rank 0 must write this file for all, if it must."""
    if not writes_in_parallel():
        return "This h5py is serial"
    if ":" in str(path):
        return "MPI-IO would take the colon in the output's folder for a kind of file system"
    if len(os.fsencode(path.absolute())) > _LONGEST_MPI_PATH:
        return "The path of the output's folder is too long for MPI-IO"
    return ""


def write(
    communicator: Communicator, path: Path, temporary: Path, contents: Contents, durable: bool
) -> None:
    """`temporary` must be the same on all ranks. A `durable` file outlives a power cut."""
    import h5py

    own_sums: dict[str, int] = {}

    def pieces(name: str, size: int) -> Pieces:
        """As many on each rank, of at most about `size` bytes. Some may be empty."""
        column, own_sums[name] = contents.columns[name], 0
        own = communicator.slab(column.shape[0])
        slab, length = column.slab(), column.rows_in(_READ_BYTES if column.rows else size)
        for k in range(0, -(-column.shape[0] // communicator.size), length):
            piece = column.rows(own[k : k + length]) if column.rows else slab[k : k + length]
            piece = np.ascontiguousarray(piece, column.dtype)
            own_sums[name] += slab_sum(piece, own.start + k)
            yield own.start + k, piece

    def finish() -> None:
        with h5py.File(temporary, "r+", locking=False) as file:
            file.attrs.update(contents.attributes)
            for name, array in contents.arrays.items():
                file[name] = array
            for name, target in contents.links.items():
                file[name] = file[target]
            seal(file, sums, contents.arrays)
        if durable:
            sync(temporary)
        for each in contents.outdated:
            each.unlink(missing_ok=True)
        temporary.replace(path)
        with contextlib.suppress(OSError):  # some file systems cannot sync a folder
            if durable:
                sync(path.parent)

    with communicator.agreeing(), writing(path, temporary):
        if communicator.is_rank_zero:
            reserve(temporary, contents.size)
    collective = communicator.size > 1 and not communicator.broadcast(
        obstacle_to_parallel_output(temporary)
    )
    with writing(path, temporary):
        (_write_collectively if collective else _write_by_rank_zero)(
            communicator, temporary, contents.columns, pieces
        )
    with communicator.agreeing(), writing(path, temporary):
        if durable and collective:
            sync(temporary)  # each machine has its own cache
    sums = communicator.gather(own_sums)
    with communicator.agreeing(), writing(path, temporary):
        if communicator.is_rank_zero:
            finish()


def _write_collectively(
    communicator: Communicator,
    path: Path,
    columns: Mapping[str, Column],
    pieces: Callable[[str, int], Pieces],
) -> None:
    import h5py

    # No `with`: after an error on one rank, closing the file would wait for the others.
    file = h5py.File(path, "w", driver="mpio", comm=communicator.mpi)
    for name, column in columns.items():
        dataset = file.create_dataset(name, column.shape, column.dtype)
        for start, piece in pieces(name, _COLLECTIVE_BYTES):
            _write_piece(dataset, start, piece)
            del piece  # before the next is fetched
    file.close()


def _write_piece(dataset: "h5py.Dataset", start: int, piece: NDArray[np.generic]) -> None:
    """Collective. h5py's own interface would skip an empty piece, and hang the other ranks."""
    import h5py

    transfer = h5py.h5p.create(h5py.h5p.DATASET_XFER)
    transfer.set_dxpl_mpio(h5py.h5fd.MPIO_COLLECTIVE)
    source, target = h5py.h5s.create_simple(piece.shape), dataset.id.get_space()
    if len(piece):
        target.select_hyperslab((start, *[0] * (piece.ndim - 1)), piece.shape)
    else:
        source.select_none()
        target.select_none()
    dataset.id.write(source, target, piece, dxpl=transfer)


def _write_by_rank_zero(
    communicator: Communicator,
    path: Path,
    columns: Mapping[str, Column],
    pieces: Callable[[str, int], Pieces],
) -> None:
    import h5py

    with (
        h5py.File(path, "w", locking=False)
        if communicator.is_rank_zero
        else contextlib.nullcontext() as file
    ):
        for name, column in columns.items():
            if file:
                file.create_dataset(name, column.shape, column.dtype)
            for start, piece in communicator.funnel(
                pieces(name, _PIECE_BYTES)
            ):  # yields on rank 0 alone
                if len(piece):
                    file[name][start : start + len(piece)] = piece  # type: ignore[index]
                del piece  # it would keep its slab alive while the next is fetched
