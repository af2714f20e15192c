"""Roots of many falling functions at once, to the last bits."""

from collections.abc import Callable

import numpy as np

from hpcipm.arrays import Floats

_PROBE = 1e-4  # the first step, as a share of the guess
_STRIDE = 4.0  # the largest factor by which a step moves
_LAST_SECANT, _LAST_BISECTION = 1e-12, 1e-15  # such short steps leave only rounding
_PATIENCE, _MOST_STEPS = 12, 140  # after the first, every other step halves the bracket


def falling_roots(
    function: Callable[[Floats], Floats], guess: Floats, least: Floats, most: Floats
) -> tuple[Floats, Floats]:
    """Positive roots, by secants within a bracket, and the function's last values.

    Where there is no root between `least` and `most`, it gives the nearer of the two. Each entry
    takes its own steps, so its bits do not depend on the others.
    """
    before = np.clip(guess, least, most)
    earlier, done = function(before), np.zeros(len(guess), bool)
    low, high = np.where(earlier > 0, before, 0.0), np.where(earlier > 0, np.inf, before)
    x = np.clip(before * np.where(earlier > 0, 1 + _PROBE, 1 - _PROBE), least, most)
    for step in range(_MOST_STEPS):
        value = function(x)
        low, high = np.where(value > 0, x, low), np.where(value > 0, high, x)
        with np.errstate(all="ignore"):  # a function may be flat
            slope = (value - earlier) / (x - before)
            secant = x - value / slope
        is_trusted = (slope < 0) & (low <= secant) & (secant <= high)
        is_trusted &= step < _PATIENCE or step % 2 == 0
        following = np.where(is_trusted, secant, (low + high) / 2)
        following = np.clip(
            following, np.maximum(x / _STRIDE, least), np.minimum(x * _STRIDE, most)
        )
        before, earlier, x = x, value, np.where(done, x, following)
        done |= abs(x - before) <= np.where(is_trusted, _LAST_SECANT, _LAST_BISECTION) * x
        if done.all():
            break
    return x, value
