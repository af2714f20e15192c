"""A rough inverse of an implicit step's matrix: one multigrid cycle with a first-order Jacobian."""

import numpy as np

from hpcipm.arrays import Floats, Records
from hpcipm.mesh.geometry import sections
from hpcipm.scheme.implicit import tuning
from hpcipm.scheme.implicit.blocks import ScaledBlocks
from hpcipm.scheme.implicit.jacobians import LinearSystem, PseudoTime, assemble, linearize_boundary
from hpcipm.scheme.implicit.multigrid.cycle import Multigrid
from hpcipm.scheme.implicit.multigrid.graph import Graph
from hpcipm.scheme.implicit.multigrid.layout import Layout
from hpcipm.scheme.implicit.multigrid.lines import lines_through
from hpcipm.scheme.implicit.multigrid.transfer import Sums, Transfer
from hpcipm.scheme.operator.operator import FiniteVolumeOperator
from hpcipm.simd import LANES
from hpcipm.simd.layout import padded


def _thinness(cells: Records) -> tuple[Floats, Floats]:
    """Each cell's thickness over its length, and for each face the area across that over its own.

    Neither is above 1, which is their value in cells of an even shape.
    """
    across = sections(cells)
    least = tuning.EVEN_SHAPE * across[:, :1]
    return np.minimum(least[:, 0] / across[:, -1], 1.0), least / np.maximum(cells["areas"], least)


class Preconditioner:
    """All but `compile` is collective. Vectors have the rows of the domain's own cells."""

    def __init__(self, operator: FiniteVolumeOperator) -> None:
        communicator, domain, sizes = operator.context.communicator, operator.domain, operator.sizes
        graph, (thinness, breadths) = Graph.of(communicator, domain), _thinness(domain.cells)
        lines = lines_through(graph, thinness[: domain.count] < tuning.THIN)
        layout = Layout(graph, LANES // sizes.tiling.width, lines)
        # After the edges' slots comes a spare one, and then one for each row outside a boundary.
        spare = len(layout.columns)
        offset = spare + 1 - domain.ghost_rows.stop
        neighbours = np.asarray(domain.stencil.neighbours)[: domain.count]
        slots = np.maximum(neighbours + offset, spare)
        cells, sides = np.nonzero(slots > spare)
        slots[domain.is_inner] = layout.slots

        self._operator, length = operator, domain.all_blocks * LANES + offset
        self._multigrid = Multigrid(layout, sizes, length)
        matrix, rows = self._multigrid.finest.matrix, layout.own_rows
        #: What `apply` takes, and what it gives.
        self.given = self._multigrid.finest.given[:rows]
        self._solution = self._multigrid.finest.solution[:rows]
        #: Tiles of one number: σ.
        self.shifts = sizes.tiling.zeros(rows, dtype="f4")
        places = padded(layout.places).astype(np.int32)
        viscous = operator.additions and operator.additions.viscous
        links, diffusion = None, viscous.diffusion if viscous else None
        if line_blocks := self._multigrid.finest.lines:
            link_slots = np.zeros_like(slots)
            link_slots[domain.is_inner] = line_blocks.slots
            links = line_blocks.blocks, padded(link_slots)
        self._system = LinearSystem(
            matrix, places, padded(slots), links, self.shifts, thinness, breadths, diffusion
        )

        self._boundary_blocks = [
            ScaledBlocks(*(part[patch.blocks.start * LANES + offset :] for part in matrix.blocks))
            for patch in domain.patches
        ]
        ranks, sources = (
            np.full(len(cells), communicator.rank),
            slots[cells, sides].astype(np.int64),
        )
        sums = Sums(ranks, sources, np.ones(len(cells)), layout.places[cells])
        self._add_boundaries = Transfer(
            communicator, sums, (length, len(layout.visits)), layout.together
        )
        self._assemble = assemble.specialized()
        self._linearize = [linearize_boundary.specialized() for _ in operator.boundaries]

    def compile(self, pseudo: PseudoTime) -> None:
        self._fill(pseudo, everything=False)
        self._add_boundaries.compile(self._system.matrix.blocks, self._system.matrix.diagonals)
        self._multigrid.compile()

    def renew(self, pseudo: PseudoTime) -> None:
        """For the state that the operator is prepared for, whose residual is in `given`."""
        with self._operator.context.clock.phase("matrix"):
            self._fill(pseudo, everything=True)
            matrix = self._system.matrix
            self._add_boundaries(matrix.blocks, matrix.diagonals, keeps=True)
            self._multigrid.coarsen()

    def apply(self) -> Floats:
        with self._operator.context.clock.phase("sweeps"):
            self._multigrid.cycle()
        return self._solution

    def _fill(self, pseudo: PseudoTime, everything: bool) -> None:
        operator, current = self._operator, self._operator.state.current
        fields, blocks = (current, self.given, operator.rates), operator.domain.blocks * everything
        self._assemble(operator.residual(), self._system, pseudo, fields, blocks)
        for kernel, patch, terms in zip(
            self._linearize, operator.boundaries, self._boundary_blocks, strict=True
        ):
            tiles = len(patch.rows.blocks) * operator.sizes.tiling.width * everything
            kernel(patch.condition, patch.faces, current, terms, tiles)
