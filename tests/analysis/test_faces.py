"""Values on a boundary are those of its faces, and a closed curve is drawn closed."""

import csv
from pathlib import Path

import h5py
import numpy as np
import pytest
from support.cases import EXAMPLES, TUBE, solve
from support.commands import command

import hpcipm
from hpcipm.analysis import plots

#: A stream that runs into the walls of a box, so that their pressure is far from the cells'.
STREAM = TUBE | {
    "mesh": {"rectangle": [[0, 2], [0, 1]], "cells": [8, 4]},
    "initial": {"density": 1, "velocity": ["0.4 + 0.1 * xi + 0.2 * y", -0.2], "pressure": 1},
    "boundary": {"default": "wall"},
    "method": {"name": "collocation", "nodes": 16},
    "time": {"end": 0.05},
    "output": {
        "numbers": {"force": "force_x(right)", "sum": "integral(pressure * normal_x, right)"},
        "quantiles": [0.9],
    },
}
BOX = {
    "mesh": {"box": [[0, 2], [0, 1], [0, 1]], "cells": [4, 4, 1]},
    "initial.velocity": ["0.4 + 0.1 * xi", 0, 0],
}
WATER = {
    "equations": {"name": "shallow-water", "gravity": 2},
    "initial": {"depth": 1, "velocity": ["0.4 + 0.1 * xi + 0.2 * y", 0]},
    "output.fields.pressure": "depth^2",
}


def table(*flags):
    assert command("plot", "case.h5", "--output", "a.csv", *flags).status == 0
    header, *rows = csv.reader(Path("a.csv").read_text().splitlines())
    return dict(zip(header, np.array(rows, float).T, strict=True))


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"scheme": {"order": 2, "flux": "hllc"}},
        {"method.name": "ipm", "scheme.flux": "rusanov"},
        {"method": {"rule": "sobol", "samples": 16}, "equations.gamma": "1.4 + 0.1 * xi"},
        WATER,
        BOX,
    ],
)
def test_the_pressure_on_a_wall_integrates_to_the_force(changes):
    result = solve(STREAM, changes)
    force = result["numbers/force/nodes"]
    np.testing.assert_allclose(result["numbers/sum/nodes"], force, rtol=1e-12)
    curve = table(
        "--field", "pressure", "--boundary", "right", *["--cut", "z=0.5"] * (changes is BOX)
    )
    assert curve["mean/pressure"].mean() == pytest.approx(result["numbers/force/mean"], rel=1e-12)
    assert curve["quantile/0.9/pressure"].mean() == pytest.approx(
        result["numbers/force/quantile/0.9"], rel=1e-4
    )
    beside = result.mean["pressure"][result["mesh/boundaries/right/cells"]]
    assert abs(beside.mean() / force.mean() - 1) > 0.05


def test_a_wall_has_no_flow_through_it_and_an_opening_has_what_is_given_there():
    sides = {
        "left": {"type": "dirichlet", "velocity": [3, 0]},
        "right": {"type": "outlet", "pressure": 0.98},
    }
    numbers = {
        "through": "largest(abs(velocity_y), top, bottom)",
        "back": "average(pressure, right)",
        "inflow": "average(velocity_x, left)",
    }
    changes = {
        "boundary": sides | {"default": "wall"},
        "initial.velocity": ["where(x < 1, 2, 0.3)", 0.1],
    }
    result = solve(STREAM, changes | {"output.numbers": numbers, "time.end": 0})
    assert result["numbers/through/mean"] < 1e-15
    assert result["numbers/back/mean"] == pytest.approx(0.98, rel=1e-3)
    assert result["numbers/inflow/mean"] == pytest.approx(3)


def test_a_periodic_side_and_an_older_file_show_their_cells():
    joined = {"boundary.left": {"type": "periodic", "with": "right"}, "output.numbers": {}}
    for changes in (joined, {}):
        result = solve(STREAM, changes)
        if not changes:
            with h5py.File("case.h5", "r+") as file:
                del file["surface"], file["checksums"]
                file.attrs["format_version"] = 1
        beside = result.mean["pressure"][result["mesh/boundaries/right/cells"]]
        shown = table("--field", "pressure", "--boundary", "right")["mean/pressure"]
        np.testing.assert_array_equal(np.sort(shown), np.sort(beside))


@pytest.mark.parametrize("band", [False, True])
def test_an_airfoil_is_drawn_closed_and_its_sides_are_told_apart(band):
    solve(EXAMPLES / "airfoil.toml", {"method": {"name": "collocation", "nodes": 1}, "time.end": 0})
    result, view = hpcipm.read_result("case.h5"), plots.View(boundaries=["airfoil"], band=band)
    axes = plots.field_figure([result], ["mean/cp" if not band else "cp"], view=view).axes[0]
    first, second = axes.lines
    np.testing.assert_array_equal(first.get_xydata()[[0, -1]], second.get_xydata()[[-1, 0]])
    assert {first.get_linestyle(), second.get_linestyle()} == {"-", "--"}
    assert "side of lower y" in [text.get_text() for text in axes.get_legend().get_texts()]
    curve = table("--field", "cp", "--boundary", "airfoil")
    np.testing.assert_array_equal(curve["side"], np.sign(curve["y"]))
    (solid,) = (line for line in axes.lines if line.get_linestyle() == "-")
    assert set(solid.get_ydata()[1:-1]) <= set(curve["mean/cp"][curve["y"] > 0])
