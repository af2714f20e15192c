"""What implicit steppers share, and steps in pseudo-time towards a steady state."""

from collections.abc import Sequence

import numpy as np

from hpcipm.arrays import Floats
from hpcipm.problem.context import Context
from hpcipm.scheme.cells.sizes import Needs
from hpcipm.scheme.implicit import tuning
from hpcipm.scheme.implicit.control import Control
from hpcipm.scheme.implicit.krylov import Effort
from hpcipm.scheme.implicit.newton import Newton
from hpcipm.scheme.operator.operator import FiniteVolumeOperator
from hpcipm.scheme.representation import Representation
from hpcipm.scheme.steppers.stepper import Stepper


def _is_on_a_plateau(changes: Sequence[float]) -> bool:
    """By the residual's peak in the second half of the last window, and of the one before."""
    half = tuning.GUARD_WINDOW // 2
    before, after = max(changes[-3 * half : -2 * half], default=np.inf), max(changes[-half:])
    return tuning.PLATEAU * before < after < tuning.PAST_THE_START * max(changes)


class ImplicitStepper(Stepper):
    def __init__(
        self, context: Context, operator: FiniteVolumeOperator, representation: Representation
    ) -> None:
        super().__init__(context, operator, representation)
        self._newton = Newton(operator, representation)
        self._memory: dict[str, Floats] = {}

    @classmethod
    def needs(cls) -> Needs:
        return Needs(implicit=True)

    def compile(self) -> None:
        self._newton.compile()

    def residual_form(self) -> Floats:
        return self._newton.residual

    def follow(self, changes: Sequence[float], memory: dict[str, Floats]) -> None:
        self._memory = memory


class ImplicitEuler(ImplicitStepper):
    """A cold start begins at first order, whose steps are cheap and can soon be very long."""

    def follow(self, changes: Sequence[float], memory: dict[str, Floats]) -> None:
        super().follow(changes, memory)
        self._changes, case = changes, self.context.case
        if "control" not in memory:
            cfl = np.full(self.operator.sizes.tiling.node_shape, tuning.FIRST_CFL)
            memory["control"] = Control.first(cfl).stacked()
        if not changes and case.start is None:
            memory["rough_peak"] = np.zeros(())
        if case.traits.modal:
            self._adjust_guard()

    def step(self, time: float, duration: float) -> float:
        """Gives the largest change that an explicit step would have made."""
        newton, limits = self._newton, self.context.case.time
        control, residual = Control(*self._memory["control"]), limits.cfl * self._aim()
        if "rough_peak" in self._memory:
            effort = self._rough_effort(control)
        else:
            goal = (limits.steady or 0.0) * max(self._changes, default=0.0)
            wait = max(tuning.WAIT, int(self.context.problem.cells_across * tuning.WAIT_PER_CELL))
            control.note_residual(residual, goal, wait)
            effort = control.effort()
        newton.renew_matrix(control.cfl)
        control.note_excess(newton.absorb(newton.solve(time, effort)))
        self._memory["control"] = control.stacked()
        return float(residual.max())

    def _adjust_guard(self) -> None:
        """It is tightened on a plateau, unless cells that turn nodal are the cause of that.

        J counts on a change at every node, and a cell with an ansatz takes only its moments. Beside
        a shock, what it drops can cancel the step. A tighter guard makes just those cells nodal.
        """
        memory, changes = self._memory, self._changes
        closeness, earlier = memory.get("guard", (1.0, 0.0))
        if changes and len(changes) % tuning.GUARD_WINDOW == 0:
            nodal = sum(self.context.communicator.allgather(self.representation.guarded().sum()))
            if nodal <= tuning.SPREADING * earlier and _is_on_a_plateau(changes):
                closeness = max(tuning.TIGHTENING * closeness, tuning.TIGHTEST)
                memory["control"] = Control.first(memory["control"][0]).stacked()
            memory["guard"] = np.array([closeness, nodal])
        self.representation.tighten_guard(float(closeness))

    def _aim(self) -> Floats:
        operator, newton = self.operator, self._newton
        steps = operator.local_steps(self.context.case.time.cfl)
        return newton.aim(operator.evaluate(newton.residual), steps)

    def _rough_effort(self, control: Control) -> Effort:
        """Aims at the residual of first order, and notes if this is the last time."""
        self.operator.blunt()
        rough = self._aim().max()
        peak = self._memory["rough_peak"] = np.maximum(self._memory["rough_peak"], rough)
        is_near = rough < tuning.ROUGH_GOAL * peak and control.cfl.min() >= tuning.ROUGH_CFL
        if is_near or len(self._changes) >= tuning.LONGEST_START:
            del self._memory["rough_peak"]
        return Effort(0, tuning.ROUGH_RELAXATION)
