"""Writes one instant to one HDF5 file, from all ranks."""

import contextlib
import math
import os
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hpcipm.parallel import Communicator
from hpcipm.results.checksums import seal, slab_sum
from hpcipm.results.files import reserve, sync, writing

if TYPE_CHECKING:
    import h5py

_PIECE_BYTES = 1 << 24
_COLLECTIVE_BYTES = 1 << 30  # from each rank at once. MPI-IO counts bytes with 32 bits
_LONGEST_MPI_PATH = 220  # bytes. Open MPI adds a suffix to the path, in a buffer of 256


class Column(NamedTuple):
    """An array that is split over the ranks in slabs. They are fetched one column at a time."""

    shape: tuple[int, ...]
    dtype: np.dtype[np.generic]
    slab: Callable[[], NDArray[np.generic]]  # may be collective

    def rows_in(self, size: int) -> int:
        """How many fit into so many bytes."""
        return max(1, size // max(1, self.dtype.itemsize * math.prod(self.shape[1:])))


@dataclass
class Contents:
    columns: dict[str, Column] = field(default_factory=dict)
    arrays: dict[str, ArrayLike] = field(default_factory=dict)  # small, and taken from rank 0
    attributes: dict[str, object] = field(default_factory=dict)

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

    def summed(name: str, column: Column) -> Column:
        def slab() -> NDArray[np.generic]:
            rows = np.asarray(column.slab(), column.dtype)
            own_sums[name] = slab_sum(rows, communicator.slab(column.shape[0]).start)
            return rows

        return column._replace(slab=slab)

    def finish() -> None:
        with h5py.File(temporary, "r+", locking=False) as file:
            file.attrs.update(contents.attributes)
            for name, array in contents.arrays.items():
                file[name] = array
            seal(file, sums, contents.arrays)
        if durable:
            sync(temporary)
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
            communicator, temporary, {name: summed(name, c) for name, c in contents.columns.items()}
        )
    with communicator.agreeing(), writing(path, temporary):
        if durable and collective:
            sync(temporary)  # each machine has its own cache
    sums = communicator.gather(own_sums)
    with communicator.agreeing(), writing(path, temporary):
        if communicator.is_rank_zero:
            finish()


def _write_collectively(
    communicator: Communicator, path: Path, columns: Mapping[str, Column]
) -> None:
    import h5py

    # No `with`: after an error on one rank, closing the file would wait for the others.
    file = h5py.File(path, "w", driver="mpio", comm=communicator.mpi)
    for name, column in columns.items():
        slab = np.ascontiguousarray(column.slab())
        dataset = file.create_dataset(name, column.shape, column.dtype)
        start, rows = communicator.slab(len(dataset)).start, column.rows_in(_COLLECTIVE_BYTES)
        for k in range(0, -(-len(dataset) // communicator.size), rows):  # the longest slab
            _write_piece(dataset, start + k, slab[k : k + rows])
        del slab  # before the next is fetched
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
    communicator: Communicator, path: Path, columns: Mapping[str, Column]
) -> None:
    import h5py

    def pieces(column: Column) -> Iterator[tuple[int, NDArray[np.generic]]]:
        slab, start = column.slab(), communicator.slab(column.shape[0]).start
        rows = column.rows_in(_PIECE_BYTES)
        return ((start + k, slab[k : k + rows]) for k in range(0, len(slab), rows))

    with (
        h5py.File(path, "w", locking=False)
        if communicator.is_rank_zero
        else contextlib.nullcontext() as file
    ):
        for name, column in columns.items():
            if file:
                file.create_dataset(name, column.shape, column.dtype)
            for start, piece in communicator.funnel(pieces(column)):  # yields on rank 0 alone
                file[name][start : start + len(piece)] = piece  # type: ignore[index]
                del piece  # it would keep its slab alive while the next is fetched
