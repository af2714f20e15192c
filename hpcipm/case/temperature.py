"""A temperature may stand for a density or a pressure, by the ideal gas law p = ρ R T."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from hpcipm.case.expressions import Expression, Guess, Tree
from hpcipm.errors import InputError

AIR = 287.05  # J/(kg K)

Formulas = Mapping[str, tuple[Expression, ...]]


@dataclass(frozen=True, kw_only=True)
class FromTemperature(Expression):
    """A density or a pressure, with the temperature that the case gave in its place."""

    key: str
    temperature: Expression


class Implied(Expression):
    """A value that follows from others, and that the case therefore does not hold."""


def composed(source: str, tree: Tree, parts: Sequence[Expression]) -> dict[str, Any]:
    """The fields of an expression whose `tree` is made of those of these `parts`."""
    return {
        "source": source,
        "tree": tree,
        "constants": tuple({name: t for part in parts for name, t in part.constants}.items()),
        "variables": frozenset[str]().union(*(part.variables for part in parts)),
        "guesses": frozenset[Guess]().union(*(part.guesses for part in parts)),
    }


def temperature_keys(keys: tuple[str, ...]) -> list[str]:
    """Those that a table with these keys may have too."""
    return [key.replace("density", "temperature") for key in keys if key.endswith("density")]


def as_written(values: Formulas) -> Formulas:
    """The inverse of `without_temperature`."""
    return dict(
        (parts[0].key, (parts[0].temperature,))
        if parts and isinstance(parts[0], FromTemperature)
        else (key, parts)
        for key, parts in values.items()
        if not (parts and isinstance(parts[0], Implied))
    )


def with_defaults(given: Formulas, defaults: Formulas) -> Formulas:
    """Two of pressure, temperature and density fix a state. They are filled up in that order."""
    merged, names = {**defaults, **given}, ("density", "temperature", "pressure")
    for name in names:
        if name not in given and all(key in merged for key in names):
            del merged[name]
    return merged


def without_temperature(where: str, values: Formulas, gas_constant: Expression) -> Formulas:
    prefix = "total_" * ("total_temperature" in values)
    density, pressure, key = (prefix + name for name in ("density", "pressure", "temperature"))
    if key not in values:
        return values
    if (density in values) == (pressure in values):
        raise InputError(
            f"[{where}] needs exactly two of {density}, {pressure} and {key}. "
            + ("Remove one." if density in values else "Add one.")
        )
    missing, known = (pressure, density) if density in values else (density, pressure)
    parts = other, _, temperature = values[known][0], gas_constant, values[key][0]
    operation = np.multiply if missing == pressure else np.divide
    tree: Tree = (operation, other.tree, (np.multiply, gas_constant.tree, temperature.tree))
    derived = FromTemperature(
        **composed(f"from {key}", tree, parts), key=key, temperature=temperature
    )
    return {name: parts for name, parts in values.items() if name != key} | {missing: (derived,)}
