"""The XDMF index through which ParaView reads a series of result files."""

import contextlib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple
from xml.etree import ElementTree

import numpy as np

from hpcipm.arrays import Floats, Integers
from hpcipm.checksums import UNREADABLE, reading
from hpcipm.mesh import Mesh
from hpcipm.names import hdf5_name, printable, user_name
from hpcipm.statistics.titles import TITLES

if TYPE_CHECKING:
    import h5py

_IN_SPACE = "paraview"
_FRAME = """<?xml version="1.0" encoding="utf-8"?>
<Xdmf Version="3.0"><Domain>
<Grid Name="{}" GridType="Collection" CollectionType="{}">
{}
</Grid>
</Domain></Xdmf>
"""


class _Topology(NamedTuple):
    name: str
    code: int  # in a list of mixed cells


#: By dimension and number of corners.
_TOPOLOGIES = {
    (1, 2): _Topology("Polyline", 2),
    (2, 3): _Topology("Triangle", 4),
    (2, 4): _Topology("Quadrilateral", 5),
    (3, 4): _Topology("Tetrahedron", 6),
    (3, 5): _Topology("Pyramid", 7),
    (3, 6): _Topology("Wedge", 8),
    (3, 8): _Topology("Hexahedron", 9),
}


def mesh_arrays(mesh: Mesh) -> dict[str, Floats | Integers]:
    """The points in three dimensions, the cells, and each named boundary's faces and their cells.

    Cells and faces are lists of points, filled up with -1.
    """
    cells = _ended_by_minus_one(mesh.cells)
    arrays: dict[str, Floats | Integers] = {
        "mesh/points": np.pad(mesh.points, ((0, 0), (0, 3 - mesh.dimension))),
        "mesh/cells": cells,
    }
    arrays |= coded_cells(cells, mesh.dimension)
    for name, sides in mesh.boundaries.items():
        group = f"mesh/boundaries/{hdf5_name(name)}"
        arrays[f"{group}/faces"] = _ended_by_minus_one(mesh.side_points[sides])
        arrays[f"{group}/cells"] = sides // mesh.faces_per_cell
    return arrays


def _ended_by_minus_one(rows: Integers) -> Integers:
    ended = rows.copy()
    ended[:, 1:][rows[:, 1:] == rows[:, :1]] = -1
    return ended


def coded_cells(cells: Integers, dimension: int) -> dict[str, Integers]:
    """Cells of several shapes need a list of their own."""
    if (cells >= 0).all():
        return {}
    codes = np.array([_TOPOLOGIES.get((dimension, k), ("", 0))[1] for k in range(9)])
    coded = np.column_stack([codes[np.count_nonzero(cells >= 0, axis=1)], cells])
    return {"mesh/xdmf_cells": coded[coded >= 0]}


def in_space(fields: Mapping[str, Floats]) -> dict[str, Floats]:
    """Copies of the plane vectors with a third component, which glyphs and streamlines need."""
    return {
        f"{_IN_SPACE}/{path}": np.pad(values, ((0, 0), (0, 1)))
        for path, values in fields.items()
        if path.partition("/")[0] in TITLES and values.shape[1:] == (2,)
    }


def notes_on_name(path: Path) -> list[str]:
    """XDMF's readers cut a file's name at its first colon, and trim it."""
    if ":" not in path.name and path.name == path.name.strip():
        return []
    fault = "colon in" if ":" in path.name else "space at an end of"
    return [
        f'The {fault} "{path.name}" keeps ParaView from opening its .xdmf file. For ParaView, '
        "choose another --output."
    ]


def collection(name: str, kind: str, grids: Iterable[str]) -> str:
    return _FRAME.format(name, kind, "\n".join(grids))


class XdmfIndex:
    """Lists what each file really has: a resumed run may ask for other fields."""

    def __init__(self) -> None:
        self._grids: dict[Path, str] = {}

    def text(self, series: Mapping[float, Path]) -> str:
        for time, path in series.items():
            if path not in self._grids:
                # A snapshot that has gone, or been cut short, must not cost the run.
                with contextlib.suppress(*UNREADABLE), reading(path) as file:
                    dimension = file["mesh/centroids"].shape[1]
                    self._grids[path] = grid_text("cells", file, path.name, dimension, time)
        grids = (self._grids[path] for path in series.values() if path in self._grids)
        return collection("series", "Temporal", grids)


def grid_text(
    name: str, group: "h5py.Group", file_name: str, dimension: int, time: float | None = None
) -> str:
    """Of the mesh and the fields in `group`. `dimension` is that of its cells."""
    import h5py

    add = ElementTree.SubElement
    grid = ElementTree.Element("Grid", Name=printable(name), GridType="Uniform")

    def point_to(parent: ElementTree.Element, dataset: h5py.Dataset) -> None:
        kind = "Int" if dataset.dtype.kind == "i" else "Float"
        keys = {"Dimensions": " ".join(map(str, dataset.shape)), "NumberType": kind}
        keys |= {"Precision": str(dataset.dtype.itemsize), "Format": "HDF"}
        add(parent, "DataItem", keys).text = f"{file_name}:{dataset.name}"

    def add_field(_: str, item: h5py.Dataset | h5py.Group) -> None:
        if isinstance(item, h5py.Dataset):
            path = item.name.removeprefix(group.name).lstrip("/")
            kind = "Vector" if item.shape[1:] in ((2,), (3,)) else "Scalar"
            label = printable("/".join(map(user_name, path.split("/"))))
            attribute = add(grid, "Attribute", Name=label, AttributeType=kind, Center="Cell")
            point_to(attribute, group.get(f"{_IN_SPACE}/{path}", item))

    cells, corners = group["mesh/cells"].shape
    if time is not None:
        add(grid, "Time", Value=repr(float(time)))
    topology = add(grid, "Topology", NumberOfElements=str(cells))
    if "mesh/xdmf_cells" in group:
        topology.set("TopologyType", "Mixed")
        point_to(topology, group["mesh/xdmf_cells"])
    else:
        shape = _TOPOLOGIES[dimension, corners].name
        topology.attrib.update(TopologyType=shape, NodesPerElement=str(corners))
        point_to(topology, group["mesh/cells"])
    point_to(add(grid, "Geometry", GeometryType="XYZ"), group["mesh/points"])
    for title in filter(group.__contains__, TITLES):
        group[title].visititems(add_field)
    ElementTree.indent(grid)
    return ElementTree.tostring(grid, "unicode")
