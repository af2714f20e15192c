"""What IPM and stochastic Galerkin share, which is all but the closure.

One step:
    1. close: fit an ansatz to the filtered moments, and evaluate it at the nodes
    2. send its coefficients to the ranks that hold the cell as a ghost
    3. update the moments by the kinetic flux
    4. filter them
"""

import contextlib
from abc import abstractmethod
from collections.abc import Callable, Iterator
from typing import Any, ClassVar

import numpy as np

from hpcipm.kernels.ansatz import Ansatz, Basis, Closure, Nodes, expand
from hpcipm.kernels.layout import Tiling, blocks_to_rows, padded, rows_to_blocks
from hpcipm.kernels.moments import Damping, Moments, Scratch, advance_moments
from hpcipm.simd import LANES, aligned, as_packs, packed, scratch
from hpcipm.solver.methods.method import NO_BLOCKS, Method, Solution
from hpcipm.solver.setup.context import Context
from hpcipm.solver.setup.domain import Domain
from hpcipm.solver.setup.memory import release_freed_memory
from hpcipm.uncertainty import RandomSpace

_WORTH_FREEING = 1 << 26  # bytes


class MomentMethod(Method):
    entropic: ClassVar[bool]

    def __init__(self, context: Context, domain: Domain) -> None:
        space, case = context.space, context.case
        super().__init__(context, domain)
        tiling, states, modes = self.tiling, self.system.states, len(space.modes)
        self.closure = Closure(self.system, self.entropic)
        self.basis = Basis(
            tiling.repeat_last_node(space.basis, axis=1),
            tiling.add_weightless_nodes(space.projection),
        )
        self.ansatz = self._new_ansatz(domain.ghost_blocks.stop, self.primitives, self.speeds)
        self.nodes = Nodes(self._by_node(self.primitives.shape[-2]), self._by_node(states))
        # An update is written to the other buffer, which till then holds the step before.
        self.moments, self._other, self.filtered = (self._blocks(domain.blocks) for _ in range(3))
        self._start = self._blocks(domain.blocks) if self.linear else None

        per_step, per_time = case.filter.log_gains(space)
        active = bool(per_step.any() or per_time.any())
        self._damping = Damping(per_step, per_time, active, self.entropic and case.filter.limit)
        one_block = Tiling(1, tiling.nodes, tiling.width)
        self._scratch = Scratch(
            one_block.zeros(LANES, states),
            one_block.zeros(LANES, states),
            self._by_node(states),
            self._by_node(states),
            scratch(modes, ()),
            scratch(modes, (states,)),
        )
        self._expand_kernel, self._advance = expand.specialized(), advance_moments.specialized()

    def compile(self) -> None:
        super().compile()
        self._expand(self.ansatz, self.moving, NO_BLOCKS)
        self._fit(NO_BLOCKS)

    def start(self) -> None:
        for rows, primitives in self._initial_primitives():
            self.moments[_blocks_of(rows)] = rows_to_blocks(self._moments_of(primitives))
        self._other[:] = self.moments
        self._start_afresh()

    def state_layout(self) -> dict[str, Any]:
        return {name: self._rows(blocks[:0]) for name, blocks in self._state().items()}

    def state(self, name: str) -> Any:
        return self._rows(self._state()[name])[: self.domain.count]

    def means(self) -> Any:
        by_element = blocks_to_rows(self.moments[:, :, 0])[: self.domain.count]
        return self.context.space.probabilities @ by_element

    def restore(self, state: Callable[[str], Any]) -> None:
        for name, blocks in self._state().items():
            blocks[:] = rows_to_blocks(padded(state(name)).reshape(-1, *blocks.shape[1:-1]))
        self._other[:] = self.moments
        self._expand(self.ansatz, self.moving, range(self.domain.blocks))

    def retreat(self) -> None:
        self.moments[:] = self._other
        self._wake()
        self._start_afresh()

    def solution(self) -> Iterator[Solution]:
        self.output_pulls = 0
        for rows in self._chunks():
            blocks, count = _blocks_of(rows), rows.stop - rows.start
            primitives = self.tiling.zeros(count, self.primitives.shape[-2])
            copy, own = (
                self._new_ansatz(count // LANES, primitives, np.zeros(count)),
                range(count // LANES),
            )
            copy.coefficients[:] = last = self.ansatz.coefficients[blocks]
            self._expand(copy, np.ones_like(self.moving), own)
            pulls = self._fit_copy(self.moments[blocks].copy(), copy)
            self.output_pulls += int(pulls[: self.domain.count - rows.start].sum())
            # Where only the filter keeps Galerkin's polynomial admissible, the last ansatz stands.
            if (lost := np.asarray(copy.speeds) == np.inf).any():
                np.copyto(copy.coefficients, last, where=lost[:, None, None, None])
                self._expand(copy, np.ones_like(self.moving), own)
            yield Solution(
                rows, primitives, self._rows(self.moments[blocks]), self._rows(copy.coefficients)
            )

    @contextlib.contextmanager
    def making_room(self) -> Iterator[None]:
        """The flows and their moments follow from the coefficients."""
        if self.primitives.nbytes < _WORTH_FREEING:
            yield
            return
        shape, own = self.primitives.shape, len(self.domain.cells)
        others = self.primitives[own:].copy()
        self._keep(self.primitives[:0].copy(), self._blocks(0))
        yield
        release_freed_memory()
        self._keep(aligned(shape), self._blocks(len(self.ansatz.coefficients)))
        self.primitives[own:] = others
        self._expand(self.ansatz, np.ones_like(self.moving), range(self.domain.blocks))

    def _keep(self, primitives: Any, realized: Any) -> None:
        self.primitives, self.ansatz = (
            primitives,
            self.ansatz._replace(primitives=primitives, realized=realized),
        )

    @property
    def _base(self) -> Any:
        """The moments that the fluxes are added to."""
        return self.filtered

    def _tiling_of(self, space: RandomSpace) -> Tiling:
        return Tiling.of(*space.weights.shape)

    def _state(self) -> dict[str, Any]:
        own = self.ansatz.coefficients[: self.domain.blocks]
        return {"moments": self.moments, "filtered": self.filtered, "coefficients": own}

    def _start_afresh(self) -> None:
        """With the ansatz at each cell's mean state."""
        own, means = self.domain.blocks, np.moveaxis(np.asarray(self.moments[:, :, 0]), 2, 0)
        self.filtered[:], self.ansatz.coefficients[:] = self.moments, 0.0
        self.ansatz.coefficients[:own, :, 0] = np.moveaxis(self.closure.expanded(means), 0, 2)
        self._expand(self.ansatz, self.moving, range(own))

    @abstractmethod
    def _fit(self, blocks: range) -> None:
        """Bring the ansatz of the moving `blocks` to the filtered moments."""

    @abstractmethod
    def _fit_copy(self, targets: Any, copy: Ansatz) -> Any:
        """Bring `copy` to the moments `targets`, apart from the run. Gives each row's pulls."""

    def _close_cells(self) -> None:
        domain, ansatz, phase = self.domain, self.ansatz, self.clock.phase
        with phase("closure"):
            self._fit(range(domain.border_blocks))
            if domain.partition.halo:
                with phase("exchange"):
                    border = blocks_to_rows(ansatz.coefficients[: domain.border_blocks])
                    wait = domain.begin_exchange(self.moving, border)
            self._fit(range(domain.border_blocks, domain.blocks))
            if domain.partition.halo:
                with phase("exchange"):
                    ansatz.coefficients[domain.blocks :] = rows_to_blocks(*wait())
                self._expand(ansatz, self.moving, domain.ghost_blocks)

    def _update(self, blocks: int, first: bool, last: bool) -> float:
        start = self._base if self._start is None else self._start
        if first and not last:
            start[:] = self._base[: len(start)]
        moments = Moments(
            self._base, start, previous=self.moments, updated=self._other, filtered=self.filtered
        )
        damping = self._damping if last else self._damping._replace(active=False)
        return self._advance(
            self.scheme,
            self.domain.stencil,
            self.linear,
            self.primitives,
            self.basis,
            moments,
            damping,
            self._scratch,
            self.steps,
            as_packs(self.durations),
            self.events,
            self._stirring,
            self.moved,
            self.work,
            blocks,
            not first,
        )

    def _turn_buffers(self, first: bool, last: bool) -> None:
        if last:
            self.moments, self._other = self._other, self.moments

    def _expand(self, ansatz: Ansatz, moving: Any, blocks: range) -> None:
        self._expand_kernel(
            self.closure, self.basis, ansatz, self.nodes, moving, blocks.start, blocks.stop
        )

    def _blocks(self, count: int) -> Any:
        return packed(
            (count, self.tiling.elements, len(self.context.space.modes)), (self.system.states,)
        )

    def _by_node(self, components: int) -> Any:
        return scratch(self.tiling.padded_nodes, (components,))

    def _rows(self, blocks: Any) -> Any:
        rows = blocks_to_rows(blocks)
        return rows.reshape(len(rows), rows.shape[1] * rows.shape[2], *rows.shape[3:])

    def _new_ansatz(self, blocks: int, primitives: Any, speeds: Any) -> Ansatz:
        element_speeds = packed((blocks, self.tiling.elements), ())
        return Ansatz(
            self._blocks(blocks), self._blocks(blocks), primitives, element_speeds, as_packs(speeds)
        )


def _blocks_of(rows: slice) -> slice:
    return slice(rows.start // LANES, rows.stop // LANES)
