"""Implicit steps in time."""

import numpy as np
import pytest
from support.cases import ERFC, TUBE, assert_same_bits, solve, write_case
from support.commands import command, launch

import hpcipm

BDF2 = {"scheme": {"order": 2, "stepper": "bdf2"}}
COLLOCATION = {"method.name": "collocation"}
#: A density wave at an uncertain speed. Only its crest and its trough meet the limiter.
WAVE = {
    "mesh.cells": 200,
    "constants": {"speed": "1 + 0.2 * xi"},
    "initial": {"density": "1 + 0.2 * sin(2 * pi * x)", "velocity": "speed", "pressure": 1},
    "boundary": {"left": {"type": "periodic", "with": "right"}},
    "time.end": 0.5,
}


@pytest.mark.parametrize("method", ["collocation", "ipm"])
def test_the_mean_and_the_variance_of_a_smooth_flow_converge_at_second_order(method):
    errors = []
    for steps in (20, 40, 80):  # at CFL numbers of 12 to 3
        result = solve(TUBE, WAVE | BDF2 | {"method.name": method, "time.step": 0.5 / steps})
        speeds, weights = 1 + 0.2 * result["quadrature/nodes/xi"], result["quadrature/weights"]
        exact = 1 + 0.2 * np.sin(2 * np.pi * (result.centroids - 0.5 * speeds))
        mean, variance = exact @ weights, exact**2 @ weights - (exact @ weights) ** 2
        found = result.mean["density"] - mean, result.variance["density"] - variance
        errors.append(abs(np.array(found)).mean(axis=1))
        assert not any("CFL" in note for note in result.notes)
    assert (np.log2(np.divide(errors[:-1], errors[1:])) > 1.8).all()


@pytest.mark.parametrize("settings", [COLLOCATION, {}, {"method.name": "galerkin"}, ERFC])
def test_a_shock_tube_agrees_with_explicit_steps_and_keeps_its_mass(settings):
    settings = settings | {"boundary.default": "wall", "scheme.order": 2}
    explicit = solve(TUBE, settings, output="explicit.h5")
    implicit = solve(TUBE, settings | BDF2 | {"time.step": 0.005})
    for statistic, tolerance in (("mean", 0.01), ("variance", 0.1)):
        found, expected = (getattr(each, statistic)["density"] for each in (implicit, explicit))
        assert abs(found - expected).sum() < tolerance * expected.sum()
    assert implicit.mean["density"].mean() == pytest.approx(0.5625, rel=2e-4)
    removed = [
        each["restart/cells"].get("removed", np.zeros(1)).sum() for each in (implicit, explicit)
    ]
    assert removed[0] == pytest.approx(removed[1], rel=0.3)


def test_a_strong_shock_runs_at_its_speed_in_steps_that_cross_several_cells():
    """At Mach 10 into gas at rest, whose sound speed is 1."""
    behind = {"density": 8, "velocity": 8.25, "pressure": 116.5}
    ahead = {"density": 1.4, "velocity": 0, "pressure": 1}
    initial = {key: f"where(left, {behind[key]}, {ahead[key]})" for key in ahead}
    settings = {"initial": initial, "time": {"end": 0.03, "step": 0.005}}
    result = solve(TUBE, settings | BDF2 | COLLOCATION)
    assert (result.mean["density"].mean() - 1.4) / 6.6 == pytest.approx(0.8, rel=0.005)


def test_it_lands_on_snapshots_and_resumes_to_the_same_bits():
    settings = BDF2 | {"time.step": 0.007, "output.every": 0.03}
    whole = solve(TUBE, settings, output="whole.h5")
    assert whole["restart/snapshot_times"] == pytest.approx([0, 0.03, 0.06, 0.09])
    solve(TUBE, settings | {"time.max_steps": 5})
    assert_same_bits(solve(TUBE, settings, resume=True), whole)


def test_it_takes_over_from_explicit_steps():
    solve(TUBE, {"scheme.order": 2, "time.max_steps": 5})
    result = solve(TUBE, BDF2 | {"time.step": 0.005}, resume=True)
    explicit = solve(TUBE, {"scheme.order": 2}, output="explicit.h5")
    assert abs(result.mean["density"] - explicit.mean["density"]).mean() < 0.005


@pytest.mark.mpirun
def test_it_has_the_same_bits_on_two_ranks_that_trade_cells():
    settings = BDF2 | {"time": {"end": 0.4, "step": 0.02}}
    whole = solve(TUBE, settings, output="whole.h5")
    assert launch(2, write_case(TUBE, settings), "--set", "parallel.rebalance=3").status == 0
    assert_same_bits(hpcipm.read_result("case.h5"), whole)


def test_a_tank_that_is_filled_very_slowly_gains_what_enters():
    inlet = {"type": "inlet", "mass_flow": "1e-5 * (1 + 0.1 * xi)", "total_density": 1}
    settings = {"initial": {"density": 1, "velocity": 0, "pressure": 1}, "mesh.cells": 200}
    settings |= {"boundary": {"left": inlet, "right": "wall"}, "time": {"end": 10, "step": 0.25}}
    asked = {"output.numbers.gain": "(integral(density) - 1) / 1e-4"}
    result = solve(TUBE, settings | BDF2 | COLLOCATION | asked)
    expected = 1 + 0.1 * result["quadrature/nodes/xi"]
    np.testing.assert_allclose(result["numbers/gain/nodes"], expected, rtol=0.01)


def test_a_step_that_cannot_be_solved_ends_the_run(monkeypatch):
    monkeypatch.setattr("hpcipm.scheme.implicit.tuning.MOST_ITERATIONS", 1)
    with pytest.raises(hpcipm.ComputationError, match=r"Shorten time\.step"):
        solve(TUBE, BDF2 | COLLOCATION | {"time.step": 0.05})


@pytest.mark.parametrize(
    ("time", "advice"),
    [({"end": 1}, "Give time.step"), ({"steady": 1e-3, "solver": "explicit"}, "Remove either")],
)
def test_a_case_that_cannot_use_it_is_refused(time, advice):
    outcome = command("check", write_case(TUBE | BDF2 | {"time": time}))
    assert outcome.status == 2
    assert advice in " ".join(outcome.errors.split())


def test_a_limiter_that_swings_does_not_end_the_run():
    """Without damping, one node alternates between two states in the second step."""
    tube = TUBE | {
        "mesh": {"interval": [0, 1], "cells": 40},
        "random": TUBE["random"] | {"p": {"distribution": "normal", "mean": 1, "std": 0.05}},
        "constants": {"left": "x < 0.5 + 0.05 * xi"},
        "initial": TUBE["initial"] | {"pressure": "where(left, p, 0.1)"},
        "method": {"name": "collocation", "nodes": 6},
        "time": {"end": 0.1, "step": 0.005},
    }
    implicit, explicit = solve(tube | BDF2), solve(tube, {"scheme.order": 2}, output="other.h5")
    assert abs(implicit.mean["density"] - explicit.mean["density"]).mean() < 0.01
