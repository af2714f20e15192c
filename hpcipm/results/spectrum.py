"""How each cell's variance is spread over the polynomial modes that its nodes can hold."""

import functools
from typing import NamedTuple

import numpy as np

from hpcipm.arrays import Floats, Mask
from hpcipm.equations import System
from hpcipm.uncertainty import RandomSpace
from hpcipm.uncertainty.space import Piece

_ROUNDING = 1e-13


class Spectrum(NamedTuple):
    """Parts of the primitive variables' variances. Each is states x cells."""

    variance: Floats
    smooth: Floats  # between the elements, and in degrees 1 and 2 if the method has higher ones
    last: Floats  # in the method's highest degree
    beyond: Floats  # in still higher ones
    top: Floats  # x inputs: in the two highest modes that each input's nodes can hold
    scale: Floats  # the square of the size against which a change counts as small


def has_spread(system: System, primitives: Floats) -> Mask:
    """For each cell of components x cells x nodes, whether its nodes differ beyond rounding."""
    values = primitives[: system.states]
    allowed = _ROUNDING * system.magnitudes(primitives[..., :1])
    return (abs(values - values[..., :1]) > allowed).any(axis=0).any(axis=-1)


def _to_modes(piece: Piece) -> Floats:
    """Nodes x modes. Far in a tail of very many nodes, a weight of 0 meets an infinite mode."""
    with np.errstate(all="ignore"):
        matrix = piece.basis(piece.nodes, len(piece.nodes)) * piece.weights[:, None]
    return np.where(np.isfinite(matrix), matrix, 0.0)


class Spectra:
    """Expands nodal values in the full tensor basis, whose squared coefficients sum to variance."""

    def __init__(self, system: System, space: RandomSpace) -> None:
        self._system, self._space = system, space
        self._counts = [len(row[0].nodes) for row in space.pieces]
        to_modes = functools.cache(_to_modes)
        self._matrices = [
            np.array([to_modes(pieces[k]) for pieces in space.elements])
            for k in range(len(space.inputs))
        ]
        degrees = np.indices(self._counts).reshape(len(self._counts), space.weights.shape[1])
        total = degrees.sum(axis=0)
        # Of up to four modes only the highest is a top mode. The others carry the signal.
        tops = [d >= n - (2 if n > 4 else 1) for d, n in zip(degrees, self._counts, strict=True)]
        smooth = total <= min(2, space.degree - 1)
        bands = np.array([total > 0, smooth, total == space.degree, total > space.degree, *tops])
        weights = space.probabilities[:, None] * (bands & (total > 0))[:, None]
        self._bands = np.ascontiguousarray(weights.reshape(len(bands), -1).T)  # modes x bands

    def __call__(self, primitives: Floats) -> Spectrum:
        """`primitives` are components x cells x nodes."""
        system, (_, cells, nodes) = self._system, primitives.shape
        busy = has_spread(system, primitives)
        parts = np.zeros((self._bands.shape[1], system.states, cells))
        if busy.any():
            parts[..., busy] = self._parts(primitives[: system.states, busy]).T
        scale = system.magnitudes(primitives[..., self._space.weights[0].argmax()]) ** 2
        variance, smooth, last, beyond = parts[:4]
        top = np.moveaxis(parts[4:], 0, -1)
        return Spectrum(variance, smooth, last, beyond, top, np.maximum(scale, 1e-200))

    def _parts(self, values: Floats) -> Floats:
        """Cells x states x bands. Each cell has its own products, so its place does not matter."""
        (states, cells, nodes), probabilities = values.shape, self._space.probabilities
        values = values - values[..., nodes // 2, None]
        modes = values.reshape(states, cells, len(probabilities), -1).transpose(1, 2, 3, 0)
        for matrices, count in zip(self._matrices, self._counts, strict=True):
            lines = modes.reshape(cells, len(probabilities), count, -1).swapaxes(-1, -2)
            modes = np.ascontiguousarray(lines) @ matrices  # the input's axis moves to the end
        modes = modes.reshape(cells, len(probabilities), states, -1).swapaxes(1, 2)
        parts = np.ascontiguousarray(modes**2).reshape(cells, states, nodes) @ self._bands
        if len(probabilities) > 1:
            means = np.ascontiguousarray(modes[..., 0])
            means -= (means * probabilities).sum(axis=-1, keepdims=True)
            parts[..., :2] += (means**2 * probabilities).sum(axis=-1, keepdims=True)
        return parts
