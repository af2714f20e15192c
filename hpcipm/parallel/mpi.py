"""The ranks of an MPI communicator."""

import contextlib
import functools
import math
import sys
import time
from array import array
from collections.abc import Callable, Iterator, Sequence

import numpy as np
from mpi4py import MPI
from numpy.typing import NDArray

from hpcipm.arrays import Integers, Records
from hpcipm.parallel.communicator import Communicator, Item, Partition, Route, Value

_PATIENCE = 3.0  # seconds that a failed rank waits to learn whether all have failed
_COMMUNICATOR_KEY = MPI.Comm.Create_keyval()


def _all_arrive(comm: MPI.Intracomm, patience: float) -> bool:
    """A barrier that sleeps. MPI's own spins, and slows a busy rank on a shared core."""
    arrival, began = comm.Ibarrier(), time.monotonic()
    while not arrival.Test():
        if (waited := time.monotonic() - began) > patience:
            return False
        time.sleep(min(waited / 50, 0.02))
    return True


class MpiCommunicator(Communicator):
    def __init__(self, comm: MPI.Intracomm) -> None:
        self.mpi = comm.Dup()
        self._emergency = comm.Dup()
        self.rank, self.size = comm.rank, comm.size
        self._groups: dict[int, Communicator] = {1: self}

    @classmethod
    def of(cls, comm: MPI.Intracomm) -> Communicator:
        """One for each mpi4py communicator, since MPI has only so many to duplicate."""
        if comm.Get_attr(_COMMUNICATOR_KEY) is None:
            comm.Set_attr(_COMMUNICATOR_KEY, cls(comm))
        return comm.Get_attr(_COMMUNICATOR_KEY)

    def allgather(self, value: Value) -> list[Value]:
        return self.mpi.allgather(value)

    def gather(self, value: Value) -> list[Value]:
        return self.mpi.gather(value) or []

    def gather_number(self, number: float) -> Sequence[float]:
        everyone = array("d", [number]) * self.size
        self.mpi.Allgather(MPI.IN_PLACE, (everyone, MPI.DOUBLE))
        return everyone

    def alltoall(self, values: list[Value]) -> list[Value]:
        return self.mpi.alltoall(values)

    def broadcast(self, value: Value) -> Value:
        return self.mpi.bcast(value)

    def add(self, values: NDArray[Item]) -> NDArray[Item]:
        total = np.empty_like(values)
        self.mpi.Allreduce(values, total)
        return total

    def maximum(self, values: NDArray[Item]) -> NDArray[Item]:
        largest = np.empty_like(values)
        self.mpi.Allreduce(values, largest, MPI.MAX)
        return largest

    def distribute(self, cells: Records, owners: Integers | None, partitioner: str) -> Partition:
        from hpcipm.parallel.plex import distribute

        return distribute(self.mpi, cells, owners, partitioner)

    def split(self, groups: int) -> tuple[int, Communicator]:
        place = self.rank * groups // self.size
        if groups not in self._groups:
            own = self.mpi.Split(place)
            self._groups[groups] = MpiCommunicator(own) if own.size > 1 else Communicator()
            own.Free()
        return place, self._groups[groups]

    def route(self, ranks: Integers, indices: Integers, roots: int) -> Route:
        from hpcipm.parallel.forest import ForestRoute

        return ForestRoute(self.mpi, ranks, indices, roots)

    def funnel(self, pieces: Iterator[Value]) -> Iterator[Value]:
        if not self.is_rank_zero:
            for piece in pieces:
                self.mpi.ssend(piece, 0)  # synchronous, so that pieces cannot pile up
            self.mpi.send(None, 0)
            return
        yield from pieces
        for rank in range(1, self.size):
            while (piece := self.mpi.recv(source=rank)) is not None:
                yield piece

    def meet(self) -> None:
        _all_arrive(self.mpi, math.inf)

    @contextlib.contextmanager
    def ending_together(self, report: Callable[[BaseException], int]) -> Iterator[None]:
        try:
            yield
        except (Exception, KeyboardInterrupt) as error:
            if not _all_arrive(self._emergency, _PATIENCE):
                self._abort(functools.partial(report, error))
            raise

    def _abort(self, report: Callable[[], int]) -> None:
        """The others may be stuck in any call. The lowest failed rank speaks and ends the job."""
        tokens = [self._emergency.isend(None, rank) for rank in range(self.rank + 1, self.size)]
        for _ in range(100):
            MPI.Request.Testall(tokens)
            if self._emergency.Iprobe():
                time.sleep(60)
                break
            time.sleep(0.01)
        status = report()
        sys.stderr.flush()
        self.mpi.Abort(status)
