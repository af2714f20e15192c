"""The estimate of the variance's error, and the spread that is only the solver's error."""

import numpy as np
import pytest
from support.cases import TUBE, solve

COLLOCATION = {"method.name": "collocation"}
BUMP = {
    "random.xi": {"distribution": "uniform", "low": 0.1, "high": 0.2},
    "initial.density": "1 + 4 * xi * exp(-((x - 0.4) / xi)^2)",
    "initial.velocity": 0.5,
    "initial.pressure": 2,
    "boundary": {"left": {"type": "periodic", "with": "right"}},
    "output.sobol": True,
}


def test_too_few_nodes_are_noted_with_the_place_and_the_key(caplog):
    slab = {"initial.density": "where(abs(x - 0.7 - 0.2 * xi) < 0.01, 2, 1)", "time.end": 0}
    slab |= {"initial.pressure": 1, "mesh.cells": 400}
    result = solve(TUBE, COLLOCATION | slab)
    x = result.centroids[:, 0]
    inside = (np.clip(x + 0.01, 0.5, 0.9) - np.clip(x - 0.01, 0.5, 0.9)) / 0.4
    exact = inside * (1 - inside)
    error = abs(result.variance["density"] - exact).sum() / exact.sum()
    assert error > 0.25 and error / 2 < result.variance_error < 2 * error
    (note,) = result.notes
    assert [record.message for record in caplog.records] == [note]
    assert "method.nodes, which is 16, or random.xi.elements" in note
    assert 0.5 < float(note.split("near (")[1].split(")")[0]) < 0.9
    assert not result["resolution/density"][x < 0.45].any()
    assert not result["resolution/pressure"].any()


def test_the_input_that_lacks_nodes_is_named():
    rough = {"initial.density": "2 + 0.1 * xi + sin(40 * zeta + x)", "time.end": 0}
    (note,) = solve(TUBE, COLLOCATION | rough | {"random.zeta": TUBE["random"]["xi"]}).notes
    assert "random.zeta.elements" in note


@pytest.mark.parametrize("method", ["ipm", "collocation"])
def test_a_resolved_tube_gets_no_note(method):
    result = solve(TUBE, {"method.name": method})
    assert not result.notes and 0 < result.variance_error < 0.15


@pytest.mark.parametrize("changes", [{}, {"initial.velocity": 0}, {"method.regularization": 1e-5}])
def test_a_constant_has_no_sobol_index(changes):
    result = solve(TUBE, BUMP | changes)
    still = ("momentum", "mach") if "initial.velocity" in changes else ()
    for name in ("pressure", "velocity", *still):
        assert not result[f"sobol_total/xi/{name}"].any(), name
    varying = result.variance["density"] > 1e-6
    assert varying.sum() > 20
    np.testing.assert_allclose(result["sobol/xi/density"][varying], 1)
    assert not result.notes


@pytest.mark.parametrize("method", ["ipm", "collocation"])
def test_a_faint_sound_wave_keeps_its_index(method):
    wave = {"constants.dp": "1e-6 * (1 + 0.1 * xi) * exp(-((x - 0.4) / 0.1)^2)"}
    wave |= {"initial": {"density": "1.4 + dp", "velocity": "dp / 1.4", "pressure": "1 + dp"}}
    result = solve(TUBE, wave | {"method.name": method, "output.sobol": True})
    crest = abs(result.centroids[:, 0] - 0.5) < 0.1
    np.testing.assert_allclose(result["sobol/xi/pressure"][crest], 1)
