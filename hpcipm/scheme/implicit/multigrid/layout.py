"""Where a level keeps its cells and its blocks, so that a sweep reads memory in order."""

import itertools
from typing import NamedTuple

import numpy as np

from hpcipm.arrays import Integers
from hpcipm.parallel import Route
from hpcipm.scheme.implicit.multigrid.graph import Graph
from hpcipm.scheme.implicit.multigrid.lines import Lines
from hpcipm.simd import LANES
from hpcipm.simd.layout import block_count


class Lists(NamedTuple):
    """A list for each row. The rows of a tile are padded to one length, and lie side by side."""

    starts: Integers  # tiles + 1, in entries. An entry has one slot for each row of its tile
    slots: Integers  # of the items


def lists_by_tile(rows: Integers, tiles: int, together: int) -> Lists:
    """For items that belong to these rows. The items of one row stay in their order."""
    counts = np.bincount(rows, minlength=tiles * together)
    starts = np.append(0, counts.reshape(tiles, together).max(axis=1).cumsum())
    entries = starts[rows // together] + _earlier_alike(rows, counts)
    return Lists(starts, entries * together + rows % together)


class Stage(NamedTuple):
    """What a sweep does between two exchanges."""

    tiles: tuple[int, int]
    ghosts: slice  # the rows of those that other ranks renew meanwhile


class Layout:
    """A sweep visits the own cells in tiles of `together`: first any lines, and then by colour.

    Each cell has a *place* in that order for its diagonal block. Each edge has a *slot* for its
    block: first come those to earlier cells, then to later ones, and then those along the lines.
    A vector has a *row* for each own cell in the graph's order, then a spare block, and then the
    ghosts by stage. Making one is collective.
    """

    def __init__(self, graph: Graph, together: int, lines: Lines) -> None:
        self.graph, self.together, self.lines, own = graph, together, lines, len(graph)
        in_line, colours = lines.colours >= 0, graph.colours()
        counts = graph.communicator.maximum(np.max([*lines[:3], colours], axis=1, initial=-1))
        line_colours, steps, legs, point_colours = (counts + 1).tolist()
        first_of_points = line_colours * legs
        stages = np.where(in_line, lines.colours * legs + lines.legs, first_of_points + colours)
        count = first_of_points + point_colours

        groups = (stages * steps + lines.steps)[:own]
        starts, self.places = _grouped(groups, count * steps, together)
        tiles = (starts[::steps] // together).tolist()
        self.tiles, self.line_places = tiles[-1], tiles[first_of_points] * together
        self.own_rows = block_count(own) * LANES
        starts, ghosts = (self.own_rows + LANES + x for x in _grouped(stages[own:], count, 1))
        everything = [*map(Stage, itertools.pairwise(tiles), map(slice, starts, starts[1:]))]
        #: For each colour of lines, its legs. And then the other cells, colour by colour.
        self.line_stages = [everything[k * legs : (k + 1) * legs] for k in range(line_colours)]
        self.point_stages = everything[first_of_points:]
        self.all_rows = block_count(int(starts[-1])) * LANES
        #: Of each own cell and ghost.
        self.rows = np.concatenate([np.arange(own), ghosts])
        #: By place: the cell's row.
        self.visits = np.full(self.tiles * together, self.own_rows, np.int32)
        self.visits[self.places] = np.arange(own)

        turns = np.where(in_line, lines.colours, line_colours + colours) * steps + lines.steps
        kinds = np.where(lines.directions, 2, turns[graph.columns] >= turns[graph.cells])
        places = self.places[graph.cells] + kinds * len(self.visits)
        starts, self.slots = lists_by_tile(places, 3 * self.tiles, together)
        self.earlier, self.later = (starts[k * self.tiles :][: self.tiles + 1] for k in (0, 1))
        #: By slot: the row across the edge.
        self.columns = np.full(starts[-1] * together, self.own_rows, np.int32)
        self.columns[self.slots] = self.rows[graph.columns]

    def routes(self, numbers: Integers, length: int, stages: list[Stage]) -> list[Route]:
        """To the ghosts of each stage, from an array that has the own cells at these `numbers`."""
        graph, (ranks, sources) = self.graph, np.zeros((2, self.all_rows), np.int64)
        ranks[self.rows[len(graph) :]] = graph.owners(graph.ghosts)
        sources[self.rows] = graph.with_ghosts(numbers)
        return [
            graph.communicator.route(ranks[s.ghosts], sources[s.ghosts], length) for s in stages
        ]


def _grouped(groups: Integers, count: int, together: int) -> tuple[Integers, Integers]:
    """Where each group starts if it is padded to whole tiles, and where each cell then is."""
    sizes = np.bincount(groups, minlength=count)
    starts = np.append(0, (-(-sizes // together) * together).cumsum())
    return starts, starts[groups] + _earlier_alike(groups, sizes)


def _earlier_alike(kinds: Integers, counts: Integers) -> Integers:
    """For each item, how many of its kind come before it."""
    order, earlier = np.argsort(kinds, kind="stable"), np.empty_like(kinds)
    earlier[order] = np.arange(len(kinds)) - (counts.cumsum() - counts)[kinds[order]]
    return earlier
