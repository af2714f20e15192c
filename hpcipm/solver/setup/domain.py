"""One rank's part of the mesh, laid out for the kernels.

Its rows are its own cells, then the ghosts, then one row for each face of each boundary patch.
Each of these runs is padded to whole blocks.
"""

import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from hpcipm.kernels.residual import Stencil
from hpcipm.kernels.layout import block_count, padded
from hpcipm.parallel import Partition
from hpcipm.simd import LANES
from hpcipm.solver.setup.states import boundary_faces


class PatchRows(NamedTuple):
    blocks: range
    length: int  # in faces, without the padding
    cells: Any
    faces: Any
    middles: Any


class Domain:
    def __init__(self, partition: Partition, patch_count: int) -> None:
        self.partition, self.cells, self.count = (
            partition,
            padded(partition.cells),
            len(partition.cells),
        )
        partition.cells = self.cells[: self.count]  # one copy is enough
        self.blocks, self.border_blocks = block_count(self.count), block_count(partition.border)
        self.ghost_blocks = range(self.blocks, self.blocks + block_count(len(partition.ghosts)))

        numbers = np.concatenate([partition.cells["number"], partition.ghosts])
        rows = np.concatenate(
            [np.arange(self.count), self.blocks * LANES + np.arange(len(partition.ghosts))]
        )
        order = np.argsort(numbers)
        neighbours = rows[
            order[np.searchsorted(numbers, partition.cells["neighbours"], sorter=order)]
        ]

        self.patches: list[PatchRows] = []
        self.all_blocks = self.ghost_blocks.stop
        for patch in range(patch_count):
            cells, faces, middles = boundary_faces(partition.cells, patch)
            blocks = range(self.all_blocks, self.all_blocks + block_count(len(cells)))
            neighbours[cells, faces] = blocks.start * LANES + np.arange(len(cells))
            self.patches.append(
                PatchRows(blocks, len(cells), *map(padded, (cells, faces, middles)))
            )
            self.all_blocks = blocks.stop

        self.stencil = Stencil(
            padded(neighbours).astype(np.int32),
            np.ascontiguousarray(self.cells["normals"]),
            self.cells["areas"] / self.cells["volume"][:, None],
        )
        self._ghost_padding = padded(np.arange(len(partition.ghosts)))

    @property
    def ghost_rows(self) -> slice:
        return slice(self.ghost_blocks.start * LANES, self.ghost_blocks.stop * LANES)

    def begin_exchange(self, flags: Any, *arrays: Any) -> Callable[[], Sequence[Any]]:
        """Send the border's rows of `arrays`, and its blocks' `flags`, in one message.

        The result waits, sets the ghost blocks' flags, and gives the ghosts' rows.
        """
        assert self.partition.halo is not None
        border, shapes = self.partition.border, [array.shape[1:] for array in arrays]
        parts = [a[:border].reshape(border, math.prod(a.shape[1:])) for a in arrays]
        parts.append(flags[: self.border_blocks].repeat(LANES)[:border, None])
        wait = self.partition.halo.begin_pull(np.concatenate(parts, axis=1, dtype=float))

        def finish() -> Sequence[Any]:
            ends = list(itertools.accumulate(map(math.prod, shapes)))
            *rows, raised = np.split(wait()[self._ghost_padding], ends, axis=1)
            flags[self.blocks : self.ghost_blocks.stop] = raised.reshape(-1, LANES).any(axis=1)
            return [
                part.reshape(len(part), *shape) for part, shape in zip(rows, shapes, strict=True)
            ]

        return finish
