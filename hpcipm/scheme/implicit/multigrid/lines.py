"""Finds the lines through thin cells, in the same way on any partition. All of it is collective.

A thin cell hardly feels anything but the two that it lies between. So each such stack is solved
as a whole, as in Mavriplis (1998).
"""

from typing import NamedTuple

import numpy as np

from hpcipm.arrays import Integers, Mask
from hpcipm.scheme.implicit import tuning
from hpcipm.scheme.implicit.multigrid.agglomeration import joined
from hpcipm.scheme.implicit.multigrid.graph import Graph

_BITS = 10  # of a step, and of a leg
_NONE = 1 << 62


class Lines(NamedTuple):
    """By own cell and ghost. A line has a new *leg* wherever it passes to another rank."""

    colours: Integers  # -1 outside the lines. Lines that touch differ
    steps: Integers  # from the line's start
    legs: Integers
    #: By edge: -1 to the cell before in its line, 1 to the cell after, and else 0.
    directions: Integers


def no_lines(graph: Graph) -> Lines:
    zeros = np.zeros(len(graph) + len(graph.ghosts), np.int64)
    return Lines(zeros - 1, zeros, zeros, np.zeros(len(graph.cells), np.int64))


def lines_through(graph: Graph, is_thin: Mask) -> Lines:
    """A face links two thin cells if it is over a third of the surface of both."""
    bars = graph.with_ghosts(np.where(is_thin, graph.surfaces / 3, np.inf))
    is_link = graph.areas > np.maximum(bars[graph.cells], bars[graph.columns])
    if not any(graph.communicator.allgather(is_link.any())):
        return no_lines(graph)
    places, legs = divmod(_walked(graph, is_link), 1 << _BITS)
    starts, steps = divmod(places, 1 << _BITS)
    rise = places[graph.columns] - places[graph.cells]
    directions = np.where(is_link & (abs(rise) == 1), rise, 0)
    is_in_line = graph.reduced(np.logical_or, directions != 0, False)
    leaders = np.where(is_in_line, starts[: len(graph)], graph.names)
    whole_lines = joined(graph, leaders)
    colours = whole_lines.route_to(leaders).pull(whole_lines.colours()[: len(whole_lines)])
    colours = graph.with_ghosts(np.where(is_in_line, colours, -1))
    return Lines(colours, steps * (colours >= 0), legs * (colours >= 0), directions)


def _walked(graph: Graph, is_link: Mask) -> Integers:
    """For each cell and ghost, in one number: the name of its line's start, its step and its leg.

    Walks set out from all ends, and that from the lower name wins. A closed ring has no end.
    """
    cells, columns = graph.cells[is_link], graph.columns[is_link]
    strides = (1 << _BITS) + (columns >= len(graph))
    is_end = np.bincount(cells, minlength=len(graph)) == 1
    marks = np.where(is_end, graph.names << 2 * _BITS, _NONE)
    for _ in range(tuning.LONGEST_LINE):
        before = graph.with_ghosts(marks)
        np.minimum.at(marks, cells, before[columns] + strides)
        if all(graph.communicator.allgather((marks == before[: len(graph)]).all())):
            break
    return graph.with_ghosts(marks)
