"""The systems that a case may name: the package's own, registered ones and those of plugins."""

import dataclasses
import inspect
import keyword
import re
from importlib.metadata import EntryPoint, entry_points

from hpcipm.equations.burgers import Burgers
from hpcipm.equations.euler import Euler
from hpcipm.equations.navier_stokes import NavierStokes
from hpcipm.equations.shallow_water import ShallowWater
from hpcipm.equations.system import System
from hpcipm.errors import InputError, listing

SYSTEMS: dict[str, type[System]] = {
    "euler": Euler,
    "navier-stokes": NavierStokes,
    "burgers": Burgers,
    "shallow-water": ShallowWater,
}
BUILT_IN = frozenset(SYSTEMS)
ENTRY_POINTS = "hpcipm.systems"
_TAKEN = {"x", "y", "z", "t", "pi", "from", "type", "with", "speed", "temperature"}


def register_system(name: str, system: type[System]) -> None:
    """Let cases choose the class `system` as `equations.name`. Raises `InputError`.

    A class that is no dataclass yet is made one, so its annotated attributes become the keys of
    `[equations]`. To register a name again replaces its class, but the package's own names stay.

    >>> import hpcipm
    >>> class Advection(hpcipm.System):
    ...     wind: float = 1.0
    ...     conserved_names = ("smoke",)
    ...     def flux(self, w, normal):
    ...         return self.wind * normal[0] * w
    ...     def wave_speeds(self, w, normal):
    ...         return self.wind * normal[0], self.wind * normal[0]
    >>> hpcipm.register_system("advection", Advection)
    """
    if not isinstance(name, str) or not re.fullmatch(r"[A-Za-z][\w.-]*", name, re.ASCII):
        raise InputError(
            f"{name!r:.60} is no name for a system. Call register_system with a word such as "
            '"traffic", and then the class.'
        )
    if (own := name.lower().replace("_", "-")) in BUILT_IN:
        raise InputError(f'"{name}" is a system of hpcipm itself. Choose another name.')
    system = completed(system)
    for other in [other for other in SYSTEMS if other.lower().replace("_", "-") == own]:
        del SYSTEMS[other]
    SYSTEMS[name] = system


def completed(system: type[System]) -> type[System]:
    """As a frozen dataclass with all its names, or else a message on what it lacks."""
    if not (inspect.isclass(system) and issubclass(system, System)):
        raise InputError(
            f"{system!r:.60} is no class derived from hpcipm.System. Give such a class."
        )
    lacking = [
        *sorted(system.__abstractmethods__),
        *["conserved_names"] * (not hasattr(system, "conserved_names")),
    ]
    if lacking:
        raise InputError(f"{system.__name__} lacks {listing(lacking)}. Every system needs that.")
    if "__dataclass_fields__" not in vars(system):
        if "__init__" in vars(system):
            raise InputError(
                f"{system.__name__} has an __init__, but the case gives it its parameters. Declare "
                "each as in `gravity: float = 9.81`, and make what follows from them a @property."
            )
        dataclasses.dataclass(frozen=True, kw_only=True)(system)
    for key in (each.name for each in dataclasses.fields(system)):
        if callable(getattr(System, key, None)) or isinstance(getattr(System, key, None), property):
            raise InputError(f"{system.__name__}.{key} hides a member of System. Rename that key.")
    if not hasattr(system, "primitive_names"):
        system.primitive_names = system.conserved_names
    for key in ("primitive_names", "conserved_names", "vector_names"):
        names = getattr(system, key)
        if not (
            isinstance(names, tuple) and all(map(_is_free, names)) and len({*names}) == len(names)
        ):
            raise InputError(
                f"{system.__name__}.{key} is {names!r:.80}. Give a tuple of different names, such "
                f'as ("density",), and none of: {listing(sorted(_TAKEN))}.'
            )
    conversions = [name for name in ("to_primitive", "to_conserved") if system.defines(name)]
    if len(conversions) != 2 and (conversions or system.primitive_names != system.conserved_names):
        raise InputError(
            f"{system.__name__} has primitive variables of its own, so it needs both to_primitive "
            "and to_conserved."
        )
    for kind in system.boundary_keys:
        if not callable(getattr(system, kind, None)):
            raise InputError(f"{system.__name__}.boundary_keys names {kind}. Add that method.")
    return system


def _is_free(name: object) -> bool:
    is_word = isinstance(name, str) and name.isidentifier() and not keyword.iskeyword(name)
    return is_word and name not in _TAKEN


def plugins() -> dict[str, EntryPoint]:
    return {point.name: point for point in entry_points(group=ENTRY_POINTS)}


def system_named(name: str) -> type[System]:
    """A plugin is imported only once a case has named it."""
    if name not in SYSTEMS:
        point = plugins()[name]
        try:
            system = point.load()
        except Exception as error:
            raise InputError(
                f'The system "{name}" cannot be imported from {point.value}: '
                f"{type(error).__name__}: {error}. Mend or reinstall its package."
            ) from error
        register_system(name, system)
    return SYSTEMS[name]
