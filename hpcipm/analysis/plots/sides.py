"""Cuts a curve into the arcs that are drawn. A closed one, such as an airfoil, has two sides."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from hpcipm.analysis.plots.lines import pieces
from hpcipm.analysis.plots.views import AXES, Trace
from hpcipm.arrays import Integers

#: By `Arc.side`.
STYLES = {0: "-", 1: "-", -1: "--"}


class Arc(NamedTuple):
    """The two sides of a closed piece share their ends, so they are drawn closed."""

    members: Integers  # the faces or cells, in order
    side: (
        int  # 1 where the other coordinate is higher, -1 where it is lower, and 0 on an open piece
    )


def arcs(line: Trace) -> list[Arc]:
    is_inner, found = np.bincount(line.links.ravel(), minlength=len(line.cells)) > 1, []
    for piece in pieces(line):
        if len(piece) < 3 or not is_inner[piece].all():
            found.append(Arc(piece, 0))
            continue
        turn = int(line.places[piece].argmax())  # a piece starts at its least place
        halves = piece[: turn + 1], np.append(piece[turn:], piece[0])
        along, other = line.places[piece], line.points[piece, across(line)]
        sign = 1 if other @ (np.roll(along, -1) - np.roll(along, 1)) > 0 else -1  # of its area
        found += [Arc(halves[0], sign), Arc(halves[1], -sign)]
    return found


def sides_of(line: Trace) -> Integers:
    """Of each face. One at which the sides meet belongs to the side that it faces."""
    sides = np.zeros(len(line.cells), np.int64)
    for members, side in arcs(line):
        if side and line.normals is not None:
            facing = line.normals[members, across(line)]
            is_alike = facing * np.median(facing) > 0
            sides[members] = side
            sides[members[[0, -1]]] = np.where(is_alike[[0, -1]], side, -side)
    return sides


def add_legend(axes: Axes, names: Sequence[str], lines: Sequence[Trace]) -> None:
    """A colour for each of the `lines`, and a key to the sides if any has them."""
    keys = [(name, f"C{k}", 0) for k, name in enumerate(names)]
    for line in [line for line in lines if any(arc.side for arc in arcs(line))][:1]:
        axis = AXES[across(line)]
        keys += [(f"side of higher {axis}", "k", 1), (f"side of lower {axis}", "k", -1)]
    handles = [Line2D([], [], color=colour, ls=STYLES[side], lw=1.2) for _, colour, side in keys]
    axes.legend(handles, [name for name, *_ in keys], fontsize="small")


def across(line: Trace) -> int:
    """The other axis of the curve's plane."""
    extents = np.ptp(line.points, axis=0)
    return int(np.where([a == line.axis for a in AXES[: len(extents)]], -1, extents).argmax())
