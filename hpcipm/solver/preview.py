"""What can be said of a run before its first step."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hpcipm.case import Case
from hpcipm.parallel import Share, Team
from hpcipm.simd import LANES
from hpcipm.solver.diagnosis import long_step_note
from hpcipm.solver.domain import Domain
from hpcipm.solver.memory import MemoryGuard, bytes_per_cell
from hpcipm.solver.method import Method
from hpcipm.solver.problem import Problem, prepare
from hpcipm.solver.states import GivenValues, chunks, find_units


class Preview(NamedTuple):
    problem: Problem
    first_step: float
    memory: int


def preview(case: Case) -> Preview:
    """Makes the checks of a run, on one process, and compiles nothing."""
    team, space = Team(), case.random_space()
    problem, _, cells = prepare(case, MemoryGuard(team, case))
    find_units(team, problem, space, cells)
    system, domain = problem.system, Domain(Share(cells), len(problem.patches))
    sources = [(case.initial, 0, domain.cells["centroid"])]
    for (_, condition, _), rows in zip(problem.patches, domain.patches, strict=True):
        if tuple(condition.values) == system.primitive_names:
            sources.append((condition.values, rows.blocks.start * LANES, rows.middles))
    speeds = np.zeros(domain.all_blocks * LANES)
    for values, first, points in sources:
        given = GivenValues("initial", values, system, space)
        for part in chunks(len(points), space.weights.size):
            speeds[first:][part] = system.top_speed(system.flow(given(points[part]))).max(axis=-1)
    across = np.maximum(speeds[: len(domain.cells), None], speeds[domain.stencil.neighbours])
    rate = 0.5 * float((across * domain.stencil.apertures).sum(axis=1).max())
    step = case.time.step or (case.time.cfl / rate if rate else np.inf)
    if step * rate > 1:
        problem = replace(problem, notes=(*problem.notes, long_step_note(step * rate)))
    return Preview(problem, step, problem.cells * bytes_per_cell(case, system.dimension))


def regularization_note(method: Method) -> str | None:
    """The penalty shifts the mean state by η v, which is large near a vacuum."""
    options, system = method.setting.case.method, method.system
    if method.setting.case.method_name != "ipm" or not (
        options.regularization and options.regularize_mean
    ):
        return None
    means = method.means().T
    with np.errstate(all="ignore"):
        flow = system.to_flow(means)
        shifted = system.margins(
            system.to_flow(means - options.regularization * system.to_dual(flow))
        )
        shifts = [
            abs(shifted[name] / margin - 1).max(initial=0.0)
            for name, margin in system.margins(flow).items()
        ]
    if max(method.setting.team.gather_all(max(shifts))) < 1e-3:
        return None
    return (
        "method.regularization shifts the lowest states by more than 0.1%. "
        "Lower it, or set method.regularize_mean = false."
    )
