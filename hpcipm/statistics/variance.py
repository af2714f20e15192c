"""Means and variances of the output quantities over the quadrature nodes."""

import numpy as np

from hpcipm.equations import System
from hpcipm.simd import Kernel, Pack, Table, traced
from hpcipm.simd.lanes import fma, zeros_like
from hpcipm.simd.layout import tiles_to_block


@traced
def stacked_quantities(system: System, w: Pack) -> Pack:
    """All output quantities, component by component."""
    rows = []
    for name, value in system.quantities(w).items():
        rows += list(value) if name in system.vector_names else [value]
    return np.stack(rows)


@Kernel
def mean_and_variance(
    system: System, primitives: Table, weights: Table, nodes: Table, result: Table, blocks: int
) -> None:
    """`Estimator.mean_and_variance` for all of a system's quantities, straight from the tiles.

    With r one node's value and d = v - r, the mean is r + Σ w d and the variance Σ w d² - (Σ w d)².
    `weights` are the probabilities w, elements x nodes. `result` is blocks x 2.
    """
    for block in range(blocks):
        # Sums about one node's value lose no digits to a mean that dwarfs the deviation.
        reference = first = second = zeros_like(result[block, 0])
        for element in range(len(primitives[0])):
            for pack in range(len(primitives[0, 0])):
                tiles_to_block(primitives, block, element, pack, nodes)
            if element == 0:
                reference = stacked_quantities(system, nodes[len(nodes) // 2])
            for node in range(len(nodes)):
                deviation = stacked_quantities(system, nodes[node]) - reference
                first = fma(weights[element, node], deviation, first)
                second = fma(weights[element, node] * deviation, deviation, second)
        result[block, 0] = reference + first
        result[block, 1] = abs(second - first * first)
