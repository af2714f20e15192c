"""What implicit steps allocate beside the scheme's own arrays."""

import numpy as np

from hpcipm.scheme.cells.sizes import Sizes
from hpcipm.scheme.implicit import tuning
from hpcipm.scheme.implicit.multigrid.level import matrix_arrays

_INDEX_BYTES = 45  # for each face, as measured


def solver_bytes_per_cell(sizes: Sizes) -> int:
    """For quadrilaterals or hexahedra. Cells of fewer faces need less, and thin ones a bit more."""
    if not sizes.stepper.implicit:
        return 0
    faces, vector = 2 * sizes.system.dimension, sizes.vector(1).nbytes
    diagonals, blocks = matrix_arrays(sizes, 1, faces)
    finest = sum(np.asarray(array).nbytes for array in (diagonals, *blocks)) + 3 * vector
    levels = (finest + _INDEX_BYTES * faces) / (1 - 0.5 ** tuning.PAIRINGS[sizes.system.dimension])
    fields = (1 + sizes.stepper.fields) * sizes.residual(1).nbytes
    return round(levels + fields + (tuning.MOST_VECTORS + 1 + 1 / sizes.system.states) * vector)
