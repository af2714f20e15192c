"""The flow that a run starts from, and the units that the solver works in."""

import itertools
from collections.abc import Callable, Iterable, Mapping

import numpy as np

from hpcipm.arrays import Floats, Records
from hpcipm.parallel import Communicator
from hpcipm.problem.averages import CellAverages
from hpcipm.problem.boundary_values import BoundaryValues
from hpcipm.problem.problem import Problem
from hpcipm.problem.values import GivenValues, boundary_faces, chunks
from hpcipm.setup import tuning
from hpcipm.setup.warm import WarmStart
from hpcipm.uncertainty import Rule

#: It gives the primitive variables of some cells, as `GivenValues` does.
Flow = Callable[[Records], Floats]


class FormulaFlow:
    """The flow of `[initial]` in a rank's `cells`. Without `corners`, it is the same everywhere."""

    def __init__(
        self, problem: Problem, space: Rule, cells: Records, corners: Floats | None
    ) -> None:
        self.given = GivenValues("initial", problem.case.initial, problem.system, space)
        self._averages = CellAverages(self.given, problem.bounds)
        self._order = np.argsort(cells["number"])
        self._numbers, self._corners = cells["number"][self._order], corners
        self._kept: dict[bytes, Floats] = {}

    def __call__(self, cells: Records) -> Floats:
        if self._corners is None:
            return self.given(cells["centroid"])
        if (flow := self._kept.get(key := cells["number"].tobytes())) is None:
            rows = self._order[np.searchsorted(self._numbers, cells["number"])]
            flow = self._averages(cells, self._corners[rows])
            if (len(self._kept) + 1) * flow.nbytes <= tuning.KEPT_FLOW_BYTES:
                self._kept[key] = flow
        return flow


def initial_flow(problem: Problem, space: Rule, cells: Records, corners: Floats | None) -> Flow:
    if problem.case.start is not None:
        return WarmStart(problem, space)
    return FormulaFlow(problem, space, cells, corners)


def find_units(
    communicator: Communicator,
    problem: Problem,
    space: Rule,
    cells: Records,
    flow: Flow | None,
    inherited: Mapping[str, float],
) -> dict[str, float]:
    """From the largest initial and boundary values. This is also where bad ones are refused.

    `cells` are padded as a `Domain` has them. In a warm start or a restart, the `inherited` units
    of the old result stand for the initial values.
    """
    given = [BoundaryValues(patch, problem.system, space) for patch in problem.patches]
    keys = [key for values in given for key in values.keys]
    keys += flow.given.keys if isinstance(flow, FormulaFlow) else []
    largest, nodes = dict.fromkeys(keys, 0.0) | dict(inherited), space.weights.size

    def count(keys: Iterable[str], values: Floats) -> None:
        for key, value in zip(keys, values, strict=True):
            largest[key] = max(largest[key], float(abs(value).max()))

    with communicator.agreeing():
        if isinstance(flow, FormulaFlow):
            for rows in chunks(len(cells), nodes):
                count(flow.given.keys, flow(cells[rows]))
        for index, (patch, values) in enumerate(zip(problem.patches, given, strict=True)):
            if patch.condition.is_metered:
                values.mass_flow()
            owners, faces, middles = boundary_faces(cells, index)
            normals, absolute = cells["normals"][owners, faces], ~values.per_pressure
            for rows in chunks(len(middles), nodes):
                found = values(middles[rows], normals[rows])
                count(itertools.compress(values.keys, absolute), found[absolute])
    everyone = communicator.allgather(largest)
    return problem.system.units({key: max(other[key] for other in everyone) for key in largest})
