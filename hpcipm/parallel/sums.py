"""Sums and maxima over all ranks, whose bits do not depend on the partition."""

import numpy as np

from hpcipm.arrays import Floats
from hpcipm.parallel.communicator import Communicator


def largest(communicator: Communicator, values: Floats) -> Floats:
    """Of each row, over all ranks. A failed run's state may not be finite."""
    own = values.max(axis=-1, initial=0.0, where=np.isfinite(values))
    return np.max(communicator.allgather(own), axis=0)


def totals(communicator: Communicator, values: Floats) -> Floats:
    """Of each row, over all ranks. Sums of integers do not depend on their order.

    Each value is cut into two digits of 30 bits, counted from its row's largest magnitude.
    """
    unit = np.ldexp(1.0, np.frexp(np.maximum(largest(communicator, abs(values)), 1e-280))[1] - 30)
    own, width = np.zeros((2, len(values)), np.int64), 1 + 2**16 // max(len(values), 1)
    for start in range(0, values.shape[-1], width):  # all at once would be a run's peak of memory
        part = values[:, start : start + width]
        rest = np.where(np.isfinite(part), part, 0.0) / unit[:, None]
        leading = np.rint(rest)
        own += np.array([leading, np.rint((rest - leading) * 2**30)], np.int64).sum(axis=-1)
    high, low = np.sum(communicator.allgather(own), axis=0)
    return (high + low / 2**30) * unit
