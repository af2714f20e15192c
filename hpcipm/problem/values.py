"""Initial and boundary values at the quadrature nodes, checked."""

import functools
from collections.abc import Container, Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from hpcipm.arrays import Floats, Mask
from hpcipm.case import Case, Values
from hpcipm.case.expressions import Expression
from hpcipm.case.schema import DIRECTION, NU_TILDE
from hpcipm.case.temperature import FromTemperature, as_written
from hpcipm.equations import System
from hpcipm.equations.registry import BUILT_IN
from hpcipm.errors import InputError
from hpcipm.mesh.vectors import coordinates
from hpcipm.uncertainty import Rule

_VALUES_AT_ONCE = 1 << 17
HUGE = 1e50  # no product of such values overflows, in any unit or variance


def chunks(rows: int, nodes: int) -> Iterator[slice]:
    """Whole blocks of rows, few enough that their nodal values stay in the cache."""
    length = 8 * max(1, _VALUES_AT_ONCE // (8 * nodes))
    return (slice(start, min(start + length, rows)) for start in range(0, rows, length))


def needs_corners(case: Case, dimension: int) -> bool:
    """Whether the run starts from formulas of the place, whose cell averages it must find."""
    used = set[str]().union(*(part.variables for parts in case.initial.values() for part in parts))
    return case.start is None and not used.isdisjoint("xyz"[:dimension])


def variables_at(space: Rule, points: Floats) -> dict[str, Floats | float]:
    """The inputs and the coordinates. `points` are rows [x nodes] x dimension."""
    axes = np.ascontiguousarray(np.moveaxis(points if points.ndim > 2 else points[:, None], -1, 0))
    inputs = {name: values.ravel() for name, values in space.values.items()}
    return {**inputs, **dict(zip("xyz", axes, strict=False))}


def place_of(points: Floats, row: int, node: int) -> str:
    """For `points` as `variables_at` takes them."""
    return coordinates(points[row, node % points.shape[1]] if points.ndim > 2 else points[row])


def inputs_at(space: Rule, node: int, among: Container[str] | None = None) -> str:
    shown = [name for name in space.values if among is None or name in among]
    parts = [f"{name} = {space.values[name].flat[node]:.6g}" for name in shown]
    values = ", ".join(parts if len(parts) < 13 else [*parts[:10], "and so on"])
    return f" for {values}" if values else ""


@dataclass(frozen=True)
class GivenValues:
    """One table of values from the case."""

    where: str
    values: Values
    system: System  # in the user's units
    space: Rule

    @property
    def keys(self) -> list[str]:
        """One for each component."""
        return [key for key, parts in self.values.items() for _ in parts]

    @property
    def formulas(self) -> list[Expression]:
        return [part for parts in self.values.values() for part in parts]

    @property
    def depend_on_time(self) -> bool:
        return any("t" in part.variables for part in self.formulas)

    def __call__(self, points: Floats, time: float = 0.0) -> Floats:
        """Components x points x nodes, in the user's units."""
        variables = variables_at(self.space, points) | {"t": time}
        result = np.empty((len(self.keys), len(points), self.space.weights.size))
        for k, part in enumerate(self.formulas):
            result[k] = part(variables)
        temperatures = {
            part.key: np.broadcast_to(part.temperature(variables), result.shape[1:])
            for part in self.formulas
            if isinstance(part, FromTemperature)
        }
        self._check(result, temperatures, points, time)
        return result

    def scaled(self, points: Floats, units: Mapping[str, float], time: float = 0.0) -> Floats:
        return self(points, time) / np.array([units[key] for key in self.keys]).reshape(-1, 1, 1)

    def are_good(self, states: Floats) -> Mask:
        """Where whole states would not be refused."""
        return (abs(states) < HUGE).all(axis=0) & (self._least_margin(states) > 1 / HUGE)

    def are_negative(self, states: Floats) -> Mask:
        return self._least_margin(states) < 0

    def _least_margin(self, states: Floats) -> Floats:
        with np.errstate(all="ignore"):
            margins = self.system.margins(self.system.with_wave_speed(states)).values()
        return functools.reduce(np.minimum, margins, np.full(states.shape[1:], np.inf))

    def _check(
        self, result: Floats, temperatures: Mapping[str, Floats], points: Floats, time: float
    ) -> None:
        signed = DIRECTION, NU_TILDE, *self.system.vector_names
        positive = {k: value for k, value in zip(self.keys, result, strict=True) if k not in signed}
        if getattr(self.system, "base", self.system)._name not in BUILT_IN:
            positive = {}  # only its margins say what must be
        tests = [(key, value, ~(value <= 0), "positive") for key, value in temperatures.items()]
        tests += [
            (key, value, abs(value) < HUGE, f"a number below {HUGE:g}")
            for key, value in zip(self.keys, result, strict=True)
        ]
        tests += [
            (key, value, value >= 0, "zero or more")
            for key, value in zip(self.keys, result, strict=True)
            if key == NU_TILDE
        ]
        if tuple(self.values) == self.system.primitive_names:
            with np.errstate(all="ignore"):
                positive = self.system.margins(self.system.with_wave_speed(result))
        written = as_written(self.values)  # these come first, since the others follow from them
        names = sorted(positive, key=lambda name: name not in written)
        tests += [(name, positive[name], positive[name] > 1 / HUGE, "positive") for name in names]
        for name, value, good, wanted in tests:
            if good.all():
                continue
            point, node = np.argwhere(~good)[0]
            used = set[str]().union(*(part.variables for part in self.formulas))
            marginals = self.space.joint.marginals
            unbounded = [key for key, d in marginals.items() if key in used and not d.bounded]
            unbounded.sort(key=lambda k: -abs(marginals[k].score(self.space.values[k]).flat[node]))
            remedy = "Change the value, or the range of the inputs."
            if unbounded and good[point].any():
                remedy = (
                    f"The quadrature reaches far into the tail of {unbounded[0]}. "
                    "Use a bounded distribution or a lognormal one, or give it low and high."
                )
            place = place_of(points, point, node) + f" and t = {time:g}" * self.depend_on_time
            raise InputError(
                f"[{self.where}]: {name} is {value[point, node]:.6g} at {place}"
                f"{inputs_at(self.space, node)}, but must be {wanted}. {remedy}"
            ).at(node)
