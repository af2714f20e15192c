"""UGRID, the format of AFLR and FUN3D. A .mapbc file beside it names the surfaces.

An ending such as .lb8.ugrid says how the numbers are stored.
"""

from pathlib import Path

import numpy as np
from meshio.ugrid import _ugrid

from hpcipm.errors import InputError
from hpcipm.mesh.formats.bridge import blocks_of, on_disk, quietly
from hpcipm.mesh.formats.cleaning import CellBlock, RawMesh
from hpcipm.mesh.formats.parsing import Damage, numbers_in
from hpcipm.mesh.formats.tagged import numbered_groups
from hpcipm.text import decode

_TEXT = _ugrid.file_types["ascii"] | {"float_type": "f8"}  # meshio would keep seven digits


def read(content: bytes, path: Path) -> RawMesh:
    stem = path.with_suffix("")
    if storage := _ugrid.file_types.get(stem.suffix.lower()[1:]):
        stem = stem.with_suffix("")
    if not storage or storage["type"] == "ascii":
        if b"\0\0" in content[:32]:
            raise InputError(
                "it is binary, and its name does not say of which kind. Let it end in .b8.ugrid, "
                ".lb8.ugrid or the like, as the program that wrote it did."
            )
        storage, content = _TEXT, decode(content, path).encode()
    with on_disk(content) as copy, copy.open("rb") as stream:
        try:
            mesh = quietly(_ugrid.read_buffer, stream, storage)
        except (_ugrid.ReadError, MemoryError):
            raise Damage("it does not start with the seven counts of its parts") from None
        rest = stream.read()
    blocks, references = blocks_of(mesh), mesh.cell_data["ugrid:ref"]
    if storage is _TEXT and {kind for kind, _ in blocks} <= {"triangle", "quad"}:
        # In 2D, a count of no solids' flags follows in some files, and then the boundary's edges.
        numbers = numbers_in(rest, np.float64, "its list of edges").astype(np.int64)
        numbers = np.trim_zeros(numbers, "f")
        if len(numbers):
            if len(edges := numbers[1 : 1 + 3 * numbers[0]]) < 3 * numbers[0]:
                raise Damage("its list of edges holds less than it announces")
            blocks.append(CellBlock("line", edges.reshape(-1, 3)[:, :2] - 1))
            references.append(edges[2::3])
    tables = [place.with_name(f"{place.name}.mapbc") for place in (stem, path.with_suffix(""))]
    names = _names(table) if (table := next(filter(Path.is_file, tables), None)) else {}
    groups = numbered_groups(blocks, references, names)
    return RawMesh(mesh.points, blocks, {name: [] for name in names.values()} | groups)


def _names(table: Path) -> dict[int, str]:
    """After the count, each row has a surface's number, FUN3D's condition and perhaps a name."""
    lines = decode(table.read_bytes(), table, "cp1252").split("\n")
    rows = [line.split(None, 2) for line in lines if line.strip()[:1].isdigit()]
    if not rows or (len(rows[0]) > 1 and rows[0][1].lstrip("-").isdigit()):
        raise InputError(f"{table} does not start with its count, as FUN3D's form does. Add that.")
    if len(rows) - 1 < int(rows[0][0]):
        raise InputError(f"{table} lists {len(rows) - 1} of {rows[0][0]} surfaces. Add the others.")
    return {int(row[0]): row[2].strip() for row in rows[1:] if len(row) == 3}
