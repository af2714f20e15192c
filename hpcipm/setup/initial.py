"""The flow that a run starts from, and the units that the solver works in."""

from collections.abc import Callable, Mapping

from hpcipm.arrays import Floats, Records
from hpcipm.parallel import Communicator
from hpcipm.problem.problem import Problem
from hpcipm.problem.values import GivenValues, boundary_faces, chunks
from hpcipm.setup.warm import WarmStart
from hpcipm.uncertainty import Rule


def initial_flow(problem: Problem, space: Rule) -> Callable[[Records], Floats]:
    """It gives the primitive variables of some cells, as `GivenValues` does."""
    if problem.case.start is not None:
        return WarmStart(problem, space)
    given = GivenValues("initial", problem.case.initial, problem.system, space)
    return lambda cells: given(cells["centroid"])


def find_units(
    communicator: Communicator,
    problem: Problem,
    space: Rule,
    cells: Records,
    inherited: Mapping[str, float] | None = None,
) -> dict[str, float]:
    """From the largest initial and boundary values. This is also where bad ones are refused.

    In a warm start, the `inherited` units of the old result stand for the initial values.
    """
    case, sources = problem.case, []
    if case.start is None:
        sources.append(("initial", case.initial, cells["centroid"]))
    for index, (name, condition, _) in enumerate(problem.patches):
        sources.append((f"boundary.{name}", condition.values, boundary_faces(cells, index)[2]))
    largest = {key: 0.0 for _, values, _ in sources for key in values} | dict(inherited or {})
    with communicator.agreeing():
        for where, values, points in sources:
            given = GivenValues(where, values, problem.system, space)
            for rows in chunks(len(points), space.weights.size):
                for key, value in zip(given.keys, given(points[rows]), strict=True):
                    largest[key] = max(largest[key], float(abs(value).max()))
    everyone = communicator.allgather(largest)
    return problem.system.units({key: max(other[key] for other in everyone) for key in largest})
