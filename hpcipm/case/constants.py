"""Reads `[constants]`, which may use each other in any order."""

import re
from collections.abc import Collection, Mapping, Sequence

from hpcipm.case.expressions import MAX_DEPTH, Expression, Parser
from hpcipm.case.inputs import check_name
from hpcipm.errors import InputError


def in_order_of_use(where: str, sources: Mapping[str, object]) -> list[str]:
    """The names as they are written, except that each comes after those that its formula uses."""
    ordered: dict[str, None] = {}

    def visit(name: str, users: list[str]) -> None:
        if name in users:
            circle = " uses ".join([*users[users.index(name) :], name])
            raise InputError(f"{where}.{name} is defined in a circle: {circle}. Break it.")
        if len(users) > MAX_DEPTH:
            raise InputError(f"{where}.{users[0]} is nested too deeply. Define names before use.")
        for used in names_in(sources[name]):
            if used in sources and used != name and used not in ordered:
                visit(used, [*users, name])
        ordered[name] = None

    for name in sources:
        visit(name, [])
    return list(ordered)


def names_in(source: object) -> list[str]:
    """Those of variables, not of functions."""
    text = source.partition("#")[0] if isinstance(source, str) else ""
    return re.findall(r"(?<![\w.])[^\W\d]\w*\b(?!\s*\()", text)


def read_constants(
    sources: Mapping[str, object],
    variables: Sequence[str],
    inputs: Collection[str],
    fields: Mapping[str, Expression],
) -> dict[str, Expression]:
    constants = dict(fields)
    for name in sources:
        check_name(f"constants.{name}", name, [*inputs, *fields])
    parser = Parser(variables, constants)
    for name in in_order_of_use("constants", sources):
        constants[name] = parser.parse(f"constants.{name}", sources[name])
        parser.learn(name)
    return constants
