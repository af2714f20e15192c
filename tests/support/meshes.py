"""Writes the meshes of benchmarks.problems in the forms in which people have them."""

import subprocess
from pathlib import Path

import meshio
import numpy as np

from benchmarks.problems.squares import text_rows
from hpcipm.mesh import cell_records, read_mesh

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
    nodes = text_rows([k, *point] for k, point in enumerate(_in_3d(mesh.points), 1))
    return "\n".join(
        [
            *_gmsh_head("2.2", mesh, named),
            *["$Nodes", str(len(nodes)), *nodes, "$EndNodes"],
            *["$Elements", str(len(elements)), *text_rows(rows), "$EndElements", ""],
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
            *[
                "$Entities",
                *text_rows(entities),
                "$EndEntities",
                "$Nodes",
                *text_rows(nodes),
                "$EndNodes",
            ],
            *["$Elements", *text_rows([[len(blocks), total, 1, total], *rows]), "$EndElements", ""],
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


def cube_as_meshio(mesh, key):
    """One block for each type. The cell data `key` numbers the groups from 1."""
    faces = [(face, k) for k, group in enumerate(mesh.groups.values(), 1) for face in group]
    solids = [(cell, 99) for cell in mesh.cells]
    types = [("triangle", 3, faces), ("quad", 4, faces), ("tetra", 4, solids)]
    types += [("pyramid", 5, solids), ("wedge", 6, solids), ("hexahedron", 8, solids)]
    blocks, tags = [], []
    for name, corners, rows in types:
        if own := [row for row in rows if len(row[0]) == corners]:
            blocks.append((name, np.array([cell for cell, _ in own])))
            tags.append(np.array([tag for _, tag in own]))
    return meshio.Mesh(mesh.points, blocks, cell_data={key: tags})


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
