"""Runs the time loop, and takes stock of it."""

import math
from typing import Any

import numpy as np

from hpcipm.kernels.counters import EVENTS
from hpcipm.solver.loop import TimeLoop
from hpcipm.solver.core import Method
from hpcipm.solver.observer import Summary
from hpcipm.solver.output.recorder import Recorder


def _totals(method: Method) -> Any:
    """The integral of each conserved state's mean."""
    volumes = method.domain.partition.cells["volume"]
    own = [math.fsum(column) for column in method.means().T * volumes]
    return np.sum(method.context.communicator.allgather(own), axis=0)


def run_and_summarise(loop: TimeLoop, recorder: Recorder) -> Summary:
    context, first_step, before = loop.method.context, loop.progress.step, _totals(loop.method)
    communicator, system = context.communicator, context.system
    with context.clock.phase("other"):
        reason = loop.run()
    after, clocks = _totals(loop.method), communicator.allgather(context.clock.seconds)
    return Summary(
        reason=reason,
        progress=loop.progress,
        steps=loop.progress.step - first_step,
        events=dict(
            zip(EVENTS, map(int, communicator.add(loop.method.event_totals())), strict=True)
        ),
        drifts={
            name: after[columns.start] / before[columns.start] - 1
            for name, columns in system.slices(system.conserved_names).items()
            if name not in system.vector_names and abs(before[columns.start]) > 1e-12
        },
        seconds={
            phase: sum(clock[phase] for clock in clocks) / communicator.size
            for phase in list(clocks[0])
        },
        loop_seconds=context.clock.loop_seconds,
        imbalance=loop.balance.imbalance,
        rebalances=loop.balance.moves,
        files=[recorder.files.checkpoint] if reason else recorder.written,
    )
