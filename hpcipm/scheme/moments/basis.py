"""From a block's modes to its nodes and back.

The nodes lie on lines along the last input, and a mode is a polynomial of that input times one of
the others. Taking these two factors in turn (sum factorisation) saves most of the work. If the
last input is symmetric, its polynomials are even and odd in turn, and half of a line is enough.
"""

import functools
from dataclasses import dataclass

import numpy as np
from numpy.typing import DTypeLike

from hpcipm.arrays import Floats
from hpcipm.simd import Pack, Table, fused, inlined, outlined, scratch, traced
from hpcipm.simd.lanes import fma
from hpcipm.simd.prefetching import prefetch_next
from hpcipm.uncertainty import RandomSpace


@dataclass(frozen=True)
class Basis:
    """Each table has the elements on its first axis."""

    along: Table  # nodes of a line x degrees: the last input's polynomials
    along_weighted: Table  # degrees x nodes of a line: those times the weights
    across: Table  # lines x modes: the other inputs' polynomials
    across_weighted: Table  # modes x lines
    peaks: Table  # modes: the largest |φ| at any node
    degree_table: Table  # modes: the degree of each in the last input
    degrees: tuple[int, ...]  # the same, compiled in
    length: int  # of a line
    symmetric: bool  # if so, `along` and `along_weighted` end at the middle of the line
    line: Table  # scratch: a batch of lines, each by degree
    folded: Table  # scratch: the even and then the odd part of a line's values

    @property
    def lines(self) -> int:
        return self.across.shape[1]

    @property
    def batch(self) -> int:
        return len(self.line) // (max(self.degrees) + 1)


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
    for degree in range(max(basis.degrees) + 1) if basis.lines > 1 else ():
        terms = [
            basis.across[element, line, mode] * modes[mode]
            for mode in np.flatnonzero(np.equal(basis.degrees, degree))
        ]
        basis.line[degree] = functools.reduce(np.add, terms)


@inlined
def _add_lines(basis: Basis, element: int, first: int, modes: Table) -> None:
    """Several at a time, since storing the sums takes longer than making them."""
    for mode in range(len(modes)):
        total, weights = modes[mode], basis.across_weighted[element, mode]
        for k in range(basis.batch):
            coefficient = basis.line[k * len(basis.along_weighted[0]) + basis.degree_table[mode]]
            total = fma(weights[first + k], coefficient, total)
        modes[mode] = total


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
            prefetch_next(modes, line * len(along) + k, along, basis.across[element])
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
            prefetch_next(modes, line * len(weighted) + degree, weighted, basis.across[element])
            place = line % basis.batch * len(weighted) + degree
            if basis.symmetric:
                coefficients[place] = combine(weighted[degree], basis.folded, degree % 2 * half)
            else:
                coefficients[place] = combine(weighted[degree], nodes, first)
        if basis.lines > 1 and (line + 1) % basis.batch == 0:
            _add_lines(basis, element, line + 1 - basis.batch, modes)


def factored_basis(space: RandomSpace, states: int, dtype: DTypeLike = np.float64) -> Basis:
    """The polynomials of degree 0 are 1, so each factor is a part of the whole basis."""
    modes, elements = space.modes.tolist(), len(space.elements)
    length = len(space.spans[-1][0].nodes) if space.inputs else 1
    values = space.basis.reshape(elements, -1, length, len(modes))
    weights = space.weights.reshape(elements, -1, length)
    line_weights = weights.sum(axis=2) if values.shape[1] > 1 else np.ones((elements, 1))
    along = values[:, 0][..., [not any(mode[:-1]) for mode in modes]]
    across = values[:, :, 0][..., [modes.index([*m[:-1], 0][: len(m)]) for m in modes]]
    weighted = along * (weights[:, 0] / line_weights[:, :1])[..., None]
    mirrored = along[:, ::-1] * (-1) ** np.arange(along.shape[-1])
    if symmetric := np.allclose(along, mirrored, rtol=1e-12, atol=1e-12):
        half = (length + 1) // 2
        along, weighted = along[:, :half], weighted[:, :half]
        weighted[:, length // 2 :] /= 2  # a node in the middle is its own mirror image

    def table(values: Floats) -> Floats:
        return np.ascontiguousarray(values, dtype)

    degrees = tuple(sum(mode[-1:]) for mode in modes)
    batch = len(space.spans[-2][0].nodes) if len(space.inputs) > 1 else 1
    return Basis(
        along=table(along),
        along_weighted=table(weighted.transpose(0, 2, 1)),
        across=table(across),
        across_weighted=table((across * line_weights[..., None]).transpose(0, 2, 1)),
        peaks=table(abs(space.basis).max(axis=1)),
        degree_table=np.array(degrees),
        degrees=degrees,
        length=length,
        symmetric=bool(symmetric),
        line=scratch(batch * along.shape[-1], (states,), dtype),
        folded=scratch(length + 1, (states,), dtype),
    )
