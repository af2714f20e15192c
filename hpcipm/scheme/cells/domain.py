"""One rank's part of the mesh, laid out for the kernels.

Its rows are its own cells, then the ghosts, then one row for each face of each boundary patch.
Each of these runs is padded to whole blocks.
"""

from typing import NamedTuple

import numpy as np

from hpcipm.arrays import Floats, Integers
from hpcipm.parallel import Partition
from hpcipm.problem.problem import Problem
from hpcipm.scheme.cells.geometry import DeformedGeometry, FaceShapes, Geometry
from hpcipm.scheme.cells.sizes import tiling_of
from hpcipm.scheme.cells.stencil import Stencil
from hpcipm.simd import LANES
from hpcipm.simd.layout import block_count, padded
from hpcipm.uncertainty import Rule


class PatchRows(NamedTuple):
    blocks: range
    length: int  # in faces, without the padding
    cells: Integers  # for each face, its own row
    faces: Integers  # and which of that cell's faces it is
    shapes: FaceShapes


class Domain:
    def __init__(self, partition: Partition, problem: Problem, rule: Rule) -> None:
        self.partition, self.count = partition, len(partition.cells)
        self.cells = padded(partition.cells)
        partition.cells = self.cells[: self.count]  # one copy is enough
        tiling = tiling_of(problem.case)
        self.geometry = geometry = (
            DeformedGeometry(self.cells, problem, rule, tiling)
            if problem.deformation
            else Geometry(self.cells, tiling)
        )
        self.blocks, self.border_blocks = block_count(self.count), block_count(partition.border)
        self.ghost_blocks = range(self.blocks, self.blocks + block_count(len(partition.ghosts)))

        numbers = np.concatenate([partition.cells["number"], partition.ghosts])
        rows = np.concatenate(
            [np.arange(self.count), self.blocks * LANES + np.arange(len(partition.ghosts))]
        )
        order = np.argsort(numbers)

        def rows_of(cells: Integers) -> Integers:
            return rows[order[np.searchsorted(numbers, cells, sorter=order)]]

        neighbours = rows_of(partition.cells["neighbours"])
        self.patches: list[PatchRows] = []
        self.all_blocks = self.ghost_blocks.stop
        for patch in range(len(problem.patches)):
            cells, faces = np.nonzero(partition.cells["neighbours"] == -1 - patch)
            blocks = range(self.all_blocks, self.all_blocks + block_count(len(cells)))
            neighbours[cells, faces] = blocks.start * LANES + np.arange(len(cells))
            whole = padded(cells), padded(faces)
            self.patches.append(PatchRows(blocks, len(cells), *whole, geometry.faces(*whole)))
            self.all_blocks = blocks.stop

        is_boundary = neighbours >= self.ghost_blocks.stop * LANES
        #: Own cells x faces: those that have an area, and a cell on their other side.
        self.is_inner = ~is_boundary & (partition.cells["areas"] > 0)
        #: Of each own cell. The *surface* lists these faces by cell and side.
        self.boundary_counts = is_boundary.sum(axis=1)
        places = np.cumsum(is_boundary).reshape(is_boundary.shape) - 1
        #: For each patch, the places of its faces in that list.
        self.surface_places = [places[p.cells, p.faces][: p.length] for p in self.patches]

        self.stencil = Stencil(
            padded(neighbours).astype(np.int32),
            geometry.normals,
            geometry.area_ratios,
            geometry.largest_ratios,
            geometry.stretches,
            None if problem.rotations is None else self.cells["turns"].astype(np.int32),
            None if problem.rotations is None else tiling.table(problem.rotations),
        )
        #: The rows that a cell's slopes are fitted to.
        self.slope_neighbours = np.asarray(self.stencil.neighbours)
        if "second_neighbours" in (self.cells.dtype.names or ()):
            further = rows_of(self.cells["second_neighbours"]).astype(np.int32)
            self.slope_neighbours = np.hstack([self.slope_neighbours, further])

    @property
    def ghost_rows(self) -> slice:
        return slice(self.ghost_blocks.start * LANES, self.ghost_blocks.stop * LANES)

    @property
    def volumes(self) -> Floats:
        """Own cells x nodes, or x 1 on a fixed mesh."""
        return self.geometry.volumes[: self.count]

    def update_ghosts(self, values: Floats | Integers) -> None:
        """Fill the ghost rows of an array that has all rows. Collective."""
        if self.partition.halo:
            values[self.ghost_rows] = padded(
                self.partition.halo.pull(values[: self.partition.border])
            )
