"""SU2's text format. meshio would drop its boundary names and reorder mixed cells."""

import itertools
import re
from collections.abc import Iterator

import numpy as np

from hpcipm.errors import InputError
from hpcipm.mesh.formats.cleaning import Block, RawMesh, family_of
from hpcipm.mesh.formats.parsing import Damage, brief
from hpcipm.mesh.formats.tagged import VTK_TYPES

_TYPES = {str(code): kind for code, kind in VTK_TYPES.items()}
_FINITE_ELEMENT = re.compile(r"[1-9]\d*(03|05|09|10|12|13|14)")  # the orders, then VTK's number


def read_su2(text: str) -> RawMesh:
    try:
        return _read(line for line in map(str.strip, text.split("\n")) if line and line[0] != "%")
    except (ValueError, IndexError) as error:
        raise Damage(brief(error)) from None


def _read(lines: Iterator[str]) -> RawMesh:
    dimension, points, blocks, name, markers = 2, None, [], "", 0
    groups: dict[str, list[Block]] = {}
    for line in lines:
        key, _, value = (part.strip() for part in line.partition("="))
        match key.upper():
            case "NZONE" if _count(value) > 1:
                raise InputError("it has several zones. Export one zone to a file of its own.")
            case "NDIME":
                dimension = _count(value)
            case "NPOIN":
                rows = _take(lines, _count(value), "points")
                points = np.loadtxt(rows, usecols=range(dimension), comments="%", ndmin=2)
            case "NELEM":
                blocks = _elements(_take(lines, _count(value), "cells"))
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
                faces = _elements(_take(lines, _count(value), f'faces of "{name}"'))
                groups.setdefault(name, []).extend(faces)
                markers -= 1
    if points is None or markers > 0:
        missing = "NPOIN section" if points is None else "last markers"
        raise Damage(f"its {missing} cannot be found")
    return RawMesh(points, blocks, groups)


def _count(value: str) -> int:
    return int(value.partition("%")[0].split()[0])


def _take(lines: Iterator[str], count: int, what: str) -> list[str]:
    rows = list(itertools.islice(lines, count))
    if len(rows) < count:
        raise Damage(f"it ends after {len(rows)} of {count} {what}")
    return rows


def _elements(rows: list[str]) -> list[Block]:
    """Each type is parsed in one go, as types may alternate from row to row."""
    codes, cells = [row.split(None, 1)[0] for row in rows], {}
    for code in dict.fromkeys(codes):
        if _FINITE_ELEMENT.fullmatch(code):
            raise InputError(
                f"it has the higher-order cells of SU2's finite element solver (type {code}). "
                "Export a mesh of first order."
            )
        if code not in _TYPES:
            raise Damage(f'"{code:.20}" stands where a cell type should')
        own = [row for row, other in zip(rows, codes, strict=True) if other == code]
        columns = range(1, 1 + len(family_of(_TYPES[code]).corners))
        cells[code] = np.loadtxt(own, np.int64, "%", usecols=columns, ndmin=2)
    blocks = []
    for code, run in itertools.groupby(codes):
        count = len(list(run))
        blocks.append(Block(_TYPES[code], cells[code][:count]))
        cells[code] = cells[code][count:]
    return blocks
