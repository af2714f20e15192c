"""OpenFOAM's polyMesh, through VTK. Each patch is a boundary."""

import contextlib
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkCommonCore import vtkLogger, vtkOutputWindow, vtkStringOutputWindow
from vtkmodules.vtkIOGeometry import vtkOpenFOAMReader

from hpcipm.errors import InputError
from hpcipm.mesh.formats.bridge import on_disk
from hpcipm.mesh.formats.cleaning import CellBlock, RawMesh
from hpcipm.mesh.formats.parsing import Damage
from hpcipm.mesh.formats.polyhedra import padded_polygons, polygon_blocks
from hpcipm.mesh.formats.vtk_cells import vtk_blocks


def read(content: bytes, path: Path) -> RawMesh:
    """`path` is a case, the .foam file in one, or a polyMesh folder."""
    case = path if path.is_dir() else path.parent
    places = (case, case / "polyMesh", case / "constant/polyMesh")
    if not (folder := next((place for place in places if any(place.glob("owner*"))), None)):
        raise InputError(
            "no OpenFOAM mesh is in constant/polyMesh there. Give a mesh file, or a case for which "
            "blockMesh or the like has run."
        )
    parts = _through_vtk(folder)
    grid = parts.pop("")
    points, lists = vtk_to_numpy(grid.GetPoints().GetData()), grid.GetCells()
    types = np.array([grid.GetCellType(cell) for cell in range(grid.GetNumberOfCells())])
    blocks = vtk_blocks(types, *reversed(_lists(lists)))
    keys = _keys(points)
    order, groups = np.argsort(keys), dict[str, list[CellBlock]]()
    for name, patch in parts.items():  # VTK gives each its own points
        groups[name] = []
        if patch.GetNumberOfCells():
            own = _keys(vtk_to_numpy(patch.GetPoints().GetData()))
            first, last = (np.searchsorted(keys, own, side, order) for side in ("left", "right"))
            if (last - first != 1).any():
                raise InputError(
                    f'points of its patch "{name}" coincide with others, and VTK cannot tell them '
                    "apart. Convert the mesh to another format."
                )
            groups[name] = polygon_blocks(order[first][padded_polygons(*_lists(patch.GetPolys()))])
    rounded = "VTK reads an OpenFOAM mesh in single precision, so its points keep seven digits."
    return RawMesh(points, blocks, groups, [rounded] * (points.dtype == np.float32))


def _keys(points: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(points).view(f"V{3 * points.itemsize}").ravel()


def _lists(cells: Any) -> tuple[np.ndarray, np.ndarray]:
    """The points of all, and where each ends."""
    return vtk_to_numpy(cells.GetConnectivityArray()), vtk_to_numpy(cells.GetOffsetsArray())[1:]


def _through_vtk(folder: Path) -> dict[str, Any]:
    """The patches, and under "" the cells. VTK is shown a case that has nothing but this mesh."""
    with on_disk(name="case.foam") as marker, _listening() as window:
        (marker.parent / "constant").mkdir()
        (marker.parent / "constant/polyMesh").symlink_to(folder.resolve())
        reader = vtkOpenFOAMReader()
        reader.SetFileName(str(marker))
        reader.UpdateInformation()
        for name in map(reader.GetPatchArrayName, range(reader.GetNumberOfPatchArrays())):
            reader.SetPatchArrayStatus(name, not name.startswith("group/"))
        head = b"".join(file.read_bytes()[:2000] for file in folder.glob("owner"))
        reader.SetUse64BitLabels(b"label=64" in head)
        reader.SetUse64BitFloats(b"scalar=32" not in head)
        reader.Update()
    parts = dict(_children(reader.GetOutput()))
    errors = re.findall(r"ERROR.*\n(?:\S+ \(\w+\): )?(.*)", window.GetOutput())
    if errors or parts.get("internalMesh") is None:
        said = errors[0].replace(f"{marker.parent}/constant/", "") if errors else "it has no cells"
        raise Damage(said.strip(" ."))
    return {"": parts["internalMesh"], **dict(_children(parts.get("boundary")))}


def _children(parent: Any) -> Iterator[tuple[str, Any]]:
    for place in range(parent.GetNumberOfBlocks() if parent else 0):
        yield parent.GetMetaData(place).Get(parent.NAME()), parent.GetBlock(place)


@contextlib.contextmanager
def _listening() -> Iterator[Any]:
    """Collects what VTK would print."""
    before, window = vtkOutputWindow.GetInstance(), vtkStringOutputWindow()
    verbosity = vtkLogger.GetCurrentVerbosityCutoff()
    vtkOutputWindow.SetInstance(window)
    vtkLogger.SetStderrVerbosity(vtkLogger.VERBOSITY_OFF)
    try:
        yield window
    finally:
        vtkOutputWindow.SetInstance(before)
        vtkLogger.SetStderrVerbosity(verbosity)
