"""Repacks the points and elements of a Gmsh file that meshio cannot take as they are.

That is one with parametric coordinates, or with tags that are 0 or very large. It is also one in
format 2.2 that is long or binary, where meshio would take each element apart and be slow.
A damaged section is named on the way.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from hpcipm.arrays import Floats, Integers
from hpcipm.errors import InputError
from hpcipm.mesh.formats.cleaning import NO_SUCH_POINT
from hpcipm.mesh.formats.gmsh_types import KINDS, POINTS
from hpcipm.mesh.formats.parsing import Damage, numbers_in

_POINT = np.dtype([("tag", "i4"), ("place", "f8", 3)])
Run = tuple[int, Integers, Integers]  # the type, each element's label, and its points' tags


class Sections(NamedTuple):
    version: str
    binary: bool
    size: int  # of a count, in bytes
    nodes: bytes
    elements: bytes


class _Numbers:
    """Those of a section, to be taken in turn."""

    def __init__(self, file: Sections, name: str, body: bytes, kind: type[np.generic]) -> None:
        self.name, self.binary, self.size = name, file.binary, f"u{file.size}"
        if file.version == "2.2":  # its length is text even in a binary file
            total, _, body = body.lstrip().partition(b"\n")
            self.total = int(numbers_in(total, np.int64, name).sum())
        self.left = np.frombuffer(body, np.uint8) if self.binary else numbers_in(body, kind, name)

    def take(self, kind: str | np.dtype[np.void], count: int) -> np.ndarray:
        length = int(count) * (np.dtype(kind).itemsize if self.binary else 1)
        if not 0 <= length <= len(self.left):
            raise Damage(f"{self.name} holds less than it announces")
        taken, self.left = self.left[:length], self.left[length:]
        return taken.view(kind) if self.binary else taken

    def blocks(self) -> Iterator[list[int]]:
        """The four numbers that head each block in format 4.1."""
        for _ in range(int(self.take(self.size, 4)[0])):
            yield [int(number) for number in (*self.take("i4", 3), *self.take(self.size, 1))]


def repacked(file: Sections) -> Sections:
    """As binary format 2.2, with long batches, one label for each element, and tags from 1."""
    if file.version == "4.0":
        raise InputError(
            "it is damaged, or has parametric coordinates in format 4.0. Save it again with "
            "gmsh -format msh41."
        )
    nodes = _Numbers(file, "$Nodes", file.nodes, np.float64)
    elements = _Numbers(file, "$Elements", file.elements, np.int64)
    tags, places = (_nodes_22 if file.version == "2.2" else _nodes_41)(nodes)
    runs = list((_runs_22 if file.version == "2.2" else _runs_41)(elements))
    for section in (nodes, elements):
        if len(section.left) > 3 * file.binary:
            raise Damage(f"{section.name} holds more than it announces")
    if not len(tags):
        raise InputError("it has no points. In Gmsh, mesh the geometry before you save it.")
    points, order = np.empty(len(tags), _POINT), np.argsort(tags, kind="stable")
    points["tag"], points["place"] = np.arange(1, len(tags) + 1), places
    rising, batches = tags[order], []
    gapless = (np.diff(rising) == 1).all()
    runs = [run for run in runs if len(run[1]) and KINDS[run[0]] != "vertex"]
    for code, labels, wanted in runs:
        found = wanted - rising[0] if gapless else np.searchsorted(rising, wanted)
        if (rising[found := found.clip(0, len(tags) - 1)] != wanted).any():
            raise InputError(NO_SUCH_POINT)
        rows = np.column_stack([labels, labels, order[found] + 1])  # the first, its number, is idle
        batches.append(np.append([code, len(rows), 1], rows).astype("i4").tobytes())
    count = sum(len(labels) for _, labels, _ in runs)
    bodies = (len(tags), points.tobytes()), (count, b"".join(batches))
    return Sections("2.2", True, 8, *(b"%d\n%b\n" % body for body in bodies))


def _nodes_22(nodes: _Numbers) -> tuple[Integers, Floats]:
    if nodes.binary:
        rows = nodes.take(_POINT, nodes.total)
        return rows["tag"].astype(np.int64), rows["place"]
    rows = nodes.take("f8", 4 * nodes.total).reshape(-1, 4)
    return rows[:, 0].astype(np.int64), rows[:, 1:]


def _nodes_41(nodes: _Numbers) -> tuple[Integers, Floats]:
    tags, places = [np.zeros(0, np.int64)], [np.zeros((0, 3))]
    for dimension, _, parametric, count in nodes.blocks():
        width = 3 + dimension * parametric
        tags.append(nodes.take(nodes.size, count).astype(np.int64))
        places.append(nodes.take("f8", count * width).reshape(count, width)[:, :3])
    return np.concatenate(tags), np.concatenate(places)


def _runs_22(elements: _Numbers) -> Iterator[Run]:
    """In text, the type and the count of labels follow the number. In binary, they head a batch."""
    binary, left = elements.binary, elements.total
    words = elements.take("i4", len(elements.left) // (4 if binary else 1))
    while left > 0 and len(words) > 3:
        code, count, labels = map(int, words[:3] if binary else (words[1], 1, words[2]))
        points, head = _points(code), 3 * binary
        width = (1 if binary else 3) + labels + points
        if labels < 0 or count < 0 or head + count * width > len(words):
            break
        batches = _alike(words, head + count * width, slice(0 if binary else 1, 3))
        rows = batches[:, head:].reshape(-1, width)
        yield code, rows[:, -points - labels] * (labels > 0), rows[:, -points:]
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


def _runs_41(elements: _Numbers) -> Iterator[Run]:
    for _, entity, code, count in elements.blocks():
        width = 1 + _points(code)
        rows = elements.take(elements.size, count * width).reshape(count, width)
        yield code, np.full(count, entity), rows[:, 1:].astype(np.int64)


def _points(code: int) -> int:
    if code not in KINDS:
        raise InputError(
            f"it has elements of Gmsh's type {code}. Mesh with triangles and quads, or with "
            "tetrahedra, hexahedra, prisms and pyramids."
        )
    return int(POINTS[KINDS[code]])
