"""Quantiles and probabilities over several inputs, from a cloud of equally likely samples."""

import functools
import math
from collections.abc import Mapping, Sequence

import numpy as np
from scipy import sparse

from hpcipm.arrays import Floats
from hpcipm.case import Expression
from hpcipm.statistics import tuning
from hpcipm.statistics.gauss.interpolation import Interpolation, interpolated
from hpcipm.statistics.response import Response, States
from hpcipm.uncertainty import RandomSpace
from hpcipm.uncertainty.sampling import equally_likely_points
from hpcipm.uncertainty.space import Span


class Cloud:
    """The nodes are interpolated to a fine tensor grid, and that multilinearly to the samples."""

    on_tails = (
        "are not resolved with several inputs",
        "Keep only the input that matters most, or call Result.sample in the tail.",
    )

    def __init__(self, space: RandomSpace, levels: Sequence[float]) -> None:
        self.points = equally_likely_points(space.inputs, tuning.CLOUD_SAMPLES)  # points x inputs
        self._levels, inputs = np.array(levels, float), len(space.inputs)
        finest = (tuning.LARGEST_GRID / len(space.elements)) ** (1 / inputs)
        self._inputs = [
            _refinement(spans, values, finest, 64 if inputs == 2 else 24)
            for spans, values in zip(space.spans, self.points.T, strict=True)
        ]
        self.size = max(len(self.points), math.prod(len(each.values) for each in self._inputs))

    @functools.cached_property
    def _multilinear(self) -> sparse.csr_array:
        """Samples x grid points. A sparse product sums each cell's terms in the same order."""
        count, size = len(self.points), 1
        columns, weights = np.zeros((count, 1), np.int64), np.ones((count, 1))
        for grid, values in zip((each.values for each in self._inputs), self.points.T, strict=True):
            left = np.clip(np.searchsorted(grid, values, side="right") - 1, 0, len(grid) - 2)
            share = ((values - grid[left]) / np.maximum(np.diff(grid)[left], 1e-300))[:, None]
            columns = columns * len(grid) + left[:, None]
            columns = np.hstack([columns, columns + 1])
            weights, size = np.hstack([weights * (1 - share), weights * share]), size * len(grid)
        starts = np.arange(count + 1) * columns.shape[1]
        return sparse.csr_array((weights.ravel(), columns.ravel(), starts), (count, size))

    def carriers(self, kind: States, grid: Floats) -> Floats:
        fine = interpolated(kind, grid, self._inputs)[: kind.states]
        fine = fine.reshape(kind.states, -1, grid.shape[-1])
        # Differences keep a constant exactly constant.
        values = [self._multilinear @ (each - each[0]) + each[0] for each in fine]
        return kind.with_wave_speed(np.stack(values))

    def least_probability(self, response: Response | None = None) -> float:
        return tuning.SMALLEST_IN_A_CLOUD

    def quantiles(self, values: Floats) -> Floats:
        """From ... x points x cells to ... x levels x cells.

        Each sample is the middle of a bin, so the level p lies at the rank p n - 1/2 among n.
        """
        count, samples = len(self.points), np.array(values.swapaxes(-1, -2), order="C")
        result, done = np.empty((*samples.shape[:-2], len(self._levels), samples.shape[-2])), 0
        places = np.clip(self._levels * count - 0.5, 0, count - 1)
        for k in np.argsort(places):
            rank = min(math.floor(places[k]), count - 2)
            samples[..., done:].partition(rank - done)  # the lower levels' samples stay behind
            below, above, done = samples[..., rank], samples[..., rank + 1 :].min(axis=-1), rank
            result[..., k, :] = below + (places[k] - rank) * (above - below)
        return result

    def probability(self, condition: Expression, variables: Mapping[str, Floats]) -> Floats:
        """`variables` are points x cells."""
        met = np.broadcast_to(condition(variables), next(iter(variables.values())).shape)
        return np.count_nonzero(met, axis=0) / len(met)


def _refinement(
    spans: Sequence[Span], samples: Floats, finest: float, wanted: int
) -> Interpolation:
    """Over the samples' range, with steps that are short in both the input and its probability."""
    count = max(wanted // len(spans), 2 * len(spans[0].nodes))
    count = max(2, min(count, math.floor(finest)))
    ordered = np.sort(samples)
    lengths = np.linspace(0, 1, len(ordered)) + (ordered - ordered[0]) / (np.ptp(ordered) or 1.0)
    if len(spans) == 1:
        return Interpolation(spans, np.interp(np.linspace(0, 2, count), lengths, ordered))
    ends = np.array([span.ends for span in spans])
    ends = np.nan_to_num(ends, neginf=ordered[0], posinf=ordered[-1])
    values = [np.linspace(low, high, count) for low, high in ends]
    elements = np.repeat(np.arange(len(spans)), count)
    return Interpolation(spans, np.maximum.accumulate(np.concatenate(values)), elements)
