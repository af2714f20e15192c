"""Reads `[deformation]`: displacements, as formulas of the undeformed mesh and the inputs."""

from collections.abc import Mapping, Sequence

from hpcipm.case.expressions import Expression
from hpcipm.case.schema import EVERYWHERE, Values
from hpcipm.case.tables import as_table, spelling
from hpcipm.errors import InputError

NORMALS = "normal_x", "normal_y", "normal_z"


def read_deformation(
    table: object, variables: Sequence[str], constants: Mapping[str, Expression]
) -> Values:
    found = {}
    for name, source in as_table("deformation", table).items():
        key = EVERYWHERE if spelling(name) == EVERYWHERE else name
        normals = [n for n in NORMALS if n not in constants and key != EVERYWHERE]
        known = [*(each for each in variables if each != "t"), *normals]
        found[key] = tuple(
            Expression.parse(f"deformation.{name}", part, known, constants)
            for part in (source if isinstance(source, list | tuple) else [source])
        )
    if EVERYWHERE in found and len(found) > 1:
        raise InputError(
            f"deformation.{EVERYWHERE} moves every point, so no boundary can have a formula of "
            "its own beside it. Remove one or the other."
        )
    return found
