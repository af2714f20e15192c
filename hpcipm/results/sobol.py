"""Sobol indices by the nodes' own quadrature, and the spread that is only the solver's error."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple, Self

import numpy as np

from hpcipm.arrays import Floats, Mask
from hpcipm.case import Case
from hpcipm.results.sampling import tensor_order
from hpcipm.results.spectrum import Spectrum
from hpcipm.uncertainty import RandomSpace

_ROUNDING = 1e-24  # of a variance in the solver's units


class Noise(NamedTuple):
    """What a moment method's errors add to the spread. All are relative standard deviations.

    An ansatz matches the moments up to its degree. Above it, a variable that should be constant
    takes on the truncation error of one that is not: that is a *leak*. Some of the leak, and of
    the dual solve's residual, then travels through the domain as sound.
    """

    leak: float = 0.0  # the domain's largest
    residual: float = 0.0
    regularization: float = 0.0  # as a share of the cell's largest spread

    @classmethod
    def of(cls, case: Case, largest_spread: float, largest_leak: float) -> Self:
        if case.method_name != "ipm":
            return cls(largest_leak if case.method_name == "galerkin" else 0.0)
        # Newton's method converges quadratically, so a weak signal is solved far below tolerance.
        residual = min(3 * case.method.tolerance, 1e-3 * largest_spread)
        return cls(largest_leak, residual, min(10 * case.method.regularization, 0.05))

    def explains(self, spectrum: Spectrum) -> Mask:
        """States x cells. A smooth response is real however weak, since these errors are rough."""
        spreads = spreads_of(spectrum)
        rough = spectrum.smooth < 0.98 * spectrum.variance
        travelled = rough & (spreads < 0.1 * self.leak + self.residual)
        leaked = (leaks_of(spectrum) > 0) & (spreads <= self.leak)
        return travelled | leaked | (spreads < self.regularization * spreads.max(axis=0))


def spreads_of(spectrum: Spectrum) -> Floats:
    return np.sqrt(spectrum.variance / spectrum.scale)


def leaks_of(spectrum: Spectrum) -> Floats:
    """The spreads that are small beside the cell's largest and lie beyond the method's degree."""
    spreads = spreads_of(spectrum)
    truncated = spectrum.beyond > 0.9 * spectrum.variance
    return np.where(truncated & (spreads < 0.1 * spreads.max(axis=0)), spreads, 0.0)


class SobolIndices:
    """Gauss's rule integrates the square of the interpolating polynomial exactly."""

    def __init__(self, space: RandomSpace) -> None:
        self._names, self._order = list(space.inputs), tensor_order(space)
        self._weights = [
            np.concatenate([piece.probability * piece.weights for piece in row])
            for row in space.pieces
        ]

    def __call__(self, quantities: Mapping[str, Floats]) -> dict[str, Floats]:
        """From [components x] cells x nodes to [components x] cells, by path in the file."""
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
