"""The faces of a boundary with a given mass flow, on one rank."""

import numpy as np

from hpcipm.arrays import Floats
from hpcipm.equations.system import Anchor
from hpcipm.problem.context import Context
from hpcipm.problem.problem import Patch
from hpcipm.scheme.cells.domain import Domain, PatchRows
from hpcipm.scheme.cells.state import NodalState
from hpcipm.scheme.operator.boundaries import BoundaryPatch
from hpcipm.scheme.operator.faces import Reconstruction
from hpcipm.simd.layout import padded

_ANCHOR = len(Anchor._fields)


class MeteredPatch(BoundaryPatch):
    """A part of a boundary with a mass flow, whose `Meter` chooses the pressure.

    Its rule is given that pressure, then the boundary's other values, and then an `Anchor`.
    """

    def __init__(
        self, context: Context, patch: Patch, rows: PatchRows, domain: Domain, state: NodalState
    ) -> None:
        # What the rule is given is affine in the pressure. The anchor has no response.
        zeros, count = state.tiling.zeros, sum(map(len, patch.condition.values.values()))
        self._constant, self._slope = (zeros(len(rows.cells), count + _ANCHOR) for _ in range(2))
        self._slope[..., 0, :] = self._constant[..., count, :] = 1.0
        super().__init__(context, patch, rows, domain, state)

    def fill_at(self, pressure: Floats, linear: Reconstruction | None) -> None:
        """`pressure` has one value for each node."""
        if self.rows.length:
            tiles = self._state.tiling.tile(pressure[None, None])
            self.faces.given[:] = self._constant + self._slope * tiles
            self.fill(linear)

    def anchor(self, anchor: Anchor) -> None:
        """For the Jacobian. Each part broadcasts to faces x nodes."""
        tiles = self._state.tiling.tile(np.stack(np.broadcast_arrays(*anchor)))
        self.faces.given[..., -_ANCHOR:, :] = padded(tiles)

    def _rule(self) -> str:
        return self._context.case.equations.metered_boundaries[self.patch.condition.type]

    def _given_count(self) -> int:
        return self._constant.shape[-2]

    def _take_values(self, time: float) -> None:
        values, per_pressure = self._values_at(time), self.values.per_pressure[:, None]
        self._constant[..., 1:-_ANCHOR, :] = np.where(per_pressure, 0.0, values)
        unit = self._context.units["pressure"]
        self._slope[..., 1:-_ANCHOR, :] = np.where(per_pressure, unit * values, 0.0)
