"""Compiles a run's kernels side by side, on the ranks and the cores that would else wait.

One process goes through the tasks from the first, and its helpers from the last. Each finds in the
cache what the others have done.
"""

import contextlib
import gc
import os
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Sequence

from hpcipm.parallel import Communicator
from hpcipm.simd.compiler import announcing, cache_folder

Task = Callable[[], None]


def compile_all(communicator: Communicator, tasks: Sequence[Task], announce: Task) -> None:
    """`tasks` call kernels on nothing, and the longest comes first. Collective."""
    children: list[int] = []

    def on_miss() -> None:
        announce()
        if not children:
            count = min(_idle_cores(), len(tasks) - 1)
            children.extend(_fork(_share(tasks, k, count)) for k in range(count))

    with announcing(on_miss), communicator.agreeing():
        try:
            rank = communicator.rank
            for task in _share(tasks, rank - 1, communicator.size - 1) if rank else tasks:
                task()
        finally:
            for child in children:
                with contextlib.suppress(OSError):
                    os.kill(child, signal.SIGKILL)
                    os.waitpid(child, 0)
    for task in () if communicator.is_rank_zero else tasks:
        task()


def _share(tasks: Sequence[Task], helper: int, helpers: int) -> Sequence[Task]:
    return tasks[:0:-1][helper::helpers]


def _idle_cores() -> int:
    """None where a fork is not safe: beside MPI or other threads, or off Linux."""
    is_safe = sys.platform == "linux" and "mpi4py.MPI" not in sys.modules
    if not (is_safe and threading.active_count() == 1 and cache_folder()):
        return 0
    return len(os.sched_getaffinity(0)) - 1


def _fork(tasks: Sequence[Task]) -> int:
    with warnings.catch_warnings(action="ignore"):  # of the threads of BLAS, which allow for it
        if child := os.fork():
            return child
    try:
        os.nice(10)
        gc.disable()  # the parent's garbage would close files that are gone, and complain
        os.closerange(3, 1024)  # it must not keep the output locked if its parent is killed
        with announcing(None):
            for task in tasks:
                task()
    finally:
        os._exit(0)  # the parent meets any error itself
