"""Cuts, boundaries and mirror images, as `hpcipm plot` and ParaView show them."""

import itertools

import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from support.cases import BOX, SMOOTH_START, solve, without_inputs
from support.commands import command

from benchmarks.problems import squares
from benchmarks.problems.cubes import KINDS, cube, write_su2
from benchmarks.problems.flows import ROUND, SPACE
from hpcipm.analysis.plots import Cut, View, field_figure
from hpcipm.mesh.vectors import cross

SLOPE = {"initial.density": "1 + x + 2 * y + 4 * z", "time.end": 0}


def solid(mesh, settings=None):
    write_su2(mesh)
    return solve(without_inputs(SPACE), SLOPE | (settings or {}))


def polygons(axes):
    """Their areas, centroids and values."""
    (image,) = axes.collections
    corners = np.array([path.vertices for path in image.get_paths()])
    start, end = corners[:, :-1], corners[:, 1:]
    wedges = 0.5 * cross(start, end)
    areas = wedges.sum(axis=1)
    moments = (wedges[..., None] * (start + end) / 3).sum(axis=1)
    return abs(areas), moments / np.where(areas, areas, 1)[:, None], image.get_array()


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("position", [0, 0.37, 2 / 3, 1])
@pytest.mark.study
def test_a_cut_is_covered_once_and_shows_the_cells_that_it_meets(position, kind):
    result = solid(cube(6, kind, jitter=0))
    (axes,) = field_figure([result], view=View(Cut(1, position))).axes
    areas, middles, values = polygons(axes)
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("x", "z")
    assert areas.sum() == pytest.approx(1)
    error = values - (1 + 2 * position + middles @ [1, 4])
    assert abs(error[areas > 1e-9]).max() < 0.5  # the field changes by 7 / 6 across a cell


def test_the_default_cut_is_the_plane_of_symmetry_or_else_the_middle():
    mesh = cube(size=(3, 1, 2))
    for settings, caption in (({}, "y = 0.5"), ({"boundary.FRONT": "symmetry"}, "z = 2")):
        assert f"at {caption}\n" in field_figure([solid(mesh, settings)]).axes[0].get_title()


def test_a_boundary_is_drawn_from_both_sides_if_it_has_two():
    result = solid(cube(size=(1, 1, 0.25), jitter=0))
    (lid,) = field_figure([result], view=View(boundaries=["Top"])).axes
    areas, middles, values = polygons(lid)
    assert areas.sum() == pytest.approx(0.25)
    assert abs(values - (3 + middles @ [1, 4])).max() < 0.4

    above, below = field_figure([result], view=View(boundaries=["back", "front"])).axes
    assert "from +z" in above.get_title()
    assert polygons(above)[2][-15:].mean() - polygons(below)[2][-15:].mean() > 0.6


def test_curves_along_a_boundary():
    squares.write_su2(squares.square(5, "quads", jitter=0))
    flat = solve(without_inputs(BOX), SLOPE | {"initial.density": "1 + x + 2 * y"}, output="a.h5")
    cut = solid(cube(5, "hexahedra", jitter=0))
    for result, view, axis, line in (
        (flat, View(boundaries=["top"]), "x", (1, 2.8)),
        (flat, View(boundaries=["left"]), "y", (2, 1.1)),
        (cut, View(Cut(2, 0.3), ["top"]), "x", (1, 4.0)),
    ):
        (axes,) = field_figure([result], view=view).axes
        x, y = axes.lines[0].get_xydata().T
        assert axes.get_xlabel() == axis
        np.testing.assert_allclose(abs(np.diff(x)), [0.2] * 4)
        np.testing.assert_allclose(y, np.polyval(line, x))


def test_a_mirror_image_has_the_same_values_below_the_axis():
    squares.write_su2(squares.square(4))
    result = solve(without_inputs(ROUND), {"initial.density": "1 + y"} | SMOOTH_START)
    (axes,) = field_figure([result], view=View(mirror=True)).axes
    _, middles, values = polygons(axes)
    assert axes.get_ylim() == (-1, 1)
    np.testing.assert_allclose(values, 1 + abs(middles[:, 1]))


@pytest.mark.parametrize("height", [0.01, 1, 4, 100])
@pytest.mark.parametrize("count", [1, 3])
@pytest.mark.slow
def test_no_label_runs_into_another(height, count):
    mesh = {"rectangle": [[-1000.25, -1000], [0, height / 4]], "cells": [3, 3]}
    settings = {"mesh": mesh, "initial.density": "1 + 1e-6 * y", "time.end": 0}
    result = solve(without_inputs(BOX), settings, output="a-rather-long-name-of-a-result.h5")
    figure = field_figure([result] * count, ["density", "pressure"])
    FigureCanvasAgg(figure).draw()
    texts = []
    for axes in [*figure.axes, *(bar for parent in figure.axes for bar in parent.child_axes)]:
        texts.append(axes.title)
        for axis in (axes.xaxis, axes.yaxis):
            texts += [axis.label, axis.offsetText]
            low, high = axis.get_view_interval()
            for tick in axis.get_major_ticks(len(axis.get_majorticklocs())):
                texts += [tick.label1, tick.label2] * bool(low <= tick.get_loc() <= high)
    shown = [text for text in texts if text.get_visible() and text.get_text()]
    assert len(shown) > 8 * count
    for first, second in itertools.combinations(shown, 2):
        assert not first.get_window_extent().overlaps(second.get_window_extent()), (first, second)


@pytest.mark.parametrize(
    ("flags", "complaint"),
    [
        ("--cut z=2", "z runs from 0 to 1"),
        ("--cut z=nan", "does not cross"),
        ("--cut r=1", "like z=0.5"),
        ("--boundary tpo", 'mean "top"'),
        ("--boundary top --cut y=0.5", "does not cross the boundary"),
        ("--mirror", "equations.axisymmetric"),
        ("--cut x --window 5 6", "Choose from y = 0 to 1"),
    ],
)
def test_what_cannot_be_drawn_is_refused(flags, complaint):
    solid(cube())
    outcome = command("plot", "case.h5", *flags.split())
    assert outcome.status == 2
    assert complaint in outcome.message


@pytest.mark.parametrize("kind", KINDS)
def test_vtk_finds_the_solid_cells_the_right_way_out(kind):
    from vtkmodules.util.numpy_support import vtk_to_numpy
    from vtkmodules.vtkFiltersVerdict import vtkCellSizeFilter
    from vtkmodules.vtkIOXdmf2 import vtkXdmfReader

    mesh = cube(3, kind, jitter=0).mirrored(every=3)
    result = solid(mesh, {"initial.velocity": ["x", "y", "z"], "constants.left": 1})
    reader, sizes = vtkXdmfReader(), vtkCellSizeFilter()
    reader.SetFileName("case.xdmf")
    sizes.SetInputConnection(reader.GetOutputPort())
    sizes.Update()
    grid = sizes.GetOutputDataObject(0)
    data = (grid.GetBlock(0) if grid.IsA("vtkMultiBlockDataSet") else grid).GetCellData()
    np.testing.assert_allclose(vtk_to_numpy(data.GetArray("Volume")), result.volumes, rtol=1e-5)
    np.testing.assert_allclose(vtk_to_numpy(data.GetArray("mean/velocity")), result.centroids)
