"""Traced code does what numpy does, or says by name what it cannot do."""

import itertools
import math
import re

import numpy as np
import pytest
from support.tracing import Traced

from hpcipm.simd.pack import IMPLEMENTATIONS

PRECISIONS = [(np.float64, 1e-14), (np.float32, 1e-6)]


def _in_place(a):
    copy = a.copy()
    view = copy[1]
    view *= 3
    copy += np.float64(1)
    return copy


def _plain(number):
    """A number never raises a pack's precision. In numpy 2, only Python's own floats are so."""
    return float(number) if isinstance(number, np.floating) else number


def _everything(number, a, b):
    """`a` has the shape (2, 3, samples), and `b` (3, samples)."""
    ufuncs = [f for f in IMPLEMENTATIONS if isinstance(f, np.ufunc) and f is not np.right_shift]
    results = {}
    for f in ufuncs:
        is_bitwise = f.__name__.startswith(("bitwise", "invert"))
        operands = (a[0, 0] > 0, b[0] > 0) if is_bitwise else (a[0, 0], b[0])
        results[f.__name__] = f(*operands[: f.nin])
    for f, axis in itertools.product((np.sum, np.prod, np.min, np.max, np.any, np.all), (0, 1)):
        results[f"{f.__name__} {axis}"] = f(np.floor(a), axis=axis)
    for axis in range(3):
        results[f"stack {axis}"] = np.stack([a, -a], axis=axis)
    double = b.astype(np.float64)
    return results | {
        "method": a.sum(1, keepdims=True),
        "count": (a > 0).sum(axis=1),
        "concatenate": np.concatenate([a, a[:, :1]], axis=1),
        "stack of both precisions": np.stack([a[0], double]),
        "sum of both precisions": a + double,
        "choice of both precisions": np.where(a > 0, a, double),
        "choice of numbers": np.where(np.floor(b), 1.5, -2),
        "choice of masks": np.where(b > 0, a > 0, True),
        "mask times number": (a > 0) * 2.5,
        "mask times pack": (a > 0) * b,
        "clip": np.clip(a, -0.5, abs(b)),
        "open clip": a.clip(None, 0.25),
        "like": np.zeros_like(a) + np.ones_like(b) + np.full_like(a, number),
        "like in double": np.ones_like(b > 0, dtype=float),
        "broadcast": np.broadcast_to(b, (4, *b.shape)),
        "swap": np.swapaxes(a, 0, 1),
        "index": a[::-1, None, [2, 0], ...],
        "constant vector": b * np.array([[1.0], [2.0], [4.0]]),
        "in place": _in_place(a),
        "division by numbers": a / 3 + 8 * (a / number),
        "number to a pack": 2**b + number**b,
        "arithmetic on numbers": b * _plain(np.sqrt(np.maximum(number / 3 - 1, 0.2))),
        "choice by a number": np.where(number > 1, a, b),
    }


@pytest.mark.parametrize(("dtype", "rtol"), PRECISIONS)
def test_every_function_agrees_with_numpy(dtype, rtol):
    a, b = np.split(np.random.default_rng(0).uniform(-2, 2, (3, 3, 64)).astype(dtype), [2])
    b[0, :, :8], a[0, 0, 8:12] = a[0, :, :8], 0
    Traced(_everything).assert_like_numpy(1.7, a, b[0], rtol=rtol)


def _edges(number, x, y):
    results = {f.__name__: f(x) for f in (np.log, np.sqrt, np.sign, np.isnan, np.isfinite)}
    results |= {f"x ** {exponent}": x**exponent for exponent in (0, -1, -2, 3, 7, 8, 1.4, -0.3)}
    return results | {"x ** y": x**y, "x / 0": x / 0, "clip": np.clip(x, -1, 1), "x != y": x != y}


@pytest.mark.parametrize(("dtype", "rtol"), [(np.float64, 3e-13), (np.float32, 1e-6)])
def test_zeros_infinities_and_nan_come_out_as_in_numpy(dtype, rtol):
    sizes = [0.0, np.finfo(dtype).tiny / 1024, 0.3, 1.0, 2.0, 3.0, np.inf, np.nan]
    x, y = np.reshape(np.meshgrid(*[[*sizes, *np.negative(sizes)]] * 2), (2, -1)).astype(dtype)
    Traced(_edges).assert_like_numpy(0.0, x, y, rtol=rtol, atol=np.finfo(dtype).tiny)


def test_the_differences_from_numpy_are_the_documented_ones():
    def differences(_, x):
        return {"exp": np.exp(x), "first": np.minimum(x, 1.0), "second": np.minimum(1.0, x)}

    x = np.array([np.nan, -np.inf, -800, 800, np.inf, 0, 0, 0])
    exp, first, second = Traced(differences)(0.0, x, shapes=[()] * 3)
    np.testing.assert_allclose(exp[:5], np.exp([np.nan, -708, -708, 709, 709]), rtol=1e-15)
    assert first[0] == 1 and np.isnan(second[0])
    single = x.astype(np.float32)
    (exp,) = Traced(lambda _, x: {"exp": np.exp(x)})(0.0, single, shapes=[()])
    np.testing.assert_allclose(exp, np.exp(single.clip(-87, 88).astype(float)), rtol=2e-7)
    single = np.random.default_rng(0).uniform(-87, 88, 8).astype(np.float32)
    Traced(lambda _, x: {"exp": np.exp(x)}).assert_like_numpy(0.0, single, rtol=3e-7)


def test_a_run_time_exponent_gives_the_bits_of_a_constant_one():
    exponents = [*np.arange(-1, 7.5, 0.5), 1 / (1.4 - 1), 1 / 1.4, 2.5 + 1e-13, 1e300, np.nan]
    x = np.random.default_rng(0).uniform(-1, 9, 64)
    constants = Traced(lambda _, x: {str(k): x**e for k, e in enumerate(exponents)})
    variable = Traced(lambda exponent, x: {"power": x**exponent})
    expected = constants(0.0, x, shapes=[()] * len(exponents))
    for exponent, values in zip(exponents, expected, strict=True):
        np.testing.assert_array_equal(variable(exponent, x, shapes=[()])[0], values)


@pytest.mark.parametrize(
    ("function", "words"),
    [
        (lambda a: np.sin(a), "np.sin cannot be traced. Of numpy, these can: absolute, add"),
        (lambda a: np.cumsum(a, axis=0), "np.cumsum cannot"),
        (lambda a: np.linalg.norm(a, axis=0), "np.norm cannot"),
        (lambda a: a % 2, "np.remainder cannot"),
        (lambda a: np.add.reduce(a), "np.add.reduce cannot"),
        (lambda a: np.add(a, a, where=False), "`where`"),
        (lambda a: np.sum(a, axis=0, initial=1.0), "'initial'"),
        (lambda a: a.sum(), "axis=None"),
        (lambda a: a.max(axis=-1), "axis=-1"),
        (lambda a: np.stack([a, a], axis=2), "axis=2"),
        (lambda a: np.stack([a[0], 0.0]), "np.full_like"),
        (lambda a: a.mean(axis=0), "`mean` cannot be traced. These can: sum"),
        (lambda a: a[..., 0], "would reach the lanes"),
        (lambda a: a[a > 0], "Use np.where"),
        (lambda a: a if a[0] > 0 else -a, "cannot branch"),
        (lambda a: np.array([a[0], a[1]]), "np.array"),
        (lambda a: math.sqrt(a[0]), "math module"),
        (lambda a: a * np.ones(2), "would vary along the lanes"),
        (lambda a: (a > 0) + (a > 1), "np.add is not traced for masks"),
        (lambda a: a & a, "only for masks"),
        (lambda a: a.astype(int), "int64"),
        (lambda a: a[:1], "shape (1, 8) cannot be stored in a part of shape (2, 8)"),
    ],
)
def test_what_cannot_be_traced_is_named(function, words):
    with pytest.raises((TypeError, AttributeError), match=f"kernel trial: .*{re.escape(words)}"):
        Traced(lambda _, a: {"result": function(a)})(0.0, np.ones((2, 8)), shapes=[(2,)])
