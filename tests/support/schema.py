"""The words that a case file may use, gathered from the code."""

import typing

from hpcipm.case.measurements import Column
from hpcipm.case.schema import Case, keys_of
from hpcipm.case.sources import source_targets
from hpcipm.case.values import boundary_types, optional_keys
from hpcipm.equations import SYSTEMS
from hpcipm.equations.navier_stokes import SpalartAllmaras
from hpcipm.uncertainty import INPUTS


def _choices(hint):
    return {hint} if isinstance(hint, str) else set().union(*map(_choices, typing.get_args(hint)))


def _words(table):
    return set(keys_of(table)).union(*(_choices(entry.type) for entry in keys_of(table).values()))


def case_keys():
    systems = [*SYSTEMS.values(), SpalartAllmaras]
    special = {
        "equations": {"name", "gas_constant", *SYSTEMS}.union(*map(_words, systems)),
        "random": {"distribution", *INPUTS, *keys_of(Column)}.union(*map(_words, INPUTS.values())),
        "correlation": set(),
        "deformation": {"everywhere"},
        "constants": set(),
        "source": set(source_targets(SpalartAllmaras)),
        "initial": {"from", "temperature"}.union(*(system.primitive_names for system in systems)),
        "boundary": {"with", "total_temperature"}.union(
            *(boundary_types(system) for system in systems),
            *(keys for system in systems for keys in system.boundary_keys.values()),
            *(optional_keys(system, kind) for system in systems for kind in system.boundary_keys),
        ),
    }
    return {
        name: special[name] if name in special else _words(entry.type)
        for name, entry in keys_of(Case).items()
    }
