"""Scrambled Sobol points: the rule for many inputs."""

import functools
import itertools

import numpy as np
from numpy.typing import NDArray

from hpcipm.arrays import Floats
from hpcipm.uncertainty.joint import JointDistribution

Words = NDArray[np.uint64]

#: One scrambling of all the points is the most accurate, and more of them give a steadier error.
_SCRAMBLINGS = 4
_DIGITS = 30
_CANDIDATES = 1024  # dimensions of Sobol's sequence to choose from
_SHORT = 1024  # points


def scrambling_sizes(samples: int) -> list[int]:
    """Four to seven equal powers of two if possible, since those are the most even point sets."""
    size = 2 ** ((samples // _SCRAMBLINGS).bit_length() - 1)
    count = _SCRAMBLINGS if samples % size else samples // size
    return [samples // count + (k < samples % count) for k in range(count)]


@functools.cache
def sobol_points(count: int, dimensions: int) -> Floats:
    """The first `count` points of Sobol's sequence, count x dimensions.

    In a short run of the sequence, some of the leading dimensions nearly repeat each other. So
    the dimensions are chosen one by one, each to minimize the variance that scrambling leaves in
    a function with mostly weak interactions. That variance is Σ_points Π_dimensions (1 + γ φ(x)),
    with φ(x) = 1 - 3 · 2^floor(log2 x) and the weight γ = 1 / dimensions.
    """
    from scipy.stats import qmc

    digits = (count - 1).bit_length()
    if count > _SHORT:
        return qmc.Sobol(dimensions, scramble=False).random_base2(digits)[:count]
    candidates = qmc.Sobol(_CANDIDATES, scramble=False).random_base2(digits).T
    kernel = 1 - 1.5 * np.ldexp(np.sign(candidates), np.frexp(candidates)[1])
    product, chosen = np.ones(1 << digits), list[int]()
    for _ in range(dimensions):
        variances = (kernel * product).sum(axis=1)
        variances[chosen] = np.inf
        chosen.append(int(np.argmax(variances < variances.min() + 1e-9)))  # ties go to the first
        product *= 1 + kernel[chosen[-1]] / dimensions
    return candidates[chosen, :count].T


def _hashed(words: Words) -> Words:
    """SplitMix64. Unlike a library's generator, it gives the same points in every version."""
    words = words + np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        words = (words ^ (words >> np.uint64(shift))) * np.uint64(factor)
    return words ^ (words >> np.uint64(31))


def scrambled_sobol(count: int, dimensions: int, seed: int, scrambling: int) -> Floats:
    """Count x dimensions, in the open unit cube.

    This is Owen's nested scrambling: each binary digit is flipped by a coin of its own for each
    value of the digits before it. Its errors are close to normal, as a standard error assumes.
    Those of the cheaper linear scrambling are mostly small and now and then very large.
    """
    digits = ((1 + sobol_points(count, dimensions)) * 2**_DIGITS).astype(np.uint64)
    key = _hashed(_hashed(np.array([seed], np.uint64)) + np.uint64(scrambling))
    keys, flips = _hashed(key + np.arange(dimensions, dtype=np.uint64)), np.zeros_like(digits)
    for place in np.arange(_DIGITS, dtype=np.uint64):
        before = digits >> (place + np.uint64(1))  # its leading one tells the places apart
        flips |= (_hashed(keys ^ _hashed(before)) >> np.uint64(63)) << place
    return ((digits ^ flips) + 0.5) / 2**_DIGITS - 1


class SampleSet:
    """A `Rule` of equally likely points, in several independent scramblings one after another."""

    def __init__(self, joint: JointDistribution, samples: int, seed: int) -> None:
        self.joint, self.inputs = joint, joint.variables
        sizes = scrambling_sizes(samples)
        ends = list(itertools.accumulate(sizes, initial=0))
        self.scramblings = list(map(slice, ends, ends[1:]))
        #: Samples x variables: the probability below each coordinate.
        self.levels = np.concatenate(
            [scrambled_sobol(size, len(self.inputs), seed, k) for k, size in enumerate(sizes)]
        )
        self.points = joint.points_at(self.levels)[None]
        self.probabilities, self.weights = np.ones(1), np.full((1, samples), 1 / samples)
        self.degree, self.modes = 0, np.zeros((1, len(self.inputs)), np.int64)

    @functools.cached_property
    def values(self) -> dict[str, Floats]:
        return self.joint.values(self.points)

    @property
    def projection(self) -> Floats:
        """The only moment is the mean."""
        return self.weights[:, None]
