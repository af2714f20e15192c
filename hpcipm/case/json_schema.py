"""A JSON Schema of the case file, made from the classes that read it.

It has each key and choice in its proper spelling. What depends on several tables, on the mesh or
on a formula's content is left to `hpcipm check`.
"""

import contextlib
import types
import typing
from collections.abc import Iterable, Mapping
from dataclasses import MISSING, is_dataclass
from math import inf
from typing import Annotated, Any, Literal

from hpcipm.case.measurements import Column
from hpcipm.case.parameters import float_keys
from hpcipm.case.schema import DIRECTION, EVERYWHERE, Case, keys_of
from hpcipm.case.sources import source_targets
from hpcipm.case.temperature import temperature_keys
from hpcipm.case.values import boundary_types, optional_keys
from hpcipm.equations import SYSTEMS, System
from hpcipm.equations.euler import Euler
from hpcipm.equations.navier_stokes import NavierStokes, SpalartAllmaras
from hpcipm.equations.registry import plugins, system_named
from hpcipm.errors import InputError
from hpcipm.uncertainty import INPUTS

Schema = dict[str, Any]

_TYPES = {bool: "boolean", int: "integer", float: "number", str: "string"}
_BOUNDS = {"gt": "exclusiveMinimum", "ge": "minimum", "lt": "exclusiveMaximum", "le": "maximum"}
_FORMULA: Schema = {"type": ["number", "string"], "description": "A number, or a formula in quotes"}
_VECTOR: Schema = {
    "type": ["number", "string", "array"],
    "items": _FORMULA,
    "maxItems": 3,
    "description": "A number or a formula for each dimension",
}


def case_schema(steppers: Iterable[str]) -> Schema:
    """With the systems that are registered or installed."""
    for name in plugins():
        with contextlib.suppress(InputError):  # a case that names it says what is wrong
            system_named(name)
    kinds = {name: SpalartAllmaras if k is NavierStokes else k for name, k in SYSTEMS.items()}
    systems: list[type[System]] = [*kinds.values(), NavierStokes]
    hints = typing.get_type_hints(Case)
    tables = {name: _of_class(hints[name]) for name in keys_of(Case) if is_dataclass(hints[name])}
    tables["method"]["properties"]["points"] = {"type": ["string", "object", "array"]}
    tables["scheme"]["properties"]["stepper"] = {"enum": list(steppers)}
    for key in ("fields", "numbers"):
        tables["output"]["properties"][key] = _named(_FORMULA)
    state = {key: each for s in systems for key, each in _values(s, s.primitive_names).items()}
    sources = {
        key: _VECTOR if key == "momentum" else _FORMULA
        for s in systems
        for key in source_targets(s)
    }
    tables |= {
        "deformation": _named(_VECTOR) | {"properties": {EVERYWHERE: _VECTOR}},
        "equations": _tagged("name", {name: _of_system(kind) for name, kind in kinds.items()}),
        "random": _named(_tagged("distribution", {name: _of_input(name) for name in INPUTS})),
        "correlation": _named({"anyOf": [_named(rho := _of_hint(float)), rho]}),
        "constants": _named(_FORMULA),
        "initial": _table(state | {"from": {"type": "string"}}),
        "source": _table(sources),
        "boundary": _named(_boundary(systems)),
    }
    whole = _table(
        {name: tables[name] for name in keys_of(Case)}, ["mesh", "equations", "initial", "time"]
    )
    return {"$schema": "http://json-schema.org/draft-07/schema#", "title": "hpcipm case", **whole}


def _table(properties: Mapping[str, Schema], required: Iterable[str] = ()) -> Schema:
    needed = {"required": names} if (names := list(required)) else {}
    return {
        "type": "object",
        "properties": dict(properties),
        **needed,
        "additionalProperties": False,
    }


def _named(each: Schema) -> Schema:
    """A table whose keys the user chooses."""
    return {"type": "object", "additionalProperties": each}


def _tagged(tag: str, choices: Mapping[str, Schema]) -> Schema:
    """The key `tag` decides which others the table has."""
    return {
        "type": "object",
        "anyOf": [
            _table({tag: {"enum": [name]}, **own["properties"]}, [tag, *own.get("required", ())])
            for name, own in choices.items()
        ],
    }


def _of_class(kind: type) -> Schema:
    hints, properties, required = typing.get_type_hints(kind, include_extras=True), {}, []
    for key, entry in keys_of(kind).items():
        properties[key] = _of_hint(hints[entry.name])
        if isinstance(entry.default, str | int | float) and entry.default not in (inf, -inf):
            properties[key] |= {"default": entry.default}
        required += [key] * (entry.default is entry.default_factory is MISSING)
    return _table(properties, required)


def _of_hint(hint: Any) -> Schema:
    origin, parts = typing.get_origin(hint), typing.get_args(hint)
    if origin is Annotated:
        bounds = {
            word: getattr(mark, key)
            for mark in parts[1:]
            for key, word in _BOUNDS.items()
            if hasattr(mark, key)
        }
        return _of_hint(parts[0]) | bounds
    if origin is Literal:
        return {"enum": list(parts)}
    if origin in (typing.Union, types.UnionType):
        choices = [_of_hint(part) for part in parts if part is not type(None)]
        return choices[0] if len(choices) == 1 else {"anyOf": choices}
    if origin is tuple and parts[-1] is ...:
        return {"anyOf": [{"type": "array", "items": _of_hint(parts[0])}, _of_hint(parts[0])]}
    if origin is tuple:
        return {
            "type": "array",
            "items": [*map(_of_hint, parts)],
            "minItems": len(parts),
            "maxItems": len(parts),
        }
    if origin in (Mapping, dict):
        return _named(_of_hint(parts[1]))
    return {"type": _TYPES[hint]} if hint in _TYPES else {}


def _of_system(kind: type[System]) -> Schema:
    found = _of_class(kind)
    own = found["properties"]
    for key in (*float_keys(kind), *["viscosity"] * kind.is_viscous):
        default = {"default": own[key]["default"]} if "default" in own[key] else {}
        own[key] = {"anyOf": [own[key], {"type": "string"}], **default}
    if issubclass(kind, Euler):
        own["gas_constant"] = _FORMULA
    if kind is SpalartAllmaras:
        own["turbulence"] = {"enum": ["none", "spalart-allmaras"], "default": "none"}
    return found


def _of_input(name: str) -> Schema:
    found = _of_class(INPUTS[name])
    if name == "samples":  # from a file, or as values
        return _table(found["properties"] | _of_class(Column)["properties"])
    return found


def _values(system: type[System], keys: Iterable[str]) -> dict[str, Schema]:
    keys = (*keys, *temperature_keys(tuple(keys)))
    return {key: _VECTOR if key in (*system.vector_names, DIRECTION) else _FORMULA for key in keys}


def _boundary(systems: Iterable[type[System]]) -> Schema:
    found: dict[str, dict[str, Schema]] = {"periodic": {"with": {"type": ["string", "integer"]}}}
    for system in systems:
        for kind, keys in boundary_types(system).items():
            found.setdefault(kind, {}).update(
                _values(system, (*keys, *optional_keys(system, kind)))
            )
    long_form = _tagged("type", {kind: _table(keys) for kind, keys in found.items()})
    return {"anyOf": [{"enum": list(found)}, long_form]}
