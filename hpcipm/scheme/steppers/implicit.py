"""Implicit steps in pseudo-time towards a steady state."""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from hpcipm.arrays import Floats
from hpcipm.case import Case
from hpcipm.problem.context import Context
from hpcipm.scheme.implicit.jacobians import PseudoTime
from hpcipm.scheme.implicit.linear_solver import LinearSolver
from hpcipm.scheme.operator.operator import FiniteVolumeOperator
from hpcipm.scheme.representation import WHOLE_STEP, Representation
from hpcipm.scheme.steppers.stepper import Stepper

_FIRST_CFL, _GROWTH = 2.0, 1.5
_CAUTION = 1.0
_GUARD_WINDOW = 16  # steps


class _Gear(NamedTuple):
    cfl: float
    sweeps: int
    relaxation: float  # J is of first order, so a whole step overshoots the shortest waves of R


#: The run changes down when the residual does not fall, and up again when it falls fast.
GEARS = (_Gear(1000.0, 20, 0.7), _Gear(100.0, 16, 0.6), _Gear(20.0, 10, 0.6), _Gear(5.0, 4, 0.6))


def _levels(changes: Sequence[float], window: int) -> Iterator[tuple[float, float]]:
    """The residual's peak in the second half of each window, paired with that in the next.

    All controls follow from this history alone, and so are the same after a restart.
    """
    ends = range(window, len(changes) + 1, window)
    return itertools.pairwise(max(changes[end - window // 2 : end]) for end in ends)


def _gear_after(changes: Sequence[float], window: int) -> _Gear:
    gear = 0
    for before, after in _levels(changes, window):
        if after > 0.9 * before:
            gear = min(gear + 1, len(GEARS) - 1)
        elif after < 0.01 * before:
            gear = max(gear - 1, 0)
    return GEARS[gear]


def _closeness_after(changes: Sequence[float]) -> float:
    """Of a guarded ansatz, as a share of the usual. It shrinks on each plateau after the start.

    J counts on a change at every node, and a cell with an ansatz takes only its moments. Beside a
    shock, what it drops can cancel the step. A tighter guard makes just those cells nodal.
    """
    peak, closeness = 0.0, 1.0
    for before, after in _levels(changes, _GUARD_WINDOW):
        peak = max(peak, before)
        if 0.8 * before < after < 0.1 * peak:
            closeness = max(0.2 * closeness, 1e-4)
    return closeness


class ImplicitEuler(Stepper):
    """Defect correction: each step solves (σ + J) Δu = -R(u), with a first-order Jacobian J.

    R is first projected onto what the representation can absorb. The steps therefore end where
    explicit ones do, whatever J and σ are.
    """

    def __init__(
        self, context: Context, operator: FiniteVolumeOperator, representation: Representation
    ) -> None:
        super().__init__(context, operator, representation)
        self._linear_solver = LinearSolver(operator)
        self._residual = operator.sizes.residual(len(operator.rates))
        self._window = max(80, int(context.problem.cells ** (1 / context.system.dimension)))
        self._steps, self._gear = -1, GEARS[0]

    @classmethod
    def stage_count(cls, case: Case) -> int:
        return 1

    def compile(self) -> None:
        self.operator.evaluate(self._residual, blocks=0)
        self._linear_solver.compile(self._residual)

    def residual_form(self) -> Floats:
        return self._residual

    def follow(self, changes: Sequence[float]) -> None:
        if self._steps < 0 or len(changes) % self._window == 0:
            self._gear = _gear_after(changes, self._window)
        if self._steps < 0 or len(changes) % _GUARD_WINDOW == 0:
            self.representation.tighten_guard(_closeness_after(changes))
        self._steps = len(changes)

    def step(self, time: float, duration: float) -> float:
        """Gives the largest change that an explicit step would have made."""
        operator, gear, explicit_cfl = self.operator, self._gear, self.context.case.time.cfl
        pseudo = PseudoTime(min(gear.cfl, _FIRST_CFL * _GROWTH ** min(self._steps, 100)), _CAUTION)
        operator.state.active.wake()
        residual = operator.evaluate(self._residual)
        self.representation.project(residual, operator.local_steps(explicit_cfl))
        size = self._linear_solver.solve(residual, pseudo, gear.sweeps, gear.relaxation)
        self.representation.advance(residual, WHOLE_STEP, operator.unit_steps())
        return explicit_cfl * size
