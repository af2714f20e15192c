"""From a block's modes to its nodes and back.

The nodes lie on lines along the last input, and a mode is a polynomial of that input times one of
the others. Taking these two factors in turn (sum factorisation) saves most of the work. If the
last input is symmetric, its polynomials are even and odd in turn, and half of a line is enough.
"""

import functools
from dataclasses import dataclass

import numpy as np

from hpcipm.kernels.lanes import fma
from hpcipm.kernels.prefetching import prefetch_next
from hpcipm.simd import Pack, Table, fused, inlined, outlined, traced


@dataclass(frozen=True)
class Basis:
    """Each table has the elements on its first axis."""

    along: Table  # nodes of a line x degrees: the last input's polynomials
    along_weighted: Table  # degrees x nodes of a line: those times the weights
    across: Table  # lines x modes: the other inputs' polynomials
    across_weighted: Table
    peaks: Table  # modes: the largest |φ| at any node
    degrees: tuple[int, ...]  # of each mode in the last input
    length: int  # of a line
    symmetric: bool  # if so, `along` and `along_weighted` end at the middle of the line
    line: Table  # scratch, by degree
    folded: Table  # scratch: the even and then the odd part of a line's values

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


@fused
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


@fused
def _even_and_odd(values: Table, coefficients: Table) -> tuple[Pack, Pack]:
    terms = [values[degree] * coefficients[degree] for degree in range(len(values))]
    even, odd = terms[0::2], terms[1::2] or [np.zeros_like(terms[0])]
    return functools.reduce(np.add, even), functools.reduce(np.add, odd)


@outlined
def to_nodes(basis: Basis, element: int, modes: Table, nodes: Table) -> None:
    """nodes = Σ modes φ. Any padding repeats the last node."""
    along, coefficients = basis.along[element], _by_degree(basis, modes)
    for line in range(basis.lines):
        first, last = line * basis.length, (line + 1) * basis.length - 1
        _restrict_to_line(basis, element, line, modes)
        for k in range(len(along)):
            prefetch_next(modes, k, along)
            even, odd = _even_and_odd(along[k], coefficients)
            if basis.symmetric:
                nodes[last - k] = even - odd
            nodes[first + k] = even + odd
    for node in range(basis.lines * basis.length, len(nodes)):
        nodes[node] = nodes[node - 1]


@outlined
def to_modes(basis: Basis, element: int, nodes: Table, modes: Table) -> None:
    """modes = <φ nodes>."""
    weighted, coefficients = basis.along_weighted[element], _by_degree(basis, modes)
    half = len(weighted[0])
    for mode in range(len(modes) if basis.lines > 1 else 0):
        modes[mode] = 0.0
    for line in range(basis.lines):
        first, last = line * basis.length, (line + 1) * basis.length - 1
        for k in range(half if basis.symmetric else 0):
            low, high = nodes[first + k], nodes[last - k]
            basis.folded[k], basis.folded[half + k] = low + high, low - high
        for degree in range(len(weighted)):
            prefetch_next(modes, degree, weighted)
            if basis.symmetric:
                coefficients[degree] = combine(weighted[degree], basis.folded, degree % 2 * half)
            else:
                coefficients[degree] = combine(weighted[degree], nodes, first)
        _add_line(basis, element, line, modes)
