"""Linear algebra on states x states matrices, one in each lane, that stay in registers.

The diagonal of a Cholesky factor holds reciprocals.
"""

from typing import Any

import numpy as np

from hpcipm.equations import Array, System
from hpcipm.kernels.lanes import fma
from hpcipm.simd import Pack, Scalar, instructions, traced


@traced
def jacobian_triangle(system: System, w: Pack, like: Pack) -> Any:
    return system.jacobian(w.astype(like.kind))[np.tril_indices(system.states)]


@traced
def unfold(triangle: Pack) -> Any:
    size = int(np.sqrt(2 * len(triangle)))
    row, column = np.indices((size, size))
    high, low = np.maximum(row, column), np.minimum(row, column)
    return triangle[high * (high + 1) // 2 + low]


@traced
def eliminate(block: Array, left: Array, right: Array) -> Any:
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
def cholesky(block: Array, original: Array, shift: Scalar) -> Any:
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
def divide(block: Array, diagonal: Array) -> Any:
    """block diagonal⁻ᵀ."""
    return np.stack([np.stack(_forward(diagonal, list(row))) for row in block])


@traced
def solve_lower(diagonal: Array, side: Array) -> Any:
    return np.stack(_forward(diagonal, list(side)))


@traced
def solve_upper(diagonal: Array, side: Array) -> Any:
    flipped = [diagonal[::-1, k] for k in reversed(range(len(side)))]
    return np.stack(_forward(flipped, list(side[::-1])))[::-1]


@traced
def subtract_product(side: Array, block: Array, known: Array) -> Any:
    for k in range(len(side)):
        side = fma(-block[:, k], known[k], side)
    return side


@traced
def subtract_transposed(side: Array, block: Array, known: Array) -> Any:
    for k in range(len(side)):
        side = fma(-block[k], known[k], side)
    return side
