"""Fields and conditions that a case gives by formula. They are evaluated at each node."""

import functools
import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from hpcipm.arrays import Floats, Integers, Mask
from hpcipm.case import Case, Expression
from hpcipm.case.constants import in_order_of_use, names_in
from hpcipm.case.expressions import ExactParser, Variables
from hpcipm.case.inputs import check_name
from hpcipm.case.notes import on_guesses
from hpcipm.equations import System
from hpcipm.errors import InputError
from hpcipm.names import hdf5_name
from hpcipm.statistics.response import Outcome, Response

AXES = "xyz"

_NUDGE = 1e-9
_ROUNDING = 1e-12  # of a field's size


def some_state(system: System) -> Floats:
    """A primitive state, from which to learn the names and shapes of the quantities."""
    return system.with_wave_speed(np.full(system.states, 2.0))


def components(system: System, quantities: Mapping[str, Floats]) -> dict[str, Floats]:
    """A vector's components end in _x, _y and _z."""
    scalars: dict[str, Floats] = {}
    for name, value in quantities.items():
        if name in system.vector_names:
            scalars |= {f"{name}_{axis}": part for axis, part in zip(AXES, value, strict=False)}
        if name not in system.vector_names or system.dimension == 1:
            scalars[name] = value[0] if name in system.vector_names else value
    return scalars


def flow_names(case: Case, system: System) -> list[str]:
    """What formulas call the output quantities."""
    names = components(system, system.quantities(some_state(system)))
    return [*names, *["temperature"] * bool(case.gas_constant)]


def definitions(case: Case) -> dict[str, Expression]:
    """The constants, after those parameters of the equations that no name of the user's hides."""
    taken = {name.lower() for name in (*case.random, *case.constants, *case.parameters)}
    numbers = {
        key: Expression.parse(key, value, (), {})
        for key, value in vars(case.equations).items()
        if isinstance(value, float)
    }
    gas = {"gas_constant": case.gas_constant} if case.gas_constant else {}
    parameters = {key: value for key, value in (numbers | gas).items() if key not in taken}
    return {**case.constants, **parameters}


def cell_variables(case: Case, system: System) -> list[str]:
    return [*flow_names(case, system), *AXES[: system.dimension], *case.random, *case.output.fields]


def field_formulas(case: Case, system: System) -> dict[str, Expression]:
    """`output.fields`, each after those that it uses."""
    sources, constants = case.output.fields, definitions(case)
    taken = [*flow_names(case, system), *system.vector_names, *AXES, *case.random, *constants]
    for name in sources:
        check_name(f"output.fields.{name}", name, taken)
    return {
        name: ExactParser(
            [other for other in cell_variables(case, system) if other != name], constants
        ).parse(f"output.fields.{name}", sources[name])
        for name in in_order_of_use("output.fields", sources)
    }


def is_about_numbers(case: Case, condition: str) -> bool:
    return any(name in case.output.numbers for name in names_in(condition))


def conditions(case: Case, system: System) -> dict[str, Expression]:
    """Those in `output.exceed` that hold or fail in each cell."""
    for name, text in case.output.exceed.items():
        sources = [text, *(str(constant.source) for constant in case.constants.values())]
        if not re.search("[<>=]", " ".join([*sources, *map(str, case.output.fields.values())])):
            raise InputError(f'output.exceed.{name} is no condition. Write "{text} > LIMIT".')
    variables, constants = cell_variables(case, system), definitions(case)
    return {
        name: Expression.parse(f"output.exceed.{name}", text, variables, constants)
        for name, text in case.output.exceed.items()
        if not is_about_numbers(case, text)
    }


def notes_on_names(case: Case, system: System, formulas: Sequence[Expression]) -> list[str]:
    """Where a name in `[output]` may not mean what its writer thinks."""
    output = case.output
    sources = [*output.fields.values(), *output.numbers.values(), *output.exceed.values()]
    used = {name for source in sources for name in names_in(source)}
    return [note for note in on_guesses(formulas) if note not in case.notes] + [
        f"In [output], {name} is your {kind}, and not the flow's {name}. To get that, rename it."
        for kind, names in (("input", case.random), ("constant", case.constants))
        for name in flow_names(case, system)
        if name in names and name in used and name not in case.parameters
    ]


class Evaluated(NamedTuple):
    """Both in the user's units."""

    fields: dict[str, Floats]  # the derived ones
    variables: dict[str, Floats | float]  # for further formulas


class NodalField(NamedTuple):
    values: Floats  # cells x nodes; 0 where undefined, and constant where only rounding varies
    sizes: Floats  # cells: the change for a change of the flow by its own magnitude
    undefined: Mask  # cells: at some node, the formula is infinite or not a number


class DerivedFields:
    """The temperature and `output.fields`. `system` and all states are in the solver's units."""

    def __init__(self, case: Case, system: System, units: Mapping[str, float]) -> None:
        self._case, self._system, self._units = case, system, units
        self._formulas = field_formulas(case, system)
        self.names = [*["temperature"] * bool(case.gas_constant), *case.output.fields]
        used = [*self._formulas.values(), *filter(None, [case.gas_constant])]
        self.conditions = {hdf5_name(n): c for n, c in conditions(case, system).items()}
        used += self.conditions.values()
        self._use_inputs = any(formula.variables & set(case.random) for formula in used)
        self._own_units = {name: units[name] for name in system.quantities(some_state(system))}

    def __call__(
        self, quantities: Mapping[str, Floats], places: Sequence[Floats] | Floats, inputs: Variables
    ) -> Evaluated:
        """The coordinates in `places`, and the `inputs`, broadcast against each scalar quantity."""
        scaled = {name: value * self._units[name] for name, value in quantities.items()}
        flow, fields = components(self._system, scaled), {}
        if gas_constant := self._case.gas_constant:
            fields["temperature"] = flow["pressure"] / (flow["density"] * gas_constant(inputs))
        variables = {**flow, **fields, **dict(zip(AXES, places, strict=False)), **inputs}
        shape = next(iter(flow.values())).shape
        for name, formula in self._formulas.items():
            variables[name] = fields[name] = np.broadcast_to(formula(variables), shape)
        return Evaluated({name: fields[name] for name in self.names}, variables)

    def response(self, primitives: Floats, centroids: Floats) -> Response:
        """All fields of some cells, whose flow is components x cells x nodes."""

        def evaluate(w: Floats, rows: Integers, inputs: Variables) -> Outcome:
            quantities = self._system.quantities(w)
            if not (self.names or self.conditions):
                return Outcome(quantities, {})
            fields, variables = self(quantities, centroids[rows].T, inputs)
            return Outcome(quantities | fields, variables)

        return Response(self._system, primitives, evaluate, self._own_units, self._use_inputs)

    def at_nodes(
        self, primitives: Floats, centroids: Floats, inputs: Mapping[str, Floats]
    ) -> dict[str, NodalField]:
        """`primitives` are components x cells x nodes, and `inputs` are a rule's values."""
        if not self.names:
            return {}
        system, places = self._system, centroids.T[..., None]
        inputs = {name: values.ravel() for name, values in inputs.items()}
        with np.errstate(all="ignore"):
            fields = self(system.quantities(primitives), places, inputs).fields
            changes = []
            for k, magnitude in enumerate(system.magnitudes(primitives)):
                nudged = primitives[: system.states].copy()
                nudged[k] += _NUDGE * magnitude
                found = self(system.quantities(system.with_wave_speed(nudged)), places, inputs)
                # The least over the nodes, since one of them may lie on a jump of the formula.
                changes.append(
                    {n: abs(v - fields[n]).min(axis=-1) for n, v in found.fields.items()}
                )
            return {
                name: _cleaned(
                    values, functools.reduce(np.fmax, [c[name] for c in changes]) / _NUDGE
                )
                for name, values in fields.items()
            }


def _cleaned(values: Floats, sensitivity: Floats) -> NodalField:
    undefined = ~(abs(values) < 1e150).all(axis=-1)  # or its variance would overflow
    values = np.where(undefined[:, None], 0.0, values)
    sizes = np.maximum(abs(values).max(axis=-1), np.where(sensitivity < np.inf, sensitivity, 0))
    flat = np.ptp(values, axis=-1) <= _ROUNDING * sizes
    return NodalField(
        np.where(flat[:, None], values[:, :1], values), sizes + (sizes == 0), undefined
    )
