"""Any number of ranks gives the bits that one gives."""

import numpy as np
import pytest
from support.cases import BOX, ERFC, TUBE, UNGUARDED, assert_same_bits, solve, without_inputs

import hpcipm
from benchmarks.problems.squares import square, write_su2
from hpcipm.parallel import current_communicator
from hpcipm.simd.layout import blocks_to_rows
from hpcipm.simulation.simulate import standalone_solver

pytestmark = pytest.mark.mpi

ANSWERS = {
    "quantiles": [0.1],
    "sobol": True,
    "exceed": {"e": "pressure > 0.3"},
    "forces": ["top"],
    "history": 2,
}
PLANE = ERFC | {"mesh.file": "triangles.su2", "output": ANSWERS | {"probes": {"p": [0.6, 0.4]}}}
PERIODIC = {"boundary.left": {"type": "periodic", "with": "right"}}
SMOOTH = {"initial.density": "1 + 0.1 * xi + x", "initial.pressure": "1 + 0.1 * y"}
NORMAL = {"random.xi": {"distribution": "normal", "mean": 0, "std": 0.5}}
#: The guard keeps nodal values in a wide band of cells.
NODAL_CASES = {
    "nodal tube": (TUBE, NORMAL | {"scheme.order": 2}),
    "nodal triangles": (BOX, PLANE | NORMAL),
    "nodal galerkin": (BOX, PLANE | NORMAL | {"method.name": "galerkin"}),
    "nodal and steady": (
        TUBE,
        {
            "random.xi": {"distribution": "gamma", "shape": 25, "scale": 0.04},
            "mesh.cells": 24,
            "initial": {"density": "1 + x", "velocity": 9, "pressure": "xi"},
            "time": {"steady": 1e-4, "solver": "explicit"},
        },
    ),
}
CASES = {
    "tube": (TUBE, ERFC | {"mesh.cells": 200}),
    "more ranks than cells": (TUBE, {"mesh.cells": 2, "time.end": 0.5, "output.quantiles": [0.5]}),
    "one periodic cell": (TUBE, PERIODIC | {"mesh.cells": 1}),
    "rescues": (
        TUBE,
        ERFC | UNGUARDED | {"initial.pressure": "where(left, 1, 1e-5)", "filter.limit": False},
    ),
    "pulls": (
        TUBE,
        {
            "equations": {"name": "shallow-water"},
            "initial": {"depth": "where(left, 1, 0.01)", "velocity": 0},
            "time.end": 0.05,
            **UNGUARDED,
        },
    ),
    "triangles": (BOX, PLANE | {"method.regularization": 1e-7}),
    "mixed and periodic": (BOX, PLANE | PERIODIC | {"mesh.file": "mixed.su2"}),
    "second order, hllc, elements": (
        BOX,
        PLANE | {"scheme": {"order": 2, "flux": "hllc"}, "random.xi.elements": 2},
    ),
    "collocation": (
        BOX,
        PLANE | {"method.name": "collocation", "scheme": {"order": 2, "flux": "rusanov"}},
    ),
    "galerkin": (BOX, PLANE | SMOOTH | {"method.name": "galerkin"}),
    "steady": (BOX, PLANE | SMOOTH | {"time.steady": 0.02, "boundary.default": "farfield"}),
    "steady, mostly at rest": (
        TUBE,
        {
            "time.steady": 1e-11,
            "time.solver": "explicit",
            "method.regularization": 1e-8,
            "initial": {
                "density": "where(x < 0.97, 1, 1 + 0.2 * xi)",
                "velocity": 3,
                "pressure": 1,
            },
            "boundary.default": "extrapolate",
        },
    ),
    "sobol rule, correlated inputs, uncertain gamma": (
        BOX,
        PLANE
        | {
            "filter": {},
            "method": {"rule": "sobol", "samples": 16},
            "random.heat": {"distribution": "lognormal", "mean": 1.4, "std": 0.05},
            "random.rho": {"distribution": "samples", "values": [0.9, 1.0, 1.05, 1.2]},
            "correlation.heat.xi": 0.5,
            "equations.gamma": "heat",
            "initial.density": "where(left, rho, 0.125)",
        },
    ),
    "sobol rule, more ranks than cells": (
        TUBE,
        {"mesh.cells": 2, "time.end": 0.5, "method": {"rule": "sobol", "samples": 16}},
    ),
    **NODAL_CASES,
    "deterministic": (without_inputs(TUBE), {"mesh.cells": 200, "scheme.order": 2}),
}


@pytest.fixture
def alone(comm):
    """Solves on rank 0 alone, and gives all ranks the result."""
    from mpi4py import MPI

    if comm.rank == 0:
        for kind in ("triangles", "mixed"):
            write_su2(square(14, kind), f"{kind}.su2")
    comm.Barrier()

    def run(tables, overrides):
        if comm.rank == 0:
            solve(tables, overrides, comm=MPI.COMM_SELF, output="alone.h5")
        current_communicator(comm).meet()
        return hpcipm.read_result("alone.h5")

    return run


@pytest.mark.parametrize("name", CASES)
def test_bits_depend_on_neither_ranks_nor_rebalancing_nor_restarts(name, comm, alone):
    tables, overrides = CASES[name]
    reference = alone(tables, overrides)
    together = solve(tables, overrides | {"parallel.rebalance": "never"})
    assert (together.ranks, reference.ranks) == (comm.size, 1)
    assert_same_bits(together, reference)

    fewer = comm.Split(comm.rank == 0)
    if comm.rank:
        solve(
            tables, overrides | {"time.max_steps": reference.step // 2}, comm=fewer, output="b.h5"
        )
    current_communicator(comm).meet()
    every = max(1, reference.step // 6)
    assert_same_bits(
        solve(tables, overrides | {"parallel.rebalance": every}, output="b.h5", resume=True),
        reference,
    )


@pytest.mark.parametrize("name", NODAL_CASES)
def test_those_cases_have_nodal_cells_on_both_sides_of_a_partition(name, comm, alone):
    case = hpcipm.load_case(*NODAL_CASES[name])
    solver = standalone_solver(current_communicator(comm), case)
    for _ in range(3):
        solver.operator.prepare(0.0)
        solver.stepper.step(0.0, 0.5 / max(comm.allgather(solver.operator.fastest_rate())))
    domain = solver.domain
    nodal = blocks_to_rows(solver.representation.arrays.nodal).any(axis=1)
    ghosts = np.r_[domain.ghost_rows][: len(domain.partition.ghosts)]
    beside = np.isin(domain.stencil.neighbours[: domain.count], ghosts[nodal[ghosts]]).any(axis=1)
    assert any(comm.allgather((beside & nodal[: domain.count]).any()))


@pytest.mark.parametrize("serial", [True, False])
def test_either_h5py_writes_the_same_file_in_pieces(serial, alone, monkeypatch):
    reference = alone(*CASES["triangles"])
    if serial:
        monkeypatch.setattr("hpcipm.results.writer.writes_in_parallel", lambda: False)
    for limit in ("_PIECE_BYTES", "_COLLECTIVE_BYTES"):
        monkeypatch.setattr(f"hpcipm.results.writer.{limit}", 2000)
    assert_same_bits(solve(*CASES["triangles"]), reference)
