"""The carriers between and beyond the quadrature nodes, from its values at them.

Arrays here have the cells last, and an axis for each input on which its elements follow each
other. `lines.py` has the rule, which is applied to one input after another.
"""

import functools
import math
from collections.abc import Sequence

import numpy as np

from hpcipm.arrays import Floats, Integers, Mask
from hpcipm.simd import LANES, as_packs, packed
from hpcipm.statistics.gauss.lines import LineNodes, Points, interpolate_lines, jump_stencil
from hpcipm.statistics.response import States
from hpcipm.uncertainty import RandomSpace
from hpcipm.uncertainty.space import Span

_interpolate_lines = interpolate_lines.specialized()


def tensor_order(space: RandomSpace) -> Integers:
    """The number of each node, with an axis for each input."""
    inputs = len(space.spans)
    split = [len(row) for row in space.spans] + [len(row[0].nodes) for row in space.spans]
    paired = [axis for k in range(inputs) for axis in (k, inputs + k)]
    order = np.arange(math.prod(split)).reshape(split).transpose(paired)
    return order.reshape([len(row) * len(row[0].nodes) for row in space.spans])


def on_tensor_grid(nodal: Floats, order: Integers) -> Floats:
    """From components x cells x nodes to components x inputs... x cells, in whole packs.

    The last cell is repeated to fill its pack.
    """
    cells = nodal.shape[1]
    filled = np.minimum(np.arange(-(-cells // LANES) * LANES), cells - 1)
    return np.ascontiguousarray(np.take(nodal[:, filled].transpose(0, 2, 1), order, axis=1))


def _tables(span: Span, values: Floats) -> tuple[LineNodes, Points]:
    nodes, count = span.nodes, len(span.nodes)
    widths = np.diff(nodes)
    intervals = np.clip(np.searchsorted(nodes, values, side="right") - 1, 0, count - 2)
    inside = np.clip(values, nodes[0], nodes[-1])
    t, width = (inside - nodes[intervals]) / widths[intervals], widths[intervals]
    hermite = np.stack([t * t * (3 - 2 * t), t * (1 - t) ** 2, t * t * (t - 1)], axis=-1)
    # A whole interval shares one estimate, so the interpolant changes its kind only at a node.
    probes = np.where(values == inside, nodes[intervals] + 0.5 * width, values)
    with np.errstate(all="ignore"):  # far in a tail; what is not finite is never trusted
        top_modes = np.ascontiguousarray(span.to_modes[:, -2:])
        amplification = np.hypot(*span.basis(probes, count)[:, -2:].T)
        lagrange = span.interpolation(values).ravel()
    return LineNodes(span.weights, top_modes, widths, *jump_stencil(count)), Points(
        intervals,
        intervals + (t > 0.5),
        hermite * width[:, None],
        values - inside,
        amplification,
        lagrange,
    )


def straddling(spans: Sequence[Span]) -> Floats:
    """Intervals x 2: values just before and after each place where an interpolant may step."""
    nodes = np.concatenate([span.nodes for span in spans])
    return nodes[:-1, None] + np.diff(nodes)[:, None] * [0.4998, 0.5002]


class Interpolation:
    """From one input's nodes to some `values` of it, which come element by element."""

    def __init__(
        self, spans: Sequence[Span], values: Floats, elements: Integers | None = None
    ) -> None:
        if elements is None:
            cuts = [span.ends[0] for span in spans[1:]]
            elements = np.searchsorted(cuts, values, side="right")
        self.values, self._count = values, len(spans[0].nodes)
        self.spans, self.elements = spans, elements

    @functools.cached_property
    def nearest(self) -> Integers:
        """The nearest node of each value's element."""
        nodes = np.array([span.nodes for span in self.spans])[self.elements]
        return self.elements * self._count + abs(nodes - self.values[:, None]).argmin(axis=1)

    @property
    def beyond_the_nodes(self) -> Mask:
        first, last = self.spans[0], self.spans[-1]
        return ((self.values < first.nodes[0]) | (self.values > last.nodes[-1])) & (
            not last.is_exact
        )

    def top_modes(self, degree: int) -> Floats:
        """The local amplitude of the polynomials of about this degree, within the nodes."""
        sizes = np.empty(len(self.values))
        for element, span in enumerate(self.spans):
            own = self.elements == element
            within = self.values[own].clip(*span.nodes[[0, -1]])
            modes = span.basis(within, min(degree + 1, len(span.nodes)))[:, -2:]
            sizes[own] = np.sqrt((modes**2).mean(axis=1))
        return sizes

    @functools.cached_property
    def _parts(self) -> list[tuple[int, LineNodes, Points]]:
        return [
            (e * self._count, *_tables(self.spans[e], self.values[self.elements == e]))
            for e in np.unique(self.elements)
        ]

    def along(self, axis: int, grid: Floats) -> Floats:
        """`grid` has the nodes on `axis`, and whole packs on its last axis."""
        if self._count == 1:
            return np.take(grid, self.nearest, axis)
        before, after = grid.shape[:axis], grid.shape[axis + 1 :]
        outer, inner = math.prod(before), math.prod(after) // LANES
        scratch, results = tuple(packed((self._count,), ()) for _ in range(4)), []
        for first, nodes, points in self._parts:
            lines = grid.reshape(outer, grid.shape[axis], -1)[:, first : first + self._count]
            results.append(np.empty((*before, len(points.beyond), *after)))
            arrays = as_packs(np.ascontiguousarray(lines)), as_packs(results[-1])
            shape = outer, self._count, len(points.beyond), inner
            _interpolate_lines(nodes, points, *arrays, scratch, shape)
        return results[0] if len(results) == 1 else np.concatenate(results, axis)


def interpolated(kind: States, grid: Floats, inputs: Sequence[Interpolation]) -> Floats:
    """The carriers on the tensor grid of the inputs' values, components x inputs... x cells.

    A smooth response can still leave the admissible states, as a normal pressure does at last.
    There the nearest node stands in.
    """
    values = grid[: kind.states]
    for axis, interpolation in enumerate(inputs, 1):
        values = interpolation.along(axis, values)
    with np.errstate(all="ignore"):
        w = kind.with_wave_speed(values)
    if not (good := kind.within_margins(w)).all():
        *places, cells = np.nonzero(~good)
        nearest = [each.nearest[place] for each, place in zip(inputs, places, strict=True)]
        w[:, ~good] = grid[:, *nearest, cells]
    return w


class Sampler:
    """The carriers at any `points`, which are points x inputs."""

    def __init__(self, space: RandomSpace, points: Floats) -> None:
        self._order, self._count = tensor_order(space), len(points)
        # Points that differ only in the last input lie on one line of a tensor grid.
        self._lines: list[tuple[Integers, list[Interpolation]]] = []
        if space.inputs and len(points):
            ordered = np.lexsort(points.T[::-1])
            breaks = np.flatnonzero(np.diff(points[ordered, :-1], axis=0).any(axis=1)) + 1
            for line in np.split(ordered, breaks):
                values = [*points[line[:1], :-1].T, points[line, -1]]
                self._lines.append((line, list(map(Interpolation, space.spans, values))))

    def __call__(self, kind: States, nodal: Floats) -> Floats:
        """From components x cells x nodes to components x points x cells."""
        if not self._lines:
            return np.repeat(nodal[:, None, :, 0], self._count, axis=1)
        grid = on_tensor_grid(nodal, self._order)
        result = np.empty((len(grid), self._count, grid.shape[-1]))
        for line, inputs in self._lines:
            w = interpolated(kind, grid, inputs)
            result[:, line] = w.reshape(len(grid), len(line), -1)
        return result[..., : nodal.shape[1]]
