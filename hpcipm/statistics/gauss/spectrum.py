"""How each cell's variance is spread over the polynomial modes that its nodes can hold."""

import functools
from typing import NamedTuple

import numpy as np

from hpcipm.arrays import Floats
from hpcipm.statistics.filtering import Filtering
from hpcipm.uncertainty import RandomSpace
from hpcipm.uncertainty.space import Span


class Spectrum(NamedTuple):
    """Parts of some variables' variances. Each is variables x cells."""

    variance: Floats
    smooth: Floats  # between the elements, and in degrees 1 and 2 if the method has higher ones
    last: Floats  # in the method's highest degree
    beyond: Floats  # in still higher ones
    previous: Floats  # in the degree before the last
    lost: Floats  # these two are the method's modes times the factors of a `Filtering`
    ripple: Floats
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
        inexact = np.array([not all(span.is_exact for span in row) for row in space.spans])
        lone = inexact * [
            (len(row[0].nodes) == 1 < len(row)) / len(row) ** 2 for row in space.spans
        ]
        self._between_elements = np.array([1, 1, 0, 0, 0, 0, 0, *lone])  # each band's share of it
        to_modes = functools.cache(_to_modes)
        self._matrices = [
            np.array([to_modes(spans[k]) for spans in space.elements])
            for k in range(len(space.inputs))
        ]
        degrees = np.indices(self._counts).reshape(len(self._counts), -1)
        total = degrees.sum(axis=0)
        tops = degrees >= np.array([[_first_top_mode(count)] for count in self._counts])
        tops &= inexact[:, None]
        smooth, last = total <= min(2, space.degree - 1), space.degree
        bands = [total > 0, smooth, total == last, total > last, total == last - 1]
        self._bands = np.array([*bands, 0 * total, 0 * total, *tops]) * (total > 0.0)
        self._own_modes = np.ravel_multi_index(tuple(space.modes.T), self._counts)

    def __call__(self, values: Floats, filtering: Filtering | None = None) -> Spectrum:
        """Of variables x cells x nodes. Each cell has its own products, whatever its place."""
        bands = self._bands.astype(float)
        if filtering:
            bands[5:7, self._own_modes] = filtering.lost, filtering.ripple
        weights = (self._probabilities[:, None] * bands[:, None]).reshape(len(bands), -1)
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
        squares = np.ascontiguousarray(modes**2).reshape(cells, variables, nodes)
        parts = squares @ np.ascontiguousarray(weights.T)
        if elements > 1:
            means = np.ascontiguousarray(modes[..., 0])
            means -= (means * self._probabilities).sum(axis=-1, keepdims=True)
            between = (means**2 * self._probabilities).sum(axis=-1, keepdims=True)
            parts += between * self._between_elements
        return Spectrum._make([*parts.T[:7], parts[..., 7:].swapaxes(0, 1)])
