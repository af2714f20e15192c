"""Moves rows between ranks through a PETSc star forest (SF)."""

import functools
import math
from collections.abc import Callable

import numpy as np
from mpi4py import MPI
from numpy.typing import NDArray
from petsc4py import PETSc

from hpcipm.arrays import Integers
from hpcipm.parallel.communicator import Item, Route


@functools.cache
def _row_type(words: int) -> MPI.Datatype:
    return MPI.INT64_T.Create_contiguous(words).Commit()


def _unit(rows: NDArray[Item]) -> MPI.Datatype:
    """All that travels is made of 8-byte words."""
    return _row_type(rows.itemsize * math.prod(rows.shape[1:]) // 8)


class ForestRoute(Route):
    def __init__(self, comm: MPI.Intracomm, ranks: Integers, indices: Integers, roots: int) -> None:
        super().__init__(indices, roots)
        remote = np.stack([ranks, indices], axis=-1).astype(PETSc.IntType)
        self._forest = PETSc.SF().create(comm)
        self._forest.setGraph(roots, None, remote.ravel())

    def begin_pull(self, roots: NDArray[Item]) -> Callable[[], NDArray[Item]]:
        roots = np.ascontiguousarray(roots)
        leaves = np.empty((len(self._indices), *roots.shape[1:]), roots.dtype)
        self._forest.bcastBegin(_unit(roots), roots, leaves, MPI.REPLACE)

        def wait() -> NDArray[Item]:
            self._forest.bcastEnd(_unit(roots), roots, leaves, MPI.REPLACE)
            return leaves

        return wait

    def push(self, leaves: NDArray[Item]) -> NDArray[Item]:
        leaves = np.ascontiguousarray(leaves)
        roots = np.empty((self._roots, *leaves.shape[1:]), leaves.dtype)
        self._forest.reduceBegin(_unit(leaves), leaves, roots, MPI.REPLACE)
        self._forest.reduceEnd(_unit(leaves), leaves, roots, MPI.REPLACE)
        return roots
