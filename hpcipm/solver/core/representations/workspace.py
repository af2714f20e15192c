"""The tables and the scratch memory of the basis and the dual solve."""

import numpy as np
from numpy.typing import DTypeLike

from hpcipm.arrays import Floats
from hpcipm.kernels.basis import Basis
from hpcipm.kernels.dual import Workspace
from hpcipm.kernels.hessian import Hessian
from hpcipm.kernels.layout import Tiling
from hpcipm.kernels.preconditioner import Preconditioner
from hpcipm.simd import scratch
from hpcipm.uncertainty import RandomSpace


def factored_basis(space: RandomSpace, states: int, dtype: DTypeLike = np.float64) -> Basis:
    """The polynomials of degree 0 are 1, so each factor is a part of the whole basis."""
    modes, elements = space.modes.tolist(), len(space.elements)
    length = len(space.pieces[-1][0].nodes) if space.inputs else 1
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
    batch = len(space.pieces[-2][0].nodes) if len(space.inputs) > 1 else 1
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


def dual_workspace(space: RandomSpace, tiling: Tiling, states: int) -> Workspace:
    single, double = (_hessian(space, tiling, states, dtype) for dtype in (np.float32, np.float64))
    vectors = (scratch(len(space.modes), (states,)) for _ in range(4))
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
    products, triangle = space.linearization, (states * (states + 1) // 2,)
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
