"""Boundary conditions and steady flow, against gas dynamics."""

import numpy as np
import pytest
from support.cases import TUBE, assert_same_bits, solve, without_inputs, write_case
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
    outcome = command(write_case(TUBE, DUCT | {"time.max_steps": 5}))
    assert outcome.status == 75
    assert "not converged" in outcome.output


@pytest.mark.parametrize("settle", [None, 0.01])
@pytest.mark.parametrize("before_the_end", [0, 1, 50])
def test_a_steady_run_ends_alike_wherever_it_was_stopped(settle, before_the_end):
    """The back pressure wavers, so the residual stalls while the force is all but steady."""
    wavering = {"boundary.right.pressure": "1 + 1e-5 * sin(3 * t)", "time.steady": 1e-12}
    case = DUCT | wavering | {"output.forces": ["right"], "time.settle": settle}
    whole = solve(without_inputs(TUBE), case, output="whole.h5")
    solve(without_inputs(TUBE), case | {"time.max_steps": whole.step - before_the_end})
    resumed = solve(without_inputs(TUBE), case, resume=True)
    assert (resumed.step, resumed.reason) == (whole.step, "settled")
    assert_same_bits(resumed, whole)


def test_a_steady_run_that_stalls_says_so():
    drifting = {"boundary.right": {"type": "outlet", "pressure": "1 + 0.1 * sin(3 * t)"}}
    outcome = command(write_case(without_inputs(TUBE), DUCT | drifting))
    assert outcome.status == 75
    assert "not converged" in outcome.output
    assert hpcipm.read_result("case.checkpoint.h5").reason == "stalled"


@pytest.mark.parametrize("speed", [0.3, -0.3])
@pytest.mark.parametrize("order", [1, 2])
def test_a_contact_passes_a_farfield_in_both_directions(speed, order):
    far = {"type": "farfield", "density": "1.5 + 0.4 * xi"}
    hot = {"initial": {"density": 0.6, "velocity": speed, "pressure": 1}, "boundary.default": far}
    result = solve(TUBE, hot | {"scheme.order": order, "time.end": 1, "method.name": "collocation"})
    np.testing.assert_allclose(result.mean["pressure"], 1, rtol=1e-10)
    np.testing.assert_allclose(result.mean["velocity"], speed, rtol=1e-10)
    assert result.mean["density"][0 if speed > 0 else -1] == pytest.approx(1.5, rel=1e-3)


def test_a_pulse_leaves_hot_gas_through_a_cold_farfield():
    bump = "1 + 0.01 * exp(-200 * (x - 0.5)^2)"
    pulse = {"density": f"({bump})^(1/1.4)", "velocity": 0.2, "pressure": bump}
    sides = {"left": "farfield", "right": {"type": "farfield", "density": 3}}
    changes = {"initial": pulse, "boundary": sides, "mesh.cells": 400, "time.end": 1}
    assert abs(solve(without_inputs(TUBE), changes).mean["pressure"] - 1).max() < 1e-5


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


NODAL = {"method.name": "collocation", "mesh.cells": 200}


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize(
    ("pulse", "inflow"),
    [
        ("where(t > 3.1 and t < 3.2, 1, 0)", 0.05),
        ("exp(-((t - 3) / 0.05)^2)", 0.05 * (np.pi / 8) ** 0.5),
    ],
)
def test_no_step_passes_over_a_short_pulse(pulse, inflow, order):
    """Burgers' flux brings in the integral of u²/2, and nothing reaches the far end."""
    still = {"equations": {"name": "burgers"}, "initial": {"u": 0}, "mesh.interval": [0, 4]}
    ends = {"left": {"type": "dirichlet", "u": pulse}, "right": "extrapolate"}
    result = solve(TUBE, still | NODAL | {"boundary": ends, "time.end": 40, "scheme.order": order})
    assert result.volumes @ result.mean["u"] == pytest.approx(inflow, rel=0.02)


def test_each_node_at_an_inlet_has_its_own_direction(caplog):
    """A simple wave brings gas at rest to a lower pressure outside."""
    reservoir = {"type": "inlet", "total_pressure": "1 + 0.2 * xi", "total_density": "1 + 0.1 * xi"}
    ends = {"boundary": {"left": reservoir, "right": "wall"}, "output.probes.mouth": 0.02}
    result = solve(TUBE, AT_REST | NODAL | ends | {"time.end": 0.4})
    outside = 1 + 0.2 * result["quadrature/nodes/xi"]
    pressure, velocity = (
        result[f"probes/mouth/{q}/nodes"].ravel() for q in ("pressure", "velocity")
    )
    leaves = outside < 1
    np.testing.assert_allclose(pressure[leaves], outside[leaves], rtol=1e-4)
    wave = 5 * 1.4**0.5 * (outside ** (1 / 7) - 1)
    np.testing.assert_allclose(velocity[leaves], wave[leaves], rtol=1e-3)
    assert (velocity[~leaves] > 0).all()
    assert 'reversed at the inlet "left"' in caplog.text


def test_a_supersonic_outlet_feels_only_a_back_pressure_beyond_the_normal_shock(caplog):
    """At Mach 2 that is 4.5. A stronger shock runs upstream at the speed that its jump sets."""
    duct = {
        "initial": {"density": 1.4, "velocity": 2, "pressure": 1},
        "boundary": {"left": "dirichlet", "right": {"type": "outlet", "pressure": "5 + 2 * xi"}},
    }
    result = solve(TUBE, duct | NODAL | {"time.end": 1})
    for xi in result["quadrature/nodes/xi"]:
        back, pressure = 5 + 2 * xi, result.sample("pressure", xi=xi)
        travelled = max(np.sqrt((6 * back + 1) / 7) - 2, 0)
        assert pressure.mean() == pytest.approx(1 + travelled * (back - 1), abs=0.012 * back)
    assert "reversed" not in caplog.text


def test_an_eddy_leaves_through_an_outlet_without_starting_a_jet(caplog):
    eddy = {
        "mesh": {"rectangle": [[0, 1.5], [0, 1]], "cells": [45, 30]},
        "constants": {"swirl": "(0.5 + 0.05 * xi) * exp(0.5 - ((x - 1)^2 + (y - 0.5)^2) / 0.045)"},
        "initial": {
            "density": "(1 - swirl^2 / 7)^2.5",
            "velocity": ["0.15 - swirl * (y - 0.5) / 0.15", "swirl * (x - 1) / 0.15"],
            "pressure": "(1 - swirl^2 / 7)^3.5",
        },
        "boundary": {
            "left": {"type": "farfield", "density": 1, "velocity": [0.15, 0], "pressure": 1},
            "right": {"type": "outlet", "pressure": 1},
            "default": "wall",
        },
        "scheme": {"order": 2, "flux": "hllc"},
        "time.end": 15,
    }
    result = solve(TUBE, NODAL | eddy)
    np.testing.assert_allclose(result.mean["velocity"] - [0.15, 0], 0, atol=0.01)
    assert 'reversed at the outlet "right"' in caplog.text
