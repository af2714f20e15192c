"""From values at the nodes to moments, outside the kernels."""

import numpy as np

from hpcipm.arrays import Floats
from hpcipm.solver.setup.context import Context


def moments_of(context: Context, primitives: Floats) -> Floats:
    """<φ u>, from components x rows x nodes to rows x elements x modes x states."""
    system, space = context.system, context.space
    states = system.to_conserved(primitives).reshape(system.states, -1, *space.weights.shape)
    states = np.ascontiguousarray(np.moveaxis(states, 0, -1))
    # As in the kernels, a certain state gets exactly no higher moments.
    moments = np.ascontiguousarray(space.projection) @ (states - states[:, :, :1])
    moments[:, :, 0] += states[:, :, 0]
    return moments
