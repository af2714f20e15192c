"""Converted meshes, of which each rank reads a slab."""

import itertools
from pathlib import Path

import h5py
import numpy as np
import pytest
from support.cases import BOX, assert_same_bits, solve, write_case
from support.commands import command, execute, launch, python_on

import hpcipm
from benchmarks.problems import squares
from benchmarks.problems.cubes import cube, write_su2
from benchmarks.problems.flows import PERIODIC, ROUND, SECOND_ORDER, SPACE
from hpcipm.mesh import converted, read_mesh
from hpcipm.mesh.slabs import SlabReader
from hpcipm.setup.preparation import lay_on, prepare, record_wishes

SCALED = {"mesh.scale": 0.3, "output.forces": ["top"], "parallel.rebalance": 7}
JOINED = SECOND_ORDER | SCALED | {"boundary.left": PERIODIC["left"]}


def write_meshes():
    write_su2(cube((6, 4, 4)))
    square = squares.square(9, "mixed")
    squares.write_su2(square.with_(points=square.points - [0, 1e-9]))
    for name in ("cube.su2", "box.su2"):
        assert command("convert", name).status == 0


@pytest.mark.parametrize("name", ["cube", "box"])
def test_a_converted_mesh_is_its_source(name):
    write_meshes()
    source, stored = (read_mesh(Path(f"{name}.{end}"), scale=0.3) for end in ("su2", "mesh.h5"))
    assert stored.fingerprint == source.fingerprint
    assert list(stored.boundaries) == list(source.boundaries)
    for key, sides in source.boundaries.items():
        np.testing.assert_array_equal(stored.boundaries[key], sides)


@pytest.mark.parametrize(
    ("tables", "settings"),
    [(SPACE, JOINED), (SPACE, {"boundary": PERIODIC}), (ROUND, JOINED), (BOX, {})],
)
def test_slabs_have_the_records_of_the_whole_mesh(tables, settings, monkeypatch):
    monkeypatch.setattr(converted, "_ROWS_AT_ONCE", 16)
    write_meshes()
    case = hpcipm.load_case(tables, settings)
    problem, _, whole = prepare(case, lambda *_: None)
    with converted.opened(Path(case.mesh.file).with_suffix(".mesh.h5")) as file:
        reader = SlabReader(file, case.mesh.scale, case.equations.revolved)
        skin = reader.skin()
        fitted, *sides = lay_on(case, skin)
        ends = [0, 1, 1, 40, 55, reader.cells]
        slabs = [
            reader.slab(range(*own), skin.seams(*sides), record_wishes(fitted))[1]
            for own in itertools.pairwise(ends)
        ]
        assert reader.fingerprint() == problem.fingerprint
    assert (fitted.boundaries, fitted.patches) == (problem.boundaries, problem.patches)
    ours, whole = (r[np.argsort(r["number"])] for r in (np.concatenate(slabs), whole))
    for key in set(whole.dtype.names) - {"position", "faces"}:
        assert ours[key].tobytes() == whole[key].tobytes(), key
    pairs = set(zip(ours["faces"].flat, whole["faces"].flat, strict=True))
    assert len(pairs) == len(set(ours["faces"].flat)) == len(set(whole["faces"].flat))


@pytest.mark.mpirun
@pytest.mark.parametrize(("tables", "ranks"), [(SPACE, 3), (ROUND, 2)])
def test_ranks_that_read_slabs_give_the_bits_of_the_source(tables, ranks):
    write_meshes()
    probe = [0.1, 0.2, 0.15][: len(tables["initial"]["velocity"])]
    settings = JOINED | {"constants.left": "x + y < 0.3 + 0.05 * xi", "output.probes.a": probe}
    case = write_case(tables, settings | {"time.end": 0.05})
    alone = solve(case, output="alone.h5")
    assert solve(case, {"time.max_steps": 5}).status == "stopped"
    stored = Path(tables["mesh"]["file"]).with_suffix(".mesh.h5")
    outcome = launch(ranks, case, "--resume", "--set", f"mesh.file={stored}")
    assert outcome.status == 0, outcome.errors
    result = hpcipm.read_result("case.h5")
    assert_same_bits(alone, result)
    for name in ("points", "cells", "xdmf_cells", "volumes", "boundaries/top/faces"):
        np.testing.assert_array_equal(result[f"mesh/{name}"], alone[f"mesh/{name}"])


@pytest.mark.mpirun
def test_more_ranks_than_cells_and_one_message_for_a_fault():
    squares.write_su2(squares.square(1))
    command("convert", "box.su2")
    case = write_case(BOX, {"mesh.file": "box.mesh.h5"})
    alone = solve(case, output="alone.h5")
    assert launch(3, case).status == 0
    assert_same_bits(alone, hpcipm.read_result("case.h5"))
    assert "between (0, 0) and (1, 1)" in launch(3, case, "--set", "output.probes.a=[2,2]").message
    assert "not a converted mesh" in launch(3, case, "--set", "mesh.file=alone.h5").message


def test_what_is_no_converted_mesh_is_neither_read_nor_replaced():
    write_meshes()
    content = Path("box.mesh.h5").read_bytes()
    Path("cut.h5").write_bytes(content[: len(content) // 2])
    with h5py.File("cube.mesh.h5", "r+") as file:
        file.attrs["mesh_format_version"] += 1
    for name, complaint in (
        ("cut.h5", "convert it again"),
        ("none.h5", "No such file"),
        ("cube.mesh.h5", "later hpcipm"),
    ):
        assert complaint in command("check", write_case(BOX, {"mesh.file": name})).message
    assert "exists" in command("convert", "box.su2", "--output", "cut.h5").message
    assert "end in .h5" in command("convert", "box.su2", "--output", "box.su2").message
    assert command("convert", "box.su2").status == 0


BY_COLUMNS = """
import numpy as np
from mpi4py import MPI
from hpcipm.parallel import forest
forest._BYTES_AT_ONCE = 200
comm = MPI.COMM_WORLD
def rows(rank):
    words = np.arange(70).reshape(10, 7) + 100 * rank
    return words.view([("a", np.int64), ("b", np.int64, (2, 3))])[:, 0]
route = forest.ForestRoute(comm, np.full(10, 1 - comm.rank), np.arange(10)[::-1], 10)
assert (route.pull(rows(comm.rank)) == rows(1 - comm.rank)[::-1]).all()
assert (route.push(rows(comm.rank)["b"]) == rows(1 - comm.rank)["b"][::-1]).all()
"""


@pytest.mark.mpirun
def test_rows_too_large_for_one_buffer_travel_by_columns():
    outcome = execute([*python_on(2), "-c", BY_COLUMNS])
    assert outcome.status == 0, outcome.errors
