"""Checks one table of a case against its dataclass, and words what is wrong with it."""

import functools
import re
import typing
from collections.abc import Collection, Iterator, Mapping
from dataclasses import MISSING, FrozenInstanceError
from typing import Any, TypeVar

from hpcipm.case.schema import keys_of
from hpcipm.errors import InputError, listing, suggestion

Table = TypeVar("Table")


def spelling(word: object) -> str:
    """The form in which keys and choices are compared."""
    return re.sub(r"[-_\s]+", "_", str(word).strip().lower())


def choice(key: str, word: object, choices: Collection[str]) -> str:
    if word is None:
        raise InputError(f"{key} is missing. The choices are: {listing(choices)}.")
    for known in choices:
        if spelling(known) == spelling(word):
            return known
    raise InputError(f'{key} = "{word}" is unknown. {suggestion(str(word), choices)}')


def as_table(where: str, table: object) -> dict[str, object]:
    if not isinstance(table, Mapping):
        raise InputError(f"{where} must be a table of keys. Write it as [{where}].")
    return {str(key): value for key, value in table.items()}


def entries(where: str, table: object, keys: Collection[str]) -> dict[str, object]:
    """The table under the proper spelling of its keys."""
    proper, found = {spelling(key): key for key in keys}, {}
    for written, value in as_table(where, table).items():
        full = f"{where}.{written}" if where else f"[{written}]"
        if spelling(written) not in proper:
            raise InputError(f"{full} is unknown. {suggestion(written, keys)}")
        if proper[spelling(written)] in found:
            raise InputError(f"{full} is given twice. Remove one.")
        found[proper[spelling(written)]] = value
    return found


def split_tag(
    where: str, table: object, tag: str, choices: Collection[str]
) -> tuple[str, dict[str, object]]:
    """The choice that decides which other keys a table has, and those keys."""
    table = as_table(where, table)
    rest = {key: value for key, value in table.items() if spelling(key) != tag}
    tagged = entries(where, {key: table[key] for key in table if key not in rest}, [tag])
    for key in () if tagged else rest:
        if f'"{tag}"' in suggestion(key, [tag]):
            entries(where, {key: None}, [tag])
    return choice(f"{where}.{tag}", tagged.get(tag), choices), rest


def build(kind: type[Table], where: str, table: object, **internal: object) -> Table:
    known, hints = keys_of(kind), typing.get_type_hints(kind, include_extras=True)
    given = entries(where, table, known)
    for key, entry in known.items():
        if key not in given and entry.default is entry.default_factory is MISSING:
            raise InputError(f"{where}.{key} is missing. Add it.")
    values = {
        known[key].name: validated(f"{where}.{key}", value, hints[known[key].name])
        for key, value in given.items()
    }
    try:
        return kind(**values, **internal)
    except InputError as error:
        raise InputError(f"[{where}]: {error}") from None
    except FrozenInstanceError as error:
        raise InputError(
            f"{kind.__name__} is frozen, so it {error}. Make that a @property."
        ) from None


def _parts(hint: object) -> Iterator[object]:
    yield hint
    for argument in typing.get_args(hint):
        yield from _parts(argument)


def _leaves(value: object) -> Iterator[object]:
    if isinstance(value, Mapping | list | tuple):
        for item in value.values() if isinstance(value, Mapping) else value:
            yield from _leaves(item)
    else:
        yield value


@functools.cache
def _adapter(hint: Any) -> Any:
    import pydantic  # only the rank that reads the case pays for it

    config = pydantic.ConfigDict(allow_inf_nan=False, coerce_numbers_to_str=True)
    return pydantic.TypeAdapter(hint, config=config)


def validated(key: str, value: Any, hint: object) -> Any:
    import pydantic

    parts = list(_parts(hint))
    words = [part for part in parts if isinstance(part, str)]
    if words and isinstance(value, str) and not value.strip()[:1].isdigit():
        return choice(key, value, words)
    shown = f"{key} = {value!r:.60}"
    for leaf in _leaves(value):
        if isinstance(leaf, bool) and bool not in parts:
            raise InputError(f"{shown}: true and false make no sense here. Give a value.")
        if str not in parts and isinstance(leaf, str) and re.fullmatch(r"[-+]?\d+,\d+\S*", leaf):
            raise InputError(f"{shown} has a decimal comma. Write {leaf.replace(',', '.')}.")
    if typing.get_origin(hint) is tuple and not isinstance(value, list | tuple):
        value = value.tolist() if getattr(value, "ndim", 0) else [value]
    if str in parts and not isinstance(value, str) and hasattr(value, "isoformat"):
        value = value.isoformat()  # TOML reads an unquoted 00:15:00 as a time of day
    if hasattr(value, "__fspath__"):
        value = value.__fspath__()
    try:
        return _adapter(hint).validate_python(value)
    except pydantic.ValidationError as error:
        wants = dict.fromkeys(
            "have more entries" if issue["type"] == "missing" else issue["msg"].split("should ")[-1]
            for issue in error.errors()
        )
        wanted = (
            " or ".join(wants)
            .replace("tuple", "list")
            .replace("a valid", "a")
            .replace("a integer", "a whole number")
        )
        raise InputError(f"{shown}: it should {wanted.split(', unable')[0]}.") from None
