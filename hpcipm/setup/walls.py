"""The faces from which a turbulence model measures its distances."""

from collections.abc import Sequence

import numpy as np

from hpcipm.arrays import Integers
from hpcipm.errors import InputError
from hpcipm.mesh import Mesh
from hpcipm.mesh.distances import Walls
from hpcipm.mesh.mesh import OPEN
from hpcipm.mesh.periodic import PeriodicPairs
from hpcipm.problem.problem import Patch


def wall_faces(
    mesh: Mesh, pairs: PeriodicPairs, patches: Sequence[Patch], patch_of_side: Integers
) -> Walls:
    is_wall = np.array([patch.condition.type == "wall" for patch in patches])
    sides = np.flatnonzero(pairs.twins == OPEN)
    if not len(sides) or not len(sides := sides[is_wall[patch_of_side[sides]]]):
        raise InputError(
            "equations.turbulence needs the distance from a wall, and no boundary has the type "
            '"wall". Give one that type, or set equations.turbulence = "none".'
        )
    return Walls(pairs.snapped_points()[mesh.side_points[sides]], [j.motion for j in pairs.joins])
