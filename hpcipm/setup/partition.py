"""Gives each rank its part of the mesh, and its slabs of the mesh's arrays in a result."""

import functools
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.lib.recfunctions import repack_fields

from hpcipm.arrays import Floats, Integers, Records
from hpcipm.case import Case
from hpcipm.errors import InputError
from hpcipm.mesh.locating import locate
from hpcipm.mesh.readers import is_converted
from hpcipm.parallel import Communicator, Partition
from hpcipm.parallel.partitioners import CURVE, choose_partitioner, cut_graph
from hpcipm.problem.problem import Problem
from hpcipm.problem.values import needs_corners
from hpcipm.results.writer import Column
from hpcipm.results.xdmf import mesh_arrays
from hpcipm.setup.memory import MemoryGuard
from hpcipm.setup.pieces import owners_by_curve, owners_by_graph, pieces_per_rank
from hpcipm.setup.preparation import lay_on, prepare, probe_points, probes_of, record_wishes
from hpcipm.setup.supplied import has_arrays

#: PETSc moves the cells out of one rank's memory with 32-bit offsets.
MAX_UNCONVERTED_CELLS = 50_000_000

Columns = dict[str, Column]


class Layout(NamedTuple):
    """One rank's part of the mesh."""

    problem: Problem
    partition: Partition
    mesh: Columns
    #: Its cells' corners, if the start needs them. They are apart, to be freed after it.
    corners: Floats | None


def lay_out(communicator: Communicator, case: Case) -> Layout:
    """Afterwards every rank, rank 0 too, has only its part."""
    guard, path = MemoryGuard(communicator, case), case.path.parent / (case.mesh.file or "")
    in_slabs = bool(case.mesh.file) and is_converted(path) and communicator.size > 1
    in_slabs &= not (case.mesh.refine or has_arrays(case))
    if in_slabs:
        problem, records, columns = _read_in_slabs(communicator, case, path, guard)
    else:
        problem, records, columns = _read_on_rank_zero(communicator, case, guard)
    if communicator.size > 1:
        problem = _with_partitioner(problem, in_slabs)
    partition = communicator.distribute(
        records, _owners(communicator, problem, records), problem.partitioner
    )
    del records
    corners, spent = None, ["faces"]
    if not case.deformation:
        if needs_corners(problem.case, problem.system.dimension):
            corners = partition.cells["corners"].copy()
        spent += ["corners", *["far_offsets"] * (not case.needs_gradients)]
    partition.cells = repack_fields(
        partition.cells[[k for k in partition.cells.dtype.names or () if k not in spent]]
    )
    return Layout(problem, partition, columns, corners)


def _with_partitioner(problem: Problem, in_slabs: bool) -> Problem:
    wish = problem.case.parallel.partitioner
    if not in_slabs:
        return replace(problem, partitioner=choose_partitioner(wish))
    note = (
        f"A converted mesh is cut along the curve, and not by {wish}, which needs the whole mesh "
        "on one rank. Remove parallel.partitioner, or give the mesh file itself."
    )
    notes = (note,) * (wish not in (None, CURVE))
    return replace(problem, partitioner=CURVE, notes=(*problem.notes, *notes))


def _owners(communicator: Communicator, problem: Problem, records: Records) -> Integers | None:
    """The rank for each of `records`, or None where DMPlex should make one piece for each rank."""
    case, ranks = problem.case, communicator.size
    is_even = not case.course.has_time or case.parallel.rebalance == "never"
    if ranks == 1 or is_even or pieces_per_rank(problem.cells, ranks, problem.system.dimension) < 2:
        return None
    if problem.partitioner == CURVE:
        return owners_by_curve(communicator, problem, records)
    with communicator.agreeing():
        if communicator.is_rank_zero:
            return owners_by_graph(
                records, ranks, functools.partial(cut_graph, problem.partitioner)
            )
    return np.zeros(0, np.int64)


def _read_on_rank_zero(
    communicator: Communicator, case: Case, guard: MemoryGuard
) -> tuple[Problem, Records, Columns]:
    def check_size(cells: int, dimension: int) -> None:
        guard(cells, dimension)
        if communicator.size > 1 and cells > MAX_UNCONVERTED_CELLS:
            raise InputError(
                f"The mesh has {cells:,} cells, and one rank can share out at most "
                f"{MAX_UNCONVERTED_CELLS:,}. Give mesh.file what `hpcipm convert` makes of it."
            )

    problem, columns = None, {}
    records: Records = np.zeros(0)
    arrays: dict[str, Floats | Integers] = {}
    with communicator.agreeing():
        if communicator.is_rank_zero:
            problem, mesh, records = prepare(case, check_size)
            arrays = mesh_arrays(mesh)
            del mesh
    shared, record, layouts = communicator.broadcast(
        (problem, records.dtype, {k: (a.shape, a.dtype) for k, a in arrays.items()})
    )
    assert shared is not None
    for name, (shape, kind) in layouts.items():
        whole, own = arrays.pop(name, np.zeros((0, *shape[1:]), kind)), communicator.slab(shape[0])
        rows = np.arange(own.start, own.stop)
        slab = communicator.route(np.zeros_like(rows), rows, len(whole)).pull(np.asarray(whole))
        columns[name] = Column(shape, kind, slab.view)
    return shared, records if communicator.is_rank_zero else np.zeros(0, record), columns


def _read_in_slabs(
    communicator: Communicator, case: Case, path: Path, guard: MemoryGuard
) -> tuple[Problem, Records, Columns]:
    """Rank 0 lays the case on the cells at the boundary. Then each rank reads its own cells."""
    from hpcipm.mesh.converted import check_sound, opened
    from hpcipm.mesh.revolution import check_half_section
    from hpcipm.mesh.slabs import Seams, SlabReader

    def lay_on_skin() -> tuple[Problem, Seams, Floats]:
        with opened(path) as file:
            reader = SlabReader(file, case.mesh.scale, case.equations.revolved)
            guard(reader.cells, reader.dimension, on_one_rank=False)
            skin = reader.skin()
            if case.equations.revolved:
                check_half_section(skin)
            problem, pairs, patches = lay_on(case, skin)
            problem = replace(problem, cells=reader.cells, fingerprint=reader.fingerprint())
            return problem, skin.seams(pairs, patches), skin.bounds

    check_sound(communicator, path)
    (problem, seams, bounds), columns = communicator.on_rank_zero(lay_on_skin), {}
    with communicator.agreeing(), opened(path) as file:
        reader = SlabReader(file, case.mesh.scale, case.equations.revolved)
        part, records = reader.slab(communicator.slab(reader.cells), seams, record_wishes(problem))
        points = probe_points(case, reader.dimension)
        found = {name: locate(part, point) for name, point in points.items()}
        for name, dataset in reader.result_arrays():
            own = communicator.slab(len(dataset))
            read = reader.points if name == "mesh/points" else dataset.__getitem__
            columns[name] = Column(
                dataset.shape, dataset.dtype, read(slice(own.start, own.stop)).view
            )
    probes = probes_of(case, points, communicator.allgather(found), bounds)
    return replace(problem, probes=probes), records, columns
