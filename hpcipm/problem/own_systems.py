"""What a run must know of a system that is not the package's: that it works, and which it is."""

import contextlib
import hashlib
import sysconfig
import traceback
import uuid
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from hpcipm.arrays import Floats
from hpcipm.equations import System
from hpcipm.equations.trials import parts_of, trials
from hpcipm.errors import InputError

_LANES = 8
_KINDS: dict[str, tuple[Any, str]] = {
    **dict.fromkeys(("margins", "quantities", "restraints"), (dict, "a dict of arrays")),
    "wave_speeds": (tuple | list, "two arrays"),
    "contact_jumps": (tuple | None, "three arrays, or None"),
}
_OF_SCALARS = (
    "wave_speeds",
    "top_speed",
    "margins",
    "entropy",
    "potential",
    "has_room",
    "shock_strength",
    "restraints",
)
_NOT_THE_USERS = (
    str(Path(__file__).parents[1]),
    str(Path(np.__file__).parent),
    sysconfig.get_path("stdlib") + "/functools",
)


@contextlib.contextmanager
def blamed_on(system: System, method: str, how: str) -> Iterator[None]:
    """Turns any error into a message that names the user's line."""
    try:
        with np.errstate(all="ignore"):
            yield
    except Exception as error:
        frames = traceback.extract_tb(error.__traceback__)
        own = [
            f
            for f in frames
            if not f.filename.startswith(_NOT_THE_USERS) and "contextlib" not in f.filename
        ]
        place = f" ({Path(own[-1].filename).name}, line {own[-1].lineno})" if own else ""
        kind = "" if isinstance(error, InputError) else f"{type(error).__name__}: "
        raise InputError(
            f"{type(system).__name__}.{method} {how}{place}. {kind}{str(error).rstrip('.')}."
        ) from error


def check_shapes(system: System, w: Floats, normal: Floats, with_entropy: bool) -> None:
    """numpy would broadcast many a wrong shape without a word. `w` is components x states."""
    if system.states != sum(map(system.components, system.primitive_names)):
        raise InputError(
            f"{type(system).__name__} has {system.states} conserved variable(s) in "
            f"{system.dimension}D, and another number of primitive ones. Check its names, and "
            "vector_names."
        )
    for name, trial in trials(system, with_entropy):
        with blamed_on(system, name, f"has failed in {system.dimension}D"):
            result = trial(system, w, normal)
            kind, words = _KINDS.get(name, (np.ndarray, "one array, as np.stack makes"))
            if not isinstance(result, kind):
                raise InputError(f"It must return {words}")
            for missing in {*system.primitive_names} - {*result} if name == "quantities" else ():
                raise InputError(f"It must have {missing}, as every primitive variable")
            for key, part in parts_of(result).items():
                _check_shape(key, np.shape(part), (*_axes(system, name, key, len(w)), w.shape[1]))


def _axes(system: System, method: str, key: str, components: int) -> tuple[int, ...]:
    """Those of a result that come before the states."""
    match method:
        case "to_conserved" | "flux" | "magnitudes" | "to_dual" | "primitive_rates":
            return (system.states,)
        case "jacobian" | "flux_jacobian":
            return system.states, system.states
        case "quantities":
            return (system.dimension,) * (key.strip("[']") in system.vector_names)
        case "contact_jumps":
            return (system.states,) * (key != "[0]")
    return () if method in _OF_SCALARS else (components,)


def _check_shape(key: str, found: tuple[int, ...], wanted: tuple[int, ...]) -> None:
    if found == wanted:
        return
    remedy = (
        "It needs a row for each component. A vector has one for each dimension, if vector_names "
        "has its name"
    )
    if found[-1:] != wanted[-1:]:
        remedy = "np.full_like(w[0], VALUE) makes an array of a constant"
    raise InputError(
        f"For {wanted[-1]} states its result{key} has the shape {found}, but must have {wanted}. "
        + remedy
    )


def check_waves(system: System, primitives: Floats) -> None:
    """At a run's own first states. With these faults it would go on, and give nonsense."""
    name = type(getattr(system, "base", system)).__name__
    with np.errstate(all="ignore"):
        w = system.with_wave_speed(primitives)
        for normal in system._axes(w):
            slow, fast = system.wave_speeds(w, normal)
            if not all(np.isfinite(each).all() for each in (slow, fast, system.flux(w, normal))):
                raise InputError(
                    f"The flux or the wave speeds of {name} are not finite at the initial state. "
                    "Check [equations] and [initial]."
                )
            if (slow > fast).any():
                raise InputError(
                    f"{name}.wave_speeds gives the faster wave first at the initial state. Return "
                    "the slower one first, and check the signs in [equations]."
                )


def unique(system: System) -> System:
    """Marked so that the tracer cannot take it for another class of the same name and file."""
    return replace(system, _code=uuid.uuid4().hex)


def with_code_digest(system: System, with_entropy: bool) -> System:
    """Marked with the very instructions that its methods become, which the compile cache goes by.

    So a change to anything that they use renews the kernels, be it in another file or a global.
    """
    from hpcipm.simd.bridge import listing_of

    system = unique(system)
    with blamed_on(system, "with_wave_speed", "has failed"):
        w = system.with_wave_speed(np.ones((system.states, _LANES)))
    normal, digest = np.ones((system.dimension, _LANES)), hashlib.sha256()
    check_shapes(system, w, normal, with_entropy)
    for name, trial in trials(system, with_entropy):
        with blamed_on(system, name, "cannot be compiled"):
            digest.update(
                listing_of(lambda *a, t=trial: parts_of(t(*a)), system, w, normal).encode()
            )
    names = (
        system.primitive_names,
        system.conserved_names,
        system.vector_names,
        system.boundary_keys,
    )
    return replace(system, _code=hashlib.sha256(digest.digest() + repr(names).encode()).hexdigest())
