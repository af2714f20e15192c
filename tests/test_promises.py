"""What users' scripts and stored files depend on. These lists may grow, but never shrink."""

import argparse
import inspect
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
from support.cases import solve
from support.commands import command
from support.schema import case_keys

import hpcipm
from hpcipm.cli.arguments import parser

FIXTURES = Path(__file__).parent / "fixtures"


def parameters(function):
    signature = inspect.signature(function)
    bare = [p.replace(annotation=p.empty) for p in signature.parameters.values()]
    return str(inspect.Signature(bare))


def test_the_python_api():
    assert set(hpcipm.__all__) == {
        "Case",
        "ComputationError",
        "HpcipmError",
        "InputError",
        "Result",
        "load_case",
        "read_result",
        "run",
    }
    assert parameters(hpcipm.load_case) == "(source, overrides=None)"
    assert (
        parameters(hpcipm.run) == "(case, *, comm=None, output=None, resume=False, overwrite=False)"
    )
    assert parameters(hpcipm.read_result) == "(path)"
    assert parameters(hpcipm.Result.sample) == "(self, quantity, /, **inputs)"
    assert parameters(hpcipm.Case.to_dict) == parameters(hpcipm.Case.to_toml) == "(self)"
    members = {name for name in dir(hpcipm.read_result(FIXTURES / "v1.h5")) if name[0] != "_"}
    assert " ".join(sorted(members)) == (
        "case centroids loop_seconds mean moments notes path pulls ranks reason sample "
        "status step time variance variance_error volumes"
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
            "--number"
        ),
        "compare": "result reference --json --exact --window",
        "sweep": "case --set values --reference --output --exact --window",
        "convert": "mesh --output",
        "doctor": "",
    }


def test_the_case_keys_and_choices():
    assert {table: " ".join(sorted(keys)) for table, keys in case_keys().items()} == {
        "mesh": "box cells file interval rectangle scale",
        "equations": (
            "axisymmetric barrier bounds burgers entropy euler gamma gas_constant gravity kinetic "
            "name shallow-water"
        ),
        "random": (
            "a arcsine b beta column decimal distribution elements file gamma high lognormal low "
            "mean mode normal samples scale shape std triangular uniform values weibull"
        ),
        "correlation": "",
        "constants": "",
        "initial": "density depth from pressure temperature u velocity",
        "boundary": (
            "dirichlet extrapolate farfield inlet outlet periodic pressure "
            "symmetry total_density total_pressure total_temperature wall with"
        ),
        "method": (
            "collocation degree galerkin gauss guard ipm name nodes regularization "
            "regularize_mean rule samples seed sobol tolerance"
        ),
        "filter": "erfc exponential fokker-planck l2 limit name none order strength",
        "scheme": "flux hll hllc order rusanov",
        "time": "cfl end explicit implicit max_steps settle solver stall steady step walltime",
        "output": (
            "checkpoint every exceed fields file forces history numbers probes quantiles sobol"
        ),
        "parallel": "auto never rebalance",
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
    unbroken = solve(FIXTURES / "v1.toml", later)
    np.testing.assert_allclose(resumed.moments, unbroken.moments, atol=1e-6)
    np.testing.assert_allclose(
        resumed["forces/left/history/mean"], unbroken["forces/left/history/mean"], atol=1e-6
    )


def test_a_newer_format_is_refused():
    shutil.copy(FIXTURES / "v1.h5", "v1.h5")
    with h5py.File("v1.h5", "r+") as file:
        file.attrs["format_version"] = 3
    for words in (["plot", "v1.h5"], [FIXTURES / "v1.toml", "--output", "v1.h5", "--resume"]):
        outcome = command(*words)
        assert outcome.status == 2
        assert "format version 3" in outcome.message
