"""The XDMF index through which ParaView reads a series of result files."""

from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree

import numpy as np

from hpcipm.arrays import Floats, Integers
from hpcipm.mesh import Mesh
from hpcipm.names import hdf5_name, printable, user_name
from hpcipm.statistics.titles import TITLES

_FRAME = """<?xml version="1.0" encoding="utf-8"?>
<Xdmf Version="3.0"><Domain>
<Grid Name="series" GridType="Collection" CollectionType="Temporal">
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
    if (cells < 0).any():
        codes = np.array([_TOPOLOGIES.get((mesh.dimension, k), ("", 0))[1] for k in range(9)])
        coded = np.column_stack([codes[np.count_nonzero(cells >= 0, axis=1)], cells])
        arrays["mesh/xdmf_cells"] = coded[coded >= 0]
    for name, sides in mesh.boundaries.items():
        group = f"mesh/boundaries/{hdf5_name(name)}"
        arrays[f"{group}/faces"] = _ended_by_minus_one(mesh.side_points[sides])
        arrays[f"{group}/cells"] = sides // mesh.faces_per_cell
    return arrays


def _ended_by_minus_one(rows: Integers) -> Integers:
    ended = rows.copy()
    ended[:, 1:][rows[:, 1:] == rows[:, :1]] = -1
    return ended


class XdmfIndex:
    """Lists what each file really has: a resumed run may ask for other fields."""

    def __init__(self) -> None:
        self._grids: dict[Path, str] = {}

    def text(self, series: Mapping[float, Path]) -> str:
        for time, path in series.items():
            if path not in self._grids and path.exists():
                self._grids[path] = _grid(time, path)
        return _FRAME.format("\n".join(self._grids.get(path, "") for path in series.values()))


def _grid(time: float, path: Path) -> str:
    import h5py

    add = ElementTree.SubElement
    grid = ElementTree.Element("Grid", Name="cells", GridType="Uniform")

    def point_to(parent: ElementTree.Element, dataset: h5py.Dataset) -> None:
        kind = "Int" if dataset.dtype.kind == "i" else "Float"
        shape = " ".join(map(str, dataset.shape))
        item = add(
            parent, "DataItem", Dimensions=shape, NumberType=kind, Precision="8", Format="HDF"
        )
        item.text = f"{path.name}:{dataset.name}"

    def add_field(_: str, item: h5py.Dataset | h5py.Group) -> None:
        if isinstance(item, h5py.Dataset):
            kind = "Vector" if item.shape[1:] in ((2,), (3,)) else "Scalar"
            label = printable("/".join(map(user_name, item.name[1:].split("/"))))
            point_to(add(grid, "Attribute", Name=label, AttributeType=kind, Center="Cell"), item)

    with h5py.File(path, "r", locking=False) as file:
        cells, corners = file["mesh/cells"].shape
        add(grid, "Time", Value=repr(float(time)))
        topology = add(grid, "Topology", NumberOfElements=str(cells))
        if "mesh/xdmf_cells" in file:
            topology.set("TopologyType", "Mixed")
            point_to(topology, file["mesh/xdmf_cells"])
        else:
            name = _TOPOLOGIES[file["mesh/centroids"].shape[1], corners].name
            topology.attrib.update(TopologyType=name, NodesPerElement=str(corners))
            point_to(topology, file["mesh/cells"])
        point_to(add(grid, "Geometry", GeometryType="XYZ"), file["mesh/points"])
        for group in filter(file.__contains__, TITLES):
            file[group].visititems(add_field)
    ElementTree.indent(grid)
    return ElementTree.tostring(grid, "unicode")
