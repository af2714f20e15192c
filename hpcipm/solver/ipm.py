"""The intrusive polynomial moment method: the ansatz of least entropy that has the moments."""

from typing import Any

import numpy as np

from hpcipm.kernels.ansatz import Ansatz
from hpcipm.kernels.closure import close
from hpcipm.kernels.hessian import Hessian
from hpcipm.kernels.newton import Workspace
from hpcipm.simd import LANES, scratch
from hpcipm.solver.diagnosis import Fault, describe_state
from hpcipm.solver.domain import Domain
from hpcipm.solver.galerkin import Galerkin
from hpcipm.solver.setting import Setting


class Ipm(Galerkin):
    entropic = True

    def __init__(self, setting: Setting, domain: Domain) -> None:
        super().__init__(setting, domain)
        method, modes = setting.case.method, len(setting.space.modes)
        self._tolerance, self._tightened = method.tolerance, False
        self._penalties = np.full(modes, method.regularization)
        self._penalties[0] *= method.regularize_mean
        vectors = (scratch(modes, (self.system.states,)) for _ in range(4))
        hessians = self._hessian(np.float32), self._hessian(np.float64)
        self._workspace = Workspace(self.basis, self.nodes, *hessians, *vectors)
        self._close = close.specialized()

    def tighten(self, tolerance: float) -> None:
        if tolerance < self._tolerance:
            self._tolerance, self._tightened = tolerance, True

    def _close_cells(self) -> None:
        if self._tightened:  # cells at rest must meet the new tolerance too
            self._wake()
            self._tightened = False
        super()._close_cells()

    @property
    def _base(self) -> Any:
        """Algorithm 2 keeps the filtered moments. Algorithm 1 takes those of the ansatz."""
        return self.filtered if self.setting.case.method.regularization else self.ansatz.realized

    def _solve(self, targets: Any, ansatz: Ansatz, blocks: range, counted: bool = True) -> None:
        events, work, moving = self.events, self.work, self.moving
        if not counted:
            events, work, moving = (np.ones_like(a[: blocks.stop]) for a in (events, work, moving))
        self._close(
            self.closure,
            self._workspace,
            targets,
            ansatz,
            events,
            work,
            moving,
            self._penalties,
            self._tolerance,
            blocks.start,
            blocks.stop,
        )

    def _diagnose(self, row: int) -> Fault:
        means = np.asarray(self.filtered[row // LANES, :, 0, :, row % LANES])
        with np.errstate(all="ignore"):
            flow = self.system.to_flow(means.T)
        return Fault.in_cell(
            self.domain.cells[row], describe_state(self.setting, flow, of_mean=True)
        )

    def _hessian(self, dtype: Any) -> Hessian:
        space, states, products = (
            self.setting.space,
            self.system.states,
            self.setting.space.linearization,
        )
        projection = (products.basis * space.weights[..., None]).transpose(0, 2, 1)
        triangle = (states * (states + 1) // 2,)
        return Hessian(
            self.tiling.add_weightless_nodes(projection).astype(dtype),
            products.starts,
            products.modes,
            products.coefficients.astype(dtype),
            jacobians=scratch(self.tiling.padded_nodes, triangle, dtype),
            moments=scratch(projection.shape[1], triangle, dtype),
            factor=scratch(len(products.starts) - 1, (states, states), dtype),
            solution=scratch(len(space.modes), (states,), dtype),
            values=self.basis.values.astype(dtype),
            nodal=scratch(self.tiling.padded_nodes, (states,), dtype),
        )
