"""Values from Python, and the commands as functions."""

import importlib
import json
import pickle
from pathlib import Path

import numpy as np
import pytest
from support.cases import TUBE, solve, write_case
from support.commands import command, execute, python_on

import hpcipm

NODAL = {"method.name": "collocation"}
PLANE = NODAL | {
    "mesh": {"rectangle": [[0, 1], [0, 1]], "cells": [6, 5]},
    "initial": {"density": "1 + x", "velocity": ["0.3 * y", 0.1], "pressure": 1},
    "time.end": 0.05,
}
MASS = NODAL | {"output.numbers.mass": "integral(density)"}


def test_functions_give_what_formulas_give():
    formulas = {
        "constants.rise": 0.1,
        "initial.pressure": "1 + rise * xi * x",
        "boundary.left": {"type": "dirichlet", "temperature": "(1 + t * y) / 287.05"},
    }
    functions = formulas | {
        "initial.pressure": lambda x, xi, rise, unused=5: 1 + rise * xi * x,
        "initial.velocity": lambda y: [0.3 * y, 0.1],
        "boundary.left": {"type": "dirichlet", "temperature": lambda y, t: (1 + t * y) / 287.05},
    }
    expected = solve(TUBE, PLANE | formulas, output="formulas.h5")
    np.testing.assert_allclose(solve(TUBE, PLANE | functions).moments, expected.moments, atol=1e-13)
    assert command("plot", "case.h5").status == 0
    assert hpcipm.read_result("case.h5").sample("pressure", xi=0.5).shape == (30,)


def test_arrays_give_what_formulas_give():
    closed = {"boundary": {"default": "wall", "left": {"type": "outlet", "pressure": "1 + y"}}}
    case = hpcipm.load_case(TUBE, PLANE | closed)
    (x, y), faces = hpcipm.centroids(case).T, hpcipm.centroids(case, "left")
    arrays = {
        "initial.density": 1 + x,
        "initial.velocity": np.c_[0.3 * y, 0.1 + 0 * y],
        "boundary.left.pressure": 1 + faces[:, 1],
    }
    found, expected = solve(TUBE, PLANE | closed | arrays), hpcipm.run(case, output="formulas.h5")
    np.testing.assert_allclose(found.moments, expected.moments, atol=1e-13)


def test_a_refined_cell_and_a_boundary_take_their_own_cell_of_an_array():
    rough = np.random.default_rng(0).uniform(1, 2, 30)
    still = {"initial": {"density": rough, "velocity": [0, 0], "pressure": 1}, "time.end": 0}
    coarse = solve(TUBE, PLANE | still, output="coarse.h5")
    np.testing.assert_allclose(coarse.mean["density"], rough)
    np.testing.assert_allclose(
        coarse["surface/values"][:, 0, 0] * coarse["units/density"], rough[coarse["surface/cells"]]
    )
    fine = solve(TUBE, PLANE | still | {"mesh.refine": 1})
    parents = np.linalg.norm(fine.centroids[:, None] - coarse.centroids, axis=-1).argmin(axis=1)
    np.testing.assert_allclose(fine.mean["density"], rough[parents])


@pytest.mark.parametrize(
    ("values", "words"),
    [
        ({"initial.density": np.ones(7)}, "has 7 values, but the mesh has 30 cells"),
        ({"initial.density": np.ones((6, 5))}, "one row for each cell"),
        ({"initial.density": -np.ones(30)}, "must be positive"),
        ({"initial.density": lambda r: r}, 'unknown name "r"'),
        ({"initial.density": lambda z: 1 + z}, "uses z on a 2D mesh"),
        ({"initial.density": np.exp}, "must name what it needs"),
        ({"initial.density": lambda x: 1 if x < 0.5 else 2}, "np.where"),
        ({"initial.density": lambda x: np.ones(len(x) + 1)}, "its arguments' shape"),
        ({"initial.density": lambda x: None}, "must return a number"),
        ({"initial.velocity": lambda x: x}, "a list of 2 components"),
        ({"boundary.default": {"type": "outlet", "pressure": np.ones(5)}}, "no boundary"),
        ({"initial.density": np.ones(30), "deformation.everywhere": ["0.1 * x", 0]}, "cells move"),
    ],
)
def test_a_bad_value_gets_a_message(values, words):
    with pytest.raises(hpcipm.InputError, match=words):
        solve(TUBE, PLANE | values)


def test_a_run_resumes_only_with_the_same_function():
    def case(height):
        return NODAL | {"initial.density": lambda x: 1 + height * x}

    solve(TUBE, case(1.0) | {"time.max_steps": 3})
    with pytest.raises(hpcipm.InputError, match=r"differs in initial\.density"):
        solve(TUBE, case(2.0), resume=True)
    resumed = solve(TUBE, case(1.0), resume=True)
    copied = pickle.loads(pickle.dumps(hpcipm.load_case(TUBE, case(1.0))))
    np.testing.assert_array_equal(resumed.moments, hpcipm.run(copied, output="whole.h5").moments)
    with pytest.raises(hpcipm.InputError, match="Give it again from Python"):
        hpcipm.run(resumed.case, output="again.h5")


def test_a_digest_covers_what_a_function_takes_from_a_module(monkeypatch):
    Path("settings.py").write_text("HEIGHT = 1.0\ndef shape(x):\n    return HEIGHT + x\n")
    monkeypatch.syspath_prepend(Path.cwd())
    settings = importlib.import_module("settings")

    def texts():
        functions = lambda x: settings.HEIGHT * np.exp(x), lambda x: settings.shape(x)
        return [hpcipm.load_case(TUBE, {"initial.density": f}).to_toml() for f in functions]

    before = texts()
    assert texts() == before
    settings.HEIGHT = 2.0
    assert not {*texts()} & {*before}


ON_RANKS = """
import sys, numpy as np, hpcipm
case = hpcipm.load_case("case.toml", {
    "initial.density": np.linspace(1, 2, 30), "initial.velocity": lambda x, xi: (0.1 * xi, x),
})
hpcipm.run(case, output=sys.argv[1])
"""


@pytest.mark.mpirun
def test_functions_and_arrays_give_the_same_bits_on_two_ranks():
    write_case(TUBE, PLANE)
    for ranks in (1, 2):
        assert execute([*python_on(ranks), "-c", ON_RANKS, f"{ranks}.h5"]).status == 0
    np.testing.assert_array_equal(*(hpcipm.read_result(f"{n}.h5").moments for n in (1, 2)))


def test_a_sweep_lets_defaults_follow_the_key():
    """The boundary has the initial state, so the gas stays at rest with its mass."""
    still = {"initial": {"density": "2 + xi", "velocity": 0, "pressure": 1}}
    table = hpcipm.sweep(hpcipm.load_case(TUBE, MASS | still), "initial.pressure", np.array([1, 5]))
    assert table["initial.pressure"] == [1, 5]
    np.testing.assert_allclose(table["mean"], 2)
    np.testing.assert_allclose(table["std"], 3**-0.5)
    assert Path("case.sweep/initial.pressure.csv").read_bytes().decode() == table.to_csv()
    assert table.figure().axes[0].get_xlabel() == "initial.pressure"


def test_the_functions_give_the_tables_of_the_commands():
    case = write_case(TUBE, MASS)
    result = solve(case)
    printed = json.loads(command("compare", "case.h5", "--exact", "--json").output)
    errors = hpcipm.compare(result, exact=True)
    assert {row.pop("quantity"): row for row in map(dict, errors)} == printed
    assert command("verify", case).status == 0
    written = Path("case.verify.csv").read_bytes().decode()
    budget = hpcipm.verify(hpcipm.load_case(case))
    assert budget.to_csv() == written
    assert budget[0]["value"] == result["numbers/mass/mean"]
    assert budget.figure()._repr_png_().startswith(b"\x89PNG")
    with pytest.raises(hpcipm.ComputationError, match=r"Raise time\.max_steps"):
        hpcipm.sweep(hpcipm.load_case(case, {"time.max_steps": 2}), "time.cfl", [0.5])


def test_a_figure_shows_the_result_and_writes_nothing():
    result = solve(TUBE, NODAL)
    before = {*Path().iterdir()}
    curve = hpcipm.plot(result, field="pressure").axes[1].lines[0]
    np.testing.assert_array_equal(curve.get_ydata(), result.variance["pressure"])
    assert hpcipm.plot(result.case).axes
    assert {*Path().iterdir()} == before


def test_a_notebook_shows_names_as_text():
    result = solve(TUBE, MASS | {"output.exceed": {"<b>much": "mass > 0"}}, output="<i>.h5")
    shown = result._repr_html_()
    assert f"{result['numbers/mass/mean']:.6g} ±" in shown
    assert "&lt;b&gt;much" in shown
    assert "<b>" not in shown + hpcipm.Table([{"<b>": "<b>"}], ["<b>"])._repr_html_()
    assert "<i>" not in shown
