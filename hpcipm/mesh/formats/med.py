"""MED, the HDF5 format of Salome. Each cell is in one family, and each family in named groups.

meshio reads a copy in memory without the fields. It would fail on a family that is in no group,
as Gmsh writes, and garble names that are not ASCII.
"""

import io
from collections import defaultdict
from pathlib import Path

import h5py
import meshio
import numpy as np
from meshio.med import _med

from hpcipm.errors import InputError, listing
from hpcipm.mesh.formats.bridge import blocks_of, mended, quietly
from hpcipm.mesh.formats.cleaning import CellBlock, RawMesh
from hpcipm.mesh.formats.parsing import unpadded

_KINDS = _med.med_to_meshio_type | {"SE4": "line4", "TR7": "triangle7", "QU9": "quad9"}
_KINDS |= {"P18": "wedge18", "H27": "hexahedron27"}


def read(content: bytes, path: Path) -> RawMesh:
    with h5py.File(copy := io.BytesIO(content), "r+") as file:
        _tidy(file)
    with mended(vars(_med), {"_read_families": _families, "med_to_meshio_type": _KINDS}):
        mesh = quietly(meshio.med.read, copy)
    blocks, groups, marks = blocks_of(mesh), defaultdict(list), defaultdict(list)
    for (kind, cells), tags in zip(blocks, mesh.cell_data.get("cell_tags", ()), strict=True):
        for tag in filter(None, np.unique(tags)):
            for name in mesh.cell_tags.get(tag, [str(tag)]):
                groups[name].append(CellBlock(kind, cells[tags == tag]))
    for tag, names in mesh.point_tags.items():
        for name in names:
            marks[name].append(tag)
    families = mesh.point_data.get("point_tags", [])
    points = {name: np.flatnonzero(np.isin(families, tags)) for name, tags in marks.items()}
    return RawMesh(mesh.points, blocks, groups, point_groups=points)


def _tidy(file: h5py.File) -> None:
    name = _only(file.get("ENS_MAA", {}), "meshes")
    root = file["ENS_MAA"][name]
    if root.attrs.get("TYP"):
        raise InputError("it is a structured grid. Export it as an unstructured mesh.")
    mesh = root if "NOE" in root else root[_only(root, "time steps")]
    file.pop("CHA", None)
    for code, stored in mesh.require_group("MAI").items():
        if code not in _KINDS:
            raise InputError(f"it has polygons or polyhedra ({code}). Split them up.")
        if "FAM" not in stored:
            stored["FAM"] = np.zeros(stored["NOD"].attrs["NBR"], int)


def _only(group: h5py.Group, what: str) -> str:
    if len(group) != 1:
        raise InputError(f"it has {len(group)} {what}: {listing(group)}. Export just one.")
    return str(next(iter(group)))


def _families(stored: h5py.Group) -> dict[int, list[str]]:
    """The groups of each family."""
    families = {}
    for family in stored.values():
        rows = family["GRO/NOM"][()] if "GRO" in family else ()
        families[int(family.attrs["NUM"])] = [unpadded(row.tobytes()) for row in rows]
    return families
