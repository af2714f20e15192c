"""Runs the time loop, and takes stock of it."""

import numpy as np

from hpcipm.arrays import Floats
from hpcipm.scheme.cells.counters import EVENTS
from hpcipm.scheme.solver import Solver
from hpcipm.simulation.loop import TimeLoop
from hpcipm.simulation.observer import SampledForce, Summary
from hpcipm.simulation.recorder import Recorder


def _drifts(solver: Solver, before: Floats) -> dict[str, float]:
    """What each conserved total has gained beyond its net inflow, relative to the total."""
    context, system = solver.context, solver.context.system
    after = solver.representation.totals()
    gained = after + context.communicator.add(solver.outflow.totals()) - before
    sizes = np.maximum(abs(before), abs(after))
    return {
        name: gained[columns.start] / sizes[columns.start]
        for name, columns in system.slices(system.conserved_names).items()
        if name
        not in (
            *system.vector_names,
            *context.case.parameters,
            *context.case.equations.unconserved_names,
        )
        and sizes[columns.start] > 1e-12
        and solver.outflow.is_complete
    }


def run_and_summarise(loop: TimeLoop, recorder: Recorder) -> Summary:
    context, first_step = loop.solver.context, loop.progress.step
    communicator, before = context.communicator, loop.solver.representation.totals()
    with context.clock.phase("other"):
        reason = loop.run()
    clocks = communicator.allgather(context.clock.seconds)
    events = communicator.add(loop.solver.representation.event_totals())
    return Summary(
        reason=reason,
        progress=loop.progress,
        steps=loop.progress.step - first_step,
        events=dict(zip(EVENTS, map(int, events), strict=True)),
        drifts=_drifts(loop.solver, before),
        seconds={
            phase: sum(clock[phase] for clock in clocks) / communicator.size
            for phase in list(clocks[0])
        },
        loop_seconds=context.clock.loop_seconds,
        imbalance=loop.balance.imbalance,
        rebalances=loop.balance.moves,
        files=[recorder.files.checkpoint] if reason else recorder.written,
        standard_errors=recorder.fields.verdict.standard_errors,
        forces={n: SampledForce(*f) for n, f in recorder.monitors.sampled_forces.items()},
        answers=recorder.monitors.answers,
        peaks=recorder.fields.verdict.peaks,
    )
