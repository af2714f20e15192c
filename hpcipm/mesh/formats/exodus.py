"""Exodus II. Side sets, blocks of face elements and node sets are boundaries.

meshio reads the points and the blocks, through netCDF4. It passes over side sets and names.
"""

import functools
from collections import defaultdict
from pathlib import Path
from typing import Any

import meshio
import netCDF4
import numpy as np
from meshio.exodus import _exodus

from hpcipm.errors import InputError
from hpcipm.mesh.formats.bridge import blocks_of, mended, quietly
from hpcipm.mesh.formats.cleaning import CellBlock, RawMesh, family_of, side_of
from hpcipm.mesh.formats.parsing import Damage, unpadded

#: By the first three letters of a type, which are all that counts.
_FAMILIES = {"SPH": "vertex", "CIR": "vertex", "TRI": "triangle", "QUA": "quad", "SHE": "quad"}
_FAMILIES |= {"TET": "tetra", "PYR": "pyramid", "WED": "wedge", "HEX": "hexahedron"}
_FAMILIES |= dict.fromkeys(("BAR", "BEA", "TRU", "EDG"), "line")
#: The corners of the sides 1, 2 and so on.
_SIDES = {
    "triangle": "01 12 20",
    "quad": "01 12 23 30",
    "tetra": "013 123 032 021",
    "pyramid": "014 124 234 304 0321",
    "wedge": "0143 1254 0352 021 345",
    "hexahedron": "0154 1265 2376 0473 0321 4567",
}


def read(content: bytes, path: Path) -> RawMesh:
    """From memory, where netCDF notices that a file is cut off. From disk it would read zeros."""
    opened = functools.partial(netCDF4.Dataset, memory=content)
    try:
        with opened("mesh") as file:
            file.set_auto_mask(False)
            stored = {int(k[7:]): v for k, v in file.variables.items() if k.startswith("connect")}
            kinds = {own.elem_type.upper(): own.elem_type.upper() for own in stored.values()}
            with (
                mended(vars(netCDF4), {"Dataset": lambda name: _mesh_only(opened(name))}),
                mended(_exodus.exodus_to_meshio_type, kinds),
            ):
                mesh = quietly(meshio.exodus.read, "mesh")
            blocks = dict(sorted(zip(stored, blocks_of(mesh), strict=True), key=lambda p: p[0]))
            return _grouped(file, np.asarray(mesh.points), blocks)
    except (RuntimeError, OSError):
        raise Damage("netCDF cannot read all of it") from None


def _mesh_only(file: Any) -> Any:
    """meshio fails on some results, such as those of only some blocks, so it is shown none."""
    for key in [key for key in file.variables if not key.startswith(("coord", "connect"))]:
        del file.variables[key]
    return file


def _grouped(file: Any, points: np.ndarray, stored: dict[int, CellBlock]) -> RawMesh:
    """`stored` has the blocks by their places among the file's, with their types as it says."""
    blocks = [CellBlock(_kind(name, cells.shape[1]), cells) for name, cells in stored.values()]
    dimension = max((family_of(kind).dimension for kind, _ in blocks), default=0)
    groups, names = defaultdict(list), _names(file, "eb")
    for place, block in zip(stored, blocks, strict=True):
        if family_of(block.kind).dimension < dimension:
            name = names[place - 1]
            groups[f"block_{name}" if name.isdigit() else name].append(block)
    starts = np.cumsum([0, *(len(block.cells) for block in blocks)])
    for place, name in enumerate(_names(file, "ss"), 1):
        elements, sides = (_array(file, f"{key}_ss{place}") for key in ("elem", "side"))
        if ((elements < 1) | (elements > starts[-1])).any():
            raise Damage(f'the side set "{name}" lists an element that does not exist')
        faces = groups[name]
        for (kind, cells), (type_name, _), start in zip(
            blocks, stored.values(), starts, strict=False
        ):
            here = (start < elements) & (elements <= start + len(cells))
            # The first two sides of a shell are its faces.
            shell = "SHE" in type_name or (
                kind[:3] == "tri" and len(file.dimensions["num_dim"]) > 2
            )
            for side in np.unique(sides[here]).tolist():
                own = CellBlock(kind, cells[elements[here & (sides == side)] - start - 1])
                whole = family_of(kind).dimension < dimension or (shell and side < 3)
                faces.append(own if whole else side_of(own, side - 2 * shell, _SIDES))
    marks = {name: _array(file, f"node_ns{k}") - 1 for k, name in enumerate(_names(file, "ns"), 1)}
    return RawMesh(points, blocks, groups, point_groups=marks)


def _kind(name: str, points: int) -> str:
    family = "triangle" if (name[:3], points) == ("SHE", 3) else _FAMILIES.get(name[:3])
    if not family:
        raise InputError(f"it has elements of type {name}. Convert them to standard cells.")
    return family if points == len(family_of(family).corners) else f"{family}{points}"


def _array(file: Any, key: str) -> np.ndarray:
    """An empty set has none."""
    return np.asarray(file[key][:] if key in file.variables else [], np.int64)


def _names(file: Any, prefix: str) -> list[str]:
    """Of the blocks or the sets. One without a name goes by its number."""
    names, key = [str(number) for number in _array(file, f"{prefix}_prop1")], f"{prefix}_names"
    for place, row in enumerate(file[key][:] if key in file.variables else ()):
        names[place] = unpadded(row.tobytes()) or names[place]
    return names
