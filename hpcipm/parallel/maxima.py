"""The one reduction of a time step."""

from array import array

from hpcipm.parallel.communicator import Communicator


class Maxima:
    """The largest of each of a few numbers over the ranks, with the least work in Python."""

    def __init__(self, communicator: Communicator) -> None:
        self._mpi = communicator.mpi
        if self._mpi:
            from mpi4py import MPI

            self._in_place, self._max, self._double = MPI.IN_PLACE, MPI.MAX, MPI.DOUBLE

    def __call__(self, *numbers: float) -> "array[float]":
        """Collective."""
        buffer = array("d", numbers)
        if self._mpi:
            self._mpi.Allreduce(self._in_place, (buffer, self._double), self._max)
        return buffer
