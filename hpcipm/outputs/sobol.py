"""Sobol indices, by the nodes' own quadrature."""

from collections.abc import Iterable

import numpy as np

from hpcipm.arrays import Floats
from hpcipm.equations import System
from hpcipm.outputs.formulas import DerivedFields
from hpcipm.outputs.noise import Noise, Spreads
from hpcipm.statistics.gauss.interpolation import tensor_order
from hpcipm.statistics.gauss.spectrum import Spectra
from hpcipm.uncertainty import RandomSpace

_ROUNDING = 1e-24  # of a variance in the solver's units


def variance_shares(space: RandomSpace, nodal: Floats) -> tuple[list[Floats], list[Floats]]:
    """The first-order and the total index of each input, for values of ... x nodes.

    Gauss's rule integrates the square of the interpolating polynomial exactly.
    """
    everything = range(len(space.inputs))
    weights = [np.concatenate([p.probability * p.weights for p in row]) for row in space.spans]

    def average(values: Floats, over: Iterable[int]) -> Floats:
        for k in over:
            weighted = values * weights[k].reshape(-1, *[1] * (len(weights) - 1 - k))
            values = np.ascontiguousarray(weighted).sum(axis=k - len(weights), keepdims=True)
        return values

    values = np.take(nodal - nodal[..., :1], tensor_order(space), axis=-1)
    deviation = values - average(values, everything)
    variance = average(deviation**2, everything)
    variance = np.where(variance > _ROUNDING, variance, np.inf)

    def share(part: Floats) -> Floats:
        return (average(part**2, everything) / variance).reshape(nodal.shape[:-1]).clip(max=1)

    first = [share(average(deviation, [j for j in everything if j != k])) for k in everything]
    return first, [share(deviation - average(deviation, [k])) for k in everything]


class SobolIndices:
    def __init__(
        self, system: System, space: RandomSpace, noise: Noise, derived: DerivedFields
    ) -> None:
        self._system, self._space, self._noise, self._derived = system, space, noise, derived
        self._spectra = Spectra(space)
        self._node_weights = (space.probabilities[:, None] * space.weights).ravel()

    def __call__(self, primitives: Floats, centroids: Floats) -> dict[str, Floats]:
        """From components x cells x nodes to [components x] cells, by path in the file.

        A primitive variable whose spread is only noise is first made constant.
        """
        system, space, values = self._system, self._space, primitives[: self._system.states]
        spreads = Spreads.of(system, primitives, self._node_weights, self._spectra(values))
        w = system.with_wave_speed(self._noise.removed_from(values, spreads))
        quantities, fields = system.quantities(w), dict[str, Floats]()
        for name, field in self._derived.at_nodes(w, centroids, space.values).items():
            quantities[name] = field.values / field.sizes[:, None]
        for name, nodal in quantities.items():
            first, total = variance_shares(space, nodal)
            for source, alone, in_all in zip(space.inputs, first, total, strict=True):
                fields |= {f"sobol/{source}/{name}": alone, f"sobol_total/{source}/{name}": in_all}
        return fields
