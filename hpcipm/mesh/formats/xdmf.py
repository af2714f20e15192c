"""XDMF 2 and 3.

meshio reads the arrays. Which arrays make a grid is worked out here: meshio takes only a file with
a single grid and no includes, and among mixed cells only some of the first order.
"""

import contextlib
import functools
import itertools
import re
from collections.abc import Iterator
from pathlib import Path
from xml.etree.ElementTree import Element

import h5py
import numpy as np
from meshio.xdmf.main import XdmfReader

from hpcipm.arrays import Integers
from hpcipm.errors import InputError, listing
from hpcipm.mesh.formats.bridge import mended, quietly
from hpcipm.mesh.formats.cleaning import CellBlock, RawMesh
from hpcipm.mesh.formats.parsing import Damage, numbers_in, parse_xml
from hpcipm.mesh.formats.tagged import (
    GHOSTS,
    FilePiece,
    is_physical,
    names_in,
    polygon_kind,
    tagged_mesh,
)

#: By their numbers in a list of mixed cells: the family, and the points if the list does not say.
_TYPES = {
    **{1: ("vertex", 0), 2: ("line", 0), 3: ("polygon", 0), 4: ("triangle", 3), 5: ("quad", 4)},
    **{6: ("tetra", 4), 7: ("pyramid", 5), 8: ("wedge", 6), 9: ("hexahedron", 8)},
    **{34: ("line", 3), 35: ("quad", 9), 36: ("triangle", 6), 37: ("quad", 8), 38: ("tetra", 10)},
    **{39: ("pyramid", 13), 40: ("wedge", 15), 41: ("wedge", 18)},
    **{48 + k: ("hexahedron", n) for k, n in enumerate([20, 24, 27, 64, 125, 216])},
}
#: By the start of a topology's name.
_CODES = {"polyv": 1, "polyl": 2, "edge": 2, "polyg": 3, "tri": 4, "qua": 5, "tet": 6}
_CODES |= {"pyr": 7, "wed": 8, "hex": 9}
_INCLUDE = "{*}include"
_SHORT = {"Char": ("Int", 1), "UChar": ("UInt", 1), "Short": ("Int", 2), "UShort": ("UInt", 2)}


def read(content: bytes, path: Path) -> RawMesh:
    root = parse_xml(content)
    grids = [grid for top in root.iterfind("Domain/Grid") for grid in _uniform_grids(top)]
    grids = [grid for grid in grids if grid.find("Topology") is not None]
    if not grids:
        raise InputError("it has no grid with a topology of its own. Save the mesh alone.")
    fields, reader = dict[str, np.ndarray](), _Reader(root, path.parent)
    for information in root.iter("Information"):
        if "<map" in (information.text or ""):
            fields |= XdmfReader(path).read_information(information.text)
    raw = tagged_mesh([reader.piece(grid) for grid in grids], names_in(fields))
    return raw._replace(notes=[*raw.notes, *_passed_over(root, grids)])


def _passed_over(root: Element, grids: list[Element]) -> Iterator[str]:
    marks = [
        child.get("Name", child.tag)
        for grid in grids
        for child in grid
        if child.tag == "Set" or child.get("Center", "").lower() in ("face", "edge")
    ]
    if marks:
        yield (
            f"These sets and attributes of the mesh file name no boundary: {listing(marks)}. Give "
            "the boundary's edges or faces as cells, with a whole number for each."
        )
    for series in root.iterfind(".//Grid[@CollectionType='Temporal']"):
        shapes = [step.iterfind(".//Geometry/*") for step in series.iterfind("Grid")]
        if len({tuple(item.text for item in items) for items in shapes} - {()}) > 1:
            yield "The mesh file has points for several times. Those of the first are used."


def _uniform_grids(grid: Element) -> Iterator[Element]:
    """All parts of a collection in space, and the first instant of one in time."""
    children = grid.findall("Grid")
    if not children:
        yield grid
    for child in children[: 1 if grid.get("CollectionType") == "Temporal" else None]:
        yield from _uniform_grids(child)


class _Reader:
    def __init__(self, root: Element, folder: Path) -> None:
        self._root, self._folder = root, folder

    def piece(self, grid: Element) -> FilePiece:
        topology, geometry = self._child(grid, "Topology"), self._child(grid, "Geometry")
        blocks = self._blocks(topology)
        layout = geometry.get("GeometryType", geometry.get("Type", "XYZ")).upper()
        if layout not in ("XY", "XYZ", "X_Y", "X_Y_Z"):
            raise InputError(f"its geometry is of type {layout}. Save it as XYZ.")
        items = [self._array(item) for item in geometry.iterfind("DataItem")]
        points = np.stack(items, axis=-1).reshape(-1, len(layout.replace("_", "")))
        tags, point_tags, count = {}, {}, sum(len(block.cells) for block in blocks)
        for attribute in grid.iterfind("Attribute[DataItem]"):
            name, centre = attribute.get("Name", ""), attribute.get("Center", "Node").lower()
            if centre == "cell":
                tags[name] = self._scalars(attribute, count)
            elif centre == "node" and (name == GHOSTS or is_physical(name)):
                point_tags[name] = self._scalars(attribute, len(points))
        return FilePiece(points.astype(float), blocks, tags, point_tags)

    def _scalars(self, attribute: Element, count: int) -> np.ndarray:
        """A solution may be stored in any way, or be missing, and the mesh is still read."""
        item = self._resolved(attribute.findall("DataItem")[-1])
        real = _number_type(item)[0] == "Float"
        with contextlib.suppress(*[InputError, OSError, KeyError] * real):
            if (values := self._array(item).ravel()).size == count:
                return values if real else values.astype(np.int64)
        return np.broadcast_to(np.nan, count)

    def _child(self, grid: Element, tag: str) -> Element:
        """It may stand in another grid, as the points do where FEniCS tags faces."""
        if (own := grid.find(tag)) is not None:
            return self._resolved(own)
        for include in grid.iterfind(_INCLUDE):
            route = re.fullmatch(rf"xpointer\((.*/{tag})\)", include.get("xpointer", ""))
            if route and not include.get("href"):
                return self._at(route[1])
        raise InputError(f"a grid has no {tag} in this file. Save the mesh without XInclude.")

    def _resolved(self, element: Element) -> Element:
        if not (reference := element.get("Reference")):
            return element
        return self._resolved(self._at(element.text or "" if reference == "XML" else reference))

    def _at(self, route: str) -> Element:
        return self._root.findall(".//" + route.strip().split("/", 2)[2])[0]

    def _blocks(self, topology: Element) -> list[CellBlock]:
        name = topology.get("TopologyType", topology.get("Type", ""))
        codes = [code for start, code in _CODES.items() if name.lower().startswith(start)]
        if not codes and name.lower() != "mixed":
            raise InputError(f"its topology is {name}. Save it as an unstructured grid of cells.")
        (item,) = topology.findall("DataItem")
        cells = self._array(item).astype(np.int64) - int(topology.get("BaseOffset", 0))
        if not codes:
            return _mixed_blocks(cells.ravel())
        (family, size), digits = _TYPES[codes[0]], re.search(r"\d+$", name)
        size = int(digits[0]) if digits else size or int(topology.get("NodesPerElement", 0))
        cells = cells.reshape(-1, size or cells.shape[-1])
        return [CellBlock(_kind(family, cells.shape[1], curved=bool(digits)), cells)]

    def _array(self, item: Element) -> np.ndarray:
        item = self._resolved(item)
        text, form = (item.text or "").strip(), item.get("Format", "XML").upper()
        if (layout := item.get("ItemType", "Uniform")) != "Uniform":
            raise InputError(f"it has a data item of type {layout}. Save the arrays themselves.")
        (kind, size), source = _number_type(item), self._folder
        if form == "XML":
            kind, size = "Float", 8  # text has all its digits, whatever the precision says
        else:
            name, _, inside = text.rpartition(":") if form == "HDF" else (text, "", "")
            # meshio names a binary file by its path from the working directory.
            places = (self._folder / name, Path(name), self._folder / Path(name).name)
            if not (source := next(filter(Path.is_file, places), Path())).name:
                raise InputError(f"its data file {places[0]} is missing. Copy that too.")
            source = source.resolve()
            text = f"{source.name}:{inside}" if form == "HDF" else str(source)
        if form == "BINARY":  # meshio knows neither Seek nor Endian
            shape = [int(length) for length in item.attrib["Dimensions"].split()]
            big, start = item.get("Endian") == "Big", int(item.get("Seek", 0))
            if big or source.stat().st_size != np.prod(shape) * size:
                stored = f"{'>' if big else '<'}{kind[0].lower()}{size}"
                return np.fromfile(source, stored, int(np.prod(shape)), offset=start).reshape(shape)
        tidy = Element("DataItem", Dimensions=item.attrib["Dimensions"], DataType=kind)
        tidy.attrib |= {"Precision": str(size), "Format": form.replace("BINARY", "Binary")}
        tidy.text = text
        try:
            with mended(vars(h5py), {"File": functools.partial(h5py.File, locking=False)}):
                return np.asarray(quietly(XdmfReader(source)._read_data_item, tidy))
        except Damage:
            numbers_in(text.encode() * (form == "XML"), np.float64, "a data item")
            raise


def _number_type(item: Element) -> tuple[str, int]:
    kind = item.get("NumberType", item.get("DataType", "Float"))
    return _SHORT.get(kind, (kind, int(item.get("Precision", 4))))


def _kind(family: str, points: int, curved: bool) -> str:
    if family == "line" and points != 2 and not curved:
        raise InputError(f"it has polylines of {points} points. Split them into lines.")
    return polygon_kind(points) if family == "polygon" else family + str(points) * curved


def _mixed_blocks(stream: Integers) -> list[CellBlock]:
    """Each cell is its type, then the number of its points if the type leaves that open."""
    words, place, cells = stream.tolist(), 0, []
    while place < len(words):
        if (code := words[place]) not in _TYPES:
            what = "polyhedra" if code == 16 else f"cells of type {code}"
            raise InputError(f"it has {what}. Convert them to tetrahedra or hexahedra.")
        size, place = _TYPES[code][1], place + 1
        if not size:
            size, place = max(words[place], 1), place + 1
        cells.append((code, size, place))
        place += size
    blocks = []
    for (code, size), run in itertools.groupby(cells, key=lambda cell: cell[:2]):
        places = np.add.outer([cell[2] for cell in run], np.arange(size))
        blocks.append(CellBlock(_kind(_TYPES[code][0], size, curved=code > 9), stream[places]))
    return blocks
