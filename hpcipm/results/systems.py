"""What a result keeps of a user's system, so that it opens without that and knows it again."""

import contextlib
import dataclasses
import json
from collections.abc import Mapping
from typing import Any, NoReturn

import numpy as np

from hpcipm.arrays import Floats
from hpcipm.case import Case
from hpcipm.case.loading import case_from
from hpcipm.case.parameters import float_keys
from hpcipm.case.schema import keys_of
from hpcipm.equations import System
from hpcipm.equations.registry import BUILT_IN
from hpcipm.equations.trials import parts_of, trials
from hpcipm.errors import InputError

_STATES = 8
#: These change only the speed, so a run outlasts a change to them.
_FREE = "jacobian", "has_room", "flux_jacobian", "primitive_rates"


class Absent(System):
    """It has the names of the system that wrote a result, and refuses all else."""

    refusal = ""

    def refuse(self, *_: object) -> NoReturn:
        raise InputError(self.refusal)

    flux = wave_speeds = riemann = quantities = refuse  # type: ignore[assignment]

    def for_method(self, uses_entropy: bool) -> "Absent":
        return self


def description(case: Case, dimension: int, units: Mapping[str, float]) -> dict[str, str]:
    """The attribute `system`, if the case's system is not the package's."""
    if (system := case.equations)._name in BUILT_IN:
        return {}
    sizes = [units[name] for name in system.primitive_names]
    found = {
        "names": [system.primitive_names, system.conserved_names, system.vector_names],
        "boundaries": dict(system.boundary_keys),
        "keys": {key: key in float_keys(type(system)) for key in keys_of(system)},
        "dimension": dimension,
        "sizes": sizes,
        "values": _values(case, dimension, sizes).tolist(),
    }
    return {"system": json.dumps(found)}


def _values(case: Case, dimension: int, sizes: list[float]) -> Floats:
    """What its own methods give at some fixed states. Unlike its code, these outlast an upgrade."""
    system, found = dataclasses.replace(case.equations, dimension=dimension), list[Floats]()
    turns = np.arange(1, 1 + (system.states + dimension) * _STATES).reshape(-1, _STATES)
    spread = (turns**2 * 0.6180339887) % 1
    scales = np.repeat(sizes, [*map(system.components, system.primitive_names)])[:, None]
    normal = spread[:dimension] - 0.5
    with np.errstate(all="ignore"):
        w = system.with_wave_speed(scales * spread[dimension:])
        for name, trial in trials(system, case.traits.entropic):
            if name in system.boundary_keys or (system.defines(name) and name not in _FREE):
                found += parts_of(
                    trial(system, w, normal / np.linalg.norm(normal, axis=0))
                ).values()
    return np.concatenate([*map(np.ravel, found)])


def stored_case(tables: dict[str, Any], text: str | None, whose: str) -> Case:
    """`text` is the result's attribute `system`."""
    if not text:
        return case_from(tables)
    stored, name, why = json.loads(text), tables["equations"]["name"], "is not registered here"
    with contextlib.suppress(Exception):  # the user's code may do anything
        case, why = case_from(tables), "has changed since"
        now, before = _values(case, stored["dimension"], stored["sizes"]), stored["values"]
        if np.allclose(now, before, rtol=1e-9, atol=0, equal_nan=True):
            return case
    primitive, conserved, vectors = map(tuple, stored["names"])
    boundaries = {kind: tuple(keys) for kind, keys in stored["boundaries"].items()}
    fields = [
        (
            f"key{k}",
            (float if is_float else bool | int | str | list[Any]),
            dataclasses.field(default=None, metadata={"key": key}),
        )
        for k, (key, is_float) in enumerate(stored["keys"].items())
    ]
    members = {"primitive_names": primitive, "conserved_names": conserved, "vector_names": vectors}
    refusal = (
        f'This needs the system "{name}" as it was when it wrote {whose}, but that {why}. '
        "Register that version of it, or run the case again."
    )
    kind = dataclasses.make_dataclass(
        "Absent",
        fields,
        bases=(Absent,),
        namespace=members | {"boundary_keys": boundaries, "refusal": refusal},
        frozen=True,
    )
    return case_from(tables, kind)
