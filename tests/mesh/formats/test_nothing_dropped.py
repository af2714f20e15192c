"""What a mesh file says of its cells and boundaries is used, or a note says why not."""

from pathlib import Path

import numpy as np
import pytest
from support.cases import BOX, write_case
from support.commands import command
from support.meshes import as_meshio, gmsh, gmsh22_text, measures

import hpcipm
from benchmarks.problems.squares import square, su2_text

#: Three unit squares in a row, then the left edge and the right one.
POINTS = " ".join(f"{x} {y} 0" for y in (0, 1) for x in range(4))
CELLS = ["0 1 5 4", "1 2 6 5", "2 3 7 6", "0 4", "3 7"]
NAMED, UNNAMED = (3, 3, 8, {"1": 1, "2": 1}), (3, 3, 8, {})
TAGS, SU2 = "0 0 0 1 2", su2_text(square(2))


def vtu(arrays, of_points=()):
    def array(name, kind, values):
        return f'<DataArray type="{kind}" Name="{name}">{values}</DataArray>'

    cells = array("connectivity", "Int32", " ".join(CELLS))
    cells += array("offsets", "UInt32", "4 8 12 14 16") + array("types", "UInt8", "9 9 9 3 3")
    Path("a.vtu").write_text(
        '<VTKFile type="UnstructuredGrid"><UnstructuredGrid>'
        '<Piece NumberOfPoints="8" NumberOfCells="5">'
        f"<Points>{array('p', 'Float64', POINTS)}</Points><Cells>{cells}</Cells>"
        f"<CellData>{''.join(array(*own) for own in arrays)}</CellData>"
        f"<PointData>{''.join(array(*own) for own in of_points)}</PointData>"
        "</Piece></UnstructuredGrid></VTKFile>"
    )
    return "a.vtu"


def xdmf(arrays, of_points=(), more=""):
    def item(values, kind):
        kind = {"Float64": "Float", "Int32": "Int", "UInt8": "UChar"}.get(kind, kind)
        size = len(values.split())
        return f'<DataItem Dimensions="{size}" NumberType="{kind}">{values}</DataItem>'

    for centre, own in (("Cell", arrays), ("Node", of_points)):
        for name, kind, values in own:
            more += f'<Attribute Name="{name}" Center="{centre}">{item(values, kind)}</Attribute>'
    cells = " ".join(("5 " if len(cell) > 3 else "2 2 ") + cell for cell in CELLS)
    Path("a.xdmf").write_text(
        f"<Xdmf><Domain><Grid><Geometry>{item(POINTS, 'Float')}</Geometry>"
        f'<Topology TopologyType="Mixed">{item(cells, "Int")}</Topology>{more}'
        "</Grid></Domain></Xdmf>"
    )
    return "a.xdmf"


def vtk(arrays, of_points=()):
    lines = ["# vtk DataFile Version 3.0", "", "ASCII", "DATASET UNSTRUCTURED_GRID"]
    lines += ["POINTS 8 float", POINTS, "CELLS 5 21", *(f"{len(c.split())} {c}" for c in CELLS)]
    lines += ["CELL_TYPES 5", "9 9 9 3 3"]
    kinds = {"Float64": "double", "Int32": "int", "UInt8": "unsigned_char"}
    for head, own in (("CELL_DATA 5", arrays), ("POINT_DATA 8", of_points)):
        lines += [head, *(f"SCALARS {name} {kinds[kind]}\n{values}" for name, kind, values in own)]
    Path("a.vtk").write_text("\n".join(lines))
    return "a.vtk"


every_writer = pytest.mark.parametrize("write", [vtu, xdmf, vtk])


@every_writer
@pytest.mark.parametrize("kind", ["Int32", "UInt8", "Float64"])
def test_whole_numbers_of_any_type_are_tags(write, kind):
    assert measures(write([("Physical", kind, TAGS)])) == NAMED


@pytest.mark.parametrize("kind", ["Char", "UChar", "Short", "UShort", "UInt"])
def test_xdmfs_short_integers_are_tags(kind):
    assert measures(xdmf([("physical", kind, TAGS)])) == NAMED


@every_writer
@pytest.mark.parametrize(
    ("arrays", "note", "expected"),
    [
        ([("physical", "Float64", "nan 0.5 nan 1 2")], None, NAMED),
        ([("Result", "Float64", TAGS)], '"Result"', NAMED),
        ([("physical", "Float64", "0 0 0 1.5 2")], "no boundary: physical", UNNAMED),
        ([("side", "Float64", "0 0 0 nan 2")], "no boundary: side", UNNAMED),
        ([("side", "Float64", "0 0 0 3 4"), ("rank", "Int32", TAGS)], "another (side)", NAMED),
        ([("physical", "Int32", TAGS), ("physical2", "Int32", TAGS)], "(physical2)", NAMED),
    ],
)
def test_arrays_that_might_be_tags(write, arrays, note, expected):
    assert measures(write(arrays), [note] if note else []) == expected


@every_writer
def test_tags_on_points_draw_a_note(write):
    name = write([], [("physical", "Int32", "1 0 0 2 1 0 0 2")])
    assert measures(name, ["point array physical"]) == UNNAMED


def test_tags_that_are_text_draw_a_note():
    assert measures(vtu([("side", "String", "0 0 0 97 0 98 0")]), ["side"]) == UNNAMED


def test_tags_in_a_file_without_faces_draw_a_note():
    mesh = as_meshio(square(2), "physical")
    del mesh.cells[0], mesh.cell_data["physical"][0]
    mesh.write("a.vtu")
    assert measures("a.vtu", ["no cells for the boundary"]) == (8, 1, 4, {})


@pytest.mark.parametrize(
    "more", ['<Set Name="inlet" SetType="Face"/>', '<Attribute Name="inlet" Center="Edge"/>']
)
def test_xdmfs_sets_draw_a_note(more):
    assert measures(xdmf([], more=more), ["name no boundary: inlet"]) == UNNAMED


@every_writer
@pytest.mark.parametrize("flag", [1, 8, 32], ids=["duplicate", "refined", "hidden"])
def test_cells_that_vtk_does_not_show_are_left_out(write, flag):
    name = write([("physical", "Int32", TAGS), ("vtkGhostType", "UInt8", f"0 0 {flag} 0 {flag}")])
    assert measures(name, ["marks 2 of"]) == (2, 2, 6, {"1": 1})


@every_writer
def test_so_are_those_with_a_hidden_point(write):
    name = write([("physical", "Int32", TAGS)], [("vtkGhostType", "UInt8", "1 0 0 2 0 0 0 0")])
    assert measures(name, ["marks 2 of"]) == (2, 2, 6, {"1": 1})


@pytest.mark.parametrize(
    ("text", "notes"),
    [
        ("AOA_OFFSET= 2.5\n" + SU2, ["AOA_OFFSET= 2.5"]),
        (SU2 + "AOS_OFFSET = -1e-1\n", ["AOS_OFFSET= -1e-1"]),
        (SU2 + "AOA_OFFSET= 0.0\nAOS_OFFSET= -0.0e+00 % none\n", []),
        (SU2 + "NPERIODIC= 1\nPERIODIC_INDEX= 0\n0 0 0\n0 0 0\n0 0 0\n", []),
        (SU2 + "NPERIODIC= 3\n", ["not used: NPERIODIC"]),
        (SU2.replace("NELEM= 8", "NELEM= 7"), ["announces 7 cells and lists 8"]),
        (SU2 + "3 0 1\n", ['2 faces of "top" and lists 3']),
        (SU2 + "MARKER_TAG= spare\nMARKER_ELEMS= 0\n", ["no edges, and are ignored: spare"]),
    ],
    ids=range(8),
)
def test_su2s_other_entries(text, notes):
    Path("a.su2").write_text(text)
    found = hpcipm.mesh.read_mesh(Path("a.su2")).notes
    assert all(any(part in note for note in found) for part in notes)
    assert bool(found) == bool(notes)


def test_a_second_zone_without_a_count_of_zones_is_refused():
    Path("a.su2").write_text(SU2 + SU2)
    with pytest.raises(hpcipm.InputError, match="several zones"):
        measures("a.su2")


@pytest.mark.parametrize(
    ("more", "note"),
    [
        ("Periodic Curve{3} = {-1};", "periodic links"),
        ('Physical Surface(1) = {1}; Physical Curve("lost") = {};', "ignored: lost"),
    ],
)
def test_what_else_gmsh_writes(more, note):
    assert measures(gmsh("Rectangle(1) = {0, 0, 0, 1, 1};" + more), [note])[1:] == (1, 4, {})


def test_a_second_mesh_in_a_gmsh_file_draws_a_note():
    Path("a.msh").write_text(gmsh22_text(square(2)) + gmsh22_text(square(3)))
    assert measures("a.msh", ["Only the first"])[0] == 8


def test_a_med_group_of_points_is_a_boundary():
    mesh = as_meshio(square(2), "cell_tags")
    mesh.cell_data, mesh.point_tags = {}, {1: ["floor"]}
    mesh.point_data["point_tags"] = (mesh.points[:, 1] == 0).astype(np.int32)
    mesh.write("a.med")
    assert measures("a.med", ["only the points of these boundaries: floor"])[3] == {"floor": 1}


def test_the_notes_reach_check_the_run_and_a_converted_mesh():
    Path("box.su2").write_text(SU2 + "AOA_OFFSET= 2.5\n")
    case = write_case(BOX, {"time.end": 0})
    assert "AOA_OFFSET" in command("check", case).output
    assert "AOA_OFFSET" in "".join(command(case)[1:])
    assert "AOA_OFFSET" in command("convert", "box.su2").output
    assert "AOA_OFFSET" in command("check", case, "--set", "mesh.file=box.mesh.h5").output
