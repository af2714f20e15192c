"""Finds out how this process was started, and whether the software for that is there."""

import functools
import importlib.util
import os
import re
import socket
from typing import TYPE_CHECKING, NamedTuple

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
#: PMIx, HPE's PALS and Cray's ALPS leave only the rank. MPI itself then knows the size.
_RANKS_ALONE = ("PMIX_RANK", "PALS_RANKID", "ALPS_APP_PE", "PMI_RANK")
#: An mpirun of Open MPI or of MPICH sets these, and srun does not.
_MPIRUNS = ("OMPI_COMM_WORLD_SIZE", "MPI_LOCALNRANKS")
INSTALL_ADVICE = (
    "Run `make setup` in a checkout, or load an MPI with its mpicc and run "
    "`pip install mpi4py petsc4py`, which are the extra hpcipm[parallel]."
)


class Launch(NamedTuple):
    size: int
    rank: int
    exact: bool = True  # or else `size` is only a lower bound


def launched_as() -> tuple[int, int]:
    """The number of processes and this one's rank, as far as the launcher tells."""
    return _launch()[:2]


def _launch() -> Launch:
    numbers = {k: int(text) for k, text in os.environ.items() if re.fullmatch("[0-9]{1,9}", text)}
    if not any(name in numbers for name in _MPIRUNS) and _typed_into_a_step():
        return Launch(1, 0)
    for size, rank in _LAUNCHERS:
        if size in numbers:
            return Launch(numbers[size], numbers.get(rank, 0))
    for rank in _RANKS_ALONE:
        if rank in numbers:
            least = max(numbers[rank] + 1, numbers.get("PALS_LOCAL_SIZE", 1))
            return Launch(least, numbers[rank], exact=False)
    return Launch(1, 0)


def _typed_into_a_step() -> bool:
    """Whether the shell of `srun --pty bash` has started this process, and no other with it.

    A further srun from that shell hands SLURM_PTY_PORT on, but its tasks have no terminal.
    A task that is a script, not an interactive shell, keeps its commands in its process group.
    """
    if "SLURM_PTY_PORT" not in os.environ:
        return False
    if not (task := os.environ.get("SLURM_TASK_PID")):
        return True
    terminal = os.path.realpath(f"/proc/{task}/fd/0").startswith("/dev/pts/")
    return terminal and task != str(os.getpgrp())


def current_communicator(comm: "Intracomm | None" = None) -> Communicator:
    """The ranks of `comm`, or of the launch. One process alone needs neither MPI nor PETSc."""
    if comm is not None:
        return _communicator_of(comm)
    return Communicator() if _launch() == Launch(1, 0) else _world()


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
    (size, _, exact), library = _launch(), check_mpi()
    from mpi4py import MPI

    if MPI.COMM_WORLD.size < size or (exact and MPI.COMM_WORLD.size > size):
        raise InputError(
            f"{size if exact else 'Several'} processes were started, but each believes that it "
            f"is alone: the launcher is not from mpi4py's MPI, {library}. Use that MPI's mpirun "
            "or `srun --mpi=pmix`, or install mpi4py for the launcher's MPI."
        )
    return _communicator_of(MPI.COMM_WORLD)


def _communicator_of(comm: "Intracomm") -> Communicator:
    if comm.size == 1:
        return Communicator()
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
