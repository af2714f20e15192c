"""SU2's text format.

meshio gets the bare rows, with the markers numbered: it trips over comments, drops the markers'
names and sorts the cells by type. The names and the order are put back afterwards.
"""

import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import meshio
import numpy as np
from meshio.su2._su2 import su2_to_meshio_type, su2_type_to_numnodes

from hpcipm.errors import InputError, listing
from hpcipm.mesh.formats.bridge import blocks_of, heard, on_disk
from hpcipm.mesh.formats.cleaning import NO_SUCH_POINT, CellBlock, RawMesh, in_file_order
from hpcipm.mesh.formats.parsing import Damage, numbers_in
from hpcipm.mesh.formats.rows import Rows
from hpcipm.text import decode

_TYPES = {
    str(code): (kind, su2_type_to_numnodes[code]) for code, kind in su2_to_meshio_type.items()
}
_FINITE_ELEMENT = re.compile(r"[1-9]\d*(03|05|09|10|12|13|14)")  # the orders, then VTK's number
_IDLE = re.compile(r"[NI]ZONE|PERIODIC_INDEX|FFD_.*|BSPLINE_.*")  # they leave the mesh as it is
_BYTES_AT_ONCE = 1 << 18  # meshio makes a string of each word in a section
_ZONES = "it has several zones. Export one zone to a file of its own."


def read(content: bytes, path: Path) -> RawMesh:
    dimension, name, markers = 2, "", 0
    names, kinds, notes, unknown = list[str](), list[str](), list[str](), dict[str, None]()
    parts: dict[str, tuple[str, bytes]] = {}  # by what messages call them: heading and rows
    for key, value, body in _sections(decode(content, path)):
        if key in parts or (key == "NZONE" and _count(value) > 1):
            raise InputError(_ZONES)
        match key:
            case "NDIME":
                dimension = _count(value)
            case "NPOIN":
                rows = _rows(body, value, "points", notes)
                parts[key] = "NPOIN", rows.cut(dimension, "point")
            case "NELEM":
                kinds, text = _elements(_rows(body, value, "cells", notes))
                parts[key] = "NELEM", text
            case "NMARK":
                markers = _count(value)
            case "MARKER_TAG":
                name = re.split(r"\s%", value)[0].strip()
            case "MARKER_ELEMS" if name == "SEND_RECEIVE":
                raise InputError(
                    "it has the halo cells that older versions of SU2 add for periodic sides and "
                    "partitions (SEND_RECEIVE). Give the mesh from before that step."
                )
            case "MARKER_ELEMS":
                names.append(name)
                _, text = _elements(_rows(body, value, f'faces of "{name}"', notes))
                heading = f"MARKER_TAG={len(names)}\nMARKER_ELEMS"
                parts[f'marker {len(names)} ("{name}")'] = heading, text
            case "AOA_OFFSET" | "AOS_OFFSET":
                if not re.fullmatch(r"[-+0.]*([eE][-+\d]+)?\s*(%.*)?", value):
                    notes.append(
                        f"The mesh file has {key}= {value}, which SU2 adds to the flow's angle. It "
                        "is not applied here, so add it to the angle in the case."
                    )
            case "NPERIODIC" if value in ("0", "1"):  # the first transformation is the identity
                pass
            case _ if not _IDLE.fullmatch(key):
                unknown[key] = None
    if "NPOIN" not in parts or markers > len(names):
        missing = "last markers" if "NPOIN" in parts else "NPOIN section"
        raise Damage(f"its {missing} cannot be found")
    if unknown:
        notes.append(f"These entries of the mesh file are not used: {listing(unknown)}.")
    mesh = _through_meshio(dimension, parts)
    cells, groups = defaultdict(list), {name: list[CellBlock]() for name in names}
    for (kind, own), tags in zip(blocks_of(mesh), mesh.cell_data["su2:tag"], strict=True):
        for tag in np.unique(tags):
            if tag:
                groups[names[tag - 1]].append(CellBlock(kind, own[tags == tag]))
            else:
                cells[kind].append(own[tags == 0])
    blocks = in_file_order(kinds, {kind: np.concatenate(own) for kind, own in cells.items()})
    return RawMesh(mesh.points, blocks, groups, notes)


def _through_meshio(dimension: int, parts: dict[str, tuple[str, bytes]]) -> meshio.Mesh:
    if dimension not in (2, 3):
        raise InputError(f"it has NDIME= {dimension}. Give 2 or 3, or for 1D use mesh.interval.")
    if not parts["NPOIN"][1]:
        raise InputError(NO_SUCH_POINT)
    tidy = []
    for head, rows in parts.values():
        for batch in _batches(rows, len(rows) if head == "NPOIN" else _BYTES_AT_ONCE):
            tidy += [b"%b=%d\n" % (head.encode(), batch.count(b"\n")), batch]
    try:
        with on_disk(b"NDIME=%d\n" % dimension, *tidy) as copy:
            mesh, said = heard(meshio.su2.read, copy)
        if "could not parse" in said:
            raise Damage("it has a word in place of a number")
    except OverflowError:
        raise InputError(NO_SUCH_POINT) from None
    except Damage:
        for key, (_, rows) in parts.items():
            numbers_in(rows, np.float64 if key == "NPOIN" else np.int64, key)
        raise
    return mesh


def _batches(rows: bytes, size: int) -> Iterator[bytes]:
    start = 0
    while start < len(rows):
        yield rows[start : (start := rows.find(b"\n", start + size) + 1 or len(rows))]


def _sections(text: str) -> Iterator[tuple[str, str, str]]:
    """Each keyword, with its value and the lines that follow it."""
    heads = []
    for sign in re.finditer("=.*", text):
        start = text.rfind("\n", 0, sign.start()) + 1
        if "%" not in (key := text[start : sign.start()]):
            heads.append((start, key.strip().upper(), sign))
    for (_, key, sign), end in zip(heads, [*(head[0] for head in heads[1:]), None], strict=False):
        yield key, sign[0][1:].strip(), re.sub("%.*", "", text[sign.end() : end])


def _count(value: str) -> int:
    if not (count := re.match(r"\+?\d+(?![^\s%])", value)):
        raise Damage(f'"{value:.20}" stands where a count should')
    return int(count[0])


def _rows(body: str, value: str, what: str, notes: list[str]) -> Rows:
    rows = Rows(body.encode(), count := _count(value))
    if len(rows) < count:
        raise Damage(f"it ends after {len(rows)} of {count} {what}")
    if surplus := len(re.findall(rb"(?m)^[ \t]*[-+.\d]", rows.rest)):
        notes.append(
            f"The mesh file announces {count} {what} and lists {count + surplus}. The rest are "
            "ignored, so correct the count if they belong to the mesh."
        )
    return rows


def _elements(rows: Rows) -> tuple[list[str], bytes]:
    """The kind of each, and the rows without the index that any of them may end with."""
    codes, places = rows.first_words()
    for code in codes:
        if _FINITE_ELEMENT.fullmatch(code):
            raise InputError(
                f"it has the higher-order cells of SU2's finite element solver (type {code}). "
                "Export a mesh of first order."
            )
        if code not in _TYPES:
            raise Damage(f'"{code}" stands where a cell type should')
    kinds = np.array([_TYPES[code][0] for code in codes], object)
    words = np.array([1 + _TYPES[code][1] for code in codes], int)
    return kinds[places].tolist(), rows.cut(words[places], "cell or face")
