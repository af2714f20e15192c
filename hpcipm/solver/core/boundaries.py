"""The boundary conditions of one rank."""

import numpy as np

from hpcipm.arrays import Floats, Records
from hpcipm.equations.fluxes import FLUXES
from hpcipm.kernels.boundary import Condition, Faces, fill_boundary
from hpcipm.kernels.residual import FluxBalance, Reconstruction, extrapolated
from hpcipm.simd import LANES
from hpcipm.solver.core.state import NodalState
from hpcipm.solver.setup.context import Context
from hpcipm.solver.setup.domain import PatchRows
from hpcipm.solver.setup.problem import Patch
from hpcipm.solver.setup.states import GivenValues


class BoundaryPatch:
    """Keeps the state just outside each face of a patch in that face's row."""

    def __init__(
        self, context: Context, patch: Patch, rows: PatchRows, cells: Records, state: NodalState
    ) -> None:
        self.patch, self.rows, self._context, self._state = patch, rows, context, state
        self._given = GivenValues(
            f"boundary.{patch.name}", patch.condition.values, context.problem.system, context.space
        )
        self.varies = self._given.depend_on_time
        state.active.set_boundary(rows.blocks, self.varies)
        self.condition = Condition(context.system, patch.condition.type)
        normals, offsets, self._areas = (
            cells[key][rows.cells, rows.faces] for key in ("normals", "offsets", "areas")
        )
        sides = cells["number"][rows.cells] * context.problem.faces + rows.faces
        self.side_numbers = sides[: rows.length]
        given = state.tiling.zeros(len(rows.cells), max(len(self._given.keys), 1))
        self.faces = Faces(np.ascontiguousarray(rows.cells), normals, offsets, given)
        self._from_centres, self._from_faces = (fill_boundary.specialized() for _ in range(2))
        if self._given.keys and not self.varies:
            self._take_values(0.0)

    def compile(self, linear: Reconstruction | None) -> None:
        self._fill(None, (0, 0))
        self._fill(linear, (0, 0))

    def set_time(self, time: float) -> None:
        if self.varies:
            self._take_values(time)

    def fill(self, linear: Reconstruction | None) -> None:
        """From the cells' states at the faces if there are slopes, else from their centres."""
        if self.rows.length:
            self._fill(linear, (self.rows.blocks.start, self.rows.blocks.stop))

    def inside(self, linear: Reconstruction | None) -> Floats:
        """Components x faces x nodes: the states just inside, as the scheme reconstructs them."""
        cells, state = self.faces.cells[: self.rows.length], self._state
        if linear is None:
            return state.at(cells)
        slopes = np.stack([*map(state.tiling.untile, np.moveaxis(linear.slopes[cells], -3, 0))])
        offsets = self.faces.offsets[: len(cells)].T[..., None]
        return extrapolated(self._context.system, state.at(cells), slopes, offsets)

    def fluxes(self, balance: FluxBalance) -> Floats:
        """States x faces x nodes: what the scheme lets out in unit time, in the solver's units."""
        system, count, state = self._context.system, self.rows.length, self._state
        cells, first = self.faces.cells[:count], self.rows.blocks.start * LANES
        inside, outside = self.inside(balance.linear), state.at(slice(first, first + count))
        normals = self.faces.normals[:count].T[..., None]
        sensor: list[Floats] = []
        if balance.shocks is not None:
            sensor = [*state.tiling.untile(balance.shocks[cells][..., None, :])]
        flux = FLUXES[balance.scheme.flux](system, inside, outside, normals, *sensor)
        return (flux + system.flux(inside, normals)) * self._areas[:count, None]

    def _take_values(self, time: float) -> None:
        values = self._given.scaled(self.rows.middles, self._context.units, time)
        self.faces.given[:] = self._state.tiling.tile(values)

    def _fill(self, linear: Reconstruction | None, blocks: tuple[int, int]) -> None:
        kernel, state = self._from_faces if linear else self._from_centres, self._state
        kernel(self.condition, self.faces, state.current, linear, state.speeds, *blocks)
