"""Stochastic Galerkin: the ansatz is the polynomial that has the moments."""

from typing import Any

import numpy as np

from hpcipm.kernels.ansatz import Ansatz
from hpcipm.solver.methods.moments import MomentMethod


class Galerkin(MomentMethod):
    entropic = False

    def _fit(self, blocks: range) -> None:
        part = slice(blocks.start, blocks.stop)
        self.ansatz.coefficients[part] = self.filtered[part]
        self._expand(self.ansatz, self.moving, blocks)

    def _fit_copy(self, targets: Any, copy: Ansatz) -> Any:
        copy.coefficients[:] = targets
        self._expand(copy, np.ones_like(self.moving), range(len(targets)))
        return np.zeros(0)
