"""The two systems of the manual's page, from a user's own files."""

import dataclasses
import importlib
import re
import sys
from pathlib import Path

import numpy as np
import pytest
from support.cases import ROOT, TUBE, assert_same_bits, solve, write_case
from support.commands import command, execute, launch, python_on

import hpcipm
from hpcipm.equations import SYSTEMS
from hpcipm.problem.own_systems import with_code_digest

PAGE = (ROOT / "docs/own-equations.md").read_text()
FILES = dict(re.findall(r"Save this as `(\S+)`\.\n\n```\w+\n(.*?)```", PAGE, re.DOTALL))
CARS = {"cars": (0.01, 0.14)}
NODAL = {"method.name": "collocation"}


@pytest.fixture(autouse=True)
def _files(monkeypatch):
    for name, text in FILES.items():
        Path(name).write_text(text)
    monkeypatch.syspath_prepend(Path.cwd())
    before = dict(SYSTEMS)
    yield
    SYSTEMS.clear()
    SYSTEMS.update(before)
    for name in ("traffic", "gas"):
        sys.modules.pop(name, None)


@pytest.fixture
def traffic():
    return importlib.import_module("traffic").Traffic


def assert_like_theory(result):
    """The queue's end moves at V (1 - (arriving + 0.14) / jam), which is linear in the input."""
    arriving, x = np.linspace(0.03, 0.06, 2001)[:, None], result.centroids[:, 0]
    cars = np.where(x < 1500 + 100 * 25 * (1 - (arriving + 0.14) / 0.15), arriving, 0.14)
    assert abs(result.mean["cars"] - cars.mean(axis=0)).sum() < 0.005 * cars.mean(axis=0).sum()
    assert abs(result.variance["cars"] - cars.var(axis=0)).sum() < 0.08 * cars.var(axis=0).sum()
    assert result["numbers/total/variance"] == pytest.approx(
        5 * 5 * cars.sum(axis=1).var(), rel=0.01
    )


def test_traffic_by_ipm_follows_theory_and_its_result_opens_without_it(traffic):
    assert len(hpcipm.check_system("traffic", CARS, [1])) > 10
    result = solve("queue.toml")
    assert_like_theory(result)
    assert result.sample("cars", arriving=0.04)[0] == pytest.approx(0.04, rel=1e-3)
    del SYSTEMS["traffic"]
    stored = hpcipm.read_result("case.h5")
    assert stored.case.to_dict() == result.case.to_dict()
    assert "total" in stored._repr_html_()
    for flags in ([], ["--history"], ["--band"]):
        assert command("plot", "case.h5", *flags).status == 0
    assert command("compare", "case.h5", "case.h5").status == 0
    with pytest.raises(hpcipm.InputError, match=r'"traffic" .* is not registered'):
        stored.sample("cars", arriving=0.04)
    assert "registered" in command("queue.toml").message


@pytest.mark.mpirun
def test_a_script_and_a_plugin_run_on_two_ranks(traffic):
    alone = solve("queue.toml")
    assert execute([*python_on(2), "traffic.py", "queue.toml"]).status == 0
    assert_same_bits(hpcipm.read_result("queue.h5"), alone)
    (folder := Path("roads-1.0.dist-info")).mkdir()
    (folder / "METADATA").write_text("Metadata-Version: 2.1\nName: roads\nVersion: 1.0\n")
    (folder / "entry_points.txt").write_text("[hpcipm.systems]\nroad = traffic:Traffic\n")
    assert launch(2, "queue.toml", "--set", "equations.name=road").status == 0
    assert_same_bits(hpcipm.read_result("queue.h5"), alone)


def test_the_bits_do_not_depend_on_the_units(traffic):
    """A power of two changes no digit."""
    tiny = 2.0**-40
    scaled = {
        "equations.jam": 0.15 * tiny,
        "initial.cars": f"{tiny!r} * where(x < 1500, arriving, 0.14)",
    }
    small, plain = (
        solve("queue.toml", NODAL | each, output=f"{len(each)}.h5") for each in (scaled, {})
    )
    assert_like_theory(plain)
    np.testing.assert_array_equal(small.mean["cars"], tiny * plain.mean["cars"])


def test_a_gas_in_si_units_that_hits_a_wall_has_the_density_of_theory():
    """At Mach M the shock compresses it by r², where r - 1/r = M."""
    hpcipm.register_system("gas", importlib.import_module("gas").Isothermal)
    stream = {
        "equations": {"name": "gas", "sound": "300 * (1 + 0.2 * xi)"},
        "mesh.cells": 200,
        "initial": {"density": 2, "velocity": 300},
        "boundary.right": "wall",
        "scheme.order": 2,
        "time.end": 2e-3,
        "output.forces": ["right"],
    }
    result, mach = solve(TUBE, stream | NODAL), 1 / (1 + 0.2 * np.linspace(-1, 1, 20_001))
    density = 2 * (mach / 2 + np.sqrt(1 + mach**2 / 4)) ** 2
    np.testing.assert_allclose(result.mean["density"][160:190], density.mean(), rtol=2e-3)
    np.testing.assert_allclose(result.variance["density"][160:190], density.var(), rtol=0.02)
    assert result["forces/right/mean"][0] == pytest.approx(
        (density * (300 / mach) ** 2).mean(), rel=2e-3
    )


WIND = {"speed": 1.0}


class Smoke(hpcipm.System):
    conserved_names = ("smoke",)

    def flux(self, w, normal):
        return WIND["speed"] * w * normal[0]

    def wave_speeds(self, w, normal):
        return WIND["speed"] * normal[0], WIND["speed"] * normal[0]


def test_two_methods_are_enough_and_a_change_to_what_they_use_is_noticed(monkeypatch):
    hpcipm.register_system("smoke", Smoke)
    plume = {
        "equations": {"name": "smoke"},
        "initial": {"smoke": 0},
        "boundary.left": {"type": "dirichlet", "smoke": "xi - 2"},
        "time.end": 0.1,
        "output.numbers.total": "integral(smoke)",
    }
    assert (
        "IPM needs the methods entropy"
        in command(write_case(TUBE, plume | NODAL), "--set", "method.name=ipm").message
    )
    case = hpcipm.load_case(TUBE, plume | NODAL)
    assert hpcipm.sweep(case, "time.cfl", [0.5])["mean"] == pytest.approx([-0.2])
    hpcipm.run(case)
    monkeypatch.setitem(WIND, "speed", 1.5)
    assert hpcipm.sweep(case, "time.cfl", [0.5])["mean"] == pytest.approx([-0.3])
    with pytest.raises(hpcipm.InputError, match="the code of the system"):
        hpcipm.run(case, resume=True)


def test_a_changed_quantity_is_a_changed_system(traffic):
    solve("queue.toml", NODAL)
    doubled = {"quantities": lambda s, w: {"cars": 2 * w[0]}}
    hpcipm.register_system("traffic", type("Traffic", (traffic,), doubled))
    with pytest.raises(hpcipm.InputError, match="the code of the system"):
        solve("queue.toml", NODAL, resume=True)


@pytest.mark.parametrize(
    ("members", "words"),
    [
        ({"wave_speeds": lambda s, w, n: (w[0], -w[0])}, "the faster wave first"),
        ({"flux": lambda s, w, n: np.sqrt(-w)}, "not finite at the initial state"),
        ({"__post_init__": lambda s: setattr(s, "half", 0.5)}, "Make that a @property"),
    ],
)
def test_a_run_refuses_a_faulty_system(members, words, traffic):
    hpcipm.register_system("traffic", type("Faulty", (traffic,), members))
    outcome = command("check", "queue.toml")
    assert outcome.status == 2
    assert words in outcome.message


def test_the_digest_is_the_same_for_the_same_code_and_other_parameters(traffic):
    first, second = (with_code_digest(traffic(jam=jam), True)._code for jam in (0.1, 0.2))
    assert first == second != with_code_digest(traffic(dimension=2), True)._code


@pytest.mark.parametrize(
    ("members", "words"),
    [
        ({"wave_speeds": lambda s, w, n: (0 * w[0], 0 * w[0])}, "wave_speeds bounds them"),
        ({"top_speed": lambda s, w: 0 * w[0] + 1}, "top_speed bounds"),
        ({"flux": lambda s, w, n: 30 * w * (1 - w / s.jam)}, "linear in the normal"),
        ({"to_dual": lambda s, w: np.log(w)}, "gradient of the entropy"),
        ({"ansatz": lambda s, v: s.jam / (1 + np.exp(v))}, "ansatz undoes to_dual"),
        ({"jacobian": lambda s, w: w[None]}, "jacobian is du/dv"),
        ({"margins": lambda s, w: {"gap": np.abs(w[0] - 0.07) - 0.02}}, "within the margins"),
        ({"flux": lambda s, w, n: w[0] * n[0]}, r"flux .*\(64,\), but must have \(1, 64\)"),
        ({"flux": lambda s, w, n: np.array([w[0] * n[0]])}, r"flux cannot be compiled \(test_own"),
        ({"top_speed": lambda s, w: 99 + w[0] - w[0].min()}, "top_speed cannot be compiled"),
        ({"flux": lambda s, w, n: s.missing}, r"flux has failed in 1D \(test_own_systems.py, line"),
        ({"primitive_names": ("share",)}, "needs both to_primitive and to_conserved"),
        ({"conserved_names": "cars"}, "Give a tuple"),
    ],
)
def test_check_system_names_a_fault(members, words, traffic):
    with pytest.raises(hpcipm.InputError, match=words):
        hpcipm.check_system(type("Faulty", (traffic,), members), CARS, [1])


def test_a_flux_that_is_not_convex_needs_wider_bounds():
    members = {
        "flux": lambda s, w, n: (3 - 2 * w) * w * w * n[0],
        "wave_speeds": lambda s, w, n: (6 * w[0] * (1 - w[0]) * n[0],) * 2,
    }
    with pytest.raises(hpcipm.InputError, match="bounds the shock between two states"):
        hpcipm.check_system(type("Oil", (Smoke,), members), dimensions=[1])


def test_the_systems_of_the_package_and_the_page_pass():
    gas = importlib.import_module("gas").Isothermal
    burgers = dataclasses.replace(SYSTEMS["burgers"](), kind="kinetic")
    for system, ranges in (("euler", {}), (burgers, {}), (gas, {"velocity": (-400, 400)})):
        assert max(hpcipm.check_system(system, ranges, [2])["error"]) < 1e-4
    with pytest.raises(hpcipm.InputError, match="of hpcipm itself"):
        hpcipm.register_system("Euler", gas)
