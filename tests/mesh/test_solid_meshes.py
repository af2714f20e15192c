"""Meshes in three dimensions: their files, their geometry, and their faults."""

import random
import subprocess
from pathlib import Path

import meshio
import numpy as np
import pytest
from scipy.spatial import ConvexHull
from support.cases import BOX, write_case
from support.commands import command
from support.meshes import cube_as_meshio

from benchmarks.problems.cubes import ASKEW, KINDS, SIDES, Cube, cube, su2_text, write_su2
from hpcipm.mesh import cell_records, read_mesh, structured_mesh
from hpcipm.mesh.curve import curve_order
from hpcipm.mesh.geometry import Wishes
from hpcipm.mesh.gradients import gradient_weights
from hpcipm.mesh.locating import contact, locate
from hpcipm.mesh.periodic import PeriodicPairs
from hpcipm.mesh.shapes import corner_counts

CUBE = BOX | {"mesh": {"file": "cube.su2"}, "initial": BOX["initial"] | {"velocity": [0, 0, 0]}}
MIXED = cube()
BRICK = cube(1, "hexahedra")


def read(mesh):
    return read_mesh(Path(write_su2(mesh)))


def records_of(mesh, periodic=False):
    """In the file's order."""
    pairs = PeriodicPairs(mesh)
    for pair in np.reshape(list(SIDES), (3, 2)) if periodic else ():
        pairs.join(*pair)
    records = cell_records(mesh, pairs.twins, np.zeros_like(pairs.twins), Wishes(slopes=True))
    return records[np.argsort(records["number"])]


def contents(mesh):
    """All that a mesh holds, in no order of its cells."""
    faces = {name: mesh.side_points[sides] for name, sides in mesh.boundaries.items()}
    lists = {name: sorted(rows.tolist()) for name, rows in (faces | {"": mesh.cells}).items()}
    return mesh.points.tolist(), lists


def check(mesh, overrides=None):
    write_su2(mesh)
    return command("check", write_case(CUBE, overrides))


@pytest.mark.parametrize("kind", KINDS)
def test_warped_cells_are_closed_and_fill_the_cube(kind):
    mesh = read(cube(3, kind, jitter=0.3))
    records = records_of(mesh)
    vectors = records["areas"][..., None] * records["normals"]
    assert abs(vectors.sum(axis=1)).max() < 1e-16
    assert records["volume"].min() > 0
    assert records["volume"].sum() == pytest.approx(1, abs=1e-14)
    np.testing.assert_allclose(records["volume"] @ records["centroid"], 0.5, atol=1e-14)

    sides = np.flatnonzero(mesh.twins >= 0)
    vectors = vectors.reshape(-1, 3)
    np.testing.assert_array_equal(vectors[sides], -vectors[mesh.twins[sides]])
    for name, (axis, end) in SIDES.items():
        total = vectors[mesh.boundaries[name]].sum(axis=0)
        np.testing.assert_allclose(total, (2 * end - 1) * np.eye(3)[axis], atol=1e-14)
    padding = records["neighbours"] == records["number"][:, None]
    np.testing.assert_array_equal(padding, records["areas"] == 0)
    np.testing.assert_array_equal(padding, np.sort(padding, axis=1))


def test_cells_with_flat_faces_have_the_measures_of_their_convex_hulls():
    mesh = cube(jitter=0)
    points = mesh.points / (1 + mesh.points @ [0.5, 0.2, 0.9])[:, None] @ ASKEW  # keeps planes
    records = records_of(read(mesh.with_(points=points)))
    hulls = [ConvexHull(points[cell]) for cell in mesh.cells]
    np.testing.assert_allclose(records["volume"], [hull.volume for hull in hulls], rtol=1e-12)
    np.testing.assert_allclose(records["areas"].sum(1), [hull.area for hull in hulls], rtol=1e-12)
    # Gauss's theorem for the field x holds only with the faces' true centroids.
    moments = np.einsum("cf,cfi,cfj->cij", *(records[k] for k in ("areas", "normals", "offsets")))
    assert abs(moments / records["volume"][:, None, None] - np.eye(3)).max() < 1e-12


def test_any_numbering_of_the_corners_gives_one_mesh():
    turned = {
        4: (3, 2, 1, 0),
        5: (2, 3, 0, 1, 4),
        6: (4, 3, 5, 1, 0, 2),
        8: (1, 5, 6, 2, 0, 4, 7, 3),
    }
    cells = [[cell[k] for k in turned[len(cell)]] for cell in MIXED.cells]
    forms = [MIXED, MIXED.mirrored(), MIXED.mirrored(every=2), MIXED.with_(cells=cells)]
    assert len({read(form).fingerprint for form in forms}) == 1


def test_hexahedra_with_repeated_corners_are_the_simpler_cells():
    spread = {4: "01223333", 5: "01234444", 6: "01223455", 8: "01234567"}
    cells = [[cell[int(k)] for k in spread[len(cell)]] for cell in MIXED.cells]
    groups = {name: [[*f, f[-1]][:4] for f in faces] for name, faces in MIXED.groups.items()}
    assert contents(read(Cube(MIXED.points, cells, groups))) == contents(read(MIXED))


@pytest.mark.parametrize("suffix", ["vtu", "xdmf", "med", "msh"])
def test_other_formats(suffix):
    mesh = cube_as_meshio(
        MIXED, {"med": "cell_tags", "msh": "gmsh:physical"}.get(suffix, "boundary")
    )
    mesh.cell_tags = {tag: [name] for tag, name in enumerate(SIDES, 1)}
    named = suffix in ("med", "msh")
    if suffix == "msh":
        mesh.field_data = {name: np.array([tag, 2]) for tag, name in enumerate(SIDES, 1)}
    meshio.write(f"a.{suffix}", mesh, "gmsh22" if suffix == "msh" else None)
    groups = dict(zip(SIDES if named else "123456", MIXED.groups.values(), strict=True))
    assert contents(read_mesh(Path(f"a.{suffix}"))) == contents(read(MIXED.with_(groups=groups)))


#: Three unit cubes in a row: prisms, hexahedra, and tetrahedra that pyramids join to them.
ROW = """
Point(1) = {0, 0, 0, 0.6};
Extrude {0, 1, 0} {Point{1}; Layers{2};}
Extrude {1, 0, 0} {Curve{1}; Layers{2};}
Extrude {1, 0, 0} {Curve{2}; Layers{2}; Recombine;}
Extrude {0, 0, 1} {Surface{5, 9}; Layers{2}; Recombine;}
Extrude {1, 0, 0} {Surface{Surface In BoundingBox{1.9, -1, -1, 2.1, 2, 2}};}
Physical Curve("an edge", 1) = {1};
Physical Surface("floor", 1) = Surface In BoundingBox{-1, -1, -0.1, 4, 2, 0.1};
Physical Surface("inlet", 2) = Surface In BoundingBox{-0.1, -1, -1, 0.1, 2, 2};
Physical Volume("gas", 1) = Volume{:};
"""


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("a.msh", ""),
        ("a.msh", "Mesh.Binary = 1; Mesh.SaveAll = 1;"),
        ("a.msh", 'Mesh.MshFileVersion = 2.2; Physical Volume("again") = {1};'),
        ("a.msh", "Mesh.MshFileVersion = 2.2; Mesh.Binary = 1; Mesh.ElementOrder = 2;"),
        ("a.msh", "Mesh.ElementOrder = 2; Mesh.SecondOrderIncomplete = 1;"),
        ("a.su2", ""),
    ],
)
def test_what_gmsh_writes(name, settings):
    Path("a.geo").write_text(ROW + settings + "\n")
    subprocess.run(["gmsh", "-3", "a.geo", "-o", name], check=True, timeout=60)
    mesh = read_mesh(Path(name))
    records = records_of(mesh)
    areas = records["areas"].ravel()
    assert set(corner_counts(mesh.cells)) == {4, 5, 6, 8}
    assert records["volume"].sum() == pytest.approx(3)
    assert areas[mesh.twins < 0].sum() == pytest.approx(14)
    assert {k: round(areas[s].sum(), 9) for k, s in mesh.boundaries.items()} == {
        "floor": 3,
        "inlet": 1,
    }
    assert bool(mesh.notes) == ("Order" in settings)


def test_vtks_voxels_are_read_and_its_polyhedra_are_named():
    from vtkmodules.vtkCommonDataModel import vtkImageData
    from vtkmodules.vtkFiltersCore import vtkAppendFilter
    from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridWriter

    image, cells, writer = vtkImageData(), vtkAppendFilter(), vtkXMLUnstructuredGridWriter()
    image.SetDimensions(3, 4, 2)
    cells.SetInputData(image)
    writer.SetInputConnection(cells.GetOutputPort())
    writer.SetFileName("a.vtu")
    writer.Write()
    box = structured_mesh([(0, 2), (0, 3), (0, 1)], [2, 3, 1])
    assert read_mesh(Path("a.vtu")).fingerprint == box.fingerprint

    faces = [[0, 2, 1], [0, 1, 3], [1, 2, 3], [2, 0, 3]]
    meshio.Mesh(np.eye(4)[:, :3], [("polyhedron4", [list(map(np.array, faces))])]).write("b.vtu")
    assert "polyhedra" in check(MIXED, {"mesh.file": "b.vtu"}).message


def test_the_box_and_the_scale():
    box = structured_mesh([(0, 2), (0, 3), (0, 5)], [4, 3, 2])
    for name, (axis, end) in SIDES.items():
        middles = box.side_middles(box.boundaries[name])
        assert len(middles) == 24 // (4, 3, 2)[axis]
        assert (middles[:, axis] == end * (2, 3, 5)[axis]).all()
    np.testing.assert_allclose(records_of(box)["volume"], 30 / 24)
    scaled = read_mesh(Path(write_su2(MIXED)), scale=1e-3)
    assert records_of(scaled)["volume"].sum() == pytest.approx(1e-9, rel=1e-12, abs=0)


def test_the_curve_steps_from_each_cell_to_a_neighbour():
    centres = np.indices((16, 16, 16), float).reshape(3, -1).T
    assert (abs(np.diff(centres[curve_order(centres)], axis=0)).sum(axis=1) == 1).all()


def neighbours_of(records):
    wide = "second_neighbours" in records.dtype.names
    return np.hstack([records[key] for key in ["neighbours", *["second_neighbours"] * wide]])


@pytest.mark.parametrize("size", [(1, 1, 1), (1, 1e-4, 1)])
@pytest.mark.parametrize("kind", KINDS)
def test_gradients_are_exact_for_a_linear_field_up_to_the_corners(kind, size):
    mesh = cube(3, kind, size=size)
    records, slope = records_of(read(mesh.with_(points=mesh.points @ ASKEW))), [1, -2, 3]
    spans = records["centroid"][neighbours_of(records)] - records["centroid"][:, None]
    mirrored = np.nonzero(records["neighbours"] < 0)
    spans[mirrored] = (records["offsets"] - records["far_offsets"])[mirrored]
    gradients = np.einsum("ck,cki->ci", spans @ slope, gradient_weights(records))
    assert abs(gradients - slope).max() < 1e-13 / min(size) ** 2  # round-off, by the condition


@pytest.mark.parametrize("size", [(1, 1, 1), (1, 1, 1e-3)])
@pytest.mark.parametrize("kind", KINDS)
def test_advection_with_unlimited_slopes_has_no_growing_mode(kind, size):
    records = records_of(read(cube(3, kind, jitter=0.3, size=size)), periodic=True)
    unit = np.eye(len(records))
    jumps = unit[neighbours_of(records)] - unit[:, None]
    at_faces = unit[:, None] + records["offsets"] @ gradient_weights(records).swapaxes(1, 2) @ jumps
    rates = records["areas"] * (records["normals"] @ np.multiply(size, (1, 0.5, 0.3)))
    leaving = np.maximum(rates, 0)[..., None] * at_faces
    change = -leaving.sum(axis=1)
    np.add.at(change, records["neighbours"], leaving)
    assert np.linalg.eigvals(change / records["volume"][:, None]).real.max() < 1e-9


@pytest.mark.parametrize("kind", KINDS)
def test_probes_find_their_cells(kind):
    mesh = read(cube(3, kind, jitter=0.3))
    centroids = records_of(mesh)["centroid"]
    assert [locate(mesh, point) for point in centroids[::5]] == list(range(0, len(centroids), 5))
    assert None not in [locate(mesh, point) for point in mesh.points[::3]]
    assert None not in [locate(mesh, p) for p in np.random.default_rng(0).random((30, 3))]
    assert locate(mesh, (0.5, 0.5, 1.00001)) is None


TETRAHEDRA = cube(2, "tetrahedra")
BAD = {
    "flat": (MIXED.with_(cells=[[0, 1, 4, 5], *MIXED.cells]), "cell 0 (counting from 0), at (0, "),
    "twisted": (BRICK.with_(cells=[[0, 4, 6, 2, 1, 5, 3, 7]]), "at (0.5, 0.5, 0.5), is tangled"),
    "top turned": (BRICK.with_(cells=[[0, 4, 6, 2, 7, 3, 1, 5]]), "is tangled"),
    "seven corners": (BRICK.with_(cells=[[0, 4, 6, 2, 1, 5, 7, 7]]), "repeats a corner"),
    "inside out": (
        TETRAHEDRA.with_(
            points=TETRAHEDRA.points + 0.7 * (np.arange(27) == 13)[:, None] * [1, 0, 0]
        ),
        "has two cells on one side (cells ",
    ),
    "fin": (BRICK.with_(cells=[[0, 1, 2, k] for k in (4, 5, 6)]), "three cells (cells 0, 1, 2,"),
}


@pytest.mark.parametrize("fault", BAD)
def test_bad_meshes_get_one_message(fault):
    mesh, complaint = BAD[fault]
    outcome = check(mesh)
    assert outcome.status == 2
    assert "cube.su2" in outcome.message
    assert complaint in outcome.message


def test_a_surface_without_a_volume_is_refused():
    cube_as_meshio(MIXED.with_(cells=[]), "boundary").write("skin.vtu")
    message = check(MIXED, {"mesh.file": "skin.vtu"}).message
    assert "surface with no volume" in message
    assert "Physical Volume" in message


@pytest.mark.parametrize("other", [cube(2, "hexahedra"), TETRAHEDRA, cube(3, "prisms")])
def test_parts_that_were_meshed_apart_are_noticed(other):
    part = cube(2, "hexahedra")
    cells = part.cells + [np.add(cell, 27).tolist() for cell in other.cells]

    def beside(gap):
        return read(
            Cube(np.vstack([part.points, np.add(other.points, (1 + gap, 0, 0))]), cells, {})
        )

    assert contact(beside(0)).place[0] == pytest.approx(1)
    assert [contact(beside(gap)).overlap for gap in (0, -0.3, -1)] == [False, True, True]
    assert contact(beside(1e-4)) is None


@pytest.mark.parametrize(
    ("overrides", "complaint"),
    [
        ({"constants.Z": 1}, "constants.Z: on a 3D mesh, z is a coordinate"),
        ({"initial.velocity": [0, 0]}, "Give a list [x, y, z]"),
        ({"output.probes.a": [0.5, 0.5]}, "needs 3 coordinate(s)"),
        ({"output.probes.a": [0.5, 0.5, 2]}, "outside the mesh"),
        (
            {"equations.name": "shallow-water", "initial": {"depth": 1, "velocity": [0, 0, 0]}},
            "this mesh is 3D",
        ),
        (
            {
                "mesh": {"rectangle": [[0, 1], [0, 1]], "cells": [2, 2]},
                "initial.velocity": ["z", 0],
            },
            "uses z on a 2D mesh",
        ),
    ],
)
def test_cases_that_do_not_fit_their_mesh(overrides, complaint):
    assert complaint in check(MIXED, overrides).message


def test_periodic_sides_must_match():
    pair = {"boundary.left": {"type": "periodic", "with": "top"}}
    assert "Periodic Surface" in check(cube(size=(1, 2, 3)), pair).message


@pytest.mark.slow
def test_no_mangled_mesh_gives_anything_but_a_verdict():
    generator, verdicts = random.Random(1), set()
    case = write_case(CUBE, {"scheme.order": 2})
    for _ in range(150):
        lines = [line.split() for line in su2_text(cube((3, 1, 1))).splitlines()]
        words = generator.choice(lines)
        words[generator.randrange(len(words))] = generator.choice(
            [*"0125", "10", "12", "-1", "nan"]
        )
        Path("cube.su2").write_text("\n".join(map(" ".join, lines)))
        outcome = command("check", case)
        assert outcome.status in (0, 2), (words, outcome.errors)
        verdicts.add(outcome.status)
    assert verdicts == {0, 2}
