"""Initial data as cell averages, against volumes and integrals that are known in closed form."""

import gc
import itertools
import math
import tracemalloc
import weakref
from pathlib import Path

import numpy as np
import pytest
from scipy import integrate
from support.cases import BOX, TUBE, assert_same_bits, solve, write_case
from support.commands import command, launch

import hpcipm
from benchmarks.problems import cubes, squares
from benchmarks.problems.flows import SPACE
from hpcipm.case.expressions import FUNCTIONS, Expression
from hpcipm.errors import InputError
from hpcipm.mesh.simplices import quadrature, simplices_of
from hpcipm.parallel import Partition
from hpcipm.problem.averages import pieces, tuning
from hpcipm.problem.averages.survey import Surveyor
from hpcipm.problem.averages.tape import Tape
from hpcipm.scheme.cells.domain import Domain
from hpcipm.setup.initial import initial_flow
from hpcipm.setup.preparation import prepare
from hpcipm.simulation import loop, starting

PI = np.pi
LINE = {"interval": [0, 1], "cells": 20}
GRID = {"rectangle": [[0, 1], [0, 1]], "cells": [20, 20]}
DISTANCES = [
    "abs(x - 0.513)",
    "hypot(x - 0.513, y - 0.481)",
    "sqrt((x - 0.513)^2 + (y - 0.481)^2 + (z - 0.507)^2)",
]


def tables(mesh, dimension, sizes=(0.1, 0.2), **initial):
    """A gas at rest, with the distance r from a point and the uncertain size s."""
    return {
        "mesh": mesh,
        "equations": {"name": "euler"},
        "random": {"s": {"distribution": "uniform", "low": sizes[0], "high": sizes[1]}},
        "constants": {"r": DISTANCES[dimension - 1]},
        "initial": {"density": 1, "velocity": [0] * dimension, "pressure": 1} | initial,
        "boundary": {"default": "extrapolate"},
        "method": {"name": "collocation", "nodes": 3},
        "time": {"end": 1e-3},
    }


class Start:
    """The initial flow of a case, with no kernel compiled."""

    def __init__(self, source, overrides=None):
        case = hpcipm.load_case(source, overrides)
        problem, _, self.cells = prepare(case, lambda *_: None)
        self.system, self.s = problem.system, case.rule().values["s"].ravel()
        domain = Domain(Partition(self.cells), problem, case.rule())
        self.flow = initial_flow(problem, case.rule(), domain, self.cells["corners"])
        self.states = self.flow(self.cells)
        self.at_centroids = self.flow.given(self.cells["centroid"])

    def integral(self, values):
        return self.cells["volume"] @ values

    @property
    def totals(self):
        return self.integral(self.system.to_conserved(self.system.with_wave_speed(self.states)))


def excess(formula, mesh, dimension, sizes, overrides=None):
    """The integral of `formula` as a pressure above 1, and s, at each node."""
    start = Start(tables(mesh, dimension, sizes, pressure=f"1 + ({formula})"), overrides)
    return start.integral(start.states[-1] - 1), start.s


@pytest.mark.parametrize(("dimension", "degree"), list(itertools.product((1, 2, 3), (1, 5))))
def test_rules_integrate_their_polynomials(dimension, degree):
    weights, points = quadrature(dimension, degree)
    assert weights.min() > 0 and points.min() > 0
    for powers in itertools.product(range(degree + 1), repeat=dimension + 1):
        if sum(powers) <= degree:
            exact = math.prod(map(math.factorial, (dimension, *powers)))
            exact /= math.factorial(dimension + sum(powers))
            assert weights @ np.prod(points**powers, axis=1) == pytest.approx(exact, rel=1e-13)


@pytest.mark.parametrize("turn", range(4))
def test_a_dart_is_filled_from_inside(turn):
    dart = np.roll([[0, 0], [4, 0], [0.4, 0.4], [0, 4.0]], turn, axis=0)
    simplices, _, shares = simplices_of(dart[None])
    np.testing.assert_allclose(simplices.mean(axis=0) @ shares, 0.8)


FORMULAS = [
    *(
        f"{name}({', '.join(['3 * x - y', 'x * y + s', '1.5 + y'][: getattr(function, 'nin', 3)])})"
        for name, function in FUNCTIONS.items()
    ),
    *(f"x {sign} y * s" for sign in ["<", "<=", ">", ">=", "==", "!=", "%", "/", "and", "or"]),
    *(f"(x - y)^{power}" for power in (2, 3, 4, -1, -2, 0.5, 11, "s", "floor(3 * y)")),
    "not floor(x)",
    "+x * x - -y",
    "where(s, x, y)",
]


@pytest.mark.parametrize("formula", FORMULAS)
def test_the_tape_has_a_formulas_values_and_its_bounds_hold_them(formula):
    random, s = np.random.default_rng(1), np.array([-0.7, 0.0, 0.6])
    expression = Expression.parse("a", formula, ["x", "y", "s"], {})
    tape = Tape([expression], 2, {"s": s})
    low, nodes = random.uniform(-2, 1, (2, 600)), random.integers(0, 3, 600)
    high = low + 10 ** random.uniform(-3, 0, low.shape)
    x, y = points = random.uniform(low, high, (50, *low.shape)).swapaxes(0, 1)
    exact = expression({"x": x, "y": y, "s": s[nodes]})
    is_tested = np.isfinite(exact) & ((3 * x > y) | ("pow" not in formula))
    (ours,) = tape.evaluate(tape.outputs, points, nodes)
    np.testing.assert_allclose(ours[is_tested], exact[is_tested], rtol=1e-10, atol=1e-13)
    (bounds,) = Surveyor(tape, np.array([[-2.0, -2], [2, 2]]))(low, high, nodes).outputs
    slack = 1e-12 * (1 + abs(np.where(is_tested, exact, 0)))
    assert ((bounds.low - slack <= exact) & (exact <= bounds.high + slack))[is_tested].all()


#: Each with its integral over the plane.
CHARGES = {
    "where(r < s, 1 / s^2, 0)": lambda s: PI,
    "(1 - sign(r - s)) / s^2": lambda s: 2 * PI,
    "max(0, 1 - r / s) / s^2": lambda s: PI / 3,
    "clip(1 - (r / s)^2, 0, 1) / s^2": lambda s: PI / 2,
    "where(r < s, sqrt(s^2 - r^2), 0) / s^3": lambda s: 2 * PI / 3,
    "(r < s) * cos(pi * r / (2 * s)) / s^2": lambda s: 4 - 8 / PI,
    "exp(-(3 * r / s)^2) / s^2": lambda s: PI / 9,
    "(1 - tanh(30 * (r / s - 1))) / s^2": lambda s: 2 * PI * (1 + PI**2 / 10800),
    "(abs(x - 0.52) + abs(y - 0.49) <= s) / s^2": lambda s: 2,
    "(0.3 < r < 0.3 + s / 3) / s": lambda s: PI * (0.2 + s / 9),
    "abs(r - 0.3) < s / 3": lambda s: 0.4 * PI * s,
    "(abs(x + 0.2 * y - 0.61) < s) / s": lambda s: 2,
}


@pytest.mark.parametrize("size", [0.15, 0.01, 1e-5])
@pytest.mark.parametrize("formula", CHARGES)
def test_a_charge_has_its_energy_whatever_its_shape_and_size(formula, size):
    ours, s = excess(formula, GRID, 2, (size, 2 * size))
    np.testing.assert_allclose(ours, CHARGES[formula](s), rtol=5e-4)


@pytest.mark.parametrize("middle", [0.5, 0.525])
@pytest.mark.parametrize("formula", list(CHARGES)[:8])
def test_a_tiny_charge_may_sit_on_a_corner_or_a_centroid(formula, middle):
    distance = {"constants.r": f"hypot(x - {middle}, y - {middle})"}
    ours, s = excess(formula, GRID, 2, (1e-5, 2e-5), distance)
    np.testing.assert_allclose(ours, CHARGES[formula](s), rtol=5e-4)


@pytest.mark.parametrize("size", [0.2, 1e-3])
@pytest.mark.parametrize("kind", ["line", "triangles", "mixed", "stretched", *cubes.KINDS])
def test_a_ball_has_its_volume_in_every_kind_of_cell(kind, size):
    if kind in cubes.KINDS:
        mesh, dimension = {"file": cubes.write_su2(cubes.cube(4, kind))}, 3
    elif kind in ("line", "stretched"):
        mesh, dimension = (LINE, 1) if kind == "line" else (GRID | {"cells": [4, 200]}, 2)
    else:
        mesh, dimension = {"file": squares.write_su2(squares.square(9, kind))}, 2
    ours, _ = excess(f"(r < s) / s^{dimension}", mesh, dimension, (size, 2 * size))
    np.testing.assert_allclose(ours, [2, PI, 4 * PI / 3][dimension - 1], rtol=5e-4)


@pytest.mark.parametrize("size", [0.15, 1e-3])
@pytest.mark.parametrize(
    ("formula", "exact"),
    [
        ("(hypot(x - 0.51, y) < s) / s^3", 4 * PI / 3),
        ("max(0, 1 - ((x - 0.51)^2 + y^2) / s^2) / s^3", 8 * PI / 15),
        ("(r < s) / s^2", 2 * PI**2 * 0.481),
    ],
)
def test_a_body_of_revolution_is_weighted_by_the_radius(formula, exact, size):
    ours, _ = excess(formula, GRID, 2, (size, 2 * size), {"equations.axisymmetric": True})
    np.testing.assert_allclose(ours, exact, rtol=3e-4)


@pytest.mark.parametrize(
    "formula",
    ["floor(7 * x + s)", "ceil(90 * x * x - s)", "(x + s) % 0.013", "atan2(x - s, -1) + 4"],
)
def test_stairs_and_saws_have_their_averages_in_each_cell(formula):
    start = Start(tables(LINE, 1, pressure=f"2 + {formula}"))
    x = start.cells["centroid"][..., None] + (np.arange(50_000) - 24_999.5) / 1e6
    exact = Expression.parse("a", formula, "xs", {})({"x": x, "s": start.s[:, None]}).mean(axis=-1)
    np.testing.assert_allclose(start.states[-1] - 2, exact, atol=1e-4)


def test_a_long_formula_of_many_inputs_is_averaged_at_every_sample():
    """Each wave has the mean 0, so the interface leaves the area s below it."""
    waves = " + ".join(f"cos({2 * k} * pi * (x + p{k}))" for k in range(1, 7))
    source = tables(
        GRID | {"cells": [32, 32]}, 2, (0.3, 0.6), density=f"1 + (y < s + ({waves}) / 60)"
    )
    source["random"] |= {f"p{k}": source["random"]["s"] for k in range(1, 7)}
    start = Start(source | {"method": {"name": "collocation", "rule": "sobol", "samples": 128}})
    np.testing.assert_allclose(start.totals[0], 1 + start.s, atol=1e-4)


def test_the_conserved_variables_are_averaged_with_each_nodes_gamma():
    slug = {"temperature": "where(r < s, 2, 1)", "velocity": ["where(r < s, 3, -1)"]}
    source = tables(LINE, 1, **slug, density="where(r < s, 5, 1)")
    del source["initial"]["pressure"]
    source["random"]["g"] = {"distribution": "uniform", "low": 1.2, "high": 1.6}
    start = Start(source, {"equations.gamma": "g", "equations.gas_constant": 2})
    inside, gamma = 2 * start.s, start.at_centroids[-1, 0]
    energy = inside * (20 / (gamma - 1) + 22.5) + (1 - inside) * (2 / (gamma - 1) + 0.5)
    np.testing.assert_allclose(start.totals[:3], [1 + 4 * inside, 16 * inside - 1, energy], 1e-12)
    assert (start.states[-1] == gamma).all()


@pytest.mark.parametrize(
    ("name", "initial", "totals"),
    [
        ("burgers", {"u": "where(x < s, 3, -1)"}, lambda s: [4 * s - 1]),
        (
            "shallow-water",
            {"depth": "where(x < s, 3, 1)", "velocity": "where(x < s, 2, 0)"},
            lambda s: [1 + 2 * s, 6 * s],
        ),
    ],
)
def test_every_system_is_averaged(name, initial, totals):
    start = Start(tables(LINE, 1) | {"equations": {"name": name}, "initial": initial})
    np.testing.assert_allclose(start.totals, totals(start.s), rtol=1e-12)


@pytest.mark.parametrize(
    "formula",
    [
        "1 + s * sin(2 * pi * (x + y))",
        "1 + exp(-(r / (0.1 + s))^2) * (r < 9)",
        "(1 - s * exp(0.5 * (1 - 20 * ((x - 0.5)^2 + (y - 0.5)^2))))^3.5",
        "2 + tanh((x - y) / (2 * s)) + x^2 / (1 + y)",
        "where(x < 0.3, 3, 1 + s * sin(5 * x))",
        "where(x <= 0.7 and y > 0.1, 1 / 3, s) + floor(10 * y)",
        "where(x^2 < 0.36, 1 / 3, s) + abs(y - 0.3)",
    ],
)
def test_resolved_formulas_and_jumps_on_faces_keep_their_bits(formula):
    start = Start(tables(GRID | {"cells": [50, 50]}, 2, density=formula))
    is_tested = np.hypot(*(start.cells["centroid"] - [0.513, 0.481]).T) > 0.06  # r has a tip
    assert (start.states == start.at_centroids)[:, is_tested].all()


def test_a_jump_on_slanting_faces_leaves_both_sides_their_values():
    mesh = {"file": squares.write_su2(squares.square(10, jitter=0))}
    start = Start(tables(mesh, 2, density="where(y < x + 0.3, 1 / 3, s)", velocity=[0.7, "s"]))
    assert (start.states == start.at_centroids).all()


def test_the_averages_are_continuous_in_the_inputs():
    source = tables(GRID, 2, (0.14, 0.15), pressure="1 + (r < s)")
    start = Start(source, {"method.nodes": 60})
    steps = np.diff(start.states[-1], axis=1) * 0.05**2
    longest_arc = 0.05 * 1.5
    assert (abs(steps) < longest_arc * np.diff(start.s) + 2e-3 * 0.05**2).all()


@pytest.mark.parametrize("dimension", [2, 3])
def test_a_cells_bits_do_not_depend_on_its_company(dimension, monkeypatch):
    name = squares.write_su2(squares.square(5, "mixed")), cubes.write_su2(cubes.cube(3))
    formula = "1 + (r < s) * exp(-9 * r) + floor(3 * x + y) + exp(-(30 * r)^2)"
    start = Start(tables({"file": name[dimension - 2]}, dimension, density=formula))
    monkeypatch.setattr(tuning, "PIECES_AT_ONCE", 50)
    for row in np.argsort(np.linalg.norm(start.cells["centroid"] - 0.5, axis=1))[:40:4]:
        assert (start.flow(start.cells[[row]]) == start.states[:, [row]]).all()


@pytest.mark.parametrize(
    ("formula", "mean"), [("sin(1e6 * x + s) > 0", 0.5), ("(1e5 * x * y + s) % 1", 0.5)]
)
def test_noise_takes_bounded_work_and_memory(formula, mean, monkeypatch):
    counts, settle = [], pieces._settle
    monkeypatch.setattr(pieces, "_settle", lambda *a: counts.append(len(a[1].tasks)) or settle(*a))
    tracemalloc.start()
    ours, _ = excess(formula, GRID, 2, (0, 6), {"method.nodes": 8})
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    np.testing.assert_allclose(ours, mean, atol=0.03)
    assert sum(counts) < 300 * 400 * 8
    assert peak < 50e6


@pytest.mark.parametrize(
    ("formula", "exact"),
    [
        ("1 / hypot(x, y)", 2 * np.arcsinh(1)),
        ("sqrt(1 - x)", 2 / 3),
        ("-log(x * x + y * y) + 2", 5 - np.log(2) - PI / 2),
        ("1 + (x - 0.51) / abs(x - 0.51)", 0.98),
        ("sin(x - 0.5) / (x - 0.5)", 2 * integrate.quad(lambda x: np.sinc(x / PI), 0, 0.5)[0]),
    ],
)
def test_a_singular_corner_or_face_is_no_fault(formula, exact):
    np.testing.assert_allclose(excess(formula, GRID, 2, (0, 1))[0], exact, rtol=1e-3)


@pytest.mark.parametrize(
    "initial",
    [
        {"pressure": "1 / (x^2 + y^2)"},
        {"pressure": "1 / x"},
        {"density": "hypot(x, y)^-9"},
        {"velocity": ["-y / (x^2 + y^2)", "x / (x^2 + y^2)"]},
    ],
)
def test_a_pole_without_an_average_keeps_the_centroids_value(initial):
    start = Start(tables(GRID, 2, **initial))
    corner = start.cells["number"] == 0
    assert (start.states == start.at_centroids)[:, corner].all()


def test_a_negative_charge_on_the_axis_is_refused():
    source = tables(GRID, 2, (1e-4, 2e-4), pressure="where(hypot(x - 0.51, y) < s, -2, 1)")
    with pytest.raises(InputError, match="pressure is -2 at"):
        Start(source, {"equations.axisymmetric": True})


def test_a_formula_may_end_at_a_curved_wall():
    square = squares.square(8, "quads", jitter=0)
    radius, angle = 1 + square.points[:, 0], PI / 2 * square.points[:, 1]
    ring = square.with_(points=np.stack([radius * np.cos(angle), radius * np.sin(angle)], axis=1))
    formula = "sqrt(hypot(x, y) - 1) * sqrt(2 - hypot(x, y))"
    ours, _ = excess(formula, {"file": squares.write_su2(ring)}, 2, (0, 1))
    np.testing.assert_allclose(ours, 3 * PI**2 / 32, rtol=0.02)


@pytest.mark.parametrize(
    ("formula", "words"),
    [("where(r < s, -2, 1)", "pressure is -2 at"), ("1 + sqrt(r - s)", "pressure is nan at")],
)
def test_bad_values_between_the_centroids_are_refused(formula, words):
    with pytest.raises(InputError, match=rf"{words} \(0.51\d*, 0.48\d*\) for s = "):
        Start(tables(GRID, 2, (1e-4, 2e-4), pressure=formula))


@pytest.mark.parametrize("method", [{}, {"name": "galerkin"}, {"name": "collocation"}])
@pytest.mark.study
def test_a_run_keeps_a_charge_that_no_centroid_sees(method):
    """Its units are those of the cell that holds the charge."""
    charge = "1e-6 + 0.4 * 7 * (abs(x - 0.503) < width) / (2 * width)"
    settings = {f"method.{key}": value for key, value in method.items()} | {
        "constants.width": "1e-3 * (1.5 + xi)",
        "initial": {"density": 1, "velocity": 0, "pressure": charge},
        "boundary.default": "wall",
        "output.numbers.charge": "integral(energy) - 1e-6 / 0.4",
        "time.end": 0.002,
    }
    result = solve(TUBE, settings)
    assert result["numbers/charge/mean"] == pytest.approx(7, rel=1e-6)
    assert result["numbers/charge/variance"] < 1e-10
    assert result["units/pressure"] == pytest.approx(0.4 * 7 * 60)


def test_the_corners_are_gone_when_the_steps_begin(monkeypatch):
    corners, run = [], loop.TimeLoop.run

    def watched_flow(problem, space, domain, own, old):
        assert "corners" not in domain.cells.dtype.names
        corners.append(weakref.ref(own))
        return initial_flow(problem, space, domain, own, old)

    def watched_run(self):
        gc.collect()
        corners.append(corners[0]())
        return run(self)

    monkeypatch.setattr(starting, "initial_flow", watched_flow)
    monkeypatch.setattr(loop.TimeLoop, "run", watched_run)
    solve(TUBE)
    assert corners[1] is None


@pytest.mark.mpirun
@pytest.mark.parametrize("source", [BOX, SPACE])
def test_ranks_and_slabs_start_from_the_same_bits(source):
    squares.write_su2(squares.square(9, "mixed"))
    cubes.write_su2(cubes.cube(4))
    name = Path(source["mesh"]["file"])
    assert command("convert", name).status == 0
    settings = {"constants.left": "hypot(x - 0.5, y - 0.4) < 0.2 + 0.1 * xi", "time.end": 0.02}
    case = write_case(source, settings | {"parallel.rebalance": 2})
    alone = solve(case, output="alone.h5")
    for mesh in (name, name.with_suffix(".mesh.h5")):
        outcome = launch(2, case, "--set", f"mesh.file={mesh}", "--overwrite")
        assert outcome.status == 0, outcome.errors
        assert_same_bits(alone, hpcipm.Result("case.h5"))


@pytest.mark.mpirun
def test_a_bad_value_inside_one_ranks_cell_gets_one_message():
    case = write_case(TUBE, {"initial.pressure": "where(abs(x - 0.903) < 1e-4, -2, 1)"})
    assert "pressure is -2 at (0.90" in launch(2, case).message
