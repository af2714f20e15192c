"""The physics of every registered system, on random states."""

import inspect
import itertools
from dataclasses import replace

import numpy as np
import pytest
from support.tracing import Traced

from hpcipm.equations import SYSTEMS, System
from hpcipm.equations.fluxes import FLUXES
from hpcipm.equations.navier_stokes import SpalartAllmaras
from hpcipm.equations.system import Anchor

PARAMETERS = {
    "burgers": [{"kind": "kinetic"}, {"bounds": (0.1, 2.5)}],
    "euler": [{}, {"gamma": 1.27}],
    "navier-stokes": [{"viscosity": 1e-3}],
    "turbulent": [{"viscosity": 1e-3}],
}
NORMALS = {1: [[-1.0]], 2: [[0.6], [-0.8]], 3: [[2 / 7], [-3 / 7], [6 / 7]]}
#: These give no arrays, or are never traced.
UNTRACED = {"components", "by_component", "slices", "units", "in_units", "for_method", "riemann"}
UNTRACED |= {"defines", "boundary_types"}


@pytest.fixture(
    params=[
        kind(dimension=dimension, **parameters)
        for name, kind in (SYSTEMS | {"turbulent": SpalartAllmaras}).items()
        for parameters in PARAMETERS.get(name, [{}])
        for dimension in (1, 2, 3)
    ],
    ids=repr,
)
def system(request):
    return request.param


def random_states(system, seed=0):
    generator = np.random.default_rng(seed)
    names = [name for name in system.primitive_names for _ in range(system.components(name))]
    return system.with_wave_speed(
        np.array([generator.uniform(-2 if n in system.vector_names else 0.3, 2, 56) for n in names])
    )


def derivative(function, x):
    """A variable that is small everywhere gets a shorter step."""
    sizes = 1e-6 * np.cbrt(np.minimum(abs(x).max(axis=1), 1))
    steps = np.diag(sizes)[..., None]
    return np.array(
        [(function(x + step) - function(x - step)) / (2 * step.max()) for step in steps]
    )


def test_the_entropy_has_the_stated_gradient_hessian_and_transform(system):
    w = random_states(system)
    u, v = system.to_conserved(w), system.to_dual(w)
    np.testing.assert_allclose(system.to_primitive(u), w, atol=1e-12)
    np.testing.assert_allclose(system.ansatz(v), w, atol=1e-12)
    np.testing.assert_allclose(
        derivative(lambda u: system.entropy(system.to_primitive(u)), u), v, atol=1e-6
    )
    jacobian = derivative(lambda v: system.to_conserved(system.ansatz(v)), v)
    np.testing.assert_allclose(system.jacobian(w), jacobian, rtol=1e-6, atol=1e-6)
    np.testing.assert_allclose(
        system.potential(w), (u * v).sum(axis=0) - system.entropy(w), atol=1e-12
    )
    assert np.linalg.eigvalsh(system.jacobian(w).T).min() > 0


def test_the_primitive_rates_follow_from_the_conservation_law(system):
    w, generator = random_states(system), np.random.default_rng(1)
    values, slopes = (
        w[: system.states],
        generator.normal(size=(system.dimension, system.states, 56)),
    )
    by_axis = [
        derivative(lambda x, n=n: system.flux(system.with_wave_speed(x), n), values)
        for n in np.eye(system.dimension)[..., None]
    ]
    outflow = np.einsum("dijn,din->jn", by_axis, slopes)
    to_conserved = derivative(lambda x: system.to_conserved(system.with_wave_speed(x)), values)
    for rates in (type(system).primitive_rates, System.primitive_rates):
        change = np.einsum("ijn,in->jn", to_conserved, rates(system, w, slopes, None))
        np.testing.assert_allclose(change, -outflow, atol=1e-6)


def test_a_ring_has_the_same_rates_by_formula_as_by_differences():
    system = SYSTEMS["euler"](dimension=2, axisymmetric=True)
    arguments = random_states(system), np.random.default_rng(1).normal(size=(2, 4, 56)), 0.7
    expected = System.primitive_rates(system, *arguments)
    np.testing.assert_allclose(system.primitive_rates(*arguments), expected, atol=1e-6)


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_a_state_has_room_exactly_if_all_corners_are_admissible(dimension):
    system = SYSTEMS["euler"](dimension=dimension)
    u = system.to_conserved(random_states(system))
    reach = np.random.default_rng(2).uniform(0, 0.6, u.shape)
    corners = itertools.product([-1, 1], repeat=len(u))
    with np.errstate(invalid="ignore"):
        fine = [
            system.within_margins(system.to_primitive(u + np.c_[list(c)] * reach)) for c in corners
        ]
    room = system.has_room(u, reach)
    assert 0 < room.sum() < len(room)
    assert (room == np.all(fine, axis=0)).all()


def test_the_wave_speeds_are_the_extreme_eigenvalues(system):
    w, normal = random_states(system), np.array(NORMALS[system.dimension])
    jacobian = derivative(
        lambda u: system.flux(system.to_primitive(u), normal), system.to_conserved(w)
    )
    eigenvalues = np.sort(np.linalg.eigvals(jacobian.T).real)
    np.testing.assert_allclose(system.wave_speeds(w, normal), eigenvalues[:, [0, -1]].T, atol=1e-6)
    assert (system.top_speed(w) >= abs(eigenvalues).max(axis=1) - 1e-6).all()


def test_the_derivative_is_a_jacobian(system):
    u = system.to_conserved(random_states(system))
    unit = np.eye(len(u))[..., None]
    exact = unit * u[0] + u[:, None] * unit[0]

    def differenced(system, u):
        return {"jacobian": system.derivative(lambda u: u * u[0], u)}

    np.testing.assert_allclose(differenced(system, u)["jacobian"], exact, atol=1e-5)
    if system.dimension == 2:
        Traced(differenced).assert_like_numpy(system, u, rtol=1e-12, atol=1e-12)


@pytest.mark.parametrize("flux", FLUXES.values())
def test_fluxes_are_consistent_and_conservative(system, flux):
    left, right = random_states(system, 1), random_states(system, 2)
    normal = np.array(NORMALS[system.dimension])
    assert not flux(system, left, left, normal).any()
    there = flux(system, left, right, normal) + system.flux(left, normal)
    back = flux(system, right, left, -normal) + system.flux(right, -normal)
    np.testing.assert_allclose(there, -back, atol=1e-12)


def test_exact_riemann_solutions_obey_the_conservation_law(system):
    system = replace(system, dimension=1)
    left, right = (random_states(system, seed)[:, :12, None] for seed in (3, 4))
    reach, states = 12, system.states
    rays = (np.arange(200_000) + 0.5) / 100_000 * reach - reach
    solution = system.to_conserved(
        system.with_wave_speed(system.riemann(left[:states], right[:states], rays))
    )
    initial = reach * (system.to_conserved(left) + system.to_conserved(right))
    inflow = system.flux(left, np.ones((1, 1, 1))) - system.flux(right, np.ones((1, 1, 1)))
    np.testing.assert_allclose(
        2 * reach * solution.mean(axis=-1), (initial + inflow)[..., 0], atol=2e-3
    )


def test_sod_has_toros_star_state():
    left, right = np.array([[1.0], [0], [1]]), np.array([[0.125], [0], [0.1]])
    states = SYSTEMS["euler"]().riemann(left, right, np.array([0.5, 1.5]))
    np.testing.assert_allclose(
        states.T, [[0.42632, 0.92745, 0.30313], [0.26557, 0.92745, 0.30313]], atol=1e-5
    )


def every_method(system, left, right, normal):
    """The results of all public methods and fluxes. Arguments are chosen by their names."""
    states = system.states
    values = {"w": left, "left": left, "inside": left, "right": right, "normal": normal}
    values |= {"u": system.to_conserved(left), "v": system.to_dual(left)}
    values |= {"primitives": right[:states], "fast": 1 + 2 * system.top_speed(left)}
    values["slow"] = -values["fast"] - system.top_speed(right)
    values["fan"] = (values["slow"], 0.1 * values["fast"], values["fast"])
    values |= {"values": values["v"], "entropic": True, "reach": 0.2 * np.abs(right[:states])}
    values |= {"slopes": normal[:, None] * right[None, :states], "curvature": None}
    values |= {"state": left[:states], "rotation": normal[:, None] * normal[None, ::-1]}
    values["shares"] = np.abs(right[:states])
    results = {name: flux(system, left, right, normal) for name, flux in FLUXES.items()}
    for name, method in inspect.getmembers(system, inspect.ismethod):
        if name.startswith("_") or name in (*UNTRACED, "derivative"):  # that has its own test
            continue
        if method.__func__ is System.radial_transport:  # the system cannot be revolved
            continue
        if method.__func__ is System.primitive_rates:  # differences magnify the rounding
            continue
        keys = system.boundary_keys.get(name)
        values["pressure"] = np.abs(right[0]) + 0.5
        values["given"] = np.abs(right[: len(keys)]) + 0.5 if keys else right[:states]
        for kind, rule in system.metered_boundaries.items():
            if name == rule:
                own = np.abs(right[: len(system.boundary_keys[kind])]) + 0.5
                heading = [*(0.1 - normal + 0 * own[0])] * (kind in system.directed_boundaries)
                anchor = Anchor(values["pressure"], right[1], np.full_like(right[0], 1e-3))
                values["given"] = np.stack([*own, *heading, *anchor])
        result = method(*(values[key] for key in inspect.signature(method).parameters))
        if isinstance(result, dict | tuple):
            parts = result.items() if isinstance(result, dict) else enumerate(result)
            results |= {f"{name} {key}": part for key, part in parts}
        elif result is not None:
            results[name] = result
    return results


def test_the_units_are_complete_and_rescale_the_wave_speeds(system):
    assert "__dataclass_fields__" in vars(type(system)), "Mark the class as a dataclass."
    system = with_parameters(system, lambda x: 1.7 * x)
    units = system.units(dict.fromkeys(system.primitive_names, 3.0))
    w, normal = random_states(system), np.array(NORMALS[system.dimension])
    names = "speed", *system.primitive_names, *system.conserved_names, *system.quantities(w)
    assert set(names) <= set(units)
    scales = [[units[n]] for n in system.primitive_names for _ in range(system.components(n))]
    scaled = system.in_units(units)
    speeds = scaled.wave_speeds(scaled.with_wave_speed(w[: system.states] / scales), normal)
    np.testing.assert_allclose(np.multiply(speeds, units["speed"]), system.wave_speeds(w, normal))


def with_parameters(system, change):
    def changed(value):
        if isinstance(value, tuple):
            return tuple(map(changed, value))
        return change(value) if isinstance(value, float) else value

    copy = replace(system)
    vars(copy).update({name: changed(value) for name, value in vars(system).items()})
    return copy


def _arguments(system, dtype=np.float64):
    normal = np.random.default_rng(5).normal(size=(system.dimension, 56))
    arrays = (
        random_states(system, 6),
        random_states(system, 7),
        normal / np.hypot.reduce(abs(normal)),
    )
    return [array.astype(dtype) for array in arrays]


def test_every_method_gives_the_same_traced_as_in_numpy(system):
    Traced(every_method).assert_like_numpy(system, *_arguments(system), rtol=1e-12, atol=1e-12)
    if system.dimension == 2:
        single = _arguments(system, np.float32)
        Traced(every_method).assert_like_numpy(system, *single, rtol=2e-4, atol=2e-4)


def test_parameters_may_differ_from_node_to_node(system):
    factors, arrays = np.linspace(1, 1.1, 56), _arguments(system)

    def scaled(_, factors, *arrays):
        return every_method(with_parameters(system, lambda x: x * factors), *arrays)

    if system.dimension == 2:
        Traced(scaled).assert_like_numpy(0.0, factors, *arrays, rtol=1e-12, atol=1e-12)
    together = scaled(system, factors, *arrays)
    for node in (0, 20, 55):
        alone = scaled(system, factors[node], *arrays)
        for name, values in together.items():
            np.testing.assert_allclose(values[..., node], alone[name][..., node], atol=1e-11)
