"""Fits a case to its mesh. One rank does this; all get the small `Problem` that results."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from hpcipm.case import Boundary, Case, Values
from hpcipm.equations import System
from hpcipm.errors import InputError, listing, suggestion
from hpcipm.mesh import Mesh, cell_records, read_mesh, structured_mesh
from hpcipm.mesh.mesh import OPEN, coordinates
from hpcipm.mesh.periodic import matching_sides
from hpcipm.results.risk import conditions


class Patch(NamedTuple):
    """Boundary faces that have one condition and count towards the same forces."""

    name: str
    condition: Boundary
    forces: frozenset[str]


@dataclass(frozen=True)
class Problem:
    case: Case
    system: System  # in the user's units
    cells: int
    faces: int  # per cell
    fingerprint: str
    boundaries: Mapping[str, tuple[int, str]]  # their face counts and types
    patches: tuple[Patch, ...]
    probes: Mapping[str, int]  # their cells
    notes: tuple[str, ...]


def prepare(case: Case, check_size: Callable[[int, int], None]) -> tuple[Problem, Mesh, Any]:
    """The problem, the mesh and its cell records. `check_size` gets cells and dimension."""
    if case.mesh.file is None:
        check_size(math.prod(case.mesh.counts), len(case.mesh.counts))
        mesh = structured_mesh(case.mesh.ranges, case.mesh.counts)
    else:
        mesh = read_mesh(case.path.parent / case.mesh.file)
        check_size(len(mesh.cells), mesh.dimension)
    system = replace(case.equations, dimension=mesh.dimension).for_method(case.method_name == "ipm")
    _check_dimension("initial", case.initial, system)
    for name, boundary in case.boundary.items():
        _check_dimension(f"boundary.{name}", boundary.values, system)
    conditions(case, system)

    owners, twins = _assign_conditions(case, mesh)
    patches, patch_of_side = _patches(case, mesh, system, owners, twins == OPEN)
    types = np.array([boundary.type for boundary in case.boundary.values()])
    problem = Problem(
        case=case,
        system=system,
        cells=len(mesh.cells),
        faces=mesh.cells.shape[1],
        fingerprint=mesh.fingerprint,
        boundaries={
            name: (len(sides), listing(np.unique(types[owners[sides]])))
            for name, sides in _groups(mesh).items()
        },
        patches=patches,
        probes={name: _probe_cell(mesh, name, at) for name, at in case.output.probes.items()},
        notes=(*case.notes, *mesh.notes, *_seam_notes(mesh)),
    )
    return problem, mesh, cell_records(mesh, twins, patch_of_side)


def _seam_notes(mesh: Mesh) -> list[str]:
    if (seam := mesh.seam()) is None:
        return []
    return [
        f"Cells touch but are not joined at {coordinates(seam)}, so a boundary runs between them. "
        "Unless that is a baffle, merge the points (in Gmsh, Coherence)."
    ]


def _check_dimension(where: str, values: Values, system: System) -> None:
    for key, parts in values.items():
        if len(parts) != system.components(key):
            raise InputError(
                f"{where}.{key} has {len(parts)} component(s) on a {system.dimension}D mesh. "
                f"Give {'one value' if system.components(key) == 1 else 'a list [x, y]'}."
            )
        if system.dimension == 1 and any("y" in part.variables for part in parts):
            raise InputError(f"{where}.{key} uses y on a 1D mesh. Use only x.")


def _groups(mesh: Mesh) -> dict[str, Any]:
    unnamed = mesh.twins == OPEN
    for sides in mesh.boundaries.values():
        unnamed[sides] = False
    return mesh.boundaries | ({"(unnamed)": np.flatnonzero(unnamed)} if unnamed.any() else {})


def _group_named(mesh: Mesh, where: str, name: str) -> str:
    alike = [known for known in mesh.boundaries if known.casefold() == name.casefold()]
    if name in mesh.boundaries or len(alike) == 1:
        return name if name in mesh.boundaries else alike[0]
    if not mesh.boundaries:
        remedy = (
            "It names no boundary at all: use `default`, or name them (in Gmsh, Physical Curve)."
        )
    else:
        remedy = suggestion(name, mesh.boundaries)
    raise InputError(f'{where}: the mesh has no boundary "{name}". {remedy}')


def _assign_conditions(case: Case, mesh: Mesh) -> tuple[Any, Any]:
    """For each side, the index of its condition; and the twins, with periodic sides joined."""
    entries = list(case.boundary.items())
    owners, twins, default = np.full(len(mesh.twins), -1), mesh.twins.copy(), -1
    for index, (key, boundary) in enumerate(entries):
        if key.lower() == "default":
            if boundary.type == "periodic":
                raise InputError("boundary.default cannot be periodic. Name the two sides.")
            default = index
            continue
        name = _group_named(mesh, f"boundary.{key}", key)
        sides = mesh.boundaries[name]
        if boundary.partner is not None:
            partner = _group_named(mesh, f"boundary.{key}.with", boundary.partner)
            if partner == name:
                raise InputError(f"boundary.{key}.with names itself. Name the opposite side.")
            ours, theirs = matching_sides(mesh, name, partner)
            twins[ours], twins[theirs] = theirs, ours
            sides = np.concatenate([ours, theirs])
        for rival in set(owners[sides]) - {-1}:
            if replace(entries[rival][1], partner=None) != replace(boundary, partner=None):
                at = coordinates(mesh.side_middles(sides[owners[sides] == rival][0]))
                raise InputError(
                    f"The edge at {at} gets different conditions from boundary.{entries[rival][0]} "
                    f"and boundary.{key}. Remove one, or make them equal."
                )
        owners[sides] = index

    bare = (twins == OPEN) & (owners < 0)
    if bare.any() and default < 0:
        lacking = [name for name, sides in _groups(mesh).items() if bare[sides].any()]
        raise InputError(
            f"[boundary] has no condition for: {listing(lacking)}. The mesh's boundaries are: "
            f'{listing(mesh.boundaries)}. Add NAME = "TYPE" for each, or default = "TYPE".'
        )
    owners[bare] = default
    return owners, twins


def _patches(
    case: Case, mesh: Mesh, system: System, owners: Any, is_open: Any
) -> tuple[tuple[Patch, ...], Any]:
    forces, sides, entries = (
        case.output.forces,
        np.flatnonzero(is_open),
        list(case.boundary.items()),
    )
    if forces and "momentum" not in system.conserved_names:
        raise InputError("output.forces needs a system with a momentum. Remove it.")
    traits = [owners[sides]]
    for name in forces:
        traits.append(np.isin(sides, mesh.boundaries[_group_named(mesh, "output.forces", name)]))
        if not traits[-1].any():
            raise InputError(f'output.forces: "{name}" is periodic and bears no force. Remove it.')
    kinds, kind_of_side = np.unique(np.stack(traits, axis=1), axis=0, return_inverse=True)
    patches = tuple(
        Patch(
            entries[owner][0],
            entries[owner][1],
            frozenset(name for name, flag in zip(forces, flags, strict=True) if flag),
        )
        for owner, *flags in kinds
    )
    for name, condition, _ in patches:
        if condition.type == "periodic":
            raise InputError(f'boundary.{name} is periodic. Add with = "THE OPPOSITE SIDE".')
    patch_of_side = np.zeros(len(owners), np.int64)
    patch_of_side[sides] = kind_of_side.ravel()
    return patches, patch_of_side


def _probe_cell(mesh: Mesh, name: str, position: float | tuple[float, ...]) -> int:
    point = position if isinstance(position, tuple) else (position,)
    if len(point) != mesh.dimension:
        raise InputError(f"output.probes.{name} needs {mesh.dimension} coordinate(s). Mend it.")
    if (cell := mesh.locate(point)) is None:
        raise InputError(
            f"output.probes.{name} = {list(point)} is outside the mesh, which lies between "
            f"{coordinates(mesh.points.min(axis=0))} and {coordinates(mesh.points.max(axis=0))}. "
            "Move it into a cell."
        )
    return cell
