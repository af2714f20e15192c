"""Halves the simplices of cells until the formulas are simple in each, and gives points in those.

A *task* is one cell at one node. What becomes of its pieces, and their order, depend on it alone.
"""

from collections.abc import Iterator
from typing import NamedTuple, Self

import numpy as np

from hpcipm.arrays import Floats, Integers, Mask
from hpcipm.mesh.simplices import edges, points_in, quadrature
from hpcipm.problem.averages import tuning
from hpcipm.problem.averages.cuts import Parts, cut
from hpcipm.problem.averages.survey import Survey, Surveyor
from hpcipm.problem.averages.tape import Tape


class Pieces(NamedTuple):
    simplices: Floats
    tasks: Integers
    shares: Floats  # of the cell

    def only(self, chosen: Mask) -> Self:
        return type(self)(*(array.compress(chosen, axis=-1) for array in self))

    def halved(self, axes: list[int]) -> Self:
        """Across the edge that is longest along `axes`."""
        ends, rows = edges(len(self.simplices)), np.arange(len(self.tasks))
        spans = (self.simplices[ends[0]] - self.simplices[ends[1]])[:, axes]
        i, j = ends[:, np.square(spans).sum(axis=1).argmax(axis=0)]
        halves = np.concatenate([self.simplices] * 2, axis=-1)
        middles = 0.5 * (halves[i, :, rows] + halves[j, :, rows])
        halves[i, :, rows] = halves[j, :, rows + len(rows)] = middles
        return type(self)(halves, np.tile(self.tasks, 2), np.tile(self.shares / 2, 2))


class Samples(NamedTuple):
    """One rule in some simplices, which the last axis of each array runs over."""

    simplices: Floats
    tasks: Integers
    branches: Floats
    at_pole: Mask  # where the formulas may be unbounded
    points: Floats  # dimension x points
    weights: Floats  # points. A task's add up to 1


def samples(surveyor: Surveyor, pieces: Pieces, nodes: Integers) -> Iterator[Samples]:
    """`nodes` has one for each task."""
    axes = sorted(surveyor.tape.axes)
    waiting = [(pieces, tuning.MOST_HALVINGS * len(axes))]
    while waiting:
        pieces, halvings = waiting.pop()
        first, last = pieces.tasks.min(), pieces.tasks.max()
        if len(pieces.tasks) > tuning.PIECES_AT_ONCE and first < last:
            early = pieces.tasks <= (first + last) // 2
            waiting += [(pieces.only(~early), halvings), (pieces.only(early), halvings)]
            continue
        with np.errstate(all="ignore"):
            unsettled, done = _settle(surveyor, pieces, nodes[pieces.tasks], halvings > 0)
        yield from done
        if unsettled.any():
            waiting.append((pieces.only(unsettled).halved(axes), halvings - 1))


def _settle(
    surveyor: Surveyor, pieces: Pieces, nodes: Integers, may_halve: bool
) -> tuple[Mask, list[Samples]]:
    """Which pieces to halve, and the samples of the others."""
    simplices, (corners, dimension, count) = pieces.simplices, pieces.simplices.shape
    tape, found = surveyor.tape, surveyor(simplices.min(0), simplices.max(0), nodes)
    roughness = np.broadcast_to(found.roughness, count)
    is_rough = roughness > tuning.RESOLVED
    parts, bends = cut(tape, simplices, nodes, found, ~is_rough)

    unsettled = (is_rough | (bends > _flat(tape, dimension))) & _matters(found, pieces.shares)
    unsettled &= may_halve and _is_affordable(pieces, unsettled, roughness)
    is_sampled = is_rough | (bends > tuning.BENT)
    last = np.flatnonzero(is_sampled & ~unsettled)
    free = Parts.whole(last, corners, np.full((len(tape.switches), len(last)), np.nan))
    parts = parts.only(~(is_sampled | unsettled)[parts.pieces]).joined(free)

    varies, at_pole = np.zeros(count, bool), np.zeros(count, bool)
    for place, bounds in zip(tape.outputs, found.outputs, strict=True):
        varies |= tape.operations[place].varies & (bounds.low != bounds.high)
        at_pole |= np.isinf(bounds.width)
    degrees = np.where(is_sampled | varies, 5, 1)
    done = []
    for degree in np.unique(degrees[parts.pieces]):
        some = parts.only(degrees[parts.pieces] == degree)
        own = some.interpolated(simplices.take(some.pieces, axis=-1))
        weights, points = quadrature(dimension, degree)
        weights = weights[:, None] * (some.shares * pieces.shares[some.pieces])
        tasks, poles = pieces.tasks[some.pieces], at_pole[some.pieces]
        done.append(Samples(own, tasks, some.branches, poles, points_in(own, points), weights))
    return unsettled, done


def _flat(tape: Tape, dimension: int) -> float:
    cost = len(tape.order) * tape.nodes
    return min(tuning.FLAT[dimension] * max(1, cost / tuning.CHEAP), tuning.BENT)


def _matters(found: Survey, shares: Floats) -> Mask:
    is_negligible = np.ones(len(shares), bool)
    for bounds in found.outputs:
        is_negligible &= shares * bounds.width <= tuning.NEGLIGIBLE * bounds.least_size
    return ~is_negligible


def _is_affordable(pieces: Pieces, unsettled: Mask, roughness: Floats) -> Mask:
    """For each piece, whether its task may halve all that it has `unsettled`."""
    tasks, dimension = pieces.tasks - pieces.tasks.min(), pieces.simplices.shape[1]
    counts, shares = (np.bincount(tasks, unsettled * each) for each in (1.0, pieces.shares))
    noisy_shares = np.bincount(tasks, (roughness > tuning.NOISE) * pieces.shares)
    is_noise = np.isclose(noisy_shares, 1) & (counts >= tuning.NOISY_PIECES[dimension])
    is_crowded = counts * shares**2 > tuning.MOST_CROWDING[dimension]
    return ~(is_noise | is_crowded | (counts > tuning.MOST_PIECES[dimension]))[tasks]
