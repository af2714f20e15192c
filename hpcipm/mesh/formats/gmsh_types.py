"""The kinds of element in Gmsh's files, by the numbers of its header GmshDefines.h."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from hpcipm.errors import InputError


class ElementType(NamedTuple):
    kind: str  # as in `Block`
    points: int


class _Family(NamedTuple):
    edges: int
    points: Callable[[int], int]  # of a complete element with n points along each edge
    complete: Sequence[int]  # the numbers of its types, from the first order up
    incomplete: Sequence[int] = ()  # likewise, for those that have points only on their edges


_FAMILIES = {
    "vertex": _Family(0, lambda _: 1, [15]),
    "line": _Family(1, lambda n: n, [1, 8, 26, 27, 28, *range(62, 67)]),
    "triangle": _Family(
        3,
        lambda n: n * (n + 1) // 2,
        [2, 9, 21, 23, 25, *range(42, 47)],
        [2, 9, 20, 22, 24, *range(52, 57)],
    ),
    "quad": _Family(
        4, lambda n: n**2, [3, 10, 36, 37, 38, *range(47, 52)], [3, 16, 39, 40, 41, *range(57, 62)]
    ),
    "tetra": _Family(
        6,
        lambda n: n * (n + 1) * (n + 2) // 6,
        [4, 11, 29, 30, 31, *range(71, 76)],
        [4, 11, 137, 32, 33, *range(79, 84)],
    ),
    "hexahedron": _Family(12, lambda n: n**3, [5, 12, *range(92, 99)], [5, 17, *range(99, 106)]),
    "wedge": _Family(
        9,
        lambda n: n**2 * (n + 1) // 2,
        [6, 13, 90, 91, *range(106, 111)],
        [6, 18, *range(111, 118)],
    ),
    "pyramid": _Family(
        8,
        lambda n: n * (n + 1) * (2 * n + 1) // 6,
        [7, 14, *range(118, 125)],
        [7, 19, *range(125, 132)],
    ),
}


def _types() -> Iterator[tuple[int, ElementType]]:
    for name, family in _FAMILIES.items():
        corners = family.points(2)
        counts = {code: corners + k * family.edges for k, code in enumerate(family.incomplete)}
        counts |= {code: family.points(k + 2) for k, code in enumerate(family.complete)}
        for code, points in counts.items():
            yield code, ElementType(name if points == corners else f"{name}{points}", points)


TYPES = dict(_types())


def element_type(code: int) -> ElementType:
    if code not in TYPES:
        raise InputError(
            f"it has elements of Gmsh's type {code}. Mesh with triangles and quads, or with "
            "tetrahedra, hexahedra, prisms and pyramids."
        )
    return TYPES[code]
