"""Gmsh 2.2 and 4.1 through meshio, with the physical groups that meshio loses."""

import io
import re
import struct
import tempfile
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path
from typing import Any

import meshio
import numpy as np

from hpcipm.errors import InputError
from hpcipm.mesh.cleaning import RawMesh
from hpcipm.text import decode

_HEADER = re.compile(rb"\$MeshFormat\s+(\S+)\s+([01])\s+(\d+)")
_ENTITIES = re.compile(rb"\$Entities\n(.*?)\$EndEntities\n", re.DOTALL)
_NAMES = re.compile(rb"\$PhysicalNames\n(.*?)\$EndPhysicalNames\n", re.DOTALL)
_PARAMETRIC = "it has parametric coordinates. Save it with Mesh.SaveParametric = 0."


def read_gmsh(content: bytes, path: Path) -> RawMesh:
    header = _HEADER.search(content[:1000])
    if not header or header[2] == b"0":
        text = re.sub(r"(?m)^[ \t]+|[ \t]+$", "", decode(content, path))
        content = re.sub(r"\n\n+", "\n", text.strip() + "\n").encode()
        header = _HEADER.search(content[:1000])
    if not header or not header[1].startswith((b"2", b"4.1")):
        raise InputError("it is not in Gmsh's format 2.2 or 4.1. Save it with gmsh -format msh41.")
    if b"$EndElements" not in content:
        raise InputError("it ends before $EndElements, so it is cut off. Export or copy it again.")

    if b"$PartitionedEntities" in content:
        raise InputError("it is partitioned, which hpcipm does itself. Save it in one part.")
    if b"$ParametricNodes" in content:
        raise InputError(_PARAMETRIC)

    # meshio keeps one group per edge at most, and fails where some entities have none.
    entities, section = _ENTITIES.search(content), _NAMES.search(content)
    curves = _curve_groups(entities[1], header[2] == b"1") if entities else None
    listed = re.findall(r'(?m)^1\s+(\d+)\s+"(.*)"', decode(section[1], path)) if section else []
    names = {int(tag): name for tag, name in listed}
    end = content.rindex(b"$EndElements") + len(b"$EndElements")
    with tempfile.TemporaryFile() as file:
        file.write(_NAMES.sub(b"", _ENTITIES.sub(b"", content[:end])) + b"\n")
        file.seek(0)
        try:
            mesh = meshio.gmsh.main.read_buffer(file)
        except meshio.ReadError as error:
            raise InputError(_PARAMETRIC) if "parametric" in str(error) else error from None

    groups = defaultdict(list)
    tags = mesh.cell_data.get("gmsh:physical" if curves is None else "gmsh:geometrical", ())
    for block, block_tags in zip(mesh.cells, tags, strict=False):
        for tag in np.unique(block_tags) if block.dim == 1 else ():
            for group in [tag] if curves is None else curves.get(tag, ()):
                if group:
                    name = names.get(abs(group), str(abs(group)))
                    groups[name].append(block.data[block_tags == tag, :2])
    blocks = [(block.type, block.data) for block in mesh.cells]
    if curves is None:
        blocks = _without_repeats(blocks)
    return RawMesh(mesh.points, blocks, {k: np.concatenate(g) for k, g in groups.items()})


def _curve_groups(section: bytes, binary: bool) -> dict[int, list[int]]:
    """The physical groups of each curve in a 4.1 `$Entities` section."""
    stream, words = io.BytesIO(section), iter(section.split())

    def take(layout: str) -> Any:
        if binary:
            return struct.unpack("=" + layout, stream.read(struct.calcsize("=" + layout)))
        kinds: list[Callable[[bytes], Any]] = [float if code == "d" else int for code in layout]
        return [kind(next(words)) for kind in kinds]

    def tags() -> list[int]:
        return [take("i")[0] for _ in range(take("Q")[0])]

    points, curves, _, _ = take("QQQQ")
    for _ in range(points):
        take("iddd")
        tags()
    groups = {}
    for _ in range(curves):
        curve = take("idddddd")[0]
        groups[curve] = tags()
        tags()  # its end points
    return groups


def _without_repeats(blocks: list[tuple[str, Any]]) -> list[tuple[str, Any]]:
    """Format 2.2 lists a cell once for each physical group that it is in, one after the other."""
    changes = (np.any(cells != np.roll(cells, 1, axis=0), axis=1) for _, cells in blocks)
    return [
        (kind, cells[new | (np.arange(len(cells)) == 0)])
        for (kind, cells), new in zip(blocks, changes, strict=True)
    ]
