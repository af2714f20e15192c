"""What viscosity and sources add to the residual. It is stored, and the flux's kernels read it."""

import numpy as np

from hpcipm.arrays import Floats
from hpcipm.equations import System
from hpcipm.problem.context import Context
from hpcipm.scheme.cells.domain import Domain
from hpcipm.scheme.cells.sizes import Sizes
from hpcipm.scheme.cells.state import NodalState
from hpcipm.scheme.cells.stencil import ByNode
from hpcipm.scheme.operator.boundaries import BoundaryPatch
from hpcipm.scheme.operator.sources import Sources
from hpcipm.scheme.operator.speeds import imbalance
from hpcipm.scheme.operator.viscous.terms import ViscousTerms
from hpcipm.simd import Kernel, Table, aligned
from hpcipm.simd.lanes import filled, maximum
from hpcipm.simd.layout import gather, rows_of_tile, store_maxima, tile_width


@Kernel
def find_imbalances(
    system: System, primitives: Table, residual: Table, rates: Table, blocks: int
) -> None:
    for tile in range(blocks * tile_width(primitives)):
        rows, fastest = rows_of_tile(primitives, tile), filled(0.0)
        for element in range(len(primitives[0])):
            for pack in range(len(primitives[0, 0])):
                w, outflow = (
                    gather(primitives, rows, element, pack),
                    gather(residual, rows, element, pack),
                )
                fastest = maximum(fastest, imbalance(system, w, outflow))
        store_maxima(fastest, rates, rows)


class Additions:
    """Making one is collective, and so is `renew`."""

    def __init__(
        self,
        context: Context,
        domain: Domain,
        sizes: Sizes,
        state: NodalState,
        boundaries: list[BoundaryPatch],
    ) -> None:
        self._context, self._domain, self._state = context, domain, state
        self._sources = Sources(context, domain, state) if context.case.source else None
        self.viscous, self._volumes = None, domain.geometry.for_kernels(domain.geometry.volumes)
        if context.case.equations.is_viscous:
            self.viscous = ViscousTerms(context, domain, sizes, state, boundaries)
        rows, is_shared = len(domain.cells), self._sources and not self.viscous
        #: Tiles, for the own rows.
        self.residual = (
            self._sources.residual if self._sources and is_shared else sizes.residual(rows)
        )
        self._rates, self._imbalances = aligned((rows,)), aligned((rows,))
        self._find_imbalances = find_imbalances.specialized()

    def compile(self) -> None:
        self._find_imbalances(
            self._context.system, self._state.current, self.residual, self._rates, 0
        )
        if self.viscous:
            self.viscous.compile(self.residual, self._rates)

    def set_time(self, time: float) -> None:
        for patch in self.viscous.patches if self.viscous else ():
            patch.set_time(time)
        if self._sources:
            self._sources.renew(time)

    def renew(self) -> None:
        """After `set_time`. No block rests, since these terms reach further than a flux does."""
        self._state.active.wake()
        if self.viscous:
            if self._sources:
                self.residual[:] = self._sources.residual
            self.viscous.renew(self.residual, keeps=bool(self._sources))

    def rates(self) -> Floats:
        """By own row, what they add to the inverse of the longest stable step.

        An explicit step is then a convex combination of one by the fluxes and one by these terms,
        and neither takes all of a density or a pressure.
        """
        system, blocks = self._context.system, self._domain.blocks
        if self.viscous:
            self.viscous.find_rates(self._rates)
        if self._context.case.course.has_time or self._context.case.time.solver == "explicit":
            self._find_imbalances(
                system, self._state.current, self.residual, self._imbalances, blocks
            )
        return self._rates + self._imbalances

    def totals(self) -> Floats:
        """The integral of the mean over the own cells, for each state."""
        residual = self.residual[: self._domain.count]
        if isinstance(self._volumes, ByNode):
            sums = np.einsum("rep...w,repw->ep...w", residual, self._volumes.tiles[: len(residual)])
        else:
            sums = np.tensordot(self._volumes[: len(residual)], residual, axes=1)
        return self._state.tiling.untile(sums[None])[:, 0] @ self._context.node_probabilities
