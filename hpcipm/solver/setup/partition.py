"""Reads the mesh on one rank, and shares it out."""

import numpy as np
from numpy.lib.recfunctions import repack_fields
from numpy.typing import NDArray

from hpcipm.arrays import Records
from hpcipm.case import Case
from hpcipm.parallel import Communicator
from hpcipm.results.writer import Column
from hpcipm.results.xdmf import mesh_arrays
from hpcipm.solver.setup.domain import Domain
from hpcipm.solver.setup.memory import MemoryGuard
from hpcipm.solver.setup.problem import Problem, prepare


def distribute(communicator: Communicator, case: Case) -> tuple[Problem, Domain, dict[str, Column]]:
    """Rank 0 reads the mesh. Afterwards every rank, rank 0 too, has only its part."""
    guard, problem = MemoryGuard(communicator, case), None
    records: Records = np.zeros(0)
    arrays: dict[str, NDArray[np.generic]] = {}
    with communicator.agreeing():
        if communicator.is_rank_zero:
            problem, mesh, records = prepare(case, guard)
            arrays |= mesh_arrays(mesh)
            del mesh
    shared, layouts = communicator.broadcast(
        (problem, {k: (a.shape, a.dtype) for k, a in arrays.items()})
    )
    assert shared is not None
    columns = {
        name: Column(*layout, communicator.scatter_slabs(arrays.pop(name, np.zeros(0))).view)
        for name, layout in layouts.items()
    }
    partition = communicator.distribute(records)
    del records
    spent = ["faces", *["far_offsets"] * (case.scheme.order == 1)]
    partition.cells = repack_fields(
        partition.cells[[k for k in partition.cells.dtype.names or () if k not in spent]]
    )
    return shared, Domain(partition, len(shared.patches)), columns
