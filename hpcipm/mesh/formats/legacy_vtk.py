"""VTK's legacy format, as text or binary.

meshio's two readers each lack some types of number and some kinds of attribute. They are told
the former, and get the latter as scalars.
"""

import re
from pathlib import Path
from urllib.parse import unquote

import meshio
import numpy as np
from meshio.vtk import _vtk_42, _vtk_51

from hpcipm.errors import InputError
from hpcipm.mesh.formats.bridge import mended, on_disk, quietly
from hpcipm.mesh.formats.cleaning import RawMesh
from hpcipm.mesh.formats.parsing import Damage, brief, without_lengths
from hpcipm.mesh.formats.tagged import FilePiece, names_in, tagged_mesh
from hpcipm.mesh.formats.vtk_cells import vtk_blocks
from hpcipm.text import decode

_HEAD = re.compile(rb"(?is)# vtk DataFile Version.*?\n\s*(ASCII|BINARY)\s+(DATASET\s+(\w+))")
_NUMBERS = _vtk_51.vtk_to_numpy_dtype_name | _vtk_42.vtk_to_numpy_dtype_name
_NUMBERS |= {"vtkidtype": "int32", "signed_char": "int8"}
_AS_SCALARS = {
    rb"\nNORMALS (\S+ \w+)": rb"\nSCALARS \1 3",
    rb"\nTEXTURE_COORDINATES (\S+) (\d) (\w+)": rb"\nSCALARS \1 \3 \2",
    rb"\n(?:GLOBAL|PEDIGREE)_IDS (\S+) (\w+)": rb"\nSCALARS vtk\1 \2 1",
}
_TABLE = rb"(\nSCALARS [^\n]*\n)(?:\s*LOOKUP_TABLE [^\n]*\n)?", rb"\1LOOKUP_TABLE default\n"


def read(content: bytes, path: Path) -> RawMesh:
    head = _HEAD.search(content[:2000])
    if not (binary := bool(head and head[1].upper() == b"BINARY")):
        content = decode(content, path, "cp1252").encode()
        head = _HEAD.search(content[:2000])
    if not head:
        raise InputError("it does not start as a legacy VTK file does. Export it again.")
    if (dataset := head[3].decode().upper()) not in _vtk_42.vtk_dataset_types:
        raise InputError(f"it holds {dataset}, not an UNSTRUCTURED_GRID. Save it as one.")
    body = _tidied(content[head.start(2) :], binary)
    new = b"\nOFFSETS " in body
    module, found = _vtk_51 if new else _vtk_42, (_vtk_51 if new else _vtk_42).Info()
    version, form = b"5.1" if new else b"4.2", head[1].upper()
    changes = {
        "Info": lambda: found,  # in which it collects the arrays, before it sorts the cells
        "vtk_cells_from_data" if new else "translate_cells": lambda *_: ([], {}),
        "vtk_to_numpy_dtype_name": _NUMBERS | ({} if binary else {"float": "f8", "bit": "u1"}),
    }
    with on_disk(b"# vtk DataFile Version %b\n\n%b\n" % (version, form), body, b"\n") as copy:
        try:
            with mended(vars(module), changes):
                mesh = quietly(meshio.vtk.read, copy)
        except KeyError as error:
            raise Damage(f"{error} stands where a type of number should") from None
        except (meshio.ReadError, AssertionError, IndexError) as error:
            raise Damage(brief(error) if error.args else "a section is incomplete") from None
    if found.points is None:
        raise Damage("it has no POINTS section")
    stream = found.connectivity  # before version 5, each cell starts with its number of points
    connectivity, ends = (stream, found.offsets) if new else without_lengths(stream)
    blocks = vtk_blocks(found.types, ends, connectivity)
    tags, point_tags = _scalars(found.cell_data_raw, len(ends)), mesh.point_data
    piece = FilePiece(
        mesh.points.astype(float), blocks, tags, _scalars(point_tags, len(mesh.points))
    )
    return tagged_mesh([piece], names_in({unquote(k): v for k, v in found.dataset.items()}))


def _tidied(body: bytes, binary: bool) -> bytes:
    if not binary:
        body = re.sub(rb"\n[ \t]+(?=[A-Z])", b"\n", body.replace(b"\t", b" "))
        body = re.sub(rb"(\nCELLS [^\n]*\n)\s*", rb"\1", body)
    for found in reversed(list(re.finditer(rb" (\d+) (\d+) string\n", body))):
        if binary:
            raise InputError("it has an array of text. Remove that, or save the file as ASCII.")
        count = int(found[1]) * int(found[2])
        rest = body[found.end() :].split(b"\n", count)[-1]
        body = b"%b %b %b float\n%b\n%b" % (
            body[: found.start()],
            *found.groups(),
            b"nan " * count,
            rest,
        )
    colours = rb"\nSCALARS \1 %b \2" % (b"unsigned_char" if binary else b"float")
    for old, new in [*_AS_SCALARS.items(), (rb"\nCOLOR_SCALARS (\S+) (\d)", colours), _TABLE]:
        body = re.sub(old, new, body)
    return body


def _scalars(arrays: dict[str, np.ndarray], count: int) -> dict[str, np.ndarray]:
    if any(len(values) != count for values in arrays.values()):
        raise Damage("an array does not hold what it announces")
    return {
        unquote(name): values.ravel() if values.size == count else np.broadcast_to(np.nan, count)
        for name, values in arrays.items()
    }
