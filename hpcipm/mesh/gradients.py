"""Weights that take the differences to nearby cells to a gradient.

If cell k lies at d_k from this one and differs from it by Δ_k, then for any vectors w_k

    gradient = (Σ w_k d_kᵀ)⁻¹ Σ w_k Δ_k

is exact for a linear field. In 1D and 2D, w = d / |d|², which is a least-squares fit weighted by
inverse distance. In 3D, w is the face's area vector, as in Gauss's theorem. Stretching the mesh
then stretches the gradient and changes nothing else, which least squares cannot offer. In a thin,
skewed cell, that fit takes a difference across the cell for a slope along it, and so magnifies it
by the aspect ratio. There, |d| is measured in the cell's own proportions.

Where a layer of thin cells follows a curved wall, a neighbour in the layer can lie many thicknesses
off the cell's own plane. Its d is then put back into that plane, so the gradient is exact for a
field that is linear along and across the layer. Without this, the scheme has no steady state there.

On tetrahedra, no weights for the four face neighbours alone give a stable scheme: noise grows
until the limiter stops it, and first order is left. So a tetrahedron or a pyramid takes half of
its weights from its neighbours' Gauss sums, which reach its *second neighbours*.
"""

import numpy as np

from hpcipm.arrays import Floats, Mask, Records
from hpcipm.mesh.vectors import chunks, dot, rotated

_SINGULAR = 1e-3  # the determinant of Σ w dᵀ, which is about 1 for any sound cell
_THIN = 0.1  # a cell's thickness over its length
_MAGNIFYING = 1.25  # a face's value over the differences that make it. A square has 0.5


def gradient_weights(records: Records) -> Floats:
    """Cells x neighbours x dimension: for the face neighbours, then for any second neighbours."""
    if "gradient_weights" in (records.dtype.names or ()):
        return np.ascontiguousarray(records["gradient_weights"])
    spans = _spans(records)
    if spans.shape[-1] < 3:
        return _planar_weights(spans, records["offsets"])
    return _exact_for_linear(_gauss_vectors(records, spans), spans)


def gentler_across(weights: Floats, offsets: Floats, ratio: float) -> Floats:
    """In a cell with n times this aspect `ratio`, these weights give 1/n of the slope across it."""
    inertia = offsets.swapaxes(1, 2) @ offsets
    squares = np.linalg.eigvalsh(inertia)
    thin, weights = ratio**2 * squares[:, 0] < squares[:, -1], weights.copy()
    squares, axes = np.linalg.eigh(inertia[thin])
    kept = np.minimum(ratio * np.sqrt(abs(squares / squares[:, -1:])), 1.0)
    weights[thin] = (weights[thin] @ axes * kept[:, None]) @ axes.swapaxes(1, 2)
    return weights


def wide_stencil(
    records: Records, wide: Mask, width: int, rotations: Floats | None
) -> dict[str, np.ndarray]:
    """Fields for all cells in the mesh's order. Only those marked as `wide` reach further.

    `second_neighbours` is cells x width, and holds numbers, padded with the cell's own.
    `gradient_weights` is cells x (faces + width) x 3, and so, without the 3, is any `turns`.
    """
    spans = _spans(records)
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


def _spans(records: Records) -> Floats:
    """From each cell's centroid to its neighbours', less any bend of a thin layer."""
    offsets = records["offsets"]
    spans, squares = offsets - records["far_offsets"], dot(offsets, offsets)
    is_long = squares > _THIN**2 * squares.max(axis=1, keepdims=True)
    is_short = ~is_long & (records["areas"] > 0)
    layered = np.flatnonzero(is_short.sum(axis=1) > 1)
    # In a layer, two near faces lie opposite. A stretched pyramid has near ones that do not.
    directions = records["normals"][layered] * is_short[layered, :, None]
    layered = layered[(directions @ directions.swapaxes(1, 2) < -0.99).any(axis=(1, 2))]
    own, far, is_long = offsets[layered], spans[layered], is_long[layered]
    stretch = np.sqrt(dot(far, far) / np.where(is_long, squares[layered], np.inf))
    sizes, axes = np.linalg.eigh(own.swapaxes(1, 2) @ own)
    bends = (far - stretch[..., None] * own) @ axes
    bends *= is_long[..., None] & (sizes < _THIN**2 * sizes[:, -1:])[:, None]
    is_bent = (bends**2 > 2 * sizes[:, None]).any(axis=(1, 2))  # by more than its thickness
    spans[layered[is_bent]] -= (bends @ axes.swapaxes(1, 2))[is_bent]
    return spans


def _planar_weights(spans: Floats, offsets: Floats) -> Floats:
    weights = _least_squares(spans)
    thin = abs(offsets @ weights.swapaxes(1, 2)).sum(axis=2).max(axis=1) > _MAGNIFYING
    proportions = np.linalg.inv(offsets[thin].swapaxes(1, 2) @ offsets[thin])
    weights[thin] = _least_squares(spans[thin], proportions)
    return weights


def _least_squares(spans: Floats, metric: Floats | None = None) -> Floats:
    squares = (spans * (spans if metric is None else spans @ metric)).sum(axis=-1, keepdims=True)
    weighted = spans / np.where(squares > 0, squares, 1.0)
    normal_matrix = (weighted[..., :, None] * spans[..., None, :]).sum(axis=1)
    return (np.linalg.inv(normal_matrix)[:, None] * weighted[..., None, :]).sum(axis=-1)
