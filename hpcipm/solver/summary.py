"""Runs the time loop, and takes stock of it."""

from hpcipm.kernels.counters import EVENTS
from hpcipm.solver.loop import TimeLoop
from hpcipm.solver.observer import SampledForce, Summary
from hpcipm.solver.output.recorder import Recorder


def run_and_summarise(loop: TimeLoop, recorder: Recorder) -> Summary:
    context, first_step, before = (
        loop.solver.context,
        loop.progress.step,
        loop.solver.representation.totals(),
    )
    communicator, system = context.communicator, context.system
    with context.clock.phase("other"):
        reason = loop.run()
    after, clocks = (
        loop.solver.representation.totals(),
        communicator.allgather(context.clock.seconds),
    )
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
        answers=recorder.monitors.answers,
    )
