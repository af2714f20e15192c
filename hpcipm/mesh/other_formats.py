"""VTU and XDMF through meshio."""

import contextlib
import io
import re
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path

import meshio
import numpy as np

from hpcipm.errors import InputError
from hpcipm.mesh.cleaning import Block, RawMesh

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
    if suffix != ".vtu":
        try:
            return _read(meshio.xdmf.read, str(path))
        except KeyError as error:
            if not isinstance(error.args[0], np.integer):
                raise
            raise InputError(
                f"its list of mixed cells has XDMF's type {error.args[0]}, and only first-order "
                "cells are read from such a list. Save it at first order, or as .vtu."
            ) from None
    content = path.read_bytes()
    if compressor := re.search(rb'compressor="vtk(?!ZLib|LZMA)(\w+)DataCompressor', content[:2000]):
        raise InputError(
            f"it is compressed with {compressor[1].decode()}. Save it with ZLib or LZMA instead."
        )
    if len(re.findall(rb"<Piece\s", content.partition(b"<AppendedData")[0])) > 1:
        raise InputError(
            "it has several pieces. Join them and their points into one (in ParaView, Clean to "
            "Grid), and save it again."
        )
    return _read(meshio.vtu.read, str(path))


def _read(reader: Callable[[str], meshio.Mesh], path: str) -> RawMesh:
    with contextlib.redirect_stderr(io.StringIO()) as remarks:
        mesh = reader(path)
    if dropped := re.search(r"cannot\s+handle\s+\(type\s+(\d+)", remarks.getvalue()):
        raise InputError(
            f"it has cells of VTK's type {dropped[1]}. Convert them to triangles and quads, or to "
            "tetrahedra, hexahedra, prisms and pyramids."
        )
    return RawMesh(mesh.points, [Block(b.type, b.data) for b in mesh.cells], _groups(mesh))


def _groups(mesh: meshio.Mesh) -> dict[str, list[Block]]:
    """Faces are named by cell sets or by whole numbers in the cell data."""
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
                for name in numbered.get((block.dim, tag)) or [str(tag)]:
                    groups[name].append(Block(block.type, block.data[tags == tag]))
    return groups
