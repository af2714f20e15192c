"""Errors against another result or the exact solution, and plots of fields."""

import numpy as np
import pytest
from support.cases import BOX, SMOOTH_START, TUBE, solve, without_inputs
from support.commands import command, compared

from benchmarks.problems import cubes
from benchmarks.problems.flows import SPACE
from benchmarks.problems.squares import square, write_su2
from hpcipm.analysis import plots
from hpcipm.analysis.exact import exact_statistics


@pytest.mark.parametrize("kind", ["triangles", "quads", "mixed"])
def test_the_quadratic_fit_is_exact_for_a_quadratic_error(kind):
    write_su2(square(8, kind))
    for name, density in {"a.h5": "1 + x + 1.5 * x^2 + x * y + 2 * y^2", "b.h5": 1}.items():
        solve(without_inputs(BOX), {"initial.density": density} | SMOOTH_START, output=name)
    errors = compared("a.h5", "b.h5")
    assert errors["delta_mean"] == pytest.approx(np.hypot(3, 4), rel=1e-8)
    assert errors["l1_mean"] == pytest.approx(1 / 2 + 1 / 2 + 1 / 4 + 2 / 3, rel=0.01)


@pytest.mark.parametrize("kind", ["tetrahedra", "hexahedra", "mixed"])
def test_the_quadratic_fit_is_exact_in_3d(kind):
    cubes.write_su2(cubes.cube(4, kind))
    for name, density in {"a.h5": "1 + x^2 + 1.5 * y^2 + 3 * z^2 + x * z", "b.h5": 1}.items():
        solve(without_inputs(SPACE), {"initial.density": density} | SMOOTH_START, output=name)
    assert compared("a.h5", "b.h5")["delta_mean"] == pytest.approx(7, rel=1e-8)


def test_the_exact_solution_knows_the_scale():
    plain = solve(TUBE, output="plain.h5")
    scaled = solve(TUBE, {"mesh": {"interval": [0, 0.25], "cells": 60, "scale": 4}})
    np.testing.assert_array_equal(*(exact_statistics(r).mean["density"] for r in (plain, scaled)))
    assert compared("case.h5", "plain.h5")["l1_mean"] == 0


def test_errors_in_a_window_against_another_mesh():
    solve(
        TUBE,
        {
            "initial.density": "2 + x^2 + xi",
            "initial.pressure": 1,
            "time.end": 0,
            "mesh.cells": 400,
        },
        output="a.h5",
    )
    solve(TUBE, {"initial.density": 2, "initial.pressure": 1, "time.end": 0}, output="b.h5")
    errors = compared("a.h5", "b.h5", "--window", 0.25, 0.5)
    expected = {"l1_mean": 7 / 192, "l2_variance": 1 / 6, "rms_variance": 1 / 3, "delta_mean": 1}
    assert {key: errors[key] for key in expected} == pytest.approx(expected, rel=1e-4)


def test_exact_statistics_of_a_burgers_shock_with_an_uncertain_state():
    shock = {"equations": {"name": "burgers"}, "initial": {"u": "where(x < 0.2, 3 + xi, 1)"}}
    result = solve(TUBE, shock | {"method.name": "collocation", "time.end": 0.2})
    slowest = np.clip(10 * (result.centroids[:, 0] - 0.2) - 1, 2, 4)  # the least u that has passed
    mean = (16 - slowest**2) / 4 + (slowest - 2) / 2
    np.testing.assert_allclose(exact_statistics(result).mean["u"], mean, atol=1e-3)


@pytest.mark.parametrize(
    ("change", "why"),
    [
        ({"initial.density": "1 + x"}, "not two constant states"),
        ({"time.end": 0.3}, "a wave has reached its right boundary"),
        ({"boundary.left": {"type": "dirichlet", "pressure": 2}}, "starts a wave"),
        ({"boundary.left": {"type": "periodic", "with": "right"}}, "periodic"),
    ],
)
def test_exact_says_when_a_case_is_not_of_its_kind(change, why):
    solve(TUBE, change)
    outcome = command("compare", "case.h5", "--exact")
    assert outcome.status == 2
    assert why in outcome.message


def test_curves_show_the_result_and_the_exact_solution():
    result = solve(TUBE)
    mean, variance = plots.field_figure([result]).axes
    np.testing.assert_array_equal(variance.lines[0].get_ydata(), result.variance["density"])
    np.testing.assert_array_equal(
        mean.lines[1].get_ydata(), exact_statistics(result).mean["density"]
    )


def test_maps_side_by_side_share_one_colour_scale():
    write_su2(square(4))
    results = [
        solve(BOX, {"initial.density": f"{k} + x", "time.end": 0}, output=f"{k}.h5") for k in (1, 2)
    ]
    expected = results[0].mean["density"].min(), results[1].mean["density"].max()
    assert [axes.collections[0].get_clim() for axes in plots.field_figure(results).axes[:2]] == [
        expected
    ] * 2
    assert 'mean "pressure"' in command("plot", "1.h5", "--field", "presure").message
