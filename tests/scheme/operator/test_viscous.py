"""Laminar flow and sources, against exact solutions."""

import re

import numpy as np
import pytest
from scipy.special import erfc
from support.cases import TUBE, assert_same_bits, solve, write_case
from support.commands import command, launch

import hpcipm
from benchmarks.problems import manufactured, squares, viscous

COLLOCATION = {"method.name": "collocation"}
HEAT_CAPACITY = 2.5  # of `viscous.GAS`, at constant pressure


@pytest.mark.study
@pytest.mark.parametrize("cells", manufactured.MESHES)
def test_a_manufactured_solution_converges_at_second_order(cells):
    mesh, dimension, n = manufactured.MESHES[cells]
    tables = manufactured.tables(dimension, revolved=cells == "rings")
    errors = [
        manufactured.errors(solve(tables, {"mesh.file": mesh(k, "m.su2")})) for k in (n, 2 * n)
    ]
    assert (np.log2(errors[0] / errors[1]) > 1.7).all()


@pytest.mark.parametrize("method", ["collocation", "ipm", "galerkin"])
def test_couette_flow_has_its_profiles_and_the_spread_of_its_shear_and_heat(method):
    result = solve(viscous.couette(), {"method.name": method})
    y, friction = result.centroids[:, 1], 0.72 / (2 * HEAT_CAPACITY)
    np.testing.assert_allclose(result.mean["velocity"][:, 0], y, atol=1e-7)
    np.testing.assert_allclose(
        result.mean["temperature"], 1 + 0.5 * y + friction * y * (1 - y), atol=1e-7
    )
    for name, factor in (("shear", 1), ("heat", 0.5 * HEAT_CAPACITY / 0.72 + 0.5)):
        assert result[f"numbers/{name}/mean"] == pytest.approx(0.02 * factor, rel=1e-6)
        assert result[f"numbers/{name}/variance"] == pytest.approx(
            (0.006 * factor) ** 2 / 3, rel=1e-6
        )
    np.testing.assert_allclose(result["numbers/mass/nodes"], 1.4, rtol=1e-8)


def test_an_adiabatic_wall_takes_the_temperature_of_the_friction_and_no_heat():
    asked = {"output.numbers.wall": "average(temperature, bottom)", "boundary.bottom": "wall"}
    result = solve(viscous.couette(), asked | COLLOCATION)
    np.testing.assert_allclose(
        result["numbers/wall/nodes"], 1.5 + 0.72 / (2 * HEAT_CAPACITY), rtol=1e-3
    )
    assert abs(result["numbers/heat/nodes"]).max() < 1e-14


@pytest.mark.parametrize("stepping", [{}, {"scheme.stepper": "bdf2", "time.step": 0.01}])
def test_a_wall_that_starts_to_slide_drags_the_gas_along_as_stokes_found(stepping):
    settings = {"time": {"end": 1}, "boundary.bottom": "slip", "boundary.top.temperature": 1}
    result = solve(viscous.couette(64), settings | stepping | {"boundary.top.velocity": [0.01, 0]})
    nodes, weights = result["quadrature/nodes/xi"], result["quadrature/weights"]
    depth = (1 - result.centroids[:, 1:]) / (2 * np.sqrt(0.02 / 1.4 * (1 + 0.3 * nodes)))
    mean = erfc(depth) @ weights
    variance = erfc(depth) ** 2 @ weights - mean**2
    np.testing.assert_allclose(result.mean["velocity"][:, 0] / 0.01, mean, atol=3e-3)
    np.testing.assert_allclose(
        result.variance["velocity"][:, 0] / 1e-4, variance, atol=0.03 * variance.max()
    )


def test_check_gives_the_step_of_a_viscous_run_as_a_bound():
    case = write_case(viscous.couette(64), {"time": {"end": 1}})
    bound = re.search(r"at most (\S+) at first", command("check", case).output)[1]
    assert 0 < solve(case, {"time.max_steps": 1}).time < float(bound)


@pytest.mark.slow
@pytest.mark.study
def test_a_plate_has_the_friction_of_blasius():
    tables = viscous.plate(1e5, viscous.plate_mesh(64, 48, 1e-4, 1, 1, "plate.su2"))
    asked = {"output.fields.cf": "shear_x / q", "output.numbers.rest": "pressure_force_x(plate)"}
    result = solve(tables, asked | {"output.numbers.friction": "friction_force_x(plate) / q"})
    assert result["numbers/friction/mean"] == pytest.approx(1.328 / 1e5**0.5, rel=0.02)
    assert result["numbers/rest/mean"] == pytest.approx(0, abs=1e-15)
    assert (
        command(
            "plot", "case.h5", "--boundary", "plate", "--field", "cf", "--output", "cf.csv"
        ).status
        == 0
    )
    table = np.genfromtxt("cf.csv", delimiter=",", names=True)
    x, friction = table["x"], table["meancf"]
    np.testing.assert_allclose(
        (friction * np.sqrt(1e5 * x))[(x > 0.1) & (x < 0.9)], 0.664, rtol=0.02
    )
    assert "Add --boundary" in command("plot", "case.h5", "--field", "cf").errors


@pytest.mark.study
def test_a_cylinder_at_a_reynolds_number_of_40_has_its_drag():
    result = solve(viscous.cylinder(64, "cylinder.su2"))
    assert 1.48 < result["numbers/drag/mean"] < 1.56


@pytest.mark.study
def test_a_pipe_has_the_pressure_drop_of_poiseuille():
    assert solve(viscous.pipe(16))["numbers/share/mean"] == pytest.approx(1, rel=0.01)


def test_gas_between_turning_cylinders_is_the_same_in_a_sector():
    """Taylor and Couette's profile is A r + B / r, and a rotated pair turns the stresses."""
    angle, radius = np.meshgrid(np.linspace(0, 0.4, 9), np.linspace(1, 2, 25), indexing="ij")
    index = np.arange(angle.size).reshape(angle.shape)
    sides = {"left": index[0], "right": index[-1], "bottom": index[:, 0], "top": index[:, -1]}
    mesh = viscous.grid(radius * np.cos(angle), -radius * np.sin(angle), index, sides)
    turning = {"type": "wall", "temperature": 1, "velocity": ["-0.05 * y", "0.05 * x"]}
    settings = {
        "mesh": {"file": squares.write_su2(mesh)},
        "boundary.top": turning,
        "time.steady": 1e-6,
    }
    asked = {"output.numbers.torque": "moment_z(bottom)"}
    result = solve(viscous.couette(), settings | asked | COLLOCATION)
    viscosity, b = 0.02 * (1 + 0.3 * result["quadrature/nodes/xi"]), 0.05 * 4 / 3
    np.testing.assert_allclose(result["numbers/torque/nodes"], 2 * viscosity * b * 0.4, rtol=0.01)


@pytest.mark.parametrize("method", ["collocation", "ipm"])
def test_a_hypersonic_shear_layer_in_a_near_vacuum_stays_positive(method):
    tearing = {
        "density": "where(left, 1, 1e-3)",
        "velocity": "where(left, -20, 20)",
        "pressure": 1e-2,
    }
    gas = {"name": "navier-stokes", "viscosity": "1e-4 * (1 + 0.5 * xi)"}
    settings = {"initial": tearing, "equations": gas, "time.end": 1e-3, "method.name": method}
    result = solve(TUBE, settings | {"boundary.default": "extrapolate"})
    assert result.status == "finished"
    assert min(result.mean["density"].min(), result.mean["pressure"].min()) > 0


def test_heating_and_a_push_that_vary_in_time_add_their_integrals():
    sources = {"momentum": "2 * t * (1 + xi)", "energy": "3 * t^2 + 5"}
    settings = {"initial": {"density": 1, "velocity": 0, "pressure": 1}, "source": sources}
    settings |= {"boundary.default": "extrapolate", "scheme.order": 2, "time.end": 0.5}
    result = solve(TUBE, settings)
    np.testing.assert_allclose(result.mean["momentum"], 0.25, rtol=1e-6)
    np.testing.assert_allclose(result.variance["momentum"], 0.25**2 / 3, rtol=1e-5)
    np.testing.assert_allclose(result.mean["energy"], 2.5 + 0.125 + 2.5, rtol=1e-5)


def test_gravity_as_a_source_of_the_flow_holds_an_atmosphere_at_rest():
    sources = {"momentum": "-g * density", "energy": "-g * density * velocity"}
    air = {"density": "exp(-g * x)", "velocity": 0, "pressure": "exp(-g * x)"}
    settings = {"constants.g": "1 + 0.2 * xi", "initial": air, "boundary.default": "wall"}
    result = solve(TUBE, settings | {"source": sources, "scheme.order": 2, "time.end": 0.5})
    assert abs(result.mean["velocity"]).max() < 0.01  # it would fall at 0.5


def test_a_closed_viscous_box_conserves():
    box = {"boundary": {"default": "wall"}, "initial.velocity": ["sin(6 * y) * (1 + xi)", 0]}
    result = solve(viscous.couette(), box | {"time": {"end": 0.2}, "output": {}} | COLLOCATION)
    start = solve(
        viscous.couette(), box | {"time": {"end": 0}, "output": {}} | COLLOCATION, output="0.h5"
    )
    for name in ("density", "energy"):
        assert result.mean[name].sum() == pytest.approx(start.mean[name].sum(), rel=1e-13)


@pytest.mark.mpirun
def test_a_viscous_run_has_the_same_bits_on_any_ranks_and_across_a_restart():
    tables, settings = (
        viscous.couette(),
        {"time": {"end": 0.2}, "source.energy": "0.1 * t * density"},
    )
    whole = solve(tables, settings, output="whole.h5")
    case = write_case(tables, settings)
    assert launch(2, case, "--set", "time.max_steps=7").status == 75
    assert launch(3, case, "--resume", "--set", "parallel.rebalance=3").status == 0
    assert_same_bits(hpcipm.read_result("case.h5"), whole)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"equations": viscous.GAS | {"viscosity": "0.01 * (0.5 + xi)"}}, "For xi = -0.9"),
        ({"equations": viscous.GAS}, "viscosity is missing"),
        ({"scheme": {"stepper": "hancock"}, "time": {"end": 1}}, 'to take "heun"'),
        ({"source": {"momentum": 1}}, "source.momentum has 1 component"),
        ({"source": {"energy": "log(y - 0.5)"}}, "source.energy is nan"),
        ({"output": {"numbers": {"hot": "largest(heat_flux)"}}}, "only a boundary has it"),
        ({"output": {"fields": {"f": "shear_x"}, "exceed": {"e": "f > 1"}}}, "only a boundary"),
    ],
)
def test_a_bad_viscous_case_is_refused_before_its_first_step(change, message):
    outcome = command("check", write_case(viscous.couette() | change))
    assert outcome.status == 2
    assert message in " ".join(outcome.errors.split())
