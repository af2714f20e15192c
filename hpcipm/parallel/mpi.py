"""The ranks of an MPI communicator."""

import contextlib
import functools
import sys
import time
from collections.abc import Callable, Iterator

import numpy as np
from mpi4py import MPI
from numpy.typing import NDArray

from hpcipm.arrays import Floats, Integers, Records
from hpcipm.parallel.communicator import Communicator, Item, Partition, Route, Value

_PATIENCE = 3.0  # seconds that a failed rank waits to learn whether all have failed
_COMMUNICATOR_KEY = MPI.Comm.Create_keyval()


class MpiCommunicator(Communicator):
    def __init__(self, comm: MPI.Intracomm) -> None:
        self.mpi = comm.Dup()
        self._emergency = comm.Dup()
        self.rank, self.size = comm.rank, comm.size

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

    def gather_numbers(self, numbers: list[float]) -> Floats:
        everyone = np.empty((self.size, len(numbers)))
        self.mpi.Allgather(np.array(numbers, float), everyone)
        return everyone

    def broadcast(self, value: Value) -> Value:
        return self.mpi.bcast(value)

    def add(self, array: NDArray[Item]) -> NDArray[Item]:
        total = np.empty_like(array)
        self.mpi.Allreduce(array, total)
        return total

    def distribute(self, cells: Records) -> Partition:
        from hpcipm.parallel.plex import distribute

        return distribute(self.mpi, cells)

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

    @contextlib.contextmanager
    def ending_together(self, report: Callable[[BaseException], int]) -> Iterator[None]:
        try:
            yield
        except (Exception, KeyboardInterrupt) as error:
            if not self._all_have_failed():
                self._abort(functools.partial(report, error))
            raise

    def _all_have_failed(self) -> bool:
        arrival, deadline = self._emergency.Ibarrier(), time.monotonic() + _PATIENCE
        while not arrival.Test():
            if time.monotonic() > deadline:
                return False
            time.sleep(0.005)
        return True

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
