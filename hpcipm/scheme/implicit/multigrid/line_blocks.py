"""The couplings along a level's lines, and their elimination over all ranks."""

import itertools

import numpy as np

from hpcipm.scheme.cells.sizes import Sizes
from hpcipm.scheme.implicit.multigrid.layout import Layout
from hpcipm.scheme.implicit.multigrid.smoother import Links, Matrix, invert_diagonals


class LineBlocks:
    """Each edge has its block in `blocks`, at one of the `slots`. Those off the lines share slot 0.

    All but `compile` is collective.
    """

    def __init__(self, layout: Layout, sizes: Sizes) -> None:
        graph, count, directions = layout.graph, layout.line_places, layout.lines.directions
        self._stages = list(itertools.chain(*layout.line_stages))
        self._shift = count - self._stages[0].ghosts.start  # from a ghost's row to its W
        length, states = self._stages[-1].ghosts.stop + self._shift, sizes.system.states
        self.blocks = sizes.tiling.zeros(1 + count + length, states, states, dtype="f4")
        places = layout.places[graph.cells]
        self.slots = (directions != 0) * (1 + places + count * (directions > 0))

        before, after = np.full((2, count), layout.own_rows, np.int32)
        feeds, back, on = np.arange(count, dtype=np.int32), directions < 0, directions > 0
        before[places[back]], after[places[on]] = (
            layout.rows[graph.columns[e]] for e in (back, on)
        )
        homes = np.concatenate([layout.places, layout.rows[len(graph) :] + self._shift])
        feeds[places[back]] = homes[graph.columns[back]]
        self.links = Links(
            self.blocks[1 : 1 + count], self.blocks[1 + count :], before, after, feeds
        )
        self._routes = layout.routes(layout.places, count, self._stages) if graph.is_spread else []
        self._eliminate = invert_diagonals.specialized()

    def compile(self, matrix: Matrix) -> None:
        self._eliminate(matrix, self.links, (0, 0))

    def eliminate(self, matrix: Matrix) -> None:
        upper = np.asarray(self.links.upper)
        for (tiles, ghosts), route in itertools.zip_longest(self._stages, self._routes):
            self._eliminate(matrix, self.links, tiles)
            if route:
                new = route.pull(upper[: len(self.links.lower)])
                upper[ghosts.start + self._shift : ghosts.stop + self._shift] = new
