"""How far one result is from a reference."""

import functools
import itertools
from collections.abc import Callable, Sequence

import numpy as np

from hpcipm.analysis.exact import Statistics, exact_statistics
from hpcipm.arrays import Floats, Integers, Mask
from hpcipm.errors import InputError
from hpcipm.mesh.vectors import chunks
from hpcipm.results.result import Result

#: For each quantity, measures such as "l1_mean" and "delta_variance".
Errors = dict[str, dict[str, float]]


def reference_statistics(reference: Result, result: Result) -> Statistics:
    """`reference` on the cells of `result`. In 1D it may come from another mesh."""

    def refusal(difference: str, remedy: str) -> InputError:
        return InputError(f"{result.path} and {reference.path} {difference}. {remedy}.")

    if set(reference.mean) != set(result.mean):
        raise refusal("solve different equations", "Compare runs of one case")
    timed = result.case.course.has_time or reference.case.course.has_time
    if timed and not np.isclose(reference.time, result.time, rtol=1e-9, atol=0):
        raise refusal(f"are at times {result.time:g} and {reference.time:g}", "Run both to one end")
    statistics = Statistics(dict(reference.mean), dict(reference.variance))
    if reference["mesh/fingerprint"] == result["mesh/fingerprint"]:
        return statistics
    if not result.case.mesh.interval or result.case.mesh.ranges != reference.case.mesh.ranges:
        raise refusal("are on different meshes", "Run the reference on the same mesh")
    x, known = result.centroids[:, 0], reference.centroids[:, 0]

    def moved(field: Floats) -> Floats:
        return np.interp(x, known, field.ravel()).reshape(-1, *field.shape[1:])

    return Statistics(*({name: moved(f) for name, f in fields.items()} for fields in statistics))


def in_window(x: Floats, window: Sequence[float] | None, axis: str = "x") -> Mask:
    """Which of the cells at `x` lie between the window's first two ends. Some must."""
    if window and len(window) < 2:
        raise InputError("The window needs two ends. Give both.")
    if window and window[0] > window[1]:
        raise InputError(f"The window runs from {window[0]:g} to {window[1]:g}. Swap its ends.")
    inside = (window[0] <= x) & (x <= window[1]) if window else np.ones(len(x), bool)
    if not inside.any():
        raise InputError(
            f"No cell is in the window. Choose from {axis} = {x.min():g} to {x.max():g}."
        )
    return inside


def errors_against(
    result: Result, reference: Result | None, window: Sequence[float] | None
) -> Errors:
    """Without a reference, against the exact solution."""
    truth = reference_statistics(reference, result) if reference else exact_statistics(result)
    return errors(result, truth, window)


def errors(result: Result, reference: Statistics, window: Sequence[float] | None = None) -> Errors:
    """Over the cells with x in `window`. The error of a vector is that of all its components."""
    x, volumes = result.centroids[:, 0], result.volumes
    weights = volumes * in_window(x, window)
    differences = {
        (group, name): (result[group][name] - exact).reshape(len(x), -1)
        for group, fields in reference._asdict().items()
        for name, exact in fields.items()
    }
    ends = np.cumsum([error.shape[1] for error in differences.values()])
    curvatures = np.split(second_derivatives(result)(np.hstack([*differences.values()])), ends, 2)
    found = Errors()
    for ((group, name), error), curvature in zip(differences.items(), curvatures, strict=False):
        squares = (error**2).sum(axis=1)
        found.setdefault(name, {}).update(
            {
                f"l1_{group}": float(weights @ np.sqrt(squares)),
                f"l2_{group}": float(np.sqrt(weights @ squares)),
                f"rms_{group}": float(np.sqrt(weights @ squares / weights.sum())),
                f"delta_{group}": float(np.sqrt(weights @ (curvature**2).sum(axis=(0, 2)))),
            }
        )
    return {name: found[name] for name in result.mean}


def second_derivatives(result: Result) -> Callable[[Floats], Floats]:
    """Takes cells x components to dimension x cells x components: ∂xx, ∂yy and ∂zz."""
    centroids = result.centroids
    if centroids.shape[1] > 1:
        return functools.partial(_quadratic_fit, centroids, result["mesh/cells"])
    x = centroids[:, 0]
    if len(x) < 2:
        return lambda field: 0 * field[None]
    return lambda field: np.gradient(np.gradient(field, x, axis=0), x, axis=0)[None]


def _quadratic_fit(centroids: Floats, cells: Integers, field: Floats) -> Floats:
    """A least-squares fit to the cells that share a corner, and to their neighbours if few do."""
    from scipy import sparse

    dimension, (owners, corners) = centroids.shape[1], np.nonzero(cells >= 0)
    touches = sparse.csr_matrix((np.ones(len(owners)), (owners, cells[owners, corners])))
    touched, derivatives = touches.T.tocsr(), np.empty((dimension, *field.shape))
    for part in chunks(len(cells)):
        near = touches[part] @ touched
        few = sparse.diags((np.diff(near.indptr) < 3**dimension).astype(float))
        near = (near + few @ near @ touches @ touched).tocsr()
        near.eliminate_zeros()
        starts, rows = near.indptr[:-1], np.repeat(np.arange(near.shape[0]), np.diff(near.indptr))
        offsets = centroids[near.indices] - centroids[part][rows]
        reach = np.maximum.reduceat(abs(offsets), starts)
        reach[reach <= 1e-9 * reach.max(axis=1, keepdims=True)] = np.inf  # a single row of cells
        x = (offsets / reach[rows]).T
        mixed = [a * b for a, b in itertools.combinations(x, 2)]
        terms = np.stack([*(x * x / 2), *mixed, *x, np.ones(len(rows))], axis=-1)
        normal = np.stack([np.add.reduceat(terms * t[:, None], starts) for t in terms.T], axis=1)
        inverse = np.linalg.pinv(normal, 1e-10, hermitian=True)
        for k in range(dimension):
            near.data = (inverse[rows, k] * terms).sum(axis=1) / reach[rows, k] ** 2
            derivatives[k, part] = near @ field
    return derivatives
