"""VTK's XML format for unstructured grids.

meshio would keep only the last piece, skip cells that it does not know, and fail on arrays of text.
"""

import base64
import itertools
import lzma
import re
import zlib
from collections.abc import Callable, Iterable
from xml.etree.ElementTree import Element

import numpy as np

from hpcipm.arrays import Integers
from hpcipm.errors import InputError
from hpcipm.mesh.formats.cleaning import Block, RawMesh, family_of
from hpcipm.mesh.formats.parsing import Damage, numbers_in, parse_xml
from hpcipm.mesh.formats.tagged import VTK_TYPES, Piece, polygon_kind, tagged_mesh

_DECOMPRESSORS: dict[str, Callable[[bytes], bytes]] = {
    "ZLib": zlib.decompress,
    "LZMA": lzma.decompress,
}
_POLYLINE, _POLYGON = 4, 7
_UNREAD = {6: "triangle strips", 15: "pentagonal prisms", 16: "hexagonal prisms", 42: "polyhedra"}
_DUPLICATE = 1  # in vtkGhostType: another piece owns the cell


class _Document:
    def __init__(self, content: bytes) -> None:
        # What is appended may be raw bytes, which no XML parser takes.
        found = re.search(rb"<AppendedData([^>]*)>\s*_", content)
        self.root = parse_xml(content[: found.start()] + b"</VTKFile>" if found else content)
        self._appended = memoryview(content)[found.end() if found else 0 :]
        self._raw = bool(found and b"raw" in found[1])
        self._big_endian = self.root.get("byte_order") == "BigEndian"
        self._count = self._type(self.root.get("header_type", "UInt32"))
        self._compressor = re.sub("^vtk|DataCompressor$", "", self.root.get("compressor", ""))

    def array(self, element: Element) -> np.ndarray:
        kind, form = self._type(element.attrib["type"]), element.get("format", "ascii")
        text = "".join([element.text or "", *(child.tail or "" for child in element)])
        if form == "ascii":
            return numbers_in(text.encode(), kind.type, f'the array "{element.get("Name", "")}"')
        if form == "appended":
            data = self._payload(self._appended[int(element.attrib["offset"]) :], self._raw)
        else:
            data = self._payload(memoryview("".join(text.split()).encode()), raw=False)
        return np.frombuffer(data, kind).astype(kind.newbyteorder("="))

    def _type(self, name: str) -> np.dtype[np.generic]:
        return np.dtype(name.lower()).newbyteorder(">" if self._big_endian else "<")

    def _payload(self, stream: memoryview, raw: bool) -> bytes:
        """A header gives the length, or the lengths of compressed blocks. The bytes follow it."""

        def width(size: int) -> int:
            return size if raw else 4 * -(-size // 3)

        def take(start: int, size: int) -> bytes:
            data = stream[start : start + width(size)]
            if len(taken := bytes(data) if raw else base64.b64decode(data)) < size:
                raise Damage("an array is shorter than it announces")
            return taken[:size]

        word = self._count.itemsize
        first = int(np.frombuffer(take(0, word), self._count)[0])
        if not self._compressor:
            apart = raw or stream[width(word) - 1] == ord("=")  # the header's own padding
            return take(width(word), first) if apart else take(0, word + first)[word:]
        if self._compressor not in _DECOMPRESSORS:
            raise InputError(
                f"it is compressed with {self._compressor}. Save it with ZLib or LZMA instead."
            )
        sizes = np.frombuffer(take(0, word * (3 + first)), self._count)[3:].tolist()
        data, ends = take(width(word * (3 + first)), sum(sizes)), itertools.accumulate([0, *sizes])
        decompress = _DECOMPRESSORS[self._compressor]
        return b"".join(decompress(data[a:b]) for a, b in itertools.pairwise(ends))


def read_vtu(content: bytes) -> RawMesh:
    document = _Document(content)
    if (grid := document.root.find("UnstructuredGrid")) is None:
        kind = document.root.get("type", document.root.tag)
        raise InputError(f"it holds {kind}, not an UnstructuredGrid. Save it as one.")
    fields = _whole_numbers(document, grid.iterfind("FieldData/DataArray"))
    names = {(int(v[1]), int(v[0])): name for name, v in fields.items() if len(v) == 2}
    pieces = [piece for piece in grid.iterfind("Piece") if int(piece.attrib["NumberOfCells"])]
    if not pieces:
        raise InputError("it has no cells. Export the mesh with them.")
    raw = tagged_mesh([_piece(document, piece) for piece in pieces], names)
    joined = f"The mesh file has {len(pieces)} pieces. They are joined where their points coincide."
    return raw._replace(notes=[*raw.notes, joined]) if len(pieces) > 1 else raw


def _whole_numbers(document: _Document, arrays: Iterable[Element]) -> dict[str, Integers]:
    chosen = (array for array in arrays if "Int" in array.attrib["type"])
    return {array.get("Name", ""): document.array(array).astype(np.int64) for array in chosen}


def _piece(document: _Document, piece: Element) -> Piece:
    stored, *_ = piece.iterfind("Points/DataArray")  # there may be one for each time
    points = document.array(stored).reshape(int(piece.attrib["NumberOfPoints"]), -1)
    cells, count = (
        _whole_numbers(document, piece.iterfind("Cells/*")),
        piece.attrib["NumberOfCells"],
    )
    types, ends = (cells[key].reshape(int(count)) for key in ("types", "offsets"))
    tags = _whole_numbers(document, piece.iterfind("CellData/DataArray"))
    tags = {name: values for name, values in tags.items() if len(values) == len(types)}
    own = tags.get("vtkGhostType", np.zeros_like(types)) & _DUPLICATE == 0
    types, ends, sizes = types[own], ends[own], np.diff(ends, prepend=0)[own]

    blocks = []
    changes = np.flatnonzero((np.diff(types, prepend=-1) != 0) | (np.diff(sizes, prepend=-1) != 0))
    for start, stop in itertools.pairwise([*changes, len(types)]):
        size = int(sizes[start])
        kind = _kind(int(types[start]), size)
        corners = np.arange(len(family_of(kind).corners)) - size
        blocks.append(Block(kind, cells["connectivity"][ends[start:stop, None] + corners]))
    return Piece(points.astype(float), blocks, {name: tags[name][own] for name in tags})


def _kind(code: int, points: int) -> str:
    if code == _POLYGON:
        return polygon_kind(points)
    if (code, points) == (_POLYLINE, 2):
        return "line"
    if code not in VTK_TYPES:
        what = "polylines" if code == _POLYLINE else _UNREAD.get(code, f"cells of type {code}")
        raise InputError(
            f"it has {what}. Convert them to lines, triangles and quads, or to tetrahedra, "
            "hexahedra, prisms and pyramids."
        )
    return VTK_TYPES[code]
