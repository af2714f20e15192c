"""Files that VTK, meshio and Gmsh write under their options are read, or the feature is named."""

import itertools
import sys
from pathlib import Path

import meshio
import numpy as np
import pytest
from support import meshes
from support.meshes import cube_as_meshio, gmsh, measures
from vtkmodules import vtkCommonCore as core
from vtkmodules.util.numpy_support import numpy_to_vtk
from vtkmodules.vtkFiltersParallel import vtkExtractUnstructuredGridPiece
from vtkmodules.vtkFiltersSources import vtkCellTypeSource
from vtkmodules.vtkIOXdmf2 import vtkXdmfWriter
from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridReader, vtkXMLUnstructuredGridWriter

from benchmarks.problems import squares
from benchmarks.problems.cubes import cube
from hpcipm import InputError

MIXED = cube()
#: Cells, volume, outer area and the areas of the named boundaries.
CUBE = (len(MIXED.cells), 1, 6, dict.fromkeys("123456", 1))


def vtk_cube(mesh=MIXED):
    """With arrays of text, bits, vectors and cell numbers before and after the boundaries' tags."""
    cube_as_meshio(mesh, "Ränder").write("plain.vtu")
    reader = vtkXMLUnstructuredGridReader()
    reader.SetFileName("plain.vtu")
    reader.Update()
    grid = reader.GetOutput()
    data, count = grid.GetCellData(), grid.GetNumberOfCells()
    tags, text, bits = core.vtkIntArray(), core.vtkStringArray(), core.vtkBitArray()
    tags.DeepCopy(data.GetArray(0))
    tags.SetName("Ränder")
    for _ in range(count):
        text.InsertNextValue("Düse <außen>")
        bits.InsertNextValue(1)
    numbers, vectors = (
        numpy_to_vtk(a, deep=True) for a in (np.arange(count), np.ones((count, 3), int))
    )
    data.RemoveArray(0)
    for name, array in {"é": text, "b": bits, "vtkOriginalCellIds": numbers, "v": vectors}.items():
        array.SetName(name)
        data.AddArray(array)
    data.AddArray(tags)
    grid.GetFieldData().AddArray(text)
    return grid


def write_vtu(grid, *options):
    writer = vtkXMLUnstructuredGridWriter()
    writer.SetFileName("a.vtu")
    writer.SetInputData(grid)
    for option in options:
        getattr(writer, option)()
    assert writer.Write()
    return "a.vtu"


def test_vtu_from_vtk_in_every_encoding():
    grid = vtk_cube()
    for options in itertools.product(
        [
            "SetDataModeToAscii",
            "SetDataModeToBinary",
            "EncodeAppendedDataOn",
            "EncodeAppendedDataOff",
        ],
        ["SetCompressorTypeToNone", "SetCompressorTypeToZLib", "SetCompressorTypeToLZMA"],
        ["SetHeaderTypeToUInt32", "SetHeaderTypeToUInt64"],
        ["SetByteOrderToLittleEndian", "SetByteOrderToBigEndian"],
        ["SetIdTypeToInt32", "SetIdTypeToInt64"],
    ):
        assert measures(write_vtu(grid, *options)) == CUBE, options
    with pytest.raises(InputError, match="compressed with LZ4"):
        measures(write_vtu(grid, "SetCompressorTypeToLZ4"))


@pytest.mark.parametrize("ghost_layers", [0, 1])
def test_the_pieces_of_a_vtu_file_are_joined(ghost_layers):
    pieces, writer = vtkExtractUnstructuredGridPiece(), vtkXMLUnstructuredGridWriter()
    pieces.SetInputData(vtk_cube())
    writer.SetInputConnection(pieces.GetOutputPort())
    writer.SetFileName("a.vtu")
    writer.SetNumberOfPieces(3)
    writer.SetGhostLevel(ghost_layers)
    writer.Write()
    assert Path("a.vtu").read_bytes().count(b"<Piece ") == 3
    assert measures("a.vtu", ["3 pieces"]) == CUBE


@pytest.mark.parametrize("code", [22, 23, 28, 69, 70, 24, 25, 26, 27, 29, 37, 71, 72, 73, 78, 79])
def test_vtks_cells_of_higher_order(code):
    source = vtkCellTypeSource()
    source.SetCellType(code)
    source.SetBlocksDimensions(2, 1, 1)
    source.Update()
    outer = 10 if source.GetCellDimension() == 3 else 6
    assert measures(write_vtu(source.GetOutput()), ["higher-order"])[1:3] == (2, outer)


@pytest.mark.parametrize("limit", [0, 10**6], ids=["HDF5", "XML"])
def test_xdmf_from_vtk(limit):
    # Among mixed cells it writes a quad as a polygon without its count, which is not XDMF.
    grid, writer = vtk_cube(cube(2, "tetrahedra")), vtkXdmfWriter()
    for name in ("é", "b"):  # it cannot write these
        grid.GetCellData().RemoveArray(name)
    grid.GetFieldData().Initialize()
    writer.SetInputData(grid)
    writer.SetFileName("a.xmf")
    writer.SetLightDataLimit(limit)
    writer.Write()
    del writer
    assert measures("a.xmf") == (48, *CUBE[1:])


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("a.vtu", {"binary": False}),
        *(("a.vtu", {"compression": kind}) for kind in (None, "zlib", "lzma")),
        ("a.vtu", {"header_type": "UInt64"}),
        *(("ü b/a.xdmf", {"data_format": form}) for form in ("XML", "Binary", "HDF")),
    ],
)
def test_files_from_meshio(name, options):
    mesh = cube_as_meshio(MIXED, "boundary")
    mesh.point_data["T"] = mesh.points[:, 0]
    mesh.cell_data = {"size": [np.ones(len(block)) for block in mesh.cells]} | mesh.cell_data
    Path(name).parent.mkdir(exist_ok=True)
    mesh.write(name, **options)
    assert measures(name) == CUBE


def test_xdmf_with_mixed_cells_of_second_order_and_as_a_series():
    flat = meshes.as_meshio(squares.square(3), "boundary")
    cells = [
        ("line3", flat.cells[0].data[:, [0, 1, 0]]),
        ("triangle6", np.tile(flat.cells[1].data, 2)),
    ]
    meshio.Mesh(flat.points, cells, cell_data=flat.cell_data).write("a.xdmf")
    assert measures("a.xdmf", ["higher-order"]) == (18, 1, 4, dict.fromkeys("1234", 1))
    with meshio.xdmf.TimeSeriesWriter("b.xdmf") as series:
        series.write_points_cells(flat.points, flat.cells[1:])
        series.write_data(0.0, point_data={"u": flat.points[:, 0]})
    assert measures("b.xdmf") == (18, 1, 4, {})
    Path("b.h5").unlink()
    with pytest.raises(InputError, match=r"data file b\.h5 is missing"):
        measures("b.xdmf")


BLOCKS = """
Rectangle(1) = {0, 0, 0, 1, 1};
Transfinite Curve{:} = 3;
Extrude {0, 0, 1} {Surface{1}; Layers{1}; Recombine;}
Box(2) = {2, 0, 0, 1, 1, 1};
Mesh.MeshSizeMin = 0.6;
Recombine Surface{7};
Rectangle(20) = {4, 0, 0, 1, 1};
Transfinite Surface{20};
Recombine Surface{20};
Extrude {0, 0, 1} {Surface{20}; Layers{1}; Recombine;}
Physical Surface("Düse") = {1};
Physical Volume("gas") = Volume{:};
"""


@pytest.mark.parametrize(
    "options",
    [
        *(f"ElementOrder = {n}; SecondOrderIncomplete = {k}" for n in (3, 4, 6) for k in (0, 1)),
        "ElementOrder = 3; MshFileVersion = 2.2; Binary = 1",
    ],
)
def test_gmshs_cells_of_higher_order(options):
    name = gmsh(BLOCKS + "".join(f"Mesh.{option.strip()};" for option in options.split(";")))
    assert measures(name, ["higher-order", "3 separate parts"])[1:] == (3, 18, {"Düse": 1})


PLATES = """
Rectangle(1) = {0, 0, 0, 1, 1};
Rectangle(2) = {1, 0, 0, 1, 1};
Coherence;
Recombine Surface{2};
Physical Curve("Düse außen") = {-4};
Physical Curve("both") = {1, 4};
Physical Surface("gas") = {1, 2};
"""


@pytest.mark.parametrize("binary", [0, 1])
@pytest.mark.parametrize(
    ("version", "options"),
    [
        (4.1, "Mesh.SaveParametric = 1;"),
        (4.1, "Mesh.FirstNodeTag = 1000;"),
        (4.1, "Mesh.FirstNodeTag = 2000000000;"),
        (2.2, "Mesh.FirstNodeTag = 2000000000;"),
        (2.2, "Mesh.SaveTopology = 1;"),
        (2.2, 'Physical Surface("reversed") = {-1};'),
    ],
)
def test_gmshs_options_leave_the_mesh_as_it_is(version, options, binary):
    cells, *_ = measures(gmsh(PLATES))
    name = gmsh(f"{PLATES}{options} Mesh.MshFileVersion = {version}; Mesh.Binary = {binary};")
    assert measures(name) == (cells, 2, 6, {"Düse außen": 1, "both": 2})


def test_gmshs_format_40():
    expected = measures(gmsh(PLATES))
    assert measures(gmsh(f"{PLATES}Mesh.MshFileVersion = 4.0; Mesh.SaveAll = 1;")) == expected
    flat = meshes.as_meshio(squares.square(3), "unused")
    meshio.gmsh.write("b.msh", meshio.Mesh(flat.points, flat.cells), "4.0", binary=True)
    assert measures("b.msh") == (18, 1, 4, {})


def test_a_partitioned_file_is_read_or_named():
    flags = ["-part", "3", "-part_ghosts", "-bin"]
    assert measures(gmsh(PLATES, *flags, "-format", "msh22"))[1:3] == (2, 6)
    with pytest.raises(InputError, match="partitioned"):
        measures(gmsh(PLATES, *flags))


@pytest.mark.parametrize("name", ["a.msh", "a.vtu", "a.xdmf", "a.med"])
def test_a_file_that_is_cut_off_anywhere_is_called_so(name):
    if name == "a.msh":
        gmsh(PLATES, "-bin")
    elif name == "a.vtu":
        write_vtu(vtk_cube(), "EncodeAppendedDataOff")
    else:
        cube_as_meshio(MIXED, "boundary").write(name)
    content = Path(name).read_bytes()
    for length in np.linspace(30, len(content) - 200, 25, dtype=int):
        Path(name).write_bytes(content[:length])
        with pytest.raises(InputError, match="cut off"):
            measures(name)


def test_groups_that_gmsh_dropped_draw_a_note():
    measures(gmsh(f"{PLATES}Mesh.MshFileVersion = 2.2; Mesh.SaveAll = 1;"), ["SaveAll"])


def test_several_arrays_that_could_number_the_boundaries_draw_a_note():
    mesh = cube_as_meshio(MIXED, "boundary")
    mesh.cell_data = {"rank": [np.full(len(block), 7) for block in mesh.cells]} | mesh.cell_data
    mesh.write("a.vtu")
    assert measures("a.vtu", ['"rank". To use another (boundary)'])[3] == {"7": 6}
    mesh.cell_data["physical boundary"] = mesh.cell_data.pop("boundary")
    mesh.write("a.vtu")
    assert measures("a.vtu") == CUBE


def test_a_vtu_file_with_names_that_xml_forbids():
    grid = vtk_cube()
    grid.GetCellData().GetArray("v").SetName("Düse & p<0")
    assert measures(write_vtu(grid)) == CUBE
    cube_as_meshio(MIXED, "Ränder").write("a.vtu")
    Path("a.vtu").write_bytes(Path("a.vtu").read_text("utf-8").encode("cp1252"))
    assert measures("a.vtu") == CUBE


def test_xdmf_whose_tags_stand_in_grids_of_their_own():
    def item(values, kind="Int"):
        shape, text = " ".join(map(str, np.shape(values))), " ".join(map(str, np.ravel(values)))
        return f'<DataItem Dimensions="{shape}" NumberType="{kind}">{text}</DataItem>'

    def grid(kind, cells, rest):
        return f'<Grid><Topology TopologyType="{kind}">{item(cells)}</Topology>{rest}</Grid>'

    def tags(name, values):
        include = '<xi:include xpointer="xpointer(/Xdmf/Domain/Grid/Geometry)"/>'
        return f'{include}<Attribute Name="{name}" Center="Cell">{item(values)}</Attribute>'

    flat = squares.square(2)
    points = f'<Geometry GeometryType="XY">{item(flat.points, "Float")}</Geometry>'
    grids = grid("Triangle", flat.cells, points)
    grids += grid("Triangle", flat.cells, tags("cell_tags", [1] * 8))
    grids += grid("PolyLine", flat.groups["top"], tags("facet_tags", [5, 5]))
    head = '<Xdmf xmlns:xi="https://www.w3.org/2001/XInclude">'
    Path("a.xdmf").write_text(f"{head}<Domain>{grids}</Domain></Xdmf>")
    assert measures("a.xdmf") == (8, 1, 4, {"5": 1})


@pytest.mark.parametrize(
    ("option", "feature"),
    [
        ("MshFileVersion = 1", "format 2.2 or 4.1"),
        ("SaveParametric = 1; Mesh.MshFileVersion = 2.2", "parametric"),
    ],
)
def test_what_is_not_read_is_named(option, feature):
    with pytest.raises(InputError, match=feature):
        measures(gmsh(f"{BLOCKS}Mesh.{option};"))


@pytest.mark.parametrize(
    ("shapes", "note"),
    [
        ("Rectangle(2) = {1, 0.13, 0, 1, 0.4};", "touch but are not joined"),
        ("Disk(2) = {0.5, 0.5, 0, 0.05};", "overlap"),
        ("Rectangle(2) = {0, 0, 0, 1, 1};", "overlap"),
        ("Disk(2) = {0.5, 0.5, 0, 0.01}; Transfinite Curve{5} = 40;", "overlap"),
        ("Rectangle(2) = {1.00001, 0, 0, 1, 1};", "2 separate parts"),
        (
            "Circle(9) = {0.5, 0.5, 0, 0.1}; "
            'Physical Curve("rod") = {9}; Physical Surface(1) = {1};',
            'The group "rod" is not attached to any cell',
        ),
        (
            "Point(8) = {0.3, 0.5, 0}; Point(9) = {0.6, 0.5, 0}; Line(9) = {8, 9}; "
            'Curve{9} In Surface{1}; Physical Curve("walls") = {1, 9}; Physical Surface(1) = {1};',
            'Part of the group "walls" lies inside',
        ),
    ],
)
def test_surfaces_that_gmsh_did_not_join_draw_a_note(shapes, note):
    measures(gmsh(f"Rectangle(1) = {{0, 0, 0, 1, 1}}; {shapes}"), [note])


def test_a_missing_library_is_not_called_damage(monkeypatch):
    cube_as_meshio(MIXED, "boundary").write("a.xdmf")
    monkeypatch.setitem(sys.modules, "hpcipm.mesh.formats.xdmf", None)
    with pytest.raises(InputError, match="cannot be imported"):
        measures("a.xdmf")
