"""Periodic pairs that are rotated copies, and pairs whose coordinates were rounded."""

from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support.cases import BOX, assert_same_bits, solve, write_case
from support.commands import command, launch

import hpcipm
from benchmarks.problems import cubes, squares
from hpcipm.mesh import read_mesh
from hpcipm.mesh.periodic import PeriodicPairs

SECTOR = BOX | {
    "constants": {"r2": "x^2 + y^2", "lobes": "1 - 8 * x^2 * y^2 / r2^2"},  # cos 4θ
    "initial": {
        "density": "1 + 0.2 * lobes",
        "velocity": ["-0.4 * y + 0.1 * x * lobes", "0.4 * x + 0.1 * y * lobes"],
        "pressure": "1 + (0.4 + 0.1 * xi) * (lobes > 0.5)",
    },
    "method": {"name": "collocation", "degree": 5, "nodes": 16},
    "boundary": {"bottom": {"type": "periodic", "with": "top"}, "default": "wall"},
    "time": {"end": 0.3},
    "output": {"numbers": {"mass": "integral(density)"}, "history": 1},
}
SOLID = {"initial.velocity": [*SECTOR["initial"]["velocity"], "0.1 * lobes"]}


def sector(degrees, dimension=2, hub=1.0, twist=0.3, kind="mixed"):
    """A curved passage about the z axis. Its sides are "bottom" and "top"."""
    mesh = squares.square(6, kind) if dimension == 2 else cubes.cube(3, kind)
    radius = hub + mesh.points[:, 0]
    angle = np.radians(degrees) * (mesh.points[:, 1] + twist * radius)
    points = mesh.points.copy()
    points[:, 0], points[:, 1] = radius * np.cos(angle), radius * np.sin(angle)
    return mesh.with_(points=points)


def ring(quarter):
    """Four copies with their points merged. The cells of `quarter` come first."""
    count, dimension = quarter.points.shape
    turn = Rotation.from_euler("z", 90, degrees=True).as_matrix()[:dimension, :dimension]
    points = np.concatenate([quarter.points @ np.linalg.matrix_power(turn, k).T for k in range(4)])
    _, first, merged = np.unique(
        points.round(9) + 0.0, axis=0, return_index=True, return_inverse=True
    )
    cells = [merged.ravel()[np.add(c, k * count)].tolist() for k in range(4) for c in quarter.cells]
    return quarter.with_(points=points[first], cells=cells, groups={})


def write(mesh, digits=17):
    rounded = np.array([float(f"{x:.{digits}g}") for x in mesh.points.flat])
    writer = (squares, cubes)[mesh.points.shape[1] - 2].write_su2
    return writer(mesh.with_(points=rounded.reshape(mesh.points.shape)), "box.su2")


@pytest.mark.parametrize(
    ("dimension", "settings"),
    [
        (2, {"method.name": "ipm"}),
        (2, {"scheme": {"order": 2, "flux": "hllc"}}),
        (3, SOLID | {"scheme.order": 2}),
    ],
)
@pytest.mark.study
def test_a_quarter_has_the_flow_of_the_whole_ring(dimension, settings):
    quarter = sector(90, dimension)
    write(ring(quarter))
    whole = solve(SECTOR, settings | {"boundary": {"default": "wall"}}, output="ring.h5")
    write(quarter)
    part = solve(SECTOR, settings)
    tolerance = 1e-6 if "method.name" in settings else 1e-11
    for group in ("mean", "variance"):
        for name in ("density", "velocity", "pressure"):
            expected = whole[group][name][: len(quarter.cells)]
            np.testing.assert_allclose(part[group][name], expected, atol=tolerance)
    assert part.variance["pressure"].max() > 1e-4


@pytest.mark.study
def test_implicit_steps_converge_in_a_quarter_as_in_the_whole_ring():
    swirl = ["(2 * x - y) / sqrt(r2)", "(2 * y + x) / sqrt(r2)"]
    settings = {
        "initial.velocity": swirl,
        "time": {"steady": 1e-9},
        "initial.pressure": "1 + 0.1 * xi",
    }
    write(ring(sector(90)))
    whole = solve(SECTOR, settings | {"boundary": {"default": "farfield"}}, output="ring.h5")
    write(sector(90))
    part = solve(SECTOR, settings | {"boundary.default": "farfield"})
    expected = whole.mean["velocity"][: len(part.volumes)]
    np.testing.assert_allclose(part.mean["velocity"], expected, atol=1e-7)
    assert part.step <= 1.2 * whole.step


@pytest.mark.parametrize("degrees", [1, 30, 180])
def test_a_solid_body_rotation_keeps_its_rate(degrees):
    write(sector(degrees, twist=0, kind="quads"), digits=6)
    body = {"density": 1, "velocity": ["-0.3 * y", "0.3 * x"], "pressure": "1 + 0.045 * r2"}
    rate = "average((x * velocity_y - y * velocity_x) / r2)"
    scheme = {"order": 2, "flux": "hllc"}
    result = solve(SECTOR, {"initial": body, "scheme": scheme, "output.numbers.rate": rate})
    assert result["numbers/rate/mean"] == pytest.approx(0.3, rel=0.01)


@pytest.mark.parametrize("digits", [6, 17])
@pytest.mark.parametrize("degrees", [0.5, 17, 90, 180, 250])
@pytest.mark.parametrize(("twist", "kind"), [(0, "hexahedra"), (0.3, "mixed")])
def test_the_rotation_is_found_about_any_axis(degrees, digits, twist, kind):
    mesh = sector(degrees, 3, twist=twist, kind=kind)
    if degrees > 90:  # three cells cannot go so far round, so two parts stand apart
        turn = Rotation.from_euler("z", degrees - 60, degrees=True)
        mesh = sector(60, 3, twist=twist, kind=kind)
        count, other = len(mesh.points), mesh.with_(points=turn.apply(mesh.points))
        mesh = mesh.with_(
            points=np.concatenate([mesh.points, other.points]),
            cells=mesh.cells + [np.add(cell, count).tolist() for cell in mesh.cells],
            groups=mesh.groups | {"top": [np.add(f, count).tolist() for f in mesh.groups["top"]]},
        )
    mesh = mesh.with_(points=mesh.points @ cubes.ASKEW.T + [0.5, -0.25, 1])
    motion = PeriodicPairs(read_mesh(Path(write(mesh, digits)))).join("bottom", "top")
    expected = Rotation.from_rotvec(degrees * cubes.ASKEW[:, 2], degrees=True).as_matrix()
    np.testing.assert_allclose(motion.rotation, expected, atol=max(30 * 10.0**-digits, 1e-13))


def wavy_strip():
    mesh = squares.square(30, "quads")
    x, y = mesh.points.T
    return mesh.with_(points=np.stack([x + 3, 1 + 0.2 * np.sin(2 * np.pi * x) + y / 3], axis=1))


def askew_sector():
    mesh = sector(25, 3)
    return mesh.with_(points=mesh.points @ cubes.ASKEW.T)


def pie():
    """Its sides meet on the axis."""
    mesh = squares.square(6, "quads")
    return mesh.with_(points=mesh.points @ [[1, 0], [0.5, 0.75**0.5]] + [np.pi, 1 / 3])


@pytest.mark.parametrize("digits", [6, 9])
@pytest.mark.parametrize(
    ("mesh", "pairs"),
    [
        (wavy_strip, {"bottom": "top", "left": "right"}),
        (pie, {"bottom": "left"}),
        (askew_sector, {"bottom": "top", "front": "back"}),
    ],
)
def test_rounded_coordinates_lose_no_mass(mesh, pairs, digits):
    write(mesh := mesh(), digits)
    joins = {name: {"type": "periodic", "with": other} for name, other in pairs.items()}
    settings = SOLID | {"scheme.order": 2} if mesh.points.shape[1] == 3 else {}
    result = solve(SECTOR, settings | {"boundary": joins | {"default": "wall"}, "time.end": 0.1})
    masses = result["numbers/mass/history/mean"]
    assert len(masses) > 4
    assert np.ptp(masses) < 1e-14 * masses[0]


def test_pairs_that_meet_share_their_rotation():
    mesh = sector(40, kind="quads")
    bottom, top = mesh.groups["bottom"], mesh.groups["top"]
    groups = {"a": bottom[:3], "b": top[:3], "c": top[3:], "d": bottom[3:]}
    write(mesh.with_(groups=groups), digits=6)
    joins = {name: {"type": "periodic", "with": other} for name, other in ("ab", "cd")}
    masses = solve(SECTOR, {"boundary": joins | {"default": "wall"}})["numbers/mass/history/mean"]
    assert np.ptp(masses) < 1e-14 * masses[0]


@pytest.mark.parametrize("mesh", [wavy_strip(), sector(30)], ids=["shifted", "rotated"])
def test_sides_that_differ_by_a_tenth_of_an_edge_are_refused(mesh):
    points, (start, end) = mesh.points.copy(), mesh.groups["top"][2]
    points[start] += 0.1 * (points[end] - points[start])
    write(mesh.with_(points=points))
    with pytest.raises(hpcipm.InputError, match="has no counterpart"):
        solve(SECTOR)


def test_check_names_the_rotation_and_a_scalar_law_refuses_it():
    write(sector(30))
    said = " ".join(command("check", write_case(SECTOR)).output.split())
    assert "a rotation of 30 degrees about (0, 0)" in said
    scalar = SECTOR | {"equations": {"name": "burgers"}, "initial": {"u": 1}, "output": {}}
    with pytest.raises(hpcipm.InputError, match="no velocity to turn"):
        solve(scalar, {"boundary.default": "extrapolate"})


@pytest.mark.mpirun
@pytest.mark.parametrize("file", ["box.su2", "box.mesh.h5"])
def test_three_ranks_give_the_bits_of_one_across_a_rounded_rotated_pair(file):
    assert command("convert", write(askew_sector(), digits=6)).status == 0
    case = write_case(SECTOR, SOLID | {"scheme.order": 2, "time.end": 0.1})
    assert launch(3, case, "--set", f"mesh.file={file}").status == 0
    assert_same_bits(hpcipm.read_result("case.h5"), solve(case, output="alone.h5"))
