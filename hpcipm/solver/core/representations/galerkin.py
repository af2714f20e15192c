"""Stochastic Galerkin: the ansatz is the polynomial that has the moments, u = ūᵀφ."""

from hpcipm.kernels.stage import Stage
from hpcipm.solver.core.representations.modal import Modal


class Galerkin(Modal):
    def _solver(self, stage: Stage | None) -> None:
        return None
