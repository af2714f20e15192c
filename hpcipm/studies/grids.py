"""The grid convergence index of Roache (1994) and of ASME V&V 20."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

#: The factors of safety, with an order that has been observed and with one that is assumed.
_OBSERVED, _ASSUMED = 1.25, 3.0
_LEAST_ORDER = 0.5
_ROUNDING = 1e-11


class GridError(NamedTuple):
    error: float
    is_asymptotic: bool | None = None  # two meshes cannot tell


def grid_error(
    own: float, values: Sequence[float], spacings: Sequence[float], order: float
) -> GridError:
    """Of the value `own`, which is one of the `values` that a scheme of this `order` gives."""
    ranks = np.argsort(spacings)[:3]
    f, h = np.take(values, ranks), np.take(spacings, ranks)

    def from_limit(order: float) -> float:
        return float(abs(own - f[0] - (f[0] - f[1]) / ((h[1] / h[0]) ** order - 1)))

    if len(f) < 3:
        return GridError(_ASSUMED * from_limit(order))
    span = float(np.ptp([own, *f]))
    if span <= _ROUNDING * abs(own):
        return GridError(span, True)
    observed = _observed_order(f, h)
    if _LEAST_ORDER <= observed <= order + 1:
        return GridError(_OBSERVED * from_limit(min(observed, order)), True)
    # Values that swing or settle at once lie about the limit. Those that creep may have far to go.
    return GridError(span * _ASSUMED * (1.0 if observed < _LEAST_ORDER else 0.5), False)


def _observed_order(f: np.ndarray, h: np.ndarray) -> float:
    """The p in f = f₀ + c hᵖ. It is infinite where the values swing."""
    from scipy import optimize

    fine, coarse = np.diff(f)
    if fine * coarse <= 0:
        return np.inf

    def excess(order: float) -> float:
        near, far = np.diff((h / h[0]) ** order)
        return float(far / near - coarse / fine)

    if excess(0.01) * excess(20) > 0:
        return 0.0 if excess(0.01) > 0 else np.inf
    return float(optimize.brentq(excess, 0.01, 20))
