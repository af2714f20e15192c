"""Implicit steps in time, by the backward differences of second order."""

from collections.abc import Callable

import numpy as np

from hpcipm.arrays import Floats
from hpcipm.parallel.sums import totals
from hpcipm.problem.context import Context
from hpcipm.scheme.cells.sizes import Needs
from hpcipm.scheme.cells.stage import WHOLE_STEP
from hpcipm.scheme.diagnosis import Fault
from hpcipm.scheme.implicit import tuning
from hpcipm.scheme.implicit.krylov import Effort
from hpcipm.scheme.operator.operator import FiniteVolumeOperator
from hpcipm.scheme.representation import Representation, SavedState
from hpcipm.scheme.steppers.implicit import ImplicitStepper
from hpcipm.simd.layout import padded

_UNSOLVED = (
    "The implicit step did not converge in {} iterations, since the flow changes too much within "
    "it. Shorten time.step, or remove it and scheme.stepper to take explicit steps."
)


class Bdf2(ImplicitStepper):
    """Solves (1 + 2ω) δ - ω² δ' + (1 + ω) Δt R(u + δ) = 0 for the step's change δ.

    δ' is the last step's change, and ω is this step's length over the last one's. With no last
    step, ω is 0, which is the backward Euler method. Any filter acts after the step, as it does
    after an explicit one.
    """

    def __init__(
        self, context: Context, operator: FiniteVolumeOperator, representation: Representation
    ) -> None:
        super().__init__(context, operator, representation)
        rows, self._has_past = len(operator.rates), False
        self._change, self._past, self._total = (operator.sizes.residual(rows) for _ in range(3))
        self._single = operator.sizes.vector(rows)

    @classmethod
    def needs(cls) -> Needs:
        return Needs(implicit=True, fields=3.5)

    def saved_arrays(self) -> dict[str, Callable[[slice], Floats]]:
        untile = self.operator.sizes.tiling.untile
        return {"last_change": lambda rows: np.moveaxis(untile(self._change[rows]), 0, -1)}

    def restore(self, saved: SavedState) -> None:
        if (rows := saved.cells("last_change")) is not None:
            self._change[:] = self.operator.sizes.tiling.tile(np.moveaxis(padded(rows), -1, 0))
            self._has_past = True

    def step(self, time: float, duration: float) -> float:
        ratio = duration / float(self._memory.get("last_step", np.inf)) * self._has_past
        ratio *= ratio <= tuning.LONGEST_STRETCH
        self._memory["last_step"], self._has_past = np.array(duration), True
        np.multiply(self._change, ratio**2 / (1 + 2 * ratio), out=self._past)
        np.multiply(self._change, -ratio, out=self._single)
        self._change.fill(0.0)
        self._absorb(self._single)  # the first guess goes on as before

        length = duration * self.context.units["speed"]
        unsolved = self._iterate(time + duration, (1 + 2 * ratio) / (1 + ratio) / length)
        if unsolved is not None:
            self.fault = Fault(-1, _UNSOLVED.format(tuning.MOST_ITERATIONS), unsolved)
            self.representation.advance(self._change, WHOLE_STEP, self.operator.unit_steps())
            self.operator.state.forget_history()
        elif self.context.case.filter.name != "none":
            self._total.fill(0.0)
            self.representation.advance(
                self._total, WHOLE_STEP, self.operator.uniform_steps(duration)
            )
        self.on_stage(WHOLE_STEP, duration)
        return 0.0

    def _iterate(self, time: float, inertia: float) -> tuple[int, ...] | None:
        """Until Newton's correction is small beside all that the first guess has missed.

        A limiter may keep a few cells swinging, so a slight correction that stops falling will do.
        A wider swing is damped by taking half of each correction.
        Gives None, or after a failure the nodes at fault.
        """
        operator, newton = self.operator, self._newton
        effort = Effort(tuning.VECTORS_IN_TIME, tuning.RELAXATION_IN_TIME)
        endless, corrections = np.full(operator.sizes.tiling.node_shape, np.inf), []
        shares = np.ones_like(endless)
        for iteration in range(tuning.MOST_ITERATIONS):
            operator.prepare(time)
            operator.fastest_rate()
            np.subtract(self._change, self._past, out=self._total)
            self._total *= inertia
            self._total += operator.evaluate(newton.residual)
            newton.aim(self._total)
            if iteration != 1:  # most steps end with their second, which can do with the old one
                newton.renew_matrix(endless, inertia)
            solution = newton.solve(time, effort)
            if shares.min() < 1:
                solution *= shares[:, :, None]
            is_whole = self._absorb(solution) <= 1
            corrections.append(correction := newton.typical(self._single))
            self._single[:] = self._change
            change = newton.typical(self._single) + tuning.NEGLIGIBLE_CHANGE
            goal = np.maximum(tuning.OF_LARGEST * np.max(corrections, 0), tuning.OF_CHANGE * change)
            earlier = corrections[max(iteration - tuning.SWING, 0)]
            is_stuck = (iteration >= tuning.SWING) & (correction > 0.5 * earlier)
            is_slight = is_stuck & (correction < tuning.SLIGHT) & (correction < 2 * corrections[0])
            is_solved = is_whole & ((correction <= goal) | is_slight)
            if is_solved.all() and self._balances(inertia):
                return None
            if iteration >= 2 * tuning.SWING:
                shares = np.where(is_stuck & ~is_solved, 0.5, shares)
        tiles = np.where(np.broadcast_to(is_solved, endless.shape), 0.0, 1.0)[None, ..., None, :]
        return tuple(np.flatnonzero(operator.sizes.tiling.untile(tiles)).tolist())

    def _balances(self, inertia: float) -> bool:
        """Whether mass and energy have gained what has entered, which a stalled GMRES hides."""
        context, volumes = self.context, self.operator.domain.volumes
        system, tiling = context.system, self.operator.sizes.tiling
        places = system.slices(system.conserved_names)
        rows = [part.start for name, part in places.items() if name not in system.vector_names]

        def integrals(tiles: Floats) -> Floats:
            values = tiling.untile(tiles[: len(volumes)][..., rows, :]) * context.node_probabilities
            return totals(context.communicator, np.ascontiguousarray(values * volumes).sum(axis=-1))

        volume = totals(context.communicator, volumes[None, :, 0])
        allowed = (
            tuning.IMBALANCE * integrals(abs(self._change)) + tuning.NEGLIGIBLE_IMBALANCE * volume
        )
        return bool((abs(integrals(self._total)) <= inertia * allowed).all())

    def _absorb(self, solution: Floats) -> Floats:
        """Leaves in `_single` what the unknowns have lost by it. Gives Newton's excess."""
        excess = self._newton.absorb(solution)
        self.representation.project(self._newton.residual, self._single)
        self._change -= self._single
        return excess
