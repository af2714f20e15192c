"""Linear algebra on states x states matrices, one in each lane, that stay in registers.

The diagonal of a Cholesky factor holds reciprocals.
"""

import numpy as np

from hpcipm.equations import System
from hpcipm.simd import Pack, traced
from hpcipm.simd.lanes import fma


@traced
def jacobian_triangle(system: System, w: Pack, like: Pack) -> Pack:
    """The lower triangle of du/dv, row by row, in the precision of `like`."""
    return system.jacobian(w.astype(like.dtype))[np.tril_indices(system.states)]


@traced
def unfold(triangle: Pack) -> Pack:
    """The symmetric matrix that has this lower triangle."""
    size = int(np.sqrt(2 * len(triangle)))
    row, column = np.indices((size, size))
    high, low = np.maximum(row, column), np.minimum(row, column)
    return triangle[high * (high + 1) // 2 + low]


@traced
def eliminate(block: Pack, left: Pack, right: Pack) -> Pack:
    """block - left rightᵀ."""
    for k in range(len(block)):
        block = fma(-left[:, k, None], right[None, :, k], block)
    return block


def _forward(diagonal: Pack | list[Pack] | list[list[Pack]], sides: list[Pack]) -> list[Pack]:
    """Solve with the leading rows of a lower triangular block."""
    solved: list[Pack] = []
    for i, side in enumerate(sides):
        for k, known in enumerate(solved):
            side = fma(-diagonal[i][k], known, side)
        solved.append(side * diagonal[i][i])
    return solved


@traced
def cholesky(block: Pack, original: Pack, shift: float) -> Pack:
    """A pivot lost to rounding is raised, so that the step is still a descent direction."""
    noise = 1e-6 if block.dtype == np.float32 else 1e-15
    rows: list[list[Pack]] = []
    for i in range(len(block)):
        row = _forward(rows, list(block[i, :i]))
        pivot = block[i, i] + shift
        for entry in row:
            pivot = fma(-entry, entry, pivot)
        rows.append([*row, 1 / np.sqrt(np.maximum(pivot, noise * original[i, i]))])
    zero = np.zeros_like(block[0, 0])
    return np.stack([np.stack([*row, *[zero] * (len(block) - len(row))]) for row in rows])


@traced
def divide(block: Pack, diagonal: Pack) -> Pack:
    """block diagonal⁻ᵀ."""
    return np.stack([np.stack(_forward(diagonal, list(row))) for row in block])


@traced
def solve_lower(diagonal: Pack, side: Pack) -> Pack:
    """diagonal⁻¹ side."""
    return np.stack(_forward(diagonal, list(side)))


@traced
def solve_upper(diagonal: Pack, side: Pack) -> Pack:
    """diagonal⁻ᵀ side."""
    flipped = [diagonal[::-1, k] for k in reversed(range(len(side)))]
    return np.stack(_forward(flipped, list(side[::-1])))[::-1]


@traced
def subtract_product(side: Pack, block: Pack, known: Pack) -> Pack:
    """side - block known."""
    for k in range(len(side)):
        side = fma(-block[:, k], known[k], side)
    return side


@traced
def subtract_transposed(side: Pack, block: Pack, known: Pack) -> Pack:
    """side - blockᵀ known."""
    for k in range(len(side)):
        side = fma(-block[k], known[k], side)
    return side
