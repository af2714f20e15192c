"""Evenly spread samples of the inputs."""

from collections.abc import Mapping

import numpy as np

from hpcipm.arrays import Floats
from hpcipm.uncertainty.marginal import Distribution


def equally_likely_points(inputs: Mapping[str, Distribution], count: int) -> Floats:
    """At least `count` points x inputs. Each input alone visits the middles of equal bins."""
    if not inputs:
        return np.zeros((1, 0))
    if len(inputs) == 1:
        corners = np.arange(count)[:, None] / count
    else:
        from scipy.stats import qmc

        corners = qmc.Sobol(len(inputs), scramble=False).random_base2((count - 1).bit_length())
    middles = corners + 0.5 / len(corners)
    return np.stack(
        [d.quantile(p) for d, p in zip(inputs.values(), middles.T, strict=True)], axis=-1
    )
