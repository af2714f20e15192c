"""Moves cells where the first pieces leave ranks idle. It counts work, so it is repeatable."""

import math

import numpy as np

from hpcipm.arrays import Floats
from hpcipm.problem.context import Context
from hpcipm.scheme.cells.domain import Domain
from hpcipm.scheme.solver import Solver
from hpcipm.setup.pieces import owners_by_curve
from hpcipm.simd import LANES
from hpcipm.simd.layout import padded
from hpcipm.simulation import tuning
from hpcipm.simulation.saving import state_on_the_move


def work_costs(context: Context) -> Floats:
    """Of each kind of work in `scheme.cells.counters`. Single precision counts half."""
    (elements, nodes), states = context.space.weights.shape, context.system.states
    unknowns = states * len(context.space.modes) if context.case.traits.modal else 0
    flux = 20 * states * context.problem.faces * context.case.scheme.order**2
    update = elements * nodes * (flux + 2 * unknowns + 50)
    evaluation = nodes * (2 * unknowns + 70)
    factorization = unknowns**3 / 12 + nodes * (unknowns * (states + 1) / 2 + 20)
    preconditioner = (context.space.degree + 1) ** len(context.space.inputs) * (
        unknowns + 10 * states
    )
    return np.array([update, evaluation, factorization, preconditioner])


class Patience:
    """A move pays once the ranks have waited for as long as it takes.

    Only the imbalance beyond what new pieces would soon have again counts as waiting.
    """

    def __init__(self, cells: int, ranks: int, course: str) -> None:
        least, most = tuning.TOLERATED_IMBALANCE[course]
        self._tolerated = min(least + tuning.IMBALANCE_PER_DOUBLING * math.log2(ranks), most)
        self._move = tuning.MOVE * (cells / ranks + tuning.MOVE_OVERHEAD_CELLS)
        self.renew()

    def renew(self) -> None:
        self._waited, self.is_spent = 0.0, False

    def note(self, busiest: float, average: float) -> None:
        """The work of one step, which stands for all since the last count."""
        excess = tuning.STEPS_PER_COUNT * (busiest - self._tolerated * average)
        self._waited = max(0.0, self._waited + excess)
        self.is_spent = self._waited > self._move


class LoadBalance:
    def __init__(self, context: Context) -> None:
        self._context, self._costs = context, work_costs(context)
        self._policy = context.case.parallel.rebalance
        course = context.case.course.name
        self._patience = Patience(context.problem.cells, context.communicator.size, course)
        self.moves, self._busiest, self._average = 0, 0.0, 0.0
        self._steps, self._last_move = 0, 0
        self._recent: Floats | None = None  # by block, in the last step that was counted

    @property
    def imbalance(self) -> float:
        """The busiest rank's work, summed over the counted steps, over the average rank's."""
        return self._busiest / self._average if self._average else 1.0

    def is_due(self, solver: Solver) -> bool:
        """Call before each step, on all ranks."""
        if self._context.communicator.size == 1:
            return False
        steps, policy = self._steps, self._policy
        self._steps += 1
        if steps % tuning.STEPS_PER_COUNT == tuning.SETTLING_STEPS - 1:
            solver.state.active.work.fill(0)
        elif steps % tuning.STEPS_PER_COUNT == tuning.SETTLING_STEPS:
            self._count(solver)
        if isinstance(policy, int):
            return steps - self._last_move >= (
                policy if self.moves else min(policy, tuning.SETTLING_STEPS)
            )
        return policy == "auto" and self._patience.is_spent

    def _count(self, solver: Solver) -> None:
        self._recent = solver.state.active.work @ self._costs + tuning.IDLE
        with self._context.clock.phase("waiting"):
            work = self._context.communicator.gather_number(LANES * self._recent.sum())
        busiest, average = max(work), sum(work) / len(work)
        self._busiest, self._average = self._busiest + busiest, self._average + average
        self._patience.note(busiest, average)

    def rebalanced(self, solver: Solver, time: float) -> Solver:
        """The same closed state on a new partition."""
        old, context = solver.domain, self._context
        ranks = owners_by_curve(
            context.communicator, context.problem, old.partition.cells, self._weights(old)
        )
        partition, route = old.partition.redistributed(ranks)
        successor = solver.on(Domain(partition, context.problem, context.space))
        successor.restore(state_on_the_move(solver, route))
        successor.operator.prepare(time)
        successor.operator.fastest_rate()
        recent = route.pull(solver.state.active.recent.repeat(LANES)[: old.count].astype(float))
        blocks = padded(recent).reshape(-1, LANES).any(axis=1)
        successor.state.active.recent[: len(blocks)] = blocks
        self.moves, self._last_move = self.moves + 1, self._steps - 1
        self._patience.renew()
        self._recent = None
        return successor

    def _weights(self, domain: Domain) -> Floats:
        """Each cell's recent work, or that of its surroundings if this is more."""
        if self._recent is None:
            return np.ones(domain.count)
        rows, own = np.zeros(domain.all_blocks * LANES), domain.blocks * LANES
        rows[:own] = self._recent.repeat(LANES)
        around = np.asarray(domain.stencil.neighbours)
        around = np.where(around < domain.ghost_rows.stop, around, np.arange(own)[:, None])
        for _ in range(tuning.LOOK_AHEAD):
            domain.update_ghosts(rows)
            surroundings = rows[around].mean(axis=1).reshape(-1, LANES).mean(axis=1)
            rows[:own] = np.maximum(rows[:own], surroundings.repeat(LANES))
        return rows[: domain.count]
