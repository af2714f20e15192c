"""Gmsh's formats 2.2, 4.0 and 4.1, as text or binary.

meshio gets only $Nodes and $Elements. With $Entities it would keep one physical group for each
face and fail on a file saved with SaveAll, and it keeps only one of the groups that share a name.
"""

import contextlib
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from pathlib import Path

import meshio
import numpy as np
from meshio._common import num_nodes_per_cell
from meshio.gmsh import _gmsh40, _gmsh41

from hpcipm.errors import InputError
from hpcipm.mesh.formats.bridge import blocks_of, mended, on_disk, quietly
from hpcipm.mesh.formats.cleaning import CellBlock, RawMesh, family_of
from hpcipm.mesh.formats.gmsh_repacking import Sections, repacked
from hpcipm.mesh.formats.gmsh_types import KINDS, POINTS
from hpcipm.mesh.formats.parsing import FROM_FLUENT, Damage, count_words, numbers_in
from hpcipm.text import decode

_HEADER = re.compile(rb"\$MeshFormat\s+(\S+)\s+([01])\s+(\d+)")
_VERSIONS = {rb"2.*": "2.2", rb"4(\.0)?": "4.0", rb"4\.1.*": "4.1"}
_FLUENT = re.compile(rb"\s*\(\d+\s")
_NAME = re.compile(r'^\s*([12])\s+(\d+)\s+"(.*)"', re.MULTILINE)
_LONG_TEXT = 10**7  # bytes of elements in format 2.2, which meshio reads a line at a time
_DIGITS_TO_0 = bytes.maketrans(b"123456789", b"0" * 9)
_UNREAD = {
    b"$PartitionedEntities": "it is partitioned, which hpcipm does itself. Save it in one part.",
    b"$ParametricNodes": "it has parametric coordinates. Save it with Mesh.SaveParametric = 0.",
}


def read(content: bytes, path: Path) -> RawMesh:
    if _FLUENT.match(content):
        raise InputError(f"it {FROM_FLUENT}")
    header = _HEADER.search(content)
    if not header or header[2] == b"0":
        content = decode(content, path).encode()
        header = _HEADER.search(content)
    versions = [
        name for form, name in _VERSIONS.items() if header and re.fullmatch(form, header[1])
    ]
    if not header or not versions:
        raise InputError("it is not in Gmsh's format 2.2 or 4.1. Save it with gmsh -format msh41.")
    for mark, message in _UNREAD.items():
        if mark in content:
            raise InputError(message)
    if header[2] == b"1" and content.startswith(b"\n\0\0\0\1", header.end()):
        raise InputError("it is big-endian. Save it as text, with Mesh.Binary = 0.")
    bodies = {name: list(_bodies(content, name)) for name in ("Nodes", "Elements")}
    for name in (name for name, found in bodies.items() if not found):
        raise Damage(f"it has no ${name} section")
    size, (nodes, elements) = 4 if header[3] == b"4" else 8, (own[0] for own in bodies.values())
    file = Sections(versions[0], header[2] == b"1", size, nodes, elements)
    listed = _NAME.findall(decode(next(_bodies(content, "PhysicalNames"), b""), path))
    names = {(int(dimension), int(tag)): name for dimension, tag, name in listed}
    raw = _grouped(file, next(_bodies(content, "Entities"), b""), names)
    notes = list(raw.notes)
    if any(len(set(found)) > 1 for found in bodies.values() if len(found) > 1):
        notes.append("The mesh file has several $Nodes or $Elements. Only the first are read.")
    if b"\n$Periodic" in content:
        notes.append("The mesh file has periodic links. Only the pairs in [boundary] are joined.")
    return raw._replace(notes=notes)


def _bodies(content: bytes, name: str) -> Iterator[bytes]:
    for start in re.finditer(rb"\$%b[ \t]*\n" % name.encode(), content):
        if (end := content.find(b"$End" + name.encode(), start.end())) < 0:
            raise Damage(f"it ends before $End{name}")
        yield content[start.end() : end]


def _grouped(file: Sections, entities: bytes, names: Mapping[tuple[int, int], str]) -> RawMesh:
    """An element's label is its physical group in format 2.2, and its entity in the others."""
    mesh, old = _read_plain(file), file.version == "2.2"
    key = "gmsh:physical" if old or mesh is None else "gmsh:geometrical"
    mesh = _through_meshio(repacked(file)) if mesh is None else mesh
    blocks, groups, notes = blocks_of(mesh), defaultdict(list), []
    physical = _physical_tags(file, entities) if entities and not old else [{}] * 4
    for (kind, cells), labels in zip(blocks, mesh.cell_data.get(key, ()), strict=False):
        if (dimension := family_of(kind).dimension) in (1, 2):
            labels = abs(labels) if old else labels  # a negative tag only reverses the element
            for label in np.unique(labels).tolist():
                tags = [label] if old else physical[dimension].get(label, [])
                for tag in sorted({abs(int(tag)) for tag in tags} - {0}):
                    name = names.get((dimension, tag), str(tag))
                    groups[name].append(CellBlock(kind, cells[labels == label]))
    if old and names and not any(labels.any() for labels in mesh.cell_data.get(key, ())):
        notes.append(
            "The mesh file names groups, but no element is in one. Gmsh loses them when it saves "
            "format 2.2 with SaveAll, so use format 4.1."
        )
    else:
        of_faces = max((family_of(kind).dimension for kind, _ in blocks), default=0) - 1
        for name in (name for (dimension, _), name in names.items() if dimension == of_faces):
            groups.setdefault(name, [])
    return RawMesh(mesh.points, [*map(_without_repeats, blocks)] if old else blocks, groups, notes)


def _through_meshio(file: Sections) -> meshio.Mesh:
    head = f"$MeshFormat\n{file.version} {file.binary:d} {file.size}\n".encode()
    head += b"\1\0\0\0\n" * file.binary + b"$EndMeshFormat\n$Nodes\n"
    parts = (head, file.nodes, b"$EndNodes\n$Elements\n", file.elements, b"$EndElements\n")
    with (
        on_disk(*parts) as copy,
        mended(meshio.gmsh.gmsh_to_meshio_type, KINDS),
        mended(num_nodes_per_cell, POINTS),
    ):
        return quietly(meshio.gmsh.read, copy)


def _read_plain(file: Sections) -> meshio.Mesh | None:
    """Nothing if the file needs repacking, or is damaged.

    meshio skips whatever a section holds beyond its counts, so the lengths are checked here.
    """
    with contextlib.suppress(Exception):  # `repacked` then finds the cause
        if _suits_meshio(file):
            mesh = _through_meshio(file)
            if file.version == "2.2":
                head, block, element, word = 1, 0, 3 + len(mesh.cell_data), 1
            else:
                head, block, _, word = _layout(file)
                element = 1
            rows = sum(cells.size + element * len(cells) for _, cells in blocks_of(mesh))
            if _length(file, file.elements) == head + block * len(mesh.cells) + word * rows:
                return mesh
    return None


def _suits_meshio(file: Sections) -> bool:
    """It takes a tag below 1 for one of the last, and makes a table as long as the highest."""
    if file.version == "2.2" and (file.binary or len(file.elements) > _LONG_TEXT):
        return False
    if file.binary:
        counts = np.frombuffer(file.nodes, f"u{file.size}", 4 if file.version == "4.1" else 2)
        zeros, signs = [bytes(file.size + 4)], [b"\xff" * 4]
        vast = bool((counts[2:] > 10**8).any())
    else:
        counts = np.array(file.nodes[:200].split(b"\n")[0].split(), np.int64)
        zeros, signs = [b" 0 ", b" 0\n", b"\t0"], [b"-"]
        vast = b"0" * 9 in file.elements.translate(_DIGITS_TO_0)
        vast |= bool(re.search(rb"\n\d{9}", file.nodes))
        # Of a section's last word, meshio would read just as much as is a number.
        float(file.nodes[-99:].split()[-1]), int(file.elements[-99:].split()[-1])
    if vast or any(mark in file.elements for mark in signs + zeros * (file.version != "4.0")):
        return False
    head, block, point, _ = _layout(file)
    blocks, points = (0, counts[0]) if file.version == "2.2" else counts[:2]
    return _length(file, file.nodes) == head + block * int(blocks) + point * int(points)


def _layout(file: Sections) -> tuple[int, int, int, int]:
    """The lengths of a section's head, a block's head, a point and an element's word."""
    counts = {"2.2": 1, "4.0": 2, "4.1": 4}[file.version]
    word = file.size if file.version == "4.1" else 4
    return (
        (counts * file.size, 12 + file.size, word + 24, word) if file.binary else (counts, 4, 4, 1)
    )


def _length(file: Sections, body: bytes) -> int:
    """In bytes without the closing line end, or in words."""
    return len(body) - 1 if file.binary else count_words(body)


def _physical_tags(file: Sections, entities: bytes) -> list[Mapping[int, list[int]]]:
    """Of each entity, by dimension."""
    if not file.binary:
        numbers_in(entities, np.float64, "$Entities")
    with on_disk(entities, b"$EndEntities\n") as copy, copy.open("rb") as stream:
        try:
            if file.version == "4.0":
                return list(quietly(_gmsh40._read_entities, stream, not file.binary))
            return list(quietly(_gmsh41._read_entities, stream, not file.binary, file.size)[0])
        except (Damage, IndexError, OverflowError, MemoryError):
            raise Damage("$Entities does not hold what it announces") from None


def _without_repeats(block: CellBlock) -> CellBlock:
    """Format 2.2 lists a cell once for each physical group that it is in, one after the other."""
    new = np.diff(np.sort(block.cells), axis=0, prepend=-2).any(axis=1)
    return CellBlock(block.kind, block.cells[new])
