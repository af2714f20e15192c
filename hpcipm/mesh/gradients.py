"""Weights that take the differences to nearby cells to a gradient.

If cell k lies at d_k from this one and differs from it by Δ_k, then for any vectors w_k

    gradient = (Σ w_k d_kᵀ)⁻¹ Σ w_k Δ_k

is exact for a linear field. In 1D and 2D, w = d / |d|², which is a least-squares fit weighted by
inverse distance. In 3D, w is the face's area vector, as in Gauss's theorem. Stretching the mesh
then stretches the gradient and changes nothing else, which least squares cannot offer.

On tetrahedra, no weights for the four face neighbours alone give a stable scheme: noise grows
until the limiter stops it, and first order is left. So a tetrahedron or a pyramid takes half of
its weights from its neighbours' Gauss sums, which reach its *second neighbours*.
"""

import numpy as np

from hpcipm.arrays import Floats, Mask, Records
from hpcipm.mesh.vectors import chunks, dot, rotated

_SINGULAR = 1e-3  # the determinant of Σ w dᵀ, which is about 1 for any sound cell


def gradient_weights(records: Records) -> Floats:
    """Cells x neighbours x dimension: for the face neighbours, then for any second neighbours."""
    if "gradient_weights" in (records.dtype.names or ()):
        return np.ascontiguousarray(records["gradient_weights"])
    spans = records["offsets"] - records["far_offsets"]
    if spans.shape[-1] < 3:
        return _least_squares(spans)
    return _exact_for_linear(_gauss_vectors(records, spans), spans)


def wide_stencil(
    records: Records, wide: Mask, width: int, rotations: Floats | None
) -> dict[str, np.ndarray]:
    """Fields for all cells in the mesh's order. Only those marked as `wide` reach further.

    `second_neighbours` is cells x width, and holds numbers, padded with the cell's own.
    `gradient_weights` is cells x (faces + width) x 3, and so, without the 3, is any `turns`.
    """
    spans = records["offsets"] - records["far_offsets"]
    vectors, own = _gauss_vectors(records, spans), np.arange(len(records))[:, None]
    inner = (records["neighbours"] >= 0) & (records["neighbours"] != own)
    first = np.where(inner, records["neighbours"], own)
    leads_on = inner & wide[:, None]
    count, faces = first.shape
    stencil: dict[str, np.ndarray] = {
        "second_neighbours": np.empty((count, width), np.int64),
        "gradient_weights": np.empty((count, faces + width, 3)),
    }
    if rotations is not None:
        stencil["turns"] = np.pad(records["turns"], ((0, 0), (0, width)))
    for part in chunks(len(records)):
        # From here on, arrays are cells x faces x the faces of the neighbour there.
        through, used = first[part], leads_on[part]
        shares = used / np.maximum(used.sum(axis=1, keepdims=True), 1)
        reached = inner[through] & used[..., None]
        theirs = vectors.take(through, axis=0) * (reached * shares[..., None])[..., None]
        their_spans = spans.take(through, axis=0)
        if rotations is not None:
            turning = rotations[records["turns"][part, :, None]]
            theirs, their_spans = rotated(turning, theirs), rotated(turning, their_spans)
        # A neighbour's sum is over its own differences: Σ w (u_second - u_neighbour).
        near = vectors[part] - theirs.sum(axis=2)
        second = first[through]
        further = (reached & (second != own[part, None])).reshape(len(through), -1)
        places = np.argsort(~further, axis=1, kind="stable")[:, :width]
        places += further.shape[1] * np.arange(len(through))[:, None]
        real = further.take(places)
        far, far_spans = (
            array.reshape(-1, 3).take(places, axis=0) * real[..., None]
            for array in (theirs, spans[part, :, None] + their_spans)
        )
        stencil["second_neighbours"][part] = np.where(real, second.take(places), own[part])
        if rotations is not None:
            both = records["turns"][through] * len(rotations) + records["turns"][part, :, None]
            stencil["turns"][part, faces:] = both.take(places) * real
        stencil["gradient_weights"][part] = _exact_for_linear(
            np.concatenate([near, far], axis=1), np.concatenate([spans[part], far_spans], axis=1)
        )
    return stencil


def _gauss_vectors(records: Records, spans: Floats) -> Floats:
    """Area vectors, scaled so that Σ w dᵀ is close to the identity, even for a sliver."""
    vectors = records["areas"][..., None] * records["normals"]
    return vectors * (3 / abs(dot(vectors, spans)).sum(axis=1))[:, None, None]


def _exact_for_linear(vectors: Floats, spans: Floats) -> Floats:
    """A cell so skewed that it has no Gauss gradient gets least squares."""
    matrices = vectors.swapaxes(1, 2) @ spans
    sound = np.linalg.det(matrices) > _SINGULAR
    matrices[~sound] = np.eye(3)
    weights = vectors @ np.linalg.inv(matrices).swapaxes(1, 2)
    weights[~sound] = _least_squares(spans[~sound])
    return weights


def _least_squares(spans: Floats) -> Floats:
    squares = (spans**2).sum(axis=-1, keepdims=True)
    weighted = spans / np.where(squares > 0, squares, 1.0)
    normal_matrix = (weighted[..., :, None] * spans[..., None, :]).sum(axis=1)
    return (np.linalg.inv(normal_matrix)[:, None] * weighted[..., None, :]).sum(axis=-1)
