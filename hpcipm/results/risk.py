"""Quantiles, exceedance probabilities and Sobol indices, from samples of the ansatz."""

import functools
import math
import re
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from hpcipm.case import Case, Expression
from hpcipm.equations import System
from hpcipm.errors import InputError
from hpcipm.results.names import hdf5_name
from hpcipm.results.sampling import Sampler
from hpcipm.uncertainty import RandomSpace
from hpcipm.uncertainty.sampling import equally_likely_points

_VALUES_AT_ONCE = 1 << 16  # few enough to stay in the cache


def conditions(case: Case, system: System) -> dict[str, Expression]:
    """`output.exceed`, in the output quantities. A vector's components end in _x and _y."""
    w = system.with_wave_speed(np.ones(system.states))
    variables = [
        *_components(system, system.quantities(w)),
        *"xy"[: system.dimension],
        *case.random,
    ]
    for name, text in case.output.exceed.items():
        if not re.search(
            "[<>=]", " ".join([text, *(str(c.source) for c in case.constants.values())])
        ):
            raise InputError(f'output.exceed.{name} is no condition. Write "{text} > LIMIT".')
    return {
        name: Expression.parse(f"output.exceed.{name}", text, variables, case.constants)
        for name, text in case.output.exceed.items()
    }


def _components(system: System, quantities: Mapping[str, Any]) -> dict[str, Any]:
    scalars: dict[str, Any] = {}
    for name, value in quantities.items():
        if name in system.vector_names:
            scalars |= {f"{name}_{axis}": part for axis, part in zip("xy", value, strict=False)}
        if name not in system.vector_names or system.dimension == 1:
            scalars[name] = value[0] if name in system.vector_names else value
    return scalars


class Risk:
    """The fields beyond mean and variance that a case asks for."""

    def __init__(
        self, case: Case, system: System, space: RandomSpace, units: Mapping[str, float]
    ) -> None:
        self._case, self._system, self._space, self._units = case, system, space, units
        self._conditions = conditions(case, system)

    def fields(self, ansatz: Any, centroids: Any) -> dict[str, Any]:
        """By their paths in the file. There must be at least one cell."""
        tasks: list[tuple[Callable[[Any, Any], dict[str, Any]], int]] = []
        if self._case.output.quantiles or self._conditions:
            tasks.append((self._tails, len(self._likely_points)))
        if self._case.output.sobol and self._space.inputs:
            tasks.append((self._sobol, self._fine_space.weights.size))
        fields: dict[str, Any] = {}
        for task, samples in tasks:
            cells = max(1, _VALUES_AT_ONCE // samples)
            parts = [
                task(ansatz[k : k + cells], centroids[k : k + cells])
                for k in range(0, len(ansatz), cells)
            ]
            fields |= {path: np.concatenate([part[path].T for part in parts]) for path in parts[0]}
        return fields

    @functools.cached_property
    def _likely_points(self) -> Any:
        inputs, nodes = self._space.inputs, self._space.weights.size
        return equally_likely_points(inputs, max(512 if len(inputs) == 1 else 4096, 2 * nodes))

    @functools.cached_property
    def _fine_space(self) -> RandomSpace:
        return RandomSpace(self._space.inputs, 0, math.ceil(1.5 * (self._case.method.nodes or 1)))

    @functools.cached_property
    def _likely_sampler(self) -> Sampler:
        return Sampler(self._case.method_name, self._system, self._space, self._likely_points)

    @functools.cached_property
    def _fine_sampler(self) -> Sampler:
        points = self._fine_space.points.reshape(-1, len(self._space.inputs))
        return Sampler(self._case.method_name, self._system, self._space, points)

    def _tails(self, ansatz: Any, centroids: Any) -> dict[str, Any]:
        scaled = self._system.quantities(self._likely_sampler(ansatz))
        quantities = {name: value * self._units[name] for name, value in scaled.items()}
        count, fields = len(self._likely_points), {}
        for name, value in quantities.items() if self._case.output.quantiles else ():
            ordered = np.sort(value, axis=-1)
            for level in self._case.output.quantiles:
                place = np.clip(level * count - 0.5, 0, count - 1)  # each sample is a bin's middle
                below, above = ordered[..., math.floor(place)], ordered[..., math.ceil(place)]
                fields[f"quantile/{level!r}/{name}"] = below + place % 1 * (above - below)
        variables = _components(self._system, quantities)
        variables |= dict(zip("xy", centroids.T[..., None], strict=False))
        variables |= dict(zip(self._space.inputs, self._likely_points.T, strict=True))
        for name, condition in self._conditions.items():
            met = np.broadcast_to(condition(variables), (len(ansatz), count))
            fields[f"probability/{hdf5_name(name)}"] = np.count_nonzero(met, axis=-1) / count
        return fields

    def _sobol(self, ansatz: Any, _: Any) -> dict[str, Any]:
        """Each input has two axes of the tensor grid: its element and its node."""
        pieces, inputs = self._fine_space.pieces, len(self._space.inputs)
        weights = [
            np.concatenate([piece.probability * piece.weights for piece in row]) for row in pieces
        ]
        split = [len(row) for row in pieces] + [len(row[0].nodes) for row in pieces]
        paired = [axis for k in range(inputs) for axis in (k, inputs + k)]
        grid = np.arange(math.prod(split)).reshape(split).transpose(paired)
        grid = grid.reshape([len(w) for w in weights])

        def average(values: Any, over: Any) -> Any:
            for k in over:
                spread = weights[k].reshape(-1, *[1] * (inputs - 1 - k))
                values = np.ascontiguousarray(values * spread).sum(axis=k - inputs, keepdims=True)
            return values

        everything, fields = range(inputs), {}
        for name, samples in self._system.quantities(self._fine_sampler(ansatz)).items():
            values = np.take(samples, grid, axis=-1)
            deviation = values - average(values, everything)
            variance = average(deviation**2, everything)
            variance = np.where(variance > 1e-24, variance, np.inf)  # no share of mere rounding
            for k, source in enumerate(self._space.inputs):
                alone = average(deviation, [other for other in everything if other != k])
                residue = deviation - average(deviation, [k])
                for group, part in (("sobol", alone), ("sobol_total", residue)):
                    share = average(part**2, everything) / variance
                    fields[f"{group}/{source}/{name}"] = share.reshape(samples.shape[:-1])
        return fields
