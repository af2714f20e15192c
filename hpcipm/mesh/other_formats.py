"""VTU, XDMF and MED through meshio."""

import contextlib
import io
import re
from collections import defaultdict
from pathlib import Path

import meshio
import numpy as np

from hpcipm.errors import InputError
from hpcipm.mesh.cleaning import Block, RawMesh

_READERS = {".vtu": meshio.vtu, ".xdmf": meshio.xdmf, ".xmf": meshio.xdmf, ".med": meshio.med}
#: Types that are missing from some of meshio's tables: VTK's number, dimension and points.
_MISSING = {
    "pixel": (8, 2, 4),
    "voxel": (11, 3, 8),
    "wedge15": (26, 3, 15),
    "pyramid13": (27, 3, 13),
}


def complete_meshio() -> None:
    """Without this, meshio 5.3 fails on these types of cell or leaves them out."""
    for kind, (number, dimension, points) in _MISSING.items():
        meshio._vtk_common.vtk_to_meshio_type.setdefault(number, kind)
        meshio._mesh.topological_dimension.setdefault(kind, dimension)
        meshio._common.num_nodes_per_cell.setdefault(kind, points)


def read_with_meshio(path: Path, suffix: str) -> RawMesh:
    complete_meshio()
    with contextlib.redirect_stderr(io.StringIO()) as remarks:
        mesh = _READERS[suffix].read(str(path))
    if dropped := re.search(r"cannot\s+handle\s+\(type\s+(\d+)", remarks.getvalue()):
        raise InputError(
            f"it has cells of VTK's type {dropped[1]}. Convert them to triangles and quads, or to "
            "tetrahedra, hexahedra, prisms and pyramids."
        )
    return RawMesh(mesh.points, [Block(b.type, b.data) for b in mesh.cells], _groups(mesh))


def _groups(mesh: meshio.Mesh) -> dict[str, list[Block]]:
    """Faces are named by cell sets, by MED families, or by whole numbers in the cell data."""
    families = getattr(mesh, "cell_tags", {})
    numbered = {
        (int(v[1]), int(v[0])): [k]
        for k, v in mesh.field_data.items()
        if np.shape(v) == (2,) and v[1] in (1, 2)
    }
    arrays = {k: a for k, a in mesh.cell_data.items() if a[0].dtype.kind in "iu" and a[0].ndim == 1}
    ranked = sorted(arrays, key=lambda k: ("physical" not in k and k != "cell_tags", "geom" in k))
    groups, dimension = defaultdict(list), max((block.dim for block in mesh.cells), default=0)
    for index, block in enumerate(mesh.cells):
        if block.dim != dimension - 1:
            continue
        for name, members in mesh.cell_sets.items():
            groups[name].append(Block(block.type, block.data[members[index]]))
        for key in ranked[:1]:
            tags = arrays[key][index]
            for tag in np.unique(tags):
                for name in families.get(tag) or numbered.get((block.dim, tag)) or [str(tag)]:
                    groups[name].append(Block(block.type, block.data[tags == tag]))
    return groups
