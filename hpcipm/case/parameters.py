"""Reads `[equations]`, whose parameters may be formulas of the inputs."""

import re
import typing
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from hpcipm.case.expressions import Expression
from hpcipm.case.schema import Case, keys_of
from hpcipm.case.tables import as_table, build, choice, entries, spelling, split_tag, validated
from hpcipm.equations import SYSTEMS, System
from hpcipm.equations.euler import Euler
from hpcipm.equations.navier_stokes import NavierStokes, SpalartAllmaras
from hpcipm.equations.registry import BUILT_IN, plugins, system_named
from hpcipm.errors import InputError
from hpcipm.uncertainty import Distribution

_NUMBER = re.compile(r"\s*[-+]?[\d.,]+(e[-+]?\d+)?\s*", re.IGNORECASE)


class Equations(NamedTuple):
    system: System  # at the inputs' medians
    parameters: dict[str, Expression]  # the formulas of those that vary, and act on the waves
    coefficients: dict[str, Expression]  # those of the viscous terms
    gas_constant: Expression | None


def read_equations(
    table: object,
    inputs: Mapping[str, Distribution],
    constants: Mapping[str, Expression],
    kind: type[System] | None = None,
) -> Equations:
    """A `kind` is taken whatever the name in the table."""

    def parsed(key: str, source: object) -> tuple[Expression, float]:
        """The formula, and its value at the inputs' medians."""
        formula = Expression.parse(
            f"equations.{key}", source, {*inputs, *"xyzt"} - set(constants), constants
        )
        if local := formula.variables - set(inputs):
            raise InputError(
                f'equations.{key} = "{source}" depends on {min(local)}, but must be the same '
                "everywhere and at all times. Use only inputs and constants."
            )
        medians = {used: inputs[used].quantile(np.array([0.5])) for used in formula.variables}
        return formula, np.asarray(formula(medians)).item()

    name, rest = _name_and_keys(table, is_known=kind is not None)
    kind = kind or _with_model(system_named(name), rest)
    keys = [*keys_of(kind), *["gas_constant"] * issubclass(kind, Euler)]
    for key in (rest.keys() - {*keys}) if name not in BUILT_IN else ():
        if isinstance(getattr(kind, key, None), int | float):
            raise InputError(
                f"equations.{key} is no key, since {kind.__name__} gives it no type. Declare it as "
                f"`{key}: float = {getattr(kind, key)}`."
            )
    given, varying, gas_constant = entries("equations", rest, keys), {}, None
    if "gas_constant" in given:
        gas_constant, median = parsed("gas_constant", given.pop("gas_constant"))
        if not median > 0:
            raise InputError(f"equations.gas_constant is {median:g}. Make it positive.")
    for key, source in given.items():
        is_law = spelling(source) == "sutherland" and source not in {*inputs, *constants}
        may_vary = key in float_keys(kind) or (
            key == "viscosity" and kind.is_viscous and not is_law
        )
        if may_vary and isinstance(source, str) and not _NUMBER.fullmatch(source):
            formula, given[key] = parsed(key, source)
            if formula.variables:
                varying[key] = formula
    viscous = keys_of(kind).keys() - keys_of(Euler) if kind.is_viscous else set()
    coefficients = {key: varying.pop(key) for key in list(varying) if key in viscous}
    system = build(kind, "equations", given, _name=name)
    return Equations(system, varying, coefficients, gas_constant)


def float_keys(kind: type[System]) -> list[str]:
    """These may be formulas."""
    hints = typing.get_type_hints(kind)
    return [key for key, entry in keys_of(kind).items() if hints[entry.name] is float]


def _name_and_keys(table: object, is_known: bool) -> tuple[str, dict[str, object]]:
    """Plugins are looked for only if the name is not registered, since that takes time."""
    written = [str(v) for k, v in as_table("equations", table).items() if spelling(k) == "name"]
    names = written if is_known else [*SYSTEMS]
    if written and spelling(written[0]) not in map(spelling, names):
        names += plugins()
    try:
        return split_tag("equations", table, "name", names)
    except InputError as error:
        if "is unknown" not in str(error) or "Did you mean" in str(error):
            raise
        raise InputError(
            f"{error} A system of your own must first be registered, or installed as a plugin."
        ) from None


def _with_model(kind: type[System], table: Mapping[str, object]) -> type[System]:
    """A turbulence model brings a variable and keys of its own."""
    for key, word in table.items():
        if kind is NavierStokes and spelling(key) == "turbulence":
            model = choice("equations.turbulence", word, ("none", "spalart-allmaras"))
            return kind if model == "none" else SpalartAllmaras
    return kind


def check_parameters(case: Case) -> None:
    """At every node, each must be a value that the key could be given."""
    if case.parameters and case.traits.modal:
        raise InputError(
            f"equations.{min(case.parameters)} depends on the inputs, which only collocation "
            'allows. Set method.name = "collocation", or give a number.'
        )
    formulas = {**case.parameters, **case.coefficients}
    inputs = case.rule().values if formulas else {}
    hints = typing.get_type_hints(type(case.equations), include_extras=True)
    for key, formula in formulas.items():
        values = np.asarray(formula(inputs))
        for node in (values.argmin(), values.argmax()):
            try:
                validated(
                    f"equations.{key}",
                    float(f"{values.flat[node]:.9g}"),
                    hints[keys_of(case.equations)[key].name],
                )
            except InputError as error:
                at = ", ".join(
                    f"{n} = {inputs[n].flat[node]:.6g}" for n in sorted(formula.variables)
                )
                raise InputError(
                    f"For {at}, {error} Narrow the input, or give it a low and a high."
                ) from None
