"""Meshes and flows for steady runs."""

import numpy as np
from scipy.optimize import brentq

from benchmarks.problems.squares import square, write_su2

COLLOCATION = {"method.name": "collocation"}
SHARP = {"scheme": {"order": 2, "flux": "hllc"}}


def mapped(n, mapping):
    """A grid of quads on the image of the unit square."""
    mesh = square(n, "quads", jitter=0)
    return write_su2(mesh.with_(points=np.stack(mapping(*mesh.points.T), axis=-1)))


def stream(mach, spread):
    """The speed of sound is 1."""
    return {
        "constants": {"M": f"{mach} * (1 + {spread} * xi)"},
        "initial": {"density": 1.4, "velocity": ["M", 0], "pressure": 1},
        "time": {"steady": 1e-6, "max_steps": 6000},
    }


def graded(y, n, first):
    """Moves the n + 1 even levels from 0 to 1, so that the heights grow from the `first`."""
    growth = brentq(lambda ratio: first * (ratio ** np.arange(n)).sum() - 1, 0.5, 5)
    return np.append(0, (first * growth ** np.arange(n)).cumsum())[np.rint(y * n).astype(int)]


def channel(n, height, first=None):
    """With a smooth bump on its floor, where the cells may be thin."""

    def bent(x, y):
        x, y = 4 * x - 2, graded(y, n, first) if first else y
        return x, y + (1 - y) * height * np.exp(-6 * x**2)

    mapped(n, bent)
