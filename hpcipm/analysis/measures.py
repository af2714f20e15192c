"""How far one result is from a reference."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from hpcipm.analysis.exact import Statistics
from hpcipm.errors import InputError
from hpcipm.results.result import Result

#: For each quantity, measures such as "l1_mean" and "delta_variance".
Errors = dict[str, dict[str, float]]


def reference_statistics(reference: Result, result: Result) -> Statistics:
    """`reference` on the cells of `result`. In 1D it may come from another mesh."""

    def refusal(difference: str, remedy: str) -> InputError:
        return InputError(f"{result.path} and {reference.path} {difference}. {remedy}.")

    if set(reference.mean) != set(result.mean):
        raise refusal("solve different equations", "Compare runs of one case")
    steady = result.case.time.steady and reference.case.time.steady
    if not steady and not np.isclose(reference.time, result.time, rtol=1e-9, atol=0):
        raise refusal(f"are at times {result.time:g} and {reference.time:g}", "Run both to one end")
    statistics = Statistics(dict(reference.mean), dict(reference.variance))
    if reference["mesh/fingerprint"] == result["mesh/fingerprint"]:
        return statistics
    if not result.case.mesh.interval or result.case.mesh.interval != reference.case.mesh.interval:
        raise refusal("are on different meshes", "Run the reference on the same mesh")
    x, known = result.centroids[:, 0], reference.centroids[:, 0]

    def moved(field: Any) -> Any:
        return np.interp(x, known, field.ravel()).reshape(-1, *field.shape[1:])

    return Statistics(*({name: moved(f) for name, f in fields.items()} for fields in statistics))


def in_window(x: Any, window: Sequence[float] | None) -> Any:
    """Which of the cells at `x` lie between the window's first two ends. Some must."""
    if window and window[0] > window[1]:
        raise InputError(f"The window runs from {window[0]:g} to {window[1]:g}. Swap its ends.")
    inside = (window[0] <= x) & (x <= window[1]) if window else np.ones(len(x), bool)
    if not inside.any():
        raise InputError(f"No cell is in the window. Choose from x = {x.min():g} to {x.max():g}.")
    return inside


def errors(result: Result, reference: Statistics, window: Sequence[float] | None = None) -> Errors:
    """Over the cells with x in `window`. The error of a vector is that of all its components."""
    x, volumes = result.centroids[:, 0], result.volumes
    weights = volumes * in_window(x, window)
    curvature, found = second_derivatives(result), Errors()
    for group, fields in reference._asdict().items():
        for name, exact in fields.items():
            error = (result[group][name] - exact).reshape(len(x), -1)
            squares = (error**2).sum(axis=1)
            found.setdefault(name, {}).update(
                {
                    f"l1_{group}": float(weights @ np.sqrt(squares)),
                    f"l2_{group}": float(np.sqrt(weights @ squares)),
                    f"rms_{group}": float(np.sqrt(weights @ squares / weights.sum())),
                    f"delta_{group}": float(
                        np.sqrt(weights @ (curvature(error) ** 2).sum(axis=(0, 2)))
                    ),
                }
            )
    return {name: found[name] for name in result.mean}


def second_derivatives(result: Result) -> Callable[[Any], Any]:
    """Takes cells x components to (∂xx,) or (∂xx, ∂yy) of them."""
    centroids = result.centroids
    if centroids.shape[1] == 2:
        operators = _quadratic_fit(centroids, result["mesh/cells"])
        return lambda field: np.array([operator @ field for operator in operators])
    x = centroids[:, 0]
    if len(x) < 2:
        return lambda field: 0 * field[None]
    return lambda field: np.gradient(np.gradient(field, x, axis=0), x, axis=0)[None]


def _quadratic_fit(centroids: Any, cells: Any) -> list[Any]:
    """A least-squares fit to the cells that share a corner, and to their neighbours if few do."""
    from scipy import sparse

    owners, corners = np.nonzero(cells >= 0)
    touches = sparse.csr_matrix((np.ones(len(owners)), (owners, cells[owners, corners])))
    near = (touches @ touches.T).tocsr()
    near = (near + sparse.diags((np.diff(near.indptr) < 9).astype(float)) @ near @ near).tocsr()
    near.eliminate_zeros()
    starts, rows = near.indptr[:-1], np.repeat(np.arange(len(cells)), np.diff(near.indptr))
    offsets = centroids[near.indices] - centroids[rows]
    reach = np.maximum.reduceat(abs(offsets), starts)
    reach[reach <= 1e-9 * reach.max(axis=1, keepdims=True)] = np.inf  # a single row of cells
    x, y = (offsets / reach[rows]).T
    terms = np.stack([x * x / 2, y * y / 2, x * y, x, y, np.ones_like(x)], axis=-1)
    normal = np.stack([np.add.reduceat(terms * term[:, None], starts) for term in terms.T], axis=1)
    inverse = np.linalg.pinv(normal, 1e-10, hermitian=True)
    return [
        sparse.csr_matrix(
            (
                (inverse[rows, k] * terms).sum(axis=1) / reach[rows, k] ** 2,
                near.indices,
                near.indptr,
            )
        )
        for k in range(2)
    ]
