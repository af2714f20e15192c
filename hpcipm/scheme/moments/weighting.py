"""Moments in a cell whose volume V depends on the inputs.

What is conserved is <φ V u>. So each cell has a basis of its own, ψ = L⁻¹φ, which is orthonormal
with the weight J = V/<V>. Here L Lᵀ = <φ φᵀ J>. In that basis all is as on a fixed mesh: the first
moment is the conserved mean, and a uniform state has no other.
"""

import functools
from typing import NamedTuple

import numpy as np

from hpcipm.arrays import Floats
from hpcipm.scheme.moments.basis import Basis, to_modes, to_nodes
from hpcipm.simd import Pack, Table, fused, inlined, outlined, traced
from hpcipm.simd.lanes import fma
from hpcipm.simd.prefetching import prefetch_in_turns
from hpcipm.uncertainty import RandomSpace

#: A block and an element.
Place = tuple[int, int]
_UNROLLED = 10  # modes. Loops over so few would cost more than their arithmetic


class Weighting(NamedTuple):
    shares: Table  # blocks x elements x nodes: J
    factors: Table  # blocks x elements x the lower triangle of L, row by row
    inverses: Table  # likewise
    by_node: Table  # scratch
    by_mode: Table  # scratch


#: What `own_bases` gives, as a `Weighting` and the `ModalArrays` name it.
BASES = "shares", "factors", "inverses"


def own_bases(space: RandomSpace, volumes: Floats) -> tuple[Floats, Floats, Floats]:
    """J, L and L⁻¹ with the rows and the elements first, from rows x all nodes."""
    volumes = volumes.reshape(len(volumes), *space.weights.shape)
    shares = volumes / (volumes * space.weights).sum(axis=-1, keepdims=True)
    products = (space.projection * (shares - 1)[:, :, None]) @ space.basis
    products[..., 0, 0] = 0.0
    factors = np.linalg.cholesky(np.eye(len(space.modes)) + products)
    lower = (..., *np.tril_indices(len(space.modes)))
    return shares, factors[lower], np.linalg.inv(factors)[lower]


def unfolded(triangles: Floats, modes: int) -> Floats:
    matrices = np.zeros((*triangles.shape[:-1], modes, modes))
    matrices[..., *np.tril_indices(modes)] = triangles
    return matrices


@traced
def pair(row: int, column: int) -> int:
    """The place in a lower triangle."""
    return (row * (row + 1) >> 1) + column


@traced
def _leading(vector: Table) -> int:
    return min(len(vector), _UNROLLED)


@fused
def _leading_lower(triangle: Table, given: Table, result: Table) -> None:
    values = [given[k] for k in range(_leading(given))]
    for row in range(len(values)):
        terms = [triangle[pair(row, k)] * values[k] for k in range(row + 1)]
        result[row] = functools.reduce(np.add, terms)


@fused
def _leading_upper(triangle: Table, given: Table, result: Table) -> None:
    values = [given[k] for k in range(_leading(given))]
    for row in range(len(values)):
        terms = [triangle[pair(k, row)] * values[k] for k in range(row, len(values))]
        result[row] = functools.reduce(np.add, terms)


@outlined
def lower_times(triangle: Table, given: Table, result: Table) -> None:
    """The two vectors may be one, as for `upper_times`."""
    for row in range(len(given) - 1, _leading(given) - 1, -1):
        total = triangle[pair(row, row)] * given[row]
        for column in range(row):
            total = fma(triangle[pair(row, column)], given[column], total)
        result[row] = total
    _leading_lower(triangle, given, result)


@outlined
def upper_times(triangle: Table, given: Table, result: Table) -> None:
    """By its transpose."""
    _leading_upper(triangle, given, result)
    for column in range(_leading(given), len(given)):
        value = given[column]
        for row in range(column):
            result[row] = fma(triangle[pair(column, row)], value, result[row])
        result[column] = triangle[pair(column, column)] * value


@traced
def prefetch_weighting(weighting: Weighting | None, place: Place, turn: int, loop: Table) -> None:
    if weighting is not None:
        prefetch_in_turns((weighting.shares[place], weighting.inverses[place]), turn, loop)


@traced
def weighted(weighting: Weighting | None, place: Place, node: int, value: Pack) -> Pack:
    return (
        value if weighting is None else weighting.shares[(*place, node)].astype(value.dtype) * value
    )


@inlined
def in_common_basis(weighting: Weighting | None, place: Place, modes: Table) -> Table:
    """The coefficients in φ of the polynomial that has `modes` in ψ."""
    if weighting is None:
        return modes
    else:
        upper_times(weighting.inverses[place], modes, weighting.by_mode)
        return weighting.by_mode


@inlined
def to_own_nodes(
    basis: Basis, weighting: Weighting | None, place: Place, modes: Table, nodes: Table
) -> None:
    """nodes = Σ modes ψ."""
    to_nodes(basis, place[1], in_common_basis(weighting, place, modes), nodes)


@inlined
def to_own_modes(
    basis: Basis, weighting: Weighting | None, place: Place, nodes: Table, modes: Table
) -> None:
    """modes = <ψ J nodes>."""
    if weighting is None:
        to_modes(basis, place[1], nodes, modes)
    else:
        for node in range(len(nodes)):
            weighting.by_node[node] = weighted(weighting, place, node, nodes[node])
        to_modes(basis, place[1], weighting.by_node, modes)
        lower_times(weighting.inverses[place], modes, modes)
