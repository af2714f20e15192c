"""What has flowed out through the open boundaries, against which conservation is checked."""

from typing import NamedTuple

import numpy as np

from hpcipm.arrays import Floats
from hpcipm.scheme.cells.stage import WHOLE_STEP, Blocks, Stage
from hpcipm.scheme.operator.boundaries import Faces, outflow_through
from hpcipm.scheme.operator.faces import FluxBalance
from hpcipm.scheme.operator.operator import FiniteVolumeOperator
from hpcipm.simd import Kernel, Table
from hpcipm.simd.layout import gather, scatter, tile_rows, tile_width


class Sums(NamedTuple):
    """Tiles of the conserved states, per area, with a row for each face."""

    start: Table  # up to the start of this time step
    current: Table


@Kernel
def add_outflow(
    balance: FluxBalance,
    faces: Faces,
    primitives: Table,
    sums: Sums,
    stage: Stage,
    length: float,
    blocks: Blocks,
) -> None:
    """The sums take the same stage as the cells, so the two always balance."""
    first, last = blocks
    for block in range(first, last):
        for tile in range(tile_width(primitives)):
            own = tile_rows(primitives, block - first, tile)
            rows = tile_rows(primitives, block, tile)
            for element in range(len(primitives[0])):
                for pack in range(len(primitives[0, 0])):
                    flux = outflow_through(balance, faces, primitives, own, rows, element, pack)
                    stepped = gather(sums.current, own, element, pack) + flux * length
                    start = gather(sums.start, own, element, pack)
                    total = stage.start_weight * start + (1 - stage.start_weight) * stepped
                    scatter(total, sums.current, own, element, pack)
                    if stage.last:
                        scatter(total, sums.start, own, element, pack)


class OutflowLedger:
    """It leaves walls out, so its momenta mean nothing. It follows only explicit steps in time."""

    def __init__(self, operator: FiniteVolumeOperator) -> None:
        self._operator, context = operator, operator.context
        closed = context.case.equations.closed_boundaries
        opened = [b for b in operator.boundaries if b.condition.kind not in closed]
        #: Whether the totals in the domain and in this ledger should balance.
        in_time = context.case.course.has_time and not operator.sizes.stepper.implicit
        self.is_complete = in_time or not (opened or operator.additions)
        self._added = np.zeros((2, context.system.states))  # at the step's start, and now
        #: This rank's `totals` on earlier partitions.
        self.earlier = np.zeros(context.system.states)
        zeros, states = operator.state.tiling.zeros, context.system.states
        self._accounts = [
            (
                boundary,
                Sums(*(zeros(len(boundary.rows.cells), states, dtype=float) for _ in range(2))),
            )
            for boundary in opened * self.is_complete
        ]
        self._add = add_outflow.specialized()

    def compile(self) -> None:
        self.add(WHOLE_STEP, 0.0)

    def add(self, stage: Stage, duration: float) -> None:
        """For a stage that the operator is prepared for."""
        operator, length = self._operator, duration * self._operator.context.units["speed"]
        balance, primitives = operator.residual(), operator.state.current
        if operator.additions and self.is_complete and duration:
            stepped = self._added[1] + length * operator.additions.totals()
            self._added[1] = (
                stage.start_weight * self._added[0] + (1 - stage.start_weight) * stepped
            )
            self._added[0] = self._added[int(stage.last)]
        for boundary, sums in self._accounts:
            rows = boundary.rows.blocks
            blocks = (rows.start, rows.stop) if duration else (0, 0)
            self._add(balance, boundary.faces, primitives, sums, stage, length, blocks)

    def totals(self) -> Floats:
        """The mean of each conserved state that has left this rank, in the solver's units."""
        operator, totals = self._operator, self.earlier + self._added[0]
        for boundary, sums in self._accounts:
            by_face = operator.state.tiling.untile(sums.start[: boundary.rows.length])
            totals += (by_face * boundary.areas).sum(axis=1) @ operator.context.node_probabilities
        return totals
