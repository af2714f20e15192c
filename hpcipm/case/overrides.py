"""Changes single keys of a case's tables, before they are checked."""

import difflib
import re
from collections.abc import Mapping
from dataclasses import is_dataclass

from hpcipm.case import schema
from hpcipm.case.schema import Case
from hpcipm.case.tables import as_table, spelling
from hpcipm.errors import InputError, suggestion

#: Overriding one of these keys drops its rivals from the case.
_RIVALS = {
    ("mesh", "file"): ("interval", "rectangle", "box", "cells"),
    ("mesh", "interval"): ("file", "rectangle", "box"),
    ("mesh", "rectangle"): ("file", "interval", "box"),
    ("mesh", "box"): ("file", "interval", "rectangle"),
    ("samples", "file"): ("values",),
    ("samples", "values"): ("file", "column", "decimal"),
    ("method", "points"): ("rule", "samples", "standard_error"),
    ("time", "end"): ("steady", "settle"),
    ("time", "steady"): ("end", "step"),
    ("time", "cfl"): ("step",),
}


def with_overrides(tables: dict[str, object], overrides: Mapping[str, object]) -> dict[str, object]:
    for key, value in overrides.items():
        tables = _overridden(tables, _key_path(key), value)
    return tables


def _key_path(key: str) -> list[str]:
    parts = [quoted or bare for quoted, bare in re.findall(r'"([^"]+)"|([^."]+)', key)]
    tables = schema.keys_of(Case)
    homes = [
        name
        for name, table in tables.items()
        if is_dataclass(table.type) and spelling(key) in schema.keys_of(table.type)
    ]
    if homes and spelling(key) not in tables:
        full = " or ".join(f"{home}.{key}" for home in homes)
        raise InputError(f'"{key}" needs its table. Write {full}.')
    if not parts:
        raise InputError(f'"{key}" is no key. Write TABLE.KEY, such as method.degree.')
    return parts


def _overridden(
    table: object, path: list[str], value: object, parent: str = ""
) -> dict[str, object]:
    if isinstance(table, str) and parent:  # a boundary in its short form
        table = {"type": table}
    table, (written, *rest) = as_table(parent, table), path
    alike = [key for key in table if spelling(key) == spelling(written)]
    key = written if written in table or not alike else alike[0]
    if rest:
        return table | {key: _overridden(table.get(key, {}), rest, value, key)}
    if value is None:
        if not alike and difflib.get_close_matches(written, table, cutoff=0.8):
            raise InputError(f'There is no "{written}" to remove. {suggestion(written, table)}')
        return {other: item for other, item in table.items() if other != key}
    rivals = _RIVALS.get((spelling(parent), spelling(key)), ())
    if spelling(table.get("distribution")) == "samples":
        rivals = _RIVALS.get(("samples", spelling(key)), ())
    return {k: item for k, item in table.items() if spelling(k) not in rivals} | {key: value}
