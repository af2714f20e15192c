"""The intrusive polynomial moment method: the ansatz of least entropy that has the moments."""

from typing import Any

import numpy as np

from hpcipm.kernels.ansatz import Ansatz
from hpcipm.kernels.closure import Ledger, close
from hpcipm.kernels.counters import PULLS
from hpcipm.simd import LANES, packed
from hpcipm.solver.methods.diagnosis import Fault, describe_state
from hpcipm.solver.methods.moments import MomentMethod
from hpcipm.solver.methods.workspace import dual_workspace
from hpcipm.solver.setup.context import Context
from hpcipm.solver.setup.domain import Domain


class Ipm(MomentMethod):
    entropic = True

    def __init__(self, context: Context, domain: Domain) -> None:
        super().__init__(context, domain)
        method, modes = context.case.method, len(context.space.modes)
        self._tolerance, self._tightened = method.tolerance, False
        self._penalties = np.full(modes, method.regularization)
        self._penalties[0] *= method.regularize_mean
        states = self.system.states
        self._workspace = dual_workspace(context.space, self.tiling, states, self.basis, self.nodes)
        self._misses = packed((*self.moments.shape[:3], 2), (states,), np.float32)
        self._recalls = False
        self._close = close.specialized()

    def cautions(self) -> list[str]:
        """The penalty shifts the mean state by η v, which is large near a vacuum."""
        if not self._penalties[0]:
            return []
        system, means = self.system, self.means().T
        with np.errstate(all="ignore"):
            w = system.to_primitive(means)
            shifted = system.to_primitive(means - self._penalties[0] * system.to_dual(w))
            pairs = zip(system.margins(shifted).values(), system.margins(w).values(), strict=True)
            shift = max(abs(after / before - 1).max(initial=0.0) for after, before in pairs)
        if max(self.context.communicator.allgather(shift)) < 1e-3:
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
        return self.filtered if self.context.case.method.regularization else self.ansatz.realized

    def _state(self) -> dict[str, Any]:
        return super()._state() | {"misses": self._misses}

    def _fit(self, blocks: range) -> None:
        ledger = Ledger(self.moving, self.events, self.work, self._misses, self._recalls)
        self._solve(self.filtered, self.ansatz, ledger, blocks)

    def _fit_copy(self, targets: Any, copy: Ansatz) -> Any:
        blocks = len(targets)
        events, work = np.zeros_like(self.events[:blocks]), np.zeros_like(self.work[:blocks])
        ledger = Ledger(np.ones(blocks, np.int8), events, work, self._misses, recalls=False)
        self._solve(targets, copy, ledger, range(blocks))
        return np.asarray(events)[:, PULLS].ravel()

    def _solve(self, targets: Any, ansatz: Ansatz, ledger: Ledger, blocks: range) -> None:
        criterion = self._penalties, self._tolerance
        self._close(
            self.closure,
            self._workspace,
            targets,
            ansatz,
            ledger,
            *criterion,
            blocks.start,
            blocks.stop,
        )

    def _diagnose(self, row: int) -> Fault:
        means = np.asarray(self.filtered[row // LANES, :, 0, :, row % LANES])
        with np.errstate(all="ignore"):
            w = self.system.to_primitive(means.T)
        return Fault.in_cell(self.domain.cells[row], describe_state(self.context, w, of_mean=True))

    def _turn_buffers(self, first: bool, last: bool) -> None:
        super()._turn_buffers(first, last)
        self._recalls = first  # a second stage corrects the first, and has no such trend
