"""The ranks of a run and what passes between them. Only this package knows MPI and PETSc."""

from hpcipm.parallel.communicator import Communicator, Partition, Route
from hpcipm.parallel.launch import current_communicator

__all__ = ["Communicator", "Partition", "Route", "current_communicator"]
