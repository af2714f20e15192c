"""Tests a system of equations against itself."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from hpcipm.arrays import Floats
from hpcipm.case.tables import build
from hpcipm.equations import System
from hpcipm.equations.registry import SYSTEMS, completed, plugins, system_named
from hpcipm.equations.rescaled import in_solver_units, units_of
from hpcipm.equations.trials import parts_of, trials
from hpcipm.errors import InputError, listing, suggestion
from hpcipm.problem.own_systems import blamed_on, check_shapes, unique
from hpcipm.results.table import Table

_STATES, _DRAWN, _STEP = 64, 4096, 1e-6
_ROUNDING, _OF_DIFFERENCES = 1e-9, 1e-5

#: What should hold, the errors with the states on their last axis, and the error that may pass.
Check = tuple[str, Floats, float]


def check_system(
    system: type[System] | System | str,
    ranges: Mapping[str, tuple[float, float]] | None = None,
    dimensions: Sequence[int] | None = None,
) -> Table:
    """Test a system's methods against each other on random states, and compiled against numpy.

    `system` is a class, an instance with the parameters to try, or a registered name. `ranges`
    has the least and the largest value of each primitive variable. By default that is 0.1 to 0.9,
    and -0.9 to 0.9 for a vector. The `dimensions` are by default 1, 2 and 3.

    Gives a table of what holds. Raises `InputError` with all that does not, and a state for each.

    >>> import hpcipm
    >>> hpcipm.check_system("shallow-water", dimensions=[1])[0]["check"]
    'to_primitive undoes to_conserved'
    """
    whole, rows, faults = _instance(system), list[dict[str, object]](), dict[str, str]()
    for name in {*(ranges or ())} - {*whole.primitive_names}:
        raise InputError(f'ranges: there is no "{name}". {suggestion(name, whole.primitive_names)}')
    for dimension in dimensions or (1, 2, 3)[: 3 - bool(whole.refusal_of_3d)]:
        own = unique(replace(whole, dimension=dimension))
        values, normal = _draw(own, ranges or {})
        try:
            check_shapes(own, w := own.with_wave_speed(values), normal, own.has_entropy)
        except InputError as error:
            hint = f" If it is not meant for {dimension}D, give dimensions=[1]." * (
                bool(rows) and not dimensions
            )
            raise InputError(f"{error}{hint}") from error.__cause__
        for check, errors, allowed in _checks(own, w, normal):
            errors = np.nan_to_num(errors, nan=np.inf).reshape(-1, _STATES).max(axis=0)
            rows.append(
                {"check": check, "dimension": dimension, "error": max(float(errors.max()), 0.0)}
            )
            if errors.max() > allowed:
                state = _described(own, values[:, errors.argmax()])
                faults.setdefault(
                    check, f"{check}: off by {errors.max():.2g} in {dimension}D at {state}."
                )
    if faults:
        raise InputError(
            f"This should hold of {type(whole).__name__}, but does not:\n"
            + "\n".join(faults.values())
        )
    lacks = f"{type(whole).__name__} lacks entropy, to_dual or ansatz, so IPM cannot solve it."
    return Table(rows, [lacks] * (not whole.has_entropy))


def _instance(system: type[System] | System | str) -> System:
    if isinstance(system, System):
        completed(type(system))
        return system
    if isinstance(system, str) and system not in (known := [*SYSTEMS, *plugins()]):
        raise InputError(f'There is no system "{system}". {suggestion(system, known)}')
    kind = completed(system_named(system) if isinstance(system, str) else system)
    try:
        return build(kind, kind.__name__, {})
    except InputError as error:
        raise InputError(
            f"{error} Give check_system an instance that has its parameters."
        ) from None


def _draw(system: System, ranges: Mapping[str, tuple[float, float]]) -> tuple[Floats, Floats]:
    """Admissible primitive variables, and normals."""
    generator, rows = np.random.default_rng(0), []
    for name in system.primitive_names:
        low, high = ranges.get(name, (-0.9 if name in system.vector_names else 0.1, 0.9))
        rows += [generator.uniform(low, high, _DRAWN) for _ in range(system.components(name))]
    with blamed_on(system, "margins", "has failed"):
        if not isinstance(system.margins(w := system.with_wave_speed(np.array(rows))), dict):
            raise InputError("It must return a dict of arrays")
        is_good = system.admissible(w)
    if is_good.sum() < _STATES:
        raise InputError(
            f"Hardly any state in the ranges lies within the margins of {type(system).__name__}. "
            'Give ranges that do, as in ranges={"density": (1, 2)}.'
        )
    normal = generator.normal(size=(system.dimension, _STATES))
    return np.array(rows)[:, is_good][:, :_STATES], normal / np.linalg.norm(normal, axis=0)


def _described(system: System, values: Floats) -> str:
    rows = system.slices(system.primitive_names).items()
    return listing(f"{name} = {' '.join(f'{x:.4g}' for x in values[own])}" for name, own in rows)


def _checks(system: System, w: Floats, normal: Floats) -> list[Check]:
    """In the solver's units, where errors of all variables compare, and a fault in those shows."""
    with blamed_on(system, "units", "has failed"):
        rows = system.slices(system.primitive_names).items()
        units = units_of(system, {name: float(abs(w[own]).max()) for name, own in rows})
        scaled = in_solver_units(system, units)
        ours = w[: system.states] / system.by_component(units, system.primitive_names)[:, None]
        ours = scaled.with_wave_speed(ours)
        flux = (
            scaled.flux(ours, normal) * system.by_component(units, system.conserved_names)[:, None]
        )
    with np.errstate(all="ignore"):
        found = [*_of_the_flux(scaled, ours, normal)]
        found += _of_the_entropy(scaled, ours, normal) if system.has_entropy else []
        gaps = _gaps(flux * units["speed"], system.flux(w, normal))
        found.append(("in_units changes the flux only by the units", gaps, _ROUNDING))
    return [*found, *_compiled(system, w, normal)]


def _gaps(found: Floats, expected: Floats) -> Floats:
    return abs(found - expected) / (np.nanmax(abs(expected)) or 1.0)


def _derivative(function: Callable[[Floats], Floats], x: Floats) -> Floats:
    """With the axis of x last but one."""
    steps = (
        _STEP
        * np.eye(len(x))[..., None]
        * np.maximum(abs(x), 1e-2 * abs(x).max(axis=1, keepdims=True))
    )
    return np.stack(
        [(function(x + s) - function(x - s)) / (2 * s[k]) for k, s in enumerate(steps)], axis=-2
    )


def _flux_jacobian(system: System, w: Floats, normal: Floats) -> Floats:
    return _derivative(
        lambda u: system.flux(system.to_primitive(u), normal), system.to_conserved(w)
    )


def _of_the_flux(system: System, w: Floats, normal: Floats) -> Iterator[Check]:
    u, flux = system.to_conserved(w), system.flux(w, normal)
    yield "to_primitive undoes to_conserved", _gaps(system.to_primitive(u), w), _ROUNDING
    by_axis = sum(n * system.flux(w, axis) for n, axis in zip(normal, system._axes(w), strict=True))
    yield "the flux is linear in the normal", _gaps(np.asarray(by_axis), flux), _ROUNDING
    waves = np.linalg.eigvals(np.nan_to_num(_flux_jacobian(system, w, normal)).T).T
    slow, fast = system.wave_speeds(w, normal)
    size, repeated = abs(waves).max() or 1.0, 100 * _OF_DIFFERENCES  # a double root is less exact
    yield "the flux's eigenvalues are real", abs(waves.imag) / size, repeated
    yield (
        "wave_speeds bounds them",
        np.maximum(slow - waves.real, waves.real - fast) / size,
        repeated,
    )
    yield (
        "top_speed bounds wave_speeds",
        (np.maximum(-slow, fast) - system.top_speed(w)) / size,
        _ROUNDING,
    )
    other = np.roll(w, 1, axis=1)
    ends = np.array([slow, fast, *system.wave_speeds(other, normal)])
    if system.states == 1:
        shock = (flux - system.flux(other, normal)) / (u - system.to_conserved(other))
        beyond = np.maximum(ends.min(axis=0) - shock, shock - ends.max(axis=0)) / size
        yield "wave_speeds bounds the shock between two states", beyond, _OF_DIFFERENCES
    between = system.to_primitive(0.5 * (u + system.to_conserved(other)))
    yield "the mean of two states is within the margins", 1.0 * ~system.admissible(between), 0.0


def _of_the_entropy(system: System, w: Floats, normal: Floats) -> Iterator[Check]:
    u, v = system.to_conserved(w), system.to_dual(w)
    gradient = _derivative(lambda u: system.entropy(system.to_primitive(u)), u)
    yield "to_dual is the gradient of the entropy", _gaps(v, gradient), _OF_DIFFERENCES
    yield "ansatz undoes to_dual", _gaps(system.ansatz(v), w), 100 * _ROUNDING
    hessian = np.nan_to_num(_derivative(lambda u: system.to_dual(system.to_primitive(u)), u))
    least = np.linalg.eigvalsh(hessian.T + hessian.T.swapaxes(1, 2)).min(axis=1)
    yield "the entropy is convex", 1.0 * (least <= 0), 0.0
    product = np.einsum("ijn,jkn->ikn", hessian, _flux_jacobian(system, w, normal))
    yield "the flux has an entropy flux", _gaps(product, product.swapaxes(0, 1)), _OF_DIFFERENCES
    jacobian = _derivative(lambda v: system.to_conserved(system.ansatz(v)), v)
    yield "jacobian is du/dv", _gaps(system.jacobian(w), jacobian), 10 * _OF_DIFFERENCES
    potential = (u * v).sum(axis=0) - system.entropy(w)
    yield "potential is v·u - s", _gaps(system.potential(w), potential), 100 * _ROUNDING


def _compiled(system: System, w: Floats, normal: Floats) -> Iterator[Check]:
    from hpcipm.simd.bridge import listing_of
    from hpcipm.simd.trying import Traced

    tried = dict(trials(system, system.has_entropy))
    for name, trial in tried.items():
        with blamed_on(system, name, "cannot be compiled"):
            listing_of(lambda *a, t=trial: parts_of(t(*a)), system, w, normal)

    def all_methods(*arguments: Floats) -> dict[str, Floats]:
        results = ((name, trial(*arguments)) for name, trial in tried.items())  # type: ignore[arg-type]
        return {name + key: part for name, own in results for key, part in parts_of(own).items()}

    with np.errstate(all="ignore"):
        expected = all_methods(system, w, normal)  # type: ignore[arg-type]
    shapes = [values.shape[:-1] for values in expected.values()]
    found = Traced(all_methods)(system, w, normal, shapes=shapes)
    gaps = {
        name: np.where(np.isnan(ours) & np.isnan(exact), 0.0, _gaps(ours, 1.0 * exact))
        for (name, exact), ours in zip(expected.items(), found, strict=True)
        if np.isfinite(exact).any()
    }
    worst = max(gaps, key=lambda name: np.nan_to_num(gaps[name], nan=np.inf).max())
    which = worst if not gaps[worst].max() <= _ROUNDING else "each method"
    yield f"{which} gives the same compiled as in numpy", gaps[worst], _ROUNDING
