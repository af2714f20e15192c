"""Messages of varying length between the ranks whose partitions touch."""

from collections.abc import Sequence

import numpy as np

from hpcipm.arrays import Floats, Integers
from hpcipm.parallel.communicator import Communicator, Partition


class Neighbours:
    """Who holds which of this rank's cells as ghosts, and whose cells its own ghosts are.

    Cells share faces, so a rank sends to exactly those that it receives from.
    """

    def __init__(self, communicator: Communicator, partition: Partition) -> None:
        self.mpi = communicator.mpi
        owners = rows = np.zeros(0, np.int64)
        if partition.halo:
            owners = partition.halo.pull(np.full(partition.border, communicator.rank, np.int64))
            rows = partition.halo.pull(np.arange(partition.border))
        self.ranks: list[int] = np.unique(owners).tolist()
        #: For each of those ranks, the indices of its cells among the ghosts here.
        self.ghosts: list[Integers] = [np.flatnonzero(owners == rank) for rank in self.ranks]
        wishes = [
            self.mpi.isend(rows[ghosts], rank)
            for rank, ghosts in zip(self.ranks, self.ghosts, strict=True)
        ]
        #: For each of those ranks, the own rows that it has as ghosts, in its order.
        self.borders: list[Integers] = [self.mpi.recv(source=rank) for rank in self.ranks]
        for wish in wishes:
            wish.wait()


class Swap:
    """An exchange that is repeated at every stage, so all that can be is prepared once."""

    def __init__(
        self, neighbours: Neighbours, outgoing: list[Floats], incoming: list[Floats]
    ) -> None:
        from mpi4py import MPI

        self._mpi, self._double, self._wait_for = neighbours.mpi, MPI.DOUBLE, MPI.Request.Waitall
        self._outgoing = list(zip(map(memoryview, outgoing), neighbours.ranks, strict=True))
        self._incoming = [(memoryview(buffer), MPI.DOUBLE) for buffer in incoming]
        self._ranks, self._statuses = neighbours.ranks, [MPI.Status() for _ in incoming]
        self._receives: list[MPI.Request] = []
        self._sends: list[MPI.Request] = []

    def begin(self, lengths: Sequence[int]) -> None:
        """Send so many numbers from each buffer."""
        send, double = self._mpi.Isend, self._double
        self._receives = [*map(self._mpi.Irecv, self._incoming, self._ranks)]
        self._sends = [
            send((buffer, length, double), rank)
            for (buffer, rank), length in zip(self._outgoing, lengths, strict=True)
        ]

    def finish(self) -> list[int]:
        """Wait, and give the lengths that came."""
        self._wait_for(self._receives, self._statuses)
        self._wait_for(self._sends)
        return [status.Get_count(self._double) for status in self._statuses]
