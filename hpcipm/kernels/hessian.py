"""The Hessian <φ φᵀ du/dv> + η of a block's dual problems: its Cholesky factor, and solves.

The matrix is made of states x states blocks, one for each pair of modes. Each goes into the
factorisation while it is still in registers. The precision is that of the `Hessian`'s arrays.
"""

from typing import Any, NamedTuple

import numpy as np

from hpcipm.equations import Array, System
from hpcipm.kernels.ansatz import combine
from hpcipm.kernels.lanes import fma, in_double, maximum, minimum, where
from hpcipm.simd import Pack, Scalar, Table, TracedScalar, inlined, instructions, outlined, traced

_WIDE_RATIO = 1.5


class Hessian(NamedTuple):
    """A product of two modes is a short sum of modes of twice the degree, which are few."""

    projection: Table  # elements x doubled modes x nodes
    starts: Table  # of each pair's terms
    modes: Table  # of each term
    coefficients: Table  # terms x elements
    jacobians: Table  # scratch: the lower triangle of du/dv at each node
    moments: Table  # scratch: its moments
    factor: Table  # pairs of modes; the diagonal holds reciprocals
    solution: Table  # scratch
    values: Table  # elements x nodes x modes
    nodal: Table  # scratch


@traced
def _jacobian(system: System, flow: Pack, like: Pack) -> Any:
    return system.jacobian(flow.astype(like.kind))[np.tril_indices(system.states)]


@traced
def _unfold(triangle: Pack) -> Any:
    size = int(np.sqrt(2 * len(triangle)))
    row, column = np.indices((size, size))
    high, low = np.maximum(row, column), np.minimum(row, column)
    return triangle[high * (high + 1) // 2 + low]


@traced
def _eliminate(block: Array, left: Array, right: Array) -> Any:
    """block - left rightᵀ."""
    for k in range(len(block)):
        block = fma(-left[:, k, None], right[None, :, k], block)
    return block


def _forward(diagonal: Array, sides: list[Array]) -> list[Array]:
    """Solve with the leading rows of a lower triangular block."""
    solved: list[Array] = []
    for i, side in enumerate(sides):
        for k, known in enumerate(solved):
            side = fma(-diagonal[i][k], known, side)
        solved.append(side * diagonal[i][i])
    return solved


@traced
def _cholesky(block: Array, original: Array, shift: Scalar) -> Any:
    """A pivot lost to rounding is raised, so that the step is still a descent direction."""
    noise = 1e-6 if block.kind == instructions.SINGLES else 1e-15
    rows: list[list[Array]] = []
    for i in range(len(block)):
        row = _forward(rows, list(block[i, :i]))
        pivot = block[i, i] + shift
        for entry in row:
            pivot = fma(-entry, entry, pivot)
        rows.append([*row, 1 / np.sqrt(np.maximum(pivot, noise * original[i, i]))])
    return np.stack([np.stack([*row, *[0.0] * (len(block) - len(row))]) for row in rows])


@traced
def _divide(block: Array, diagonal: Array) -> Any:
    """block diagonal⁻ᵀ."""
    return np.stack([np.stack(_forward(diagonal, list(row))) for row in block])


@traced
def _solve_lower(diagonal: Array, side: Array) -> Any:
    return np.stack(_forward(diagonal, list(side)))


@traced
def _solve_upper(diagonal: Array, side: Array) -> Any:
    flipped = [diagonal[::-1, k] for k in reversed(range(len(side)))]
    return np.stack(_forward(flipped, list(side[::-1])))[::-1]


@traced
def _subtract_product(side: Array, block: Array, known: Array) -> Any:
    for k in range(len(side)):
        side = fma(-block[:, k], known[k], side)
    return side


@traced
def _subtract_transposed(side: Array, block: Array, known: Array) -> Any:
    for k in range(len(side)):
        side = fma(-block[k], known[k], side)
    return side


@traced
def _pair(row: Scalar, column: Scalar) -> Scalar:
    twice = (row * (row + 1)).value
    return TracedScalar(row.builder, row.builder.ashr(twice, twice.type(1))) + column


@outlined
def factorize(
    system: System, hessian: Hessian, element: int, flows: Table, penalties: Table, renew: Pack
) -> None:
    """At `flows` in the lanes `renew`. The other lanes get their last factor again."""
    jacobians, moments, factor = hessian.jacobians, hessian.moments, hessian.factor
    for node in range(len(flows)):
        old = jacobians[node]
        jacobians[node] = where(renew, _jacobian(system, flows[node], old), old)
    for mode in range(len(moments)):
        moments[mode] = combine(hessian.projection[element, mode], jacobians)

    coefficients = hessian.coefficients
    for j in range(len(hessian.solution)):
        for i in range(j, len(hessian.solution)):
            pair = _pair(i, j)
            first = hessian.starts[pair]
            triangle = coefficients[first, element] * moments[hessian.modes[first]]
            for term in range(first + 1, hessian.starts[pair + 1]):
                triangle = fma(coefficients[term, element], moments[hessian.modes[term]], triangle)
            block = _unfold(triangle)
            for k in range(j):
                block = _eliminate(block, factor[_pair(i, k)], factor[_pair(j, k)])
            if i == j:
                factor[pair] = _cholesky(block, _unfold(triangle), penalties[j])
            else:
                factor[pair] = _divide(block, factor[_pair(j, j)])


@outlined
def solve(hessian: Hessian, sides: Table, result: Table) -> None:
    factor, solution = hessian.factor, hessian.solution
    modes = len(solution)
    for i in range(modes):
        solution[i] = sides[i]
        side = solution[i]
        for k in range(i):
            side = _subtract_product(side, factor[_pair(i, k)], solution[k])
        solution[i] = _solve_lower(factor[_pair(i, i)], side)
    for i in range(modes - 1, -1, -1):
        side = solution[i]
        for k in range(modes - 1, i, -1):
            side = _subtract_transposed(side, factor[_pair(k, i)], solution[k])
        solution[i] = _solve_upper(factor[_pair(i, i)], side)
        result[i] = in_double(solution[i])


@traced
def _inverse_jacobian_times(system: System, flow: Pack, side: Array, shift: Scalar) -> Any:
    jacobian = _unfold(_jacobian(system, flow, side))
    factor = _cholesky(jacobian, jacobian, shift)
    return _solve_upper(factor, _solve_lower(factor, side))


@outlined
def solve_roughly(
    system: System,
    hessian: Hessian,
    element: int,
    flows: Table,
    penalty: float,
    sides: Table,
    result: Table,
    lanes: Pack,
) -> None:
    """Apply <φ φᵀ (du/dv)⁻¹>, near the inverse where du/dv varies little over the nodes."""
    solution, nodal = hessian.solution, hessian.nodal
    for mode in range(len(solution)):
        solution[mode] = sides[mode]
    for node in range(len(nodal)):
        nodal[node] = combine(hessian.values[element, node], solution)
    for node in range(len(nodal)):
        nodal[node] = _inverse_jacobian_times(system, flows[node], nodal[node], penalty)
    for mode in range(len(solution)):
        step = in_double(combine(hessian.projection[element, mode], nodal))
        result[mode] = where(lanes, step, result[mode])


@traced
def _stiffness(system: System, flow: Pack) -> Any:
    return system.jacobian(flow)[0, 0]


@inlined
def varies_widely(system: System, flows: Table) -> Pack:
    """By Kantorovich's inequality, a rough solve is off by at most (κ - 1)²/4κ at a ratio κ."""
    low = high = _stiffness(system, flows[0])
    for node in range(1, len(flows)):
        stiffness = _stiffness(system, flows[node])
        low, high = minimum(low, stiffness), maximum(high, stiffness)
    return high > _WIDE_RATIO * low
