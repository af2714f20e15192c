"""Small meshes of the unit square, and writers for the forms in which people have them."""

import subprocess
from dataclasses import dataclass, field, replace
from pathlib import Path

import meshio
import numpy as np

from hpcipm.mesh import cell_records, read_mesh


@dataclass
class Square:
    points: np.ndarray
    cells: list
    groups: dict = field(default_factory=dict)

    def with_(self, **changes):
        return replace(self, **changes)


def square(n=6, kind="triangles", jitter=0.2):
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


def _rows(rows):
    return [" ".join(map(str, row)) for row in rows]


def su2_text(mesh, points_first=False):
    codes = {2: 3, 3: 5, 4: 9}
    cells = [
        f"NELEM= {len(mesh.cells)}",
        *_rows([codes[len(c)], *c, k] for k, c in enumerate(mesh.cells)),
    ]
    points = [f"NPOIN= {len(mesh.points)}", *_rows(mesh.points.tolist())]
    lines = [
        "NDIME= 2",
        *(points + cells if points_first else cells + points),
        f"NMARK= {len(mesh.groups)}",
    ]
    for name, edges in mesh.groups.items():
        lines += [
            f"MARKER_TAG= {name}",
            f"MARKER_ELEMS= {len(edges)}",
            *_rows([3, *e] for e in edges),
        ]
    return "\n".join(lines) + "\n"


def write_su2(mesh, name="box.su2"):
    Path(name).write_text(su2_text(mesh), encoding="utf-8")
    return name


_GMSH_TYPES = {2: 1, 3: 2, 4: 3, 6: 9}


def _gmsh_head(version, mesh, named):
    names = [f'1 {tag} "{name}"' for tag, name in enumerate(mesh.groups, 1)]
    section = ["$PhysicalNames", str(len(names)), *names, "$EndPhysicalNames"]
    return ["$MeshFormat", f"{version} 0 8", "$EndMeshFormat", *section * named]


def _in_3d(points):
    return np.pad(points, ((0, 0), (0, 3 - points.shape[1]))).tolist()


def gmsh22_text(mesh, named=True, surfaces=(99,)):
    elements = [(tag, edge) for tag, edges in enumerate(mesh.groups.values(), 1) for edge in edges]
    elements += [(tag, cell) for cell in mesh.cells for tag in surfaces]
    rows = (
        [k, _GMSH_TYPES[len(c)], 2, tag, 1, *np.add(c, 1)] for k, (tag, c) in enumerate(elements, 1)
    )
    nodes = _rows([k, *point] for k, point in enumerate(_in_3d(mesh.points), 1))
    return "\n".join(
        [
            *_gmsh_head("2.2", mesh, named),
            *["$Nodes", str(len(nodes)), *nodes, "$EndNodes"],
            *["$Elements", str(len(elements)), *_rows(rows), "$EndElements", ""],
        ]
    )


def gmsh41_text(mesh, named=True, curve_tags=None):
    """As with SaveAll: a corner point and the surface are saved, though in no group."""
    count, curves = len(mesh.points), len(mesh.groups)
    tags = curve_tags or [[k] for k in range(1, curves + 1)]
    entities = [[1, curves, 1, 0], [1, 0, 0, 0, 0]]
    entities += [[k, 0, 0, 0, 1, 1, 0, len(t), *t, 0] for k, t in enumerate(tags, 1)]
    entities += [[1, 0, 0, 0, 1, 1, 0, 0, 0]]
    blocks = [(0, 1, 15, [[0]]), *((1, k, 1, e) for k, e in enumerate(mesh.groups.values(), 1))]
    blocks += [(2, 1, _GMSH_TYPES[len(mesh.cells[0])], mesh.cells)]
    total, rows, number = sum(len(block[3]) for block in blocks), [], 0
    for *head, cells in blocks:
        rows += [
            [*head, len(cells)],
            *([number + k, *np.add(c, 1)] for k, c in enumerate(cells, 1)),
        ]
        number += len(cells)
    nodes = [
        [1, count, 1, count],
        [2, 1, 0, count],
        *([k + 1] for k in range(count)),
        *_in_3d(mesh.points),
    ]
    return "\n".join(
        [
            *_gmsh_head("4.1", mesh, named),
            *["$Entities", *_rows(entities), "$EndEntities", "$Nodes", *_rows(nodes), "$EndNodes"],
            *["$Elements", *_rows([[len(blocks), total, 1, total], *rows]), "$EndElements", ""],
        ]
    )


def as_meshio(mesh, key):
    """Triangles, and edges numbered from 1 in the cell data `key`."""
    tags = np.concatenate([[k] * len(edges) for k, edges in enumerate(mesh.groups.values(), 1)])
    cells = [
        ("line", np.concatenate(list(mesh.groups.values()))),
        ("triangle", np.array(mesh.cells)),
    ]
    return meshio.Mesh(
        np.array(_in_3d(mesh.points)), cells, cell_data={key: [tags, np.full(len(mesh.cells), 99)]}
    )


def gmsh(text, *flags):
    Path("a.geo").write_text(f'SetFactory("OpenCASCADE");\n{text}\n', encoding="utf-8")
    subprocess.run(["gmsh", "-3", "a.geo", *flags], check=True, timeout=60)
    return "a.msh"


def measures(name, notes=()):
    """Cells, volume, outer area and each boundary's area. The notes must have these words."""
    mesh = read_mesh(Path(name))
    records = cell_records(mesh, mesh.twins, np.zeros_like(mesh.twins))
    areas = records["areas"][np.argsort(records["number"])].ravel()
    assert len(mesh.notes) == len(notes), mesh.notes
    assert all(part in note for part, note in zip(notes, mesh.notes, strict=True)), mesh.notes
    return (
        len(mesh.cells),
        round(records["volume"].sum(), 5),
        round(areas[mesh.twins < 0].sum(), 5),
        {key: round(areas[sides].sum(), 5) for key, sides in mesh.boundaries.items()},
    )
