"""How each cell's variance is spread over the polynomial modes that its nodes can hold."""

import functools
from typing import NamedTuple

import numpy as np

from hpcipm.arrays import Floats
from hpcipm.uncertainty import RandomSpace
from hpcipm.uncertainty.space import Span


class Spectrum(NamedTuple):
    """Parts of some variables' variances. Each is variables x cells."""

    variance: Floats
    smooth: Floats  # between the elements, and in degrees 1 and 2 if the method has higher ones
    last: Floats  # in the method's highest degree
    beyond: Floats  # in still higher ones
    top: Floats  # x inputs: in the highest quarter of the modes that each input's nodes can hold


def _to_modes(span: Span) -> Floats:
    """Nodes x modes. Far in a tail of very many nodes, a weight of 0 meets an infinite mode."""
    with np.errstate(all="ignore"):
        matrix = span.to_modes
    return np.where(np.isfinite(matrix), matrix, 0.0)


def _first_top_mode(nodes: int) -> int:
    """At least two are taken if they can be spared, since symmetry may empty every other one."""
    return nodes - max(nodes // 4, 2 if nodes > 4 else 1)


class Spectra:
    """Expands nodal values in the full tensor basis, whose modes' squares sum to the variance."""

    def __init__(self, space: RandomSpace) -> None:
        self._probabilities = space.probabilities
        self._counts = [len(row[0].nodes) for row in space.spans]
        # An element with one node has no modes. Its midpoint rule is off by about 1 / elements.
        lone = [(len(row[0].nodes) == 1 < len(row)) / len(row) ** 2 for row in space.spans]
        self._between_elements = np.array([1, 1, 0, 0, *lone])  # each band's share of that variance
        to_modes = functools.cache(_to_modes)
        self._matrices = [
            np.array([to_modes(spans[k]) for spans in space.elements])
            for k in range(len(space.inputs))
        ]
        degrees = np.indices(self._counts).reshape(len(self._counts), -1)
        total = degrees.sum(axis=0)
        tops = degrees >= np.array([[_first_top_mode(count)] for count in self._counts])
        smooth = total <= min(2, space.degree - 1)
        bands = np.array([total > 0, smooth, total == space.degree, total > space.degree, *tops])
        weights = space.probabilities[:, None] * (bands & (total > 0))[:, None]
        self._bands = np.ascontiguousarray(weights.reshape(len(bands), -1).T)  # modes x bands

    def __call__(self, values: Floats) -> Spectrum:
        """Of variables x cells x nodes. Each cell has its own products, whatever its place."""
        (variables, cells, nodes), elements = values.shape, len(self._probabilities)
        each, modes = nodes // elements, np.empty((cells, variables, nodes))
        np.subtract(values, values[..., nodes // 2, None], out=modes.swapaxes(0, 1))
        modes = modes.reshape(cells, variables, elements, each).swapaxes(1, 2)
        for matrices, count in zip(self._matrices[::-1], self._counts[::-1], strict=True):
            lines = np.ascontiguousarray(modes).reshape(
                cells, elements, variables * each // count, count
            )
            modes = (lines @ matrices).reshape(cells, elements, variables, each // count, count)
            modes = modes.swapaxes(-1, -2)  # the next input's axis comes last
        modes = modes.reshape(cells, elements, variables, each).swapaxes(1, 2)
        parts = np.ascontiguousarray(modes**2).reshape(cells, variables, nodes) @ self._bands
        if elements > 1:
            means = np.ascontiguousarray(modes[..., 0])
            means -= (means * self._probabilities).sum(axis=-1, keepdims=True)
            between = (means**2 * self._probabilities).sum(axis=-1, keepdims=True)
            parts += between * self._between_elements
        variance, smooth, last, beyond = parts.T[:4]
        return Spectrum(variance, smooth, last, beyond, parts[..., 4:].swapaxes(0, 1))
