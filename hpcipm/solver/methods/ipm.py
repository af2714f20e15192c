"""The intrusive polynomial moment method: the ansatz of least entropy that has the moments."""

from typing import Any

import numpy as np

from hpcipm.kernels.ansatz import Ansatz, Basis
from hpcipm.kernels.closure import close
from hpcipm.kernels.dual import Workspace
from hpcipm.kernels.hessian import Hessian
from hpcipm.kernels.rough import Rough
from hpcipm.simd import LANES, packed, scratch
from hpcipm.solver.methods.diagnosis import Fault, describe_state
from hpcipm.solver.methods.moments import MomentMethod
from hpcipm.solver.setup.domain import Domain
from hpcipm.solver.setup.setting import Setting
from hpcipm.uncertainty import RandomSpace


class Ipm(MomentMethod):
    entropic = True

    def __init__(self, setting: Setting, domain: Domain) -> None:
        super().__init__(setting, domain)
        method, modes = setting.case.method, len(setting.space.modes)
        self._tolerance, self._tightened = method.tolerance, False
        self._penalties = np.full(modes, method.regularization)
        self._penalties[0] *= method.regularize_mean
        vectors = (scratch(modes, (self.system.states,)) for _ in range(4))
        hessians = self._hessian(np.float32), self._hessian(np.float64)
        self._workspace = Workspace(self.basis, self.nodes, self._rough(), *hessians, *vectors)
        self._misses = packed((*self.moments.shape[:3], 2), (self.system.states,), np.float32)
        self._recalls = False
        self._close = close.specialized()

    def cautions(self) -> list[str]:
        """The penalty shifts the mean state by η v, which is large near a vacuum."""
        if not self._penalties[0]:
            return []
        system, means = self.system, self.means().T
        with np.errstate(all="ignore"):
            flow = system.to_flow(means)
            shifted = system.to_flow(means - self._penalties[0] * system.to_dual(flow))
            pairs = zip(
                system.margins(shifted).values(), system.margins(flow).values(), strict=True
            )
            shift = max(abs(after / before - 1).max(initial=0.0) for after, before in pairs)
        if max(self.setting.team.gather_all(shift)) < 1e-3:
            return []
        return [
            "method.regularization shifts the lowest states by more than 0.1%. "
            "Lower it, or set method.regularize_mean = false."
        ]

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

    def _fit(self, blocks: range) -> None:
        self._solve(self.filtered, self.ansatz, self.events, self.work, self.moving, blocks)

    def _fit_copy(self, targets: Any, copy: Ansatz) -> None:
        spares = (np.ones_like(a[: len(targets)]) for a in (self.events, self.work, self.moving))
        self._solve(targets, copy, *spares, range(len(targets)))

    def _solve(
        self, targets: Any, ansatz: Ansatz, events: Any, work: Any, moving: Any, blocks: range
    ) -> None:
        self._close(
            self.closure,
            self._workspace,
            targets,
            ansatz,
            events,
            work,
            moving,
            self._misses,
            self._recalls and targets is self.filtered,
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

    def _turn_buffers(self, first: bool, last: bool) -> None:
        super()._turn_buffers(first, last)
        self._recalls = first

    def _rough(self) -> Rough:
        space, states = self.setting.space, self.system.states
        short = RandomSpace(space.inputs, space.degree, space.degree + 1)
        nodes, modes = short.basis.shape[1:]
        return Rough(
            Basis(*(np.ascontiguousarray(a, np.float32) for a in (short.basis, short.projection))),
            modal=scratch(modes, (states,), np.float32),
            nodal=scratch(nodes, (states,), np.float32),
            factors=scratch(nodes, (states, states), np.float32),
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
        )
