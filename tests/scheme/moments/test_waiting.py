"""Slight changes wait in the moments, and must not hold a weak wave back."""

import numpy as np
import pytest
from support.cases import TUBE, solve


@pytest.mark.parametrize("method", ["ipm", "galerkin"])
@pytest.mark.parametrize(("height", "jump"), [(1e-8, 0.0), (1e-4, 1.0)])
def test_a_weak_wave_moves_alone_and_beside_a_shock(method, height, jump):
    """Collocation has no closure for a change to wait in."""
    pulse = f"1 + {height} * (2 + xi) * exp(-((x - 0.7) / 0.05)^2) + where(x < 0.1, {jump}, 0)"
    flow = {
        "mesh.cells": 200,
        "initial": {"density": 1, "velocity": 0, "pressure": pulse},
        "time": {"end": 0.1, "step": 0.001},
    }
    own, plain = (solve(TUBE, flow | {"method.name": name}) for name in (method, "collocation"))
    ahead = own.centroids[:, 0] > 0.5
    for found, expected in (
        (own.mean["velocity"], plain.mean["velocity"]),
        (own.variance["velocity"] ** 0.5, plain.variance["velocity"] ** 0.5),
    ):
        assert abs(expected[ahead]).max() > 0.1 * height
        np.testing.assert_allclose(found[ahead], expected[ahead], atol=0.003 * height)
