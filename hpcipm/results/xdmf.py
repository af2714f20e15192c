"""The XDMF index through which ParaView reads a series of result files."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from hpcipm.mesh import Mesh
from hpcipm.results.names import printable, user_name

FIELD_GROUPS = (
    "mean",
    "variance",
    "quantile",
    "probability",
    "sobol",
    "sobol_total",
    "guard",
    "resolution",
)
_TOPOLOGIES = {2: "Polyline", 3: "Triangle", 4: "Quadrilateral"}
_FRAME = """<?xml version="1.0" encoding="utf-8"?>
<Xdmf Version="3.0"><Domain>
<Grid Name="series" GridType="Collection" CollectionType="Temporal">
{}
</Grid>
</Domain></Xdmf>
"""


def mesh_arrays(mesh: Mesh) -> dict[str, Any]:
    """Points in three dimensions; cells, with -1 for a triangle's fourth corner."""
    cells = mesh.cells.copy()
    arrays = {
        "mesh/points": np.pad(mesh.points, ((0, 0), (0, 3 - mesh.dimension))),
        "mesh/cells": cells,
    }
    triangles = cells[:, -1] == cells[:, 0]
    if triangles.any():
        cells[triangles, -1] = -1
        coded = np.column_stack([np.where(triangles, 4, 5), cells])  # XDMF's type numbers
        arrays["mesh/xdmf_cells"] = coded[coded >= 0]
    return arrays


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

    def point_to(parent: ElementTree.Element, dataset: Any) -> None:
        kind, shape = (
            "Int" if dataset.dtype.kind == "i" else "Float",
            " ".join(map(str, dataset.shape)),
        )
        item = add(
            parent, "DataItem", Dimensions=shape, NumberType=kind, Precision="8", Format="HDF"
        )
        item.text = f"{path.name}:{dataset.name}"

    def add_field(_: str, item: Any) -> None:
        if isinstance(item, h5py.Dataset):
            kind = "Vector" if item.shape[1:] == (2,) else "Scalar"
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
            topology.attrib.update(TopologyType=_TOPOLOGIES[corners], NodesPerElement=str(corners))
            point_to(topology, file["mesh/cells"])
        point_to(add(grid, "Geometry", GeometryType="XYZ"), file["mesh/points"])
        for group in filter(file.__contains__, FIELD_GROUPS):
            file[group].visititems(add_field)
    ElementTree.indent(grid)
    return ElementTree.tostring(grid, "unicode")
