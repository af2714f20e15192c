"""Running cases from Python. All ranks of a communicator make the same call."""

import contextlib
import os
import sys
import traceback
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from hpcipm.arrays import Floats
from hpcipm.case import Case
from hpcipm.case.loading import reloaded
from hpcipm.errors import InputError
from hpcipm.parallel import Communicator, current_communicator
from hpcipm.results.files import OutputFiles
from hpcipm.results.result import Result
from hpcipm.setup.preparation import mesh_of
from hpcipm.setup.supplied import centroids_of
from hpcipm.simulation.observer import Observer, Silent
from hpcipm.simulation.simulate import simulate
from hpcipm.studies.budget import Budget
from hpcipm.studies.polar import Plan, Sweep
from hpcipm.studies.runs import Runner
from hpcipm.studies.verification import Verification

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
    ...     "output": {"numbers": {"load": "average(pressure)"}},
    ... })
    >>> result = hpcipm.run(case, output="rest.h5")
    >>> result.status
    'finished'
    >>> (result.variance["pressure"] ** 0.5).round(-1)
    array([5000., 5000., 5000., 5000.])
    """
    _check_type("run", case)
    files = OutputFiles(case.result_path if output is None else Path(output))
    with _together(comm) as communicator:
        result = Result(simulate(case, communicator, files, resume, overwrite, Observer()))
        communicator.allgather(None)  # no rank may replace the file before all have opened it
    return result


def sweep(
    case: Case,
    key: str,
    values: Iterable[object],
    *,
    reference: Result | str | os.PathLike[str] | None = None,
    exact: bool = False,
    window: Sequence[float] | None = None,
    output: str | os.PathLike[str] | None = None,
    comm: "Intracomm | None" = None,
) -> Sweep:
    """Run `case` for each of the `values` of one `key`, as `hpcipm sweep` does.

    The table has the case's numbers, or with a `reference` or `exact` the errors of the fields.
    The runs, the table and its picture go to the folder `output`. A value whose run fails is
    `left_out`. An early stop raises `ComputationError`, and the same call then goes on.

    >>> import hpcipm
    >>> case = hpcipm.read_result("rest.h5").case
    >>> table = hpcipm.sweep(case, "random.p.std", [1e3, 2e3], output="spreads")
    >>> [round(std) for std in table["std"]]
    [1000, 2000]
    """
    _check_type("sweep", case)
    if exact and reference is not None:
        raise InputError("sweep takes either a reference result or exact=True. Give one.")
    values = [
        each.tolist() if isinstance(each, np.generic | np.ndarray) else each for each in values
    ]
    path = reference.path if isinstance(reference, Result) else reference
    cases = [reloaded(case, {key: value}) for value in values]
    plan = Plan(key, values, cases, None if path is None else Path(path), exact, window)
    folder = case.path.with_suffix(".sweep") if output is None else Path(output)
    with _together(comm) as communicator:
        table = plan.run(Runner(communicator, lambda: contextlib.nullcontext(Silent())), folder)
        communicator.on_rank_zero(lambda: table.results and table._write(folder))
    return table


def verify(
    case: Case,
    *,
    refine: int = 1,
    meshes: Sequence[str | os.PathLike[str]] = (),
    comm: "Intracomm | None" = None,
) -> Budget:
    """Find the error budget of each of the case's numbers, as `hpcipm verify` does.

    It makes `refine` finer meshes, from 1 to 3, unless it is given your own `meshes`. The runs,
    the table and its picture go beside the case's result. An early stop raises
    `ComputationError`, and the same call then goes on.

    >>> import hpcipm
    >>> budget = hpcipm.verify(hpcipm.read_result("rest.h5").case)
    >>> budget[1]["statistic"], round(budget[1]["value"]), budget[1]["total"] < 1
    ('std', 5000, True)
    """
    _check_type("verify", case)
    if refine not in (1, 2, 3) or isinstance(meshes, str | os.PathLike):
        raise InputError("verify takes refine = 1, 2 or 3, and a list as meshes. Mend the call.")
    with _together(comm) as communicator:
        runner = Runner(communicator, lambda: contextlib.nullcontext(Silent()))
        budget = Verification(case, runner, [*map(Path, meshes)]).budget(refine)
        communicator.on_rank_zero(lambda: budget._write(OutputFiles(case.result_path)))
    return budget


def centroids(case: Case, boundary: str | None = None) -> Floats:
    """The places of the cells, or of a boundary's faces, in the order that an array must have.

    They are rows x dimension, and those of the mesh before any `mesh.refine`.

    >>> import hpcipm
    >>> hpcipm.centroids(hpcipm.read_result("rest.h5").case)[:, 0]
    array([0.125, 0.375, 0.625, 0.875])
    """
    _check_type("centroids", case)
    with case.named_in_errors():
        return centroids_of(mesh_of(replace(case, mesh=replace(case.mesh, refine=0))), boundary)


def _check_type(function: str, case: object) -> None:
    if not isinstance(case, Case):
        raise TypeError(f"{function} takes a Case. Make one with hpcipm.load_case.")


@contextlib.contextmanager
def _together(comm: "Intracomm | None") -> Iterator[Communicator]:
    communicator = current_communicator(comm)
    with communicator.ending_together(_print_traceback):
        yield communicator


def _print_traceback(error: BaseException) -> int:
    traceback.print_exception(error, file=sys.stderr)
    return 1
