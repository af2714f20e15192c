"""Sobol indices, by the nodes' own quadrature."""

from collections.abc import Iterable

import numpy as np

from hpcipm.arrays import Floats
from hpcipm.statistics.gauss.interpolation import tensor_order
from hpcipm.uncertainty import RandomSpace

_ROUNDING = 1e-24  # of a variance


def variance_shares(space: RandomSpace, nodal: Floats) -> tuple[list[Floats], list[Floats]]:
    """The first-order and the total index of each input, for values of ... x nodes.

    With d = v - E v, and Eᵢ the average over input i alone, these are E[(E₋ᵢ d)²] / E[d²] and
    E[(d - Eᵢ d)²] / E[d²] (Sobol, 2001). Gauss's rule integrates the square of the interpolating
    polynomial exactly.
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

    groups = space.joint.groups.values()
    first = [share(average(deviation, [k for k in everything if k not in own])) for own in groups]
    return first, [share(deviation - average(deviation, own)) for own in groups]
