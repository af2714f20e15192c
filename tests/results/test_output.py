"""Result files, as other programs read them."""

import csv
import pickle
from pathlib import Path

import h5py
import numpy as np
import pytest
from support.cases import BOX, TUBE, solve, write_case
from support.commands import command

import hpcipm
from benchmarks.problems.squares import square, write_su2


def read_with_vtk(path, time):
    from vtkmodules.util.numpy_support import vtk_to_numpy
    from vtkmodules.vtkCommonExecutionModel import vtkStreamingDemandDrivenPipeline as Pipeline
    from vtkmodules.vtkIOXdmf2 import vtkXdmfReader

    reader = vtkXdmfReader()
    reader.SetFileName(str(path))
    reader.UpdateInformation()
    times = reader.GetOutputInformation(0).Get(Pipeline.TIME_STEPS())
    reader.UpdateTimeStep(time)
    grid = reader.GetOutputDataObject(0)
    grid = grid.GetBlock(0) if grid.IsA("vtkMultiBlockDataSet") else grid
    corners = [
        vtk_to_numpy(grid.GetCell(c).GetPoints().GetData()).copy()
        for c in range(grid.GetNumberOfCells())
    ]
    data = grid.GetCellData()
    fields = {
        data.GetArrayName(k): vtk_to_numpy(data.GetArray(k)).copy()
        for k in range(data.GetNumberOfArrays())
    }
    return times, np.array([points.mean(axis=0) for points in corners]), fields


@pytest.mark.parametrize("kind", ["intervals", "triangles", "quads", "mixed"])
def test_vtk_finds_the_right_values_in_the_right_cells(kind):
    write_su2(square(4, kind, jitter=0))
    tables, density = (TUBE, "1 + x") if kind == "intervals" else (BOX, "1 + x + 2 * y")
    result = solve(tables, {"initial.density": density, "output.every": 0.04}, output="a b.h5")
    times, centres, fields = read_with_vtk("a b.xdmf", 0.0)
    assert times == pytest.approx((0, 0.04, 0.08, 0.1))
    np.testing.assert_allclose(fields["mean/density"], 1 + centres @ [1, 2, 0], atol=1e-6)
    _, _, fields = read_with_vtk("a b.xdmf", 0.1)
    np.testing.assert_array_equal(fields["variance/pressure"], result.variance["pressure"])
    velocity = result.mean["velocity"]
    np.testing.assert_array_equal(
        fields["mean/velocity"].reshape(len(velocity), -1)[:, : velocity.shape[1]], velocity
    )


def test_the_layout_of_a_result():
    write_su2(square(3))
    solve(BOX)
    with h5py.File("case.h5") as file:
        assert (file.attrs["format_version"], file.attrs["status"], file.attrs["time"]) == (
            3,
            "finished",
            0.1,
        )
        assert "tolerance = 1e-07" in file.attrs["case"]
        shapes = {
            "moments": (18, 6, 4),
            "mean/momentum": (18, 2),
            "variance/mach": (18,),
            "mesh/centroids": (18, 2),
        }
        assert {name: file[name].shape for name in shapes} == shapes
    assert {path.name for path in Path().iterdir()} == {
        "box.su2",
        "case.h5",
        "case.xdmf",
        "case.boundaries.xmf",
        "case.boundaries.hdf",
    }


def test_a_result_outlives_the_run_that_replaces_its_file():
    first = solve(TUBE, {"output.every": 0.02})
    before = first.mean["density"]
    assert (solve(TUBE, {"time.end": 0.03, "output.every": 0.02}).mean["density"] != before).any()
    np.testing.assert_array_equal(first.mean["density"], before)
    assert len(list(Path().glob("case.snapshot*"))) == 2


def test_a_result_that_lacks_an_attribute_gets_a_message():
    solve(TUBE)
    with h5py.File("case.h5", "r+") as file:
        del file.attrs["time"]
    assert "not a whole hpcipm result" in command("plot", "case.h5").message


def test_a_result_can_go_to_another_process():
    result = solve(TUBE)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(result)).moments, result.moments)


def test_names_stay_plain_text_everywhere():
    names = ["<a&b>", "in/out: $x^$", "[red]", "=1+1"]
    mesh = square(3)
    write_su2(mesh.with_(groups=dict(zip(names, mesh.groups.values(), strict=True))))
    asked = {
        "forces": names,
        "exceed": dict.fromkeys(names, "x > 0.5"),
        "probes": dict.fromkeys(names, (0.4, 0.5)),
    }
    case = write_case(BOX, {"output": asked}, name="<&>.toml")
    checked = command("check", case).output
    assert all(f"{name}: wall" in checked for name in names)
    assert command(case).status == 0

    result = hpcipm.read_result("<&>.h5")
    assert (
        set(result["forces"]) == set(result["probability"]) == set(result["probes"]) == set(names)
    )
    fields = read_with_vtk("<&>.xdmf", 0.1)[2]
    for name in names:
        np.testing.assert_array_equal(fields[f"probability/{name}"], result.centroids[:, 0] > 0.5)
    with Path("<&>.history.csv").open() as file:
        assert {row["name"] for row in csv.DictReader(file)} == {*names[:3], "'=1+1"}
    assert command("plot", "<&>.h5", "--history").status == 0
    assert command("plot", "<&>.h5", "--field", f"probability/{names[1]}").status == 0
