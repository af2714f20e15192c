"""Partitions the cells with DMPlex, which also finds each rank's first layer of ghosts.

The plex holds only cells and their faces. That is all that a finite-volume stencil needs, and
it is the same for intervals, mixed cells and periodic joins.
"""

from typing import Self

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from hpcipm.arrays import Integers, Mask, Records
from hpcipm.parallel.communicator import Partition, Route
from hpcipm.parallel.forest import ForestRoute
from hpcipm.parallel.partitioners import CURVE
from hpcipm.simd import LANES

_POINT, _SEGMENT = 0, 1  # DMPolytopeType


def distribute(
    comm: MPI.Comm, cells: Records, owners: Integers | None, partitioner: str
) -> Partition:
    """The cells come in curve order, so even a PETSc without a graph partitioner cuts well.

    Either rank 0 has them all, or each rank has a run of the curve, which is compact as it is.
    """
    in_slabs, points = any(comm.allgather(len(cells))[1:]), np.arange(len(cells))
    plex = _plex_of_parts(comm, cells) if in_slabs else _plex_of(comm, cells["faces"])
    if owners is not None:
        _prescribe(plex, points, owners)
    elif in_slabs:
        return _PlexPartition.settled(comm, plex, cells)
    else:
        plex.getPartitioner().setType("simple" if partitioner == CURVE else partitioner)
    return _PlexPartition.moved(comm, plex, cells, points)[0]


def _prescribe(plex: PETSc.DMPlex, points: Integers, owners: Integers) -> None:
    """Have the next distribution take each of the cell `points` to its owner."""
    partitioner, ranks = plex.getPartitioner(), plex.comm.size
    partitioner.setType("shell")
    sizes, order = np.bincount(owners, minlength=ranks), np.argsort(owners, kind="stable")
    partitioner.setShellPartition(
        ranks, sizes.astype(PETSc.IntType), points[order].astype(PETSc.IntType)
    )


def _plex_of(comm: MPI.Comm, faces: Integers) -> PETSc.DMPlex:
    count, face_count = len(faces), int(faces.max(initial=-1)) + 1
    plex = PETSc.DMPlex().create(comm)
    plex.setDimension(1)  # its depth, so that PETSc takes it as fully interpolated
    plex.setChart(0, count + face_count)
    for cell in range(count):
        plex.setConeSize(cell, faces.shape[1])
    plex.setUp()
    for cell, cone in enumerate((faces + count).astype(PETSc.IntType)):
        plex.setCone(cell, cone)
    plex.symmetrize()
    plex.stratify()
    plex.createLabel("celltype")  # PETSc cannot guess the types in so flat a graph
    for kind, size, first in ((_SEGMENT, count, 0), (_POINT, face_count, count)):
        if size:
            points = PETSc.IS().createStride(size, first, 1, comm=PETSc.COMM_SELF)
            plex.getLabel("celltype").setStratumIS(kind, points)
    return plex


def _plex_of_parts(comm: MPI.Comm, cells: Records) -> PETSc.DMPlex:
    """A face between two ranks belongs to the higher one, and is a leaf on the other."""
    faces = np.unique(cells["faces"].ravel(), return_inverse=True)[1].reshape(cells["faces"].shape)
    plex, rows = _plex_of(comm, faces), np.arange(len(cells))

    # A directory, spread over the ranks by cell number, says where each cell is.
    neighbours, total = cells["neighbours"], comm.allreduce(len(cells))
    length = -(-total // comm.size)
    entries = max(0, min(length, total - comm.rank * length))
    places = np.stack([np.full_like(rows, comm.rank), rows], axis=1)
    homes, slots = divmod(cells["number"], length)
    directory = ForestRoute(comm, homes, slots, entries).push(places)
    cut = (neighbours >= 0) & ~np.isin(neighbours, cells["number"])
    homes, slots = divmod(neighbours[cut], length)
    ranks, far_rows = ForestRoute(comm, homes, slots, entries).pull(directory).T

    across = ForestRoute(comm, ranks, far_rows, len(cells))
    same = across.pull(cells["faces"]) == cells["faces"][cut][:, None]
    roots = np.stack([ranks, across.pull(faces + len(cells))[same]], axis=1)[ranks > comm.rank]
    leaves = (faces[cut] + len(cells))[ranks > comm.rank]
    order, forest = np.argsort(leaves), PETSc.SF().create(comm)
    graph = (array[order].astype(PETSc.IntType).ravel() for array in (leaves, roots))
    forest.setGraph(plex.getChart()[1], *graph)
    plex.setPointSF(forest)
    return plex


def _cell_leaves(forest: PETSc.SF, cells: int) -> tuple[Integers, Integers]:
    """The leaves of a point SF that are cells, and their (rank, point) roots."""
    _, leaves, roots = forest.getGraph()
    roots = np.reshape(roots, (-1, 2))
    order = np.argsort(leaves)[: np.count_nonzero(leaves < cells)]
    return leaves[order], roots[order]


def _layers(cells: Records) -> int:
    """How many faces away the cells lie that a cell's stencil may hold."""
    return 2 if "second_neighbours" in (cells.dtype.names or ()) else 1


def _border(cells: Records) -> Mask:
    """Which of a rank's cells are ghosts on other ranks."""
    neighbours, border = cells["neighbours"], np.zeros(len(cells), bool)
    for _ in range(_layers(cells)):
        border |= ((neighbours >= 0) & ~np.isin(neighbours, cells["number"][~border])).any(axis=1)
    return border


class _PlexPartition(Partition):
    _comm: MPI.Comm
    _plex: PETSc.DMPlex  # without overlap
    _points: Integers  # of the cells

    @classmethod
    def moved(
        cls, comm: MPI.Comm, plex: PETSc.DMPlex, cells: Records, points: Integers
    ) -> tuple[Partition, Route]:
        """Distribute `plex`, whose cell `points` have the records `cells`."""
        plex.setBasicAdjacency(True, False)  # neighbours share a face
        migration = plex.distribute(overlap=0)
        count = plex.getHeightStratum(0)[1]
        _, origins = _cell_leaves(migration, count)
        old_rows = ForestRoute(comm, origins[:, 0], origins[:, 1], len(cells)).pull(
            np.argsort(points)
        )
        arrived = ForestRoute(comm, origins[:, 0], old_rows, len(cells)).pull(cells)

        partition = cls.settled(comm, plex, arrived)
        order = partition._points
        return partition, ForestRoute(comm, origins[order, 0], old_rows[order], len(cells))

    @classmethod
    def settled(cls, comm: MPI.Comm, plex: PETSc.DMPlex, cells: Records) -> Self:
        """`plex` is distributed, and `cells` are the records of its cell points in turn."""
        blocks = cells["position"] // LANES  # kept whole, since a block works or rests as one
        on_border = np.isin(blocks, blocks[_border(cells)])
        order = np.lexsort((cells["position"], ~on_border))
        partition = cls(cells.take(order), int(on_border.sum()))
        partition._comm, partition._plex, partition._points = comm, plex, order
        partition._add_ghosts()
        return partition

    def _add_ghosts(self) -> None:
        overlapping = self._plex.clone()
        overlapping.setBasicAdjacency(True, False)
        migration = overlapping.distributeOverlap(1)
        _, owners = _cell_leaves(migration, overlapping.getHeightStratum(0)[1])
        ranks, points = owners[owners[:, 0] != self._comm.rank].T
        rows = ForestRoute(self._comm, ranks, points, len(self.cells)).pull(
            np.argsort(self._points)
        )
        ghosts = np.stack([ranks, rows], axis=1)
        if _layers(self.cells) == 2:
            ghosts = self._with_second_layer(ghosts)
        self.halo, self.ghosts = self._route_to(np.unique(ghosts, axis=0))
        overlapping.destroy()
        PETSc.garbage_cleanup(self._comm)  # or what Python has dropped is never freed

    def _route_to(self, ghosts: Integers) -> tuple[Route, Integers]:
        """From the owners of `ghosts`, which are (rank, row) pairs; and the ghosts' numbers."""
        route = ForestRoute(self._comm, ghosts[:, 0], ghosts[:, 1], self.border)
        return route, route.pull(self.cells["number"][: self.border])

    def _with_second_layer(self, ghosts: Integers) -> Integers:
        """Each ghost's owner says where its neighbours are. A DMPlex overlap of two misses some."""
        route, ghost_numbers = self._route_to(ghosts)
        rows = np.arange(len(self.cells))
        places = np.concatenate([np.stack([np.full_like(rows, self._comm.rank), rows], 1), ghosts])
        numbers = np.concatenate([self.cells["number"], ghost_numbers])
        border, order = self.cells[: self.border], np.argsort(numbers)
        around = np.where(border["neighbours"] < 0, border["number"][:, None], border["neighbours"])
        beyond = route.pull(places[order[np.searchsorted(numbers, around, sorter=order)]])
        found = np.concatenate([ghosts, beyond.reshape(-1, 2)])
        return found[found[:, 0] != self._comm.rank]

    def redistributed(self, owners: Integers) -> tuple[Partition, Route]:
        _prescribe(self._plex, self._points, owners)
        return self.moved(self._comm, self._plex, self.cells, self._points)
