"""The flow that a run starts from, and the units that the solver works in."""

import itertools
from collections.abc import Callable, Iterable, Mapping

import numpy as np

from hpcipm.arrays import Floats, Integers, Records
from hpcipm.case.supplied import is_supplied
from hpcipm.case.temperature import as_written
from hpcipm.equations.registry import BUILT_IN
from hpcipm.equations.rescaled import units_of
from hpcipm.parallel import Communicator
from hpcipm.problem.averages import CellAverages
from hpcipm.problem.boundary_values import BoundaryValues
from hpcipm.problem.own_systems import check_waves
from hpcipm.problem.problem import Problem
from hpcipm.problem.values import GivenValues, chunks, needs_corners
from hpcipm.results.result import Result
from hpcipm.scheme.cells.domain import Domain
from hpcipm.scheme.cells.geometry import DeformedGeometry
from hpcipm.setup import tuning
from hpcipm.setup.warm import WarmStart
from hpcipm.uncertainty import Rule

#: It gives the primitive variables of some cells, as `GivenValues` does.
Flow = Callable[[Records], Floats]


class FormulaFlow:
    """The flow of `[initial]` in a rank's cells. A fixed mesh needs its `corners` for averages."""

    def __init__(
        self, problem: Problem, space: Rule, domain: Domain, corners: Floats | None
    ) -> None:
        self.given = GivenValues("initial", problem.case.initial, problem.system, space)
        cells, self._geometry = domain.partition.cells, domain.geometry
        self._is_uniform = not needs_corners(problem.case, problem.system.dimension)
        self._averages = None  # what a program supplies cannot be searched for jumps
        if not any(
            is_supplied(p.source) for ps in as_written(self.given.values).values() for p in ps
        ):
            self._averages = CellAverages(self.given, problem.bounds, domain.geometry.moves)
        self._order = np.argsort(cells["number"])
        self._numbers, self._corners = cells["number"][self._order], corners
        self._kept: dict[bytes, Floats] = {}

    def __call__(self, cells: Records) -> Floats:
        if self._is_uniform:
            return self.given(cells["centroid"])
        if (flow := self._kept.get(key := cells["number"].tobytes())) is None:
            rows = self._order[np.searchsorted(self._numbers, cells["number"])]
            centroids = self._geometry.centroids[rows]
            if self._averages is None:
                return self.given(centroids)
            flow = self._averages(cells, centroids, self._corners_of(rows))
            if (len(self._kept) + 1) * flow.nbytes <= tuning.KEPT_FLOW_BYTES:
                self._kept[key] = flow
        return flow

    def _corners_of(self, rows: Integers) -> Floats:
        if isinstance(self._geometry, DeformedGeometry):
            return self._geometry.corners(rows)
        assert self._corners is not None
        return self._corners[rows, None]


def initial_flow(
    problem: Problem, space: Rule, domain: Domain, corners: Floats | None, old: Result | None = None
) -> Flow:
    if problem.case.start is not None:
        return WarmStart(problem, space, old)
    return FormulaFlow(problem, space, domain, corners)


def find_units(
    communicator: Communicator,
    problem: Problem,
    space: Rule,
    domain: Domain,
    flow: Flow | None,
    inherited: Mapping[str, float],
) -> dict[str, float]:
    """From the largest initial and boundary values. This is also where bad ones are refused.

    In a warm start or a restart, the `inherited` units of the old result stand for the initial
    values.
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
            for rows in chunks(len(domain.cells), nodes):
                count(flow.given.keys, states := flow(domain.cells[rows]))
                if problem.case.equations._name not in BUILT_IN:
                    check_waves(problem.system, states)
        for patch, faces, values in zip(problem.patches, domain.patches, given, strict=True):
            if patch.condition.is_metered:
                values.mass_flow()
            (middles, normals, *_), absolute = faces.shapes, ~values.per_pressure
            for rows in chunks(len(middles), nodes):
                found = values(middles[rows], normals[rows])
                count(itertools.compress(values.keys, absolute), found[absolute])
    everyone = communicator.allgather(largest)
    return units_of(problem.system, {key: max(other[key] for other in everyone) for key in largest})
