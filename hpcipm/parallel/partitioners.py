"""PETSc's graph partitioners."""

import os
from typing import TYPE_CHECKING

import numpy as np

from hpcipm.arrays import Integers
from hpcipm.errors import InputError, listing

if TYPE_CHECKING:
    from scipy.sparse import csr_array

#: Cuts along the space-filling curve, which need no partitioner.
CURVE = "curve"
_BEST_FIRST = ("ptscotch", "parmetis", "chaco")
_OPTIONS_PREFIX = "hpcipm_"


def choose_partitioner(wish: str | None) -> str:
    """The one that is wished for, or else the best that this PETSc was built with."""
    from petsc4py import PETSc

    os.environ.setdefault("SCOTCH_PTHREAD_NUMBER", "1")  # its threads make the cuts vary
    available = [*filter(PETSc.Sys.hasExternalPackage, _BEST_FIRST), CURVE]
    if wish is not None and wish not in available:
        raise InputError(
            f'parallel.partitioner is "{wish}", and this PETSc was built without it. '
            f"Remove the key, or choose from: {listing(available)}."
        )
    return wish or available[0]


def cut_graph(partitioner: str, graph: "csr_array", parts: int) -> Integers:
    """The part of each vertex, on this rank alone. The parts are about equal, with short borders.

    `graph` is symmetric, has an empty diagonal, and holds whole numbers as the edges' weights.
    """
    from petsc4py import PETSc

    if parts == 1 or not graph.nnz:
        return np.arange(graph.shape[0]) * parts // max(graph.shape[0], 1)
    graph.sort_indices()
    rows, columns = (indices.astype(PETSc.IntType) for indices in (graph.indptr, graph.indices))
    adjacency = PETSc.Mat().createAIJ(
        graph.shape, csr=(rows, columns, graph.data), comm=PETSc.COMM_SELF
    )
    partitioning, found = PETSc.MatPartitioning().create(PETSc.COMM_SELF), PETSc.IS()
    partitioning.setAdjacency(adjacency)
    partitioning.setType(partitioner)
    # petsc4py has no methods for these two.
    options = PETSc.Options(_OPTIONS_PREFIX)
    settings = {"mat_partitioning_nparts": parts, "mat_partitioning_use_edge_weights": True}
    for key, value in settings.items():
        options[key] = value
    partitioning.setOptionsPrefix(_OPTIONS_PREFIX)
    partitioning.setFromOptions()
    for key in settings:
        del options[key]
    partitioning.apply(found)
    return found.getIndices().astype(np.int64)
