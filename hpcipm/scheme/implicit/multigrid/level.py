"""The matrix and the vectors of one level, and its sweeps over all ranks."""

import numpy as np

from hpcipm.arrays import Floats
from hpcipm.parallel import Route
from hpcipm.scheme.cells.sizes import Sizes
from hpcipm.scheme.implicit.blocks import ScaledBlocks
from hpcipm.scheme.implicit.multigrid.coarsening import Coarsening
from hpcipm.scheme.implicit.multigrid.layout import Layout, Stage
from hpcipm.scheme.implicit.multigrid.line_blocks import LineBlocks
from hpcipm.scheme.implicit.multigrid.smoother import (
    AHEAD,
    Matrix,
    Vectors,
    find_defects,
    invert_diagonals,
    sweep,
    sweep_down,
)
from hpcipm.simd.compiler import narrowest_float


def matrix_arrays(sizes: Sizes, places: int, slots: int) -> tuple[Floats, ScaledBlocks]:
    zeros, states = sizes.tiling.zeros, sizes.system.states
    values = zeros(slots, states, states, dtype=narrowest_float())
    return zeros(places, states, states, dtype="f4"), ScaledBlocks(values, zeros(slots, dtype="f4"))


class Level:
    """All but `compile` is collective."""

    def __init__(
        self,
        layout: Layout,
        sizes: Sizes,
        slots: int,
        from_finer: Coarsening | None,
        to_coarser: Coarsening | None,
    ) -> None:
        """The transfers need room for what they bring from other ranks."""
        self._tiles = layout.tiles
        places, changes = len(layout.visits), layout.all_rows
        if to_coarser:
            places, slots = to_coarser.diagonals.length, to_coarser.blocks.length
            changes = to_coarser.defects.length
        visits, columns = (
            np.pad(rows, (0, AHEAD * layout.together)) for rows in (layout.visits, layout.columns)
        )
        diagonals, blocks = matrix_arrays(sizes, places, slots)
        self.matrix = Matrix(diagonals, blocks, visits, columns, layout.earlier, layout.later)
        solution = from_finer.corrections.length if from_finer else layout.all_rows
        self.given, self.solution, self.changes = map(
            sizes.vector, (layout.all_rows, solution, changes)
        )
        self._vectors = Vectors(self.given, self.solution, self.changes)
        self._own = self.solution[: layout.own_rows]
        self._points = layout.line_places // layout.together, layout.tiles
        self._colours = _exchanges(layout, layout.point_stages)
        self._line_colours = [_exchanges(layout, legs) for legs in layout.line_stages]
        self.lines = LineBlocks(layout, sizes) if layout.line_stages else None
        self._sweep, self._sweep_up, self._sweep_down, self._defects, self._invert = (
            kernel.specialized()
            for kernel in (sweep, sweep, sweep_down, find_defects, invert_diagonals)
        )

    def compile(self) -> None:
        self._sweep(self.matrix, None, self._vectors, (0, 0), True)
        self._defects(self.matrix, self.changes, 0)
        self._invert(self.matrix, None, (0, 0))
        if self.lines:
            self.lines.compile(self.matrix)
            self._sweep_up(self.matrix, self.lines.links, self._vectors, (0, 0), True)
            self._sweep_down(self.matrix, self.lines.links, self._vectors, (0, 0))

    def invert_diagonals(self) -> None:
        self._invert(self.matrix, None, self._points)
        if self.lines:
            self.lines.eliminate(self.matrix)

    def sweep(self, from_zero: bool = False) -> None:
        matrix, vectors, links = self.matrix, self._vectors, self.lines and self.lines.links
        for legs in self._line_colours:
            for stage, route in legs:
                self._sweep_up(matrix, links, vectors, stage.tiles, from_zero)
                self._exchange(stage.ghosts, route, from_zero)
            for stage, route in reversed(legs):
                self._sweep_down(matrix, links, vectors, stage.tiles)
                self._exchange(stage.ghosts, route, is_second=True)
        for stage, route in self._colours:
            self._sweep(matrix, None, vectors, stage.tiles, from_zero)
            self._exchange(stage.ghosts, route, from_zero)

    def defects(self) -> Floats:
        """b - A x, right after a sweep."""
        self._defects(self.matrix, self.changes, self._tiles)
        return self.changes

    def _exchange(
        self, ghosts: slice, route: Route | None, from_zero: bool = False, is_second: bool = False
    ) -> None:
        """The ghosts' changes get the bits that their owners have."""
        if route:
            new = route.pull(self._own)
            change = (0 if from_zero else self.solution[ghosts]) - new
            self.changes[ghosts] = self.changes[ghosts] + change if is_second else change
            self.solution[ghosts] = new


def _exchanges(layout: Layout, stages: list[Stage]) -> list[tuple[Stage, Route | None]]:
    """A level that lies on one rank has none, and so can take all these stages in one."""
    if not layout.graph.is_spread:
        return [(Stage((stages[0].tiles[0], stages[-1].tiles[1]), slice(0)), None)]
    routes = layout.routes(np.arange(len(layout.graph)), layout.own_rows, stages)
    return list(zip(stages, routes, strict=True))
