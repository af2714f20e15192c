"""Quantiles and exceedance probabilities, from the flow at the quadrature nodes."""

import functools
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from hpcipm.arrays import Floats
from hpcipm.case import Case
from hpcipm.equations import System
from hpcipm.names import hdf5_name
from hpcipm.outputs.formulas import DerivedFields, Evaluated, conditions
from hpcipm.simd import LANES
from hpcipm.statistics.gauss.cloud import SMALLEST_PROBABILITY, Cloud
from hpcipm.statistics.gauss.curve import Curve
from hpcipm.statistics.gauss.interpolation import on_tensor_grid, tensor_order
from hpcipm.statistics.gauss.spectrum import has_spread
from hpcipm.uncertainty import RandomSpace

_VALUES_AT_ONCE = 1 << 15  # few enough to stay in the cache
_NEGLIGIBLE = 1e-9  # a probability


class Tails(NamedTuple):
    """Of some cells."""

    fields: dict[str, Floats]  # [components x] cells, by path in the file
    unresolved: float  # the probability below which these are not to be trusted


class Risk:
    """The quantiles and probabilities that a case asks for."""

    def __init__(
        self, case: Case, system: System, space: RandomSpace, units: Mapping[str, float]
    ) -> None:
        self._system, self._space, self._units = system, space, units
        self._levels, self._conditions = case.output.quantiles, conditions(case, system)
        self._derived = DerivedFields(case, system, units)
        self._on_inputs = self._derived.use_inputs or any(
            c.variables & set(space.inputs) for c in self._conditions.values()
        )
        self.wanted = bool(self._levels or self._conditions)

    def compile(self) -> None:
        """Load or compile the kernels, by sampling one cell."""
        if self._space.inputs:
            system, nodes = self._system, self._space.weights.size
            with np.errstate(all="ignore"):  # the state need not be admissible
                w = system.with_wave_speed(np.full((system.states, 1, nodes), 2.0))
                self._sampled(w, np.zeros((1, system.dimension)))

    def tails(self, primitives: Floats, centroids: Floats) -> Tails:
        """`primitives` are components x cells x nodes. Only cells with a spread are sampled."""
        fields = self._certain(primitives[..., 0], centroids)
        busy = np.flatnonzero(has_spread(self._system, primitives) | self._on_inputs)
        if not len(busy):
            return Tails(fields, 0.0)
        length = LANES * (_VALUES_AT_ONCE // (LANES * self._samples.size) | 1)
        for cells in np.split(busy, range(length, len(busy), length)):
            for path, values in self._sampled(primitives[:, cells], centroids[cells]).items():
                fields[path][..., cells] = values[..., : len(cells)]
        return Tails(fields, self._unresolved(primitives))

    def notes(self, unresolved: float, largest: Mapping[str, float]) -> list[str]:
        """`largest` has the domain's largest value of each probability, by path."""
        if unresolved <= 0:
            return []
        doubtful = [
            f"the {level!r} quantile"
            for level in self._levels
            if min(level, 1 - level) < unresolved * (1 - 1e-9)
        ]
        doubtful += [
            f"the probability {name!r}"
            for name in self._conditions
            if largest[_probability_path(name)] < unresolved and unresolved > _NEGLIGIBLE
        ]
        if not doubtful:
            return []
        cause = (
            "lie beyond the outermost node, where the flow is only extrapolated",
            "Raise method.nodes.",
        )
        if len(self._space.inputs) > 1:
            cause = (
                "are not resolved with several inputs",
                "Keep only the input that matters most, or call Result.sample in the tail.",
            )
        return [
            f"Tails of probability below {unresolved:.2g} {cause[0]}. "
            f"Do not rely on {', or '.join(doubtful)}. {cause[1]}"
        ]

    @functools.cached_property
    def _samples(self) -> Curve | Cloud:
        if len(self._space.inputs) == 1:
            return Curve(self._space, self._levels, bool(self._conditions))
        return Cloud(self._space, self._levels)

    def _certain(self, w: Floats, centroids: Floats) -> dict[str, Floats]:
        """The fields if the flow `w`, components x cells, were certain."""
        quantities = self._system.quantities(w)
        fields = {
            f"quantile/{level!r}/{name}": value * self._units[name]
            for level in self._levels
            for name, value in quantities.items()
        }
        derived, variables = self._evaluated(quantities, centroids, self._space.points[0, :1])
        for name, value in derived.items():
            fields |= {f"quantile/{level!r}/{name}": np.array(value) for level in self._levels}
        for name, condition in self._conditions.items():
            met = np.broadcast_to(condition(variables) != 0, len(centroids))
            fields[_probability_path(name)] = met.astype(float)
        return fields

    def _sampled(self, primitives: Floats, centroids: Floats) -> dict[str, Floats]:
        """The cells are filled up to whole packs."""
        samples, grid = self._samples, on_tensor_grid(primitives, tensor_order(self._space))
        quantities, fields = self._system.quantities(samples.flow(self._system, grid)), {}
        for name, value in quantities.items() if self._levels else ():
            found = samples.quantiles(value) * self._units[name]
            for k, level in enumerate(self._levels):
                fields[f"quantile/{level!r}/{name}"] = found[..., k, :]
        shape = len(samples.points), grid.shape[-1]
        centroids = np.resize(centroids, (shape[1], centroids.shape[1]))
        derived, variables = self._evaluated(quantities, centroids, samples.points[:, None])
        for name, value in derived.items() if self._levels else ():
            found = samples.quantiles(_defined(value))
            fields |= {
                f"quantile/{p!r}/{name}": q for p, q in zip(self._levels, found, strict=True)
            }
        for name, condition in self._conditions.items():
            used = {key: np.broadcast_to(variables[key], shape) for key in condition.variables}
            if used:
                fields[_probability_path(name)] = samples.probability(condition, used)
        return fields

    def _evaluated(
        self, quantities: Mapping[str, Floats], centroids: Floats, points: Floats
    ) -> Evaluated:
        if not (self._conditions or self._derived.names):
            return Evaluated({}, {})
        inputs = self._space.joint.values(points) if self._on_inputs else {}
        return self._derived(quantities, centroids.T, inputs)

    def _unresolved(self, primitives: Floats) -> float:
        """The short way to the end of a bounded range is safe, unless the flow bends there."""
        samples = self._samples
        if isinstance(samples, Cloud):
            return SMALLEST_PROBABILITY
        (distribution,), nodes = self._space.inputs.values(), self._space.points.ravel()
        unsafe = ~np.isfinite(distribution.support) | (len(nodes) < 3)
        for end, last in enumerate(([0, 1, 2], [-1, -2, -3]) if len(nodes) >= 3 else ()):
            steps = np.diff(primitives[: self._system.states, :, last])
            secants = steps / np.diff(nodes[last])
            bends = np.ptp(secants, axis=-1) > 0.3 * abs(secants).max(axis=-1)
            small = 1e-3 * self._system.magnitudes(primitives[..., last[0]])
            unsafe[end] |= (bends & (abs(steps).max(axis=-1) > small)).any()
        return float(samples.outermost[unsafe].max(initial=0.0))


def _defined(values: Floats) -> Floats:
    """Points x cells. A formula may fail at the very end of a range: the last value goes on."""
    good, points = np.isfinite(values), np.arange(len(values))[:, None]
    if good.all():
        return values
    nearest = np.maximum.accumulate(np.where(good, points, good.argmax(axis=0)), axis=0)
    return np.take_along_axis(np.where(good, values, 0.0), nearest, axis=0)


def _probability_path(name: str) -> str:
    return f"probability/{hdf5_name(name)}"
