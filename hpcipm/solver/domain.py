"""One rank's part of the mesh, laid out for the kernels.

Its rows are its own cells, then the ghosts, then one row for each face of each boundary patch.
Each of these runs is padded to whole blocks.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from hpcipm.kernels.flux import Stencil
from hpcipm.kernels.layout import block_count, padded
from hpcipm.parallel import Share
from hpcipm.simd import LANES
from hpcipm.solver.states import boundary_faces


class PatchRows(NamedTuple):
    blocks: range
    count: int  # of faces, without the padding
    cells: Any
    faces: Any
    middles: Any


class Domain:
    def __init__(self, share: Share, patch_count: int) -> None:
        self.share, self.cells, self.count = share, padded(share.cells), len(share.cells)
        self.blocks, self.border_blocks = block_count(self.count), block_count(share.border)
        self.ghost_blocks = range(self.blocks, self.blocks + block_count(len(share.ghosts)))

        numbers = np.concatenate([share.cells["number"], share.ghosts])
        rows = np.concatenate(
            [np.arange(self.count), self.blocks * LANES + np.arange(len(share.ghosts))]
        )
        order = np.argsort(numbers)
        neighbours = rows[order[np.searchsorted(numbers, share.cells["neighbours"], sorter=order)]]

        self.patches: list[PatchRows] = []
        self.all_blocks = self.ghost_blocks.stop
        for patch in range(patch_count):
            cells, faces, middles = boundary_faces(share.cells, patch)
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
        self._ghost_padding = padded(np.arange(len(share.ghosts)))

    @property
    def ghost_rows(self) -> slice:
        return slice(self.ghost_blocks.start * LANES, self.ghost_blocks.stop * LANES)

    def begin_exchange(self, *arrays: Any) -> Callable[[], Sequence[Any]]:
        """Send the border rows of `arrays` in one message. The result waits for the ghosts'."""
        assert self.share.halo is not None
        border, widths = self.share.border, [math.prod(array.shape[1:]) for array in arrays]
        parts = [
            array[:border].reshape(border, width)
            for array, width in zip(arrays, widths, strict=True)
        ]
        wait = self.share.halo.begin_pull(np.concatenate(parts, axis=1, dtype=float))

        def finish() -> Sequence[Any]:
            received = np.split(
                wait()[self._ghost_padding], np.cumsum(widths[:-1], dtype=int), axis=1
            )
            return [
                part.reshape(len(part), *a.shape[1:])
                for part, a in zip(received, arrays, strict=True)
            ]

        return finish
