"""Running a case from Python."""

import os
import sys
import traceback
from pathlib import Path
from typing import TYPE_CHECKING

from hpcipm.case import Case
from hpcipm.parallel import current_communicator
from hpcipm.results.files import OutputFiles
from hpcipm.results.result import Result
from hpcipm.simulation.observer import Observer
from hpcipm.simulation.simulate import simulate

if TYPE_CHECKING:
    from hpcipm.parallel.launch import Intracomm


def run(
    case: Case,
    *,
    comm: "Intracomm | None" = None,
    output: str | os.PathLike[str] | None = None,
    resume: bool = False,
    overwrite: bool = False,
) -> Result:
    """Solve `case` and write its files. All ranks of `comm` call this, and all get the result.

    `comm` is an mpi4py communicator: by default, all ranks that were launched. `output`,
    `resume` and `overwrite` are as on the command line. After an early stop the result is the
    checkpoint, with status "stopped". Raises `InputError` or `ComputationError`.

    Gas at rest in a closed tube keeps the distribution of its pressure:

    >>> import hpcipm
    >>> case = hpcipm.load_case({
    ...     "mesh": {"interval": [0, 1], "cells": 4},
    ...     "equations": {"name": "euler"},
    ...     "random": {"p": {"distribution": "normal", "mean": 100e3, "std": 5e3}},
    ...     "initial": {"density": 1.2, "velocity": 0, "pressure": "p"},
    ...     "boundary": {"default": "wall"},
    ...     "time": {"end": 0.01},
    ... })
    >>> result = hpcipm.run(case, output="rest.h5")
    >>> result.status
    'finished'
    >>> (result.variance["pressure"] ** 0.5).round(-1)
    array([5000., 5000., 5000., 5000.])
    """
    if not isinstance(case, Case):
        raise TypeError("run takes a Case. Make one with hpcipm.load_case.")
    communicator = current_communicator(comm)
    files = OutputFiles(case.result_path if output is None else Path(output))
    with communicator.ending_together(_print_traceback):
        result = Result(simulate(case, communicator, files, resume, overwrite, Observer()))
        communicator.allgather(None)  # no rank may replace the file before all have opened it
    return result


def _print_traceback(error: BaseException) -> int:
    traceback.print_exception(error, file=sys.stderr)
    return 1
