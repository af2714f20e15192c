"""Reads `[method]`: the defaults that depend on the inputs, and the limits of a rule."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from hpcipm.case.points import read_points
from hpcipm.case.schema import MAX_TOTAL_NODES, Case, MethodTable, keys_of
from hpcipm.case.tables import build, entries
from hpcipm.case.traits import TRAITS
from hpcipm.errors import InputError
from hpcipm.uncertainty import Distribution
from hpcipm.uncertainty.empirical import Samples
from hpcipm.uncertainty.fields import Amplitude

MAX_DEGREE = 40
MAX_MODES = 256
MAX_NODES = 256  # per input and element
DEFAULT_SAMPLES = 256
MOST_FOR_GAUSS = 3  # inputs for which a tensor rule is practical


def method_table(
    table: object, inputs: Mapping[str, Distribution], has_parameters: bool, folder: Path
) -> MethodTable:
    """What only collocation or only samples can do selects them, unless the case says otherwise."""
    given = entries("method", table, keys_of(MethodTable))
    if "points" in given:
        given["points"] = points = read_points(given["points"], inputs, folder)
        given = {"rule": "points", **given, "samples": len(next(iter(points.values())))}
    method = build(MethodTable, "method", given)
    if (method.rule == "points") != bool(method.points):
        raise InputError(
            'method.points and method.rule = "points" go together. Give only the first.'
        )
    has_field = any(isinstance(each, Amplitude) for each in inputs.values())
    is_open = not given.keys() & {"rule", "nodes", "degree"} and not (
        "name" in given and TRAITS[method.name].modal
    )
    if has_field and len(inputs) > MOST_FOR_GAUSS and is_open:
        method = replace(method, rule="sobol")
    sampled = method.rule != "gauss"
    if "name" not in given and (sampled or has_parameters):
        method = replace(method, name="collocation")
    if sampled:
        return replace(method, samples=method.samples or DEFAULT_SAMPLES)
    nodes = 3 * method.degree + 1 if len(inputs) == 1 else 2 * method.degree + 2
    return replace(method, nodes=method.nodes or nodes)


def check_rule(case: Case) -> None:
    for name in case.method.standard_error or ():
        if case.method.rule != "sobol" or not case.random:
            raise InputError(
                'method.standard_error adds samples. Set method.rule = "sobol", or remove it.'
            )
        if name not in case.output.numbers:
            raise InputError(
                f'method.standard_error: there is no number "{name}". Add it to output.numbers.'
            )
    if case.method.precision == "single" and (case.time.steady or case.scheme.stepper == "bdf2"):
        raise InputError(
            'method.precision = "single" is too coarse for an iteration to converge. Remove that '
            "key: steady runs and bdf2 already solve their linear systems in single precision."
        )
    if case.is_sampled:
        _check_samples(case.method)
    elif case.method.rule == "gauss":
        _check_size(case)
        if case.traits.modal:
            _check_degree(case)


def _check_samples(method: MethodTable) -> None:
    if TRAITS[method.name].modal:
        raise InputError(
            f'method.rule = "{method.rule}" has no polynomial basis, which {method.name} needs. '
            'Set method.name = "collocation", or method.rule = "gauss".'
        )
    _check_limit("method.samples", method.samples or 0, MAX_TOTAL_NODES, "Lower it.")


def _check_size(case: Case) -> None:
    remedy = "Lower method.degree or method.nodes, or use fewer inputs or elements."
    _check_limit("method.degree", case.method.degree, MAX_DEGREE, remedy)
    _check_limit("method.nodes", case.method.nodes or 1, MAX_NODES, remedy)
    sampling = (
        f'For many inputs, set method.rule = "sobol", which runs collocation on '
        f"{DEFAULT_SAMPLES} samples however many inputs there are."
    )
    if len(case.random) > 1:
        remedy = (
            f"{sampling} {remedy}" if len(case.random) > MOST_FOR_GAUSS else f"{remedy} {sampling}"
        )
    size = case.rule_size()
    _check_limit("the number of modes", size.modes, MAX_MODES, remedy)
    _check_limit("the number of nodes in all", size.elements * size.nodes, MAX_TOTAL_NODES, remedy)


def _check_limit(what: str, count: int, limit: int, remedy: str) -> None:
    if count > limit:
        raise InputError(f"{what} is {count:,}, and the limit is {limit:,}. {remedy}")


def _check_degree(case: Case) -> None:
    degree, nodes = case.method.degree, case.method.nodes or 1
    if nodes <= degree:
        raise InputError(
            f"method.nodes = {nodes} is too few for degree {degree}. "
            f"Use at least {degree + 1}, and about {3 * degree} for shocks."
        )
    for name, variable in case.joint.variables.items():
        if isinstance(variable, Samples) and (distinct := variable.distinct_values) <= degree:
            raise InputError(
                f"[random.{name}]: {variable.source} has only {distinct} distinct values"
                f"{' in one element' * (variable.elements > 1)}, too few for degree {degree}. "
                f"Add measurements, or set method.degree = {distinct - 1} "
                'or method.name = "collocation".'
            )
