"""Gmsh's formats 2.2 and 4.1, as text or binary.

meshio would keep one physical group for each face, and fail under several of Gmsh's options.
"""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from hpcipm.arrays import Floats, Integers
from hpcipm.errors import InputError
from hpcipm.mesh.formats.cleaning import Block, RawMesh, family_of
from hpcipm.mesh.formats.gmsh_types import element_type
from hpcipm.mesh.formats.parsing import Damage, numbers_in
from hpcipm.text import decode

_HEADER = re.compile(rb"\$MeshFormat\s+(\S+)\s+([01])\s+(\d+)")
_FLUENT = re.compile(rb"\s*\(\d+\s")
_NAME = re.compile(r'^\s*([12])\s+(\d+)\s+"(.*)"', re.MULTILINE)
_UNREAD = {
    b"$PartitionedEntities": "it is partitioned, which hpcipm does itself. Save it in one part.",
    b"$ParametricNodes": "it has parametric coordinates. Save it with Mesh.SaveParametric = 0.",
}
_INT, _DOUBLE = np.dtype(np.int32), np.dtype(np.float64)


class _Elements(NamedTuple):
    """A run of one type, whose points go by their tags."""

    block: Block
    groups: Integers  # elements x the physical groups that each is in, or 0 for none


class _Section:
    """The numbers between $Name and $EndName, to be taken in turn."""

    def __init__(self, content: bytes, name: str, binary: bool, size: int) -> None:
        self.name, self.binary, self.size = name, binary, np.dtype(f"u{size}")
        body, self._place = _body(content, name), 0
        if body is None:
            raise Damage(f"it has no ${name} section")
        kind = np.int64 if name == "Elements" else np.float64
        self._data = np.frombuffer(body, np.uint8) if binary else numbers_in(body, kind, f"${name}")

    def take(self, kind: np.dtype[np.generic], count: int) -> np.ndarray:
        start = self._place
        self._place += count * kind.itemsize if self.binary else count
        if count < 0 or self._place > len(self._data):
            raise Damage(f"${self.name} holds less than it announces")
        taken = self._data[start : self._place]
        return taken.view(kind) if self.binary else taken

    def integers(self, kind: np.dtype[np.generic], count: int) -> list[int]:
        return [int(value) for value in self.take(kind, count)]

    def total(self) -> int:
        """Format 2.2 starts a section with its length, which is text even in a binary file."""
        if not self.binary:
            return self.integers(_INT, 1)[0]
        self._place = bytes(self._data[:30]).index(b"\n") + 1
        return int(bytes(self._data[: self._place]))

    def rest(self, kind: np.dtype[np.generic]) -> np.ndarray:
        left = len(self._data) - self._place
        return self.take(kind, left // kind.itemsize if self.binary else left)

    def finish(self) -> None:
        if self.rest(_INT).size:
            raise Damage(f"${self.name} holds more than it announces")


def read_gmsh(content: bytes, path: Path) -> RawMesh:
    if _FLUENT.match(content):
        raise InputError("it is in Fluent's format, not in Gmsh's. Export it as .su2 or .vtu.")
    header = _HEADER.search(content)
    if not header or header[2] == b"0":
        content = decode(content, path).encode()
        header = _HEADER.search(content)
    if not header or not header[1].startswith((b"2", b"4.1")):
        raise InputError("it is not in Gmsh's format 2.2 or 4.1. Save it with gmsh -format msh41.")
    for mark, message in _UNREAD.items():
        if mark in content:
            raise InputError(message)
    binary, old = header[2] == b"1", header[1].startswith(b"2")
    if binary and content.startswith(b"\n\0\0\0\1", header.end()):
        raise InputError("it is big-endian. Save it as text, with Mesh.Binary = 0.")

    def section(name: str) -> _Section:
        return _Section(content, name, binary, 4 if header[3] == b"4" else 8)

    tags, points = (_nodes_22 if old else _nodes_41)(section("Nodes"))
    if old:
        runs = list(_elements_22(section("Elements")))
    else:
        entities = _entity_groups(section("Entities")) if b"$Entities" in content else {}
        runs = list(_elements_41(section("Elements"), entities))
    listed = _NAME.findall(decode(bytes(_body(content, "PhysicalNames") or b""), path))
    names = {(int(dimension), int(tag)): name for dimension, tag, name in listed}
    runs = _renumbered(runs, tags)
    blocks, notes = [run.block for run in runs], []
    if old and names and not any(run.groups.any() for run in runs):
        notes.append(
            "The mesh file names groups, but no element is in one. Gmsh loses them when it saves "
            "format 2.2 with SaveAll, so use format 4.1."
        )
    return RawMesh(points, _without_repeats(blocks) if old else blocks, _groups(runs, names), notes)


def _body(content: bytes, name: str) -> memoryview | None:
    start = re.search(rb"\$%b[ \t]*\n" % name.encode(), content)
    if not start:
        return None
    if (end := content.find(b"$End" + name.encode(), start.end())) < 0:
        raise Damage(f"it ends before $End{name}")
    return memoryview(content)[start.end() : end]


def _nodes_22(section: _Section) -> tuple[Integers, Floats]:
    """Their tags and their coordinates."""
    count = section.total()
    if section.binary:
        rows = section.take(np.dtype([("tag", _INT), ("place", _DOUBLE, 3)]), count)
        tags, points = rows["tag"], rows["place"]
    else:
        rows = section.take(_DOUBLE, 4 * count).reshape(count, 4)
        tags, points = rows[:, 0], rows[:, 1:]
    section.finish()
    return tags.astype(np.int64), points


def _nodes_41(section: _Section) -> tuple[Integers, Floats]:
    tags, points = [np.zeros(0, np.int64)], [np.zeros((0, 3))]
    for _ in range(section.integers(section.size, 4)[0]):
        dimension, _, parametric = section.integers(_INT, 3)
        (count,), width = section.integers(section.size, 1), 3 + dimension * parametric
        tags.append(section.take(section.size, count).astype(np.int64))
        points.append(section.take(_DOUBLE, count * width).reshape(count, width)[:, :3])
    section.finish()
    return np.concatenate(tags), np.concatenate(points)


def _elements_22(section: _Section) -> Iterator[_Elements]:
    """Each is its number, its labels and its points. The first label is its physical group.

    In text, the type and the count of labels follow the number. In binary, they head a batch.
    """
    left, words = section.total(), section.rest(_INT)
    while left > 0 and len(words) > 3:
        code, count, labels = words[:3].tolist() if section.binary else (words[1], 1, words[2])
        (kind, points), head = element_type(int(code)), 3 if section.binary else 0
        width = (1 if section.binary else 3) + labels + points
        if labels < 0 or count < 0 or head + count * width > len(words):
            break
        batches = _alike(words, head + count * width, slice(0 if section.binary else 1, 3))
        rows = batches[:, head:].reshape(-1, width)
        yield _Elements(Block(kind, rows[:, -points:]), rows[:, -points - labels : -points][:, :1])
        left, words = left - len(rows), words[batches.size :]
    if left or len(words):
        raise Damage("$Elements does not hold what it announces")


def _alike(words: Integers, width: int, columns: slice) -> Integers:
    """The leading rows of `width` words that agree in `columns`."""
    rows, reach = words[: len(words) // width * width].reshape(-1, width), 16
    while True:  # a short run is found without a look at the whole file
        differs = (rows[:reach, columns] != rows[0, columns]).any(axis=1)
        if differs.any() or reach >= len(rows):
            return rows[: differs.argmax() or None]
        reach *= 8


def _entity_groups(section: _Section) -> dict[tuple[int, int], list[int]]:
    """The physical groups of each (dimension, entity), up to the surfaces."""

    def tags() -> list[int]:
        return section.integers(_INT, section.integers(section.size, 1)[0])

    groups = {}
    for dimension, count in enumerate(section.integers(section.size, 4)[:3]):
        for _ in range(count):
            (entity,) = section.integers(_INT, 1)
            section.take(_DOUBLE, 6 if dimension else 3)  # its extent
            groups[dimension, entity] = tags()
            if dimension:
                tags()  # the entities that bound it
    return groups


def _elements_41(
    section: _Section, entities: Mapping[tuple[int, int], list[int]]
) -> Iterator[_Elements]:
    for _ in range(section.integers(section.size, 4)[0]):
        dimension, entity, code = section.integers(_INT, 3)
        (count,), (kind, points) = section.integers(section.size, 1), element_type(code)
        rows = section.take(section.size, count * (1 + points)).reshape(count, 1 + points)
        groups = np.array(entities.get((dimension, entity), []), np.int64)
        yield _Elements(Block(kind, rows[:, 1:]), np.broadcast_to(groups, (count, len(groups))))
    section.finish()


def _renumbered(runs: Sequence[_Elements], tags: Integers) -> list[_Elements]:
    """With only their corners, as places among `tags`. A tag that no point has becomes -1."""
    if not len(tags):
        raise InputError("it has no points. In Gmsh, mesh the geometry before you save it.")
    order = np.argsort(tags, kind="stable")
    rising, renumbered = tags[order], []
    gapless = (np.diff(rising) == 1).all()
    for (kind, cells), groups in runs:
        wanted = cells[:, : len(family_of(kind).corners)].astype(np.int64)
        places = wanted - rising[0] if gapless else np.searchsorted(rising, wanted)
        places = places.clip(0, len(tags) - 1)
        corners = np.where(rising[places] == wanted, order[places], -1)
        renumbered.append(_Elements(Block(kind, corners), groups))
    return renumbered


def _groups(
    runs: Sequence[_Elements], names: Mapping[tuple[int, int], str]
) -> dict[str, list[Block]]:
    """A negative tag only reverses the element."""
    groups = defaultdict(list)
    for (kind, cells), tags in runs:
        if (dimension := family_of(kind).dimension) in (1, 2):
            for tag in filter(None, np.unique(abs(tags)).tolist()):
                members = cells[(abs(tags) == tag).any(axis=1)]
                groups[names.get((dimension, tag), str(tag))].append(Block(kind, members))
    return groups


def _without_repeats(blocks: Sequence[Block]) -> list[Block]:
    """Format 2.2 lists a cell once for each physical group that it is in, one after the other."""
    changes = (np.diff(np.sort(cells), axis=0, prepend=-2).any(axis=1) for _, cells in blocks)
    return [Block(kind, cells[new]) for (kind, cells), new in zip(blocks, changes, strict=True)]
