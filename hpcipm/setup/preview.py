"""What can be said of a run before its first step."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hpcipm.arrays import Floats, Records
from hpcipm.case import Case
from hpcipm.parallel import Communicator, Partition
from hpcipm.problem.clock import Clock
from hpcipm.problem.context import Context
from hpcipm.problem.problem import Problem
from hpcipm.problem.sources import source_values
from hpcipm.problem.values import GivenValues, chunks, needs_corners
from hpcipm.scheme.operator.speeds import crossing_rate
from hpcipm.scheme.steppers import stepper_for
from hpcipm.setup.batches import batch_case, batches_of
from hpcipm.setup.initial import find_units, initial_flow
from hpcipm.setup.memory import MemoryGuard, bytes_per_cell
from hpcipm.setup.preparation import prepare
from hpcipm.setup.shapes import checked_domain
from hpcipm.setup.warm import WarmStart
from hpcipm.simd import LANES


class Preview(NamedTuple):
    problem: Problem
    first_step: float
    memory: int


def long_step_note(courant: float) -> str:
    return (
        f"time.step gives a CFL number of {courant:.3g}. Above 1 the result may be wrong: "
        "shorten the step, or use time.cfl instead."
    )


def preview(case: Case) -> Preview:
    """Makes the checks of a run, on one process, and compiles nothing."""
    communicator = Communicator()
    problem, _, cells = prepare(case, MemoryGuard(communicator, case))
    case, count = problem.case, problem.cells
    parts = (
        [batch_case(case, b, count) for b in batches_of(case, count)] if case.is_sampled else [case]
    )
    found = [_preview(communicator, replace(problem, case=part), cells) for part in parts]
    worst = min(found, key=lambda each: each.problem.squeeze or ())
    shortest = min(found, key=lambda each: each.first_step)
    problem = replace(shortest.problem, case=case, squeeze=worst.problem.squeeze)
    return shortest._replace(problem=problem)


def _preview(communicator: Communicator, problem: Problem, cells: Records) -> Preview:
    system, case, space = problem.system, problem.case, problem.case.rule()
    problem, domain = checked_domain(communicator, Partition(cells), problem, space)
    corners = cells["corners"] if needs_corners(case, system.dimension) else None
    flow = initial_flow(problem, space, domain, corners)
    warm = flow if isinstance(flow, WarmStart) else None
    units = find_units(communicator, problem, space, domain, flow, warm.units if warm else {})
    context = Context(communicator, problem, space, units, Clock())
    for part in chunks(len(domain.cells), space.weights.size) if case.source else ():
        scales = system.by_component(units, system.primitive_names)[:, None, None]
        w = context.system.with_wave_speed(flow(domain.cells[part]) / scales)
        source_values(context, domain.geometry.centroids[part], 0.0, w)
    problem = replace(problem, notes=(*problem.notes, *(warm.notes if warm else ())))
    sources: list[tuple[Callable[[Records], Floats], int, Records]] = [(flow, 0, domain.cells)]
    for (name, condition, _), rows in zip(problem.patches, domain.patches, strict=True):
        if tuple(condition.values) == system.primitive_names:
            given = GivenValues(f"boundary.{name}", condition.values, system, space)
            sources.append((given, rows.blocks.start * LANES, rows.shapes.middles))
    speeds = np.zeros(domain.all_blocks * LANES)
    for values, first, places in sources:
        for part in chunks(len(places), space.weights.size):
            w = system.with_wave_speed(values(places[part]))
            speeds[first:][part] = system.top_speed(w).max(axis=-1)
    neighbours, area_ratios = np.asarray(domain.stencil.neighbours), domain.stencil.largest_ratios
    own, across = speeds[: len(neighbours)], speeds[neighbours.T]
    rate = float(crossing_rate(own, across, np.asarray(area_ratios).T).max())
    step = case.time.step or (case.time.cfl / rate if rate else np.inf)
    if step * rate > 1 and not stepper_for(case).needs().implicit:
        problem = replace(problem, notes=(*problem.notes, long_step_note(step * rate)))
    return Preview(problem, step, problem.cells * bytes_per_cell(case, system.dimension))
