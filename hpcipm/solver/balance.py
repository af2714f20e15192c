"""Keeps the ranks equally busy. It goes by counted work, so its choices are repeatable."""

import numpy as np

from hpcipm.arrays import Floats, Integers
from hpcipm.kernels.layout import padded
from hpcipm.simd import LANES
from hpcipm.solver.core import Solver
from hpcipm.solver.output.saving import state_on_the_move
from hpcipm.solver.setup.context import Context
from hpcipm.solver.setup.domain import Domain

# Work is in rough arithmetic operations per cell.
IDLE = 60.0
_MOVE = 200_000.0  # repartitioning and rebuilding a cell takes as long as this many
_MOVE_OVERHEAD_CELLS = 500

_PIECES_PER_RANK = 4  # scattered, so that a front entering one piece is a small shock to its rank
_BINS_PER_PIECE = 256
_LOOK_AHEAD = 8  # layers of blocks, which are weighed as if the front had reached them
_MEMORY = 0.8  # of a block's work from step to step
_SETTLING_STEPS = 4  # the first steps touch every cell, and say little


def work_costs(context: Context) -> Floats:
    """Of each kind of work in `kernels.counters`. Single precision counts half."""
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


class Balance:
    def __init__(self, context: Context) -> None:
        self._context, self._costs = context, work_costs(context)
        self.moves, self._busiest, self._average = 0, 0.0, 0.0
        self._steps, self._waited = 0, 0.0  # since the last move
        self._counted, self._recent = np.zeros(1), np.zeros(1)  # by block

    @property
    def imbalance(self) -> float:
        """The busiest rank's work in each step, summed, over the same sum for the average."""
        return self._busiest / self._average if self._average else 1.0

    def last_work(self, solver: Solver) -> float:
        """This rank's, since the last call."""
        if self._context.communicator.size == 1:
            return 0.0
        before, self._counted = self._counted, solver.state.active.work @ self._costs
        work = self._counted - before + IDLE
        self._recent = _MEMORY * self._recent + work if self._steps > 1 else work
        return LANES * work.sum()

    def is_due(self, work: Floats) -> bool:
        """Takes each rank's work in the last step. Moving pays once waiting has cost as much."""
        self._steps += 1
        self._busiest += work.max()
        self._average += work.mean()
        self._waited += work.max() - work.mean()
        policy, communicator = self._context.case.parallel.rebalance, self._context.communicator
        if policy == "never" or communicator.size == 1:
            return False
        if isinstance(policy, int):
            return self._steps >= (policy if self.moves else min(policy, _SETTLING_STEPS))
        cells = self._context.problem.cells / communicator.size + _MOVE_OVERHEAD_CELLS
        return bool(self._waited > _MOVE * cells and work.max() > 1.05 * work.mean())

    def rebalanced(self, solver: Solver, time: float) -> Solver:
        """The same closed state on a new partition."""
        old = solver.domain
        partition, route = old.partition.redistributed(self._owners(old))
        successor = solver.on(Domain(partition, len(old.patches)))
        successor.representation.restore(state_on_the_move(solver, route))
        successor.operator.prepare(time)
        successor.operator.fastest_rate()
        recent = route.pull(solver.state.active.recent.repeat(LANES)[: old.count].astype(float))
        blocks = padded(recent).reshape(-1, LANES).any(axis=1)
        successor.state.active.recent[: len(blocks)] = blocks
        self.moves, self._steps, self._waited = self.moves + 1, 0, 0.0
        self._counted = successor.state.active.work @ self._costs
        return successor

    def _owners(self, domain: Domain) -> Integers:
        """Cut the space-filling curve into pieces of equal weight, and deal them out."""
        communicator = self._context.communicator
        pieces = _PIECES_PER_RANK * communicator.size
        bins = (
            domain.partition.cells["position"]
            * (_BINS_PER_PIECE * pieces)
            // self._context.problem.cells
        )
        own = np.bincount(bins, self._weights(domain), _BINS_PER_PIECE * pieces)
        totals = communicator.add(own.astype(float))
        middles = (np.cumsum(totals) - 0.5 * totals) / totals.sum()
        return (middles * pieces).astype(int)[bins] % communicator.size

    def _weights(self, domain: Domain) -> Floats:
        """Each cell's recent work, or that of its surroundings if this is more."""
        rows, own = np.zeros(domain.all_blocks * LANES), domain.blocks * LANES
        rows[:own] = self._recent.repeat(LANES)
        around = np.asarray(domain.stencil.neighbours)
        around = np.where(around < domain.ghost_rows.stop, around, np.arange(own)[:, None])
        for _ in range(_LOOK_AHEAD):
            domain.update_ghosts(rows)
            surroundings = rows[around].mean(axis=1).reshape(-1, LANES).mean(axis=1)
            rows[:own] = np.maximum(rows[:own], surroundings.repeat(LANES))
        return rows[: domain.count]
