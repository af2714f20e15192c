"""What users' scripts and stored files depend on. These lists may grow, but never shrink."""

import argparse
import inspect
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
from support.cases import BOX, TUBE, solve, write_case
from support.commands import command
from support.schema import case_keys

import hpcipm
from hpcipm.case.expressions import FUNCTIONS
from hpcipm.cli.arguments import parser

FIXTURES = Path(__file__).parents[1] / "fixtures"
RELEASED_FUNCTIONS = (
    "abs acos arccos arcsin arctan arctan2 asin atan atan2 ceil clip cos cosh degrees exp floor "
    "hypot ln log log10 max maximum min minimum pow radians sign sin sinh sqrt tan tanh where"
)
OF_A_BOUNDARY = "force_x force_y force_z moment_x moment_y moment_z mass_flow energy_flow area"


def parameters(function):
    signature = inspect.signature(function)
    bare = [p.replace(annotation=p.empty) for p in signature.parameters.values()]
    return str(inspect.Signature(bare))


def test_the_python_api():
    assert " ".join(hpcipm.__all__) == (
        "Budget Case ComputationError HpcipmError InputError Result Sweep System Table centroids "
        "check_system compare load_case main plot read_result register_system run sweep verify"
    )
    for name, signature in {
        "centroids": "(case, boundary=None)",
        "check_system": "(system, ranges=None, dimensions=None)",
        "compare": "(result, reference=None, *, exact=False, window=None)",
        "main": "(arguments=None)",
        "plot": (
            "(results, *, field=(), window=(), cut=None, boundary=(), mirror=False, line=(), "
            "band=False, number=(), shape=False, history=False, output=None)"
        ),
        "register_system": "(name, system)",
        "sweep": (
            "(case, key, values, *, reference=None, exact=False, window=None, output=None, "
            "comm=None)"
        ),
        "verify": "(case, *, refine=1, meshes=(), comm=None)",
    }.items():
        assert parameters(getattr(hpcipm, name)) == signature
    assert hpcipm.System.__abstractmethods__ == {"flux", "wave_speeds"}
    assert parameters(hpcipm.load_case) == "(source, overrides=None)"
    assert (
        parameters(hpcipm.run) == "(case, *, comm=None, output=None, resume=False, overwrite=False)"
    )
    assert parameters(hpcipm.read_result) == "(path)"
    assert parameters(hpcipm.Result.sample) == "(self, quantity, /, **inputs)"
    assert parameters(hpcipm.Case.to_dict) == parameters(hpcipm.Case.to_toml) == "(self)"
    members = {name for name in dir(hpcipm.read_result(FIXTURES / "v1.h5")) if name[0] != "_"}
    assert " ".join(sorted(members)) == (
        "case centroids loop_seconds mean moments notes partitioner path pulls ranks reason sample "
        "status step surrogate time variance variance_error volumes"
    )


def test_the_commands_and_flags():
    (commands,) = (
        a.choices for a in parser()._actions if isinstance(a, argparse._SubParsersAction)
    )
    found = {
        name: " ".join((a.option_strings or [a.dest])[-1] for a in sub._actions[1:])
        for name, sub in commands.items()
    }
    assert found == {
        "run": "case --set --output --resume --overwrite",
        "check": "case --set",
        "example": "name folder",
        "plot": (
            "results --output --field --history --window --cut --boundary --mirror --line --band "
            "--number --shape"
        ),
        "compare": "result reference --json --exact --window",
        "sweep": "case --set values --reference --output --exact --window",
        "verify": "case --set --refine --meshes",
        "convert": "mesh --output",
        "serve": "case --set --host --port",
        "schema": "",
        "doctor": "",
    }


def test_the_case_keys_and_choices():
    assert {table: " ".join(sorted(keys)) for table, keys in case_keys().items()} == {
        "mesh": "box cells file interval rectangle refine scale",
        "equations": (
            "axisymmetric barrier bounds burgers cb1 cb2 ct3 ct4 cv1 cw2 cw3 entropy euler gamma "
            "gas_constant gravity kappa kinetic name navier-stokes none prandtl shallow-water "
            "sigma spalart-allmaras sutherland turbulence turbulent_prandtl viscosity"
        ),
        "random": (
            "a arcsine arguments b beta column decimal distribution elements family field file "
            "gamma gumbel high length lognormal low mean mode modes normal samples scale scipy "
            "shape std triangular uniform values weibull"
        ),
        "correlation": "",
        "deformation": "everywhere",
        "constants": "",
        "initial": "density depth from nu_tilde pressure temperature u velocity",
        "source": "energy mass momentum",
        "boundary": (
            "direction dirichlet extrapolate farfield inlet mass_flow nu_tilde outlet periodic "
            "pressure slip symmetry temperature total_density total_pressure total_temperature "
            "velocity wall with"
        ),
        "method": (
            "collocation degree double galerkin gauss guard ipm most_samples name nodes points "
            "precision regularization regularize_mean rule samples seed single sobol "
            "standard_error tolerance"
        ),
        "filter": "erfc exponential fokker-planck l2 limit name none order strength",
        "scheme": "flux hll hllc order rusanov stepper",
        "time": "cfl end explicit implicit max_steps settle solver stall steady step walltime",
        "output": (
            "checkpoint every exceed fields file forces history numbers probes quantiles sobol"
        ),
        "parallel": "auto chaco curve never parmetis partitioner ptscotch rebalance",
    }


@pytest.mark.parametrize(
    ("name", "status"), [("v1.h5", "finished"), ("v1.checkpoint.h5", "stopped")]
)
def test_version_1_opens_plots_and_resumes(name, status):
    shutil.copy(FIXTURES / name, name)
    stored = hpcipm.read_result(name)
    assert stored.status == status
    assert stored.volumes @ stored.mean["density"] == pytest.approx(
        0.5625, abs=1e-5
    )  # a closed tube
    samples = [stored.sample("pressure", xi=xi) for xi in stored["quadrature/nodes/xi"]]
    np.testing.assert_allclose(
        stored["quadrature/weights"] @ samples, stored.mean["pressure"], rtol=1e-10
    )
    for flags in ([], ["--history"], ["--field", "quantile/0.95/pressure"]):
        assert command("plot", name, *flags).status == 0

    later = {"time.end": 0.2, "method.guard": False}  # the method that wrote these files
    resumed = solve(FIXTURES / "v1.toml", later, output="v1.h5", resume=True)
    unbroken = solve(FIXTURES / "v1.toml", later | released_start(stored))
    np.testing.assert_allclose(resumed.moments, unbroken.moments, atol=1e-6)
    np.testing.assert_allclose(
        resumed["forces/left/history/mean"], unbroken["forces/left/history/mean"], atol=1e-6
    )


def released_start(stored):
    """The releases took the initial formulas at the centroids of these 16 cells."""
    sources = {key: stored.case.initial[key][0].source for key in ("density", "pressure")}
    return {
        f"initial.{k}": s.replace("x <", "(floor(16 * x) + 0.5) / 16 <") for k, s in sources.items()
    }


def test_the_functions_of_formulas():
    assert set(FUNCTIONS) >= set(RELEASED_FUNCTIONS.split())
    calls = [f"{name}(left)" for name in OF_A_BOUNDARY.split()]
    calls += [f"{name}(pressure)" for name in ("integral", "average", "largest", "smallest")]
    calls += ["thrust(left, 1)", "at(velocity_z, middle)", "integral(normal_x, left)"]
    space = {
        "mesh": {"box": [[0, 1]] * 3, "cells": [2, 2, 2]},
        "initial.velocity": [0, 0, 0],
        "output": {"numbers": {"all": " + ".join(calls)}, "probes": {"middle": [0.3] * 3}},
    }
    assert command("check", write_case(TUBE, space)).status == 0


def layout(path):
    with h5py.File(path) as file:
        names = set(file.attrs)
        file.visit(names.add)
    return {name for name in names if not name.startswith("restart/")}  # which is internal


@pytest.mark.parametrize("name", ["v2.h5", "v2.checkpoint.h5", "v2-sobol.h5"])
def test_version_2_opens_plots_and_resumes(name):
    stem = name.partition(".")[0]
    shutil.copy(FIXTURES / name, name)
    stored = hpcipm.read_result(name)
    assert stored.status == ("stopped" if "checkpoint" in name else "finished")
    weights = stored["quadrature/weights"]
    inputs = dict(stored["quadrature/nodes"])
    np.testing.assert_allclose(
        weights @ stored.sample("temperature", **inputs), stored.mean["temperature"], rtol=1e-10
    )
    mass = stored["numbers/mass/nodes"]  # the tube is closed
    assert weights @ mass == pytest.approx(stored.volumes @ stored.mean["density"], rel=1e-6)
    assert weights @ mass == pytest.approx(0.5625, abs=5e-3)
    for flags in ("", "--history", "--number mass", "--field entropy --band", "--output a.csv"):
        assert command("plot", name, *flags.split()).status == 0

    case, later = FIXTURES / f"{stem}.toml", {"time.end": 0.2}
    resumed = solve(case, later, output=f"{stem}.h5", resume=True)
    unbroken = solve(case, later | released_start(stored))
    for path in ("moments", "variance/entropy", "numbers/push/history/mean"):
        np.testing.assert_allclose(resumed[path], unbroken[path], atol=1e-6)
    assert layout(unbroken.path) >= layout(FIXTURES / name)


@pytest.mark.parametrize("name", ["v3.checkpoint.h5", "v3-sobol.h5"])
def test_version_3_opens_plots_and_resumes(name):
    """These are runs of the cases of version 2."""
    stem = name.partition(".")[0]
    shutil.copy(FIXTURES / name, name)
    assert command("plot", name, "--number", "mass").status == 0
    case, later = FIXTURES / f"{stem.replace('3', '2')}.toml", {"time.end": 0.2}
    resumed, unbroken = solve(case, later, output=f"{stem}.h5", resume=True), solve(case, later)
    for path in ("moments", "variance/entropy", "numbers/push/history/mean"):
        np.testing.assert_allclose(resumed[path], unbroken[path], atol=1e-6)
    assert layout(unbroken.path) >= layout(FIXTURES / name)


def test_the_columns_of_the_tables():
    assert solve(FIXTURES / "v2.toml").status == "finished"
    assert command("plot", "case.h5", "--output", "curve.csv").status == 0
    for name, columns in {
        "case.numbers.csv": "name,statistic,value",
        "case.history.csv": "name,quantity,step,time,mean,variance",
        "curve.csv": "piece,x,mean/density,variance/density,std/density,quantile/0.05/density",
    }.items():
        assert Path(name).read_text().startswith(columns)


def test_a_converted_mesh_of_version_1_opens():
    """It holds the unit square, in triangles."""
    tables = {"mesh.file": str(FIXTURES / "v1.mesh.h5"), "time.end": 0}
    result = solve(BOX, tables | {"output.numbers.side": "area(left)"})
    assert result.volumes.sum() == pytest.approx(1)
    assert result["numbers/side/mean"] == pytest.approx(1)


def test_a_newer_format_is_refused():
    shutil.copy(FIXTURES / "v1.h5", "v1.h5")
    with h5py.File("v1.h5", "r+") as file:
        file.attrs["format_version"] = 4
    for words in (["plot", "v1.h5"], [FIXTURES / "v1.toml", "--output", "v1.h5", "--resume"]):
        outcome = command(*words)
        assert outcome.status == 2
        assert "format version 4" in outcome.message
