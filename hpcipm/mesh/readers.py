"""Reads a mesh file of any supported format."""

import warnings
from pathlib import Path

from hpcipm.errors import InputError, listing
from hpcipm.mesh.doubts import doubts
from hpcipm.mesh.formats.cleaning import RawMesh, clean
from hpcipm.mesh.formats.gmsh import read_gmsh
from hpcipm.mesh.formats.parsing import SIGNS_OF_DAMAGE, Damage, brief
from hpcipm.mesh.formats.su2 import read_su2
from hpcipm.mesh.formats.vtu import read_vtu
from hpcipm.mesh.mesh import Mesh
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
        raise InputError(
            f"{path} is not a known kind of mesh file. Use one of {listing(FORMATS)}. Gmsh or "
            "ParaView can convert most others."
        )
    try:
        mesh = clean(_parse(content, path, suffix))
        mesh.notes.extend(doubts(mesh))
    except InputError as error:
        raise InputError(f"{path}: {str(error).removeprefix(f'{path}, ')}") from None
    return mesh


def _parse(content: bytes, path: Path, suffix: str) -> RawMesh:
    try:
        with warnings.catch_warnings(action="ignore"):  # on numbers that `clean` then refuses
            if suffix == ".su2":
                return read_su2(decode(content, path))
            if suffix == ".msh":
                return read_gmsh(content, path)
            if suffix == ".vtu":
                return read_vtu(content)
            if suffix == ".med":
                from hpcipm.mesh.formats.med import read_med

                return read_med(path)
            from hpcipm.mesh.formats.xdmf import read_xdmf

            return read_xdmf(content, path)
    except (InputError, MemoryError):
        raise
    except ImportError as error:
        raise InputError(
            f"the library that reads it cannot be imported ({error}). Install hpcipm again."
        ) from None
    except SIGNS_OF_DAMAGE as error:
        raise Damage(brief(error)) from None
    except Exception as error:  # which may as well come from a feature that is not known here
        raise InputError(
            f"it is not laid out as hpcipm expects of a {suffix} file ({brief(error)}). If it "
            "opens in the program that wrote it, export it in another format."
        ) from None
