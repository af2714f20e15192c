"""The states at the quadrature nodes, which the operator reads and a representation writes."""

import contextlib
from collections.abc import Iterator

import numpy as np

from hpcipm.arrays import Floats, Integers
from hpcipm.scheme.cells.counters import WORK
from hpcipm.scheme.cells.domain import Domain
from hpcipm.scheme.cells.sizes import Sizes
from hpcipm.scheme.cells.stage import Activity, Registers, Stage
from hpcipm.simd import LANES, aligned
from hpcipm.simd.storage import release_freed_memory

_WORTH_FREEING = 1 << 26  # bytes


def _sources(neighbours: Integers) -> tuple[Integers, Integers]:
    """The `starts` and `sources` of an `Activity`."""
    blocks = np.sort(neighbours.reshape(-1, LANES * neighbours.shape[1]) // LANES, axis=1)
    own = np.arange(len(blocks), dtype=blocks.dtype)[:, None]
    is_new = (np.diff(blocks, axis=1, prepend=-1) != 0) & (blocks != own)
    counts, kept = 1 + is_new.sum(axis=1), np.hstack([own == own, is_new])
    return np.append(0, counts.cumsum()), np.hstack([own, blocks])[kept]


class ActiveBlocks:
    """A block is skipped once a whole time step has changed neither it nor its neighbours.

    By then all its registers hold the same values, so it does not matter which is the current one.
    """

    def __init__(self, domain: Domain, reconstructs: bool) -> None:
        #: By block: its state has changed in the last step or this one.
        self.recent = np.ones(domain.all_blocks, np.int8)
        #: By block: its state has changed in this step.
        self.changed = np.zeros_like(self.recent)
        #: By block: its slopes or its shock sensor are new.
        self.reconstructed = np.ones_like(self.recent)
        #: Own blocks x `counters.WORK`.
        self.work = np.zeros((domain.blocks, len(WORK)), np.int64)
        around = _sources(domain.slope_neighbours)
        self.for_slopes = Activity(*around, self.recent, self.reconstructed, self.work)
        around = _sources(np.asarray(domain.stencil.neighbours))
        flags = self.reconstructed if reconstructs else self.recent
        self.for_update = Activity(*around, flags, self.changed, self.work)
        self._driven = np.zeros_like(self.recent)

    def set_boundary(self, blocks: range, driven: bool) -> None:
        """The rows of a boundary change only with their cells, unless time drives them."""
        for flags in (self.recent, self.reconstructed, self.changed, self._driven):
            flags[blocks] = driven

    def wake(self) -> None:
        self.recent[:] = self.reconstructed[:] = 1

    def end_stage(self, stage: Stage) -> None:
        if stage.last:
            self.recent[:] = self.changed
            self.changed[:] = self._driven
        else:
            self.recent |= self.changed


class NodalState:
    """Tiles of primitive states for all rows, in the registers that a time step needs."""

    def __init__(self, sizes: Sizes, domain: Domain) -> None:
        rows, reconstructs = domain.all_blocks * LANES, sizes.order == 2 or sizes.senses_shocks
        self.tiling, self.active = sizes.tiling, ActiveBlocks(domain, reconstructs)
        # Between two steps, `start` holds the state before the last one.
        self.current, self.start, *self._spare = sizes.registers(rows)
        #: By row: the top wave speed over the nodes, or infinity for an inadmissible state.
        self.speeds = aligned((rows,))

    def registers(self, stage: Stage) -> Registers:
        if stage.first:
            return Registers(self.current, self.current, self.start, self.speeds)
        return Registers(self.start, self.current, self._spare[0], self.speeds)

    @property
    def in_place(self) -> Registers:
        """For a kernel that rewrites the current states, outside a time step."""
        return Registers(self.current, self.current, self.current, self.speeds)

    def end_stage(self, stage: Stage) -> None:
        """The register that was written becomes the current one."""
        if stage.first:
            self.current, self.start = self.start, self.current
        else:
            self.current, self._spare[0] = self._spare[0], self.current
        self.active.end_stage(stage)

    @contextlib.contextmanager
    def trying_start(self) -> Iterator[None]:
        """Within an implicit step, `start` is free for a trial state. This makes that current."""
        self.current, self.start = self.start, self.current
        yield
        self.current, self.start = self.start, self.current

    def forget_history(self) -> None:
        for register in (self.start, *self._spare):
            register[:] = self.current

    def at(self, rows: slice | Integers) -> Floats:
        """Components x rows x all nodes."""
        return self.tiling.untile(self.current[rows])

    @contextlib.contextmanager
    def making_room(self) -> Iterator[None]:
        """Between two steps, frees all registers but the current one."""
        if self.current.nbytes < _WORTH_FREEING:
            yield
            return
        spares = len(self._spare)
        self.start, self._spare = self.current, []
        yield
        release_freed_memory()
        self.start, *self._spare = (
            aligned(self.current.shape, self.current.dtype) for _ in range(1 + spares)
        )
        self.forget_history()
