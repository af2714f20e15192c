"""Gmsh 2.2 and 4.1 through meshio, with the physical groups that meshio loses."""

import io
import re
import struct
import tempfile
from collections import defaultdict
from pathlib import Path

import meshio
import numpy as np

from hpcipm.errors import InputError
from hpcipm.mesh.cleaning import Block, RawMesh, family_of
from hpcipm.text import decode

_HEADER = re.compile(rb"\$MeshFormat\s+(\S+)\s+([01])\s+(\d+)")
_ENTITIES = re.compile(rb"\$Entities\n(.*?)\$EndEntities\n", re.DOTALL)
_NAMES = re.compile(rb"\$PhysicalNames\n(.*?)\$EndPhysicalNames\n", re.DOTALL)
_NAME = re.compile(r'^([12])\s+(\d+)\s+"(.*)"', re.MULTILINE)
_PARAMETRIC = "it has parametric coordinates. Save it with Mesh.SaveParametric = 0."
#: Types of element that meshio 5.3 lacks or fails on, by Gmsh's numbers. The digits are points.
_MORE_TYPES = {
    **{18: "wedge15", 19: "pyramid13", 20: "triangle9", 22: "triangle12", 24: "triangle15"},
    **{32: "tetra22", 33: "tetra28", 39: "quad12", 40: "quad16", 41: "quad20", 137: "tetra16"},
    **{99: "hexahedron32", 100: "hexahedron44", 101: "hexahedron56"},
    **{111: "wedge24", 112: "wedge33", 113: "wedge42"},
    **{118: "pyramid30", 119: "pyramid55", 120: "pyramid91"},
    **{125: "pyramid21", 126: "pyramid29", 127: "pyramid37"},
}


def read_gmsh(content: bytes, path: Path) -> RawMesh:
    header = _HEADER.search(content[:1000])
    if not header or header[2] == b"0":
        lines = map(str.strip, decode(content, path).split("\n"))
        content = "\n".join([*filter(None, lines), ""]).encode()
        header = _HEADER.search(content[:1000])
    if not header or not header[1].startswith((b"2", b"4.1")):
        raise InputError("it is not in Gmsh's format 2.2 or 4.1. Save it with gmsh -format msh41.")
    if b"$EndElements" not in content:
        raise InputError("it ends before $EndElements, so it is cut off. Export or copy it again.")

    if b"$PartitionedEntities" in content:
        raise InputError("it is partitioned, which hpcipm does itself. Save it in one part.")
    if b"$ParametricNodes" in content:
        raise InputError(_PARAMETRIC)

    # meshio keeps one group per face at most, and fails where some entities have none.
    entities, section = _ENTITIES.search(content), _NAMES.search(content)
    physical = _entity_groups(entities[1], header[2] == b"1", header[3]) if entities else None
    listed = re.findall(_NAME, decode(section[1], path)) if section else []
    names = {(int(dimension), int(tag)): name for dimension, tag, name in listed}
    end = content.rindex(b"$EndElements") + len(b"$EndElements")
    _complete_meshio()
    with tempfile.TemporaryFile() as file:
        file.write(_NAMES.sub(b"", _ENTITIES.sub(b"", content[:end])) + b"\n")
        file.seek(0)
        try:
            mesh = meshio.gmsh.main.read_buffer(file)
        except meshio.ReadError as error:
            raise InputError(_PARAMETRIC) if "parametric" in str(error) else error from None
        except KeyError as error:
            if error.args[0] not in range(1, 141):
                raise
            raise InputError(
                f"it has elements of Gmsh's type {error.args[0]}, which are not read. Only the "
                "corners are used, so mesh with -order 1."
            ) from None

    groups = defaultdict(list)
    tags = mesh.cell_data.get("gmsh:physical" if physical is None else "gmsh:geometrical", ())
    for block, block_tags in zip(mesh.cells, tags, strict=False):
        for tag in np.unique(block_tags) if block.dim in (1, 2) else ():
            for group in [tag] if physical is None else physical.get((block.dim, tag), ()):
                if group:
                    name = names.get((block.dim, abs(group)), str(abs(group)))
                    groups[name].append(Block(block.type, block.data[block_tags == tag]))
    blocks = [Block(block.type, block.data) for block in mesh.cells]
    return RawMesh(mesh.points, _without_repeats(blocks) if physical is None else blocks, groups)


def _complete_meshio() -> None:
    for number, kind in _MORE_TYPES.items():
        meshio.gmsh.common._gmsh_to_meshio_type.setdefault(number, kind)
        meshio._mesh.topological_dimension.setdefault(kind, family_of(kind).dimension)
        meshio._common.num_nodes_per_cell.setdefault(kind, int(re.sub(r"\D", "", kind)))


def _entity_groups(section: bytes, binary: bool, size: bytes) -> dict[tuple[int, int], list[int]]:
    """From a 4.1 `$Entities` section: the physical groups of each (dimension, entity).

    `size` is that of a count in bytes.
    """
    count_code = "I" if size == b"4" else "Q"
    stream, words = io.BytesIO(section), iter(section.split())

    def take(layout: str) -> list[int]:
        """The whole numbers among the next values, whose types are given as for `struct`."""
        if binary:
            values = struct.unpack("=" + layout, stream.read(struct.calcsize("=" + layout)))
        else:
            values = tuple(next(words) for _ in layout)
        return [int(value) for value, code in zip(values, layout, strict=True) if code != "d"]

    def tags() -> list[int]:
        return [take("i")[0] for _ in range(take(count_code)[0])]

    points, curves, surfaces, _ = take(4 * count_code)
    for _ in range(points):
        take("iddd")
        tags()
    groups = {}
    for dimension, count in ((1, curves), (2, surfaces)):
        for _ in range(count):
            (entity,) = take("idddddd")
            groups[dimension, entity] = tags()
            tags()  # the entities that bound it
    return groups


def _without_repeats(blocks: list[Block]) -> list[Block]:
    """Format 2.2 lists a cell once for each physical group that it is in, one after the other."""
    changes = (np.any(cells != np.roll(cells, 1, axis=0), axis=1) for _, cells in blocks)
    return [
        Block(kind, cells[new | (np.arange(len(cells)) == 0)])
        for (kind, cells), new in zip(blocks, changes, strict=True)
    ]
