"""Reads a mesh file of any supported format."""

import contextlib
import io
import warnings
from pathlib import Path

import numpy as np

from hpcipm.errors import InputError, listing
from hpcipm.mesh.cleaning import RawMesh, clean
from hpcipm.mesh.locating import seam
from hpcipm.mesh.mesh import Mesh, face_keys
from hpcipm.mesh.su2 import read_su2
from hpcipm.mesh.vectors import coordinates
from hpcipm.mesh.vtu import read_vtu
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
    boundaries, notes = mesh.boundaries, []
    for name, faces in mesh.groups.items():
        # Programs that tag every face give 0 to those that they do not mean.
        if name != "0" and len(np.unique(face_keys(faces))) > len(boundaries.get(name, ())):
            notes.append(
                f'{"Part of the" if name in boundaries else "The"} group "{name}" lies inside the '
                "mesh and is ignored there, so the flow passes through it. To make it a wall, "
                "give the cells on its two sides separate points."
            )
    if (found := seam(mesh)) and found.overlap:
        notes.append(
            f"Cells overlap at {coordinates(found.place)} and are not joined, so each part is "
            "solved on its own. Cut one out of the other (in Gmsh, BooleanFragments)."
        )
    elif found:
        notes.append(
            f"Cells touch but are not joined at {coordinates(found.place)}, so a boundary runs "
            "between them. Unless that is a baffle, make their faces match and merge the points "
            "(in Gmsh, Coherence)."
        )
    return notes


def _parse(content: bytes, path: Path, suffix: str) -> RawMesh:
    # meshio prints as it reads. A damaged file shows itself by whatever exception comes first.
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
            if suffix == ".vtu":
                return read_vtu(content)
            from hpcipm.mesh.xdmf import read_xdmf

            return read_xdmf(content, path)
    except (InputError, MemoryError):
        raise
    except ImportError as error:
        raise InputError(
            f"the library that reads it cannot be imported ({error}). Install hpcipm again."
        ) from None
    except Exception as error:
        detail = " ".join(str(error).split())[:100] or type(error).__name__
        raise InputError(f"it is damaged or cut off ({detail}). Export or copy it again.") from None
