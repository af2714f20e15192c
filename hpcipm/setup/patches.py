"""Gives each open face of the mesh its boundary condition."""

import itertools
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from hpcipm.arrays import Integers, Mask
from hpcipm.case import Boundary, Case
from hpcipm.case.schema import EVERYWHERE
from hpcipm.errors import InputError, listing, suggestion
from hpcipm.mesh import Mesh
from hpcipm.mesh.mesh import OPEN
from hpcipm.mesh.periodic import PeriodicPairs
from hpcipm.mesh.revolution import on_axis
from hpcipm.mesh.vectors import coordinates
from hpcipm.problem.problem import Patch


class Assignment:
    """The conditions of a case, laid onto the sides of its mesh."""

    def __init__(self, case: Case, mesh: Mesh, revolved: bool) -> None:
        self._case, self._mesh, self._revolved = case, mesh, revolved
        self._entries = list(case.boundary.items())
        self._owners = np.full(len(mesh.twins), -1)  # each side's place among the entries
        self._axis = on_axis(mesh) if revolved else np.zeros(len(mesh.twins), bool)
        self.pairs = PeriodicPairs(mesh, revolved)
        self.notes: list[str] = []
        default = -1
        for index, (key, boundary) in enumerate(self._entries):
            if key.lower() != "default":
                self._claim(index, self._sides_of(key, boundary))
            elif boundary.type == "periodic":
                raise InputError("boundary.default cannot be periodic. Name the two sides.")
            else:
                default = index
        if self._axis.any():
            # Nothing crosses the axis. Its condition only supplies the slopes next to it.
            mirror = "symmetry" if "symmetry" in case.equations.boundary_types() else "extrapolate"
            self._owners[self._axis] = len(self._entries)
            self._entries.append(("axis", Boundary(mirror)))
        self._fill(default)

    def sides_under(self, table: str, key: str) -> Integers:
        """Those of a key of `[boundary]` or of `[deformation]`."""
        if table == "boundary":
            return np.flatnonzero(self._owners == list(self._case.boundary).index(key))
        sides = self._mesh.boundaries[self._named(f"{table}.{key}", key)]
        if not len(sides := sides[(self.pairs.twins[sides] == OPEN) & ~self._axis[sides]]):
            raise InputError(
                f'{table}.{key}: "{key}" is periodic or lies on the axis, so it cannot move on its '
                f"own. Remove it, or move all points with {table}.{EVERYWHERE}."
            )
        return sides

    def summary(self) -> dict[str, tuple[int, str]]:
        """The number of faces of each boundary, and their types."""
        types = np.array([boundary.type for _, boundary in self._entries])
        return {
            name: (len(sides), listing(np.unique(types[self._owners[sides]])))
            for name, sides in self._groups().items()
        }

    def patches(self, watched: Mapping[str, str]) -> tuple[tuple[Patch, ...], Integers]:
        """The patches, and for each open side the index of its own.

        `watched` has the boundaries that are measured, each with a key that names it.
        """
        forces, sides = self._case.output.forces, np.flatnonzero(self.pairs.twins == OPEN)
        if forces and "momentum" not in self._case.equations.conserved_names:
            raise InputError("output.forces needs a system with a momentum. Remove it.")
        traits: list[Integers | Mask] = [self._owners[sides]]
        for name, key in watched.items():
            traits.append(np.isin(sides, self._mesh.boundaries[self._named(key, name)]))
            if not traits[-1].any():
                raise InputError(
                    f'{key}: "{name}" is periodic and bears no force or flow. Remove it.'
                )
        kinds, kind_of_side = np.unique(np.stack(traits, axis=1), axis=0, return_inverse=True)
        patches = []
        for owner, *flags in kinds:
            name, condition = self._entries[owner]
            patches.append(Patch(name, condition, frozenset(itertools.compress(watched, flags))))
            if condition.type == "periodic":
                raise InputError(f'boundary.{name} is periodic. Add with = "THE OPPOSITE SIDE".')
        if not self._case.course.has_time:
            self._check_pressure_level(patches)
        patch_of_side = np.zeros(len(self.pairs.twins), np.int64)
        patch_of_side[sides] = kind_of_side.ravel()
        return tuple(patches), patch_of_side

    def _check_pressure_level(self, patches: list[Patch]) -> None:
        """With only mass flows, the domain fills or empties, or keeps whatever mass it had."""
        closed = self._case.equations.closed_boundaries
        opened = {name: kind for name, kind, _ in patches if kind.type not in closed}
        if opened and all(condition.is_metered for condition in opened.values()):
            raise InputError(
                f"[boundary]: every open boundary ({listing(opened)}) has a mass_flow. Then "
                "nothing sets the pressure, and there is no one steady state. Give an outlet a "
                "pressure or an inlet a total_pressure, or run to a time.end."
            )

    def _sides_of(self, key: str, boundary: Boundary) -> Integers:
        """Those that an entry covers. A periodic pair is joined on the way."""
        mesh, name = self._mesh, self._named(f"boundary.{key}", key)
        sides = mesh.boundaries[name]
        if boundary.partner is None:
            if self._axis[sides].all() and boundary.type not in ("wall", "symmetry", "extrapolate"):
                self.notes.append(
                    f"boundary.{key} lies on the axis, which has no area, so it has no effect."
                )
            return sides
        partner = self._named(f"boundary.{key}.with", boundary.partner)
        if partner == name:
            raise InputError(f"boundary.{key}.with names itself. Name the opposite side.")
        motion = self.pairs.join(name, partner)
        if self._revolved and (motion.turns or motion.shift[1]):
            raise InputError(
                f'boundary.{key}: "{name}" and "{partner}" lie at different radii, so their areas '
                "differ. A body of revolution can be periodic only along x."
            )
        if motion.turns:
            joined = f'"{name}" and "{partner}" are joined by {motion.describe_rotation()}'
            if not set(self._case.equations.primitive_names) & set(
                self._case.equations.vector_names
            ):
                raise InputError(
                    f"boundary.{key}: {joined}, but these equations have no velocity to turn with "
                    "it. Join only boundaries that are shifted copies."
                )
            self.notes.append(f"The boundaries {joined}. The velocity turns with it.")
        return np.concatenate([sides, mesh.boundaries[partner]])

    def _claim(self, index: int, sides: Integers) -> None:
        (key, boundary), mesh = self._entries[index], self._mesh
        for rival in set(np.unique(self._owners[sides])) - {-1}:
            rival_key, other = self._entries[rival]
            at = coordinates(mesh.side_middles(sides[self._owners[sides] == rival])[0])
            if boundary.is_metered and other.is_metered:
                raise InputError(
                    f"The {mesh.face_word} at {at} counts towards the mass_flow of both "
                    f"boundary.{rival_key} and boundary.{key}. Remove one."
                )
            if replace(other, partner=None) != replace(boundary, partner=None):
                raise InputError(
                    f"The {mesh.face_word} at {at} gets different conditions from "
                    f"boundary.{rival_key} and boundary.{key}. Remove one, or make them equal."
                )
        self._owners[sides] = index

    def _fill(self, default: int) -> None:
        bare = (self.pairs.twins == OPEN) & (self._owners < 0)
        if bare.any() and default < 0:
            lacking = [name for name, sides in self._groups().items() if bare[sides].any()]
            raise InputError(
                f"[boundary] has no condition for: {listing(lacking)}. The mesh's boundaries are: "
                f'{listing(self._mesh.boundaries)}. Add NAME = "TYPE" for each, or '
                'default = "TYPE".'
            )
        self._owners[bare] = default

    def _groups(self) -> dict[str, Integers]:
        unnamed = self._mesh.twins == OPEN
        for sides in self._mesh.boundaries.values():
            unnamed[sides] = False
        rest = {"(axis)": unnamed & self._axis, "(unnamed)": unnamed & ~self._axis}
        return self._mesh.boundaries | {k: np.flatnonzero(s) for k, s in rest.items() if s.any()}

    def _named(self, where: str, name: str) -> str:
        """The mesh's spelling of a boundary's name."""
        known = self._mesh.boundaries
        alike = [other for other in known if other.casefold() == name.casefold()]
        if name in known or len(alike) == 1:
            return name if name in known else alike[0]
        if name.casefold() in map(str.casefold, self._mesh.groups.keys() - known):
            remedy = (
                "The group of that name lies inside the mesh or apart from it, not on its "
                "boundary. Cut the body out of the domain, or give the cells on the two sides of "
                "a thin wall separate points (in Gmsh, with the plugin Crack)."
            )
        elif known:
            remedy = suggestion(name, known)
        else:
            kind = "Surface" if self._mesh.dimension == 3 else "Curve"
            remedy = (
                f"It names no boundary at all: use `default`, or name them (in Gmsh, Physical "
                f"{kind})."
            )
        raise InputError(f'{where}: the mesh has no boundary "{name}". {remedy}')
