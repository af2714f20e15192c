"""Reads a mesh file of any supported format."""

import contextlib
import io
import warnings
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np

from hpcipm.errors import InputError, listing
from hpcipm.mesh.cleaning import RawMesh, clean
from hpcipm.mesh.mesh import Mesh
from hpcipm.mesh.su2 import read_su2
from hpcipm.text import decode, read_bytes

_MESHIO_FORMATS = {".vtu": "vtu", ".xdmf": "xdmf", ".xmf": "xdmf", ".med": "med"}
FORMATS = (".msh", ".su2", *_MESHIO_FORMATS)


def read_mesh(path: Path) -> Mesh:
    content, suffix = read_bytes(path, "mesh file"), path.suffix.lower()
    if suffix == ".geo":
        raise InputError(f"{path} is a geometry. Mesh it with `gmsh -2`, and give the .msh file.")
    if suffix not in FORMATS:
        raise InputError(f"{path} is not a known kind of mesh file. Use one of {listing(FORMATS)}.")
    try:
        mesh = clean(_parse(content, path, suffix))
        mesh.twins  # noqa: B018 (faults in the connectivity should name the file too)
    except InputError as error:
        raise InputError(f"{path}: {str(error).removeprefix(f'{path}, ')}") from None
    return mesh


def _parse(content: bytes, path: Path, suffix: str) -> RawMesh:
    # meshio prints as it reads, and reports a damaged file by whatever exception comes first.
    try:
        with contextlib.redirect_stderr(io.StringIO()), warnings.catch_warnings(action="ignore"):
            if suffix == ".su2":
                return read_su2(decode(content, path))
            if suffix == ".msh":
                from hpcipm.mesh.gmsh import read_gmsh

                return read_gmsh(content, path)
            import meshio

            mesh = getattr(meshio, _MESHIO_FORMATS[suffix]).read(str(path))
            return RawMesh(mesh.points, [(b.type, b.data) for b in mesh.cells], _groups(mesh))
    except InputError:
        raise
    except Exception as error:
        detail = " ".join(str(error).split())[:100] or type(error).__name__
        raise InputError(f"it is damaged or cut off ({detail}). Export or copy it again.") from None


def _groups(mesh: Any) -> dict[str, Any]:
    """Edges are named by cell sets, by MED families, or by whole numbers in the cell data."""
    families = getattr(mesh, "cell_tags", {})
    numbered = {
        int(v[0]): [k] for k, v in mesh.field_data.items() if np.shape(v) == (2,) and v[1] == 1
    }
    arrays = {k: a for k, a in mesh.cell_data.items() if a[0].dtype.kind in "iu" and a[0].ndim == 1}
    ranked = sorted(arrays, key=lambda k: ("physical" not in k and k != "cell_tags", "geom" in k))
    groups = defaultdict(list)
    for index, block in enumerate(mesh.cells):
        if block.dim != 1:
            continue
        for name, members in mesh.cell_sets.items():
            groups[name].append(block.data[members[index], :2])
        for key in ranked[:1]:
            tags = arrays[key][index]
            for tag in np.unique(tags):
                for name in families.get(tag) or numbered.get(tag) or [str(tag)]:
                    groups[name].append(block.data[tags == tag, :2])
    return {name: np.concatenate(edges).astype(np.int64) for name, edges in groups.items()}
