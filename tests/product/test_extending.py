"""A little code in one folder adds a system, a stepper or a statistic."""

from pathlib import Path

import numpy as np
import pytest
from equations import test_equations as physics
from extensions.isothermal import Isothermal
from extensions.ssprk3 import Ssprk3
from scipy.linalg import expm
from support.cases import ERFC, ROOT, TUBE, assert_same_bits, solve

from hpcipm.analysis.exact import exact_statistics
from hpcipm.equations import SYSTEMS
from hpcipm.equations.fluxes import FLUXES
from hpcipm.scheme.cells.state import ActiveBlocks
from hpcipm.scheme.steppers import STEPPERS
from hpcipm.statistics.estimator import Estimator
from hpcipm.statistics.titles import TITLES

ISOTHERMAL = {"equations": {"name": "isothermal", "sound_speed": 300.0}}


@pytest.fixture(autouse=True)
def _registered(monkeypatch):
    monkeypatch.setitem(SYSTEMS, "isothermal", Isothermal)
    monkeypatch.setitem(STEPPERS, "ssprk3", Ssprk3)


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_the_new_system_passes_the_checks_of_every_system(dimension):
    system = Isothermal(dimension=dimension, sound_speed=1.3)
    physics.test_the_entropy_has_the_stated_gradient_hessian_and_transform(system)
    physics.test_the_primitive_rates_follow_from_the_conservation_law(system)
    physics.test_the_wave_speeds_are_the_extreme_eigenvalues(system)
    physics.test_the_units_are_complete_and_rescale_the_wave_speeds(system)
    for flux in FLUXES.values():
        physics.test_fluxes_are_consistent_and_conservative(system, flux)
    if dimension == 2:
        physics.test_exact_riemann_solutions_obey_the_conservation_law(system)
        physics.test_every_method_gives_the_same_traced_as_in_numpy(system)
        physics.test_parameters_may_differ_from_node_to_node(system)


@pytest.mark.parametrize(("method", "order"), [("ipm", 1), ("collocation", 1), ("collocation", 2)])
@pytest.mark.study
def test_isothermal_gas_that_hits_a_wall_has_the_density_of_theory(method, order):
    """At Mach M the shock compresses it by r², where r - 1/r = M."""
    stream = {
        "mesh.cells": 200,
        "initial": {"density": 2, "velocity": "300 * (1 + 0.2 * xi)"},
        "boundary.right": "wall",
        "time.end": 2e-3,
    }
    result = solve(TUBE, ISOTHERMAL | stream | {"method.name": method, "scheme.order": order})
    mach = 1 + 0.2 * np.linspace(-1, 1, 20_001)
    density = 2 * (mach / 2 + np.sqrt(1 + mach**2 / 4)) ** 2
    np.testing.assert_allclose(result.mean["density"][160:190], density.mean(), rtol=2e-3)
    np.testing.assert_allclose(result.variance["density"][160:190], density.var(), rtol=0.02)


def test_a_new_system_may_have_an_uncertain_parameter():
    """Gas at rest pushes on a wall with ρ c²."""
    still = {"initial": {"density": 2, "velocity": 0}, "boundary.default": "wall", "time.end": 1e-4}
    asked = {"equations.sound_speed": "300 + 30 * xi", "output.forces": ["right"]}
    result = solve(TUBE, ISOTHERMAL | still | asked)
    assert result["forces/right/mean"][0] == pytest.approx(2 * (300**2 + 30**2 / 3))


def test_an_isothermal_tube_approaches_its_exact_statistics():
    tube = {"initial": {"density": "where(left, 5, 1)", "velocity": 0}, "time.end": 6e-4}
    errors = []
    for cells in (50, 400):
        result = solve(TUBE, ISOTHERMAL | tube | {"mesh.cells": cells})
        exact = exact_statistics(result)
        errors.append(
            [abs(result[g]["density"] - getattr(exact, g)["density"]).mean() for g in exact._fields]
        )
    assert (np.divide(*errors) > 2.5).all()


@pytest.mark.parametrize("method", ["ipm", "galerkin", "collocation"])
def test_the_new_stepper_has_third_order_in_time(method):
    """In a supersonic stream the density obeys dρ/dt = Aρ, where A is the upwind difference.

    The inflow rises with t³, so the stages' times count too. Its derivatives extend the system.
    """
    cells, speed, end = 16, 3.0, 0.2
    stream = {
        "mesh.cells": cells,
        "scheme.stepper": "ssprk3",
        "initial": {"density": "1 + 0.2 * sin(5 * x)", "velocity": speed, "pressure": 1},
        "boundary.left": {"type": "dirichlet", "density": "1 + 30 * t^3"},
        "method": {"name": method, "degree": 5, "nodes": 16, "tolerance": 1e-13},
    }
    matrix = np.diag([1, 1, 1, *[speed * cells] * cells], -1) - np.diag(
        [0, 0, 0, 0, *[speed * cells] * cells]
    )
    start = [180, 0, 0, 1, *(1 + 0.2 * np.sin(5 * (np.arange(cells) + 0.5) / cells))]
    exact, errors = (expm(end * matrix) @ start)[4:], []
    for steps in (40, 80):
        result = solve(TUBE, stream | {"time": {"end": end, "step": end / steps}})
        errors.append(abs(result.mean["density"] - exact).max())
    assert np.log2(errors[0] / errors[1]) == pytest.approx(3, abs=0.15)


def test_the_new_stepper_keeps_its_bits_across_a_restart_and_without_skipping(monkeypatch):
    settings = ERFC | {"mesh.cells": 200, "scheme.stepper": "ssprk3"}
    solve(TUBE, settings | {"time.max_steps": 5})
    resumed = solve(TUBE, settings, resume=True)
    monkeypatch.setattr(ActiveBlocks, "end_stage", lambda self, stage: self.wake())
    assert_same_bits(resumed, solve(TUBE, settings, output="whole.h5"))


def test_the_manual_shows_this_stepper():
    source = (ROOT / "tests/extensions/ssprk3.py").read_text()
    assert source[source.index("class ") :] in (ROOT / "docs/architecture.md").read_text()


@pytest.mark.parametrize("rule", [{}, {"method": {"name": "collocation", "rule": "sobol"}}])
def test_a_new_statistic_reaches_fields_forces_probes_and_numbers(rule, monkeypatch):
    """A gas at rest has the pressure 2 + ξ, so the mean of its cube is 8 + 6 / 3."""

    def cubes(estimator, values):
        return {"cube": values**3 @ estimator.weights}

    monkeypatch.setattr(Estimator, "further_statistics", cubes)
    monkeypatch.setitem(TITLES, "cube", "mean cube of {}")
    still = {"initial": {"density": 1, "velocity": 0, "pressure": "2 + xi"}, "time.end": 0}
    asked = {
        "forces": ["right"],
        "probes": {"gauge": [0.5]},
        "fields": {"load": "pressure"},
        "numbers": {"reading": "at(pressure, gauge)"},
    }
    result = solve(TUBE, still | rule | {"boundary.default": "wall", "output": asked})
    owners = "forces/right", "probes/gauge/pressure", "numbers/reading"
    for path in ["cube/pressure", "cube/load", *(f"{owner}/cube" for owner in owners)]:
        np.testing.assert_allclose(result[path], 10, rtol=0.01)
    assert "cube/pressure" in next(Path().glob("*.xdmf")).read_text()
