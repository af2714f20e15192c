"""Reads the mesh on one rank, and shares it out."""

from numpy.lib.recfunctions import repack_fields

from hpcipm.case import Case
from hpcipm.parallel import Team
from hpcipm.results.writer import Column
from hpcipm.results.xdmf import mesh_arrays
from hpcipm.solver.setup.domain import Domain
from hpcipm.solver.setup.memory import MemoryGuard
from hpcipm.solver.setup.problem import Problem, prepare


def distribute(team: Team, case: Case) -> tuple[Problem, Domain, dict[str, Column]]:
    """The leader reads the mesh. Afterwards every rank, the leader too, has only its part."""
    guard, problem, records, arrays = MemoryGuard(team, case), None, None, {}
    with team.agreeing():
        if team.leads:
            problem, mesh, records = prepare(case, guard)
            arrays = mesh_arrays(mesh)
            del mesh
    shared, layouts = team.broadcast((problem, {k: (a.shape, a.dtype) for k, a in arrays.items()}))
    assert shared is not None
    columns = {
        name: Column(*layout, team.scatter_slabs(arrays.pop(name, None)).view)
        for name, layout in layouts.items()
    }
    share = team.distribute(records)
    del records
    spent = ["faces", *["far_offsets"] * (case.scheme.order == 1)]
    share.cells = repack_fields(share.cells[[k for k in share.cells.dtype.names if k not in spent]])
    return shared, Domain(share, len(shared.patches)), columns
