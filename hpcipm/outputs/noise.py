"""The spread that is only a moment method's own error.

An ansatz matches the moments up to its degree. Above that, a variable that should be constant
takes on the truncation error of one that is not: a *leak*. Some of it then travels through the
domain as sound, and so do the dual solve's residual and the regularization's bias.
"""

from typing import NamedTuple, Self

import numpy as np

from hpcipm.arrays import Floats, Mask
from hpcipm.case import Case
from hpcipm.equations import System
from hpcipm.statistics import tuning
from hpcipm.statistics.estimator import Estimator
from hpcipm.statistics.gauss.spectrum import Spectrum


class Spreads(NamedTuple):
    """Of the primitive variables, each states x cells."""

    means: Floats
    magnitudes: Floats
    sizes: Floats  # the standard deviations over the magnitudes
    leaks: Floats  # the sizes that lie beyond the method's degree, and are small beside another's
    smooth: Mask

    @classmethod
    def of(cls, system: System, primitives: Floats, weights: Floats, spectrum: Spectrum) -> Self:
        """`spectrum` is that of the states of `primitives`, components x cells x nodes."""
        means = np.ascontiguousarray(primitives * weights).sum(axis=-1)
        magnitudes = system.magnitudes(means)
        deviations = np.sqrt(spectrum.variance)
        sizes = deviations / np.maximum(np.maximum(magnitudes, deviations), 1e-300)
        truncated = spectrum.beyond > tuning.LEAK_BEYOND * spectrum.variance
        small = sizes < np.minimum(tuning.LEAK_BESIDE * sizes.max(axis=0), tuning.LARGEST_LEAK)
        smooth = spectrum.smooth > tuning.SMOOTH * spectrum.variance
        return cls(means[: system.states], magnitudes, sizes, sizes * (truncated & small), smooth)


class Noise(NamedTuple):
    """The sizes of the three errors, in the measure of `Spreads`. Collocation has none."""

    leak: float = 0.0
    residual: float = 0.0
    bias: float = 0.0

    @classmethod
    def of(cls, case: Case, largest_spread: float, largest_leak: float) -> Self:
        """From the largest in the whole domain."""
        if not case.traits.entropic:
            return cls(largest_leak if case.traits.modal else 0.0)
        # Newton's method converges quadratically, so a weak signal is solved far below tolerance.
        residual = min(tuning.RESIDUAL * case.method.tolerance, tuning.WEAK * largest_spread)
        bias = min(tuning.BIAS * case.method.regularization, tuning.LARGEST_LEAK) * largest_spread
        return cls(largest_leak, residual, bias)

    def removed_from(self, system: System, primitives: Floats, estimator: Estimator) -> Floats:
        """The flow, components x cells x nodes, made constant where these errors explain it.

        Leaks and residuals are rough, so a smooth response is never theirs, however weak.
        """
        values = primitives[: system.states]
        spectrum = estimator.errors(values).spectrum
        assert spectrum, "a moment method has a Gauss rule"
        spreads = Spreads.of(system, primitives, estimator.weights, spectrum)
        sizes, travelling = spreads.sizes, tuning.TRAVELLING_SHARE * self.leak + self.residual
        leaked = (spreads.leaks > 0) & (self.leak > 0)
        explained = leaked | (~spreads.smooth & (sizes < travelling)) | (sizes < self.bias)
        # A velocity that is noise altogether would pass the density's spread to the momentum.
        vanishes = abs(spreads.means) < (travelling + self.bias) * spreads.magnitudes
        constant = (spreads.means * ~vanishes)[..., None]
        return system.with_wave_speed(np.where(explained[..., None], constant, values))
