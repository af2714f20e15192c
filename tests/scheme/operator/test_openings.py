"""Inlets with a direction, and inlets and outlets with a mass flow, against gas dynamics."""

import numpy as np
import pytest
from scipy.optimize import brentq
from support.cases import TUBE, assert_same_bits, solve, write_case
from support.commands import command, launch

import hpcipm
from benchmarks.problems.squares import square, write_su2
from hpcipm.parallel import Communicator
from hpcipm.scheme.operator.roots import falling_roots
from hpcipm.simulation.simulate import standalone_solver

R, T0, BACK, TOTAL = 287.05, 320.0, 1e5, 1.3e5
FLOW = "150 * (1 + 0.2 * xi)"
RESERVOIR = {"type": "inlet", "total_pressure": TOTAL, "total_temperature": T0}
FED = {"type": "inlet", "mass_flow": FLOW, "total_temperature": T0}
DRAINED = {"type": "outlet", "mass_flow": FLOW}
DUCT = TUBE | {
    "mesh": {"interval": [0, 1], "cells": 16},
    "equations": {"name": "euler", "gas_constant": R},
    "constants": {},
    "initial": {"temperature": 290, "velocity": 0, "pressure": BACK},
    "boundary": {"left": FED, "right": {"type": "outlet", "pressure": BACK}},
    "time": {"steady": 1e-9},
    "output": {
        "numbers": {"fed": "-mass_flow(left)", "drained": "mass_flow(right)", "M": "average(mach)"}
    },
}
CHANNEL = DUCT | {
    "mesh": {"rectangle": [[0, 1], [0, 1]], "cells": [6, 8]},
    "initial": DUCT["initial"] | {"velocity": [0, 0]},
    "boundary": DUCT["boundary"] | {"default": "wall"},
    "method": {"name": "collocation", "nodes": 16},
    "scheme": {"order": 2, "flux": "hllc"},
}


def mass_flux(mach, pressure=None, total=None):
    """Of isentropic flow at the total temperature T0."""
    heating = 1 + mach**2 / 5
    return (pressure or total / heating**3.5) * mach * np.sqrt(1.4 * heating / (R * T0))


def mach_at(flux, **pressure):
    return brentq(lambda mach: mass_flux(mach, **pressure) - flux, 0, 1, xtol=1e-14)


def at_nodes(result, number):
    return result[f"numbers/{number}/nodes"].ravel()


@pytest.mark.parametrize(
    ("ends", "known", "metered"),
    [
        ({}, {"pressure": BACK}, "fed"),
        ({"boundary": {"left": RESERVOIR, "right": DRAINED}}, {"total": TOTAL}, "drained"),
    ],
)
def test_an_uncertain_mass_flow_gives_the_mach_number_of_isentropic_flow(ends, known, metered):
    result = solve(DUCT, ends)
    flows = 150 * (1 + 0.2 * result["quadrature/nodes/xi"])
    assert result.status == "finished"
    assert not any("mass_flow" in note for note in result.notes)
    np.testing.assert_allclose(at_nodes(result, metered), flows, rtol=1e-13)
    points, weights = np.polynomial.legendre.leggauss(30)
    machs = np.array([mach_at(150 * (1 + 0.2 * xi), **known) for xi in points])
    mean = weights @ machs / 2
    np.testing.assert_allclose(result.mean["mach"], mean, rtol=1e-6)
    np.testing.assert_allclose(
        result.variance["mach"], weights @ (machs - mean) ** 2 / 2, rtol=1e-5
    )


def test_a_mass_flow_takes_a_total_density_too():
    result = solve(
        DUCT, {"boundary.left": {"type": "inlet", "mass_flow": FLOW, "total_density": 2}}
    )
    heating = 1 + result.sample("mach", xi=0.5) ** 2 / 5
    np.testing.assert_allclose(result.sample("density", xi=0.5) * heating**2.5, 2, rtol=1e-6)
    np.testing.assert_allclose(result.sample("momentum", xi=0.5), 165, rtol=1e-6)


def test_a_slow_flow_converges_although_one_pressure_ties_all_faces():
    """A Jacobian that held that pressure fixed would overshoot by one over the Mach number."""
    result = solve(DUCT, {"mesh.cells": 4, "boundary.left.mass_flow": 40, "time.max_steps": 75})
    assert result.status == "finished"


def test_a_choked_outlet_passes_what_it_can_and_says_so():
    ends = {"left": RESERVOIR, "right": DRAINED | {"mass_flow": "where(xi < 0, 150, 400)"}}
    result = solve(DUCT, {"boundary": ends, "method.name": "collocation", "time.steady": 1e-7})
    expected = np.where(result["quadrature/nodes/xi"] < 0, 150, mass_flux(1, total=TOTAL))
    np.testing.assert_allclose(at_nodes(result, "drained"), expected, rtol=1e-4)
    (note,) = (note for note in result.notes if "mass_flow" in note)
    assert 'outlet "right" is not met at 8 of 16 nodes' in note
    assert "in place of 400 for xi" in note and "choked" in note


@pytest.mark.parametrize("inlet", [RESERVOIR, FED])
@pytest.mark.study
def test_an_oblique_inlet_fills_a_periodic_channel_at_its_angle(inlet):
    changes = {
        "constants.angle": "radians(30 + 10 * xi)",
        "boundary.left": inlet | {"direction": [7, "7 * tan(angle)"]},
        "boundary.bottom": {"type": "periodic", "with": "top"},
        "output.numbers.turn": "average(atan2(velocity_y, velocity_x))",
    }
    result = solve(CHANNEL, changes)
    xi = result["quadrature/nodes/xi"]
    angles = np.radians(30 + 10 * xi)
    machs = np.sqrt(5 * ((TOTAL / BACK) ** (2 / 7) - 1))
    if inlet is FED:
        machs = [mach_at(flux, pressure=BACK) for flux in 150 * (1 + 0.2 * xi) / np.cos(angles)]
    np.testing.assert_allclose(at_nodes(result, "turn"), angles, rtol=1e-6)
    np.testing.assert_allclose(at_nodes(result, "M"), machs, rtol=1e-6)


def test_an_outlet_keeps_the_profile_of_a_sheared_stream():
    """Parallel layers have one pressure, and each the Mach number of its own total pressure."""
    layers = RESERVOIR | {"total_pressure": f"{BACK} * (1 + where(y < 0.5, 0.3, 0.5)^2 / 5)^3.5"}
    layers |= {"direction": [1, 0]}  # whose kernels are compiled by now
    flow = (mass_flux(0.3, BACK) + mass_flux(0.5, BACK)) / 2
    result = solve(
        CHANNEL, {"boundary.left": layers, "boundary.right": DRAINED | {"mass_flow": flow}}
    )
    np.testing.assert_allclose(result.mean["pressure"], BACK, rtol=1e-6)
    machs = np.where(result.centroids[:, 1] < 0.5, 0.3, 0.5)
    np.testing.assert_allclose(result.mean["mach"], machs, rtol=1e-5)


def test_the_residual_is_a_smooth_function_of_the_state_alone():
    wavy = {"temperature": "290 + 20 * y", "velocity": ["100 + 50 * y", 5], "pressure": BACK}
    changes = {"initial": wavy, "boundary.left.direction": [1, 0.1], "boundary.right": DRAINED}
    case = hpcipm.load_case(CHANNEL, changes | {"time": {"end": 1}})
    solver = standalone_solver(Communicator(), case)
    state, system, rows = solver.state, solver.context.system, slice(0, solver.domain.count)
    rng = np.random.default_rng(0)
    start = state.at(rows)[:-1]
    start = start * rng.uniform(0.98, 1.02, start.shape)  # off the limiter's kinks
    direction = start * rng.uniform(-1, 1, start.shape)

    def residual(nudge):
        state.current[rows] = state.tiling.tile(system.with_wave_speed(start + nudge * direction))
        state.active.wake()
        solver.operator.prepare(0.0)
        return np.array(solver.operator.evaluate())

    first, _ = residual(0.0), residual(0.3)
    assert residual(0.0).tobytes() == first.tobytes()
    coarse, fine = ((residual(nudge) - first) / nudge for nudge in (1e-8, 1e-9))
    assert abs(fine - coarse).max() < 1e-5 * abs(coarse).max()


@pytest.fixture
def tank():
    """Long, so that on two ranks each end has its own. A number cuts the inlet into two patches."""
    mesh = square(12, "quads", jitter=0)
    groups = mesh.groups | {"corner": mesh.groups["left"][:3]}
    return CHANNEL | {
        "mesh": {"file": write_su2(mesh.with_(points=mesh.points * [4, 1], groups=groups))},
        "boundary": {
            "left": FED | {"mass_flow": f"{FLOW} * t / 0.004", "direction": [1, "y - 0.5"]},
            "right": DRAINED | {"mass_flow": 20},
            "default": "wall",
        },
        "time": {"end": 0.004},
        "output": {"numbers": {"mass": "integral(density)", "part": "mass_flow(corner)"}},
    }


def test_a_tank_gains_the_difference_of_its_mass_flows(tank):
    result = solve(tank)
    gain = 0.004 * (150 * (1 + 0.2 * result["quadrature/nodes/xi"]) / 2 - 20)
    np.testing.assert_allclose(at_nodes(result, "mass") - 4 * BACK / (R * 290), gain, rtol=1e-10)


def test_a_wave_at_one_end_of_an_outlet_wakes_its_other_end(tank):
    """The pressure there changes at once. Cells that slept through it would upset the balance."""
    blast = {
        "mesh": {"rectangle": [[0, 1], [0, 32]], "cells": [8, 128]},
        "initial.pressure": f"{BACK} * where(x < 0.25 and y < 1, 2, 1)",
        "boundary": {"right": DRAINED | {"mass_flow": 0}, "default": "wall"},
        "output.numbers": {"mass": "integral(density)"},
    }
    mass = at_nodes(solve(tank, blast), "mass")
    np.testing.assert_allclose(mass, 32.25 * BACK / (R * 290), rtol=1e-13)


def test_a_passing_choke_is_remembered_across_a_restart(tank):
    gulp = {"boundary.right.mass_flow": "where(t > 0.001 and t < 0.0015, 900, 20)"}
    whole = solve(tank, gulp, output="whole.h5")
    solve(tank, gulp | {"time.max_steps": whole.step - 3})
    assert_same_bits(solve(tank, gulp, resume=True), whole)
    (note,) = (note for note in whole.notes if "mass_flow" in note)
    assert 'outlet "right" is not met, first at t = 0.001' in note


@pytest.mark.mpirun
def test_mass_flows_give_the_same_bits_on_two_ranks(tank):
    tank["time"] = {"end": 0.0005}
    outcome = launch(2, write_case(tank), "--output", "two.h5")
    assert outcome.status == 0, outcome.errors
    assert_same_bits(hpcipm.read_result("two.h5"), solve(tank))


def test_each_root_is_found_to_the_last_bits_or_ends_at_its_bound():
    roots = np.array([1.3, 700.0, 0.2, 1e-3, 1e9, 2.0])

    def function(x):
        values = np.minimum(1 - (x / roots) ** 3, 0.5)  # flat well below the root, as if choked
        return np.append(values[:-1], np.where(x[-1] < roots[-1], 1.0, -1e-3))

    ones = np.ones(len(roots))
    found, _ = falling_roots(function, ones, 0.1 * ones, 1e4 * ones)
    np.testing.assert_allclose(found[:-1], np.clip(roots[:-1], 0.1, 1e4), rtol=3e-15)
    assert found[-1] == pytest.approx(roots[-1], rel=1e-8)  # a jump over zero


@pytest.mark.parametrize(
    ("left", "words"),
    [
        (RESERVOIR | {"direction": [0, 0]}, ["direction is (0, 0)", "no length"]),
        (RESERVOIR | {"direction": [0, 1]}, ["not point into the domain", "there is (1, 0)"]),
        (FED | {"direction": ["0.9 - xi * y", 1]}, ["(0, 0.9375) for xi = 0.989", "not point"]),
        (FED | {"direction": 1}, ["left.direction has 1 component", "a list [x, y]"]),
        (FED | {"total_pressure": 1}, ["both mass_flow and total_pressure", "Remove one"]),
        (FED | {"total_density": 1}, ["either total_temperature or total_density", "Remove one"]),
        ({"type": "inlet", "mass_flow": 1}, ["either total_temperature", "Add one"]),
        (FED | {"mass_flow": "y"}, ["mass_flow uses y", "whole boundary"]),
        (FED | {"mass_flow": "xi"}, ["mass_flow is -0.989401 for xi", "from 0"]),
        (FED | {"total_temperature": -1}, ["total_temperature is -1", "positive"]),
        (DRAINED | {"direction": [1, 0]}, ["left.direction is unknown"]),
    ],
)
@pytest.mark.parametrize("verb", ["check", "run"])
def test_a_bad_opening_is_refused_before_the_first_step(left, words, verb):
    case = write_case(CHANNEL | {"boundary": CHANNEL["boundary"] | {"left": left}})
    outcome = command(verb, case)
    assert outcome.status == 2
    assert all(word in outcome.message for word in words), outcome.message


def test_a_steady_run_needs_a_pressure_somewhere():
    outcome = command(write_case(CHANNEL, {"boundary.right": DRAINED}))
    assert outcome.status == 2
    assert "every open boundary (left, right) has a mass_flow" in outcome.message


def test_a_face_counts_towards_one_mass_flow_only(tank):
    with pytest.raises(hpcipm.InputError, match=r"mass_flow of both boundary\.left and"):
        solve(tank, {"boundary.corner": tank["boundary"]["left"]})


@pytest.mark.parametrize(
    ("key", "value"),
    [("direction", ["where(t < 0.001, 1, -1)", 0]), ("mass_flow", "where(t < 0.001, 1, -1)")],
)
def test_a_value_that_turns_bad_later_ends_the_run(tank, key, value):
    with pytest.raises(hpcipm.ComputationError, match=rf"{key} is \(?-1.* t = 0\.001"):
        solve(tank, {f"boundary.left.{key}": value})
