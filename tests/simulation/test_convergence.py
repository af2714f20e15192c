"""A steady run ends when its answers have converged, wherever it started."""

import numpy as np
import pytest
from support.cases import BOX, assert_same_bits, solve, write_case
from support.commands import command
from support.steady import COLLOCATION, SHARP, channel, stream

from benchmarks.problems.squares import square, write_su2
from hpcipm.simulation.convergence import movement


def duct(level=1e5, spread=5e-4):
    """The back pressure is a little uncertain."""
    reservoir = {"total_pressure": level, "total_density": 1.2e-5 * level}
    return COLLOCATION | {
        "initial": {"density": 1.2e-5 * level, "velocity": [0, 0], "pressure": level},
        "boundary": {
            "left": {"type": "inlet", **reservoir},
            "right": {"type": "outlet", "pressure": f"{level} * (0.92 + {spread} * xi)"},
            "default": "wall",
        },
        "time": {"steady": 1e-4},
    }


EXIT = {"output.numbers.exit": "average(mach, right)"}


@pytest.mark.parametrize("asked", [EXIT, {}])
@pytest.mark.parametrize("old", [{"spread": 0}, {"level": 1e7}, {"level": 1e8}, {"level": 1e3}])
def test_a_warm_start_ends_with_the_mean_and_the_spread_of_a_tight_cold_run(old, asked):
    channel(16, 0.1)
    tight = solve(BOX, duct() | asked | {"time.steady": 1e-10}, output="tight.h5")
    solve(BOX, duct(**old), output="old.h5")
    warm = solve(BOX, duct() | asked | {"initial.from": "old.h5"})
    assert (warm.status, warm.reason) == ("finished", "")
    np.testing.assert_allclose(warm.mean["mach"], tight.mean["mach"], rtol=1e-4)
    np.testing.assert_allclose(warm.variance["mach"], tight.variance["mach"], rtol=0.01)


def test_a_loose_tolerance_does_not_cut_a_tiny_spread_short():
    channel(16, 0.1)
    cold = solve(BOX, duct(spread=1e-6) | EXIT | {"time.steady": 1e-10}, output="cold.h5")
    solve(BOX, duct(spread=0), output="old.h5")
    warm = solve(BOX, duct(spread=1e-6) | EXIT | {"initial.from": "old.h5", "time.steady": 1e-2})
    assert warm["numbers/exit/variance"] == pytest.approx(
        cold["numbers/exit/variance"], rel=0.02, abs=0
    )


def test_a_run_that_stops_while_it_waits_for_its_numbers_resumes_to_the_same_end():
    channel(16, 0.1)
    solve(BOX, duct(spread=0), output="old.h5")
    settings = duct() | EXIT | {"initial.from": "old.h5", "time.steady": 0.1}
    whole = solve(BOX, settings, output="whole.h5")
    stopped = solve(BOX, settings | {"time.max_steps": whole.step - 1})
    assert (stopped.reason, stopped["residual"][-1] < 0.1) == ("max_steps", True)
    assert_same_bits(solve(BOX, settings, resume=True), whole)


@pytest.mark.study
def test_a_cylinder_is_left_with_no_circulation():
    """The residual hardly sees one. The drag is the error of the mesh, and the lift is far less."""
    mesh = square(48, "quads", jitter=0)
    angle, radius = 2 * np.pi * mesh.points[:, 0], 0.5 * 40 ** mesh.points[:, 1]
    points = np.stack([radius * np.cos(angle), -radius * np.sin(angle)], axis=-1)
    seam = np.arange(len(points))
    seam[mesh.points[:, 0] == 1] = seam[mesh.points[:, 0] == 0]
    groups = {name: seam[mesh.groups[name]].tolist() for name in ("bottom", "top")}
    write_su2(mesh.with_(points=points, cells=seam[mesh.cells].tolist(), groups=groups))
    numbers = {"lift": "force_y(bottom) / (0.7 * M^2)", "drag": "force_x(bottom) / (0.7 * M^2)"}
    settings = stream(0.1, 0.1) | COLLOCATION | SHARP | {"time.steady": 1e-5}
    settings |= {"boundary": {"bottom": "wall", "top": "farfield"}, "output.numbers": numbers}
    result = solve(BOX, settings)
    assert result.status == "finished"
    assert abs(result["numbers/lift/nodes"]).max() < 0.01 * abs(result["numbers/drag/mean"])


def test_settled_numbers_end_a_run_and_say_so():
    channel(16, 0.1)
    settings = duct() | EXIT | {"time": {"steady": 1e-13, "settle": 0.1}, "output.history": 1}
    outcome = command(write_case(BOX, settings))
    assert outcome.status == 0
    assert "because the numbers have settled" in outcome.output


def test_nodes_that_trade_places_have_moved_although_their_spread_has_not():
    values, weights = np.array([[99.0, 101.0]]), np.full(2, 0.5)
    assert movement(values, values[:, ::-1], weights) == pytest.approx(2)
    assert movement(values, values + 0.2, weights) == pytest.approx(0.2)
    assert movement(values, values + np.array([0.05, 0.06]), weights) == 0
