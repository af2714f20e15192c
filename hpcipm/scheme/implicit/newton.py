"""One inexact step of Newton's method, which solves (σ + ∂R/∂u) Δu = -R and absorbs Δu."""

import numpy as np

from hpcipm.arrays import Floats
from hpcipm.scheme.cells.stage import WHOLE_STEP, TimeSteps
from hpcipm.scheme.implicit import tuning
from hpcipm.scheme.implicit.derivative import Derivative
from hpcipm.scheme.implicit.jacobians import PseudoTime
from hpcipm.scheme.implicit.krylov import Effort, Gmres
from hpcipm.scheme.implicit.limiting import add_remainder, limit_changes
from hpcipm.scheme.implicit.preconditioner import Preconditioner
from hpcipm.scheme.operator.operator import FiniteVolumeOperator
from hpcipm.scheme.representation import Damped, Representation
from hpcipm.simd import packed


class Newton:
    """R is projected onto what the representation can absorb, and so is each vector of GMRES.

    The steps therefore end where explicit ones do. It keeps nothing from one to the next, and all
    but `compile` is collective.
    """

    def __init__(self, operator: FiniteVolumeOperator, representation: Representation) -> None:
        self._operator, self._representation = operator, representation
        context, self._tiling = operator.context, operator.sizes.tiling
        #: The operator's R, until `absorb` puts -Δu in its place.
        self.residual = operator.sizes.residual(len(operator.rates))
        self._preconditioner = Preconditioner(operator)
        self._derivative = Derivative(operator, self.residual, self._preconditioner.shifts)
        self._gmres = Gmres(context, operator.sizes, len(self.residual))
        self._is_guarded = context.case.traits.modal and context.case.method.guard
        self._add_remainder, self._limit = add_remainder.specialized(), limit_changes.specialized()
        self._total = self.residual
        self._steps: TimeSteps | None = None

    def compile(self) -> None:
        operator, vector = self._operator, self._preconditioner.given
        ones = self._tiling.in_lanes(np.ones(self._tiling.node_shape))
        operator.evaluate(self.residual, blocks=0)
        self._preconditioner.compile(PseudoTime(ones, 0.0, 0.0))
        self._derivative.compile(vector)
        self._gmres.compile()
        if self._is_guarded:
            self._add_remainder(self.residual, vector, operator.rates, vector, 0)
        self._limit(operator.context.system, operator.state.current, vector, self.residual, ones, 0)

    def aim(self, total: Floats, filtered_as: TimeSteps | None = None) -> Floats:
        """Take the residual that is to vanish. The filter may be a source to it, as in some steps.

        Gives each node's largest change in an explicit step at a CFL number of 1.
        """
        self._total, self._steps, given = total, filtered_as, self._preconditioner.given
        self._representation.project(total, given, filtered_as and Damped(filtered_as))
        return self._gmres.largest(given, self._operator.rates)

    def renew_matrix(self, cfl: Floats, inertia: float = 0.0) -> None:
        """After `aim`. `inertia` is the derivative of what that residual has beyond R."""
        inverse_cfl = self._tiling.in_lanes(1 / cfl)
        self._preconditioner.renew(PseudoTime(inverse_cfl, tuning.CAUTION, inertia))

    def solve(self, time: float, effort: Effort) -> Floats:
        """After `aim`. Gives -Δu, in single precision."""
        operator, representation = self._operator, self._representation
        given, steps = self._preconditioner.given, self._steps

        def preconditioned() -> Floats:
            solution = self._preconditioner.apply()
            representation.project(solution, solution)
            return solution

        def times(vector: Floats) -> Floats:
            self._derivative.times(vector, time, out=given)
            representation.project(given, given, steps and Damped(steps, vector))
            return preconditioned()

        operator.state.active.wake()
        with operator.context.clock.phase("krylov"):
            solution = self._gmres.solve(preconditioned(), times, effort)
        if self._is_guarded:  # the guard judges an ansatz by what an explicit step would drop
            representation.project(self._total, given)
            lengths = operator.local_steps(tuning.REMAINDER).lengths
            self._add_remainder(self._total, given, lengths, solution, operator.domain.blocks)
        return solution

    def absorb(self, solution: Floats) -> Floats:
        """Take as much of -Δu as is safe, and leave that in `residual`.

        Gives how many times too far each node would have gone with all of it.
        """
        operator, domain, state = self._operator, self._operator.domain, self._operator.state
        excesses, system = packed(self._tiling.node_shape[:-1], ()), operator.context.system
        solution[domain.count :] = solution[domain.count - 1 : domain.count]
        with operator.context.clock.phase("update"):
            self._limit(system, state.current, solution, self.residual, excesses, domain.blocks)
        state.active.wake()
        with self._representation.unfiltered():
            self._representation.advance(self.residual, WHOLE_STEP, operator.unit_steps())
        state.active.wake()  # the slopes are those of a trial, even where the state has not changed
        return self._gmres.most(excesses)

    def typical(self, vector: Floats) -> Floats:
        """The root mean square of each system's part of a vector in single precision."""
        vector[self._operator.domain.count :] = 0.0  # the padding differs between partitions
        return self._gmres.typical(vector)
