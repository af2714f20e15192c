"""Quantiles and probabilities over one input, along which each cell's flow is a curve."""

import itertools
from collections.abc import Mapping, Sequence

import numpy as np
from scipy import special

from hpcipm.arrays import Floats, Integers, Mask
from hpcipm.case import Expression
from hpcipm.simd import LANES, as_packs, packed
from hpcipm.statistics import tuning
from hpcipm.statistics.gauss.interpolation import Interpolation, straddling
from hpcipm.statistics.gauss.quantiles import curve_quantiles
from hpcipm.statistics.response import Response
from hpcipm.uncertainty import Distribution, RandomSpace

_ROUNDING = 1e-15  # one minus a smaller probability cannot be told from one
_BISECTIONS = 24
_NEVER = 1e300  # stands in for an infinite time, of which no difference can be taken

_curve_quantiles = curve_quantiles.specialized()


class _DistributionFunction:
    """The inverse of a distribution's quantile function, from a table in the log-odds."""

    def __init__(self, distribution: Distribution) -> None:
        self._odds = np.linspace(-1, 1, 1 << 14) * special.logit(1 - _ROUNDING)
        self._values = distribution.quantile(special.expit(self._odds))

    def __call__(self, values: Floats) -> Floats:
        return special.expit(np.interp(values, self._values, self._odds))


class Curve:
    """Points at equal steps of probability, at and between the nodes, at levels and in tails.

    The flow is taken as linear between them. A monotone response thus has exact quantiles.
    """

    on_tails = (
        "lie beyond the outermost node, where the flow is only extrapolated",
        "Raise method.nodes.",
    )

    #: The relative error of a variance that is summed over the points.
    accuracy = 1e-4

    def __init__(
        self, space: RandomSpace, levels: Sequence[float], with_conditions: bool, fine: bool = False
    ) -> None:
        """A `fine` one is for a single number, and is too long for all cells."""
        (distribution,), (spans,) = space.inputs.values(), space.spans
        self._probability_below = _DistributionFunction(distribution)
        self._levels = np.array(levels, float)
        tails = np.minimum(self._levels, 1 - self._levels)
        deepest = tails.min(initial=1.0) / 8
        deepest = max(min(deepest, tuning.DEEPEST_TAIL if with_conditions else 1), _ROUNDING)
        at_nodes = self._probability_below(space.points.ravel())
        marks = np.append(at_nodes, self._probability_below(straddling(spans)))
        bins = tuning.FINE_CURVE_BINS if fine else tuning.CURVE_BINS
        # The very end of a range may be inadmissible, like a pressure of 0. It gets no weight.
        wanted = np.concatenate(
            [
                np.linspace(0, 1, bins + 1).clip(_ROUNDING, 1 - _ROUNDING),
                marks[np.minimum(marks, 1 - marks) > deepest],
                *(f for level in self._levels for f in ([level], [1 - level])),
                _graded(distribution, deepest, tails),
                special.expit(np.linspace(-1, 1, bins * fine) * special.logit(deepest)),
            ]
        )
        ends = np.concatenate([[0], np.cumsum(space.probabilities[:-1]).clip(max=1), [1]])
        by_element = [
            np.concatenate([[low], np.unique(wanted[(low < wanted) & (wanted < high)]), [high]])
            for low, high in itertools.pairwise(ends)
        ]
        self._cumulative = np.concatenate(by_element)
        self._steps = np.diff(self._cumulative)
        endless = ~np.isfinite(distribution.support)
        values = distribution.quantile(
            self._cumulative.clip(*(endless * [deepest, -deepest] + [0, 1]))
        )
        elements = np.repeat(np.arange(len(spans)), list(map(len, by_element)))
        if len(spans) > 1:
            values = values.clip(distribution.edges[elements], distribution.edges[elements + 1])
        self.interpolations = [Interpolation(spans, values, elements)]
        self._places = np.searchsorted(self._cumulative, np.c_[self._levels, 1 - self._levels])
        self.points = values[:, None]  # points x inputs
        self.inputs = space.joint.values(self.points[:, None])  # each points x 1
        self.weights = np.convolve(self._steps, [0.5, 0.5])
        self.size = len(values)  # of the largest array, for each cell and component
        self._nodes, self._endless = space.points.ravel(), endless
        # The probabilities below the first node and above the last.
        self._outermost = np.maximum([at_nodes[0], 1 - at_nodes[-1]], 8 * _ROUNDING)

    def at_points(self, fine: Floats) -> Floats:
        """From components x the values of `interpolations` x cells, which are the points here."""
        return fine

    def least_probability(self, response: Response | None = None) -> float:
        """The short way to the end of a bounded range is safe, unless the response bends there."""
        nodes, unsafe = self._nodes, self._endless.copy()
        if response and len(nodes) < 3:
            unsafe[:] = True
        elif response:
            for end, last in enumerate(([0, 1, 2], [-1, -2, -3])):
                steps = np.diff(response.carriers[: response.kind.states, :, last])
                secants = steps / np.diff(nodes[last])
                bends = np.ptp(secants, axis=-1) > tuning.SHARP_BEND * abs(secants).max(axis=-1)
                sizes = response.kind.magnitudes(response.carriers[..., last[0]])
                unsafe[end] |= (
                    bends & (abs(steps).max(axis=-1) > tuning.NOTABLE_STEP * sizes)
                ).any()
        return float(self._outermost[unsafe].max(initial=0.0))

    def quantiles(self, values: Floats) -> Floats:
        """From ... x points x cells to ... x levels x cells."""
        *before, count, cells = values.shape
        result = np.empty((*before, len(self._levels), cells))
        _curve_quantiles(
            as_packs(np.ascontiguousarray(values)),
            self._steps,
            self._levels,
            self._places,
            as_packs(result),
            (packed((count,), ()), packed((count,), ())),
            (values.size // (count * cells), count, len(self._levels), cells // LANES),
        )
        return result

    def probability(self, condition: Expression, variables: Mapping[str, Floats]) -> Floats:
        """`variables` are points x cells. Each change of the condition is located by bisection."""
        parts = 1 if _is_threshold(condition) else tuning.SUBDIVISIONS
        shares = np.arange(parts)[:, None] / parts
        variables = {name: values.clip(-_NEVER, _NEVER) for name, values in variables.items()}
        fine = (
            variables if parts == 1 else {n: _subdivided(v, shares) for n, v in variables.items()}
        )
        met = np.broadcast_to(condition(fine) != 0, next(iter(fine.values())).shape)
        segments, cells = np.nonzero(met[1:] != met[:-1])
        starts = {name: value[segments, cells] for name, value in fine.items()}
        rises = {name: value[segments + 1, cells] - starts[name] for name, value in fine.items()}
        was_met, share = met[segments, cells], np.full(len(cells), 0.5)
        for halving in range(2, _BISECTIONS + 2) if len(cells) else ():
            between = {name: starts[name] + share * rises[name] for name in starts}
            share += np.where((condition(between) != 0) == was_met, 1.0, -1.0) * 0.5**halving
        crossings = self._cumulative_at(segments // parts, (segments % parts + share) / parts)
        covered = np.bincount(cells, np.where(was_met, crossings, -crossings), met.shape[1])
        return np.clip(covered + met[-1], 0, 1)

    def bracket(self, surely: Mask, possibly: Mask) -> tuple[float, float]:
        """The least and the largest probability, from what holds at each point."""
        return self._steps @ (surely[1:] & surely[:-1]), self._steps @ (
            possibly[1:] | possibly[:-1]
        )

    def _cumulative_at(self, segments: Integers, share: Floats) -> Floats:
        values = self.points[:, 0]
        inputs = values[segments] + share * np.diff(values)[segments]
        return self._probability_below(inputs).clip(*self._cumulative[[segments, segments + 1]])


def _graded(distribution: Distribution, deepest: float, tails: Floats) -> Floats:
    """Probabilities that halve toward each end, until the input has all but reached it."""
    halving = np.append(0.5 ** np.arange(5, -np.log2(deepest)), deepest)
    both = np.concatenate([halving, 1 - halving])
    gaps = abs(distribution.quantile(both) - np.repeat(distribution.support, len(halving)))
    quartiles = distribution.quantile(np.array([0.25, 0.75]))
    # Where a response peaks at both ends, they share a tail's probability.
    shared = np.outer(tails[tails < 1 / tuning.CURVE_BINS], [0.25, 0.5, 0.75]).ravel()
    return np.concatenate([both[gaps > 0.01 * np.ptp(quartiles)], shared, 1 - shared])


def _is_threshold(condition: Expression) -> bool:
    """One variable against one number, which a segment can cross only once."""
    tree = condition.tree
    return (
        not condition.constants
        and isinstance(tree, tuple)
        and not any(isinstance(operand, tuple) for operand in tree[1:])
    )


def _subdivided(values: Floats, shares: Floats) -> Floats:
    inner = values[:-1, None] + shares * np.diff(values, axis=0)[:, None]
    return np.concatenate([inner.reshape(-1, values.shape[1]), values[-1:]])
