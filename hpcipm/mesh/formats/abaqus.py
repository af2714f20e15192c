"""Abaqus's input files. Surfaces, sets of face elements and sets of nodes are boundaries.

meshio gets only the nodes and the elements. It would keep just the last *NODE, stop at a comment
among the rows, pass over surfaces and mix up sets.
"""

import io
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import meshio
import numpy as np
from meshio.abaqus import _abaqus

from hpcipm.arrays import Integers
from hpcipm.errors import InputError, listing
from hpcipm.mesh.formats.bridge import blocks_of, mended, quietly
from hpcipm.mesh.formats.cleaning import NO_SUCH_POINT, CellBlock, RawMesh, family_of, side_of
from hpcipm.mesh.formats.parsing import Damage, numbers_in, with_includes

_INCLUDE = re.compile(r'(?im)^\*INCLUDE\s*,\s*INPUT\s*=\s*"?([^"\n,]+).*')
#: By the start of a type's name, and the number that follows it.
_KINDS = {
    r"[A-Z]*C3D(\d+)": {
        **{4: "tetra", 5: "pyramid", 6: "wedge", 8: "hexahedron"},
        **{10: "tetra10", 15: "wedge15", 20: "hexahedron20", 27: "hexahedron27"},
    },
    r"(?:CP[SE]G?|[A-Z]*CG?AX|[A-Z]*C2D|(?:SF)?M3D|[RF]3D|D?S|STRI)(\d)": {
        **{3: "triangle", 4: "quad", 6: "triangle6", 8: "quad8", 9: "quad9"}
    },
    r"(?:T[23]D|[RF]2D|RB[23]D|DC1D|RAX)(\d)": {2: "line", 3: "line3"},
    r"B[23](\d)": {1: "line", 2: "line3", 3: "line"},
}
#: The corners of the faces S1, S2 and so on.
_SIDES = {
    "triangle": "01 12 20",
    "quad": "01 12 23 30",
    "tetra": "012 031 132 230",
    "pyramid": "0123 041 142 243 340",
    "wedge": "012 354 0341 1452 2530",
    "hexahedron": "0123 4765 0451 1562 2673 3740",
}
_GENERATORS = {"NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY", "SYSTEM"}


class _Card(NamedTuple):
    keyword: str
    options: dict[str, str]
    body: str

    @property
    def rows(self) -> list[list[str]]:
        lines = filter(str.strip, self.body.split("\n"))
        return [[word.strip(' \t"') for word in line.split(",")] for line in lines]


def read(content: bytes, path: Path) -> RawMesh:
    cards = list(_cards(with_includes(content, path, _INCLUDE)))
    _refuse_what_moves_or_makes_cells(cards)
    nodes, tidy, numbers, unread = list[list[str]](), [], [], dict[str, None]()
    sets: dict[str, dict[str, list[Integers]]] = {"NSET": {}, "ELSET": {}}
    for card in cards:
        if card.keyword == "NODE":
            nodes += (rows := card.rows)
            members, kind = _integers(" ".join(row[0] for row in rows), card), "NSET"
        elif card.keyword == "ELEMENT":
            if not (cell := _kind(card.options.get("TYPE", ""))):
                unread[card.options.get("TYPE", "")] = None
                continue
            words, width = _integers(card.body, card), 1 + _abaqus.num_nodes_per_cell[cell]
            if len(words) % width:
                raise Damage(f"an element of type {card.options['TYPE']} lacks a node")
            members, kind = words[::width], "ELSET"
            if len(members):
                numbers.append(members)
                tidy += [f"*ELEMENT,TYPE={cell}", card.body]
        elif (kind := card.keyword) in sets:
            members = _set(card, sets[kind])
        else:
            continue
        if name := card.options.get(kind):
            sets[kind].setdefault(_spelled(name, sets[kind]), []).append(members)
    if not nodes:
        raise InputError("it has no *NODE. Export the mesh as an input file for Abaqus.")
    mesh = _through_meshio(nodes, tidy)
    # A line of three nodes has its middle one second.
    blocks = [CellBlock(k, c[:, [0, 2, 1]] if k == "line3" else c) for k, c in blocks_of(mesh)]
    elements, tags = list(zip(blocks, numbers, strict=True)), [int(row[0]) for row in nodes]
    groups = {name: _picked(elements, np.concatenate(own)) for name, own in sets["ELSET"].items()}
    points = {k: np.flatnonzero(np.isin(tags, np.concatenate(v))) for k, v in sets["NSET"].items()}
    surfaces = [card for card in cards if card.keyword == "SURFACE"]
    for card in surfaces:
        name, kind = card.options.get("NAME", ""), card.options.get("TYPE", "ELEMENT").upper()
        groups.pop(name, None)
        if kind == "NODE":
            own = np.concatenate([_members(row[0], sets["NSET"]) for row in card.rows])
            points[name] = np.flatnonzero(np.isin(tags, own))
        elif kind != "ELEMENT" or "COMBINE" in card.options:
            groups[name] = []
        else:
            faces, outer = _surface(card, elements, sets["ELSET"])
            if outer:
                points[name] = np.concatenate([cells.ravel() for _, cells in (*faces, *outer)])
            else:
                groups[name] = faces
    notes = [f"The mesh file's elements of type {listing(unread)} are not read."] * bool(unread)
    return RawMesh(mesh.points, blocks, groups, notes, points)


def _cards(text: str) -> Iterator[_Card]:
    for part in re.sub(r"\n[ \t]*\*\*.*", "", "\n" + text).split("\n*")[1:]:
        end = found.end() if (found := re.match(r"(.*,[ \t]*\n(?=\s*[A-Za-z].*=))*.*", part)) else 0
        keyword, *options = (word.strip() for word in part[:end].split(","))
        pairs = (option.partition("=") for option in options)
        values = {key.strip().upper(): value.strip(' "') for key, _, value in pairs}
        yield _Card(keyword.upper(), values, part[end:])


def _refuse_what_moves_or_makes_cells(cards: Sequence[_Card]) -> None:
    for card in cards:
        indirect = card.options.get("SYSTEM", "R").upper() != "R" or "INPUT" in card.options
        if (card.keyword in {*_GENERATORS, "INSTANCE"} and card.body.strip()) or (
            card.keyword in ("NODE", "ELEMENT") and indirect
        ):
            raise InputError(
                f"its *{card.keyword} generates, moves or fetches a part of the mesh. Write a flat "
                "input file, without parts and assemblies, that lists all nodes and elements."
            )
    if any(sum(card.keyword == word for card in cards) > 1 for word in ("PART", "INSTANCE")):
        raise InputError("it has several parts. Merge them, and write an input file without parts.")


def _kind(name: str) -> str | None:
    matches = ((re.match(form, name.upper()), kinds) for form, kinds in _KINDS.items())
    return next((kinds.get(int(found[1])) for found, kinds in matches if found), None)


def _through_meshio(nodes: Sequence[Sequence[str]], elements: Sequence[str]) -> meshio.Mesh:
    """A coordinate that is left out is 0, and a normal may follow the three."""
    full = ([word.upper().replace("D", "E") or "0" for word in (*row, "", "", "")] for row in nodes)
    text = "\n".join(["*NODE", *(",".join(row[:4]) for row in full), *elements])
    kinds = {kind: kind for known in _KINDS.values() for kind in known.values()}
    try:
        with mended(_abaqus.abaqus_to_meshio_type, kinds):
            return quietly(meshio.abaqus.read, io.StringIO(text))
    except KeyError:
        raise InputError(NO_SUCH_POINT) from None


def _integers(text: str, card: _Card) -> Integers:
    return numbers_in(text.replace(",", " ").encode(), np.int64, f"*{card.keyword}")


def _spelled(name: str, known: Mapping[str, object]) -> str:
    """As it first appeared, since Abaqus ignores the case of names."""
    return next((own for own in known if own.upper() == name.upper()), name)


def _members(word: str, sets: Mapping[str, list[Integers]]) -> Integers:
    """A word is a number or a set's name, perhaps after that of the instance."""
    for own in (word, word.partition(".")[2]):
        if own.isdigit():
            return np.array([int(own)])
        if (name := _spelled(own, sets)) in sets:
            return np.concatenate(sets[name])
    raise InputError(f'it uses the set "{word}", which it does not define. Export it again.')


def _set(card: _Card, sets: Mapping[str, list[Integers]]) -> Integers:
    if "GENERATE" in card.options:
        ranges = ([int(word) for word in (*row, "1") if word] for row in card.rows)
        parts = [np.arange(first, last + 1, step) for first, last, step, *_ in ranges]
    elif re.search(r"[^\d\s,]", card.body):
        parts = [_members(word, sets) for row in card.rows for word in row if word]
    else:
        parts = [_integers(card.body, card)]
    return np.concatenate([np.zeros(0, np.int64), *parts])


def _picked(elements: Sequence[tuple[CellBlock, Integers]], members: Integers) -> list[CellBlock]:
    picked = (CellBlock(kind, cells[np.isin(own, members)]) for (kind, cells), own in elements)
    return [block for block in picked if len(block.cells)]


def _surface(
    card: _Card, elements: Sequence[tuple[CellBlock, Integers]], sets: Mapping[str, list[Integers]]
) -> tuple[list[CellBlock], list[CellBlock]]:
    """Its faces, and the cells that it lists without a side, which means their outer faces."""
    members, faces, outer = defaultdict(list), [], []
    dimension = max(family_of(block.kind).dimension for block, _ in elements)
    for word, side, *_ in ([*row, ""] for row in card.rows):
        members[side.upper()].append(_members(word, sets))
    for side, own in members.items():
        for block in _picked(elements, np.concatenate(own)):
            if family_of(block.kind).dimension < dimension:
                faces.append(block)
            elif side[1:].isdigit():
                faces.append(side_of(block, int(side[1:]), _SIDES))
            else:
                outer.append(block)
    return faces, outer
