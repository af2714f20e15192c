"""What a run must know of a system that is not the package's: that it works, and which it is."""

import contextlib
import hashlib
import sysconfig
import traceback
import uuid
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from hpcipm.arrays import Floats
from hpcipm.equations import System
from hpcipm.equations.trials import parts_of, trials
from hpcipm.errors import InputError

_LANES = 8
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
    states, count = system.states, w.shape[1]
    if states != sum(map(system.components, system.primitive_names)):
        raise InputError(
            f"{type(system).__name__} has {states} conserved variable(s) in {system.dimension}D, "
            "and another number of primitive ones. Check its names, and vector_names."
        )
    scalars = "wave_speeds top_speed margins entropy potential has_room shock_strength restraints"
    leading: dict[str, tuple[int, ...]] = dict.fromkeys(
        ("to_conserved", "flux", "magnitudes", "to_dual", "primitive_rates"), (states,)
    )
    leading |= dict.fromkeys(scalars.split(), ()) | dict.fromkeys(
        ("jacobian", "flux_jacobian"), (states, states)
    )
    for name, trial in trials(system, with_entropy):
        with blamed_on(system, name, "has failed"):
            result = trial(system, w, normal)
            kind = {"wave_speeds": tuple | list, "margins": dict, "quantities": dict}.get(
                name, np.ndarray
            )
            if name not in ("restraints", "contact_jumps") and not isinstance(result, kind):
                wanted = {"wave_speeds": "two arrays", "margins": "a dict", "quantities": "a dict"}
                raise InputError(
                    f"It must return {wanted.get(name, 'one array, as np.stack makes')}"
                )
            shapes = {key: leading.get(name, w.shape[:1]) for key in parts_of(result)}
            if name == "quantities":
                shapes = {
                    f"[{k!r}]": (system.dimension,) * (k in system.vector_names) for k in result
                }
                if missing := set(system.primitive_names) - set(result):
                    raise InputError(f"It must have {min(missing)}, as every primitive variable")
            for key, part in parts_of(result).items() if name != "contact_jumps" else ():
                if np.shape(part) != (*shapes[key], count):
                    raise InputError(
                        f"For {count} states its result{key} has the shape {np.shape(part)}, but "
                        f"must have {(*shapes[key], count)}. np.full_like(w[0], VALUE) makes an "
                        "array of a constant"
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
