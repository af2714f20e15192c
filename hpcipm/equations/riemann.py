"""The root finding that exact Riemann solvers share."""

from collections.abc import Callable

import numpy as np

from hpcipm.equations.system import Array


def star_value(mismatch: Callable[[Array], Array]) -> Array:
    """The positive roots of an increasing function, or next to nothing in a vacuum."""
    low, high = np.array(1e-60), np.array(1e60)
    for _ in range(64):
        middle = np.sqrt(low * high)
        above = mismatch(middle) > 0
        low, high = np.where(above, low, middle), np.where(above, middle, high)
    return high
