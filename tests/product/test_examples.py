"""Every example at a small size, against theory or an independent computation."""

import tomllib
from pathlib import Path

import numpy as np
import pytest
from support.cases import EXAMPLES, solve
from support.commands import command

from benchmarks.problems import flows, outcomes, shapes
from benchmarks.problems.shapes import oblique_shock_pressure
from hpcipm.analysis.exact import exact_statistics

#: Cells, and bounds on the relative L1 errors of mean and variance: a few cells' smear.
TUBES = {
    "sod": (400, 0.015, 0.35),
    "sod-accurate": (200, 0.005, 0.2),
    "high-density": (400, 0.025, 0.5),
    "burgers": (400, 0.01, 0.2),
    "dam-break": (400, 0.01, 0.15),
}


def example(name, overrides=None):
    assert command("example", name, "a folder").status == 0
    return solve(f"a folder/{name}.toml", overrides)


def test_this_file_covers_every_example():
    listed = {line.split()[0] for line in command("example").output.splitlines()[:-1]}
    assert (
        listed
        == {path.stem for path in EXAMPLES.glob("*.toml")}
        == {*TUBES, "blast", "kelvin-helmholtz", "nozzle", "wedge", "airfoil", "rocket", "wing"}
        | {"plate", "rough-airfoil", "turbulent-airfoil"}
    )


@pytest.mark.parametrize("name", TUBES)
@pytest.mark.study
def test_tubes_approach_their_exact_statistics(name):
    cells, *bounds = TUBES[name]
    result = example(name, {"mesh.cells": cells})
    quantity = result.case.equations.conserved_names[0]
    for ours, exact, bound in zip(
        (result.mean, result.variance), exact_statistics(result), bounds, strict=True
    ):
        assert abs(ours[quantity] - exact[quantity]).sum() < bound * exact[quantity].sum()


def test_the_dam_breaks_quantile_does_not_overshoot_at_the_bore():
    result = example("dam-break")
    system, x = result.case.equations, result.centroids[:, 0]
    deepest = system.riemann(np.array([12.0, 0]), np.array([2.0, 0]), np.array(5.0))[0]
    assert 0.95 * deepest < result["quantile/0.95/depth"][x > 20].max() < deepest


def test_the_nozzles_throat_starts_as_a_shock_tube():
    result = example("nozzle", {"time.end": 0.3})
    tube = {
        "mesh": {"interval": [-3, 3], "cells": 600},
        "boundary": {"default": "wall"},
        "initial.velocity": 0,
    }
    line = solve(EXAMPLES / "nozzle.toml", tube | {"time.end": 0.3})
    x, y = result.centroids.T
    core = (abs(y) < 0.3) & (abs(x + 0.5) < 1)
    exact = np.interp(x[core], line.centroids[:, 0], exact_statistics(line).mean["pressure"])
    assert 44_000 < len(x) < 47_000
    assert abs(result.mean["pressure"][core] - exact).mean() < 0.015


@pytest.mark.study
def test_the_blast_agrees_with_deterministic_runs():
    coarse = {"mesh.cells": [36, 30]}
    found = outcomes.blast_errors(example("blast", coarse), coarse, runs=24, path=Path("one.h5"))
    # So few runs fall short of a lognormal input's standard deviation by 3% themselves.
    assert max(abs(mean) for mean, _ in found.values()) < 0.03
    assert max(abs(std) for _, std in found.values()) < 0.06


@pytest.mark.study
def test_the_wedge_has_the_oblique_shocks_pressure():
    result = example("wedge")
    theory = np.array(
        [oblique_shock_pressure(mach) for mach in 1.9 + 0.2 * (np.arange(200) + 0.5) / 200]
    )
    assert oblique_shock_pressure(2) == pytest.approx(1.7066, abs=1e-4)
    assert result["probes/ramp/pressure/mean"] == pytest.approx(theory.mean(), rel=0.01)
    assert result["probes/ramp/pressure/variance"] ** 0.5 == pytest.approx(theory.std(), rel=0.05)
    probe = np.linalg.norm(result.centroids - [1.2, 0.13], axis=1).argmin()
    assert result["probability/overload"][probe] == pytest.approx((theory > 1.72).mean(), abs=0.05)
    force = theory.mean() * np.array([np.tan(np.radians(10)), -1])
    np.testing.assert_allclose(result["forces/ramp/mean"], force, rtol=0.01)


@pytest.mark.study
def test_the_airfoil_has_the_lift_of_an_independent_solver():
    """SU2 gives a lift coefficient of 0.3348 at 1.25 degrees. One node sits at that angle."""
    result = example("airfoil", {"method": {"name": "collocation", "nodes": 1}})
    along, across = result["forces/airfoil/mean"] / (0.7 * 0.8**2 * 101325)
    angle = np.radians(1.25)
    assert result.status == "finished"
    assert across * np.cos(angle) - along * np.sin(angle) == pytest.approx(0.3348, rel=0.05)
    assert along * np.cos(angle) + across * np.sin(angle) == pytest.approx(0.0222, rel=0.15)


@pytest.mark.study
def test_the_plate_has_the_friction_and_the_heating_of_eckerts_reference_temperature():
    """That gives Blasius's and Pohlhausen's results the gas's properties at one temperature."""
    result = example("plate", {"method.name": "collocation", "method.nodes": 4})
    wall, speed = result["quadrature/nodes/t_wall"], 0.2 * np.sqrt(1.4 * 287.05 * 300)
    recovery = 300 * (1 + 0.008 * 0.72**0.5)
    reference = (300 + wall) / 2 + 0.22 * (recovery - 300)
    viscosity = 1.458e-6 * reference**1.5 / (reference + 110.4)
    root = np.sqrt(5000 / (287.05 * reference) * speed * 0.5 / viscosity)  # of the Reynolds number
    heating = 0.664 * root * 0.72 ** (1 / 3) * viscosity * 3.5 * 287.05 / 0.72 * (wall - recovery)
    np.testing.assert_allclose(result["numbers/drag/nodes"], 1.328 / root * 300 / reference, 0.03)
    np.testing.assert_allclose(result["numbers/heating/nodes"], heating, rtol=0.03)


@pytest.mark.study
def test_the_turbulent_airfoil_has_about_the_friction_of_a_plate():
    """Prandtl and Schlichting's formula, for both sides, less 5% for the Mach number."""
    height = {"output.numbers.wall_cells": "average(y_plus, airfoil)"}
    result = example("turbulent-airfoil", {"method.nodes": 1, "output.quantiles": []} | height)
    assert (result.status, result.reason) == ("finished", "")
    plate = 0.95 * 2 * 0.455 / np.log10(9e6) ** 2.58
    assert result["numbers/friction/mean"] == pytest.approx(plate, rel=0.1)
    assert result["numbers/wall_cells/mean"] < 1


@pytest.mark.study
def test_the_rocket_has_the_mass_flow_of_a_choked_throat():
    result = example("rocket", flows.EXACT_ROCKET)
    assert result.status == "finished"
    np.testing.assert_allclose(flows.rocket_flow(result), 0, atol=0.02)
    assert command("plot", result.path, "--mirror").status == 0


@pytest.mark.study
def test_the_rockets_mass_flow_spreads_twice_as_much_as_its_throats_radius():
    result = example("rocket", shapes.THROAT)
    spread = result["numbers/flow/variance"] ** 0.5 / result["numbers/flow/mean"]
    assert spread == pytest.approx(2 * 0.01 / 3**0.5, rel=0.03)


@pytest.mark.study
def test_the_rough_airfoil_strays_as_far_as_its_field_and_keeps_its_mean_lift():
    result = example("rough-airfoil", {"method.samples": 16, "time.steady": 1e-3})
    front = (result["surface/middles"][:, 0] < 0.6) & (np.hypot(*result["surface/middles"].T) < 1)
    strays = np.linalg.norm(result["surface/middles_at_nodes"][front].std(axis=1), axis=-1)
    assert strays.mean() == pytest.approx(0.5e-3, rel=0.15)
    assert result["numbers/lift/mean"] == pytest.approx(0.3348, rel=0.05)


@pytest.mark.study
def test_the_wing_has_the_lift_of_a_swept_lifting_surface():
    """Helmbold's formula with the corrections for sweep and Mach number, for a thin wing."""
    mach, area, angle = 0.5, 1.5 * (1 + 0.55) / 2, np.radians(3)
    settings = {"random": {}, "constants": {"flight_mach": mach}}
    tables = tomllib.loads((EXAMPLES / "wing.toml").read_text())
    settings["constants"] |= tables["constants"]
    result = example("wing", settings)
    along, _, up = result["forces/wing/mean"] / (0.7 * mach**2 * 101325 * area)
    aspect, sweep = 2 * 1.5**2 / area, np.tan(np.radians(30)) - 0.45 / 2 / 1.5  # at half chord
    slope = 2 * np.pi * aspect / (2 + np.sqrt(4 + aspect**2 * (1 - mach**2 + sweep**2)))
    assert result.status == "finished"
    assert up * np.cos(angle) - along * np.sin(angle) == pytest.approx(slope * angle, rel=0.1)
    assert command("plot", result.path, "--boundary", "wing", "--cut", "y=0.8").status == 0
