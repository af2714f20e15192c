"""Temperature, and fields and numbers by formula, against what can be worked out by hand."""

import csv
import tomllib
from pathlib import Path

import numpy as np
import pytest
from scipy import integrate, stats
from support.cases import TUBE, assert_same_bits, solve, without_inputs, write_case
from support.commands import command, launch

import hpcipm

NODAL = TUBE | {"method": {"name": "collocation", "nodes": 16}}
STILL = NODAL | {
    "initial": {"density": "2 + xi", "velocity": 0, "pressure": "1e5 * (1 + x)"},
    "time": {"end": 0},
}
UNIT = {"distribution": "uniform", "low": 0.0, "high": 1.0}
RULES = [{"name": "collocation", "nodes": 4}, {"rule": "sobol", "samples": 256}]


def at_nodes(result, name):
    return result[f"numbers/{name}/nodes"]


def test_a_temperature_goes_in_and_comes_out():
    hot = {"temperature": "300 + 50 * xi", "velocity": 0, "pressure": 1e5}
    changes = {"initial": hot, "equations.gas_constant": 400, "output.quantiles": [0.1]}
    result = solve(STILL, changes | {"output.probes.p": 0.5})
    np.testing.assert_allclose(result.mean["density"], 1e5 / 400 * np.log(350 / 250) / 100)
    np.testing.assert_allclose(result.variance["temperature"], 50**2 / 3)
    np.testing.assert_allclose(result["quantile/0.1/temperature"], 260)
    np.testing.assert_allclose(result.sample("temperature", xi=0.5), 325)
    assert result["probes/p/temperature/mean"] == pytest.approx(300)


@pytest.mark.parametrize(
    ("initial", "boundary", "density", "pressure"),
    [
        ({"pressure": 8, "temperature": 2}, {}, 2, 8),
        ({"pressure": 8, "temperature": 2}, {"pressure": 16}, 4, 16),
        ({"pressure": 8, "temperature": 2}, {"density": 1}, 1, 8),
        ({"pressure": 8, "density": 2}, {"temperature": 4}, 1, 8),
        ({"density": 2, "temperature": 2}, {"temperature": 3}, 2, 12),
        ({"pressure": 8, "temperature": 2}, {"density": 1, "temperature": 1}, 1, 2),
    ],
)
def test_a_boundary_fills_up_its_state_from_the_initial_one(initial, boundary, density, pressure):
    tables = {
        "initial": initial | {"velocity": 0},
        "boundary.left": {"type": "farfield", **boundary},
    }
    case = hpcipm.load_case(STILL, tables | {"equations.gas_constant": 2})
    values = case.boundary["left"].values
    assert (values["density"][0]({}), values["pressure"][0]({})) == (density, pressure)
    assert hpcipm.load_case(tomllib.loads(case.to_toml())) == case


def test_without_a_gas_constant_the_gas_is_air_and_a_note_says_so():
    inlet = {"type": "inlet", "total_pressure": 2e5, "total_temperature": 300}
    case = hpcipm.load_case(STILL, {"boundary.left": inlet})
    assert case.boundary["left"].values["total_density"][0]({}) == pytest.approx(2.32247, rel=1e-5)
    assert "for air" in case.notes[0]


def test_a_name_of_the_users_keeps_its_meaning():
    tables = {
        "constants": {"temperature": 5, "gamma": 3, "pressure": 7, "gas_constant": 1},
        "output.fields.f": "temperature + gamma + pressure + gas_constant",
        "equations.gas_constant": 100,
        "initial.pressure": 200,
    }
    outcome = command(write_case(STILL, tables))
    result = hpcipm.read_result("case.h5")
    np.testing.assert_allclose(result.mean["f"], 16)
    np.testing.assert_allclose(result.mean["temperature"], np.log(3))  # the mean of 2 / (2 + xi)
    assert "pressure is your constant" in outcome.output


def test_a_field_is_evaluated_at_the_nodes():
    fields = {"twice": "2 * s", "s": "log(pressure / density^gamma)", "tiny": "1e-20 * xi * x"}
    output = {"fields": fields, "quantiles": [0.9], "sobol": True, "exceed": {"high": "s > 11"}}
    result = solve(STILL, {"output": output})
    x = result.centroids[:, 0]
    logs = [integrate.quad(lambda r, k=k: np.log(r) ** k / 2, 1, 3)[0] for k in (1, 2)]
    base = np.log(1e5 * (1 + x))
    np.testing.assert_allclose(result.mean["twice"], 2 * (base - 1.4 * logs[0]))
    np.testing.assert_allclose(result.variance["s"], 1.4**2 * (logs[1] - logs[0] ** 2))
    np.testing.assert_allclose(result["quantile/0.9/s"], base - 1.4 * np.log(1.2))
    np.testing.assert_allclose(result["quantile/0.9/tiny"], 0.8e-20 * x)
    chance = (np.exp((base - 11) / 1.4) - 1) / 2
    np.testing.assert_allclose(result["probability/high"], chance, atol=1e-4)
    np.testing.assert_allclose(result["sobol/xi/tiny"], 1)
    np.testing.assert_allclose(result.sample("s", xi=[0.3])[0], base - 1.4 * np.log(2.3))
    assert result["resolution/s"].max() < 1e-3
    assert "mean/s" in Path("case.xdmf").read_text()


def test_a_field_that_fails_or_jumps_draws_a_note_and_rounding_gets_no_index():
    fields = {"bad": "log(x - 0.5)", "zero": "density / (2 + xi) - 1", "jump": "xi > 0.97"}
    result = solve(STILL, {"output": {"fields": fields, "quantiles": [0.5], "sobol": True}})
    for path in ("mean/bad", "quantile/0.5/bad", "sobol/xi/bad"):
        assert np.isnan(result[path]).tolist() == [True] * 30 + [False] * 30
    assert not result["sobol/xi/zero"].any()
    assert "variance of jump may be off" in result.notes[0]
    assert "bad is infinite or undefined in 30 cell(s)" in result.notes[1]


@pytest.mark.parametrize("method", RULES)
def test_the_statistics_of_a_number_and_a_field_in_two_inputs(method):
    """a + 2 b is a trapezoid, whose tail below s < 1 has the probability s² / 4."""
    output = {
        "fields": {"f": "density + b"},
        "numbers": {"n": "integral(f) - 1"},
        "exceed": {"low": "n < 0.8", "cell": "f < 1.8"},
        "quantiles": [0.09],
        "sobol": True,
    }
    tables = {"random": {"a": UNIT, "b": UNIT}, "constants": {}, "method": method, "output": output}
    outcome = command(write_case(STILL, tables | {"initial.density": "1 + a + b"}))
    result = hpcipm.read_result("case.h5")
    expected = {"mean": 1.5, "variance": 5 / 12, "quantile/0.09": 0.6}
    expected |= {"sobol/a": 0.2, "sobol_total/b": 0.8}
    table = {
        tuple(row[:2]): row[2]
        for row in csv.reader(Path("case.numbers.csv").read_text().splitlines())
    }
    for path, value in expected.items():
        assert result[f"numbers/n/{path}"] == pytest.approx(value, abs=0.02)
        assert float(table["n", path]) == result[f"numbers/n/{path}"]
        shift = path[0] in "mq"
        np.testing.assert_allclose(result[f"{path}/f"], value + shift, atol=0.02)
    assert float(table["low", "probability"]) == pytest.approx(0.16, abs=0.02)
    np.testing.assert_allclose(result["probability/cell"], 0.16, atol=0.02)
    assert result.sample("n", a=0.25, b=[0.5, 0.75]) == pytest.approx([1.25, 1.75], abs=1e-3)
    np.testing.assert_allclose(result.sample("f", a=0.25, b=0.5), 2.25, atol=1e-3)
    assert "total Sobol indices: b 80%, a 20%" in outcome.output


@pytest.mark.parametrize("method", RULES)
def test_a_number_of_correlated_inputs(method):
    normal = {"distribution": "normal", "mean": 0.0, "std": 1.0}
    tables = {"random": {"a": normal, "b": normal}, "correlation.a.b": 0.5, "method": method}
    output = {"numbers": {"n": "average(velocity) + b"}, "exceed": {"high": "n > 1"}}
    changes = {"constants": {"xi": 0}, "initial.velocity": "a", "output": output}
    result, law = solve(STILL, tables | changes), stats.norm(0, np.sqrt(3))
    assert result["numbers/n/variance"] == pytest.approx(3, rel=0.05)
    assert result["numbers/n/quantile/0.95"] == pytest.approx(law.ppf(0.95), rel=0.05)
    assert result["chances/high/probability"] == pytest.approx(law.sf(1), abs=0.02)
    assert result["numbers/n/sobol/a"] == pytest.approx(0.75, abs=0.02)  # 1.5² of 3


@pytest.mark.parametrize("unit", [1e-15, 1e15])
def test_a_numbers_tails_in_one_input_are_exact_in_any_unit(unit):
    output = {
        "numbers": {"n": f"{unit} * largest(density)^3"},
        "exceed": {"rare": f"n > 26 * {unit}"},
    }
    result = solve(STILL, {"output": output})
    assert result["numbers/n/quantile/0.05"] / unit == pytest.approx(1.1**3)
    assert result["chances/rare/probability"] == pytest.approx((3 - 26 ** (1 / 3)) / 2, rel=1e-2)


@pytest.mark.parametrize(
    ("mesh", "revolved", "area", "arm"),
    [
        ({"interval": [0, 2], "cells": 4}, False, 1, None),
        ({"rectangle": [[0, 2], [0, 3]], "cells": [4, 3]}, False, 3, 1.5),
        ({"rectangle": [[0, 2], [0, 3]], "cells": [4, 3]}, True, 9 * np.pi, None),
        ({"box": [[0, 2], [0, 3], [0, 4]], "cells": [2, 3, 2]}, False, 12, 1.5),
    ],
)
def test_what_a_uniform_stream_carries_through_a_boundary(mesh, revolved, area, arm):
    dimension = np.size(mesh["cells"])
    numbers = {
        "size": "area(right)",
        "mass": "mass_flow(right)",
        "net": "mass_flow('left', right) / mass",
        "power": "energy_flow(right)",
        "thrust": "thrust(right, 4e4)",
        "volume": "integral(velocity_x * normal_x, right)",
        "middle": "average(x)",
        "nearest": "smallest(x + xi, right)",
        **({"turn": "moment_z(right)"} if arm else {}),
        **({"pitch": "moment_y(right)"} if dimension == 3 else {}),
    }
    stream = {"density": 2, "velocity": ["100 + 10 * xi", 0, 0][:dimension], "pressure": 1e5}
    tables = {"mesh": mesh, "initial": stream, "equations.axisymmetric": revolved}
    result = solve(STILL, tables | {"output.numbers": numbers})
    xi = result["quadrature/nodes/xi"]
    u = 100 + 10 * xi
    force = (2 * u**2 + 1e5) * area
    expected = {"size": area, "mass": 2 * u * area, "net": 0, "power": (3.5e5 + u**2) * u * area}
    expected |= {"thrust": force - 4e4 * area, "volume": u * area, "middle": 1, "nearest": 2 + xi}
    expected |= {"turn": -(arm or 0) * force, "pitch": 2 * force}
    for name in numbers:
        np.testing.assert_allclose(at_nodes(result, name), expected[name], atol=1e-12, rtol=1e-12)


WATCHED = {
    "boundary": {"left": "wall", "right": {"type": "outlet", "pressure": 0.05}},
    "scheme.order": 2,
    "equations.gas_constant": "1 + 0.1 * xi",
    "output": {
        "fields": {"s": "pressure / density^gamma"},
        "numbers": {
            "mass": "integral(density)",
            "out": "mass_flow(right)",
            "push": "force_x(left)",
            "hot": "largest(temperature) + average(s, right)",
            "probed": "at(s, p)",
            "clock": "t",
        },
        "exceed": {"fast": "out > 0.02", "cell": "s > 1.2"},
        "probes": {"p": 0.6},
        "forces": ["left"],
        "quantiles": [0.2],
        "sobol": True,
        "history": 1,
    },
}


def test_histories_obey_conservation_and_survive_a_restart():
    result = solve(NODAL, WATCHED, output="unbroken.h5")
    mass, out, clock = (result[f"numbers/{n}/history/mean"] for n in ("mass", "out", "clock"))
    assert mass[0] - mass[-1] == pytest.approx(integrate.trapezoid(out, clock), rel=0.01)
    np.testing.assert_allclose(at_nodes(result, "push"), result["forces/left/nodes"][:, 0])
    np.testing.assert_allclose(at_nodes(result, "probed"), result["probes/p/s/nodes"])
    assert "mass,number,0," in Path("unbroken.history.csv").read_text()
    solve(NODAL, WATCHED | {"time.max_steps": 5})
    assert_same_bits(solve(NODAL, WATCHED, resume=True), result)
    changed = WATCHED | {"time.end": 0.11, "output.numbers.mass": "2 * integral(density)"}
    assert solve(NODAL, changed, resume=True)["numbers/mass/history/step"][0] == result.step


@pytest.mark.mpirun
@pytest.mark.parametrize("method", [NODAL["method"], {"rule": "sobol", "samples": 16}])
def test_any_ranks_give_the_same_bits(method):
    case = write_case(NODAL, WATCHED | {"method": method})
    serial = solve(case)
    assert launch(3, case, "--output", "three.h5").status == 0
    assert_same_bits(serial, hpcipm.read_result("three.h5"))


def test_numbers_without_inputs_and_numbers_that_fail():
    numbers = {"n": "largest(pressure)", "bad": "integral(sqrt(x - 0.5))"}
    output = {"numbers": numbers, "exceed": {"high": "n > 1e5", "odd": "bad > 0"}}
    result = solve(without_inputs(STILL), {"output": output})
    assert result["numbers/n/mean"] == pytest.approx(1e5 * (2 - 1 / 120))
    assert result["chances/high/probability"] == 1
    assert np.isnan([result["numbers/bad/mean"], result["chances/odd/probability"]]).all()
    assert "bad is infinite or undefined" in result.notes[0]


@pytest.mark.parametrize(
    ("setting", "complaint"),
    [
        ("initial.temperature=300", "exactly two of density, pressure and temperature"),
        ("boundary.left={type='dirichlet', temperature='10 * xi'}", "temperature is -9.89"),
        ("boundary.left={type='dirichlet', temperature=300, pressure=0}", "pressure is 0"),
        ("equations.gas_constant=-1", "Make it positive"),
        ("equations.gas_constant=1 + x", "depends on x"),
        ("output.fields.mach=1", "is taken"),
        ("output.fields.f=Pressure", 'mean "pressure"'),
        ("output.fields.f=p / rho", 'mean "pressure"'),
        ("output.fields.f=1 / temperature", "set equations.gas_constant"),
        ("output.fields={a='b', b='a'}", "in a circle"),
        ("output.numbers.xi=1", "is taken"),
        ("output.numbers.n=pressure", "average(pressure)"),
        ("output.numbers.n=max(pressure)", "largest("),
        ("output.numbers.n=integral(T)", 'unknown name "T"'),
        ("output.numbers.n=integral(normal_x)", 'unknown name "normal_x"'),
        ("output.numbers.n=force_y(left)", 'unknown function "force_y"'),
        ("output.numbers.n=force_x(rigth)", 'output.numbers.n: the mesh has no boundary "rigth"'),
        ("output.numbers.n=force_x(far-field)", "single quotes"),
        ("output.numbers.n=thrust(right)", "thrust(BOUNDARY, AMBIENT_PRESSURE)"),
        ("output.numbers.n=at(pressure, nose)", "output.probes"),
    ],
)
def test_a_bad_formula_gets_one_message(setting, complaint):
    message = command("check", write_case(STILL), "--set", setting).message
    assert complaint in message
    assert "case.toml: " in message


def test_a_condition_on_a_boundary_function_is_told_to_name_a_number():
    case = write_case(TUBE, {"output.exceed.short": "force_x(right) < 1"})
    assert "Give it a name in output.numbers" in command("check", case).message


def test_a_number_that_is_drawn_as_a_field_is_told_its_flag():
    solve(TUBE, {"time.end": 0, "output.numbers.mass": "integral(density)"})
    assert "--number mass" in command("plot", "case.h5", "--field", "mass").message


def test_check_shows_the_extent_of_the_mesh():
    case = write_case(TUBE, {"mesh.interval": [-2, 30]})
    assert "x from -2 to 30" in command("check", case).output
