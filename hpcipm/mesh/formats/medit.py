"""Medit's format, as text (.mesh) or binary (.meshb). A face's reference is its boundary.

Of a text file meshio gets only the points and the cells, each count on a line of its own.
"""

import re
from pathlib import Path

import meshio
import numpy as np

from hpcipm.errors import InputError, listing
from hpcipm.mesh.formats.bridge import blocks_of, heard, on_disk, quietly
from hpcipm.mesh.formats.cleaning import RawMesh
from hpcipm.mesh.formats.parsing import Damage, count_words, numbers_in
from hpcipm.mesh.formats.tagged import numbered_groups
from hpcipm.text import decode

_POINTS = {"Edges": 2, "Triangles": 3, "Quadrilaterals": 4, "Tetrahedra": 4, "Pyramids": 5}
_POINTS |= {"Prisms": 6, "Hexahedra": 8, "Hexaedra": 8}
_OTHER_CELLS = re.compile(
    rf"\b(?:Gmf)?((?:{'|'.join(_POINTS)})[PQ]\d|Pentahedra|Poly(?:gons|hedra))\b"
)


def read(content: bytes, path: Path) -> RawMesh:
    if path.suffix.lower() == ".meshb":
        with on_disk(content, name="mesh.meshb") as copy:
            mesh, said = heard(meshio.medit.read, copy)
        _refuse_other_cells(said)
        if "End-of-file" in said:
            raise Damage("it ends before the keyword End")
    else:
        with on_disk(*_tidied(decode(content, path, "cp1252"))) as copy:
            mesh = quietly(meshio.medit.read, copy)
    blocks = blocks_of(mesh)
    return RawMesh(mesh.points, blocks, numbered_groups(blocks, mesh.cell_data["medit:ref"]))


def _refuse_other_cells(keywords: str) -> None:
    if found := _OTHER_CELLS.findall(keywords):
        raise InputError(
            f"it has {listing(found)}. Export a mesh of first order and standard cells."
        )


def _tidied(text: str) -> list[bytes]:
    _, *parts = re.split(r"\s([A-Z][a-z]\w*)", "\n" + re.sub("#.*", "", text))
    sections = list(zip(parts[::2], (body.encode() for body in parts[1::2]), strict=True))
    if not {"Dimension", "Vertices"} <= {key for key, _ in sections}:
        raise InputError(
            "it has no Dimension or no Vertices, so it is not in Medit's format. If it is MFEM's, "
            "save it as .vtk."
        )
    _refuse_other_cells(" ".join(parts[::2]))
    dimension = int(numbers_in(dict(sections)["Dimension"], np.int64, "Dimension")[0])
    tidy = [b"MeshVersionFormatted 2\nDimension %d\n" % dimension]  # version 1 would lose digits
    for key, body in sections:
        if width := (_POINTS | {"Vertices": dimension}).get(key):
            count, *rows = body.split(None, 1) or [b"0"]
            if not count.isdigit() or count_words(body) != 1 + int(count) * (width + 1):
                raise Damage(f"{key} does not hold what it announces")
            tidy += [b"%b\n%b\n" % (key.encode(), count), *rows, b"\n"]
    return tidy
