"""One call of each method that a kernel may make of a user's system."""

from collections.abc import Callable, Iterator
from typing import Any, TypeAlias

import numpy as np

from hpcipm.arrays import Floats
from hpcipm.equations.system import System

#: It takes a system, a primitive state w and a normal.
Trial: TypeAlias = "Callable[[System, Floats, Floats], Any]"

_BASIC: dict[str, Trial] = {
    "with_wave_speed": lambda s, w, n: s.with_wave_speed(w[: s.states]),
    "to_conserved": lambda s, w, n: s.to_conserved(w),
    "to_primitive": lambda s, w, n: s.to_primitive(s.to_conserved(w)),
    "flux": lambda s, w, n: s.flux(w, n),
    "wave_speeds": lambda s, w, n: s.wave_speeds(w, n),
    "top_speed": lambda s, w, n: s.top_speed(w),
    "margins": lambda s, w, n: s.margins(w),
    "magnitudes": lambda s, w, n: s.magnitudes(w),
    "quantities": lambda s, w, n: s.quantities(w),
    "farfield": lambda s, w, n: s.farfield(w, 1.01 * w[: s.states], n),
}
_OF_THE_ENTROPY: dict[str, Trial] = {
    "entropy": lambda s, w, n: s.entropy(w),
    "to_dual": lambda s, w, n: s.to_dual(w),
    "ansatz": lambda s, w, n: s.ansatz(s.to_dual(w)),
    "jacobian": lambda s, w, n: s.jacobian(w),
    "potential": lambda s, w, n: s.potential(w),
}
#: These are not public, but a system that has one must still be told from one that has another.
_RARE: dict[str, Trial] = {
    "has_room": lambda s, w, n: s.has_room(s.to_conserved(w), 0.1 * np.abs(s.to_conserved(w))),
    "shock_strength": lambda s, w, n: s.shock_strength(w, 1.01 * w),
    "restraints": lambda s, w, n: s.restraints(w),
    "flux_jacobian": lambda s, w, n: s.flux_jacobian(w, n),
    "primitive_rates": lambda s, w, n: s.primitive_rates(w, n[:, None] * w[None, : s.states], None),
    "contact_jumps": lambda s, w, n: s.contact_jumps(w, 1.01 * w, n, *s.wave_speeds(w, n)),
}


def trials(system: System, with_entropy: bool) -> Iterator[tuple[str, Trial]]:
    """By the method's name, and each after those that it uses."""
    yield from _BASIC.items()
    own = (_OF_THE_ENTROPY if with_entropy else {}) | _RARE
    yield from ((name, trial) for name, trial in own.items() if system.defines(name))
    for kind, keys in system.boundary_types().items():
        count = max(1, sum(map(system.components, keys)))

        def outside(s: System, w: Floats, n: Floats, kind: str = kind, count: int = count) -> Any:
            return getattr(s, kind)(w, np.stack([np.abs(w[0])] * count), n)

        yield kind, outside


def parts_of(result: Any) -> dict[str, Floats]:
    """The arrays that a method has given, by their keys or places."""
    if isinstance(result, dict | tuple | list):
        items = result.items() if isinstance(result, dict) else enumerate(result)
        return {f"[{key!r}]": part for key, part in items}
    return {} if result is None else {"": result}
