"""Runs the time loop, and takes stock of it."""

import math

import numpy as np

from hpcipm.arrays import Floats
from hpcipm.kernels.counters import EVENTS
from hpcipm.solver.core import Solver
from hpcipm.solver.loop import TimeLoop
from hpcipm.solver.observer import SampledForce, Summary
from hpcipm.solver.output.recorder import Recorder


def _totals(solver: Solver) -> Floats:
    """The integral of each conserved state's mean."""
    volumes = solver.domain.partition.cells["volume"]
    own = [math.fsum(column) for column in solver.representation.means().T * volumes]
    return np.sum(solver.context.communicator.allgather(own), axis=0)


def run_and_summarise(loop: TimeLoop, recorder: Recorder) -> Summary:
    context, first_step, before = loop.solver.context, loop.progress.step, _totals(loop.solver)
    communicator, system = context.communicator, context.system
    with context.clock.phase("other"):
        reason = loop.run()
    after, clocks = _totals(loop.solver), communicator.allgather(context.clock.seconds)
    return Summary(
        reason=reason,
        progress=loop.progress,
        steps=loop.progress.step - first_step,
        events=dict(
            zip(
                EVENTS,
                map(int, communicator.add(loop.solver.representation.event_totals())),
                strict=True,
            )
        ),
        drifts={
            name: after[columns.start] / before[columns.start] - 1
            for name, columns in system.slices(system.conserved_names).items()
            if name not in (*system.vector_names, *context.case.parameters)
            and abs(before[columns.start]) > 1e-12
        },
        seconds={
            phase: sum(clock[phase] for clock in clocks) / communicator.size
            for phase in list(clocks[0])
        },
        loop_seconds=context.clock.loop_seconds,
        imbalance=loop.balance.imbalance,
        rebalances=loop.balance.moves,
        files=[recorder.files.checkpoint] if reason else recorder.written,
        standard_errors=recorder.fields.standard_errors,
        forces={n: SampledForce(*f) for n, f in recorder.monitors.sampled_forces.items()},
    )
