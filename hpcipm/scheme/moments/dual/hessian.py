"""The Hessian <φ φᵀ du/dv> + η of a block's dual problems: its Cholesky factor, and solves.

The matrix is made of states x states blocks, one for each pair of modes. Each goes into the
factorisation while it is still in registers. The precision is that of the `Hessian`'s arrays.
"""

from typing import NamedTuple

from hpcipm.arrays import Mask
from hpcipm.scheme.moments.ansatz import Ansatz
from hpcipm.scheme.moments.basis import combine
from hpcipm.scheme.moments.dual.matrices import (
    cholesky,
    divide,
    eliminate,
    jacobian_triangle,
    solve_lower,
    solve_upper,
    subtract_product,
    subtract_transposed,
    unfold,
)
from hpcipm.scheme.moments.weighting import (
    Place,
    Weighting,
    lower_times,
    pair,
    upper_times,
    weighted,
)
from hpcipm.simd import Table, inlined, outlined
from hpcipm.simd.lanes import fma, where


class Hessian(NamedTuple):
    """A product of two modes is a short sum of modes of twice the degree, which are few."""

    projection: Table  # elements x doubled modes x nodes
    starts: Table  # of each pair's terms
    modes: Table  # of each term
    coefficients: Table  # terms x elements
    jacobians: Table  # scratch: the lower triangle of du/dv at each node
    moments: Table  # scratch: its moments
    factor: Table  # pairs of modes
    solution: Table  # scratch


@outlined
def factorize(
    ansatz: Ansatz, hessian: Hessian, place: Place, penalties: Table, renew: Mask
) -> None:
    """At the ansatz last evaluated, in the lanes `renew`. The others get their last factor again.

    Since φᵢ φⱼ = Σ_k <φᵢ φⱼ φ_k> φ_k, block (i, j) is Σ_k <φᵢ φⱼ φ_k> <φ_k du/dv> + η δᵢⱼ I. The
    nodes are thus summed over once for each k, and not once for each pair. `hessian.factor` gets
    the lower triangle of L, with H = L Lᵀ, row by row.
    """
    jacobians, moments, factor = hessian.jacobians, hessian.moments, hessian.factor
    system, primitives, element = ansatz.closure.system, ansatz.nodes.primitives, place[1]
    for node in range(len(primitives)):
        old = jacobians[node]
        new = jacobian_triangle(system, primitives[node], old)
        jacobians[node] = where(renew, weighted(ansatz.weighting, place, node, new), old)
    for mode in range(len(moments)):
        moments[mode] = combine(hessian.projection[element, mode], jacobians)

    coefficients = hessian.coefficients
    for j in range(len(hessian.solution)):
        for i in range(j, len(hessian.solution)):
            own = pair(i, j)
            first = hessian.starts[own]
            triangle = coefficients[first, element] * moments[hessian.modes[first]]
            for term in range(first + 1, hessian.starts[own + 1]):
                triangle = fma(coefficients[term, element], moments[hessian.modes[term]], triangle)
            block = unfold(triangle)
            for k in range(j):
                block = eliminate(block, factor[pair(i, k)], factor[pair(j, k)])
            if i == j:
                factor[own] = cholesky(block, unfold(triangle), penalties[j])
            else:
                factor[own] = divide(block, factor[pair(j, j)])


@inlined
def solve(
    hessian: Hessian, weighting: Weighting | None, place: Place, sides: Table, result: Table
) -> None:
    """`result` = H⁻¹ `sides`. These are in the cells' own basis, and the factor is not."""
    if weighting is None:
        _substitute(hessian, sides, result)
    else:
        lower_times(weighting.factors[place], sides, weighting.by_mode)
        _substitute(hessian, weighting.by_mode, result)
        upper_times(weighting.factors[place], result, result)


@outlined
def _substitute(hessian: Hessian, sides: Table, result: Table) -> None:
    """With L and then Lᵀ. Both vectors are modes x states."""
    factor, solution = hessian.factor, hessian.solution
    modes = len(solution)
    for i in range(modes):
        solution[i] = sides[i]
        side = solution[i]
        for k in range(i):
            side = subtract_product(side, factor[pair(i, k)], solution[k])
        solution[i] = solve_lower(factor[pair(i, i)], side)
    for i in range(modes - 1, -1, -1):
        side = solution[i]
        for k in range(modes - 1, i, -1):
            side = subtract_transposed(side, factor[pair(k, i)], solution[k])
        solution[i] = solve_upper(factor[pair(i, i)], side)
        result[i] = solution[i]
