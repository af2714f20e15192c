"""Reads a mesh file of any supported format."""

import contextlib
import io
import warnings
from pathlib import Path

from hpcipm.errors import InputError, listing
from hpcipm.mesh.cleaning import RawMesh, clean
from hpcipm.mesh.locating import seam
from hpcipm.mesh.mesh import Mesh
from hpcipm.mesh.su2 import read_su2
from hpcipm.mesh.vectors import coordinates
from hpcipm.text import decode, read_bytes

FORMATS = (".msh", ".su2", ".vtu", ".xdmf", ".xmf", ".med", ".h5")


def is_converted(path: Path) -> bool:
    return path.suffix.lower() == ".h5"


def read_mesh(path: Path, scale: float = 1.0) -> Mesh:
    """`scale` multiplies all coordinates. Faults are reported in the file's own."""
    if is_converted(path):
        from hpcipm.mesh.converted import read_converted

        mesh = read_converted(path)
    else:
        mesh = _read_and_check(path)
    mesh.points[:] *= scale
    return mesh


def _read_and_check(path: Path) -> Mesh:
    content, suffix = read_bytes(path, "mesh file"), path.suffix.lower()
    if suffix == ".geo":
        raise InputError(
            f"{path} is a geometry. Mesh it with `gmsh -2` or `gmsh -3`, and give the .msh file."
        )
    if suffix not in FORMATS:
        raise InputError(f"{path} is not a known kind of mesh file. Use one of {listing(FORMATS)}.")
    try:
        mesh = clean(_parse(content, path, suffix))
        mesh.notes.extend(_doubts(mesh))
    except InputError as error:
        raise InputError(f"{path}: {str(error).removeprefix(f'{path}, ')}") from None
    return mesh


def _doubts(mesh: Mesh) -> list[str]:
    """What is allowed, but seldom meant."""
    boundaries = mesh.boundaries
    notes = [
        f'The group "{name}" lies inside the mesh, so the flow passes through it. To make it a '
        "wall, give the cells on its two sides separate points."
        for name, faces in mesh.groups.items()
        if len(faces) and name not in boundaries
    ]
    if (place := seam(mesh)) is not None:
        notes.append(
            f"Cells touch but are not joined at {coordinates(place)}, so a boundary runs between "
            "them. Unless that is a baffle, make their faces match and merge the points (in Gmsh, "
            "Coherence)."
        )
    return notes


def _parse(content: bytes, path: Path, suffix: str) -> RawMesh:
    # meshio prints as it reads, and reports a damaged file by whatever exception comes first.
    try:
        with contextlib.redirect_stderr(io.StringIO()), warnings.catch_warnings(action="ignore"):
            if suffix == ".su2":
                return read_su2(decode(content, path))
            if suffix == ".msh":
                from hpcipm.mesh.gmsh import read_gmsh

                return read_gmsh(content, path)
            if suffix == ".med":
                from hpcipm.mesh.med import read_med

                return read_med(path)
            from hpcipm.mesh.other_formats import read_with_meshio

            return read_with_meshio(path, suffix)
    except InputError:
        raise
    except Exception as error:
        detail = " ".join(str(error).split())[:100] or type(error).__name__
        raise InputError(f"it is damaged or cut off ({detail}). Export or copy it again.") from None
