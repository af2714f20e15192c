"""Boundary conditions and steady flow, against gas dynamics."""

import numpy as np
import pytest
from support.cases import TUBE, solve, without_inputs, write_case
from support.commands import command

import hpcipm

AT_REST = {"initial": {"density": 1, "velocity": 0, "pressure": 1}}
DUCT = AT_REST | {
    "mesh.cells": 16,
    "boundary.left": {"type": "inlet", "total_pressure": 1.2, "total_density": 1.1},
    "boundary.right": {"type": "outlet", "pressure": "1 + 0.05 * xi"},
    "time.steady": 1e-9,
}


@pytest.mark.parametrize("method", ["ipm", "collocation"])
def test_a_duct_settles_to_isentropic_flow_far_below_the_newton_tolerance(method):
    result = solve(TUBE, DUCT | {"method.name": method})
    assert result.status == "finished"
    assert result["residual"][-1] <= 1e-9 < result["residual"][-2]
    for xi in (-0.7, 0.0, 0.9):
        mach = np.sqrt(5 * ((1.2 / (1 + 0.05 * xi)) ** (2 / 7) - 1))
        np.testing.assert_allclose(result.sample("mach", xi=xi), mach, rtol=1e-4)


def test_a_steady_run_that_runs_out_of_steps_has_not_converged():
    outcome = command(write_case(TUBE, DUCT | {"time.max_steps": 20}))
    assert outcome.status == 75
    assert "not converged" in outcome.output


def test_a_steady_run_that_stalls_says_so():
    drifting = {"boundary.right": {"type": "outlet", "pressure": "1 + 0.1 * sin(3 * t)"}}
    outcome = command(write_case(without_inputs(TUBE), DUCT | drifting))
    assert outcome.status == 75
    assert "not converged" in outcome.output
    assert hpcipm.read_result("case.checkpoint.h5").reason == "stalled"


def test_a_pulse_leaves_through_a_farfield_but_not_through_a_wall():
    bump = "1 + 0.01 * exp(-200 * (x - 0.5)^2)"
    pulse = {
        "initial": {"density": f"({bump})^(1/1.4)", "velocity": 0, "pressure": bump},
        "mesh.cells": 400,
        "time.end": 0.85,
    }
    left = {
        kind: abs(
            solve(without_inputs(TUBE), pulse | {"boundary.default": kind}).mean["pressure"] - 1
        ).max()
        for kind in ("farfield", "wall")
    }
    assert left["farfield"] < 1e-6 < 5e-3 < left["wall"]


def test_an_uncertain_boundary_value_in_time_is_carried_downstream():
    inflow = {"type": "dirichlet", "density": "1 + (0.1 + 0.05 * xi) * sin(10 * t)^2"}
    stream = {"initial": {"density": 1, "velocity": 3, "pressure": 1}, "boundary.left": inflow}
    result = solve(TUBE, stream | {"mesh.cells": 300, "time.end": 0.5, "scheme.order": 2})
    signal = np.sin(10 * (0.5 - result.centroids[:, 0] / 3)) ** 2
    np.testing.assert_allclose(result.mean["density"], 1 + 0.1 * signal, atol=2e-3)
    np.testing.assert_allclose(
        np.sqrt(result.variance["density"]), 0.05 / 3**0.5 * signal, atol=6e-4
    )


def test_a_boundary_value_that_turns_negative_fails_and_keeps_the_last_good_state():
    sinking = {"boundary.right": {"type": "outlet", "pressure": "where(t < 0.05, 0.1, -1)"}}
    with pytest.raises(hpcipm.ComputationError, match=r"boundary\.right.*pressure is -1"):
        solve(TUBE, sinking)
    assert 0.04 < hpcipm.read_result("case.failed.h5").time < 0.05


def test_a_boundary_drives_a_flow_that_starts_without_waves():
    driven = {"equations": {"name": "burgers"}, "initial": {"u": 0}, "time.end": 0.5}
    result = solve(
        without_inputs(TUBE), driven | {"boundary.left": {"type": "dirichlet", "u": "2 * t"}}
    )
    assert result.volumes @ result.mean["u"] == pytest.approx(2 * 0.5**3 / 3, rel=0.1)  # ∫ u²/2 dt


def test_too_long_a_fixed_step_draws_a_note():
    case = write_case(
        TUBE, {"time.step": 0.015, "time.end": 0.015, "initial.pressure": 1, "initial.density": 1}
    )
    assert all("CFL number of 1.06" in command(word, case).output for word in ("check", "run"))
