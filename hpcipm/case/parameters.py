"""Reads `[equations]`, whose parameters may be formulas of the inputs."""

import re
import typing
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from hpcipm.case.expressions import Expression
from hpcipm.case.schema import Case, keys_of
from hpcipm.case.tables import build, choice, entries, spelling, split_tag, validated
from hpcipm.equations import SYSTEMS, System
from hpcipm.equations.euler import Euler
from hpcipm.equations.navier_stokes import NavierStokes, SpalartAllmaras
from hpcipm.errors import InputError
from hpcipm.uncertainty import Distribution

_NUMBER = re.compile(r"\s*[-+]?[\d.,]+(e[-+]?\d+)?\s*", re.IGNORECASE)


class Equations(NamedTuple):
    system: System  # at the inputs' medians
    parameters: dict[str, Expression]  # the formulas of those that vary, and act on the waves
    coefficients: dict[str, Expression]  # those of the viscous terms
    gas_constant: Expression | None


def read_equations(
    table: object, inputs: Mapping[str, Distribution], constants: Mapping[str, Expression]
) -> Equations:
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

    name, rest = split_tag("equations", table, "name", SYSTEMS)
    kind = _with_model(SYSTEMS[name], rest)
    keys = [*keys_of(kind), *["gas_constant"] * issubclass(kind, Euler)]
    given, varying, gas_constant = entries("equations", rest, keys), {}, None
    if "gas_constant" in given:
        gas_constant, median = parsed("gas_constant", given.pop("gas_constant"))
        if not median > 0:
            raise InputError(f"equations.gas_constant is {median:g}. Make it positive.")
    for key, source in given.items():
        is_law = spelling(source) == "sutherland" and source not in {*inputs, *constants}
        may_vary = isinstance(getattr(kind, key, None), float) or (
            key == "viscosity" and not is_law
        )
        if may_vary and isinstance(source, str) and not _NUMBER.fullmatch(source):
            formula, given[key] = parsed(key, source)
            if formula.variables:
                varying[key] = formula
    viscous = keys_of(kind).keys() - keys_of(Euler) if kind.is_viscous else set()
    coefficients = {key: varying.pop(key) for key in list(varying) if key in viscous}
    return Equations(build(kind, "equations", given), varying, coefficients, gas_constant)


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
                validated(f"equations.{key}", float(f"{values.flat[node]:.9g}"), hints[key])
            except InputError as error:
                at = ", ".join(
                    f"{n} = {inputs[n].flat[node]:.6g}" for n in sorted(formula.variables)
                )
                raise InputError(
                    f"For {at}, {error} Narrow the input, or give it a low and a high."
                ) from None
