"""The vector type and the compile cache."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from support.cases import TUBE, assert_same_bits, without_inputs, write_case
from support.commands import launch

import hpcipm
from hpcipm.kernels.layout import Tiling, block_to_tiles, tiles_to_block
from hpcipm.simd import Kernel, aligned, as_packs, packed, scratch, traced


@traced
def _functions(x):
    return np.stack([np.exp(x), np.log(x), abs(x) ** 2.5, abs(x) ** 0.7])


@Kernel
def _apply(values, results, count):
    for block in range(count):
        results[block] = _functions(values[block])


@Kernel
def _there_and_back(tiles, nodes, back):
    for pack in range(len(tiles[0, 0])):
        tiles_to_block(tiles, 1, 0, pack, nodes)
        block_to_tiles(nodes, back, 0, 0, pack)


def test_elementary_functions_are_accurate_to_rounding():
    generator, x = np.random.default_rng(1), aligned((4000,))
    x[:] = np.concatenate(
        [generator.uniform(-700, 700, 2000), 10 ** generator.uniform(-30, 1, 2000)]
    )
    results = packed((500,), (4,))
    _apply.specialized()(as_packs(x), results, 500)
    with np.errstate(invalid="ignore"):
        for ours, exact, tolerance in zip(
            np.moveaxis(results, 1, 0), _functions(x), (6e-16, 6e-16, 1e-15, 2e-14), strict=True
        ):
            np.testing.assert_allclose(ours.ravel(), exact, rtol=tolerance)


@pytest.mark.parametrize("width", [1, 2, 4, 8])
def test_tiles_and_blocks_hold_the_same_values(width):
    tiling, values = Tiling(1, 8, width), np.random.default_rng(2).random((3, 16, 8))
    tiles, nodes, back = tiling.zeros(16, 3), scratch(8, (3,)), tiling.zeros(8, 3)
    tiles[:] = tiling.tile(values)
    _there_and_back.specialized()(tiles, nodes, back)
    np.testing.assert_array_equal(nodes, values[:, 8:].transpose(2, 0, 1))
    np.testing.assert_array_equal(tiling.untile(back), values[:, 8:])


def test_the_cache_survives_two_jobs_at_once_and_damage(monkeypatch):
    monkeypatch.setenv("HPCIPM_CACHE", str(Path("cache").absolute()))
    case = write_case(without_inputs(TUBE))
    jobs = [
        subprocess.Popen(
            [sys.executable, "-m", "hpcipm", case, "--output", name],
            stdout=subprocess.PIPE,
            text=True,
        )
        for name in ("a.h5", "b.h5")
    ]
    assert "Compiling" in "".join(job.communicate(timeout=200)[0] for job in jobs)
    assert "Compiling" not in launch(1, case).output
    for file in Path("cache").iterdir():
        file.write_bytes(file.read_bytes()[:-100])
    assert "Compiling" in launch(1, case).output
    assert_same_bits(*map(hpcipm.read_result, ("a.h5", "case.h5")))
    assert_same_bits(*map(hpcipm.read_result, ("b.h5", "case.h5")))


def test_an_unusable_cache_folder_falls_back_to_a_temporary_one(tmp_path):
    Path("file").touch()
    outcome = launch(1, "doctor", HPCIPM_CACHE="file/cache", TMPDIR=str(tmp_path))
    assert f"{tmp_path}/hpcipm-" in outcome.output
