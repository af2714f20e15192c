"""Implicit steps in pseudo-time towards a steady state."""

import itertools
from collections.abc import Iterator, Sequence

from hpcipm.arrays import Floats
from hpcipm.problem.context import Context
from hpcipm.scheme.cells.sizes import Needs
from hpcipm.scheme.cells.stage import WHOLE_STEP
from hpcipm.scheme.implicit import tuning
from hpcipm.scheme.implicit.jacobians import PseudoTime
from hpcipm.scheme.implicit.linear_solver import LinearSolver
from hpcipm.scheme.implicit.tuning import Gear
from hpcipm.scheme.operator.operator import FiniteVolumeOperator
from hpcipm.scheme.representation import Representation
from hpcipm.scheme.steppers.stepper import Stepper


def _levels(changes: Sequence[float], window: int) -> Iterator[tuple[float, float]]:
    """The residual's peak in the second half of each window, paired with that in the next.

    All controls follow from this history alone, and so are the same after a restart.
    """
    ends = range(window, len(changes) + 1, window)
    return itertools.pairwise(max(changes[end - window // 2 : end]) for end in ends)


def _gear_after(changes: Sequence[float], window: int) -> Gear:
    gear = 0
    for before, after in _levels(changes, window):
        if after > tuning.SLOW_FALL * before:
            gear = min(gear + 1, len(tuning.GEARS) - 1)
        elif after < tuning.FAST_FALL * before:
            gear = max(gear - 1, 0)
    return tuning.GEARS[gear]


def _closeness_after(changes: Sequence[float]) -> float:
    """Of a guarded ansatz, as a share of the usual. It shrinks on each plateau after the start.

    J counts on a change at every node, and a cell with an ansatz takes only its moments. Beside a
    shock, what it drops can cancel the step. A tighter guard makes just those cells nodal.
    """
    peak, closeness = 0.0, 1.0
    for before, after in _levels(changes, tuning.GUARD_WINDOW):
        peak = max(peak, before)
        if tuning.PLATEAU * before < after < tuning.PAST_THE_START * peak:
            closeness = max(tuning.TIGHTENING * closeness, tuning.TIGHTEST)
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
        self._window = max(tuning.SHORTEST_WINDOW, int(context.problem.cells_across))
        self._steps, self._gear = -1, tuning.GEARS[0]

    @classmethod
    def needs(cls) -> Needs:
        return Needs(implicit=True)

    def compile(self) -> None:
        self.operator.evaluate(self._residual, blocks=0)
        self._linear_solver.compile(self._residual)

    def residual_form(self) -> Floats:
        return self._residual

    def follow(self, changes: Sequence[float]) -> None:
        if self._steps < 0 or len(changes) % self._window == 0:
            self._gear = _gear_after(changes, self._window)
        if self._steps < 0 or len(changes) % tuning.GUARD_WINDOW == 0:
            self.representation.tighten_guard(_closeness_after(changes))
        self._steps = len(changes)

    def step(self, time: float, duration: float) -> float:
        """Gives the largest change that an explicit step would have made."""
        operator, gear, explicit_cfl = self.operator, self._gear, self.context.case.time.cfl
        cfl = min(gear.cfl, tuning.FIRST_CFL * tuning.GROWTH ** min(self._steps, 100))
        pseudo = PseudoTime(cfl, tuning.CAUTION)
        operator.state.active.wake()
        residual = operator.evaluate(self._residual)
        self.representation.project(residual, operator.local_steps(explicit_cfl))
        size = self._linear_solver.solve(residual, pseudo, gear.sweeps, gear.relaxation)
        self.representation.advance(residual, WHOLE_STEP, operator.unit_steps())
        return explicit_cfl * size
