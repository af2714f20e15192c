"""Sums of radial functions, in which a point's bits do not depend on the other points."""

import functools
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any

import numpy as np

from hpcipm.arrays import Floats

#: BLAS treats all rows of a product alike if their number is a multiple of its own block's.
_ROWS_AT_ONCE = 192


@functools.cache
def _libraries() -> Any:
    import scipy.linalg  # noqa: F401  it may bring a BLAS of its own
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def on_one_thread() -> AbstractContextManager[object]:
    """The last bits of a factorisation depend on the number of threads."""
    return _libraries().limit(limits=1, user_api="blas")


def radial_sums(
    points: Floats, anchors: Floats, weights: Floats, profile: Callable[[Floats], Floats]
) -> Floats:
    """Σⱼ profile(|x - anchorⱼ|) weightsⱼ at each point x. `weights` is anchors x columns."""
    from scipy.spatial.distance import cdist

    sums = np.empty((len(points) + _ROWS_AT_ONCE, weights.shape[1]))
    with on_one_thread():
        for start in range(0, len(points), _ROWS_AT_ONCE):
            rows = np.arange(start, start + _ROWS_AT_ONCE)
            block = points.take(rows, axis=0, mode="clip")
            sums[start : start + _ROWS_AT_ONCE] = profile(cdist(block, anchors)) @ weights
    return sums[: len(points)]
