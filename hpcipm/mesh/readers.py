"""Reads a mesh file of any supported format, and checks it."""

from pathlib import Path

from hpcipm.errors import InputError
from hpcipm.mesh.doubts import doubts
from hpcipm.mesh.formats import reader_for
from hpcipm.mesh.formats.cleaning import clean
from hpcipm.mesh.mesh import Mesh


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
    read = reader_for(path)
    try:
        mesh = clean(read())
        mesh.notes.extend(doubts(mesh))
    except InputError as error:
        raise InputError(f"{path}: {str(error).removeprefix(f'{path}, ')}") from None
    return mesh
