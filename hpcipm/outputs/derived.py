"""Evaluates the formulas that each cell has, at the nodes and between them."""

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from hpcipm.arrays import Floats, Integers, Mask
from hpcipm.case import Case
from hpcipm.case.expressions import Variables
from hpcipm.case.viscosity import viscous_law
from hpcipm.equations import System
from hpcipm.equations.spalart_allmaras import Turbulent
from hpcipm.names import hdf5_name
from hpcipm.outputs.formulas import AXES, components, property_names, some_state, wall_names
from hpcipm.outputs.numbers import Numbers
from hpcipm.outputs.over_time import NOT_YET, just_after
from hpcipm.outputs.scope import Scope, names_behind
from hpcipm.statistics.response import Joined, Outcome, Response

_NUDGE = 1e-9
_ROUNDING = 1e-12  # of a field's size


class Flow(NamedTuple):
    """Of some cells or faces at one instant."""

    primitives: Floats  # components x rows x nodes, in the solver's units
    places: Floats  # rows x nodes x dimension, with one node for all on a fixed mesh
    time: float = 0.0
    #: The tally of each function over time, by its key.
    tallies: Mapping[str, Floats] = {}
    #: On the boundary of a viscous flow: `wall_names` x rows x nodes, in the user's units.
    wall: Floats | None = None


class NodalField(NamedTuple):
    values: Floats  # cells x nodes; 0 where undefined, and constant where only rounding varies
    sizes: Floats  # cells: the change for a change of the flow by its own magnitude
    undefined: Mask  # cells: at some node, the formula is infinite or not a number


class DerivedFields:
    """The gas's properties and `output.fields`. `system` and the states are in solver units."""

    def __init__(self, case: Case, system: System, units: Mapping[str, float]) -> None:
        self._case, self.system, self._units = case, system, units
        #: All formulas of the case's output.
        self.numbers = Numbers(case, system)
        formulas = self.numbers.cells
        in_cells = [name for name in case.output.fields if name not in formulas.wall_fields]
        self.names, self._of_wall = [*property_names(case), *in_cells], wall_names(case, system)
        #: Those that only a boundary has.
        self.wall_names = [*self._of_wall, *formulas.wall_fields]
        self.conditions = {hdf5_name(name): c for name, c in formulas.conditions.items()}
        used = [*formulas.fields.values(), *self.conditions.values(), case.gas_constant]
        used += case.coefficients.values()
        names = names_behind(filter(None, used), {})
        self._use_inputs = not names.isdisjoint(case.random)
        self.use_places = not names.isdisjoint(AXES[: system.dimension])
        self._own_units = {name: units[name] for name in system.quantities(some_state(system))}
        rows = {
            name: np.r_[part] if name in system.vector_names else np.array(part.start)
            for name, part in system.slices(system.primitive_names).items()
        }
        self._rows = {name: int(row) for name, row in components(system, rows).items()}
        self._row_units = system.by_component(units, system.primitive_names)

    def scope(
        self,
        w: Floats,
        places: Sequence[Floats] | Floats,
        known: Variables,
        carrier: Callable[[str], Floats],
    ) -> Scope:
        """All that a formula may use, in the user's units. All must broadcast against w[0].

        `known` has the inputs and t, and `carrier` gives that of a function over time.
        """

        @functools.cache
        def quantities() -> dict[str, Floats]:
            found = self.system.quantities(w)
            return components(self.system, {n: v * self._units[n] for n, v in found.items()})

        def source(name: str) -> Floats:
            if name in self._rows:  # a primitive variable spares the work of all the others
                return w[self._rows[name]] * self._row_units[self._rows[name]]
            if name in self.numbers.cell_aggregates:
                return carrier(name)
            if name == "temperature" and self._case.gas_constant:
                return source("pressure") / (source("density") * self._case.gas_constant(known))
            if name in ("viscosity", "eddy_viscosity"):
                return self._viscosity(name, w, known)
            return quantities()[name]

        given = {NOT_YET: np.inf, **dict(zip(AXES, places, strict=False)), **known}
        return Scope(given, self.numbers.cells.fields, source)

    def _viscosity(self, name: str, w: Floats, inputs: Variables) -> Floats:
        law = viscous_law(self._case, self.system, self._units, inputs)
        values = law.values(w)
        viscosity = law.molecular_viscosity(values[law.dimension])
        if isinstance(law, Turbulent) and name == "eddy_viscosity":
            viscosity = law.eddy_viscosity(w[0], values, viscosity)
        return viscosity * self._units["momentum"]

    def carrier(self, flow: Flow, text: str) -> Floats:
        """That of a function over time, rows x nodes."""
        aggregate = self.numbers.cell_aggregates[text]
        return aggregate.carrier(flow.tallies[aggregate.key], flow.time)

    def scope_at_nodes(self, flow: Flow, inputs: Variables) -> Scope:
        """Its arrays broadcast to rows x nodes."""
        known, carrier = {**inputs, "t": flow.time}, functools.partial(self.carrier, flow)
        if flow.wall is not None:
            known = dict(zip(self._of_wall, flow.wall, strict=True)) | known
        return self.scope(flow.primitives, np.moveaxis(flow.places, -1, 0), known, carrier)

    def fields(self, scope: Scope, shape: tuple[int, ...]) -> dict[str, Floats]:
        """The flow's temperature is among them even where an input has taken that name."""
        return {
            name: np.broadcast_to(
                scope[name] if name in self._case.output.fields else scope.source(name), shape
            )
            for name in self.names
        }

    def response(self, flow: Flow) -> Response:
        """All fields of these rows."""
        system = self.system
        gathered = {text: self.carrier(flow, text) for text in self.numbers.cells.aggregates}
        walls = {} if flow.wall is None else dict(zip(self._of_wall, flow.wall, strict=True))
        own = dict(walls)
        if self.use_places and flow.places.shape[1] > 1:
            own |= zip(AXES, np.moveaxis(flow.places, -1, 0), strict=False)
        gathered |= own
        kind, carriers = Joined(system, len(gathered), flows=1), flow.primitives

        def evaluate(values: Floats, rows: Integers, inputs: Variables) -> Outcome:
            (w,) = kind.states_in(values) if gathered else (values,)
            known, free = {**inputs, "t": flow.time}, dict(zip(gathered, values, strict=False))
            known = {name: free[name] for name in own} | known
            scope = self.scope(w, flow.places[rows, 0].T, known, free.__getitem__)
            found = system.quantities(w) | self.fields(scope, w.shape[1:])
            found |= {n: np.broadcast_to(scope[n], w.shape[1:]) for n in self.wall_names if walls}
            return Outcome(found, scope)

        if gathered:
            carriers = np.stack([*gathered.values(), *carriers[: system.states]])
        return Response(
            kind if gathered else system, carriers, evaluate, self._own_units, self._use_inputs
        )

    def premature(self, flow: Flow, inputs: Variables) -> list[str]:
        """The conditions that depend on the time of an event that has not happened yet."""
        never, soon = (
            self.scope_at_nodes(flow, {**inputs, NOT_YET: time})
            for time in (np.inf, just_after(flow.time))
        )
        formulas = self.numbers.cells
        with np.errstate(all="ignore"):
            return [
                name
                for name, each in formulas.conditions.items()
                if "first_time" in formulas.functions_over_time(each)
                and np.any(each(never) != each(soon))
            ]

    def at_nodes(self, flow: Flow, inputs: Variables) -> dict[str, NodalField]:
        if not self.names:
            return {}
        system = self.system

        def fields_of(w: Floats) -> dict[str, Floats]:
            scope = self.scope_at_nodes(flow._replace(primitives=w), inputs)
            return self.fields(scope, w.shape[1:])

        with np.errstate(all="ignore"):
            fields, changes = fields_of(flow.primitives), []
            for k, magnitude in enumerate(system.magnitudes(flow.primitives)):
                nudged = flow.primitives[: system.states].copy()
                nudged[k] += _NUDGE * magnitude
                found = fields_of(system.with_wave_speed(nudged))
                # The least over the nodes, since one of them may lie on a jump of the formula.
                changes.append({n: abs(v - fields[n]).min(axis=-1) for n, v in found.items()})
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
