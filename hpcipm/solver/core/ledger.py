"""What has flowed out through the open boundaries, against which conservation is checked."""

import numpy as np

from hpcipm.arrays import Floats
from hpcipm.kernels.outflow import Sums, add_outflow
from hpcipm.kernels.stage import Stage
from hpcipm.solver.core.operator import FiniteVolumeOperator

_CLOSED = ("wall", "symmetry")


class OutflowLedger:
    """It leaves walls out, so its momenta mean nothing. A steady run has no time to sum over."""

    def __init__(self, operator: FiniteVolumeOperator) -> None:
        self._operator, context = operator, operator.context
        opened = [b for b in operator.boundaries if b.condition.kind not in _CLOSED]
        #: Whether the totals in the domain and in this ledger should balance.
        self.is_complete = not (opened and context.case.time.steady)
        #: This rank's `totals` on earlier partitions.
        self.earlier = np.zeros(context.system.states)
        zeros, states = operator.state.tiling.zeros, context.system.states
        self._accounts = [
            (boundary, Sums(*(zeros(len(boundary.rows.cells), states) for _ in range(2))))
            for boundary in opened * self.is_complete
        ]
        self._add = add_outflow.specialized()

    def compile(self) -> None:
        self.add(Stage(0.0, first=True, last=True), 0.0)

    def add(self, stage: Stage, duration: float) -> None:
        """For a stage that the operator is prepared for."""
        operator, length = self._operator, duration * self._operator.context.units["speed"]
        balance, primitives = operator.residual(), operator.state.current
        for boundary, sums in self._accounts:
            rows = boundary.rows.blocks
            blocks = (rows.start, rows.stop) if duration else (0, 0)
            self._add(balance, boundary.faces, primitives, sums, stage, length, blocks)

    def totals(self) -> Floats:
        """The mean of each conserved state that has left this rank, in the solver's units."""
        operator, totals = self._operator, self.earlier.copy()
        for boundary, sums in self._accounts:
            rows, weights = boundary.rows, operator.context.node_probabilities
            areas = operator.domain.cells["areas"][rows.cells, rows.faces][: rows.length]
            totals += operator.state.tiling.untile(sums.start[: rows.length]) @ weights @ areas
        return totals
