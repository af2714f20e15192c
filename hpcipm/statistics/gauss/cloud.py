"""Quantiles and probabilities over several inputs, from a cloud of equally likely samples."""

import functools
import math
from collections.abc import Mapping, Sequence

import numpy as np

from hpcipm.arrays import Floats, Integers, Mask
from hpcipm.case import Expression
from hpcipm.simd import LANES, as_packs, packed
from hpcipm.statistics import tuning
from hpcipm.statistics.gauss.interpolation import Interpolation, straddling
from hpcipm.statistics.gauss.selection import interpolate_to_samples, select_ranks
from hpcipm.statistics.response import Response
from hpcipm.uncertainty import RandomSpace
from hpcipm.uncertainty.sampling import equally_likely_points
from hpcipm.uncertainty.space import Span

_select = select_ranks.specialized()


class Cloud:
    """The nodes are interpolated to a fine tensor grid, and that multilinearly to the samples."""

    on_tails = (
        "are not resolved with several inputs",
        "Keep only the input that matters most, or call Result.sample in the tail.",
    )

    #: The relative error of a variance that is summed over the points.
    accuracy = 2e-2

    def __init__(
        self, space: RandomSpace, levels: Sequence[float], count: int = tuning.CLOUD_SAMPLES
    ) -> None:
        self.points = equally_likely_points(space.inputs, count)  # points x inputs
        self.inputs = space.joint.values(self.points[:, None])  # each points x 1
        self.weights = np.full(count, 1 / count)
        self._interpolate = interpolate_to_samples.specialized()  # for its number of inputs
        self._offsets = packed((count,), (), np.float32)
        self._levels, inputs = np.array(levels, float), len(space.inputs)
        finest = (tuning.LARGEST_GRID / len(space.elements)) ** (1 / inputs)
        scale = min(2.0, (count / tuning.CLOUD_SAMPLES) ** (1 / inputs))
        wanted = round((64 if inputs == 2 else 24) * scale)
        self.interpolations = [
            _refinement(spans, values, finest, wanted)
            for spans, values in zip(space.spans, self.points.T, strict=True)
        ]
        self.size = max(count, math.prod(len(each.values) for each in self.interpolations))

    @functools.cached_property
    def _multilinear(self) -> tuple[Integers, Floats]:
        """For each sample: the grid's points around it, and their weights."""
        count = len(self.points)
        columns, weights = np.zeros((count, 1), np.int64), np.ones((count, 1))
        grids = (each.values for each in self.interpolations)
        for grid, values in zip(grids, self.points.T, strict=True):
            left = np.clip(np.searchsorted(grid, values, side="right") - 1, 0, len(grid) - 2)
            share = ((values - grid[left]) / np.maximum(np.diff(grid)[left], 1e-300))[:, None]
            columns = columns * len(grid) + left[:, None]
            columns = np.hstack([columns, columns + 1])
            weights = np.hstack([weights * (1 - share), weights * share])
        return columns.astype(np.int32), weights

    def at_points(self, fine: Floats) -> Floats:
        """From components x the values of `interpolations` x cells to ... x points x cells."""
        fine, cells = fine.reshape(len(fine), -1, fine.shape[-1]), fine.shape[-1]
        if cells % LANES:
            fine = np.pad(fine, [(0, 0), (0, 0), (0, -cells % LANES)])
        result = np.empty((len(fine), len(self.points), fine.shape[-1]))
        shape = *fine.shape[:2], len(self.points), fine.shape[-1] // LANES
        self._interpolate(
            *self._multilinear, as_packs(np.ascontiguousarray(fine)), as_packs(result), shape
        )
        return result[..., :cells]

    def least_probability(self, response: Response | None = None) -> float:
        return tuning.SMALLEST_IN_A_CLOUD

    def quantiles(self, values: Floats) -> Floats:
        """From ... x points x cells to ... x levels x cells.

        A quantile is the sample whose bin holds the level, so it never lies between two outcomes.
        """
        *outer, count, cells = values.shape
        result, ranks = np.empty((*outer, len(self._levels), cells)), np.floor(self._levels * count)
        shape = math.prod(outer), count, len(ranks), cells // LANES
        values = np.ascontiguousarray(values, float)
        _select(as_packs(values), ranks, as_packs(result), self._offsets, shape)
        *places, cell = np.nonzero(np.isnan(result).any(axis=-2))
        unsure = np.sort(np.moveaxis(values, -2, -1)[*places, cell])
        np.moveaxis(result, -2, -1)[*places, cell] = unsure[:, ranks.astype(int)]
        return result

    def probability(self, condition: Expression, variables: Mapping[str, Floats]) -> Floats:
        """`variables` are points x cells."""
        met = np.broadcast_to(condition(variables), next(iter(variables.values())).shape)
        return np.count_nonzero(met, axis=0) / len(met)

    def bracket(self, surely: Mask, possibly: Mask) -> tuple[float, float]:
        """The least and the largest probability, from what holds at each point."""

        def error(share: float) -> float:
            return (1 + tuning.CLOUD_SCATTER * np.sqrt(share * (1 - share) * count)) / count

        count, low, high = len(surely), surely.mean(), possibly.mean()
        return low - error(low), high + error(high)


def samples_for_quantiles(space: RandomSpace, levels: Sequence[float]) -> int:
    """Few nodes leave an error of their own, beside which a large cloud would be wasted."""
    tail = min((min(level, 1 - level) for level in levels), default=0.0)
    wanted = max(
        tuning.SAMPLES_PER_NODE * space.weights.size,
        tuning.SAMPLES_PER_TAIL / max(tail, 1e-9),
        tuning.LEAST_CLOUD_SAMPLES,
    )
    return min(1 << math.ceil(math.log2(wanted)), tuning.CLOUD_SAMPLES)


def _refinement(
    spans: Sequence[Span], samples: Floats, finest: float, wanted: int
) -> Interpolation:
    """Over the samples' range, with steps that are short in both the input and its probability."""
    count = max(wanted // len(spans), 2 * len(spans[0].nodes))
    count = max(2, min(count, math.floor(finest)))
    ordered = np.sort(samples)
    lengths = np.linspace(0, 1, len(ordered)) + (ordered - ordered[0]) / (np.ptp(ordered) or 1.0)
    if len(spans) == 1:
        grid = np.interp(np.linspace(0, 2, count), lengths, ordered)
        # Where there are enough of them, the two points around a possible step close in on it.
        pairs = straddling(spans)
        after = np.searchsorted(grid, pairs[:, 0])
        movable = (after > 1) & (after < count - 1) & (np.diff(after, prepend=-count) > 2)
        grid[after[movable, None] + [-1, 0]] = pairs[movable]
        return Interpolation(spans, np.sort(grid))
    ends = np.array([span.ends for span in spans])
    ends = np.nan_to_num(ends, neginf=ordered[0], posinf=ordered[-1])
    values = [np.linspace(low, high, count) for low, high in ends]
    elements = np.repeat(np.arange(len(spans)), count)
    return Interpolation(spans, np.maximum.accumulate(np.concatenate(values)), elements)
