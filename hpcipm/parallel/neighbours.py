"""Messages of varying length between the ranks whose partitions touch."""

import weakref
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from hpcipm.arrays import Floats, Integers
from hpcipm.parallel.communicator import Communicator, Partition

if TYPE_CHECKING:
    from mpi4py.MPI import Prequest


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


class Mailbox(NamedTuple):
    """One message for each neighbour."""

    buffers: list[Floats]
    lengths: Integers  # how many numbers each holds at present


class Swap:
    """An exchange that is repeated at every stage, so all that can be is prepared once."""

    def __init__(self, neighbours: Neighbours, outgoing: Mailbox, incoming: Mailbox) -> None:
        from mpi4py import MPI

        mpi, ranks, self._double = neighbours.mpi, neighbours.ranks, MPI.DOUBLE
        self._send = mpi.Isend
        self._start_all = MPI.Prequest.Startall
        self._wait_all = MPI.Request.Waitall
        self._outgoing = [(b.data, rank) for b, rank in zip(outgoing.buffers, ranks, strict=True)]
        self._sent, self._received = outgoing.lengths.data, incoming.lengths.data
        self._receives = [*map(mpi.Recv_init, incoming.buffers, ranks)]
        self._requests: list[MPI.Request] = []
        self._statuses = [MPI.Status() for _ in 2 * ranks]
        weakref.finalize(self, _free, self._receives)

    def begin(self) -> None:
        self._start_all(self._receives)
        self._requests = self._receives.copy()
        for k, (buffer, rank) in enumerate(self._outgoing):
            self._requests.append(self._send((buffer, self._sent[k], self._double), rank))

    def finish(self) -> None:
        """Wait until the incoming mailbox is filled, and the outgoing one is free."""
        self._wait_all(self._requests, self._statuses)
        for k in range(len(self._receives)):
            self._received[k] = self._statuses[k].Get_count(self._double)


def _free(requests: "list[Prequest]") -> None:
    from mpi4py import MPI

    if not MPI.Is_finalized():
        for request in requests:
            request.Free()
