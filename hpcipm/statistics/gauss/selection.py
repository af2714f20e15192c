"""A cloud's kernels: its samples from a grid, and the sample of a given rank. Lanes are cells."""

import numpy as np

from hpcipm.arrays import Mask
from hpcipm.simd import Kernel, Pack, Table, inlined
from hpcipm.simd.lanes import any_lane, fma, in_single, maximum, minimum, where, zeros_like

_ROUNDING = 1e-12


@Kernel
def interpolate_to_samples(
    corners: Table, weights: Table, grid: Table, result: Table, shape: tuple[int, int, int, int]
) -> None:
    """From packs `grid`, outer x points x inner, to `result`, outer x samples x inner.

    `shape` is (outer, points, samples, inner), and both arrays are flat. `corners` and `weights`
    have a row for each sample. Differences keep a constant exactly constant.
    """
    outer, points, samples, inner = shape
    for index in range(outer * inner):
        row, column = index // inner, index % inner
        source, target = row * points * inner + column, row * samples * inner + column
        for sample in range(samples):
            first = grid[source + corners[sample, 0] * inner]
            change = zeros_like(first)
            for k in range(1, len(corners[0])):
                other = grid[source + corners[sample, k] * inner]
                change = fma(weights[sample, k], other - first, change)
            result[target + sample * inner] = first + change


@inlined
def _count_up_to(offsets: Table, count: int, guess: Pack) -> Pack:
    """Four sums, lest each addition wait for the last."""
    a = b = c = d = zeros_like(guess)
    one = a + 1.0
    for k in range(0, count, 4):
        a += where(offsets[k] <= guess, one, 0.0)
        b += where(offsets[k + 1] <= guess, one, 0.0)
        c += where(offsets[k + 2] <= guess, one, 0.0)
        d += where(offsets[k + 3] <= guess, one, 0.0)
    return (a + b) + (c + d)


@inlined
def _are_tied(offsets: Table, count: int, low: Pack, high: Pack) -> Mask:
    """Whether all offsets above `low` and up to `high` are the same."""
    least, most = high, low
    for k in range(count):
        least = minimum(least, where(offsets[k] > low, offsets[k], high))
        most = maximum(most, where(offsets[k] > high, low, offsets[k]))
    return least >= most


@inlined
def _threshold(
    offsets: Table, count: int, rank: float, least: Pack, high: Pack
) -> tuple[Pack, Pack]:
    """A value such that the next offset has this rank, and one up to which others tie with that.

    Counting is far cheaper than sorting, and by the secant method a few counts are enough. Every
    third guess bisects, in case the distribution is far from even.
    """
    low, is_open, turn = least - 1e-3, least < high, 0
    below, above = zeros_like(low), zeros_like(low) + float(count)
    while any_lane(is_open):
        turn += 1
        guess = middle = 0.5 * (low + high)
        if turn % 3:
            secant = low + (high - low) * (rank + 0.5 - below) / (above - below)
            guess = where((secant > low) & (secant < high), secant, middle)
        is_open &= (guess > low) & (guess < high)
        found = _count_up_to(offsets, count, guess)
        rises, falls = is_open & (found <= rank), is_open & (found > rank)
        low, below = where(rises, guess, low), where(rises, found, below)
        high, above = where(falls, guess, high), where(falls, found, above)
        is_open &= below < rank
        if turn % 12 == 0:
            is_open &= ~_are_tied(offsets, count, low, high)
    return low, where(below < rank, high, low)


@Kernel
def select_ranks(
    values: Table, ranks: Table, result: Table, offsets: Table, shape: tuple[int, int, int, int]
) -> None:
    """From packs `values`, outer x samples x inner, to `result`, outer x ranks x inner.

    `shape` is (outer, samples, ranks, inner), with samples in fours. `offsets` is scratch for their
    distances from the first, in single precision. Where that cannot tell them apart, it gives NaN.
    """
    outer, count, rank_count, inner = shape
    for index in range(outer * inner):
        row, column = index // inner, index % inner
        source = row * count * inner + column
        least = most = first = values[source]
        for k in range(count):
            value = values[source + k * inner]
            least, most = minimum(value, least), maximum(value, most)
        scale = 1.0 / maximum(most - least, 1e-300)
        for k in range(count):
            offsets[k] = (values[source + k * inner] - first) * scale
        ends = in_single((least - first) * scale), in_single((most - first) * scale)
        for place in range(rank_count):
            low, high = _threshold(offsets, count, ranks[place], ends[0], ends[1])
            found, last = most, least
            for k in range(count):
                found = minimum(where(offsets[k] > low, values[source + k * inner], most), found)
            for k in range(count * any_lane(high > low)):
                last = maximum(where(offsets[k] > high, least, values[source + k * inner]), last)
            is_unsure = (high > low) & (last - found > _ROUNDING * abs(found))
            result[(row * rank_count + place) * inner + column] = where(is_unsure, np.nan, found)
