"""Makes the tables and the scratch memory of the dual solve."""

import numpy as np
from numpy.typing import DTypeLike

from hpcipm.scheme.moments.basis import factored_basis
from hpcipm.scheme.moments.dual.hessian import Hessian
from hpcipm.scheme.moments.dual.preconditioner import Preconditioner
from hpcipm.scheme.moments.dual.problem import Workspace
from hpcipm.simd import scratch
from hpcipm.simd.layout import Tiling
from hpcipm.uncertainty import RandomSpace


def dual_workspace(space: RandomSpace, tiling: Tiling, states: int) -> Workspace:
    single, double = (_hessian(space, tiling, states, dtype) for dtype in (np.float32, np.float64))
    vectors = (scratch(len(space.modes), (states,), tiling.dtype) for _ in range(4))
    return Workspace(_preconditioner(space, states), single, double, *vectors)


def _preconditioner(space: RandomSpace, states: int) -> Preconditioner:
    short = RandomSpace(space.inputs, space.degree, space.degree + 1)
    nodes, modes = short.basis.shape[1:]
    return Preconditioner(
        factored_basis(short, states, np.float32),
        modal=scratch(modes, (states,), np.float32),
        nodal=scratch(nodes, (states,), np.float32),
        factors=scratch(nodes, (states, states), np.float32),
    )


def _hessian(space: RandomSpace, tiling: Tiling, states: int, dtype: DTypeLike) -> Hessian:
    products, triangle = space.mode_products, (states * (states + 1) // 2,)
    projection = (products.basis * space.weights[..., None]).transpose(0, 2, 1)
    return Hessian(
        tiling.add_weightless_nodes(projection).astype(dtype),
        products.starts,
        products.modes,
        products.coefficients.astype(dtype),
        jacobians=scratch(tiling.padded_nodes, triangle, dtype),
        moments=scratch(projection.shape[1], triangle, dtype),
        factor=scratch(len(products.starts) - 1, (states, states), dtype),
        solution=scratch(len(space.modes), (states,), dtype),
    )
