"""Meshes of the unit square, and their SU2 files."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self

import numpy as np


@dataclass
class Square:
    points: np.ndarray
    cells: list
    groups: dict = field(default_factory=dict)

    def with_(self, **changes: Any) -> Self:
        return replace(self, **changes)


def square(n: int = 6, kind: str = "triangles", jitter: float = 0.2) -> Square:
    """`kind` is triangles, quads or mixed. Inner points are moved at random."""
    index = np.arange((n + 1) ** 2).reshape(n + 1, n + 1)
    points = np.stack(np.meshgrid(*[np.linspace(0, 1, n + 1)] * 2), axis=-1)
    points[1:-1, 1:-1] += np.random.default_rng(0).uniform(-jitter, jitter, (n - 1, n - 1, 2)) / n
    cells = []
    for j, i in np.ndindex(n, n):
        a, b, c, d = index[j, i], index[j, i + 1], index[j + 1, i + 1], index[j + 1, i]
        whole = kind == "quads" or (kind == "mixed" and (i + j) % 3 == 0)
        cells += [[a, b, c, d]] if whole else [[a, b, c], [a, c, d]]
    lines = {"left": index[:, 0], "right": index[:, -1], "bottom": index[0], "top": index[-1]}
    groups = {
        name: np.stack([line[:-1], line[1:]], axis=1).tolist() for name, line in lines.items()
    }
    return Square(points.reshape(-1, 2), cells, groups)


def text_rows(rows: Iterable[Iterable[object]]) -> list[str]:
    return [" ".join(map(str, row)) for row in rows]


def su2_text(mesh: Square, points_first: bool = False) -> str:
    codes = {2: 3, 3: 5, 4: 9}
    cells = [
        f"NELEM= {len(mesh.cells)}",
        *text_rows([codes[len(c)], *c, k] for k, c in enumerate(mesh.cells)),
    ]
    points = [f"NPOIN= {len(mesh.points)}", *text_rows(mesh.points.tolist())]
    lines = [
        "NDIME= 2",
        *(points + cells if points_first else cells + points),
        f"NMARK= {len(mesh.groups)}",
    ]
    for name, edges in mesh.groups.items():
        lines += [
            f"MARKER_TAG= {name}",
            f"MARKER_ELEMS= {len(edges)}",
            *text_rows([3, *e] for e in edges),
        ]
    return "\n".join(lines) + "\n"


def write_su2(mesh: Square, name: str = "box.su2") -> str:
    Path(name).write_text(su2_text(mesh), encoding="utf-8")
    return name
