"""Reads `[source]`: what is added to the mass, the momentum and the energy, per volume and time."""

from collections.abc import Mapping, Sequence

from hpcipm.case.expressions import Expression
from hpcipm.case.schema import Values
from hpcipm.case.tables import entries
from hpcipm.equations import System

_BESIDE_MASS: tuple[str, ...] = ("momentum", "energy")


def source_targets(system: System | type[System]) -> dict[str, str]:
    """The conserved state that each key adds to."""
    others = {name: name for name in system.conserved_names if name in _BESIDE_MASS}
    return {"mass": system.conserved_names[0], **others}


def flow_variables(system: System) -> list[str]:
    """What a source may use of the flow: the primitive variables, with vectors by component."""
    return [
        name + suffix
        for name in system.primitive_names
        for suffix in (("", "_x", "_y", "_z") if name in system.vector_names else ("",))
    ]


def read_sources(
    table: object, system: System, variables: Sequence[str], constants: Mapping[str, Expression]
) -> Values:
    known = [*variables, *(name for name in flow_variables(system) if name not in constants)]
    return {
        key: tuple(
            Expression.parse(f"source.{key}", part, known, constants)
            for part in (
                source if key == "momentum" and isinstance(source, list | tuple) else [source]
            )
        )
        for key, source in entries("source", table, source_targets(system)).items()
    }
