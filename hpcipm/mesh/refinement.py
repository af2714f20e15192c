"""Cuts each cell of a mesh into 4 or 8, and a pyramid into 6 and 4 tetrahedra.

A new point is the mean of some old ones: the ends of an edge, or the corners of a quad or a cell.
Those on the boundary then move onto the smooth shape through the old points, and the rest follow.
DMPlex could make the cuts, but one process runs without PETSc.
"""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from hpcipm.arrays import Floats, Integers
from hpcipm.errors import InputError
from hpcipm.mesh import bulges
from hpcipm.mesh.measures import measured
from hpcipm.mesh.mesh import OPEN, Mesh
from hpcipm.mesh.shapes import padded
from hpcipm.mesh.skin import distinct
from hpcipm.mesh.spline import Spline
from hpcipm.mesh.vectors import chunks, coordinates, norm

#: A child's corners, each as the corners of the parent whose mean it is.
Child = Sequence[str]

_SEGMENT = ["0", "01"], ["01", "1"]
_TRIANGLE = ["0", "01", "02"], ["01", "1", "12"], ["02", "12", "2"], ["01", "12", "02"]
_QUAD = (
    ["0", "01", "0123", "03"],
    ["01", "1", "12", "0123"],
    ["0123", "12", "2", "23"],
    ["03", "0123", "23", "3"],
)
_TETRAHEDRON = (
    *(["".join(sorted({tip, corner})) for corner in "0123"] for tip in "0123"),
    *(["01", "23", a, b] for a, b in itertools.pairwise(["02", "03", "13", "12", "02"])),
)
_PYRAMID = (
    *([*quad, f"{k}4"] for k, quad in enumerate(_QUAD)),
    ["04", "14", "24", "34", "4"],
    ["04", "34", "24", "14", "0123"],
    *(
        [f"{min(a, b)}{max(a, b)}", f"{b}4", f"{a}4", "0123"]
        for a, b in ((1, 0), (2, 1), (3, 2), (0, 3))
    ),
)
#: Each brings another of a tetrahedron's three diagonals to the place of its table's.
_DIAGONALS = np.array([(0, 1, 2, 3), (0, 2, 3, 1), (0, 3, 1, 2)])
_LEAST_SHARE = 0.2  # of its volume, that a cell keeps when the boundary bulges


def _extruded(base: Sequence[Child], count: int) -> list[Child]:
    """The two layers over each child of a base with so many corners."""
    raised = str.maketrans("0123", "".join(str(k + count) for k in range(4)))
    layers = [
        [child, [p + p.translate(raised) for p in child], [p.translate(raised) for p in child]]
        for child in base
    ]
    return [[*lower, *upper] for each in layers for lower, upper in itertools.pairwise(each)]


_FACES = {2: _SEGMENT, 3: _TRIANGLE, 4: _QUAD}
_SOLIDS = {4: _TETRAHEDRON, 5: _PYRAMID, 6: _extruded(_TRIANGLE, 3), 8: _extruded(_QUAD, 4)}


class _Cuts:
    """The new points of a mesh. They follow the old ones, in the order of their sets."""

    def __init__(self, mesh: Mesh) -> None:
        self._mesh, self._tables = mesh, _SOLIDS if mesh.dimension == 3 else _FACES
        self.kinds = _by_corners(mesh.cells)
        if mesh.dimension == 3 and 4 in self.kinds:
            self.kinds[4] = _along_shortest_diagonal(mesh.points, self.kinds[4])
        wanted: dict[int, list[Integers]] = {}
        for count, cells in self.kinds.items():
            for own in {own for child in self._tables[count] for own in child if len(own) > 1}:
                wanted.setdefault(len(own), []).append(np.sort(cells[:, [*map(int, own)]]))
        #: By size: the sets of old points.
        self.sets = {size: distinct(np.concatenate(wanted[size]))[0] for size in sorted(wanted)}
        ends = itertools.accumulate(map(len, self.sets.values()), initial=len(mesh.points))
        self._firsts = dict(zip(self.sets, ends, strict=False))
        means = (mesh.points[own].mean(axis=1) for own in self.sets.values())
        self.points = np.concatenate([mesh.points, *means])

    def numbers(self, sets: Integers) -> Integers:
        """Of the points that are the means of these rows, or -1 where no cell has that."""
        if sets.shape[1] == 1:
            return sets[:, 0]
        known = self.sets.get(sets.shape[1], sets[:0])
        _, inverse = distinct(np.concatenate([known, np.sort(sets)]))
        numbers = np.full(len(inverse), -1)
        numbers[inverse[: len(known)]] = self._firsts.get(sets.shape[1], 0) + np.arange(len(known))
        return numbers[inverse[len(known) :]]

    def cells(self) -> Integers:
        return self._children(self.kinds, self._tables, self._mesh.cells.shape[1])

    def faces(self, faces: Integers) -> Integers:
        found = self._children(_by_corners(faces), _FACES, faces.shape[1])
        return found[(found >= 0).all(axis=1)]

    def _children(
        self, kinds: dict[int, Integers], tables: Mapping[int, Sequence[Child]], width: int
    ) -> Integers:
        found = [np.zeros((0, width), np.int64)]
        for count, parents in kinds.items():
            numbers: dict[str, Integers] = {}
            names = sorted({own for child in tables[count] for own in child}, key=len)
            for alike in ([*group] for _, group in itertools.groupby(names, len)):
                sets = np.concatenate([parents[:, [*map(int, own)]] for own in alike])
                numbers |= zip(alike, self.numbers(sets).reshape(len(alike), -1), strict=True)
            children = (
                np.stack([numbers[own] for own in child], axis=1) for child in tables[count]
            )
            found.append(np.stack([padded(c, width) for c in children], axis=1).reshape(-1, width))
        return np.concatenate(found)


def refined(mesh: Mesh) -> Mesh:
    cuts = _Cuts(mesh)
    groups = {name: cuts.faces(faces) for name, faces in mesh.groups.items()}
    flat = Mesh(cuts.points, cuts.cells(), groups, mesh.notes)
    members, shifts = _boundary_shifts(mesh, cuts)
    if abs(shifts).max() <= 1e-12 * np.ptp(mesh.bounds):
        return flat
    places, inverse = distinct(flat.points[members])
    values = np.zeros_like(places)
    values[inverse] = shifts
    curved = replace(flat, points=flat.points + Spline(places).through(values)(flat.points))
    _check_cells(flat, curved)
    return curved


def _by_corners(rows: Integers) -> dict[int, Integers]:
    """Cells or faces by their number of corners, without the padding."""
    is_new = ~np.tril(rows[:, :, None] == rows[:, None, :], -1).any(axis=2)
    counts = is_new.sum(axis=1)
    return {
        k: rows[is_new & (counts == k)[:, None]].reshape(-1, k)
        for k in np.unique(counts).tolist()
        if k > 1
    }


def _along_shortest_diagonal(points: Floats, cells: Integers) -> Integers:
    """Or the inner children would get flatter with each cut."""
    lengths = [
        norm(points[cells[:, order]].swapaxes(1, 2) @ [1, 1, -1, -1]) for order in _DIAGONALS
    ]
    return np.take_along_axis(cells, _DIAGONALS[np.argmin(lengths, axis=0)], axis=1)


def _boundary_shifts(mesh: Mesh, cuts: _Cuts) -> tuple[Integers, Floats]:
    """All points on the boundary, and how far each moves. A quad's middle follows its edges."""
    faces = mesh.side_points[mesh.twins == OPEN]
    if mesh.dimension == 2:
        edges, found = faces, bulges.of_curves(mesh.points, faces)
    else:
        edges, found = bulges.of_surfaces(mesh.points, faces)
    shifts = np.zeros_like(cuts.points)
    shifts[cuts.numbers(edges)] = found
    if len(quads := _by_corners(faces).get(4, faces[:0])):
        sides = np.stack([quads, np.roll(quads, 1, axis=1)], axis=-1).reshape(-1, 2)
        shifts[cuts.numbers(quads)] = shifts[cuts.numbers(sides)].reshape(-1, 4, 3).sum(axis=1) / 2
    members = np.unique(cuts.faces(faces))
    return members, shifts[members]


def _check_cells(flat: Mesh, curved: Mesh) -> None:
    outlines = flat.side_points.reshape(len(flat.cells), flat.faces_per_cell, -1)
    for rows in chunks(len(outlines)):
        before, after = (measured(each.points[outlines[rows]]) for each in (flat, curved))
        for cell in np.flatnonzero(after.volumes < _LEAST_SHARE * before.volumes):
            raise InputError(
                f"mesh.refine would crush a cell at {coordinates(before.centroids[cell])}, where "
                "the boundary is too curved for the cells beside it. Make a finer mesh with your "
                "mesher."
            )
