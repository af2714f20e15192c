"""Gaussian random fields, in their leading Karhunen-Loève modes.

The covariance of two places at a distance r is std² exp(-r²/length²). On a given region, the field
is Σ fₖ(x) ξₖ with standard normal ξₖ, where fₖ is that covariance's k-th eigenfunction times the
root of its eigenvalue. No other sum of as many terms holds more of the variance.
"""

from dataclasses import dataclass, field
from typing import Annotated

import numpy as np
from annotated_types import Ge, Le

from hpcipm.arrays import Floats
from hpcipm.radial import on_one_thread, radial_sums
from hpcipm.uncertainty.distributions import Normal
from hpcipm.uncertainty.marginal import Positive, Real

_MOST_ANCHORS = 600
#: The variance that the anchors may leave open: once there are enough of them, and in any case.
_LEFT_OPEN, _ROUNDING = 1e-7, 1e-12


@dataclass(frozen=True, kw_only=True)
class RandomField:
    """Its fields are the keys of `[random.NAME]`."""

    std: Positive
    length: Positive
    modes: Annotated[int, Ge(1), Le(100)]
    mean: Real = 0.0

    def inputs(self, name: str) -> dict[str, "Amplitude"]:
        amplitude = Amplitude(mean=0.0, std=1.0, name=name, of=self)
        return {f"{name}_{k + 1}": amplitude for k in range(self.modes)}

    def correlation(self, distances: Floats) -> Floats:
        return np.exp(-np.square(distances / self.length))


@dataclass(frozen=True, kw_only=True)
class Amplitude(Normal):
    """The input ξₖ of the field that has this `name`."""

    name: str
    of: RandomField


@dataclass(frozen=True, eq=False)
class Expansion:
    """As a function in a formula, it takes the coordinates and then the amplitudes."""

    of: RandomField
    anchors: Floats = field(default_factory=lambda: np.zeros((0, 1)))  # x dimension
    weights: Floats = field(default_factory=lambda: np.zeros((0, 0)))  # anchors x modes
    share: float = 0.0  # of the variance, that the modes hold

    def __call__(self, *operands: Floats | float) -> Floats:
        assert len(self.anchors), "a field has no modes until its case lies on a mesh"
        dimension = self.anchors.shape[1]
        points = np.stack(np.broadcast_arrays(*operands[:dimension]), axis=-1)
        modes = radial_sums(
            points.reshape(-1, dimension), self.anchors, self.weights, self.of.correlation
        )
        total = np.asarray(self.of.mean)
        for mode, amplitude in zip(modes.T, operands[dimension:], strict=True):
            total = total + mode.reshape(points.shape[:-1]) * amplitude
        return total

    def steepest(self, *amplitudes: Floats) -> Floats:
        """A bound on the gradient, since the modes are orthonormal in the covariance's own norm."""
        return np.sqrt(2 * sum(np.square(a) for a in amplitudes)) * self.of.std / self.of.length


def karhunen_loeve(of: RandomField, points: Floats, sizes: Floats) -> Expansion:
    """On the region that `points` stand for, each for a part of the size in `sizes`."""
    from scipy import linalg

    with on_one_thread():
        chosen, factor = _pivoted_cholesky(of, points)
        shares, vectors = linalg.eigh((factor * (sizes / sizes.sum())) @ factor.T)
        shares, vectors = shares[::-1][: of.modes], vectors[:, ::-1][:, : of.modes]
        vectors = vectors * np.copysign(
            of.std, np.sqrt(np.arange(len(points))) @ factor.T @ vectors
        )
        weights = linalg.solve_triangular(factor[:, chosen], vectors)
    weights = np.pad(weights, ((0, 0), (0, of.modes - weights.shape[1])))
    return Expansion(of, points[chosen], weights, float(min(shares.sum(), 1.0)))


def _pivoted_cholesky(of: RandomField, points: Floats) -> tuple[list[int], Floats]:
    """Some points, and F with a row for each, such that FᵀF is nearly the correlation of all."""
    chosen, factor, left = list[int](), np.zeros((_MOST_ANCHORS, len(points))), np.ones(len(points))
    for k, row in enumerate(factor):
        best = int(left.argmax())
        if left[best] < (_LEFT_OPEN if k >= of.modes else _ROUNDING):
            break
        row[:] = of.correlation(np.linalg.norm(points - points[best], axis=1))
        row[:] = (row - factor[:k, best] @ factor[:k]) / np.sqrt(left[best])
        left -= row**2
        chosen.append(best)
    return chosen, factor[: len(chosen)]
