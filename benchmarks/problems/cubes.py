"""Meshes of the unit cube in every kind of solid cell, and their SU2 files."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import numpy as np

KINDS = ("tetrahedra", "hexahedra", "prisms", "pyramids", "mixed")
SIDES = {
    "left": (0, 0),
    "right": (0, 1),
    "bottom": (1, 0),
    "top": (1, 1),
    "back": (2, 0),
    "front": (2, 1),
}
#: A rotation that leaves no axis in a coordinate plane.
ASKEW = np.array([[2, -1, 2], [2, 2, -1], [-1, 2, 2]]) / 3

_CORNERS = [(x, y, z) for z in (0, 1) for x, y in ((0, 0), (1, 0), (1, 1), (0, 1))]
#: In the order of SIDES, each from its lowest corner, so that neighbours cut it alike.
_FACES = [(0, 3, 7, 4), (1, 2, 6, 5), (0, 1, 5, 4), (3, 2, 6, 7), (0, 1, 2, 3), (4, 5, 6, 7)]
_MIRRORS = {
    4: (1, 0, 2, 3),
    5: (3, 2, 1, 0, 4),
    6: (3, 4, 5, 0, 1, 2),
    8: (4, 5, 6, 7, 0, 1, 2, 3),
}


@dataclass
class Cube:
    points: np.ndarray
    cells: list
    groups: dict

    def with_(self, **changes: Any) -> Self:
        return replace(self, **changes)

    def mirrored(self, every: int = 1) -> Self:
        cells = [
            cell if k % every else [cell[corner] for corner in _MIRRORS[len(cell)]]
            for k, cell in enumerate(self.cells)
        ]
        return self.with_(cells=cells)


def _halves(quad: Sequence[int]) -> list:
    a, b, c, d = quad
    return [(a, b, c), (a, c, d)]


def _pieces(kind: str) -> tuple[list, list]:
    """How a brick is cut, and the faces on each of its sides. Corner 8 is its centre."""
    cut = {"tetrahedra": range(6), "prisms": (4, 5), "both": (4, 5)}.get(kind, ())
    sides = [_halves(face) if k in cut else [face] for k, face in enumerate(_FACES)]
    cells = {
        "hexahedra": [tuple(range(8))],
        "prisms": [(0, 1, 2, 4, 5, 6), (0, 2, 3, 4, 6, 7)],
        "tetrahedra": [(0, a, b, 6) for a, b in itertools.pairwise((1, 2, 3, 7, 4, 5, 1))],
    }
    return cells.get(kind) or [(*face, 8) for side in sides for face in side], sides


def cube(
    counts: int | Sequence[int] = 3,
    kind: str = "mixed",
    jitter: float = 0.2,
    size: Sequence[float] = (1, 1, 1),
) -> Cube:
    """Inner points are moved at random, which warps the quads. Cells have either orientation.

    A mixed cube has slices of hexahedra, of prisms, and of pyramids with tetrahedra.
    """
    counts = np.broadcast_to(counts, 3)
    grid = np.moveaxis(np.indices(counts + 1, float), 0, -1)
    inner = grid[1:-1, 1:-1, 1:-1]
    inner += np.random.default_rng(0).uniform(-jitter, jitter, inner.shape)
    index = np.arange(grid[..., 0].size).reshape(counts + 1)
    points, cells, groups = list(grid.reshape(-1, 3)), [], {name: [] for name in SIDES}
    for brick in np.ndindex(*counts):
        own = ("hexahedra", "prisms", "both")[brick[0] % 3] if kind == "mixed" else kind
        corners = [int(index[tuple(np.add(brick, step))]) for step in _CORNERS]
        if own in ("pyramids", "both"):
            points.append(np.mean([points[corner] for corner in corners], axis=0))
            corners.append(len(points) - 1)
        pieces, sides = _pieces(own)
        cells += [[corners[k] for k in piece] for piece in pieces]
        for (name, (axis, end)), faces in zip(SIDES.items(), sides, strict=True):
            if brick[axis] == end * (counts[axis] - 1):
                groups[name] += [[corners[k] for k in face] for face in faces]
    return Cube(np.array(points) * size / counts, cells, groups)


def su2_text(mesh: Cube) -> str:
    def rows(codes: dict[int, int], cells: list) -> list[str]:
        return [" ".join(map(str, [codes[len(cell)], *cell])) for cell in cells]

    lines = ["NDIME= 3", f"NELEM= {len(mesh.cells)}"]
    lines += rows({4: 10, 5: 14, 6: 13, 8: 12}, mesh.cells)
    lines += [f"NPOIN= {len(mesh.points)}", *(" ".join(map(str, p)) for p in mesh.points.tolist())]
    lines += [f"NMARK= {len(mesh.groups)}"]
    for name, faces in mesh.groups.items():
        lines += [f"MARKER_TAG= {name}", f"MARKER_ELEMS= {len(faces)}", *rows({3: 5, 4: 9}, faces)]
    return "\n".join(lines) + "\n"


def write_su2(mesh: Cube, name: str = "cube.su2") -> str:
    Path(name).write_text(su2_text(mesh), encoding="utf-8")
    return name
