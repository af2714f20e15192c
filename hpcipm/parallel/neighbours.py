"""Messages of varying length between the ranks whose partitions touch."""

import functools
from collections.abc import Callable

import numpy as np

from hpcipm.arrays import Floats, Integers
from hpcipm.parallel.communicator import Communicator, Partition


class Neighbours:
    """Who holds which of this rank's cells as ghosts, and whose cells its own ghosts are.

    Cells share faces, so a rank sends to exactly those that it receives from.
    """

    def __init__(self, communicator: Communicator, partition: Partition) -> None:
        self._mpi = communicator.mpi
        owners = rows = np.zeros(0, np.int64)
        if partition.halo:
            owners = partition.halo.pull(np.full(partition.border, communicator.rank, np.int64))
            rows = partition.halo.pull(np.arange(partition.border))
        self.ranks: list[int] = np.unique(owners).tolist()
        #: For each of those ranks, the indices of its cells among the ghosts here.
        self.ghosts: list[Integers] = [np.flatnonzero(owners == rank) for rank in self.ranks]
        wishes = [
            self._mpi.isend(rows[ghosts], rank)
            for rank, ghosts in zip(self.ranks, self.ghosts, strict=True)
        ]
        #: For each of those ranks, the own rows that it has as ghosts, in its order.
        self.borders: list[Integers] = [self._mpi.recv(source=rank) for rank in self.ranks]
        for wish in wishes:
            wish.wait()

    def begin_swap(self, outgoing: list[Floats], incoming: list[Floats]) -> Callable[[], list[int]]:
        """One buffer for each rank. The result waits, and gives the lengths that came."""
        requests = [*map(self._mpi.Irecv, incoming, self.ranks)]
        requests += map(self._mpi.Isend, outgoing, self.ranks)
        return functools.partial(self._wait, requests)

    def _wait(self, requests: list[object]) -> list[int]:
        from mpi4py import MPI

        statuses = [MPI.Status() for _ in requests]
        MPI.Request.Waitall(requests, statuses)
        return [status.Get_count(MPI.DOUBLE) for status in statuses[: len(self.ranks)]]
