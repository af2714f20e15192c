"""Keeps the ranks equally busy. It goes by counted work, so its choices are repeatable."""

from typing import Any

import numpy as np

from hpcipm.simd import LANES
from hpcipm.solver.domain import Domain
from hpcipm.solver.method import Method
from hpcipm.solver.setting import Setting

# Work is in rough arithmetic operations per cell.
_IDLE = 60.0
_MOVE = 250_000.0  # repartitioning and rebuilding one cell, at the same rate as the kernels
_MOVE_OVERHEAD_CELLS = 500
_BINS_PER_RANK = 256
_LOOK_AHEAD = 4  # blocks


def work_costs(setting: Setting) -> Any:
    """Of each kind of work in `kernels.counters`. Single precision counts half."""
    (elements, nodes), states = setting.space.weights.shape, setting.system.states
    unknowns = 0 if setting.case.method_name == "collocation" else states * len(setting.space.modes)
    flux = 20 * states * setting.problem.faces * setting.case.scheme.order**2
    update = elements * nodes * (flux + 2 * unknowns + 50)
    evaluation = nodes * (2 * unknowns + 70)
    factorization = unknowns**3 / 12 + nodes * (unknowns * (states + 1) / 2 + 20)
    return np.array([update, evaluation, factorization, nodes * (unknowns + 15 * states)])


class Balance:
    def __init__(self, setting: Setting) -> None:
        self._setting, self._costs = setting, work_costs(setting)
        self.moves, self._busiest, self._average = 0, 0.0, 0.0
        self._begin_period(0)

    @property
    def imbalance(self) -> float:
        """The busiest rank's work in each step, summed, over the same sum for the average."""
        return self._busiest / self._average if self._average else 1.0

    def work_of_step(self, method: Method) -> float:
        if self._setting.team.size == 1:
            return 0.0
        before, self._counted = self._counted, float(method.work.sum(axis=0) @ self._costs)
        return LANES * (self._counted - before + _IDLE * method.domain.blocks)

    def is_due(self, work: Any, step: int) -> bool:
        """Takes each rank's work in the last step. Moving pays once waiting has cost as much."""
        self._busiest += work.max()
        self._average += work.mean()
        self._waited += work.max() - work.mean()
        policy, team = self._setting.case.parallel.rebalance, self._setting.team
        if policy == "never" or team.size == 1:
            return False
        if isinstance(policy, int):
            return step - self._since >= policy
        cells = self._setting.problem.cells / team.size + _MOVE_OVERHEAD_CELLS
        return bool(self._waited > _MOVE * cells and work.max() > 1.05 * work.mean())

    def rebalanced(self, method: Method, step: int) -> Method:
        """The same state on a new partition. It must be closed again, which only fills ghosts."""
        share, route = method.domain.share.redistributed(self._owners(method, step))
        successor = type(method)(self._setting, Domain(share, len(self._setting.problem.patches)))  # type: ignore[call-arg]
        successor.restore(lambda name: route.pull(method.state(name)))
        self.moves += 1
        self._begin_period(step)
        return successor

    def _begin_period(self, step: int) -> None:
        self._since, self._counted, self._waited = step, 0.0, 0.0

    def _owners(self, method: Method, step: int) -> Any:
        """Cut the space-filling curve into runs of equal weight."""
        team, domain = self._setting.team, method.domain
        per_block = method.work @ self._costs / max(step - self._since, 1) + _IDLE
        weights = per_block.repeat(LANES)[: domain.count]
        count = _BINS_PER_RANK * team.size
        bins = domain.share.cells["position"] * count // self._setting.problem.cells
        totals = team.add(np.bincount(bins, weights, count).astype(float))
        middles = (np.cumsum(totals) - 0.5 * totals) / totals.sum()
        return np.minimum((middles * team.size).astype(int), team.size - 1)[bins]
