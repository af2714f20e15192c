"""The levels of the multigrid, and the cycle through them."""

from itertools import pairwise

from hpcipm.scheme.cells.sizes import Sizes
from hpcipm.scheme.implicit import tuning
from hpcipm.scheme.implicit.multigrid.agglomeration import agglomerated
from hpcipm.scheme.implicit.multigrid.coarsening import Coarsening, coarsening_between
from hpcipm.scheme.implicit.multigrid.layout import Layout
from hpcipm.scheme.implicit.multigrid.level import Level
from hpcipm.scheme.implicit.multigrid.lines import no_lines


class Multigrid:
    """Fill the matrix of the `finest` level, and call `coarsen`. Then fill its b, and call `cycle`.

    All but `compile` is collective.
    """

    def __init__(self, layout: Layout, sizes: Sizes, slots: int) -> None:
        """The finest level gets so many `slots`, of which the caller may use those left over."""
        self._levels: list[Level] = []
        self._coarsenings: list[Coarsening] = []
        self._visits: list[tuple[int, int]] = []
        from_finer = None
        while layout.graph.total > (
            tuning.SHORTEST_CHAIN if layout.graph.is_chain else tuning.COARSEST
        ):
            pairings, visits = (
                tuning.PAIRINGS[sizes.system.dimension],
                tuning.CYCLE[bool(from_finer)],
            )
            if layout.graph.is_chain:
                pairings, visits = 1, tuning.CHAIN_CYCLE
            self._visits.append(visits)
            graph, parents = agglomerated(layout.graph, pairings)
            if graph.total > 0.7 * layout.graph.total:  # the mesh falls into loose cells
                break
            coarse = Layout(graph, layout.together, no_lines(graph))
            self._coarsenings.append(
                to_coarser := coarsening_between(layout, coarse, parents, slots)
            )
            self._levels.append(Level(layout, sizes, slots, from_finer, to_coarser))
            layout, slots, from_finer = coarse, len(coarse.columns), to_coarser
        self._levels.append(Level(layout, sizes, slots, from_finer, None))
        self.finest = self._levels[0]

    def compile(self) -> None:
        self.finest.compile()
        for transfers in self._coarsenings[:1]:
            matrix = self.finest.matrix
            transfers.diagonals.compile(matrix.diagonals, matrix.diagonals)
            transfers.blocks.compile(matrix.blocks, matrix.blocks)
            transfers.defects.compile(self.finest.given, self.finest.given)

    def coarsen(self) -> None:
        for transfers, (fine, coarse) in zip(
            self._coarsenings, pairwise(self._levels), strict=True
        ):
            transfers.diagonals(fine.matrix.diagonals, coarse.matrix.diagonals)
            transfers.blocks(fine.matrix.blocks, coarse.matrix.blocks)
        for level in self._levels:
            level.invert_diagonals()

    def cycle(self, depth: int = 0) -> None:
        """x ≈ A⁻¹ b, as a fixed linear map."""
        level = self._levels[depth]
        level.sweep(from_zero=True)
        if depth == len(self._coarsenings):
            for _ in range(tuning.COARSEST_SWEEPS):
                level.sweep()
            return
        transfers, coarse = self._coarsenings[depth], self._levels[depth + 1]
        visits, sweeps = self._visits[depth]
        for _ in range(visits):
            transfers.defects(level.defects(), coarse.given)
            self.cycle(depth + 1)
            transfers.corrections(coarse.solution, level.solution, keeps=True)
            for _ in range(sweeps):
                level.sweep()
