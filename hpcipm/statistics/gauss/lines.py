"""Interpolates along one input, between and beyond the Gauss nodes of one element.

A *line* is one variable's values at those nodes. It has two interpolants:

- the polynomial through all nodes, whose error is estimated by the line's two top modes;
- Steffen's monotone cubic (Astronomy and Astrophysics 239, 1990), which stays between the
  two nearest nodes. Beyond the last node it goes straight on, for as far as the last three
  secants agree.

Where the estimate is small, the cubic is moved to within it of the polynomial. Elsewhere the
cubic stands. Across a jump it gives way to the nearest node's value, since no outcome lies between
the two sides. All sizes are free, so the kernel is compiled once for all cases.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hpcipm.arrays import Floats, Integers, Mask
from hpcipm.simd import Kernel, Pack, Table, inlined, traced
from hpcipm.simd.lanes import any_lane, fma, maximum, minimum, where, zeros_like
from hpcipm.statistics import tuning

_ROUNDING = 1e-15


class LineNodes(NamedTuple):
    """Each has an item for each node. An interval has the number of its first node."""

    weights: Table
    top_modes: Table  # x 2: takes a line to its two highest modes
    widths: Table  # of the intervals
    beside: Table  # these two are the `jump_stencil`
    ratios: Table


class Points(NamedTuple):
    """Each has an item for each point."""

    intervals: Table  # the nearest one
    nearest: Table  # node
    hermite: Table  # x 3: the cubic's factors of the interval's secant and of its two slopes
    beyond: Table  # the signed distance past the outermost node, or 0
    amplification: Table  # the size of the top modes nearby
    lagrange: Table  # x nodes, flattened


def jump_stencil(count: int) -> tuple[Integers, Floats]:
    """For each interval of `count` nodes: the three to each side, and the ratio that makes a jump.

    Past the end of the line, the nearest one stands in. If there is none, it is `count - 1`.
    """
    own, last = np.arange(count - 1)[:, None, None], count - 2
    beside = own + np.outer([-1, 1], [1, 2, 3])
    beside = np.where((beside >= 0) & (beside <= last), beside, beside[..., :1])
    missing = (beside < 0) | (beside > last)
    ratios = np.where(missing.any(axis=(1, 2)), tuning.JUMP_AT_AN_END, tuning.JUMP)
    return np.where(missing, count - 1, beside).reshape(-1, 6), ratios


@traced
def is_jump(secant: Pack, beside: Sequence[Pack] | Floats, ratio: Floats | float) -> Mask:
    """Whether a secant's size dwarfs that of two in a row on each side.

    On one side, one may be passed over, since a node that lies in a shock shares the jump between
    two intervals. What rises over three is a ramp.
    """
    near, far = ([np.maximum(beside[k], beside[k + 1]) for k in ks] for ks in ((0, 3), (1, 4)))
    passing = np.minimum(np.maximum(near[0], far[1]), np.maximum(far[0], near[1]))
    return secant * (1 / ratio) > np.minimum(np.maximum(*near), passing)


@traced
def _jumps_at(nodes: LineNodes, secants: Table, interval: int) -> Pack:
    beside = [abs(secants[nodes.beside[interval, k]]) for k in range(6)]
    return np.where(is_jump(abs(secants[interval]), beside, nodes.ratios[interval]), 1.0, 0.0)


@inlined
def _minmod(a: Pack, b: Pack) -> Pack:
    zero = zeros_like(a)
    return maximum(minimum(a, b), zero) + minimum(maximum(a, b), zero)


@inlined
def _find_slopes(nodes: LineNodes, line: Table, secants: Table, slopes: Table, count: int) -> None:
    """The parabola's through three nodes, limited to twice either secant.

    Between intervals of widths a and b and secants s and t, it is minmod((b s + a t) / (a + b),
    2 s, 2 t). The end slopes make the first and the last piece a parabola.
    """
    widths, last = nodes.widths, count - 1
    for k in range(last):
        secants[k] = (line[k + 1] - line[k]) * (1 / widths[k])
    slopes[1], secants[last] = secants[0], zeros_like(secants[0])
    for k in range(1, last):
        before, after = secants[k - 1], secants[k]
        parabola = before + (after - before) * (widths[k - 1] / (widths[k - 1] + widths[k]))
        slopes[k] = _minmod(parabola, 2.0 * _minmod(before, after))
    slopes[0] = 2.0 * secants[0] - slopes[1]
    slopes[last] = 2.0 * secants[last - 1] - slopes[last - 1]


@inlined
def _reach(nodes: LineNodes, secants: Table, interval: int, inward: int, count: int) -> Pack:
    """How far the line may be continued past the end that `interval` touches."""
    change = zeros_like(secants[0])
    for k in range(min(2, count - 2)):
        outer = interval + k * inward
        change = maximum(change, abs(secants[outer] - secants[outer + inward]))
    size = abs(secants[interval])
    reach = (tuning.REACH * nodes.widths[interval]) * size / maximum(change, _ROUNDING * size)
    return where(change < tuning.BEND * size, reach, zeros_like(size))


@inlined
def _error_and_variance(nodes: LineNodes, line: Table, count: int) -> tuple[Pack, Pack]:
    mean = square = top = second = size = zeros_like(line[0])
    for k in range(count):
        weighted = nodes.weights[k] * line[k]
        mean, square = mean + weighted, fma(weighted, line[k], square)
        size = size + abs(weighted)
        top = fma(nodes.top_modes[k, 0], line[k], top)
        second = fma(nodes.top_modes[k, 1], line[k], second)
    return abs(top) + abs(second) + _ROUNDING * size, square - mean * mean


@Kernel
def interpolate_lines(
    nodes: LineNodes,
    points: Points,
    values: Table,
    result: Table,
    scratch: tuple[Table, Table, Table, Table],
    shape: tuple[int, int, int, int],
) -> None:
    """From packs `values`, outer x nodes x inner, to `result`, outer x points x inner.

    `shape` is (outer, nodes, points, inner), with at least two nodes. Both arrays are flat, and
    each of `scratch` has a pack for each node.
    """
    (outer, count, point_count, inner), (line, secants, slopes, jumps) = shape, scratch
    for index in range(outer * inner):
        row, column = index // inner, index % inner
        source, target = row * count * inner + column, row * point_count * inner + column
        # Differences from a likely node lose no digits to a mean that dwarfs them.
        reference = values[source + count // 2 * inner]
        for k in range(count):
            line[k] = values[source + k * inner] - reference
        _find_slopes(nodes, line, secants, slopes, count)
        for k in range(count - 1):
            jumps[k] = _jumps_at(nodes, secants, k) if count > 2 else zeros_like(reference)
        reach_down = _reach(nodes, secants, 0, 1, count)
        reach_up = _reach(nodes, secants, count - 2, -1, count)
        top, variance = _error_and_variance(nodes, line, count)
        for k in range(1, count - 2):  # a node halfway up a jump empties the top modes
            variance = where(jumps[k] != 0.0, zeros_like(variance), variance)
        for point in range(point_count):
            k, beyond = points.intervals[point], points.beyond[point]
            change = points.hermite[point, 0] * secants[k]
            change = fma(points.hermite[point, 1], slopes[k], change)
            change = fma(points.hermite[point, 2], slopes[k + 1], change)
            start, end = values[source + k * inner], values[source + (k + 1) * inner]
            if beyond > 0:
                value = end + slopes[k + 1] * minimum(reach_up, beyond)
            elif beyond < 0:
                value = start - slopes[k] * minimum(reach_down, -beyond)
            else:  # rounding must not leave the interval's range either
                value = minimum(maximum(start + change, minimum(start, end)), maximum(start, end))
                value = where(jumps[k] != 0.0, start if points.nearest[point] == k else end, value)
            error = points.amplification[point] * top
            trusted = error * error < tuning.TRUSTED**2 * variance
            if any_lane(trusted):
                polynomial = zeros_like(value)
                for node in range(count):
                    polynomial = fma(points.lagrange[point * count + node], line[node], polynomial)
                polynomial = polynomial + reference
                near = minimum(maximum(value, polynomial - error), polynomial + error)
                value = where(trusted, near, value)
            result[target + point * inner] = value
