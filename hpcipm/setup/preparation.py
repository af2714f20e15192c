"""Lays a case on its mesh. One rank does this; all get the small `Problem` that results."""

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from hpcipm.arrays import Floats, Integers, Records
from hpcipm.case import Case, Values
from hpcipm.case.schema import DIRECTION, EVERYWHERE, MASS_FLOW
from hpcipm.equations import System
from hpcipm.equations.navier_stokes import SpalartAllmaras
from hpcipm.equations.registry import BUILT_IN
from hpcipm.errors import InputError
from hpcipm.mesh import Mesh, cell_records, read_mesh, structured_mesh
from hpcipm.mesh.geometry import Wishes
from hpcipm.mesh.locating import locate
from hpcipm.mesh.periodic import PeriodicPairs, compound_rotations
from hpcipm.mesh.readers import is_converted
from hpcipm.mesh.refinement import refined
from hpcipm.mesh.revolution import half_section
from hpcipm.mesh.skin import Skin
from hpcipm.mesh.vectors import coordinates
from hpcipm.outputs.formulas import notes_on_names
from hpcipm.outputs.numbers import Numbers
from hpcipm.problem.deformation import Deformation
from hpcipm.problem.own_systems import with_code_digest
from hpcipm.problem.problem import Probe, Problem
from hpcipm.problem.values import needs_corners
from hpcipm.setup.patches import Assignment
from hpcipm.setup.random_fields import notes_on_modes, with_modes
from hpcipm.setup.supplied import with_supplied_values
from hpcipm.setup.walls import wall_faces


def prepare(case: Case, check_size: Callable[[int, int], None]) -> tuple[Problem, Mesh, Records]:
    """The problem, the mesh and its cell records. `check_size` gets cells and dimension."""
    mesh = mesh_of(case, check_size)
    problem, pairs, patches = lay_on(case, mesh)
    points = probe_points(case, mesh.dimension)
    found = {name: locate(mesh, point) for name, point in points.items()}
    problem = replace(problem, probes=probes_of(case, points, [found], mesh.bounds))
    snapped = pairs.snapped_points()
    solved = mesh if snapped is mesh.points else replace(mesh, points=snapped)
    records = cell_records(solved, pairs.twins, patches, record_wishes(problem), pairs.turns)
    return problem, mesh, records


def cell_count(case: Case) -> int:
    """At least roughly, and without reading more than it must."""
    source = case.mesh
    if source.file is None:
        return math.prod(source.counts) << source.refine * len(source.counts)
    if is_converted(path := case.path.parent / source.file):
        from hpcipm.mesh.converted import opened

        with opened(path) as file:
            cells, _, dimension = file["curve/corners"].shape
    else:
        cells, dimension = len((mesh := read_mesh(path)).cells), mesh.dimension
    return cells << source.refine * dimension


def mesh_of(case: Case, check_size: Callable[[int, int], None] = lambda *size: None) -> Mesh:
    source, revolved = case.mesh, case.equations.revolved
    if source.file is None:
        check_size(cell_count(case), len(source.counts))
        mesh = structured_mesh(source.ranges, tuple(n << source.refine for n in source.counts))
        return half_section(mesh) if revolved else mesh
    mesh = read_mesh(case.path.parent / source.file, source.scale)
    check_size(len(mesh.cells) << source.refine * mesh.dimension, mesh.dimension)
    mesh = half_section(mesh) if revolved else mesh
    for _ in range(source.refine):
        mesh = refined(mesh)
    return half_section(mesh) if revolved and source.refine else mesh


def record_wishes(problem: Problem) -> Wishes:
    case, conditions = problem.case, [patch.condition for patch in problem.patches]
    continued = [k for k, condition in enumerate(conditions) if case.continues_beyond(condition)]
    corners, moves = needs_corners(case, problem.system.dimension), bool(case.deformation)
    return Wishes(case.equations.revolved, case.needs_gradients, corners or moves, moves, continued)


def lay_on(case: Case, mesh: Mesh) -> tuple[Problem, PeriodicPairs, Integers]:
    """The problem without its probes, its periodic pairs, and each open side's patch."""
    if mesh.dimension == 3:
        _check_3d(case)
    plain = replace(case, mesh=replace(case.mesh, refine=0))
    case = with_supplied_values(
        case, mesh.dimension, lambda: mesh_of(plain) if case.mesh.refine else mesh
    )
    system = _system(case, mesh.dimension)
    _check_dimension("initial", case.initial, case, system)
    _check_dimension("deformation", case.deformation, case, system)
    _check_dimension("source", case.source, case, system)
    for name, boundary in case.boundary.items():
        _check_dimension(f"boundary.{name}", boundary.values, case, system)
    watched = Numbers(case, system).boundaries | dict.fromkeys(case.output.forces, "output.forces")

    if case.fields:
        case = with_modes(case, mesh, Assignment(case, mesh, system.revolved).sides_under)
    assignment = Assignment(case, mesh, system.revolved)
    patches, patch_of_side = assignment.patches(watched)
    problem = Problem(
        case=case,
        system=system,
        cells=len(mesh.cells),
        faces=mesh.faces_per_cell,
        bounds=mesh.bounds,
        fingerprint=mesh.fingerprint,
        boundaries=assignment.summary(),
        patches=patches,
        probes={},
        rotations=(turns := assignment.pairs.turns) and compound_rotations(turns.rotations),
        has_forces=bool(watched),
        notes=(
            *case.notes,
            *notes_on_names(case, system),
            *notes_on_modes(case),
            *mesh.notes,
            *assignment.notes,
        ),
    )
    if isinstance(case.equations, SpalartAllmaras):
        walls = wall_faces(mesh, assignment.pairs, patches, patch_of_side)
        problem = replace(problem, walls=walls)
    if case.deformation:
        problem = replace(problem, deformation=_deformation(case, mesh, assignment))
    return problem, assignment.pairs, patch_of_side


def _system(case: Case, dimension: int) -> System:
    if case.equations._name not in BUILT_IN:
        own = replace(case.equations, dimension=dimension)
        case = replace(case, equations=with_code_digest(own, case.traits.entropic))
    return case.system(dimension)


def _deformation(case: Case, mesh: Mesh, assignment: Assignment) -> Deformation:
    names = [name for name in case.deformation if name != EVERYWHERE]
    moved = {name: assignment.sides_under("deformation", name) for name in names}
    for first, second in itertools.combinations(names, 2):
        if np.intersect1d(moved[first], moved[second]).size:
            raise InputError(
                f'[deformation]: "{first}" and "{second}" have {mesh.face_word}s in common. '
                "Give a formula to only one of them."
            )
    skin = Skin.of(mesh, assignment.pairs, moved)
    return Deformation(case.deformation, skin, case.equations.revolved)


def _check_3d(case: Case) -> None:
    if case.equations.refusal_of_3d:
        raise InputError(case.equations.refusal_of_3d)
    for table, names in (("random", case.joint.groups), ("constants", case.constants)):
        for name in {"z", "Z"} & set(names):
            raise InputError(f"{table}.{name}: on a 3D mesh, z is a coordinate. Rename it.")


def _check_dimension(where: str, values: Values, case: Case, system: System) -> None:
    axes = "xyz"[: system.dimension]
    absent_axes = [axis for axis in "xyz"[system.dimension :] if axis not in case.random]
    for key, parts in values.items():
        is_vector = key == DIRECTION or where == "deformation"
        count = system.dimension if is_vector else system.components(key)
        if len(parts) != count:
            wanted = "one value" if count == 1 else f"a list [{', '.join(axes)}]"
            raise InputError(
                f"{where}.{key} has {len(parts)} component(s) on a {system.dimension}D mesh. "
                f"Give {wanted}."
            )
        if (
            key == MASS_FLOW
            and not is_vector
            and (used := sorted(parts[0].variables.intersection(axes)))
        ):
            raise InputError(
                f"{where}.{key} uses {used[0]}, but is the flow through the whole boundary. "
                "Use only the inputs and t."
            )
        for axis in absent_axes:
            if any(
                {axis, f"velocity_{axis}", f"normal_{axis}"} & part.variables - {*case.random}
                for part in parts
            ):
                raise InputError(
                    f"{where}.{key} uses {axis} on a {system.dimension}D mesh. "
                    f"Use only {' and '.join(axes)}."
                )


def probe_points(case: Case, dimension: int) -> dict[str, tuple[float, ...]]:
    points = {k: at if isinstance(at, tuple) else (at,) for k, at in case.output.probes.items()}
    for name, point in points.items():
        if len(point) != dimension:
            raise InputError(f"output.probes.{name} needs {dimension} coordinate(s). Mend it.")
    return points


def probes_of(
    case: Case,
    points: Mapping[str, tuple[float, ...]],
    found: Sequence[Mapping[str, int | None]],
    bounds: Floats,
) -> dict[str, Probe]:
    """For each probe, the first of the cells that were `found` in the parts of the mesh."""
    probes = {}
    for name, point in points.items():
        cells = [cell for part in found if (cell := part[name]) is not None]
        if not (cells or case.deformation):
            raise InputError(
                f"output.probes.{name} = {list(point)} is outside the mesh, which lies between "
                f"{coordinates(bounds[0])} and {coordinates(bounds[1])}. Move it into a cell."
            )
        probes[name] = Probe(np.array(point), min(cells, default=-1))
    return probes
