"""The kinds of element in Gmsh's files, by the numbers of its header GmshDefines.h."""

from meshio._common import num_nodes_per_cell
from meshio.gmsh import gmsh_to_meshio_type

#: Those that meshio lacks, from the third order up. These have points only on their edges.
_INCOMPLETE = {
    ("triangle", 3): [20, 22, 24, *range(52, 57)],
    ("quad", 4): [39, 40, 41, *range(57, 62)],
    ("tetra", 6): [137, 32, 33, *range(79, 84)],
    ("hexahedron", 12): [*range(99, 106)],
    ("wedge", 9): [*range(111, 118)],
    ("pyramid", 8): [*range(125, 132)],
}
_LACKING = {
    code: (family, num_nodes_per_cell[family] + edges * (order - 1))
    for (family, edges), codes in _INCOMPLETE.items()
    for order, code in enumerate(codes, 3)
} | {118 + k: ("pyramid", sum(n**2 for n in range(k + 5))) for k in range(7)}

KINDS = gmsh_to_meshio_type | {code: f"{name}{size}" for code, (name, size) in _LACKING.items()}
POINTS = num_nodes_per_cell | {f"{name}{size}": size for name, size in _LACKING.values()}
