"""Reads `[random.NAME]` and `[correlation]`."""

import keyword
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from hpcipm.case.expressions import Expression
from hpcipm.case.measurements import Column, read_column
from hpcipm.case.schema import keys_of
from hpcipm.case.tables import as_table, build, entries, split_tag, validated
from hpcipm.errors import InputError, suggestion
from hpcipm.uncertainty import INPUTS, Distribution, JointDistribution
from hpcipm.uncertainty.empirical import Samples
from hpcipm.uncertainty.fields import Amplitude, Expansion, RandomField
from hpcipm.uncertainty.joint import Correlation

MAX_INPUTS = 100
_RESERVED = "x", "y", "t", "pi"


def check_name(where: str, name: str, taken: Collection[str]) -> None:
    if not name.isidentifier() or keyword.iskeyword(name) or name in _RESERVED or name in taken:
        raise InputError(
            f'{where}: "{name}" is taken, or cannot stand in a formula. '
            "Choose another name of letters, digits and underscores."
        )


def random_inputs(tables: object, folder: Path) -> dict[str, Distribution]:
    """Files of measurements are relative to `folder`."""
    inputs: dict[str, Distribution] = {}
    _check_count(len(as_table("random", tables)))
    for name, given in as_table("random", tables).items():
        where, table = f"random.{name}", _as_keys(given)
        if not isinstance(table, Mapping):
            raise InputError(f"{where} belongs to no input. Name one, as in [random.speed].")
        check_name(where, name, ())
        kind, keys = split_tag(where, table, "distribution", INPUTS)
        read = (
            _samples(where, keys, folder) if kind == "samples" else build(INPUTS[kind], where, keys)
        )
        _check_count(len(inputs) + getattr(read, "modes", 1))
        own = read.inputs(name) if isinstance(read, RandomField) else {name: read}
        for key in own.keys() - {name}:
            check_name(where, key, as_table("random", tables))
        inputs |= own
    return inputs


def _check_count(count: int) -> None:
    if count > MAX_INPUTS:
        raise InputError(
            f"There are {count:,} random inputs, and the limit is {MAX_INPUTS}. "
            "Move those that matter least to [constants]."
        )


def _as_keys(table: Any) -> object:
    """A frozen distribution of scipy.stats may stand for a table, or for its `distribution`."""
    if isinstance(table, Mapping) and hasattr(table.get("distribution"), "dist"):
        return {**table, **_as_keys(table["distribution"])}  # type: ignore[dict-item]
    if not hasattr(table, "dist"):
        if type(table).__module__.startswith("scipy."):
            raise InputError(
                "Of scipy.stats, an input takes a frozen distribution. Write, for one, "
                "stats.norm(1, 0.1)."
            )
        return table
    from scipy import stats

    family = table.dist
    is_known = type(getattr(stats, str(family.name), None)) is type(family)
    names = [*(family.shapes or "").replace(",", " ").split(), "loc", "scale"]
    arguments = dict(zip(names, table.args, strict=False)) | table.kwds
    name = family.name if is_known else type(family).__name__
    return {"distribution": "scipy", "family": name, "arguments": arguments}


def field_formulas(
    inputs: Mapping[str, Distribution], expansions: Mapping[str, Expansion]
) -> dict[str, Expression]:
    """To other formulas, a random field is a constant that uses the place and its amplitudes."""
    formulas = {}
    for name, of in {a.name: a.of for a in inputs.values() if isinstance(a, Amplitude)}.items():
        expansion = expansions.get(name, Expansion(of))
        used = [*"xyz"[: expansion.anchors.shape[1]], *of.inputs(name)]
        formulas[name] = Expression(name, (expansion, *used), (), frozenset(used))
    return formulas


def _samples(where: str, table: object, folder: Path) -> Samples:
    """The case keeps the values and not the file's name, so a stored case needs no file."""
    given = entries(where, table, [*keys_of(Column), *keys_of(Samples)])
    located = {key: given.pop(key) for key in keys_of(Column) if key in given}
    if "values" in given:
        if located:
            raise InputError(f"[{where}] has both values and {min(located)}. Remove one.")
        return build(Samples, where, given)
    column = build(Column, where, located)
    try:
        values, source, gaps = read_column(column, folder)
    except InputError as error:
        raise InputError(f"[{where}]: {error}") from None
    return build(Samples, where, given | {"values": values}, source=source, gaps=gaps)


def correlation(table: object, inputs: Mapping[str, Distribution]) -> Correlation:
    """With each pair under the input that comes first."""
    pairs: dict[str, dict[str, float]] = {}
    for key, row in as_table("correlation", table).items():
        if not isinstance(row, Mapping) and "." in key:  # the pair stood in quotes
            key, _, other = key.partition(".")
            row = {other: row}
        if not isinstance(row, Mapping):
            raise InputError(f"correlation.{key} names one input. Write {key}.OTHER = NUMBER.")
        for other, value in row.items():
            where = f"correlation.{key}.{other}"
            names = [_input_named(where, str(name), inputs) for name in (key, other)]
            first, second = sorted(names, key=list(inputs).index)
            rho = validated(where, value, float)
            if first == second:
                raise InputError(f"{where} pairs an input with itself. Remove it.")
            if not -1 < rho < 1:
                raise InputError(
                    f"{where} = {rho:g} is not strictly between -1 and 1. If one input fixes "
                    "the other, write that as a formula in [constants]."
                )
            if pairs.setdefault(first, {}).setdefault(second, rho) != rho:
                raise InputError(f"{where} is given twice, with different values. Remove one.")
    JointDistribution(inputs, pairs)  # refuses a matrix that is not positive definite
    return pairs


def _input_named(where: str, name: str, inputs: Collection[str]) -> str:
    alike = [known for known in inputs if known.lower() == name.lower()]
    if name in inputs or len(alike) == 1:
        return name if name in inputs else alike[0]
    raise InputError(f'{where}: there is no input "{name}". {suggestion(name, inputs)}')
