"""What is odd about a valid case."""

from typing import Any

from hpcipm.case import schema
from hpcipm.case.schema import Case
from hpcipm.case.tables import spelling


def notes_on(case: Case, tables: dict[str, Any]) -> tuple[str, ...]:
    """`tables` are as the user wrote them."""
    return (*_on_the_method(case, tables), *_on_unused_names(case))


def _on_unused_names(case: Case) -> list[str]:
    tables = (case.initial, *(boundary.values for boundary in case.boundary.values()))
    formulas = [part for values in tables for parts in values.values() for part in parts]
    used = {name for part in formulas for name in (*part.variables, *dict(part.constants))}
    notes = [
        f"No initial or boundary value uses the input {name}, so it only costs time."
        for name in case.random
        if name not in used
    ]
    return notes + [
        f"constants.{name} does not set equations.{name}."
        for name in schema.keys_of(case.equations)
        if name in case.constants and name not in used
    ]


def _on_the_method(case: Case, tables: dict[str, Any]) -> list[str]:
    given = {spelling(key): f"{t}.{key}" for t in ("method", "filter") for key in tables.get(t, {})}
    if case.filter.name != "none":
        given["filter"] = "the filter"
    notes = []
    if unused := [given[key] for key in case.traits.unused_keys if key in given]:
        method = case.method.name if case.random else "A run without random inputs"
        notes.append(f"{method} does not use {', '.join(unused)}.")
    elif case.filter.name == "none" and case.filter.strength is not None:
        notes.append('filter.strength is not used, since filter.name is "none".')
    elif case.filter.name in ("l2", "fokker-planck"):
        notes.append(f"The {case.filter.name} filter acts per step: more steps damp more.")
    return notes
