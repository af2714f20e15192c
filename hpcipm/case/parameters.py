"""Reads `[equations]`, whose parameters may be formulas of the inputs."""

import re
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from hpcipm.case.expressions import Expression
from hpcipm.case.schema import Case, keys_of
from hpcipm.case.tables import build, entries, split_tag
from hpcipm.equations import SYSTEMS, System
from hpcipm.errors import InputError
from hpcipm.uncertainty import Distribution

_NUMBER = re.compile(r"\s*[-+]?[\d.,]+(e[-+]?\d+)?\s*", re.IGNORECASE)


class Equations(NamedTuple):
    system: System  # at the inputs' medians
    parameters: dict[str, Expression]  # the formulas of those that vary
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
    keys = [*keys_of(SYSTEMS[name]), *["gas_constant"] * (name == "euler")]
    given, varying, gas_constant = entries("equations", rest, keys), {}, None
    if "gas_constant" in given:
        gas_constant, median = parsed("gas_constant", given.pop("gas_constant"))
        if not median > 0:
            raise InputError(f"equations.gas_constant is {median:g}. Make it positive.")
    for key, source in given.items():
        may_vary = isinstance(getattr(SYSTEMS[name], key, None), float)
        if may_vary and isinstance(source, str) and not _NUMBER.fullmatch(source):
            formula, given[key] = parsed(key, source)
            if formula.variables:
                varying[key] = formula
    return Equations(build(SYSTEMS[name], "equations", given), varying, gas_constant)


def check_parameters(case: Case) -> None:
    """At every node, each must be a value that the key could be given."""
    if not case.parameters:
        return
    if case.traits.modal:
        raise InputError(
            f"equations.{min(case.parameters)} depends on the inputs, which only collocation "
            'allows. Set method.name = "collocation", or give a number.'
        )
    inputs = case.rule().values
    for key, formula in case.parameters.items():
        values = np.asarray(formula(inputs))
        for node in (values.argmin(), values.argmax()):
            try:
                build(type(case.equations), "equations", {key: float(f"{values.flat[node]:.9g}")})
            except InputError as error:
                at = ", ".join(
                    f"{n} = {inputs[n].flat[node]:.6g}" for n in sorted(formula.variables)
                )
                raise InputError(
                    f"For {at}, {error} Narrow the input, or give it a low and a high."
                ) from None
