"""Finds out how this process was started, and whether the software for that is there."""

import functools
import importlib.util
import os
import socket
from typing import TYPE_CHECKING

from hpcipm.errors import InputError
from hpcipm.parallel.communicator import Communicator

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

#: Where Open MPI, MPICH or Intel MPI, and srun leave the size and the rank.
_LAUNCHERS = (
    ("OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK"),
    ("PMI_SIZE", "PMI_RANK"),
    ("SLURM_STEP_NUM_TASKS", "SLURM_PROCID"),
)
INSTALL_ADVICE = (
    "Run `make setup` in a checkout, or load an MPI with its mpicc and run "
    "`pip install mpi4py petsc4py`, which are the extra hpcipm[parallel]."
)


def launched_as() -> tuple[int, int]:
    """The number of processes and this one's rank, according to the launcher."""
    for size, rank in _LAUNCHERS:
        if os.environ.get(size, "").isdigit():
            return int(os.environ[size]), int(os.environ.get(rank, "0"))
    return 1, 0


def current_communicator(comm: "Intracomm | None" = None) -> Communicator:
    """The ranks of `comm`, or of the launch. One process alone needs neither MPI nor PETSc."""
    if (launched_as()[0] if comm is None else comm.size) == 1:
        return Communicator()
    if comm is None:
        return _world()
    return _communicator_of(comm)


def check_mpi() -> str:
    """The name of mpi4py's MPI library."""
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        reason = str(error).splitlines()[0]
        raise InputError(
            f"Several ranks need mpi4py and an MPI ({reason}). {INSTALL_ADVICE}"
        ) from None
    return MPI.Get_library_version().split(",")[0].splitlines()[0]


@functools.cache
def _world() -> Communicator:
    size, library = launched_as()[0], check_mpi()
    from mpi4py import MPI

    if MPI.COMM_WORLD.size != size:
        raise InputError(
            f"{size} processes were started, but each believes that it is alone: the launcher "
            f"is not from mpi4py's MPI, {library}. Use that MPI's mpirun or `srun --mpi=pmix`, "
            "or install mpi4py for the launcher's MPI."
        )
    return _communicator_of(MPI.COMM_WORLD)


def _communicator_of(comm: "Intracomm") -> Communicator:
    from hpcipm.parallel.mpi import MpiCommunicator

    communicator = MpiCommunicator.of(comm)
    with communicator.agreeing():
        # PETSc starts collectively, so first see that every rank has it.
        if importlib.util.find_spec("petsc4py") is None:
            where = f"rank {communicator.rank}, on {socket.gethostname()}, has none"
            raise InputError(f"Several ranks need petsc4py ({where}). {INSTALL_ADVICE}")
    with communicator.agreeing():
        check_petsc()
    os.environ.setdefault("H5PY_ALWAYS_USE_MPI", "1")  # or Debian's h5py is serial under srun
    return communicator


def check_petsc() -> str:
    """PETSc's version, if it is fit for several ranks."""
    from mpi4py import MPI

    try:
        from petsc4py import PETSc
    except ImportError as error:
        raise InputError(f"Several ranks need petsc4py ({error}). {INSTALL_ADVICE}") from None
    if PETSc.COMM_WORLD.size != MPI.COMM_WORLD.size:
        raise InputError(
            "This PETSc was built without MPI, or with another one than mpi4py. With mpicc on the "
            "path, run `pip install --force-reinstall --no-cache-dir petsc petsc4py`."
        )
    return ".".join(map(str, PETSc.Sys.getVersion()))
