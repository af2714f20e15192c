"""Reads a case, applies overrides, and checks its tables against each other."""

import os
import re
import tomllib
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from hpcipm.case import schema
from hpcipm.case.constants import read_constants
from hpcipm.case.deformation import read_deformation
from hpcipm.case.expressions import Expression
from hpcipm.case.inputs import correlation, field_formulas, random_inputs
from hpcipm.case.method import check_rule, method_table
from hpcipm.case.notes import notes_on
from hpcipm.case.overrides import with_overrides
from hpcipm.case.parameters import check_parameters, read_equations
from hpcipm.case.schema import Case
from hpcipm.case.sources import read_sources
from hpcipm.case.tables import as_table, build, entries, spelling
from hpcipm.case.temperature import AIR, as_written
from hpcipm.case.values import ValueReader, boundary_types
from hpcipm.case.viscosity import FreeStream
from hpcipm.equations import System
from hpcipm.equations.registry import BUILT_IN
from hpcipm.errors import InputError
from hpcipm.text import decode, read_bytes
from hpcipm.uncertainty import Filter
from hpcipm.uncertainty.fields import Expansion

__all__ = ["boundary_types", "load_case"]


def load_case(
    source: str | os.PathLike[str] | Mapping[str, object],
    overrides: Mapping[str, object] | None = None,
) -> Case:
    """Read a case from a TOML file, or from a dict of the same tables.

    `overrides` maps keys such as "method.degree" to values; None removes the key, and a dict
    replaces a whole table. A dict as `source` acts as a file `case.toml` in the working
    directory. Raises `InputError`.

    >>> import hpcipm
    >>> hpcipm.load_case("nozzle.toml", {"method.degree": 8}).method.degree
    8
    """
    if not isinstance(source, Mapping | str | os.PathLike):
        raise TypeError("load_case takes a path or a dict. For a Case, pass case.to_dict().")
    if not isinstance(overrides or {}, Mapping):
        raise TypeError('overrides must be a dict, such as {"method.degree": 8}.')
    if isinstance(source, Mapping):
        return _loaded(dict(source), overrides or {}, Path("case.toml"), "")
    return _loaded(_read_toml(Path(source)), overrides or {}, Path(source), f"{source}: ")


def reloaded(case: Case, overrides: Mapping[str, object]) -> Case:
    """As if `load_case` had been given these overrides too."""
    return _loaded(dict(case.written or case.to_dict()), overrides, case.path, case.prefix)


def case_from(tables: dict[str, object], system: type[System] | None = None) -> Case:
    """The case that a result has stored. A `system` stands in for the one that it names."""
    return _case(
        entries("", tables, schema.keys_of(Case)), Path("case.toml").absolute(), {}, system
    )


def _copied(value: Any) -> Any:
    """The caller may go on changing its own tables."""
    if isinstance(value, Mapping):
        return {key: _copied(item) for key, item in value.items()}
    return value.copy() if hasattr(value, "copy") else value


def _loaded(
    tables: dict[str, object], overrides: Mapping[str, object], path: Path, prefix: str
) -> Case:
    try:
        tables = _copied(with_overrides(tables, overrides))
        case = _case(entries("", tables, schema.keys_of(Case)), path.absolute(), {})
    except InputError as error:
        raise InputError(f"{prefix}{error}") from error.__cause__
    return replace(case, prefix=prefix, written=tables)


def _read_toml(path: Path) -> dict[str, object]:
    content = read_bytes(path, "case file")
    if content.startswith(b"\x89HDF"):
        raise InputError(f"{path} is an HDF5 file, not a case. Draw a result with `hpcipm plot`.")
    text = decode(content, path)
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{path} is nested too deeply. Remove the extra brackets.") from None
    except ValueError as error:
        place = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1].strip() if place else ""
        remedy = "Text and formulas need straight quotes, and each key may stand only once."
        if re.search(r"=\s*[-+]?\d+,\d", line):
            remedy = "Write decimals with a point, not a comma."
        elif line.startswith("```"):
            remedy = "Remove the lines of backticks, which were copied with the case."
        elif "\\" in line:
            remedy = "Write paths with / instead of \\."
        elif not line.split("=")[0].isascii():
            remedy = "Put a name with accents or other scripts in quotes."
        raise InputError(f"{path} is not valid TOML: {error}: {line!r:.80}. {remedy}") from None


def _scheme(table: object, system: System) -> schema.SchemeTable:
    """With any other scheme, its own viscosity would hide the gas's."""
    given = entries("scheme", table, schema.keys_of(schema.SchemeTable))
    defaults = {"flux": "hllc", "order": 2} if system.is_viscous else {}
    return build(schema.SchemeTable, "scheme", defaults | given)


def changed(
    case: Case, overrides: Mapping[str, object], expansions: Mapping[str, Expansion] | None = None
) -> Case:
    """`case` with other values of some keys. Its paths keep their meaning."""
    tables = with_overrides(case.to_dict(), overrides)
    is_own = case.equations._name not in BUILT_IN and not any(
        k.startswith("equations") for k in overrides
    )
    own = _case(tables, case.path, expansions or {}, type(case.equations) if is_own else None)
    return replace(own, prefix=case.prefix, notes=case.notes, input_files=case.input_files)


def with_expansions(case: Case, expansions: Mapping[str, Expansion]) -> Case:
    """The same case, in whose formulas the random fields have these modes."""
    kept = {name: getattr(case, name) for name in ("random", "keeps_steps", "sampling")}
    return replace(changed(case, {}, expansions), **kept)


def _input_files(tables: Mapping[str, Any], folder: Path) -> tuple[Path, ...]:
    """Of tables that have been checked."""
    return tuple(
        (folder / value).resolve()
        for table in (*tables.get("random", {}).values(), tables.get("method", {}))
        for key, value in (table.items() if isinstance(table, Mapping) else ())
        if spelling(key) in ("file", "points") and isinstance(value, str | Path)
    )


def _case(
    tables: dict[str, object],
    path: Path,
    expansions: Mapping[str, Expansion],
    kind: type[System] | None = None,
) -> Case:
    for name in ("mesh", "equations", "initial", "time"):
        if name not in tables:
            raise InputError(f"[{name}] is missing. `hpcipm example sod` writes a complete case.")
    random = random_inputs(tables.get("random", {}), path.parent)

    sources = as_table("constants", tables.get("constants", {}))
    # A case in 1D or 2D may have a z of its own.
    axes = (
        "xy"
        if "z" in map(str.lower, [*as_table("random", tables.get("random", {})), *sources])
        else "xyz"
    )
    variables = [*axes, *random, "t"]
    constants = read_constants(sources, variables, random, field_formulas(random, expansions))
    equations = read_equations(tables["equations"], random, constants, kind)
    system, parameters, coefficients, gas_constant = equations

    air = Expression.parse("equations.gas_constant", AIR, (), {})
    viscosity = getattr(system, "viscosity", None) if system.is_viscous else None
    fixed = Expression.parse("", viscosity, (), {}) if isinstance(viscosity, float) else None
    free_stream = FreeStream(coefficients.get("viscosity", fixed), gas_constant or air)
    reader = ValueReader(system, variables, constants, gas_constant or air, parameters, free_stream)
    initial, start = reader.initial(tables["initial"])
    boundaries = reader.boundaries(tables.get("boundary", {}), initial)
    states = (initial, *(boundary.values for boundary in boundaries.values()))
    written = [key for values in states for key in as_written(values)]
    if system.is_viscous or any(key.endswith("temperature") for key in written):
        gas_constant = gas_constant or air

    case = Case(
        mesh=build(schema.MeshSource, "mesh", tables["mesh"]),
        deformation=read_deformation(tables.get("deformation", {}), variables, constants),
        equations=system,
        random=random,
        correlation=correlation(tables.get("correlation", {}), random),
        constants=constants,
        initial=initial,
        boundary=boundaries,
        method=method_table(tables.get("method", {}), random, bool(parameters), path.parent),
        filter=build(Filter, "filter", tables.get("filter", {})),
        scheme=_scheme(tables.get("scheme", {}), system),
        time=build(schema.Time, "time", tables["time"]),
        output=build(schema.Output, "output", tables.get("output", {})),
        parallel=build(schema.Parallel, "parallel", tables.get("parallel", {})),
        source=read_sources(tables.get("source", {}), system, variables, constants),
        coefficients=coefficients,
        parameters=parameters,
        path=path,
        expansions=expansions,
        input_files=_input_files(tables, path.parent),
        start=start,
        gas_constant=gas_constant,
    )
    check_rule(case)
    check_parameters(case)
    system.for_method(case.traits.entropic)
    if case.time.settle and not (case.output.forces or case.output.numbers):
        raise InputError("time.settle has nothing to watch. Give output.forces or output.numbers.")
    if case.output.every and not case.course.has_time:
        raise InputError("output.every needs a physical time, which a steady run lacks. Remove it.")
    return replace(case, notes=notes_on(case, tables))
