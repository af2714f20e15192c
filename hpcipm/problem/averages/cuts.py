"""Cuts pieces of cells along their switches, into parts in which no branch changes.

Each switch is taken as a plane across the whole piece. So the two sides of a thin, curved layer
stay parallel, and it keeps its volume however thin it is.
"""

from typing import NamedTuple, Self

import numpy as np

from hpcipm.arrays import Floats, Integers, Mask
from hpcipm.mesh.simplices import edges
from hpcipm.problem.averages import tuning
from hpcipm.problem.averages.survey import Survey
from hpcipm.problem.averages.tape import Tape, step


class Parts(NamedTuple):
    """Simplices within pieces. The last axis of each array runs over them."""

    pieces: Integers
    corners: Floats  # corners x barycentric coordinates in the piece
    shares: Floats  # of the piece
    branches: Floats  # for each switch, or NaN where it is left to follow its argument

    @classmethod
    def whole(cls, pieces: Integers, corners: int, branches: Floats) -> Self:
        identity = np.repeat(np.eye(corners)[..., None], len(pieces), axis=-1)
        return cls(pieces, identity, np.ones(len(pieces)), branches)

    def only(self, chosen: Mask | Integers) -> "Parts":
        rows = np.flatnonzero(chosen) if chosen.dtype == bool else chosen
        return Parts._make(np.take(array, rows, axis=-1) for array in self)

    def joined(self, other: "Parts") -> "Parts":
        return Parts._make(np.concatenate(pair, axis=-1) for pair in zip(self, other, strict=True))

    def interpolated(self, values: Floats) -> Floats:
        """From corners x ... x parts at the pieces' corners, to the same at the parts' own."""
        weights = self.corners.reshape(*self.corners.shape[:2], *[1] * (values.ndim - 2), -1)
        return sum(
            (weights[:, k] * values[k] for k in range(1, len(values))), weights[:, 0] * values[0]
        )


def cut(
    tape: Tape, simplices: Floats, nodes: Integers, found: Survey, chosen: Mask
) -> tuple[Parts, Floats]:
    """The parts of the `chosen` pieces, and for each piece how far its switches are from flat."""
    corners, dimension, count = simplices.shape
    branches = np.empty((len(tape.switches), count))
    for row, (low, high, *_) in zip(branches, found.branches, strict=True):
        row[:] = np.where(low == high, low, np.nan)
    parts, bends = Parts.whole(np.arange(count), corners, branches).only(chosen), np.zeros(count)
    for switch, place in enumerate(tape.switches):
        is_open = np.broadcast_to(found.is_open(switch), count) & (bends < np.inf)
        if not (due := is_open[parts.pieces] & np.isnan(parts.branches[switch])).any():
            continue
        near, operation = parts.only(due), tape.operations[place]
        vertices = simplices.take(near.pieces, axis=-1)
        points = np.concatenate([vertices, vertices[edges(corners)].mean(axis=0)])
        points = np.ascontiguousarray(points.swapaxes(0, 1))
        samples = tape.evaluate(operation.operands, points, nodes[near.pieces], near.branches)[0]
        plane, sag = _plane(samples, corners)
        heights = near.interpolated(plane)

        middle = 0.5 * (heights.min(axis=0) + heights.max(axis=0))
        level = 0 * middle if operation.function is step else np.rint(middle)
        heights, change = heights - level, np.ptp(samples, axis=0)
        heights[abs(heights) <= tuning.ON_FACE * change] = 0
        is_clear = (heights.min(axis=0) > 2 * sag) | (heights.max(axis=0) < -2 * sag)
        bend = np.where(is_clear | (sag <= tuning.ON_FACE * change), 0, sag / change)
        has_one_level = operation.function is step or abs(heights).max(axis=0) + 2 * sag <= 1
        np.maximum.at(bends, near.pieces, np.where(has_one_level & np.isfinite(sag), bend, np.inf))

        near.branches[switch] = level
        near, heights = _split(near, heights)
        if operation.function is step:
            near.branches[switch] = (heights > 0).any(axis=0)
        else:
            near.branches[switch] -= (heights < 0).any(axis=0)
        parts = parts.only(~due).joined(near)
        bends[np.bincount(parts.pieces, minlength=count) > tuning.MOST_PARTS[dimension]] = np.inf
    return parts, bends


def _plane(samples: Floats, corners: int) -> tuple[Floats, Floats]:
    """A plane's values at the corners, and the most by which the edges' middles stray from it.

    The `samples` are at the corners and then at those middles. The plane has the mean of their
    parabola, so that a curved front gains as much in some pieces as it loses in others.
    """
    sags = samples[corners:] - samples[edges(corners)].mean(axis=0)
    return samples[:corners] + 4 * sum(sags) / (corners * (corners + 1)), abs(sags).max(axis=0)


def _split(parts: Parts, heights: Floats) -> tuple[Parts, Floats]:
    """Each edge whose ends have `heights` of opposite signs is parted where the height is 0."""
    for i, j in edges(len(heights)).T:
        crossed = np.flatnonzero(np.sign(heights[i]) * np.sign(heights[j]) < 0)
        added, their_heights = parts.only(crossed), heights[:, crossed]
        to_i, to_j = abs(their_heights[[i, j]]) / abs(their_heights[i] - their_heights[j])
        point = to_j * added.corners[i] + to_i * added.corners[j]
        parts.corners[j][:, crossed], heights[j, crossed] = point, 0
        parts.shares[crossed] *= to_i
        added.corners[i], their_heights[i] = point, 0
        added.shares[:] *= to_j
        parts, heights = parts.joined(added), np.concatenate([heights, their_heights], axis=-1)
    return parts, heights
