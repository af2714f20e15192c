"""Runs under a real mpirun."""

import re
import signal
import subprocess
from pathlib import Path

import pytest
from support.cases import BOX, ROOT, TUBE, assert_same_bits, solve, write_case
from support.commands import execute, launch, python_on

import hpcipm
from benchmarks.problems.squares import square, write_su2

pytestmark = pytest.mark.mpirun


# Each rank gets its own folder and report: ranks race to clean a shared folder, which makes
# pytest warn, and mpirun mixes their output.
PYTEST_ON_A_RANK = """
import sys, pytest
from hpcipm.parallel.launch import launched_as
name = f"rank{launched_as()[1]}"
sys.stdout = open(f"{name}.log", "w", buffering=1)
sys.exit(pytest.main([f"--basetemp={name}", *sys.argv[1:]]))
"""


@pytest.mark.parametrize("ranks", [3, *(pytest.param(n, marks=pytest.mark.study) for n in (2, 7))])
def test_the_mpi_suite(ranks):
    options = ["--only-mpi", "-q", "-x", "--color=no", "-p", "no:cacheprovider"]
    suite = ["-c", PYTEST_ON_A_RANK, *options, ROOT / "tests/parallel/mpi/ranks.py"]
    outcome = execute([*python_on(ranks), *suite], PYTEST_ADDOPTS="")
    reports = "".join(log.read_text() for log in sorted(Path().glob("rank*.log")))
    assert outcome.status == 0, reports + outcome.errors
    assert len(re.findall(r"\d+ passed in", reports)) == ranks, reports


def test_rebalancing_evens_out_the_work():
    case = write_case(TUBE, {"mesh": {"interval": [0, 4], "cells": 4000}, "time.end": 0.05})
    busiest = {}
    for policy in ("never", 20, "auto"):
        output = launch(3, case, "--set", f"parallel.rebalance={policy}").output
        busiest[policy] = float(re.search(r"busiest rank (\S+)", output)[1])
    assert max(busiest[20], busiest["auto"]) < 1.25 < 2 < busiest["never"]


def test_strips_give_way_to_tiles_where_one_of_them_has_all_the_work():
    duct = {"mesh": {"rectangle": [[0, 3], [0, 1]], "cells": [180, 60]}, "time.end": 0.12}
    case = write_case(BOX, duct | {"constants.left": "y < 0.1 + 0.05 * xi", "time.cfl": 0.05})
    output = launch(2, case).output
    busiest, moves = re.search(r"busiest rank (\S+).*?(\d+) rebalance", output).groups()
    assert int(moves) in (1, 2)
    assert float(busiest) < 1.5  # the strips alone give 2


WATCH_THE_CUT = """
import sys
from hpcipm.cli import main
from hpcipm.parallel import plex
from petsc4py import PETSc

class Watched(PETSc.MatPartitioning):
    def apply(self, parts):
        super().apply(parts)
        print("pieces by", self.getType(), len(set(parts.getIndices())))

def moved(comm, dm, *rest, moved=plex._PlexPartition.moved):
    print("distributed by", dm.getPartitioner().getType())
    return moved(comm, dm, *rest)

PETSc.MatPartitioning, plex._PlexPartition.moved = Watched, moved
sys.exit(main())
"""


@pytest.mark.parametrize(
    ("setting", "evidence"),
    [
        ("parallel.rebalance=auto", "pieces by {} 2"),
        ("parallel.rebalance=never", "distributed by {}"),
        ("parallel.partitioner=curve", "cut along a curve"),
    ],
)
def test_petsc_cuts_the_nozzle_unless_the_case_says_otherwise(setting, evidence):
    has = "import petsc4py.PETSc as P; print(P.Sys.hasExternalPackage('ptscotch'))"
    if "True" not in execute([*python_on(1), "-c", has]).output:
        pytest.skip("this PETSc has no PT-Scotch")
    options = ["--set", setting, "--set", "time.end=0.01", "--output", "nozzle.h5"]
    outcome = execute([*python_on(2), "-c", WATCH_THE_CUT, ROOT / "nozzle.toml", *options])
    assert evidence.format("ptscotch") in outcome.output
    by_petsc = "curve" not in setting
    assert ("cut by ptscotch" in outcome.output) == by_petsc
    assert hpcipm.read_result("nozzle.h5").partitioner == ("ptscotch" if by_petsc else "curve")


def test_a_petsc_without_partitioners_cuts_along_the_curve_and_refuses_a_wish():
    program = (
        "import sys; from hpcipm.cli import main; from hpcipm.parallel import partitioners\n"
        "partitioners._BEST_FIRST = (); sys.exit(main())"
    )
    words = [*python_on(2), "-c", program, write_case(TUBE, {"mesh.cells": 200})]
    assert execute(words).status == 0
    assert hpcipm.read_result("case.h5").partitioner == "curve"
    outcome = execute([*words, "--set", "parallel.partitioner=parmetis"])
    assert outcome.status == 2
    assert "built without it" in outcome.message


@pytest.mark.parametrize(
    ("setting", "status", "complaint"),
    [
        ("mesh.file=nowhere.msh", 2, "nowhere.msh"),
        ("method.degre=3", 2, 'mean "degree"'),
        ("initial.pressure=1.6 - x - y", 2, "pressure is -"),
        ("boundary.top=[1]", 2, "boundary.top"),
        ("time={end=9, step=0.09}", 1, "In cell"),
    ],
)
def test_seven_ranks_give_one_message(setting, status, complaint):
    write_su2(square())
    outcome = launch(7, write_case(BOX), "--set", setting)
    assert outcome.status == status
    assert complaint in outcome.message


INJECT = """
import importlib, sys
from hpcipm.parallel.launch import launched_as
module, owner, name, ranks = sys.argv[1:5]
def fail(*arguments):
    raise ZeroDivisionError("injected")
victim = getattr(importlib.import_module(module), owner)  # on all ranks: PETSc starts collectively
if str(launched_as()[1]) in ranks:
    setattr(victim, name, fail)
from hpcipm.cli import main
sys.exit(main(sys.argv[5:]))
"""


@pytest.mark.parametrize(
    "place",
    [
        ("hpcipm.scheme.cells.domain", "Domain", "__init__", "1"),
        ("hpcipm.scheme.representation", "Representation", "advance", "2"),
        ("hpcipm.scheme.representation", "Representation", "advance", "12"),
        ("hpcipm.scheme.representation", "Representation", "advance", "012"),
        ("hpcipm.parallel.forest", "ForestRoute", "push", "1"),
    ],
    ids=["set-up", "loop", "loop on two", "loop on all", "output"],
)
def test_an_exception_on_some_ranks_ends_the_job_with_one_message(place):
    outcome = execute([*python_on(3), "-c", INJECT, *place, write_case(TUBE)])
    assert outcome.status == 1
    assert f"ZeroDivisionError on rank {place[-1][0]}" in outcome.message
    assert not Path("case.h5").exists()


def test_a_signal_to_mpirun_stops_two_ranks_and_three_resume():
    case = write_case(TUBE, {"mesh.cells": 3000})
    job = subprocess.Popen(
        [*python_on(2), "-m", "hpcipm", case],
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        text=True,
    )
    next(line for line in job.stdout if "%  step" in line)
    job.send_signal(signal.SIGUSR1)
    job.communicate(timeout=100)
    assert job.returncode == 75
    assert launch(3, case, "--resume").status == 0
    assert_same_bits(hpcipm.read_result("case.h5"), solve(case, output="whole.h5"))


@pytest.mark.parametrize(
    ("stand_in", "complaint"),
    [
        ("raise ImportError('No module named petsc4py')", "pip install mpi4py petsc4py"),
        ("class PETSc:\n class COMM_WORLD: size = 1", "built without MPI"),
    ],
)
def test_an_unfit_petsc_gets_one_message(stand_in, complaint, tmp_path):
    Path("petsc4py.py").write_text(stand_in)
    outcome = launch(3, write_case(TUBE), PYTHONPATH=str(tmp_path))
    assert outcome.status == 2
    assert complaint in outcome.message


def test_petsc_missing_on_one_rank_gets_one_message():
    program = (
        "import sys; from hpcipm.cli import main; from hpcipm.parallel import launch\n"
        "if launch.launched_as()[1] == 1: sys.modules['petsc4py'] = None\n"
        "sys.exit(main())"
    )
    outcome = execute([*python_on(2), "-c", program, write_case(TUBE)])
    assert outcome.status == 2
    assert "petsc4py (rank 1" in outcome.message


def test_a_launcher_from_another_mpi_gets_one_message():
    first, second = (launch(1, write_case(TUBE), PMI_SIZE="2", PMI_RANK=rank) for rank in "01")
    assert first.status == 2
    assert "each believes that it is alone" in first.message
    assert not second.errors
    assert not Path("case.h5").exists()
