"""From a block's modes to its nodes and back.

The nodes lie on lines along the last input, and a mode is a polynomial of that input times one of
the others. Taking these two factors in turn (sum factorisation) saves most of the work.
"""

import functools
from dataclasses import dataclass

import numpy as np

from hpcipm.kernels.lanes import fma
from hpcipm.kernels.prefetching import prefetch_next
from hpcipm.simd import Pack, Table, inlined, outlined, traced


@dataclass(frozen=True)
class Basis:
    """Each table has the elements on its first axis."""

    along: Table  # nodes of a line x degrees: the last input's polynomials
    along_weighted: Table  # degrees x nodes of a line: those times the weights
    across: Table  # lines x modes: the other inputs' polynomials
    across_weighted: Table
    peaks: Table  # modes: the largest |φ| at any node
    degrees: tuple[int, ...]  # of each mode in the last input
    line: Table  # scratch, by degree

    @property
    def lines(self) -> int:
        return self.across.shape[1]


@inlined
def combine(weights: Table, packs: Table, first: int = 0) -> Pack:
    """Σ weights[k] packs[first + k]."""
    total = weights[0] * packs[first]
    for k in range(1, len(weights)):
        total = fma(weights[k], packs[first + k], total)
    return total


@traced
def _by_degree(basis: Basis, modes: Table) -> Table:
    """Where a line's coefficients are. With one input, they are the modes themselves."""
    return modes if basis.lines == 1 else basis.line


@traced
def _restrict_to_line(basis: Basis, element: int, line: int, modes: Table) -> None:
    for degree in range(len(basis.line)) if basis.lines > 1 else ():
        terms = [
            basis.across[element, line, mode] * modes[mode]
            for mode in np.flatnonzero(np.equal(basis.degrees, degree))
        ]
        basis.line[degree] = functools.reduce(np.add, terms)


@traced
def _add_line(basis: Basis, element: int, line: int, modes: Table) -> None:
    for mode, degree in enumerate(basis.degrees) if basis.lines > 1 else ():
        weight = basis.across_weighted[element, line, mode]
        modes[mode] = fma(weight, basis.line[degree], modes[mode])


@outlined
def to_nodes(basis: Basis, element: int, modes: Table, nodes: Table) -> None:
    """nodes = Σ modes φ. Any padding repeats the last node."""
    along, coefficients = basis.along[element], _by_degree(basis, modes)
    for line in range(basis.lines):
        _restrict_to_line(basis, element, line, modes)
        for k in range(len(along)):
            prefetch_next(modes, k, along)
            nodes[line * len(along) + k] = combine(along[k], coefficients)
    for node in range(basis.lines * len(along), len(nodes)):
        nodes[node] = nodes[node - 1]


@outlined
def to_modes(basis: Basis, element: int, nodes: Table, modes: Table) -> None:
    """modes = <φ nodes>."""
    weighted, coefficients = basis.along_weighted[element], _by_degree(basis, modes)
    for mode in range(len(modes) if basis.lines > 1 else 0):
        modes[mode] = 0.0
    for line in range(basis.lines):
        for degree in range(len(weighted)):
            prefetch_next(modes, degree, weighted)
            coefficients[degree] = combine(weighted[degree], nodes, line * len(weighted[0]))
        _add_line(basis, element, line, modes)
