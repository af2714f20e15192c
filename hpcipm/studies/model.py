"""A case as a function from its inputs to its numbers, for other programs to call."""

import contextlib
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from hpcipm.arrays import Floats
from hpcipm.case import Case
from hpcipm.case.loading import changed
from hpcipm.errors import ComputationError, InputError, listing
from hpcipm.parallel import Communicator
from hpcipm.results.files import OutputFiles
from hpcipm.results.result import Result
from hpcipm.simulation.observer import Silent
from hpcipm.simulation.simulate import simulate
from hpcipm.simulation.stopping import REQUESTS
from hpcipm.studies.runs import StoppedError
from hpcipm.uncertainty.sample_set import FEWEST_SAMPLES


class Model:
    """Each point is a deterministic run on the case's mesh, with the case's scheme."""

    def __init__(self, case: Case, communicator: Communicator) -> None:
        if not (case.random and case.output.numbers):
            raise InputError(
                f"{case.prefix}There is nothing to serve without both [random.NAME] inputs and "
                "output.numbers. Add them."
            )
        self._case, self._communicator = case, communicator
        self.inputs, self.numbers = list(case.random), list(case.output.numbers)

    def case_at(self, points: Floats) -> Case:
        """For points x inputs. Refuses those that cannot occur."""
        case, output = self._case, self._case.to_dict()["output"]
        # A short batch is filled up with repeats, which cost nothing in a vector's idle lanes.
        filled = np.resize(points, (max(len(points), FEWEST_SAMPLES), len(self.inputs)))
        keys = {
            "method": {"name": "collocation", "precision": case.method.precision, "points": filled},
            "filter": {},
            "output": {key: output[key] for key in ("fields", "numbers", "probes")},
            "time.walltime": None,
        }
        try:
            return changed(case, keys)
        except InputError as error:
            raise InputError(str(error).removeprefix("method.points: ")) from None

    def __call__(self, case: Case, count: int) -> Floats:
        """Points x numbers, for the first `count` points of what `case_at` gave. Collective."""
        communicator, own = self._communicator, OutputFiles(self._case.result_path)
        with contextlib.ExitStack() as stack:
            folder = communicator.on_rank_zero(  # beside the case's result, which all ranks see
                lambda: stack.enter_context(
                    TemporaryDirectory(prefix=own.beside(".serve-").name, dir=own.result.parent)
                )
            )
            files = OutputFiles(Path(folder, "batch.h5"))
            path = simulate(case, communicator, files, False, True, Silent())
            return communicator.on_rank_zero(lambda: self._read(Result(path), count))

    def _read(self, result: Result, count: int) -> Floats:
        if result.reason in filter(None, REQUESTS):
            raise StoppedError(result.reason)
        if result.status == "stopped":
            raise ComputationError(f"The run has not reached its end: {result.reason}.")
        if failed := [str(k + 1) for k in result["samples/failed"] if k < count]:
            raise ComputationError(f"The flow has failed at these points: {listing(failed)}.")
        order = np.argsort(result["samples/numbers"])[:count]
        values = np.column_stack([result["numbers"][name]["nodes"][order] for name in self.numbers])
        for point, number in np.argwhere(~np.isfinite(values)):
            raise ComputationError(
                f"{self.numbers[number]} is infinite or undefined at point {point + 1}."
            )
        return values
