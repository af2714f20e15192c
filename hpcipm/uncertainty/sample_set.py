"""Scrambled Sobol points: the rule for many inputs."""

import functools
import itertools
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from hpcipm.arrays import Floats, Integers
from hpcipm.uncertainty.joint import JointDistribution

Words = NDArray[np.uint64]

FEWEST_SAMPLES = 8
#: One scrambling of all the points is the most accurate, and more of them give a steadier error.
_SCRAMBLINGS = 4
_DIGITS = 30
_CANDIDATES, _OLD_CANDIDATES = 256, 1024  # dimensions of Sobol's sequence to choose from
_SHORT, _LONGEST = 10, 14  # binary digits of a number of points


def _old_sizes(samples: int) -> list[int]:
    """Of the scramblings in files of the format versions 1 and 2, which follow one another."""
    size = 2 ** ((samples // _SCRAMBLINGS).bit_length() - 1)
    count = _SCRAMBLINGS if samples % size else samples // size
    return [samples // count + (k < samples % count) for k in range(count)]


@functools.cache
def _directions(dimensions: int, old_count: int = 0) -> Words:
    """Binary digits x dimensions: the numbers from which Sobol's sequence is made.

    In a short run of the sequence, some of the leading dimensions nearly repeat each other. So
    the dimensions are chosen one by one, each to minimize the variance that scrambling leaves in
    a function with mostly weak interactions. That variance is Σ_points Π_dimensions (1 + γ φ(x)),
    with φ(x) = 1 - 3 · 2^floor(log2 x) and the weight γ = 1 / dimensions. It is taken over runs
    of several lengths, so that a study can grow. Old files have a choice for their own length.
    """
    from scipy.stats import qmc

    engine = qmc.Sobol(_OLD_CANDIDATES if old_count else _CANDIDATES, scramble=False)
    firsts = [engine.reset().fast_forward(2 ** (k + 1) - 1).random()[0] for k in range(_LONGEST)]
    directions = np.ldexp(firsts, _DIGITS).astype(np.uint64)
    digits = (old_count - 1).bit_length() if old_count else _SHORT
    if digits > _SHORT:
        return directions[:, :dimensions]
    candidates = _sobol(directions, np.arange(1 << digits)).T
    kernel = 1 - 1.5 * np.ldexp(np.sign(candidates), np.frexp(candidates)[1])
    product, chosen, lengths = np.ones(1 << digits), list[int](), 2 ** np.arange(4, _SHORT + 1)
    for _ in range(dimensions):
        if old_count:
            variances = (kernel * product).sum(axis=1)
        else:
            means = np.cumsum((1 + kernel / dimensions) * product, axis=1)[:, lengths - 1] / lengths
            variances = np.log(np.maximum(means - 1, 1e-12)).sum(axis=1).round(3)
        variances[chosen] = np.inf
        chosen.append(int(np.argmax(variances < variances.min() + 1e-9)))  # ties go to the first
        product *= 1 + kernel[chosen[-1]] / dimensions
    return directions[:, chosen]


def _sobol(directions: Words, places: Integers) -> Floats:
    """The points at these places in the sequence."""
    digits, gray = np.zeros((len(places), directions.shape[1]), np.uint64), places ^ (places >> 1)
    for k, direction in enumerate(directions):
        digits[(gray >> k) & 1 == 1] ^= direction
    return digits / 2**_DIGITS


def _hashed(words: Words) -> Words:
    """SplitMix64. Unlike a library's generator, it gives the same points in every version."""
    words = words + np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        words = (words ^ (words >> np.uint64(shift))) * np.uint64(factor)
    return words ^ (words >> np.uint64(31))


def _scrambled(points: Floats, seed: int, scrambling: int) -> Floats:
    """Into the open unit cube.

    This is Owen's nested scrambling: each binary digit is flipped by a coin of its own for each
    value of the digits before it. Its errors are close to normal, as a standard error assumes.
    Those of the cheaper linear scrambling are mostly small and now and then very large.
    """
    digits, dimensions = ((1 + points) * 2**_DIGITS).astype(np.uint64), points.shape[1]
    key = _hashed(_hashed(np.array([seed], np.uint64)) + np.uint64(scrambling))
    keys, flips = _hashed(key + np.arange(dimensions, dtype=np.uint64)), np.zeros_like(digits)
    for place in np.arange(_DIGITS, dtype=np.uint64):
        before = digits >> (place + np.uint64(1))  # its leading one tells the places apart
        flips |= (_hashed(keys ^ _hashed(before)) >> np.uint64(63)) << place
    return ((digits ^ flips) + 0.5) / 2**_DIGITS - 1


def _places(numbers: Integers, old_count: int) -> tuple[Integers, Integers, Integers]:
    """Each sample's scrambling and its place there, and the scrambling's length if that is fixed.

    The scramblings take turns, so further samples leave the earlier ones as they are. An old set
    grows by further scramblings.
    """
    if not old_count:
        return numbers % _SCRAMBLINGS, numbers // _SCRAMBLINGS, 0 * numbers
    sizes = _old_sizes(old_count)
    sizes += sizes[:1] * int(numbers.max() // sizes[0])
    starts = np.array([*itertools.accumulate(sizes, initial=0)])
    scramblings = np.searchsorted(starts, numbers, "right") - 1
    return scramblings, numbers - starts[scramblings], np.array(sizes)[scramblings]


class SampleSet:
    """A `Rule` of equally likely points, in several independent scramblings.

    `samples` is a count, or the numbers of some samples. A number that is repeated has no weight.
    The points may be `given` instead, and each eighth of those then stands for a scrambling.
    """

    def __init__(
        self,
        joint: JointDistribution,
        samples: int | Sequence[int],
        seed: int,
        old_count: int = 0,
        given: Mapping[str, Sequence[float]] | None = None,
    ) -> None:
        self.joint, self.inputs, self._given = joint, joint.variables, given
        self.numbers = np.arange(samples) if isinstance(samples, int) else np.array(samples)
        labels, places, lengths = _places(self.numbers, old_count)
        #: Samples x variables: the probability below each coordinate.
        self.levels = np.empty((len(self.numbers), len(self.inputs)))
        labels = self.numbers % FEWEST_SAMPLES if given else labels
        self.scramblings = [np.flatnonzero(labels == label) for label in np.unique(labels)]
        for own in () if given else self.scramblings:
            points = _sobol(_directions(len(self.inputs), int(lengths[own[0]])), places[own])
            self.levels[own] = _scrambled(points, seed, labels[own[0]])
        self.points = joint.points(self.values) if given else joint.points_at(self.levels)[None]
        if given:
            self.levels = joint.levels_of(self.points[0])
        is_new = np.diff(self.numbers, prepend=-1) != 0
        self.probabilities, self.weights = np.ones(1), (is_new / is_new.sum())[None]
        self.degree, self.modes = 0, np.zeros((1, len(self.inputs)), np.int64)

    @functools.cached_property
    def values(self) -> dict[str, Floats]:
        if self._given:
            return {name: np.take(own, self.numbers)[None] for name, own in self._given.items()}
        return self.joint.values(self.points)

    @property
    def projection(self) -> Floats:
        """The only moment is the mean."""
        return self.weights[:, None]
