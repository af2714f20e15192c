"""The boundary conditions of one rank."""

from typing import Any

import numpy as np

from hpcipm.equations.fluxes import FLUXES
from hpcipm.kernels.boundary import Condition, Faces, fill_boundary
from hpcipm.kernels.layout import Tiling
from hpcipm.simd import LANES
from hpcipm.solver.setup.context import Context
from hpcipm.solver.setup.domain import PatchRows
from hpcipm.solver.setup.problem import Patch
from hpcipm.solver.setup.states import GivenValues


class BoundaryPatch:
    def __init__(
        self, context: Context, patch: Patch, rows: PatchRows, cells: Any, tiling: Tiling
    ) -> None:
        self.patch, self.rows, self._context, self._tiling = patch, rows, context, tiling
        self._given = GivenValues(
            f"boundary.{patch.name}", patch.condition.values, context.problem.system, context.space
        )
        self.varies = self._given.depend_on_time
        self._condition = Condition(context.system, patch.condition.type)
        normals, offsets, self._areas = (
            cells[key][rows.cells, rows.faces] for key in ("normals", "offsets", "areas")
        )
        self.side_numbers = (cells["number"][rows.cells] * context.problem.faces + rows.faces)[
            : rows.length
        ]
        given = tiling.zeros(len(rows.cells), max(len(self._given.keys), 1))
        self._faces = Faces(np.ascontiguousarray(rows.cells), normals, offsets, given)
        self._from_centres, self._from_faces = (
            fill_boundary.specialized(),
            fill_boundary.specialized(),
        )
        if self._given.keys and not self.varies:
            self.set_time(0.0)

    def set_time(self, time: float) -> None:
        values = self._given.scaled(self.rows.middles, self._context.units, time)
        self._faces.given[:] = self._tiling.tile(values)

    def fill(self, primitives: Any, slopes: Any, speeds: Any, blocks: range) -> None:
        kernel = self._from_centres if slopes is None else self._from_faces
        kernel(self._condition, self._faces, primitives, slopes, speeds, blocks.start, blocks.stop)

    def forces(self, primitives: Any, slopes: Any) -> Any:
        """Faces x dimension x nodes: the momentum that the scheme lets out, in solver units."""
        system, count, untile = self._context.system, self.rows.length, self._tiling.untile
        cells, first = self._faces.cells[:count], self.rows.blocks.start * LANES
        inside, outside = untile(primitives[cells]), untile(primitives[first : first + count])
        normals = self._faces.normals[:count].T[..., None]
        if slopes is not None:
            gradient = [untile(slopes[cells][..., axis, :, :]) for axis in range(system.dimension)]
            offsets = self._faces.offsets[:count].T[..., None]
            inside = system.with_wave_speed(
                inside[: system.states] + sum(map(np.multiply, gradient, offsets))
            )
        flux = FLUXES[self._context.case.scheme.flux](system, inside, outside, normals)
        momentum = (flux + system.flux(inside, normals))[
            system.slices(system.conserved_names)["momentum"]
        ]
        return np.moveaxis(momentum * self._areas[:count, None], 0, 1)
