"""Interval arithmetic: the range of each smooth function over a box, and how rough it is there.

The bounds are not rounded outwards, since a feature as thin as round-off holds nothing.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from hpcipm.arrays import Floats
from hpcipm.problem.averages import tuning
from hpcipm.problem.averages.tape import Function, step, upper_angle


class Bounds(NamedTuple):
    low: Floats
    high: Floats
    #: Of the roughest smooth function that matters here. Up to 1, the box resolves it.
    roughness: Any = 0.0
    #: A bit for each switch that matters here, and may change its branch in the box.
    open: Any = np.uint64(0)

    @property
    def width(self) -> Floats:
        return self.high - self.low

    @property
    def least_size(self) -> Floats:
        return np.maximum(np.maximum(self.low, -self.high), 0)

    @property
    def greatest_size(self) -> Floats:
        return np.maximum(-self.low, self.high)


Range = tuple[Floats, Floats]


def _hull(*values: Floats) -> Range:
    """It passes over NaN, such as that of 0 times an endless bound."""
    return functools.reduce(np.fmin, values), functools.reduce(np.fmax, values)


def _ends(a: Bounds) -> tuple[Floats, ...]:
    return (a.low,) if a.low is a.high else (a.low, a.high)


def _rising(function: Function) -> Callable[[Bounds], Range]:
    return lambda a: (function(a.low), function(a.high))


def _rising_within(function: Function, start: float, end: float) -> Callable[[Bounds], Range]:
    return lambda a: (function(a.low.clip(start, end)), function(a.high.clip(start, end)))


def _even(function: Function) -> Callable[..., Range]:
    """For one that rises with the size of each argument."""
    return lambda *parts: (
        function(*(a.least_size for a in parts)),
        function(*(a.greatest_size for a in parts)),
    )


def _wave(crest: float) -> Callable[[Bounds], Range]:
    """For the cosine about `crest`, which falls with the distance from the nearest crest."""

    def bounds(a: Bounds) -> Range:
        turns = (0.5 * (a.low + a.high) - crest) / (2 * np.pi)
        distance, reach = 2 * np.pi * abs(turns - np.rint(turns)), 0.5 * a.width
        return np.cos(np.fmin(distance + reach, np.pi)), np.cos(np.fmax(distance - reach, 0))

    return bounds


def _product(a: Bounds, b: Bounds) -> Range:
    low, high = _hull(*(u * v for u in _ends(a) for v in _ends(b)))
    if (is_void := np.isnan(low)).any():  # 0 times a pole
        return np.where(is_void, 0, low), np.where(is_void, 0, high)
    return low, high


def _reciprocal(a: Bounds) -> Range:
    return (
        np.where((a.low < 0) & (a.high >= 0), -np.inf, 1 / a.high),
        np.where((a.low <= 0) & (a.high > 0), np.inf, 1 / a.low),
    )


def _power(a: Bounds, p: Bounds) -> Range:
    """The extremes are at the ends, or on either side of 0."""
    has_zero = (a.low < 0) & (a.high >= 0)
    bases = a.low, a.high, *(np.where(has_zero, zero, a.low) for zero in (0.0, -0.0))
    low, high = _hull(*(np.power(base, power) for base in bases for power in _ends(p)))
    alternates, size = (a.low < 0) & (p.low < p.high), np.fmax(-low, high)
    return np.where(alternates, -size, low), np.where(alternates, size, high)


def _upper_angle(y: Bounds, x: Bounds) -> Range:
    return _hull(*(np.arctan2(s, c) for s in (y.least_size, y.greatest_size) for c in _ends(x)))


RANGES: dict[Function, Callable[..., Range]] = {
    **{f: _rising(f) for f in (step, np.floor, np.positive, np.radians, np.degrees)},
    **{f: _rising(f) for f in (np.exp, np.sinh, np.tanh, np.arctan)},
    **{f: _rising_within(f, 0, np.inf) for f in (np.sqrt, np.log, np.log10)},
    **{f: _even(f) for f in (np.square, np.cosh, np.hypot)},
    np.add: lambda a, b: (a.low + b.low, a.high + b.high),
    np.subtract: lambda a, b: (a.low - b.high, a.high - b.low),
    np.negative: lambda a: (-a.high, -a.low),
    np.multiply: _product,
    np.reciprocal: _reciprocal,
    np.power: _power,
    np.sin: _wave(np.pi / 2),
    np.cos: _wave(0.0),
    np.arcsin: _rising_within(np.arcsin, -1, 1),
    np.arccos: lambda a: _rising_within(np.arccos, -1, 1)(a)[::-1],
    upper_angle: _upper_angle,
}


def _near_zero(a: Bounds) -> Floats:
    """For a function whose only feature is at 0."""
    return a.width / a.least_size


def _peak(a: Bounds, top: Floats) -> Floats:
    """For exp, whose argument is at most `top` on the mesh.

    The root of the depth below that makes a Gaussian equally rough all over. Its cells then all
    keep their centroids' values, whose errors cancel, or none does.
    """
    top = np.fmin(top, tuning.HIGHEST_PEAK)
    deepest, least = (np.where(d > 0, np.sqrt(d), d / 2) for d in (top - a.low, top - a.high))
    return np.where(a.high > np.fmin(top, 0) - tuning.TAIL, (deepest - least) / tuning.PEAK_STEP, 0)


def _front(a: Bounds) -> Floats:
    return np.where(2 * a.least_size < tuning.TAIL, a.width / tuning.PEAK_STEP, 0)


def _rough_power(a: Bounds, p: Bounds, top: Floats) -> Floats:
    """`top` is the base's greatest size on the mesh."""
    low, high = (p.high * np.log(size) for size in (a.least_size, a.greatest_size))
    steep = _peak(Bounds(np.fmax(low, high - tuning.TAIL), high), p.high * np.log(top))
    gentle = np.where(p.high % 1 == 0, 0, _near_zero(a))
    pole = _near_zero(a) * np.sqrt(np.fmax(-p.low, 1)) / tuning.PEAK_STEP
    return np.where(p.low < 0, pole, np.where(p.high > tuning.LOW_POWER, steep, gentle))


WAVES = (np.sin, np.cos)
#: Those in `PEAKED` also get the top of their first operand on the mesh.
ROUGHNESS: dict[Function, Callable[..., Floats]] = {
    **dict.fromkeys(WAVES, lambda a: a.width / tuning.WAVE_STEP),
    **dict.fromkeys((np.tanh, np.cosh, np.sinh), _front),
    **dict.fromkeys((np.sqrt, np.log, np.log10), _near_zero),
    **dict.fromkeys((np.arcsin, np.arccos), lambda a: a.width / np.fmax(1 - a.greatest_size, 0)),
    **dict.fromkeys(
        (np.hypot, upper_angle), lambda a, b: _near_zero(Bounds(*RANGES[np.hypot](a, b)))
    ),
    np.exp: _peak,
    np.arctan: lambda a: (np.arcsinh(a.high) - np.arcsinh(a.low)) / tuning.PEAK_STEP,
    np.reciprocal: lambda a: _near_zero(a) / tuning.PEAK_STEP,
    np.power: _rough_power,
}
PEAKED: dict[Function, Callable[[Bounds], Floats]] = {
    np.exp: lambda a: a.high,
    np.power: lambda a: a.greatest_size,
}
