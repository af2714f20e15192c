"""Nastran's bulk data. The shells or rods of one property are a boundary.

meshio gets the cards in free format and with just their corners. It would take a shell's angle for
a point, misread cells in large fields, and overlook coordinate systems and includes.
"""

import io
import re
from collections.abc import Iterator
from pathlib import Path

import meshio
from meshio.nastran._nastran import nastran_to_meshio_type

from hpcipm.errors import InputError, listing
from hpcipm.mesh.formats.bridge import blocks_of, quietly
from hpcipm.mesh.formats.cleaning import HIGHER_ORDER, NO_SUCH_POINT, RawMesh, family_of
from hpcipm.mesh.formats.parsing import Damage, with_includes
from hpcipm.mesh.formats.tagged import numbered_groups

_INCLUDE = re.compile(r"""(?im)^INCLUDE\s+['"]?([^'"\n]+)['"]?.*""")
#: The card that meshio is given for each.
_CELLS = {name: name for name in ("CTETRA", "CPYRAM", "CPENTA", "CHEXA")} | {"CPYRA": "CPYRAM"}
_CELLS |= dict.fromkeys(("CROD", "CBAR", "CBEAM", "CTUBE"), "CROD")
_CELLS |= dict.fromkeys(("CTRIA3", "CTRIAR", "CTRIA6"), "CTRIA3")
_CELLS |= dict.fromkeys(("CQUAD4", "CQUADR", "CQUAD8", "CQUAD9", "CQUAD", "CSHEAR"), "CQUAD4")
_CORNERS = {card: len(family_of(nastran_to_meshio_type[card]).corners) for card in _CELLS.values()}
_MAY_BE_CURVED = ("CTETRA", "CPYRA", "CPENTA", "CHEXA", "CTRIA6", "CQUAD8", "CQUAD9")
#: The comments in which HyperMesh, ANSA and Femap name a property.
_NAMES = (
    r'\$HMNAME PROP\s+(\d+)\s*"([^"]*)"',
    r"\$ANSA_NAME_COMMENT;(\d+);P\w+;([^;\n]*);",
    r"\$ Femap.* Property (\d+) : (.*)",
)


def read(content: bytes, path: Path) -> RawMesh:
    text = with_includes(content, path, _INCLUDE)
    names = {int(tag): name.strip() for form in _NAMES for tag, name in re.findall(form, text)}
    start = re.search(r"(?im)^\s*BEGIN\s+BULK.*", text)
    bulk, *end = re.split(r"\n(?i:ENDDATA)", text[start.end() if start else 0 :], maxsplit=1)
    if start and not end:
        raise Damage("it ends before ENDDATA")
    rows, curved, others = [], False, dict[str, None]()
    for card, *fields in _cards(bulk):
        fields += [""] * 11
        if card in ("GRID", "GRDSET") and fields[1].strip("0"):
            raise InputError(
                f"it has points in coordinate system {fields[1]}. Export them in the basic one."
            )
        if card == "GRID":
            place = (field.replace("D", "E") or "0" for field in fields[2:5])
            rows.append(f"GRID,{fields[0]},,{','.join(place)}")
        elif card in _CELLS:
            last = 2 + _CORNERS[_CELLS[card]]
            if not all(fields[2:last]):
                raise Damage(f"{card} {fields[0]} lacks a point")
            rows.append(",".join([_CELLS[card], fields[0], fields[1] or "0", *fields[2:last]]))
            curved |= card.startswith(_MAY_BE_CURVED) and any(fields[last : last + 3])
        elif card.startswith("C") and not card.startswith("CORD"):
            others[card] = None
    if not rows:
        raise InputError("it has no GRID cards. Export the mesh as Nastran's bulk data.")
    try:
        mesh = quietly(
            meshio.nastran.read, io.StringIO("\n".join(["BEGIN BULK", *rows, "ENDDATA\n"]))
        )
    except KeyError:
        raise InputError(NO_SUCH_POINT) from None
    notes = [HIGHER_ORDER] * curved
    if others:
        notes.append(f"These cards of the mesh file are not read: {listing(others)}.")
    blocks = blocks_of(mesh)
    groups = numbered_groups(blocks, mesh.cell_data.get("nastran:ref", []), names)
    return RawMesh(mesh.points, blocks, groups, notes)


def _cards(bulk: str) -> Iterator[list[str]]:
    """Each as its name and its fields. A line has eight fields, or with a * four large ones."""
    card: list[str] = []
    for line in re.sub(r"\$.*", "", bulk).upper().expandtabs(8).split("\n"):
        if not line.strip():
            continue
        free = "," in line
        name, *fields = line.split(",") if free else [line[:8]]
        count = 4 if "*" in name else 8
        if not free:
            fields = [line[k : k + 64 // count] for k in range(8, 72, 64 // count)]
        elif len(fields) <= count + 1:  # a longer line runs on without marks of continuation
            fields = [*fields, *[""] * count][:count]
        if name.strip()[:1].isalpha():
            yield from [card] * bool(card)
            card = [name.strip().rstrip("*")]
        card += [field.strip() for field in fields]
    yield from [card] * bool(card)
