"""Tells when a steady run should end although its residual has not dropped far enough."""

from collections import deque
from collections.abc import Sequence

import numpy as np

from hpcipm.arrays import Floats
from hpcipm.outputs.monitors import History, Monitors
from hpcipm.problem.context import Context
from hpcipm.scheme.cells.sizes import is_implicit
from hpcipm.scheme.solver import Solver
from hpcipm.simulation.progress import Progress

_SAMPLES = 8  # of the conserved totals, which tell a drift from an oscillation
_SETTLED_IN_A_STALL = 1e-3
_SMALL_COMPONENT = 1e-2  # of a force; a smaller one is judged by the size of the whole


def forces_have_settled(histories: Sequence[History], tolerance: float) -> bool:
    """Whether every mean and standard deviation has stayed within `tolerance` of its size.

    That is judged over the last third of the records.
    """
    for records in histories:
        recent = records[2 * len(records) // 3 :]
        if len(recent) < 4:
            return False
        means, deviations = np.array([r[2] for r in recent]), np.sqrt([r[3] for r in recent])
        for values in (means, deviations):
            size = np.maximum(abs(values[-1]), _SMALL_COMPONENT * np.linalg.norm(values[-1]))
            if (np.ptp(values, axis=0) > tolerance * size + 1e-13 * abs(means).max()).any():
                return False
    return bool(histories)


class ConvergenceWatch:
    """A run has stalled once its residual has stopped falling and the flow goes nowhere.

    While a shock moves to its place, the residual has a plateau too. But then the totals of mass
    and energy drift one way, where in a stall they go back and forth.
    """

    def __init__(self, context: Context, monitors: Monitors) -> None:
        self._context, self._monitors = context, monitors
        across = context.problem.cells ** (1 / context.system.dimension)
        # Waves must have crossed the mesh many times: until then, the residual has plateaus.
        self._interval = 50 if is_implicit(context.case) else 200
        self._patience = self._interval * max(15, across / 2)
        self._totals: deque[Floats] = deque(maxlen=_SAMPLES)

    def verdict(self, solver: Solver, progress: Progress) -> str | None:
        """Gives "settled", "stalled", or None to go on. Collective."""
        limits, step = self._context.case.time, progress.step
        recorded = step % self._context.case.output.history == 0
        if limits.settle and recorded and self._settled(limits.settle):
            return "settled"
        if not limits.stall or step % self._interval:
            return None
        self._totals.append(solver.representation.totals())
        if step < self._patience or progress.is_falling() or self._is_drifting():
            return None
        return "settled" if self._settled(_SETTLED_IN_A_STALL) else "stalled"

    def _settled(self, tolerance: float) -> bool:
        settled = forces_have_settled(self._monitors.force_histories(), tolerance)
        return self._context.communicator.broadcast(settled)

    def _is_drifting(self) -> bool:
        if len(self._totals) < _SAMPLES:
            return True
        steps = np.diff(self._totals, axis=0)
        one_way = abs(steps.sum(axis=0)) > 0.9 * abs(steps).sum(axis=0)
        return bool((one_way & (abs(steps).min(axis=0) > 1e-12 * abs(self._totals[0]).max())).any())
