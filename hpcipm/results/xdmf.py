"""The XDMF index through which ParaView reads a series of result files."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from hpcipm.mesh import Mesh
from hpcipm.results.names import printable, user_name
from hpcipm.results.writer import Column

FIELD_GROUPS = ("mean", "variance", "quantile", "probability", "sobol", "sobol_total")
_TOPOLOGIES = {2: "Polyline", 3: "Triangle", 4: "Quadrilateral"}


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


def xdmf_text(series: Sequence[tuple[float, Path]], columns: Mapping[str, Column]) -> str:
    add = ElementTree.SubElement
    root = ElementTree.Element("Xdmf", Version="3.0")
    grids = add(
        add(root, "Domain"), "Grid", Name="series", GridType="Collection", CollectionType="Temporal"
    )
    cells, corners = columns["mesh/cells"].shape

    def point_to(parent: ElementTree.Element, path: Path, name: str) -> None:
        kind = "Int" if np.dtype(columns[name].dtype).kind == "i" else "Float"
        shape = " ".join(map(str, columns[name].shape))
        item = add(
            parent, "DataItem", Dimensions=shape, NumberType=kind, Precision="8", Format="HDF"
        )
        item.text = f"{path.name}:/{name}"

    for time, path in series:
        grid = add(grids, "Grid", Name="cells", GridType="Uniform")
        add(grid, "Time", Value=repr(float(time)))
        topology = add(grid, "Topology", NumberOfElements=str(cells))
        if "mesh/xdmf_cells" in columns:
            topology.set("TopologyType", "Mixed")
            point_to(topology, path, "mesh/xdmf_cells")
        else:
            topology.attrib.update(TopologyType=_TOPOLOGIES[corners], NodesPerElement=str(corners))
            point_to(topology, path, "mesh/cells")
        point_to(add(grid, "Geometry", GeometryType="XYZ"), path, "mesh/points")
        for name, column in columns.items():
            if name.split("/")[0] in FIELD_GROUPS:
                kind = "Vector" if column.shape[1:] == (2,) else "Scalar"
                label = printable("/".join(map(user_name, name.split("/"))))
                point_to(
                    add(grid, "Attribute", Name=label, AttributeType=kind, Center="Cell"),
                    path,
                    name,
                )
    ElementTree.indent(root)
    return '<?xml version="1.0" encoding="utf-8"?>\n' + ElementTree.tostring(root, "unicode") + "\n"
