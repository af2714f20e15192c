"""Implicit steps in pseudo-time towards a steady state."""

import os
from collections.abc import Sequence

from hpcipm.arrays import Floats
from hpcipm.case import Case
from hpcipm.kernels.jacobians import PseudoTime
from hpcipm.solver.core.linearization import Linearization
from hpcipm.solver.core.operator import FiniteVolumeOperator
from hpcipm.solver.core.representations import Representation
from hpcipm.solver.core.representations.representation import WHOLE_STEP
from hpcipm.solver.core.steppers.stepper import Stepper
from hpcipm.solver.setup.context import Context


class ImplicitEuler(Stepper):
    """Defect correction: each step solves (σ + J) Δu = -R(u), with a first-order Jacobian J.

    R is first projected onto what the representation can absorb. The steps therefore end where
    explicit ones do, whatever J and σ are.
    """

    def __init__(
        self, context: Context, operator: FiniteVolumeOperator, representation: Representation
    ) -> None:
        super().__init__(context, operator, representation)
        self._linearization = Linearization(operator)
        self._residual = operator.sizes.tiling.zeros(len(operator.rates), context.system.states)
        self._changes: Sequence[float] = ()

    @classmethod
    def stage_count(cls, case: Case) -> int:
        return 1

    def compile(self) -> None:
        self.operator.evaluate(self._residual, blocks=0)
        self._linearization.compile(self._residual)

    def residual_form(self) -> Floats:
        return self._residual

    def follow(self, changes: Sequence[float]) -> None:
        self._changes = changes

    def step(self, time: float, duration: float) -> float:
        operator, cfl = self.operator, self.context.case.time.cfl
        top, growth, caution, sweeps, relaxation = eval(os.environ.get("I", "1000,1.2,3,12,1.0"))
        operator.state.active.wake()
        residual = operator.evaluate(self._residual)
        self.representation.project(residual, operator.local_steps(cfl))
        pseudo = PseudoTime(
            float(min(top, 2 * growth ** min(len(self._changes), 500))), float(caution)
        )
        size = self._linearization.solve(residual, pseudo, sweeps, float(relaxation))
        self.representation.advance(residual, WHOLE_STEP, operator.unit_steps())
        return cfl * size
