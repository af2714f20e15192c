"""Statistics of equally likely samples, which run along the last axis.

Each row is summed alone and in one order, so its result does not depend on the other rows.
"""

from collections.abc import Sequence

import numpy as np

from hpcipm.arrays import Floats


def _average(values: Floats) -> Floats:
    return np.ascontiguousarray(values).mean(axis=-1)


def weighted_statistics(values: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """The mean and the variance under any rule. Equal values have no variance at all."""
    deviations = np.ascontiguousarray(values - values[..., :1])
    shift = (deviations * weights).sum(axis=-1)
    return values[..., 0] + shift, ((deviations - shift[..., None]) ** 2 * weights).sum(axis=-1)


def standard_error(values: Floats, scramblings: Sequence[slice]) -> Floats:
    """That of the mean: the standard deviation of the R scramblings' means, over √R."""
    values = values - values[..., :1]  # so that equal samples have no error at all
    means = np.stack([_average(values[..., part]) for part in scramblings], axis=-1)
    return np.sqrt(_average(np.square(means - _average(means)[..., None])) / (len(scramblings) - 1))


def standard_errors(values: Floats, scramblings: Sequence[slice]) -> tuple[Floats, Floats]:
    """Those of the mean and of the variance, which is the mean of the squared deviations."""
    values = values - values[..., :1]
    squares = np.square(values - _average(values)[..., None])
    return standard_error(values, scramblings), standard_error(squares, scramblings)


def quantiles(values: Floats, levels: Sequence[float]) -> Floats:
    """Levels x rows. Each sample is the middle of its bin, and none lies beyond the samples."""
    return np.quantile(values, levels, axis=-1, method="hazen")
