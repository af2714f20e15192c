"""Sobol indices, by the nodes' own quadrature."""

from collections.abc import Iterable, Mapping

import numpy as np

from hpcipm.arrays import Floats
from hpcipm.equations import System
from hpcipm.results.noise import Noise, Spreads
from hpcipm.results.sampling import tensor_order
from hpcipm.results.spectrum import Spectra
from hpcipm.uncertainty import RandomSpace

_ROUNDING = 1e-24  # of a variance in the solver's units


class SobolIndices:
    """Gauss's rule integrates the square of the interpolating polynomial exactly."""

    def __init__(self, system: System, space: RandomSpace, noise: Noise) -> None:
        self._system, self._noise, self._spectra = system, noise, Spectra(space)
        self._node_weights = (space.probabilities[:, None] * space.weights).ravel()
        self._names, self._order = list(space.inputs), tensor_order(space)
        self._weights = [
            np.concatenate([piece.probability * piece.weights for piece in row])
            for row in space.pieces
        ]

    def __call__(self, primitives: Floats) -> dict[str, Floats]:
        """From components x cells x nodes to [components x] cells, by path in the file.

        A primitive variable whose spread is only noise is first made constant.
        """
        system, values = self._system, primitives[: self._system.states]
        spreads = Spreads.of(system, primitives, self._node_weights, self._spectra(values))
        values = self._noise.removed_from(values, spreads)
        return self._indices(system.quantities(system.with_wave_speed(values)))

    def _indices(self, quantities: Mapping[str, Floats]) -> dict[str, Floats]:
        everything, fields = range(len(self._names)), {}
        for name, nodal in quantities.items():
            values = np.take(nodal - nodal[..., :1], self._order, axis=-1)
            deviation = values - self._average(values, everything)
            variance = self._average(deviation**2, everything)
            variance = np.where(variance > _ROUNDING, variance, np.inf)
            for k, source in enumerate(self._names):
                alone = self._average(deviation, [other for other in everything if other != k])
                residue = deviation - self._average(deviation, [k])
                for group, part in (("sobol", alone), ("sobol_total", residue)):
                    share = self._average(part**2, everything) / variance
                    fields[f"{group}/{source}/{name}"] = share.reshape(nodal.shape[:-1]).clip(max=1)
        return fields

    def _average(self, values: Floats, over: Iterable[int]) -> Floats:
        inputs = len(self._names)
        for k in over:
            weights = self._weights[k].reshape(-1, *[1] * (inputs - 1 - k))
            values = np.ascontiguousarray(values * weights).sum(axis=k - inputs, keepdims=True)
        return values
