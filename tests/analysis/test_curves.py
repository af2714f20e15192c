"""Curves with their bands and tables, pictures of numbers, and the drift of an open domain."""

import csv
import re
from pathlib import Path

import numpy as np
import pytest
from support.cases import TUBE, solve, write_case
from support.commands import command, launch

from hpcipm.analysis import plots

NODAL = TUBE | {"method": {"name": "collocation", "nodes": 16}}
MESHES = {
    1: {"interval": [0, 2], "cells": 4},
    2: {"rectangle": [[0, 2], [0, 1]], "cells": [4, 4]},
    3: {"box": [[0, 2], [0, 1], [0, 1]], "cells": [4, 4, 2]},
}


def ramp(dimension, **output):
    """f has the mean x + 10 y, and is uniform to 1 on each side of it."""
    fields = {"f": "x + xi" + " + 10 * y" * (dimension > 1)}
    tables = {"mesh": MESHES[dimension], "initial.velocity": [0] * dimension, "time.end": 0}
    return solve(NODAL, tables | {"output": {"fields": fields, **output}})


def table(flags):
    assert (
        command("plot", "case.h5", "--field", "f", "--output", "f.csv", *flags.split()).status == 0
    )
    header, *rows = csv.reader(Path("f.csv").read_text().splitlines())
    return dict(zip(header, np.array(rows, float).T, strict=True))


@pytest.mark.parametrize(
    ("dimension", "flags", "y"),
    [
        (1, "", 0),
        (2, "--boundary top", 1),
        (2, "--line -1 0.3 3 0.3", 0.375),
        (2, "--line 0 0.5 2 0.5", 0.625),  # along faces
        (2, "--line 0 1 2 1", 0.875),  # along the boundary
        (2, "--line 0 0 2 1", np.arange(4) / 4 + 0.125),  # through corners
        (3, "--line 0 0 1 2 0 1", 0.125),  # along an edge of the box
        (3, "--boundary top --cut z=0.3", 1),
    ],
)
def test_a_curve_as_a_table(dimension, flags, y):
    ramp(dimension, quantiles=[0.1, 0.9])
    found, x = table(flags), np.arange(4) / 2 + 0.25
    np.testing.assert_allclose(found["x"], x)
    np.testing.assert_allclose(found["mean/f"], x + 10 * y)
    np.testing.assert_allclose(found["std/f"], 3**-0.5)
    np.testing.assert_allclose(found["quantile/0.9/f"], x + 10 * y + 0.8)
    assert set(found["piece"]) == {1}


def test_a_table_follows_a_closed_boundary_and_counts_the_pieces_of_a_broken_one():
    ramp(2)
    loop = table("--boundary top --boundary left --boundary bottom --boundary right")
    assert len(loop["x"]) == 16
    assert np.hypot(np.diff(loop["x"]), np.diff(loop["y"])).max() == pytest.approx(0.5)
    assert table("--boundary top --boundary bottom")["piece"].tolist() == [1] * 4 + [2] * 4


@pytest.mark.parametrize(("quantiles", "reach"), [([0.5, 0.9, 0.1], 0.8), ([], 3**-0.5)])
def test_a_band_lies_between_the_quantiles_or_one_deviation_out(quantiles, reach):
    view = plots.View(boundaries=["bottom"], band=True)
    (axes,) = plots.field_figure([ramp(2, quantiles=quantiles)], ["f"], view=view).axes
    x, y = axes.collections[0].get_paths()[0].vertices.T
    np.testing.assert_allclose(abs(y - x), reach)


@pytest.mark.parametrize("method", [{"name": "collocation", "nodes": 4}, {"rule": "sobol"}])
def test_the_picture_of_a_number_puts_the_leading_input_first(method):
    inputs = dict.fromkeys(("xi", "b"), TUBE["random"]["xi"])
    tables = {"random": inputs, "method": method, "time.end": 0, "output.numbers.n": "xi + 3 * b"}
    _, cumulative, indices, first, _ = plots.number_figure([solve(NODAL, tables)], ["n"]).axes
    assert np.interp(1.5, *cumulative.lines[0].get_data()) == pytest.approx(0.75, abs=0.02)
    assert [bar.get_width() for bar in indices.patches] == pytest.approx([0.9, 0.1] * 2, abs=0.01)
    b, mean = first.lines[1].get_data()
    np.testing.assert_allclose(mean, 3 * np.array(b), atol=0.1)
    for flag, picture in (("--number=n", "case.numbers.png"), ("--history", "case.history.png")):
        assert command("plot", "case.h5", flag).status == 0
        assert Path(picture).exists()


@pytest.mark.parametrize(
    ("flags", "complaint"),
    [
        ("--band", "needs a curve"),
        ("--output a.csv", "needs a curve"),
        ("--line 0 0 1", "X0 Y0 X1 Y1"),
        ("--line 1 1 1 1", "no length"),
        ("--line 0 5 2 5", "does not cross"),
        ("--line 0 0 1 1 --boundary top", "Leave out"),
        ("--boundary top --band --field variance/f", "Name one"),
        ("--number lfit", 'mean "lift"'),
        ("--number lift --band", "Leave out --band"),
    ],
)
def test_a_bad_request_gets_one_message(flags, complaint):
    ramp(2, numbers={"lift": "force_y(top)"})
    assert complaint in command("plot", "case.h5", *flags.split()).message


OPEN = {
    "boundary.left": {"type": "inlet", "total_pressure": "2 + 0.3 * xi + t", "total_density": 2},
    "boundary.right": {"type": "outlet", "pressure": 0.05},
    "time.end": 0.3,
    "scheme.order": 2,
    "output.numbers.mass": "integral(density)",
}
ROUND = {"mesh": MESHES[2], "initial.velocity": [0, 0], "equations.axisymmetric": True}


def drifts(outcome):
    return [
        float(x) for x in re.search(r"drift +mass (\S+), energy (\S+)", outcome.output).groups()
    ]


@pytest.mark.parametrize("changes", [{}, ROUND | {"scheme.order": 1, "scheme.flux": "hllc"}])
def test_the_drift_leaves_out_what_crossed_the_boundary(changes):
    outcome = command(write_case(NODAL, OPEN | changes))
    rows = list(csv.DictReader(Path("case.history.csv").read_text().splitlines()))
    assert float(rows[-1]["mean"]) > 1.1 * float(rows[0]["mean"])
    assert drifts(outcome) == pytest.approx([0, 0], abs=1e-14)


@pytest.mark.mpirun
def test_the_drift_survives_a_rebalance():
    outcome = launch(2, write_case(NODAL, OPEN | {"parallel.rebalance": 5}))
    assert drifts(outcome) == pytest.approx([0, 0], abs=1e-14)


def test_a_formula_is_drawn_in_a_tube_that_has_an_exact_solution():
    ramp(1)
    assert command("plot", "case.h5", "--field", "f").status == 0
