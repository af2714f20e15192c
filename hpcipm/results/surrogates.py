"""A number as a fast function of the inputs."""

import dataclasses
import functools
from collections.abc import Callable, Mapping

import numpy as np
from numpy.typing import ArrayLike

from hpcipm.arrays import Floats
from hpcipm.case import Case
from hpcipm.statistics.gauss.tabulation import left_out_error, tabulated
from hpcipm.statistics.response import Response
from hpcipm.statistics.sampled.surrogate import Surrogate as SampleFit
from hpcipm.uncertainty import RandomSpace, SampleSet

_FOLDS = 4
#: From points x variables to a value for each.
Function = Callable[[Floats], Floats]


class Surrogate:
    """Call it with a value or an array for each input. The arrays broadcast together."""

    def __init__(
        self,
        case: Case,
        number: Response,
        nodal: Floats,
        checked: Callable[[Mapping[str, ArrayLike]], dict[str, Floats]],
    ) -> None:
        self._case, self._rule, self._nodal, self._checked = case, case.rule(), nodal, checked
        if isinstance(self._rule, RandomSpace):
            self._function = tabulated(self._rule, number)
        else:
            self._function = self._fitted(np.arange(len(nodal)))

    def __call__(self, /, **inputs: ArrayLike) -> Floats:
        points = self._rule.joint.points(self._checked(inputs))
        return self._function(points.reshape(-1, points.shape[-1])).reshape(points.shape[:-1])

    @functools.cached_property
    def error(self) -> float:
        """The root mean square of its misses at nodes that were left out of it."""
        rule, nodal = self._rule, self._nodal
        if isinstance(rule, RandomSpace):
            misses = self._function(rule.points.reshape(len(nodal), -1)) - nodal
            weights = (rule.probabilities[:, None] * rule.weights).ravel()
            return float(np.hypot(left_out_error(rule, nodal), np.sqrt(weights @ misses**2)))
        # In their own order, the points of a grid would leave out whole lines of it.
        folds, misses = (
            np.random.default_rng(0).permutation(len(nodal)) % _FOLDS,
            np.empty(len(nodal)),
        )
        for fold in range(_FOLDS):
            function, own = self._fitted(np.flatnonzero(folds != fold)), folds == fold
            misses[own] = function(rule.points[0, own]) - nodal[own]
        return float(np.sqrt(np.mean(misses**2)))

    def __repr__(self) -> str:
        return (
            f"<Surrogate of {', '.join(self._rule.joint.groups)}, with the error {self.error:.2g}>"
        )

    def _fitted(self, samples: np.ndarray) -> Function:
        assert isinstance(self._rule, SampleSet)
        sampling = dataclasses.replace(
            self._case.sampling, numbers=tuple(self._rule.numbers[samples].tolist())
        )
        rule = dataclasses.replace(self._case, sampling=sampling).rule()
        assert isinstance(rule, SampleSet)
        return SampleFit(rule).function(self._nodal[samples])
