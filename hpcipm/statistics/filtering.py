"""What a filter has done to the values that an estimator is asked about."""

from typing import NamedTuple

import numpy as np

from hpcipm.arrays import Floats
from hpcipm.statistics import tuning

WEAKER_FILTER = 'Lower filter.strength, or check with method.name = "collocation".'


class Filtering(NamedTuple):
    """Where no flux mixes the modes, one with the exposure Λ has shrunk by the factor exp(-Λ)."""

    exposures: Floats  # by mode: minus the logarithm of the product of all its gains
    #: The share of the flow's variance that is missing.
    loss: float = 0.0
    #: The share that is gone beyond what `lost` makes of the modes that are left.
    erased: float = 0.0

    @property
    def lost(self) -> Floats:
        """By mode: the variance that it lacks, over that which it has.

        A shock refills a mode from the lower ones, so a large exposure counts for little more.
        """
        return np.expm1(np.minimum(2 * self.exposures, np.log1p(tuning.MOST_LOST)))

    @property
    def ripple(self) -> Floats:
        """By mode: the square of what its coefficient lacks, over that of the coefficient."""
        return (np.sqrt(1 + self.lost) - 1) ** 2

    @property
    def shortfall(self) -> float:
        """`erased`, over the share that is left."""
        return self.erased / max(1 - self.erased, 1e-12)

    @property
    def stretch(self) -> float:
        """The share by which a deviation from the mean is too small, if it has lost as all have."""
        return max(1 - self.loss, 1e-12) ** -0.5 - 1
