"""A case as it lies on its mesh: small enough for every rank to hold."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from hpcipm.arrays import Floats
from hpcipm.case import Boundary, Case
from hpcipm.equations import System
from hpcipm.mesh.distances import Walls
from hpcipm.problem.deformation import Deformation, Squeeze


class Patch(NamedTuple):
    """Boundary faces that have one condition and count towards the same forces and numbers."""

    name: str
    condition: Boundary
    watched: frozenset[str]  # the boundaries in `[output]` that hold them


class Probe(NamedTuple):
    point: Floats
    cell: int  # of the undeformed mesh, or -1 where only a deformed one may hold it


@dataclass(frozen=True)
class Problem:
    case: Case
    system: System  # in the user's units
    cells: int
    faces: int  # per cell
    bounds: Floats  # the lowest and the highest corner
    fingerprint: str
    boundaries: Mapping[str, tuple[int, str]]  # their face counts and types
    patches: tuple[Patch, ...]
    probes: Mapping[str, Probe]
    rotations: Floats | None  # that the `turns` of the cell records refer to
    has_forces: bool  # whether the output asks about any boundary
    notes: tuple[str, ...]
    partitioner: str = "none"  # that has cut the mesh for several ranks
    walls: Walls | None = None  # for a turbulence model
    deformation: Deformation | None = None
    squeeze: Squeeze | None = None  # the worst that it does to a cell

    @property
    def cells_across(self) -> float:
        return self.cells ** (1 / self.system.dimension)
