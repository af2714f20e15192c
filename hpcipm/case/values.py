"""Reads `[initial]` and `[boundary]`, whose values are formulas."""

import contextlib
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from hpcipm.case.expressions import Expression
from hpcipm.case.schema import DIRECTION, MASS_FLOW, NU_TILDE, Boundary, Values
from hpcipm.case.supplied import expression_of, is_supplied, supplied
from hpcipm.case.tables import as_table, entries, split_tag, validated
from hpcipm.case.temperature import as_written, temperature_keys, with_defaults, without_temperature
from hpcipm.case.viscosity import FreeStream
from hpcipm.equations import System
from hpcipm.errors import InputError


def boundary_types(system: System | type[System]) -> dict[str, tuple[str, ...]]:
    state = system.primitive_names
    universal = {"dirichlet": state, "farfield": state, "extrapolate": (), "periodic": ()}
    return {**system.boundary_types(), **universal}


def optional_keys(system: System | type[System], kind: str) -> list[str]:
    """Those that a type of boundary may have besides its own."""
    takers = {MASS_FLOW: system.metered_boundaries, DIRECTION: system.directed_boundaries}
    own = system.optional_keys.get(kind, ())
    return [*own, *(key for key, kinds in takers.items() if kind in kinds)]


@dataclass(frozen=True)
class ValueReader:
    system: System
    variables: Sequence[str]  # the coordinates, the inputs and t
    constants: Mapping[str, Expression]
    gas_constant: Expression
    parameters: Mapping[str, Expression]  # those that end each whole state
    free_stream: FreeStream

    def initial(self, table: object) -> tuple[Values, str | None]:
        """The values, and any result to start from. With that, they are only defaults."""
        keys = self.system.primitive_names
        given = entries("initial", table, [*keys, *temperature_keys(keys), "from"])
        start = validated("initial.from", given.pop("from"), str) if "from" in given else None
        values = self._parsed("initial", given)
        for key, parts in values.items():
            if any(("T", "t") in part.guesses for part in parts):
                raise InputError(
                    f"initial.{key} depends on T, which is not defined. Add it to [constants], "
                    "or write t for the time."
                )
        if start is None:
            return self._complete("initial", values, keys), start
        with contextlib.suppress(InputError, ValueError):  # they need not be a whole state
            if NU_TILDE in keys:
                values = {**values, NU_TILDE: self._complete("initial", values, keys)[NU_TILDE]}
        return values, start

    def boundaries(self, tables: object, initial: Values) -> dict[str, Boundary]:
        return {
            name: self._boundary(f"boundary.{name}", table, initial)
            for name, table in as_table("boundary", tables).items()
        }

    def _boundary(self, where: str, table: object, initial: Values) -> Boundary:
        types = boundary_types(self.system)
        table = {"type": table} if isinstance(table, str) else table
        kind, rest = split_tag(where, table, "type", types)
        if kind == "periodic":
            partner = entries(where, rest, ["with"]).get("with")
            return Boundary(kind, partner=None if partner is None else str(partner))
        keys, optional = types[kind], optional_keys(self.system, kind)
        given = self._parsed(
            where, entries(where, rest, [*keys, *temperature_keys(keys), *optional])
        )
        if kind in self.system.optional_keys:
            return Boundary(kind, {key: given[key] for key in optional if key in given})
        keys += (DIRECTION,) * (DIRECTION in given)
        if MASS_FLOW in given:
            return Boundary(kind, self._metered(where, _inherited(given, initial, keys), keys))
        defaults = as_written(initial) if kind in ("dirichlet", "farfield") else {}
        return Boundary(kind, self._complete(where, with_defaults(given, defaults), keys))

    def _metered(self, where: str, given: Values, keys: tuple[str, ...]) -> Values:
        """The mass flow replaces the pressure. A temperature gives the density where that is 1."""
        pressure, *others = keys
        if pressure in given:
            raise InputError(
                f"[{where}] has both {MASS_FLOW} and {pressure}, but each follows from the other. "
                "Remove one."
            )
        for temperature in temperature_keys(keys):
            density = temperature.replace("temperature", "density")
            if (temperature in given) == (density in given):
                raise InputError(
                    f"[{where}] needs either {temperature} or {density} beside {MASS_FLOW}. "
                    + ("Remove one." if density in given else "Add one.")
                )
        unit = self._parsed(where, {pressure: 1.0})
        return self._complete(where, {**given, **unit}, [MASS_FLOW, *others])

    def _parsed(self, where: str, given: Mapping[str, object]) -> Values:
        parsed = {}
        for key, source in given.items():
            is_vector = key in (*self.system.vector_names, DIRECTION)
            faces_of = where.removeprefix("boundary.") if where != "initial" else None
            source = supplied(f"{where}.{key}", source, faces_of, is_vector)
            parts: Sequence[Any] = [source]
            if isinstance(source, list | tuple) and (is_vector or not source):
                parts = source
            parsed[key] = tuple(
                (expression_of if is_supplied(part) else Expression.parse)(
                    f"{where}.{key}", part, self.variables, self.constants
                )
                for part in parts
            )
        return parsed

    def _complete(self, where: str, given: Values, keys: Collection[str]) -> Values:
        """In the order of `keys`."""
        given = without_temperature(where, given, self.gas_constant)
        for key in keys:
            if key == NU_TILDE and key not in given and MASS_FLOW not in given:
                density, *_, pressure = (given[k][0] for k in sorted(given) if _is_state(k))
                given = {**given, key: (self.free_stream(density, pressure),)}
            if key not in given:
                raise InputError(f"{where}.{key} is missing. Add it.")
        carried = self.parameters if keys == self.system.primitive_names else {}
        return {key: given[key] for key in keys} | {key: (f,) for key, f in carried.items()}


def _is_state(key: str) -> bool:
    return key.endswith(("density", "pressure"))


def _inherited(given: Values, initial: Values, keys: Collection[str]) -> Values:
    """An inlet with a mass flow has no density of its own, from which ν̃ could follow."""
    return {key: initial[key] for key in (NU_TILDE,) if key in keys and key in initial} | {**given}
