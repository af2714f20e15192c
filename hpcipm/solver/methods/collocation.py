"""Stochastic collocation: the deterministic scheme at every node."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from hpcipm.kernels.collocation import advance_nodes
from hpcipm.kernels.flux import checked_speed
from hpcipm.kernels.layout import Tiling, padded
from hpcipm.simd import scratch
from hpcipm.solver.methods.method import Method, Solution
from hpcipm.solver.setup.context import Context
from hpcipm.solver.setup.domain import Domain
from hpcipm.uncertainty import RandomSpace


class Collocation(Method):
    def __init__(self, context: Context, domain: Domain) -> None:
        super().__init__(context, domain)
        shape = len(self.primitives), self.primitives.shape[-2]
        self._previous = self.tiling.zeros(*shape)
        self._spare = self.tiling.zeros(*shape) if self.linear else None
        self._changes = scratch(self.tiling.padded_nodes, (self.system.states,))
        self._advance = advance_nodes.specialized()

    def start(self) -> None:
        for rows, primitives in self._initial_primitives():
            self._set(rows, primitives)

    def state_layout(self) -> dict[str, Any]:
        return {"flows": np.empty((0, self.tiling.nodes, self.primitives.shape[-2]))}

    def state(self, name: str) -> Any:
        return np.moveaxis(self.tiling.untile(self.primitives[: self.domain.count]), 0, -1)

    def means(self) -> Any:
        means = np.empty((len(self.domain.cells), self.system.states))
        for rows in self._chunks():
            states = self.system.to_conserved(self.tiling.untile(self.primitives[rows]))
            means[rows] = (states @ self.context.node_probabilities).T
        return means[: self.domain.count]

    def restore(self, state: Callable[[str], Any]) -> None:
        stored = padded(state("flows"))
        for rows in self._chunks():
            self._set(rows, np.moveaxis(stored[rows], -1, 0))

    def retreat(self) -> None:
        self.primitives = self._previous

    def solution(self) -> Iterator[Solution]:
        for rows in self._chunks():
            primitives = self.tiling.untile(self.primitives[rows])
            moments = self._moments_of(primitives).reshape(
                primitives.shape[1], -1, self.system.states
            )
            yield Solution(rows, self.primitives[rows], moments, np.moveaxis(primitives, 0, -1))

    def _tiling_of(self, space: RandomSpace) -> Tiling:
        """Elements are only more nodes here."""
        return Tiling.of(1, space.weights.size)

    def _set(self, rows: slice, primitives: Any) -> None:
        self.primitives[rows] = self._previous[rows] = self.tiling.tile(primitives)
        if self._spare is not None:
            self._spare[rows] = self.primitives[rows]
        self.speeds[rows] = checked_speed(self.system, primitives).max(axis=-1)

    def _close_cells(self) -> None:
        if self.domain.partition.halo:
            with self.clock.phase("exchange"):
                ghosts = self.domain.begin_exchange(self.moving, self.primitives, self.speeds)()
                self.primitives[self.domain.ghost_rows], self.speeds[self.domain.ghost_rows] = (
                    ghosts
                )

    def _update(self, blocks: int, first: bool, last: bool) -> float:
        start, updated = (
            (self.primitives, self._previous) if first else (self._previous, self._spare)
        )
        return self._advance(
            self.scheme,
            self.domain.stencil,
            self.linear,
            self.primitives,
            start,
            updated,
            self._changes,
            self.steps,
            self.rates,
            self.speeds,
            self._stirring,
            self.moved,
            self.work,
            blocks,
            not first,
        )

    def _turn_buffers(self, first: bool, last: bool) -> None:
        if first:
            self.primitives, self._previous = self._previous, self.primitives
        else:
            self.primitives, self._spare = self._spare, self.primitives
