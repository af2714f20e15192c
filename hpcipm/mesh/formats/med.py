"""MED, the HDF5 format of Salome. meshio would fail on a family without groups, as Gmsh writes."""

from collections import defaultdict
from pathlib import Path

import h5py
import numpy as np

from hpcipm.errors import InputError, listing
from hpcipm.mesh.formats.cleaning import Block, RawMesh
from hpcipm.mesh.formats.parsing import loosely_decoded

_TYPES = {
    **{"PO1": "vertex", "SE2": "line", "SE3": "line3", "SE4": "line4"},
    **{"TR3": "triangle", "TR6": "triangle6", "TR7": "triangle7"},
    **{"QU4": "quad", "QU8": "quad8", "QU9": "quad9"},
    **{"TE4": "tetra", "T10": "tetra10", "PY5": "pyramid", "P13": "pyramid13"},
    **{"PE6": "wedge", "P15": "wedge15", "P18": "wedge18"},
    **{"HE8": "hexahedron", "H20": "hexahedron20", "H27": "hexahedron27"},
}


def read_med(path: Path) -> RawMesh:
    """Each cell belongs to one family, and each family to any number of named groups."""
    with h5py.File(path, "r", locking=False) as file:
        name = _only(file.get("ENS_MAA", {}), "meshes")
        root = file["ENS_MAA"][name]
        if root.attrs.get("TYP"):
            raise InputError("it is a structured grid. Export it as an unstructured mesh.")
        mesh = root if "NOE" in root else root[_only(root, "time steps")]
        families = _families((mesh["FAS"] if "FAS" in mesh else file["FAS"][name]).get("ELEME", {}))
        blocks, groups = [], defaultdict(list)
        for code, stored in mesh.get("MAI", {}).items():
            if code not in _TYPES:
                raise InputError(f"it has polygons or polyhedra ({code}). Split them up.")
            cells = stored["NOD"][()].reshape(-1, stored["NOD"].attrs["NBR"]).T - 1
            blocks.append(Block(_TYPES[code], cells))
            tags = stored["FAM"][()] if "FAM" in stored else np.zeros(len(cells), int)
            for tag in filter(None, np.unique(tags)):
                for group in families.get(tag, [str(tag)]):
                    groups[group].append(Block(_TYPES[code], cells[tags == tag]))
        return RawMesh(mesh["NOE/COO"][()].reshape(root.attrs["ESP"], -1).T, blocks, groups)


def _only(group: h5py.Group, what: str) -> str:
    if len(group) != 1:
        raise InputError(f"it has {len(group)} {what}: {listing(group)}. Export just one.")
    return str(next(iter(group)))


def _families(stored: h5py.Group) -> dict[int, list[str]]:
    """The groups of each family. A name is a row of bytes, padded with blanks or zeros."""
    families = {}
    for family in stored.values():
        rows = family["GRO/NOM"][()] if "GRO" in family else ()
        names = (row.tobytes().partition(b"\0")[0].strip() for row in rows)
        families[int(family.attrs["NUM"])] = [loosely_decoded(name) for name in names]
    return families
