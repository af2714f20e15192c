"""meshio reads the points and the cells, and what is read by hand is what it fails on."""

import sys
from pathlib import Path

import meshio
import numpy as np
import pytest
from support.cases import ROOT
from support.commands import execute
from support.meshes import as_meshio, gmsh, gmsh22_text, gmsh41_text, measures

from benchmarks.problems.squares import square, su2_text
from hpcipm import InputError
from hpcipm.mesh import read_mesh

NOZZLE = ROOT / "meshes/nozzle.msh"
FLAT = square(3)
SQUARE = (18, 1, 4, dict.fromkeys(FLAT.groups, 1))
PLATE = 'Rectangle(1) = {0, 0, 0, 1, 1}; Physical Curve("a") = {1}; Physical Surface(9) = {1};'


def test_the_nozzle_is_what_meshio_returns(monkeypatch):
    plain, read, given = read_mesh(NOZZLE), meshio.gmsh.read, []

    def changed(path):
        given.append(Path(path).read_bytes())
        mesh = read(path)
        mesh.points *= 2
        mesh.cells[-1].data = mesh.cells[-1].data[::-1]
        return mesh

    monkeypatch.setattr(meshio.gmsh, "read", changed)
    mesh = read_mesh(NOZZLE)
    np.testing.assert_array_equal(mesh.points, 2 * plain.points)
    np.testing.assert_array_equal(mesh.cells[-1], plain.cells[-len(read(NOZZLE).cells[-1])])
    text = NOZZLE.read_bytes()
    assert text[text.index(b"$Nodes") : text.index(b"$EndElements")] in given[0]


@pytest.mark.parametrize(
    ("suffix", "format"),
    [("msh", "gmsh"), ("su2", "su2"), ("vtu", "vtu"), ("vtk", "vtk"), ("med", "med")],
)
def test_there_is_no_way_round_meshio(suffix, format, monkeypatch):
    path = Path(f"a.{suffix}")
    if writer := {"msh": gmsh22_text, "su2": su2_text}.get(suffix):
        path.write_text(writer(FLAT))
    else:
        as_meshio(FLAT, "cell_tags").write(path)
    assert len(read_mesh(path).cells) == 18
    monkeypatch.setattr(getattr(meshio, format), "read", None)
    with pytest.raises(InputError):
        read_mesh(path)


def test_meshio_is_imported_only_for_a_mesh_file():
    code = "import sys, hpcipm.cli, hpcipm.mesh; sys.exit('meshio' in sys.modules)"
    assert execute([sys.executable, "-c", code]).status == 0


def test_meshio_prints_nothing_and_is_left_as_it_was(capfd):
    types = dict(meshio.gmsh.gmsh_to_meshio_type)
    Path("a.su2").write_text(su2_text(FLAT) + "FFD_NBOX= 1\n0 0\n")
    Path("a.msh").write_text(gmsh22_text(FLAT).replace(" 2 99 1 ", " 4 99 1 1 2 "))
    assert measures("a.su2") == measures("a.msh") == SQUARE
    assert capfd.readouterr() == ("", "")
    assert meshio.gmsh.gmsh_to_meshio_type == types


@pytest.mark.parametrize(
    "options",
    [
        "Mesh.SaveAll = 1;",
        "Mesh.SaveParametric = 1;",
        "Mesh.ElementOrder = 3; Mesh.SecondOrderIncomplete = 1;",
    ],
)
def test_gmsh_files_that_meshio_alone_fails_on(options):
    with pytest.raises((meshio.ReadError, ValueError, KeyError)):
        meshio.gmsh.read(gmsh(PLATE + options))
    assert measures("a.msh", ["higher-order"] * ("Order" in options))[1:] == (1, 4, {"a": 1})


def test_tags_from_0_which_meshio_alone_misreads():
    edges = {name: np.array(own) - 1 for name, own in FLAT.groups.items()}
    lines = gmsh22_text(FLAT.with_(cells=np.array(FLAT.cells) - 1, groups=edges)).split("\n")
    for tag, row in enumerate(range(lines.index("$Nodes") + 2, lines.index("$EndNodes"))):
        lines[row] = f"{tag} {lines[row].partition(' ')[2]}"
    Path("a.msh").write_text("\n".join(lines))
    assert meshio.gmsh.read("a.msh").cells[-1].data.tolist() != FLAT.cells
    assert measures("a.msh") == SQUARE


@pytest.mark.parametrize("tag", ["0", "-1", "9" * 30, "17"])
def test_a_tag_that_no_point_has_is_not_taken_for_another(tag):
    Path("a.msh").write_text(gmsh41_text(FLAT).replace("11 16 15\n", f"11 {tag} 15\n"))
    with pytest.raises(InputError, match="does not exist"):
        measures("a.msh")


def test_a_long_file_in_format_22_gives_the_same_mesh(monkeypatch):
    Path("a.msh").write_text(gmsh22_text(square(4, "mixed")))
    short = read_mesh(Path("a.msh"))
    monkeypatch.setattr("hpcipm.mesh.formats.gmsh._LONG_TEXT", 0)
    long = read_mesh(Path("a.msh"))
    assert (long.fingerprint, list(long.boundaries)) == (short.fingerprint, list(FLAT.groups))


def test_su2_cells_keep_the_order_that_meshio_alone_loses(monkeypatch):
    mixed = square(4, "mixed")
    Path("a.su2").write_text(su2_text(mixed))
    assert [block.type for block in meshio.su2.read("a.su2").cells] == ["triangle", "quad", "line"]
    monkeypatch.setattr("hpcipm.mesh.formats.su2._BYTES_AT_ONCE", 20)
    assert list(map(set, read_mesh(Path("a.su2")).cells)) == list(map(set, mixed.cells))
    assert measures("a.su2")[1:] == SQUARE[1:]


def test_a_vtu_cell_that_meshio_alone_skips():
    as_meshio(FLAT, "tags").write("a.vtu", binary=False)
    head, types = Path("a.vtu").read_text().split('Name="types"')
    Path("a.vtu").write_text(head + 'Name="types"' + types.replace("\n3\n", "\n4\n", 1))
    assert sum(map(len, meshio.vtu.read("a.vtu").cells)) == 29
    assert measures("a.vtu") == (18, 1, 4, dict.fromkeys("1234", 1))


def test_mixed_xdmf_cells_that_meshio_alone_cannot_read_back():
    flat = as_meshio(FLAT, "tags")
    cells = [flat.cells[0], ("triangle6", np.tile(flat.cells[1].data, 2))]
    meshio.Mesh(flat.points, cells).write("a.xdmf")
    with pytest.raises(KeyError):
        meshio.xdmf.read("a.xdmf")
    assert measures("a.xdmf", ["higher-order"]) == (18, 1, 4, {})


def test_a_big_endian_xdmf_array_that_meshio_alone_misreads():
    flat = as_meshio(FLAT, "tags")
    meshio.Mesh(flat.points, flat.cells[1:]).write("a.xdmf", data_format="Binary")
    flat.points.astype(">f8").tofile("a0.bin")
    text = Path("a.xdmf").read_text()
    Path("a.xdmf").write_text(text.replace('"Float"', '"Float" Endian="Big"'))
    assert (meshio.xdmf.read("a.xdmf").points != flat.points).any()
    assert measures("a.xdmf") == (18, 1, 4, {})


def test_a_full_temporary_folder_is_not_called_damage(monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", "missing")
    with pytest.raises(InputError, match="Set TMPDIR"):
        read_mesh(NOZZLE)
