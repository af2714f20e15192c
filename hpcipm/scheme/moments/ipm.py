"""The intrusive polynomial moment method: the ansatz of least entropy that has the moments."""

import numpy as np

from hpcipm.arrays import Floats
from hpcipm.scheme.cells.sizes import Sizes
from hpcipm.scheme.cells.stage import Stage
from hpcipm.scheme.diagnosis import describe_state
from hpcipm.scheme.moments import tuning
from hpcipm.scheme.moments.closure import DualSolver
from hpcipm.scheme.moments.dual.workspace import dual_workspace
from hpcipm.scheme.moments.modal import Modal
from hpcipm.simd import LANES


class Ipm(Modal):
    """u = u(v̂ᵀφ), where v̂ are the dual variables and u(v) inverts the entropy's gradient."""

    def cautions(self) -> list[str]:
        """The penalty shifts the mean state by η v, which is large near a vacuum."""
        if not (penalty := self._first_stage.penalties[0]):
            return []
        system, means = self.context.system, self.means().T
        with np.errstate(all="ignore"):
            w = system.to_primitive(means)
            shifted = system.to_primitive(means - penalty * system.to_dual(w))
            pairs = zip(system.margins(shifted).values(), system.margins(w).values(), strict=True)
            shift = max(abs(after / before - 1).max(initial=0.0) for after, before in pairs)
        if max(self.context.communicator.allgather(shift)) < 1e-3:
            return []
        return [
            "method.regularization shifts the lowest states by more than 0.1%. "
            "Lower it, or set method.regularize_mean = false."
        ]

    def _allocate(self, sizes: Sizes) -> None:
        super()._allocate(sizes)
        case, method = self.context.case, self.context.case.method
        penalties = np.full(sizes.modes, method.regularization)
        penalties[0] *= method.regularize_mean
        self._first_stage = DualSolver(
            dual_workspace(self.context.gauss_space, sizes.tiling, sizes.system.states),
            penalties,
            method.tolerance,
            tuning.REDUCTION,
            effort=tuning.GUARDED_EFFORT[case.course.name] if method.guard else tuning.FULL_EFFORT,
            pulls=not method.guard,
            predicts=True,
        )
        # A later stage corrects the first, and has no trend to predict from.
        self._later_stage = self._first_stage._replace(predicts=False)

    def _solver(self, stage: Stage | None) -> DualSolver:
        if stage is None:
            return self._later_stage._replace(
                effort=tuning.FULL_EFFORT, reduction=tuning.REDUCTION**3
            )
        return self._first_stage if stage.first else self._later_stage

    def _saved_blocks(self) -> dict[str, Floats]:
        return super()._saved_blocks() | {"misses": self.arrays.history}

    def _describe(self, row: int) -> str:
        if self.guarded()[row]:
            return super()._describe(row)
        means = np.asarray(self.arrays.moments.filtered[row // LANES, :, 0, :, row % LANES])
        with np.errstate(all="ignore"):
            w = self.context.system.to_primitive(means.T)
        return describe_state(self.context, w, of_mean=True)
