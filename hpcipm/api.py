"""Running a case from Python."""

import os
import sys
import traceback
from pathlib import Path
from typing import Any

from hpcipm.case import Case
from hpcipm.parallel import current_communicator
from hpcipm.results.files import OutputFiles
from hpcipm.results.result import Result
from hpcipm.solver.observer import Observer
from hpcipm.solver.simulation import simulate


def run(
    case: Case,
    *,
    comm: Any = None,
    output: str | os.PathLike[str] | None = None,
    resume: bool = False,
    overwrite: bool = False,
) -> Result:
    """Solve `case` and write its files. All ranks of `comm` call this, and all get the result.

    `comm` is an mpi4py communicator: by default, all ranks that were launched. `output`,
    `resume` and `overwrite` are as on the command line. After an early stop the result is the
    checkpoint, with status "stopped". Raises `InputError` or `ComputationError`.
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
