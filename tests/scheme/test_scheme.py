"""The compiled scheme against the numpy oracle, and its invariants."""

import numpy as np
import pytest
from support import oracle
from support.cases import BOX, ERFC, TUBE, UNGUARDED, assert_same_bits, solve, without_inputs

from benchmarks.problems.squares import square, write_su2
from hpcipm import InputError
from hpcipm.scheme.cells.state import ActiveBlocks


@pytest.mark.parametrize(
    ("dimension", "penalty", "name", "strength", "limited"),
    [
        (1, 0, "none", 0, False),
        (1, 0, "fokker-planck", 1e-3, False),
        (1, 1e-3, "l2", 1e-5, False),
        (1, 0, "exponential", 40, True),
        (2, 1e-7, "erfc", 300, True),
        (2, 0, "fokker-planck", 1e-3, False),
    ],
)
def test_kernels_agree_with_the_oracle(dimension, penalty, name, strength, limited):
    mesh, step, count = square(5), 0.004, 10
    write_su2(mesh)
    settings = {"boundary.default": "wall", "time.step": step, "time.end": count * step}
    settings |= {"method.regularization": penalty, "method.tolerance": 1e-11} | UNGUARDED
    settings |= {"filter": {"name": name, "strength": strength, "order": 7, "limit": limited}}
    result = solve(TUBE if dimension == 1 else BOX, settings)

    line = np.linspace(0, 1, 61)[:, None], np.arange(60)[:, None] + [0, 1]
    points, cells = line if dimension == 1 else (mesh.points, np.array(mesh.cells))
    _, volumes, faces = oracle.geometry(points, cells)
    reference = oracle.Oracle(5, 16, penalty)
    left = oracle.share_below(points[cells] @ [1, 0.3][:dimension], 0.5 + 0.1 * reference.xi)
    nodal = [0.125, *[0] * dimension, 0.25] + left[..., None] * [0.875, *[0] * dimension, 2.25]
    gain = oracle.gains(name, strength, 7, 5, step)
    moments, limits = reference.run(nodal, volumes, faces, step, count, gain, limited)

    assert (limits > 0) == limited
    assert result.step == count
    np.testing.assert_allclose(result.moments, moments, atol=1e-9)
    pressure = oracle.pressure(reference.close(moments))
    mean = pressure @ reference.weights
    np.testing.assert_allclose(result.mean["pressure"], mean, atol=1e-9)
    np.testing.assert_allclose(
        result.variance["pressure"], pressure**2 @ reference.weights - mean**2, atol=1e-9
    )


@pytest.mark.parametrize("kind", ["triangles", "quads", "mixed"])
@pytest.mark.parametrize("method", ["ipm", "collocation"])
def test_a_gas_at_rest_stays_at_rest(kind, method):
    write_su2(square(kind=kind))
    rest = {"initial.density": 1.3, "initial.pressure": "0.7 + 0.1 * xi", "method.name": method}
    result = solve(BOX, rest | {"time.end": 1})
    assert result.step > 3
    assert not result.mean["mach"].any()


@pytest.mark.parametrize("order", [1, 2])
def test_algorithm_2_conserves_mass_and_energy_in_a_closed_box(order):
    write_su2(square(8))
    settings = ERFC | {"method.regularization": 1e-7, "scheme.order": order}
    start, end = (solve(BOX, settings | {"time.end": time}) for time in (0, 0.8))
    before, after = (result.volumes @ result.moments[:, 0, [0, -1]] for result in (start, end))
    assert abs(end.moments - start.moments).max() > 0.1
    np.testing.assert_allclose(after, before, rtol=1e-14)


@pytest.mark.parametrize("scheme", [{"order": 1}, {"order": 2}, {"order": 2, "stepper": "heun"}])
@pytest.mark.parametrize("method", ["ipm", "collocation"])
def test_skipping_cells_at_rest_changes_no_bit(method, scheme, monkeypatch):
    settings = ERFC | {"mesh.cells": 200, "method.name": method, "scheme": scheme}
    settings |= {"boundary.right": {"type": "dirichlet", "pressure": "where(t < 0.05, 0.1, 0.2)"}}
    skipping = solve(TUBE, settings)
    monkeypatch.setattr(ActiveBlocks, "end_stage", lambda self, stage: self.wake())
    assert_same_bits(skipping, solve(TUBE, settings))


def test_the_step_follows_the_cfl_number():
    result = solve(
        TUBE,
        {"time.max_steps": 1, "initial.density": 1, "initial.pressure": 1, "initial.velocity": 0.5},
    )
    assert result.time == pytest.approx(0.75 / 60 / (0.5 + 1.4**0.5), rel=1e-12)


def test_si_units_give_the_same_answer_rescaled():
    density, pressure, length = 1.225, 101325.0, 3.0
    speed = (pressure / density) ** 0.5
    settings = ERFC | {"method.regularization": 1e-7, "output.forces": ["left"]}
    unit = solve(TUBE, settings)
    scaled = solve(
        TUBE,
        settings
        | {
            "mesh.interval": [0, length],
            "constants.left": f"x / {length} < 0.5 + 0.1 * xi",
            "initial.density": f"{density} * where(left, 1, 0.125)",
            "initial.pressure": f"{pressure} * where(left, 1, 0.1)",
            "time.end": 0.1 * length / speed,
            "filter.strength": 5 * speed / length,
        },
    )
    assert scaled.step == unit.step
    for name, factor in {
        "density": density,
        "velocity": speed,
        "energy": pressure,
        "mach": 1,
    }.items():
        np.testing.assert_allclose(scaled.mean[name] / factor, unit.mean[name], atol=1e-6)
        np.testing.assert_allclose(
            scaled.variance[name] / factor**2, unit.variance[name], atol=1e-6
        )
    np.testing.assert_allclose(
        scaled.moments / [density, density * speed, pressure], unit.moments, atol=1e-6
    )
    np.testing.assert_allclose(scaled["forces/left/mean"], [-pressure], rtol=1e-5)


def test_hllc_keeps_a_resting_contact_that_hll_and_rusanov_smear():
    contact = {"initial.pressure": 1, "initial.density": "where(x < 0.5, 1, 0.125)"}
    smear = {}
    for flux in ("hllc", "hll", "rusanov"):
        result = solve(without_inputs(TUBE), contact | {"scheme.flux": flux})
        smear[flux] = abs(
            result.mean["density"] - np.where(result.centroids[:, 0] < 0.5, 1, 0.125)
        ).sum()
    assert smear["hllc"] == 0
    assert min(smear["hll"], smear["rusanov"]) > 1


@pytest.mark.parametrize("stepper", ["hancock", "heun"])
@pytest.mark.parametrize("kind", ["triangles", "quads"])
def test_second_order_on_a_smooth_periodic_flow(kind, stepper):
    wave = {
        "initial": {
            "density": "1 + 0.2 * sin(2*pi*x) * sin(2*pi*y)",
            "velocity": [1, 0.5],
            "pressure": 1,
        },
        "boundary": {
            "left": {"type": "periodic", "with": "right"},
            "top": {"type": "periodic", "with": "bottom"},
        },
        "scheme": {"order": 2, "stepper": stepper},
        "time.end": 0.25,
    }
    errors = []
    for n in (32, 64):
        write_su2(square(n, kind, jitter=0.15))
        result = solve(without_inputs(BOX), wave)
        x, y = (result.centroids - [0.25, 0.125]).T
        exact = 1 + 0.2 * np.sin(2 * np.pi * x) * np.sin(2 * np.pi * y)
        errors.append(result.volumes @ abs(result.mean["density"] - exact))
    print(f"observed order on {kind}: {np.log2(errors[0] / errors[1]):.2f}")
    assert np.log2(errors[0] / errors[1]) >= 1.8


def test_a_wave_that_a_boundary_sends_in_has_second_order():
    """In a supersonic stream, the density is carried along unchanged."""
    stream = {
        "initial": {"density": 1, "velocity": 3, "pressure": 1},
        "boundary.left": {"type": "dirichlet", "density": "1 + 20 * t^3"},
        "scheme.order": 2,
        "time.end": 0.25,
    }
    errors = []
    for cells in (200, 400):
        result = solve(without_inputs(TUBE), stream | {"mesh.cells": cells})
        exact = 1 + 20 * np.maximum(0.25 - result.centroids[:, 0] / 3, 0) ** 3
        errors.append(abs(result.mean["density"] - exact).mean())
    assert np.log2(errors[0] / errors[1]) >= 1.8


def test_an_unknown_stepper_is_refused_with_the_choices():
    with pytest.raises(InputError, match='Did you mean "hancock"'):
        solve(TUBE, {"scheme.stepper": "hankock"})
