"""VTK's XML format for unstructured grids.

meshio gets one piece at a time, with only the arrays that matter, and those inline. It would keep
only the last piece, and fail on arrays of text and on most raw data that is appended.
"""

import base64
import re
from collections.abc import Iterable
from pathlib import Path
from xml.etree.ElementTree import Element, SubElement, tostring

import meshio
import numpy as np
from meshio.vtu import _vtu

from hpcipm.errors import InputError
from hpcipm.mesh.formats.bridge import mended, on_disk, quietly
from hpcipm.mesh.formats.cleaning import RawMesh
from hpcipm.mesh.formats.parsing import Damage, numbers_in, parse_xml
from hpcipm.mesh.formats.tagged import GHOSTS, FilePiece, is_physical, names_in, tagged_mesh
from hpcipm.mesh.formats.vtk_cells import vtk_blocks

_CELL_ARRAYS = ("types", "offsets", "connectivity")
_WIDTH = "NumberOfComponents"
Arrays = dict[str, np.ndarray]


def read(content: bytes, path: Path) -> RawMesh:
    document = _Document(content)
    if (grid := document.root.find("UnstructuredGrid")) is None:
        kind = document.root.get("type", document.root.tag)
        raise InputError(f"it holds {kind}, not an UnstructuredGrid. Save it as one.")
    fields = [a for a in _numeric(grid.iterfind("FieldData/*")) if a.get("NumberOfTuples") != "0"]
    stored = [piece for piece in grid.iterfind("Piece") if int(piece.attrib["NumberOfCells"])]
    if not stored:
        raise InputError("it has no cells. Export the mesh with them.")
    pieces, field_data = zip(*(document.piece(piece, fields) for piece in stored), strict=True)
    raw = tagged_mesh(pieces, names_in(field_data[0]))
    joined = f"The mesh file has {len(pieces)} pieces. They are joined where their points coincide."
    return raw._replace(notes=[*raw.notes, joined]) if len(pieces) > 1 else raw


def _numeric(arrays: Iterable[Element]) -> list[Element]:
    return [array for array in arrays if array.get("type") in _vtu.vtu_to_numpy_type]


class _Document:
    def __init__(self, content: bytes) -> None:
        # What is appended may be raw bytes, which no XML parser takes.
        found = re.search(rb"<AppendedData([^>]*)>\s*_", content)
        self.root = parse_xml(content[: found.start()] + b"</VTKFile>" if found else content)
        self._appended = memoryview(content)[found.end() if found else 0 :]
        self._raw = bool(found and b"raw" in found[1])
        self._offsets = [int(a.attrib["offset"]) for a in self.root.iterfind(".//*[@offset]")]
        self._compressor = re.sub("^vtk|DataCompressor$", "", self.root.get("compressor", ""))

    def piece(self, piece: Element, fields: list[Element]) -> tuple[FilePiece, Arrays]:
        scalars = [a for a in piece.iterfind("CellData/*") if int(a.get(_WIDTH) or 1) == 1]
        marks = {a.get("Name", ""): a for a in piece.iterfind("PointData/*")}
        arrays = {
            "Points": piece.findall("Points/DataArray")[:1],  # there may be one for each time
            "Cells": [a for a in piece.iterfind("Cells/*") if a.get("Name") in _CELL_ARRAYS],
            "CellData": _numeric(scalars),
            "PointData": _numeric(
                a for key, a in marks.items() if key == GHOSTS or is_physical(key)
            ),
        }
        count = int(piece.attrib["NumberOfCells"])
        mesh, cells, tags = self._through_meshio(piece, arrays, fields)
        if any(values.size < count for values in tags.values()):
            raise Damage("an array is shorter than it announces")
        keys = [array.get("Name", "") for array in piece.iterfind("CellData/*")]
        tags = {key: values.ravel() for key, values in tags.items() if values.size == count}
        tags = {key: tags.get(key, np.broadcast_to(np.nan, count)) for key in keys}
        blocks = vtk_blocks(*(cells[key] for key in _CELL_ARRAYS))
        point_tags = {key: values.ravel() for key, values in mesh.point_data.items()}
        return FilePiece(mesh.points.astype(float), blocks, tags, point_tags), mesh.field_data

    def _through_meshio(
        self, piece: Element, arrays: dict[str, list[Element]], fields: list[Element]
    ) -> tuple[meshio.Mesh, Arrays, Arrays]:
        """The lists of cells and their data are taken before meshio sorts them into blocks."""
        settings = {k: v for k, v in self.root.items() if v and k != "version"}
        root = Element("VTKFile", settings | {"type": "UnstructuredGrid"})
        grid, taken = SubElement(root, "UnstructuredGrid"), []
        SubElement(grid, "FieldData").extend([*map(self._inline, fields)])
        tidy = SubElement(grid, "Piece", piece.attrib)
        for tag, own in arrays.items():
            SubElement(tidy, tag).extend([*map(self._inline, own)])
        for points in tidy.iterfind("Points/*"):
            points.set(_WIDTH, arrays["Points"][0].get(_WIDTH) or "3")

        def take(_: object, cells: list[Arrays], data: list[Arrays]) -> object:
            taken.extend([cells[0], data[0]])
            return [], {}

        try:
            with on_disk(tostring(root)) as copy, mended(vars(_vtu), {"_organize_cells": take}):
                return quietly(meshio.vtu.read, copy), taken[0], taken[1]
        except (Damage, meshio.ReadError, IndexError):
            for array in root.iterfind(".//DataArray[@format='ascii']"):
                kind = _vtu.vtu_to_numpy_type[array.attrib["type"]].type
                numbers_in((array.text or "").encode(), kind, f'the array "{array.get("Name")}"')
            raise Damage("an array does not hold what it announces") from None

    def _inline(self, array: Element) -> Element:
        form = array.get("format", "ascii")
        text = "".join([array.text or "", *(child.tail or "" for child in array)])
        if form != "ascii":
            if self._compressor not in ("", "ZLib", "LZMA"):
                raise InputError(
                    f"it is compressed with {self._compressor}. Save it with ZLib or LZMA instead."
                )
            text = self._encoded(int(array.attrib["offset"])) if form == "appended" else text
            form, text = "binary", "".join(text.split())
        copy = Element(
            "DataArray", type=array.attrib["type"], Name=array.get("Name", ""), format=form
        )
        copy.text = text or " "
        return copy

    def _encoded(self, start: int) -> str:
        """An appended array in base 64, where a compressed one has its header encoded apart."""
        end = min((offset for offset in self._offsets if offset > start), default=None)
        data = bytes(self._appended[start:end])
        if not self._raw:
            return data.partition(b"<")[0].decode()
        word = 8 if self.root.get("header_type") == "UInt64" else 4
        big = self.root.get("byte_order") == "BigEndian"
        blocks = int.from_bytes(data[:word], "big" if big else "little")
        head = word * (3 + blocks) if self._compressor else 0
        return (base64.b64encode(data[:head]) + base64.b64encode(data[head:])).decode()
