"""Quantiles of curves that are linear between given cumulative probabilities."""

from hpcipm.simd import Kernel, Pack, Table, inlined
from hpcipm.simd.lanes import any_lane, fma, maximum, minimum, where, zeros_like

_TINY = 1e-300


@inlined
def _bracket(curve: Table, count: int, place: int, mirrored: int) -> tuple[Pack, Pack]:
    """Bounds on the quantile, which coincide for a monotone curve.

    It is at most the maximum over any set of probability `level`, and at least the minimum over
    the rest. The sets tried lie at the two ends. `place` and `mirrored` are where they stop.
    """
    head_high = tail_low = curve[place]
    head_low = tail_high = curve[mirrored]
    for k in range(place):
        head_high = maximum(head_high, curve[k])
    for k in range(place, count):
        tail_low = minimum(tail_low, curve[k])
    for k in range(mirrored):
        head_low = minimum(head_low, curve[k])
    for k in range(mirrored, count):
        tail_high = maximum(tail_high, curve[k])
    return maximum(tail_low, head_low), minimum(head_high, tail_high)


@inlined
def _select(
    curve: Table,
    inverse_rises: Table,
    steps: Table,
    count: int,
    level: float,
    low: Pack,
    high: Pack,
) -> Pack:
    """The distribution function is linear between the curve's values. Bisect to the right piece."""
    while any_lane(low < high):
        guess = 0.5 * (low + high)
        guess = where(guess < high, guess, low)
        below, above, probability, density = low, high, zeros_like(low), zeros_like(low)
        for k in range(count - 1):
            bottom, top = minimum(curve[k], curve[k + 1]), maximum(curve[k], curve[k + 1])
            passed, ahead = top <= guess, bottom > guess
            if not any_lane(~(passed | ahead)):
                probability = where(passed, probability + steps[k], probability)
            else:
                slope = where(passed | ahead, zeros_like(low), steps[k] * inverse_rises[k])
                crossed = fma(slope, guess - bottom, probability)
                probability = where(passed, probability + steps[k], crossed)
                density = density + slope
        for k in range(count):
            under = curve[k] <= guess
            below = where(under, maximum(below, curve[k]), below)
            above = where(under, above, minimum(above, curve[k]))
        too_high = probability - density * (guess - below) >= level
        too_low = probability + density * (above - guess) < level
        found = minimum(maximum(guess - (probability - level) / density, below), above)
        open_ = low < high
        new_low = where(too_high, low, where(too_low, above, found))
        new_high = where(too_high, below, where(too_low, high, found))
        low, high = where(open_, new_low, low), where(open_, new_high, high)
    return high


@Kernel
def curve_quantiles(
    values: Table,
    steps: Table,
    levels: Table,
    places: Table,
    result: Table,
    scratch: tuple[Table, Table],
    shape: tuple[int, int, int, int],
) -> None:
    """From packs `values`, outer x points x inner, to `result`, outer x levels x inner.

    `shape` is (outer, points, levels, inner), and both arrays are flat. `steps` are the
    probabilities between the points. `places` is levels x 2: the points at each level, and at
    one minus it. Each of `scratch` has a pack for each point.
    """
    (outer, count, level_count, inner), (curve, inverse_rises) = shape, scratch
    for index in range(outer * inner):
        row, column = index // inner, index % inner
        for k in range(count):
            curve[k] = values[(row * count + k) * inner + column]
        monotone = True
        for level in range(level_count):
            low, high = _bracket(curve, count, places[level, 0], places[level, 1])
            if monotone and any_lane(low < high):
                monotone = False
                for k in range(count - 1):
                    inverse_rises[k] = 1.0 / maximum(abs(curve[k + 1] - curve[k]), _TINY)
            result[(row * level_count + level) * inner + column] = _select(
                curve, inverse_rises, steps, count, levels[level], low, high
            )
