"""Legacy VTK, Abaqus, Nastran, Medit, UGRID, Exodus and OpenFOAM."""

import itertools
import sys
from pathlib import Path

import h5py
import meshio
import netCDF4
import numpy as np
import pytest
from support.meshes import cube_as_meshio, gmsh, measures
from vtkmodules import vtkCommonCore as core
from vtkmodules.util.numpy_support import numpy_to_vtk
from vtkmodules.vtkIOLegacy import vtkUnstructuredGridReader, vtkUnstructuredGridWriter

from benchmarks.problems import squares
from benchmarks.problems.cubes import SIDES, cube
from hpcipm import InputError
from hpcipm.mesh import read_mesh

MIXED = cube()
NUMBERED = (len(MIXED.cells), 1, 6, dict.fromkeys("123456", 1))
NAMED = (*NUMBERED[:3], dict.fromkeys(SIDES, 1))
#: The nodes of each side, from 1, as the manuals list them. By the number of a cell's corners.
ABAQUS_SIDES = {
    4: "123 142 243 341",
    5: "1234 152 253 354 451",
    6: "123 465 1452 2563 3641",
    8: "1234 5876 1562 2673 3784 4851",
}
EXODUS_SIDES = {
    4: "124 234 143 132",
    5: "125 235 345 415 1432",
    6: "1254 2365 1463 132 456",
    8: "1265 2376 3487 1584 1432 5678",
}


def sides_of(faces, cells, tables):
    """Each face as its cell and its side, both from 1."""
    known = {
        frozenset(cell[int(k) - 1] for k in corners): (number, side)
        for number, cell in enumerate(cells, 1)
        for side, corners in enumerate(tables[len(cell)].split(), 1)
    }
    return [known[frozenset(face)] for face in faces]


def write(name, lines):
    Path(name).write_text("\n".join(lines) + "\n")
    return name


@pytest.mark.parametrize(
    ("name", "options", "names"),
    [
        ("a.vtk", "", "12"),
        ("a.vtk", "Mesh.Binary = 1;", "12"),
        ("a.mesh", "Mesh.SaveElementTagType = 2;", "12"),
        *(
            ("a.bdf", f"Mesh.SaveElementTagType = 2; Mesh.BdfFieldFormat = {k};", "12")
            for k in "012"
        ),
        ("a.inp", "Mesh.SaveGroupsOfNodes = 1;", ["low", "high"]),
    ],
)
@pytest.mark.parametrize("solid", [False, True])
@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.slow
def test_what_gmsh_exports(name, options, names, solid, order):
    shape = "Box(1) = {0, 0, 0, 1, 1, 1};" if solid else "Rectangle(1) = {0, 0, 0, 1, 1};"
    cell, face = ("Volume", "Surface") if solid else ("Surface", "Curve")
    shape += f'Physical {face}("low", 1) = {{1}}; Physical {face}("high", 2) = {{2, 3}};'
    shape += f'Physical {cell}("gas", 3) = {{1}}; Mesh.MeshSizeMin = 0.5;'
    count = measures(gmsh(shape))[0]
    gmsh(f"{shape}{options}Mesh.ElementOrder = {1 if name == 'a.mesh' else order};", "-o", name)
    *sizes, areas = measures(name, ["higher-order"] * (order == 2 and name != "a.mesh"))
    assert sizes == [count, 1, 6 if solid else 4]
    assert [areas[key] for key in names] == [1, 2]


@pytest.mark.parametrize("binary", [False, True])
@pytest.mark.parametrize("version", [42, 51])
def test_legacy_files_from_vtk(version, binary):
    cube_as_meshio(MIXED, "side").write("plain.vtk")
    reader, writer = vtkUnstructuredGridReader(), vtkUnstructuredGridWriter()
    reader.SetFileName("plain.vtk")
    reader.Update()
    grid = reader.GetOutput()
    tags, text, count = core.vtkIntArray(), core.vtkStringArray(), grid.GetNumberOfCells()
    tags.DeepCopy(grid.GetCellData().GetArray("side"))
    tags.SetName("the sides")
    grid.GetCellData().Initialize()
    grid.GetCellData().AddArray(tags)
    grid.GetCellData().SetGlobalIds(numpy_to_vtk(np.arange(count), True, core.VTK_ID_TYPE))
    grid.GetPointData().SetNormals(numpy_to_vtk(MIXED.points, True))
    text.SetName("title")
    text.InsertNextValue("a cube")
    if not binary:
        grid.GetFieldData().AddArray(text)
    writer.SetInputData(grid)
    writer.SetFileName("a.vtk")
    writer.SetFileVersion(version)
    writer.SetFileType(1 + binary)
    assert writer.Write()
    with pytest.raises((meshio.ReadError, KeyError)):
        meshio.vtk.read("a.vtk")
    assert measures("a.vtk") == NUMBERED


def test_a_structured_legacy_file():
    head = ["# vtk DataFile Version 5.1", "grid", "ASCII", "DATASET STRUCTURED_POINTS"]
    write("a.vtk", [*head, "DIMENSIONS 3 4 2", "ORIGIN 0 0 0", "SPACING 1 1 1"])
    assert measures("a.vtk") == (6, 6, 22, {})


def abaqus():
    """A part whose nodes come in two lots, one of them from another file."""
    nodes = [
        f"{10 * k + 10}, {x!r}, {y!r}, {z!r}" for k, (x, y, z) in enumerate(MIXED.points.tolist())
    ]
    write("more.inp", ["*NODE", *nodes[9:]])
    lines = ["*Part, name=Box", "*Node", *nodes[:4], "** a comment", *nodes[4:9]]
    lines += ["*Include, input=more.inp"]
    for number, cell in enumerate(MIXED.cells, 1):
        words = [f"{word}," for word in (number, *(10 * np.array(cell) + 10))]
        lines += [f"*Element, type=dc3d{len(cell)}", " ".join(words[:4]), " ".join(words[4:])]
    lines += ["*End Part", "*Instance, name=Box-1, part=Box", "*End Instance"]
    for name, faces in MIXED.groups.items():
        (first, side), *others = sides_of(faces, MIXED.cells, ABAQUS_SIDES)
        lines += [f"*Elset, elset=_{name}, generate", f"{first}, {first}"]
        lines += [f'*Surface, type=ELEMENT, name="{name}"', f"Box-1._{name.upper()}, S{side}"]
        lines += [f"{number}, s{side}" for number, side in others]
    return write("a.inp", lines)


def test_abaqus_surfaces():
    assert measures(abaqus()) == NAMED
    assert len(meshio.abaqus.read(write("b.inp", ["*NODE", "1,0,0", "*NODE", "2,1,0"])).points) == 1


def test_abaqus_node_sets_and_elements_that_are_no_cells():
    nodes = ["*NODE", "1, 0., 0.", "2, 1.D0", "3, 1., 1.", "4, , 1."]
    sets = ["*NSET, NSET=floor", "1, 2", "*NSET, NSET=tip", "3"]
    write("a.inp", [*nodes, "*ELEMENT,TYPE=CPE4R", "1,1,2,3,4", "*ELEMENT,TYPE=MASS", "2,3", *sets])
    notes = ["type MASS", "boundaries: floor", "ignored: tip"]
    assert measures("a.inp", notes) == (1, 1, 4, {"floor": 1})


def nastran(width=8):
    def card(name, *fields):
        words, count = [f"{field:<{width}}" for field in fields], 64 // width
        rows = ["".join(words[k : k + count]) for k in range(0, len(words), count)]
        mark = "*" * (width == 16)
        return f"{name + mark:8}" + f"\n{mark:8}".join(rows)

    lines = ["SOL 101", "CEND", "BEGIN BULK"]
    lines += [card("GRID", k, "", *(f"{x:.5f}" for x in p)) for k, p in enumerate(MIXED.points, 1)]
    names = {4: "CTETRA", 5: "CPYRAM", 6: "CPENTA", 8: "CHEXA"}
    numbers = itertools.count(1)
    lines += [card(names[len(c)], next(numbers), 1, *np.add(c, 1)) for c in MIXED.cells]
    for tag, (name, faces) in enumerate(MIXED.groups.items(), 1):
        lines += [f'$HMNAME PROP {tag:>19}"{name}" 4']
        for face in faces:  # with an angle and an offset
            shell = "ctria3" if len(face) == 3 else "cquad4"
            lines += [card(shell, next(numbers), tag, *np.add(face, 1), "0.", "1.-3")]
    return write("a.nas", [*lines, "ENDDATA"])


@pytest.mark.parametrize("width", [8, 16])
def test_nastran(width):
    assert measures(nastran(width)) == NAMED
    write("b.nas", [Path("a.nas").read_text().upper()])
    if width == 8:
        with pytest.raises(ValueError, match="invalid literal"):
            meshio.nastran.read("b.nas")
    else:
        assert not meshio.nastran.read("b.nas").cells


def medit(name="a.mesh"):
    cube_as_meshio(MIXED, "medit:ref").write(name)
    return name


def test_medit():
    assert measures(medit()) == measures(medit("a.meshb")) == NUMBERED
    text = Path("a.mesh").read_text().replace("Formatted 2", "Formatted 1")
    text = text.replace("Vertices\n", "Vertices ").replace("End", "RequiredEdges 0 # none\nEnd")
    assert (
        read_mesh(Path(write("b.mesh", [text]))).fingerprint
        == read_mesh(Path("a.mesh")).fingerprint
    )


def ugrid(name="a.lb8.ugrid", order="<"):
    faces = [(f, tag) for tag, own in enumerate(MIXED.groups.values(), 1) for f in own]
    faces.sort(key=lambda pair: len(pair[0]))
    cells = sorted(MIXED.cells, key=len)
    cells = [
        [c[k] for k in (1, 0, 4, 2, 3)] if len(c) == 5 else c for c in cells
    ]  # the apex is third
    counts = [len(MIXED.points), *(sum(len(f) == n for f, _ in faces) for n in (3, 4))]
    counts += [sum(len(cell) == n for cell in cells) for n in (4, 5, 6, 8)]
    rest = [*(k + 1 for f, _ in faces for k in f), *(tag for _, tag in faces)]
    rest += [k + 1 for cell in cells for k in cell]
    parts = [(counts, "i4"), (MIXED.points.ravel().tolist(), "f8"), (rest, "i4")]
    if not order:
        return write(name, [" ".join(map(str, values)) for values, _ in parts])
    Path(name).write_bytes(b"".join(np.array(v, order + kind).tobytes() for v, kind in parts))
    return name


@pytest.mark.parametrize(
    ("name", "order"), [("a.ugrid", ""), ("a.lb8.ugrid", "<"), ("a.b8.ugrid", ">")]
)
def test_ugrid(name, order):
    assert measures(ugrid(name, order)) == NUMBERED
    np.testing.assert_array_equal(read_mesh(Path(name)).points, MIXED.points)
    write("a.mapbc", ["6", *(f"{tag} 4000 {side}" for tag, side in enumerate(SIDES, 1))])
    assert measures(name) == NAMED


def test_ugrid_in_2d():
    points = ["0 0 0", "1 0 0", "1 1 0", "0 1 0"]
    write("a.ugrid", ["4 2 0 0 0 0 0", *points, "1 2 3", "1 3 4", "1 1", "2", "1 2 7", "2 3 7"])
    assert measures("a.ugrid") == (2, 1, 4, {"7": 2})


def exodus(form="NETCDF3_64BIT_OFFSET", mesh=MIXED, tables=EXODUS_SIDES, types=None):
    types = types or {4: "TETRA4", 5: "PYRAMID5", 6: "wedge6", 8: "HEX8"}
    cells = sorted(mesh.cells, key=len)
    with netCDF4.Dataset("a.exo", "w", format=form) as file:

        def put(key, values, kind="i4", axes=None):
            values = np.asarray(values, kind)
            axes = axes or [f"{key}_{k}" for k in range(values.ndim)]
            for axis, length in zip(axes, values.shape, strict=True):
                file.createDimension(axis, length)
            file.createVariable(key, kind, axes)[:] = values
            return file[key]

        put("coord", mesh.points.T, "f8", ["num_dim", "num_nodes"])
        put("eb_prop1", list(types))
        for place, (corners, name) in enumerate(types.items(), 1):
            put(
                f"connect{place}", [np.add(c, 1) for c in cells if len(c) == corners]
            ).elem_type = name
        put("ss_prop1", 10 + np.arange(len(mesh.groups)))
        put("ss_names", np.array(["", *list(mesh.groups)[1:]], "S33")[:, None].view("S1"), "S1")
        for place, faces in enumerate(mesh.groups.values(), 1):
            elements, sides = np.transpose(sides_of(faces, cells, tables))
            put(f"elem_ss{place}", elements)
            put(f"side_ss{place}", sides)
    return "a.exo"


@pytest.mark.parametrize("form", ["NETCDF3_64BIT_OFFSET", "NETCDF4"])
def test_exodus(form):
    assert measures(exodus(form)) == (*NAMED[:3], dict.fromkeys(["10", *list(SIDES)[1:]], 1))


def test_exodus_in_2d():
    flat, tables = squares.square(3, "mixed"), {3: "12 23 31", 4: "12 23 34 41"}
    exodus(mesh=flat, tables=tables, types={3: "TRI3", 4: "QUAD4"})
    assert measures("a.exo") == (15, 1, 4, dict.fromkeys(["10", "right", "bottom", "top"], 1))


def openfoam():
    mesh = read_mesh(Path(medit()))
    inner = np.flatnonzero(mesh.twins > np.arange(len(mesh.twins)))
    sides, patches = np.concatenate([inner, *mesh.boundaries.values()]), []
    for tag, own in mesh.boundaries.items():
        place = f"nFaces {len(own)}; startFace {sides.tolist().index(own[0])};"
        patches.append(f"{list(SIDES)[int(tag) - 1]} {{ type wall; inGroups 1(walls); {place} }}")
    faces = [dict.fromkeys(face) for face in mesh.side_points[sides].tolist()]
    lists = {
        "points": ("vectorField", [f"({x} {y} {z})" for x, y, z in mesh.points.tolist()]),
        "faces": ("faceList", [f"{len(f)}({' '.join(map(str, f))})" for f in faces]),
        "owner": ("labelList", sides // mesh.faces_per_cell),
        "neighbour": ("labelList", mesh.twins[inner] // mesh.faces_per_cell),
        "boundary": ("polyBoundaryMesh", patches),
    }
    Path("case/constant/polyMesh").mkdir(parents=True)
    for name, (kind, rows) in lists.items():
        head = f"FoamFile {{ version 2.0; format ascii; class {kind}; object {name}; }}"
        write(f"case/constant/polyMesh/{name}", [head, str(len(rows)), "(", *map(str, rows), ")"])
    Path("case/a.foam").touch()


@pytest.mark.parametrize("name", ["case", "case/a.foam", "case/constant/polyMesh"])
def test_openfoam(name):
    openfoam()
    assert measures(name, ["single precision"]) == NAMED


@pytest.mark.parametrize("part", ["points", "faces", "owner", "neighbour", "boundary"])
def test_an_openfoam_mesh_that_is_cut_off(part, capfd):
    openfoam()
    path = Path("case/constant/polyMesh", part)
    path.write_text(path.read_text()[:-40])
    with pytest.raises(InputError, match="cut off"):
        measures("case")
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    "writer", [nastran, medit, lambda: medit("a.meshb"), lambda: medit("a.vtk"), ugrid, exodus]
)
def test_a_file_that_is_cut_off_is_refused(writer):
    path = Path(writer())
    content = path.read_bytes()
    for length in np.linspace(100, len(content) - 30, 15, dtype=int):
        path.write_bytes(content[:length])
        with pytest.raises(InputError, match="cut off"):
            measures(path)


BAD = {
    "a.cas": ('(0 "a case")', "Export > Solution Data"),
    "a.cas.gz": ("packed", "Export > Solution Data"),
    "a.su2.gz": ("packed", "gunzip"),
    "a.vtk": ("# vtk DataFile Version 2.0\n\nASCII\nDATASET POLYDATA", "holds POLYDATA"),
    "a.mesh": ("MFEM mesh v1.0", "not in Medit's format"),
    "curved.mesh": ("Dimension 2 Vertices 0 TrianglesP2 0", "TrianglesP2"),
    "a.ugrid": ("\0\0\0\1", "does not say of which kind"),
    "a.bdf": ("GRID,1,7,0.,0.,0.", "coordinate system 7"),
    "lost.bdf": ("GRID,1,,0.,0.,0.\nCTRIA3,1,1,1,2,3", "does not exist"),
    "including.bdf": ("INCLUDE 'nodes.bdf'", "nodes.bdf that it includes is missing"),
    "self.inp": ("*INCLUDE, INPUT=self.inp", "includes itself"),
    "moved.inp": ("*Instance, name=a, part=a\n1., 0., 0.", "moves"),
    "parts.inp": ("*Part, name=a\n*Part, name=b", "several parts"),
    "a.exo": ("hello", "damaged"),
    "a.cgns": ("hello", "damaged"),
    "a.foam": ("", "no OpenFOAM mesh"),
}


@pytest.mark.parametrize("name", BAD)
def test_what_is_not_read_is_named(name):
    with pytest.raises(InputError, match=BAD[name][1]):
        measures(write(name, [BAD[name][0]]))


def test_fluents_hdf5_files_are_named():
    with h5py.File("a.msh.h5", "w") as file:
        file.create_group("meshes/1/nodes")
    with pytest.raises(InputError, match="Fluent's format"):
        measures("a.msh.h5")


@pytest.mark.parametrize(
    ("name", "reader", "module", "package"),
    [
        ("a.exo", "exodus", "netCDF4", "netCDF4"),
        ("a.foam", "openfoam", "vtkmodules.vtkIOGeometry", "vtk"),
    ],
)
def test_a_missing_extra_is_named(name, reader, module, package, monkeypatch):
    monkeypatch.setitem(sys.modules, module, None)
    monkeypatch.delitem(sys.modules, f"hpcipm.mesh.formats.{reader}", raising=False)
    with pytest.raises(InputError, match=f"pip install {package}"):
        measures(write(name, ["anything"]))
