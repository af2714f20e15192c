"""The solution between the quadrature nodes."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from hpcipm.case import Case
from hpcipm.equations import System
from hpcipm.uncertainty import RandomSpace


def scaled_system(case: Case, dimension: int, units: Mapping[str, float]) -> System:
    """The system as the solver sees it."""
    system = replace(case.equations, dimension=dimension)
    return system.for_method(case.method_name == "ipm").in_units(units)


class Sampler:
    """Evaluates stored ansätze at fixed values of the inputs.

    A polynomial is held in check only at the nodes. Where it strays between them, to an
    inadmissible state or far outside the nodes' range, the nearest node stands in for it.
    """

    def __init__(self, method: str, system: System, space: RandomSpace, points: Any) -> None:
        self._method, self._system, self._space = method, system, space
        elements = space.element_of(points)
        expansion = space.interpolation_at if method == "collocation" else space.basis_at
        self._groups = [
            (
                element,
                chosen,
                expansion(element, points[chosen]),
                space.nearest_node(element, points[chosen]),
            )
            for element in np.unique(elements)
            for chosen in [np.flatnonzero(elements == element)]
        ]

    def __call__(self, ansatz: Any) -> Any:
        """From cells x (elements · modes) x states to the flow, components x cells x points."""
        ansatz = ansatz.reshape(len(ansatz), len(self._space.elements), -1, ansatz.shape[-1])
        parts = []
        for element, _, matrix, nearest in self._groups:
            coefficients = ansatz[:, element]
            if self._method == "collocation":
                nodes = np.moveaxis(coefficients, -1, 0)
            else:
                nodes = self._primitives(self._space.basis[element], coefficients)
            w = self._primitives(matrix, coefficients)
            low, high = nodes.min(axis=-1, keepdims=True), nodes.max(axis=-1, keepdims=True)
            near = (abs(w - 0.5 * (low + high)) <= 2 * (high - low) + 1e-12).all(axis=0)
            parts.append(np.where(near & self._system.admissible(w), w, nodes[..., nearest]))
        if len(parts) == 1:
            return parts[0]
        order = np.argsort(np.concatenate([chosen for _, chosen, _, _ in self._groups]))
        return np.concatenate(parts, axis=-1)[..., order]

    def _primitives(self, matrix: Any, coefficients: Any) -> Any:
        # One product for each cell: in a single large one, its bits would depend on its place.
        rows = np.ascontiguousarray(coefficients.transpose(0, 2, 1))
        values = np.ascontiguousarray(np.moveaxis(rows @ matrix.T, 1, 0))
        with np.errstate(all="ignore"):
            if self._method == "collocation":
                return self._system.with_wave_speed(values[: self._system.states])
            return (self._system.ansatz if self._method == "ipm" else self._system.to_primitive)(
                values
            )
