"""Mesh files as people have them, good and bad."""

import random
from pathlib import Path

import h5py
import meshio
import numpy as np
import pytest
from support.cases import BOX, assert_same_bits, solve, write_case
from support.commands import command
from support.meshes import as_meshio, gmsh22_text, gmsh41_text

import hpcipm
from benchmarks.problems.squares import square, su2_text, write_su2
from hpcipm.mesh import read_mesh
from hpcipm.mesh.locating import locate

CLEAN = square(4)
SU2 = su2_text(CLEAN)
NAMES = list(CLEAN.groups)


def read(content, name):
    Path(name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_mesh(Path(name))


def assert_is_clean(mesh, names=NAMES):
    clean = read(SU2, "clean.su2")
    np.testing.assert_array_equal(mesh.points, clean.points)
    np.testing.assert_array_equal(mesh.cells, clean.cells)
    expected = dict(
        zip(names, (sides.tolist() for sides in clean.boundaries.values()), strict=True)
    )
    assert {name: sides.tolist() for name, sides in mesh.boundaries.items()} == expected


def second_order(mesh):
    middles = [
        mesh.points[[a, b]].mean(axis=0)
        for c in mesh.cells
        for a, b in zip(c, np.roll(c, -1), strict=True)
    ]
    extra = len(mesh.points) + np.arange(len(middles)).reshape(-1, 3)
    return mesh.with_(
        points=np.vstack([mesh.points, middles]), cells=np.hstack([mesh.cells, extra]).tolist()
    )


SHAPES = {
    "clockwise": CLEAN.with_(cells=[cell[::-1] for cell in CLEAN.cells]),
    "mixed orientation": CLEAN.with_(cells=[c[:: (-1) ** k] for k, c in enumerate(CLEAN.cells)]),
    "z = -10": CLEAN.with_(points=np.pad(CLEAN.points, ((0, 0), (0, 1)), constant_values=-10)),
    "unused point": CLEAN.with_(
        points=np.pad(np.vstack([CLEAN.points, [9, 9]]), ((0, 0), (0, 1)))
        + (np.arange(26) == 25)[:, None]
    ),
    "second order": second_order(CLEAN),
    "tagged interior edge": CLEAN.with_(groups=CLEAN.groups | {"inner": [[6, 7]]}),
}


@pytest.mark.parametrize("writer", [gmsh22_text, gmsh41_text])
@pytest.mark.parametrize("shape", SHAPES)
def test_gmsh_shapes(shape, writer):
    mesh = read(writer(SHAPES[shape]), "a.msh")
    assert_is_clean(mesh)
    assert bool(mesh.notes) == (shape in ("second order", "tagged interior edge"))


@pytest.mark.parametrize("writer", [gmsh22_text, gmsh41_text])
def test_groups_without_names_go_by_their_numbers(writer):
    assert_is_clean(read(writer(CLEAN, named=False), "a.msh"), "1234")


def test_points_may_have_any_tags():
    mesh = CLEAN.with_(
        cells=7 * (30 - np.array(CLEAN.cells)) - 1,
        groups={name: 7 * (30 - np.array(edges)) - 1 for name, edges in CLEAN.groups.items()},
    )
    lines = gmsh22_text(mesh).split("\n")
    for k, row in enumerate(range(lines.index("$Nodes") + 2, lines.index("$EndNodes"))):
        lines[row] = f"{7 * (30 - k)} {lines[row].partition(' ')[2]}"
    assert_is_clean(read("\n".join(lines), "a.msh"))


def test_cells_in_two_physical_surfaces_count_once():
    assert_is_clean(read(gmsh22_text(CLEAN, surfaces=(98, 99)), "a.msh"))


@pytest.mark.parametrize("version", ["2.2", "4.1"])
def test_binary_gmsh(version):
    tidy = (
        gmsh41_text(CLEAN)
        .replace("\n1 0 0 0 0\n", "\n1 0 0 0 1 50\n")
        .replace("1 0 0 0 1 1 0 0 0\n", "1 0 0 0 1 1 0 1 99 0\n")
    )
    Path("a.msh").write_text(tidy)
    mesh = meshio.gmsh.read("a.msh")
    mesh.point_data["gmsh:dim_tags"][:5] = [[0, 1], [1, 1], [1, 2], [1, 3], [1, 4]]
    meshio.gmsh.write("b.msh", mesh, version, binary=True)
    assert_is_clean(read_mesh(Path("b.msh")))


@pytest.mark.parametrize("suffix", ["vtu", "xdmf", "med"])
def test_other_formats(suffix):
    mesh = as_meshio(CLEAN, "cell_tags" if suffix == "med" else "boundary")
    mesh.cell_tags = {tag: [name] for tag, name in enumerate(NAMES, 1)}
    mesh.write(f"a.{suffix}")
    assert_is_clean(read_mesh(Path(f"a.{suffix}")), NAMES if suffix == "med" else "1234")


@pytest.mark.parametrize(
    "text",
    [
        su2_text(CLEAN, points_first=True),
        SU2.replace(" ", "\t"),
        "% a comment\n" + SU2.replace("NPOIN= 25\n", "%\nNPOIN = 25 25 % points\n\n% more\n"),
        SU2 + "FFD_NBOX= 1\nFFD_TAG= BOX\nFFD_CORNER_POINTS= 2\n0 0\n1 1\n",
    ],
    ids=["points first", "tabs", "comments", "FFD"],
)
def test_su2_forms(text):
    assert_is_clean(read(text, "a.su2"))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    ("writer", "suffix"), [(su2_text, "su2"), (gmsh22_text, "msh"), (gmsh41_text, "MSH")]
)
def test_windows_text_and_awkward_names(writer, suffix, encoding):
    names = ["wall", "1", "Düse außen", "壁"]
    mesh = CLEAN.with_(groups=dict(zip(names, CLEAN.groups.values(), strict=True)))
    assert_is_clean(
        read(writer(mesh).replace("\n", "\r\n").encode(encoding), f"a ü.{suffix}"), names
    )


def test_an_edge_in_two_groups():
    write_su2(CLEAN)
    Path("box.msh").write_text(gmsh41_text(CLEAN, curve_tags=[[7, 1], [7, 2], [7, 3], [4]]))
    clean = solve(BOX, {"boundary.top": "dirichlet"})
    doubled = {
        "mesh.file": "box.msh",
        "boundary": {"7": "wall", "LEFT": "wall", "top": "dirichlet"},
    }
    assert_same_bits(clean, solve(BOX, doubled))
    with pytest.raises(
        hpcipm.InputError, match=r"different conditions from boundary\.7 and boundary\.LEFT"
    ):
        solve(BOX, doubled | {"boundary.left": "extrapolate"})


def test_mixed_cells_keep_the_files_order():
    mesh = square(4, "mixed")
    write_su2(mesh)
    result = solve(BOX, {"time.end": 0})
    corner_means = [mesh.points[cell].mean(axis=0) for cell in mesh.cells]
    np.testing.assert_allclose(result.centroids, corner_means, atol=0.03)
    assert result.volumes.sum() == pytest.approx(1, abs=1e-14)
    np.testing.assert_allclose(result.volumes @ result.centroids, 0.5, atol=1e-14)


BAD = {
    "missing.msh": (None, "No such file"),
    "empty.msh": ("", "is empty"),
    "cut.su2": (SU2[:300], "ends after"),
    "cut at a marker.su2": (SU2[: SU2.index("MARKER_TAG= top")], "cut off"),
    "cut.msh": (gmsh41_text(CLEAN)[:-80], "cut off"),
    "junk.vtu": ("hello", "damaged"),
    "junk.med": ("hello", "damaged"),
    "junk.msh": ("hello", "not in Gmsh's format"),
    "fluent.msh": ('(0 "a grid")\n(2 3)', "Fluent's format"),
    "word.msh": (gmsh22_text(CLEAN).replace("\n2 0.25", "\n2 0,25"), '$Nodes has "0,25"'),
    "long.msh": (gmsh22_text(CLEAN).replace("$Elements\n48", "$Elements\n47"), "damaged"),
    "halo.su2": (SU2.replace("= top", "= SEND_RECEIVE"), "halo cells"),
    "curved.su2": (SU2.replace("\n5 ", "\n205 "), "finite element solver"),
    "mesh.stl": ("solid", ".msh, .su2"),
    "bent.msh": (gmsh22_text(CLEAN.with_(points=CLEAN.points[:, [0, 1, 0]])), "not planar"),
    "flat.su2": (
        su2_text(CLEAN.with_(cells=[*CLEAN.cells, [0, 1, 2]])),
        "cell 32 (counting from 0)",
    ),
    "fin.su2": (su2_text(CLEAN.with_(cells=[*CLEAN.cells, [6, 7, 24]])), "shared by three cells"),
    "twisted.su2": ("NDIME= 2\nNELEM= 1\n9 0 1 2 3\nNPOIN= 4\n0 0\n2 0\n0 1\n1 1\n", "cross"),
    "parts.msh": (gmsh41_text(CLEAN) + "$PartitionedEntities", "one part"),
    "stray.su2": (su2_text(CLEAN.with_(cells=[[0, 1, 77]])), "does not exist"),
}


@pytest.mark.parametrize("name", BAD)
def test_bad_meshes_get_one_message(name):
    content, complaint = BAD[name]
    if content is not None:
        Path(name).write_text(content)
    outcome = command(write_case(BOX, {"mesh.file": name}))
    assert outcome.status == 2
    assert name in outcome.message
    assert complaint in outcome.message


def test_a_point_in_a_concave_quad_is_found():
    dart = read("NDIME= 2\nNELEM= 1\n9 0 1 2 3\nNPOIN= 4\n0 0\n1 0\n.3 .3\n0 1\n", "a.su2")
    assert [locate(dart, point) for point in ((0.7, 0.05), (0.5, 0), (0.45, 0.45))] == [0, 0, None]


def test_cells_that_touch_without_being_joined_draw_a_note():
    points = np.vstack([CLEAN.points, CLEAN.points + np.array([1, 0])])
    write_su2(CLEAN.with_(points=points, cells=[*CLEAN.cells, *(np.array(CLEAN.cells) + 25)]))
    assert "not joined at (1, " in command("check", write_case(BOX)).output


def test_a_run_never_replaces_its_mesh_or_its_case():
    as_meshio(CLEAN, "boundary").write("wing.xdmf")
    case = write_case(BOX, {"mesh.file": "wing.xdmf"}, name="wing.toml")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    for flags in ([], ["--overwrite"], ["--output", case, "--overwrite"]):
        assert "not a result" in command(case, *flags).message
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_a_group_inside_the_mesh_draws_a_note():
    write_su2(SHAPES["tagged interior edge"])
    assert '"inner" lies inside the mesh' in command("check", write_case(BOX)).output
    outcome = command("check", write_case(BOX, {"boundary.inner": "wall"}))
    assert "lies inside the mesh" in outcome.message


def test_a_med_family_may_have_no_group_and_a_group_any_name():
    mesh = as_meshio(CLEAN, "cell_tags")
    mesh.cell_tags = {tag: [name] for tag, name in enumerate([*NAMES, "gas"], 1)}
    mesh.write("a.med")
    with h5py.File("a.med", "r+") as file:
        families = {f.attrs["NUM"]: f for f in file["FAS/mesh/ELEME"].values()}
        del families[5]["GRO"]
        families[1]["GRO/NOM"][0] = np.frombuffer("Düse".encode().ljust(80), np.int8)
    assert_is_clean(read_mesh(Path("a.med")), ["Düse", *NAMES[1:]])


def test_periodic_sides_must_match():
    write_su2(CLEAN.with_(points=CLEAN.points * [2, 1]))
    with pytest.raises(hpcipm.InputError, match='"left" and "top" do not match'):
        solve(BOX, {"boundary.left": {"type": "periodic", "with": "top"}})


@pytest.mark.slow
def test_no_mangled_mesh_gives_anything_but_a_verdict():
    generator, verdicts = random.Random(1), set()
    files = {
        "a.su2": su2_text(square(3, "mixed")),
        "b.msh": gmsh22_text(CLEAN),
        "c.msh": gmsh41_text(CLEAN),
    }
    for _ in range(400):
        name = generator.choice(list(files))
        lines = [line.split() for line in files[name].splitlines()]
        words = generator.choice(lines)
        words[generator.randrange(len(words))] = generator.choice(
            ["", "0", "-1", "2", "7", "nan", "1e300", "x", "\n", "9" * 30]
        )
        text = "\n".join(map(" ".join, lines))
        Path(name).write_text(
            text[: generator.randrange(len(text))] if generator.random() < 0.15 else text
        )
        outcome = command("check", write_case(BOX | {"mesh": {"file": name}}))
        assert outcome.status in (0, 2), (name, words, outcome.errors)
        verdicts.add(outcome.status)
    assert verdicts == {0, 2}
