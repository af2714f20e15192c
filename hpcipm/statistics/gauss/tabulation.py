"""A number's interpolant on a fine grid, from which it is read far faster than it is worked out."""

from collections.abc import Callable

import numpy as np

from hpcipm.arrays import Floats
from hpcipm.statistics.gauss.interpolation import (
    Interpolation,
    interpolated,
    on_tensor_grid,
    tensor_order,
)
from hpcipm.statistics.response import VALUE, Response
from hpcipm.uncertainty import RandomSpace

_ENTRIES, _LONGEST_LINE, _ENTRIES_AT_ONCE = 1 << 19, 1 << 15, 1 << 14
_FARTHEST_SCORE = 5.5  # beyond it an endless input is held


def tabulated(space: RandomSpace, number: Response) -> Callable[[Floats], Floats]:
    """It takes points x variables."""
    from scipy import ndimage

    count = min(max(int(_ENTRIES ** (1 / len(space.inputs))), 3), _LONGEST_LINE)
    lines = []
    for variable in space.inputs.values():
        likely = variable.at_score(np.array([-_FARTHEST_SCORE, _FARTHEST_SCORE]))
        low, high = np.where(np.isfinite(variable.support), variable.support, likely)
        lines.append(np.linspace(low, high, count))
    grid, table = (
        on_tensor_grid(number.carriers, tensor_order(space)),
        np.empty((count,) * len(lines)),
    )
    others = [*map(Interpolation, space.spans[1:], lines[1:])]
    for rows in np.array_split(np.arange(count), min(count, 1 + table.size // _ENTRIES_AT_ONCE)):
        w = interpolated(
            number.kind, grid, [Interpolation(space.spans[0], lines[0][rows]), *others]
        )
        points = np.stack(np.meshgrid(lines[0][rows], *lines[1:], indexing="ij"), axis=-1)
        inputs = space.joint.values(points.reshape(-1, 1, len(lines)))
        found = number.evaluate(w[..., :1].reshape(len(w), -1, 1), number.rows, inputs)
        table[rows] = found.quantities[VALUE].reshape(points.shape[:-1])
    starts, steps = np.array(
        [(line[0], (line[-1] - line[0]) / (count - 1) or 1.0) for line in lines]
    ).T
    return lambda points: ndimage.map_coordinates(
        table, ((points - starts) / steps).T, order=1, mode="nearest"
    )


def left_out_error(space: RandomSpace, nodal: Floats) -> float:
    """How far each node is from what the others on its line would give, as a root mean square.

    That is by a polynomial or by straight lines, whichever does better, as in the interpolation.
    """
    grid, total = np.take(nodal, tensor_order(space)), 0.0
    weights = np.take((space.probabilities[:, None] * space.weights).ravel(), tensor_order(space))
    for axis, spans in enumerate(space.spans):
        parts = (np.split(np.moveaxis(each, axis, -1), len(spans), -1) for each in (grid, weights))
        for span, values, shares in zip(spans, *parts, strict=True):
            if span.is_exact:
                continue
            if len(span.nodes) < 3:
                return np.nan
            squares = (shares * (values @ misses.T) ** 2 for misses in _misses(span.nodes))
            total += min(each.sum() for each in squares)
    return float(np.sqrt(total))


def _misses(nodes: Floats) -> tuple[Floats, Floats]:
    """The matrices that take values to those misses."""
    gaps = (nodes[:, None] - nodes) * (4 / (np.ptp(nodes) or 1.0)) + np.eye(len(nodes))
    barycentric, straight = 1 / gaps.prod(axis=1), np.eye(len(nodes))
    for k, row in enumerate(straight):
        a, b = np.delete(np.arange(len(nodes)), k)[np.clip(k - 1, 0, len(nodes) - 3) + np.arange(2)]
        share = (nodes[k] - nodes[a]) / (nodes[b] - nodes[a])
        row[[a, b]] = share - 1, -share
    return barycentric / barycentric[:, None], straight
