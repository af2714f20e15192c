"""CGNS files in both containers, laid out by the standard's rules."""

import ctypes
import sys
from pathlib import Path

import h5py
import meshio
import numpy as np
import pytest
from support.meshes import measures

from benchmarks.problems.cubes import SIDES, cube, write_su2
from benchmarks.problems.squares import square
from hpcipm import InputError
from hpcipm.mesh import read_mesh
from hpcipm.mesh.formats.cgns_tree import cgio

MIXED = cube()
CUBE = (len(MIXED.cells), 1, 6, dict.fromkeys(SIDES, 1))
SOLID_TYPES, FLAT_TYPES = {4: 10, 5: 12, 6: 14, 8: 17}, {2: 3, 3: 5, 4: 7}


def node(name, label, data=(), *children):
    if isinstance(data, str):
        return name, label, "C1", np.frombuffer(data.encode(), "i1"), children
    data = np.asarray(data).ravel()
    kind, stored = ("R8", "f8") if data.dtype.kind == "f" else ("I4", "i4")
    return name, label, kind if data.size else "MT", data.astype(stored), children


def write_hdf5(*nodes):
    def put(parent, name, label, kind, data, children):
        group = parent.create_group(name)
        group.attrs.update(name=np.bytes_(name), label=np.bytes_(label), type=np.bytes_(kind))
        if data.size:
            group[" data"] = data
        for child in children:
            put(group, *child)

    with h5py.File("a.cgns", "w") as file:
        for own in nodes:
            put(file, *own)
    return "a.cgns"


def write_adf(*nodes):
    call, file, root = cgio(), ctypes.c_int(), ctypes.c_double()

    def put(parent, name, label, kind, data, children):
        words, made = [word.encode() for word in (name, label, kind)], ctypes.c_double()
        shape = (int(data.size > 0), ctypes.byref(ctypes.c_int64(data.size)))
        call("new_node", file, parent, *words, *shape, data.tobytes(), ctypes.byref(made))
        for child in children:
            put(made, *child)

    call("open_file", b"a.cgns", 1, 1, ctypes.byref(file))  # to write, as ADF
    call("get_root_id", file, ctypes.byref(root))
    for own in nodes:
        put(root, *own)
    call("close_file", file)
    assert b"ADF Database" in Path("a.cgns").read_bytes()[:32]
    return "a.cgns"


def section(name, code, first, rows, offsets=False):
    children = [
        node("ElementRange", "IndexRange_t", [first, first + len(rows) - 1]),
        node("ElementConnectivity", "DataArray_t", np.concatenate(rows)),
        *[node("ElementStartOffset", "DataArray_t", np.cumsum([0, *map(len, rows)]))] * offsets,
    ]
    return node(name, "Elements_t", [code, 0], *children)


def mixed(name, first, cells, types):
    return section(name, 20, first, [[types[len(cell)], *np.add(cell, 1)] for cell in cells])


def condition(name, numbers, form="PointList", place="FaceCenter", *more):
    listed = node(form, "IndexRange_t" if "Range" in form else "IndexArray_t", numbers)
    location = [node("GridLocation", "GridLocation_t", place)] if place else []
    return node(name, "BC_t", "UserDefined", listed, *location, *more)


def zone(points, sections, conditions=(), name="Zone", kind="Unstructured"):
    axes = (node(f"Coordinate{a}", "DataArray_t", x) for a, x in zip("XYZ", points.T, strict=False))
    grid = node("GridCoordinates", "GridCoordinates_t", (), *axes)
    parts = [node("ZoneType", "ZoneType_t", kind), grid, *sections]
    return node(
        name, "Zone_t", [len(points), 0, 0], *parts, node("ZoneBC", "ZoneBC_t", (), *conditions)
    )


def base(*children, name="Base", dimension=3):
    return node(name, "CGNSBase_t", [dimension] * 2, *children)


def cube_zone(form="PointList", mesh=MIXED, name="Zone"):
    """All faces are in one section, and the conditions pick theirs."""
    faces, first, conditions = [], len(mesh.cells) + 1, []
    for key, own in mesh.groups.items():
        numbers = first + len(faces) + np.arange(len(own))
        place = "FaceCenter" if "Point" in form else None
        conditions.append(
            condition(key, numbers[[0, -1]] if "Range" in form else numbers, form, place)
        )
        faces += own
    sections = [mixed("Skin", first, faces, FLAT_TYPES), mixed("Gas", 1, mesh.cells, SOLID_TYPES)]
    return zone(mesh.points, sections, conditions, name)


both = pytest.mark.parametrize("write", [write_hdf5, write_adf])


@both
@pytest.mark.parametrize("form", ["PointList", "PointRange", "ElementList", "ElementRange"])
def test_mixed_cells_and_their_conditions(write, form):
    assert measures(write(base(cube_zone(form)))) == CUBE
    assert read_mesh(Path("a.cgns")).fingerprint == read_mesh(Path(write_su2(MIXED))).fingerprint


def test_meshio_alone_cannot_read_it():
    with pytest.raises((meshio.ReadError, KeyError)):
        meshio.cgns.read(write_hdf5(base(cube_zone())))


@both
def test_names_from_sections_families_and_points_in_2d(write):
    flat = square(3)
    sections = [section("Gas", 5, 1, np.add(flat.cells, 1))]
    sections += [section("left", 3, 19, np.add(flat.groups["left"], 1))]
    sections += [section("edges", 3, 22, np.add(flat.groups["right"], 1))]
    family = node("FamilyName", "FamilyName_t", "outlet")
    conditions = [condition("right", [22, 24], "PointRange", "EdgeCenter", family)]
    conditions += [condition("top", np.unique(flat.groups["top"]) + 1, place=None)]
    write(base(zone(flat.points, sections, conditions), dimension=2))
    names = dict.fromkeys(["left", "right", "outlet", "top"], 1)
    assert measures("a.cgns", ["only the points of these boundaries: top"]) == (18, 1, 4, names)


@both
def test_zones_are_joined(write):
    brick = cube(2, "hexahedra")
    zones = [
        cube_zone(
            name=inner,
            mesh=brick.with_(
                points=brick.points + np.array([shift, 0, 0]),
                groups={key: own for key, own in brick.groups.items() if key != inner},
            ),
        )
        for shift, inner in enumerate(["right", "left"])
    ]
    areas = dict.fromkeys(SIDES, 2) | {"left": 1, "right": 1}
    assert measures(write(base(*zones)), ["2 zones"]) == (16, 2, 10, areas)


@both
@pytest.mark.parametrize("offsets", [False, True], ids=["version 3", "version 4"])
def test_standard_cells_that_are_given_by_their_faces(write, offsets):
    mesh = read_mesh(Path(write_su2(MIXED)))
    sides = np.arange(len(mesh.twins))
    owned = np.flatnonzero((mesh.twins > sides) | (mesh.twins < 0))
    numbers = np.zeros_like(sides)
    numbers[owned] = 1 + np.arange(len(owned))
    numbers = np.where((mesh.twins >= 0) & (mesh.twins < sides), -numbers[mesh.twins], numbers)
    faces = [list(dict.fromkeys(face)) for face in mesh.side_points[owned] + 1]
    cells = [row[row != 0][::-1] for row in numbers.reshape(len(mesh.cells), -1)]
    if not offsets:
        faces, cells = ([[len(row), *row] for row in rows] for rows in (faces, cells))
    sections = [section("Faces", 22, 1, faces, offsets)]
    sections += [section("Cells", 23, len(faces) + 1, cells, offsets)]
    conditions = [condition(name, numbers[own]) for name, own in mesh.boundaries.items()]
    assert measures(write(base(zone(mesh.points, sections, conditions)))) == CUBE
    assert read_mesh(Path("a.cgns")).fingerprint == mesh.fingerprint


def test_other_bases_and_units_draw_notes():
    words = "".join(
        f"{word:32}" for word in ("Kilogram", "Millimeter", "Second", "Kelvin", "Radian")
    )
    units = node("DimensionalUnits", "DimensionalUnits_t", words)
    write_hdf5(base(cube_zone(), units), base(cube_zone(), name="Skin", dimension=2))
    assert measures("a.cgns", ["and not Skin", "millimeter"]) == CUBE


@pytest.mark.parametrize(
    ("bad", "complaint"),
    [
        (zone(MIXED.points, [], kind="Structured"), "is structured"),
        (zone(MIXED.points, [section("Faces", 22, 1, [[1, 2, 3, 4, 5]], True)]), "polyhedra"),
        (zone(MIXED.points, [section("Gas", 10, 1, [[1, 2, 3, 999]])]), "does not exist"),
        (zone(MIXED.points, [section("Gas", 10, 1, [[1, 2, 3]])]), "what it announces"),
    ],
)
def test_what_is_not_read_is_named(bad, complaint):
    with pytest.raises(InputError, match=complaint):
        measures(write_hdf5(base(bad)))


@both
def test_a_file_that_is_cut_off_is_called_so(write):
    content = Path(write(base(cube_zone()))).read_bytes().rstrip(b"x\0 ")
    for length in np.linspace(40, len(content) - 400, 15, dtype=int):
        Path("a.cgns").write_bytes(content[:length])
        with pytest.raises(InputError, match="cut off"):
            measures("a.cgns")


def test_only_adf_needs_vtk(monkeypatch):
    write_adf(base(cube_zone()))
    monkeypatch.setitem(sys.modules, "vtkmodules", None)
    with pytest.raises(InputError, match="pip install vtk"):
        measures("a.cgns")
    assert measures(write_hdf5(base(cube_zone()))) == CUBE
