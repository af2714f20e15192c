"""Kernels: their layouts, parameters, checked mode and compile cache."""

import subprocess
import sys
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest
from support.cases import ERFC, TUBE, assert_same_bits, solve, without_inputs, write_case
from support.commands import launch

import hpcipm
from hpcipm.equations import SYSTEMS, System
from hpcipm.simd import Kernel, aligned, as_packs, packed, scratch, traced
from hpcipm.simd.compiler import announcing
from hpcipm.simd.layout import (
    Tiling,
    block_to_tiles,
    gather,
    scatter,
    tile_rows,
    tile_width,
    tiles_to_block,
)
from hpcipm.simd.prefetching import prefetch_in_turns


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


@pytest.mark.slow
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


@dataclass(frozen=True)
class _Wrapper:
    system: System
    scale: float


class _Bundle(NamedTuple):
    wrapper: _Wrapper
    tiles: np.ndarray


@Kernel
def _potentials(bundle, results):
    tiles = bundle.tiles
    for tile in range(tile_width(tiles)):
        rows = tile_rows(tiles, 0, tile)
        for element in range(len(tiles[0])):
            for pack in range(len(tiles[0, 0])):
                local = bundle.wrapper
                potential = local.system.potential(gather(tiles, rows, element, pack))
                scatter(local.scale * potential, results, rows, element, pack, 0)


def _traced_potentials(call, tiling, system, scale, w):
    tiles, results = tiling.zeros(8, len(w)), tiling.zeros(8, 1)
    tiles[:] = tiling.tile(w)
    call(_Bundle(_Wrapper(system, scale), tiles), results)
    return tiling.untile(results)[0]


@pytest.mark.parametrize(
    ("system", "change"),
    [
        (SYSTEMS["euler"](), {"gamma": 1.27}),
        (SYSTEMS["shallow-water"](), {"gravity": 1.62}),
        (SYSTEMS["burgers"](bounds=(0.0, 3.0)), {"bounds": (0.5, 2.5)}),
    ],
)
def test_a_new_value_of_a_parameter_compiles_nothing(system, change):
    tiling, call = Tiling(1, 8, 8), _potentials.specialized()
    w = system.with_wave_speed(np.random.default_rng(3).uniform(1, 2, (system.states, 8, 8)))
    _traced_potentials(call, tiling, system, 1.0, w)
    other = replace(system, **change)
    with announcing(lambda: pytest.fail("compiled anew")):
        for caller in (call, _potentials.specialized()):
            ours = _traced_potentials(caller, tiling, other, 3.0, w)
            np.testing.assert_allclose(ours, 3 * other.potential(w), atol=1e-14)


def test_the_cache_sees_a_change_in_a_users_own_system():
    program = """
from hpcipm.simd import packed
from kernel import top_speed
from own import Own
w = packed((1,), (4,)) + 1
top_speed.specialized()(Own(), w)
print(w[0, 0, 0])
"""
    Path("kernel.py").write_text(
        "from hpcipm.simd import Kernel\n"
        "@Kernel\ndef top_speed(system, w):\n    w[0] = system.top_speed(w[0])\n"
    )
    for factor in (2.0, 3.0):
        Path("own.py").write_text(
            "from hpcipm.equations.euler import Euler\n"
            f"class Own(Euler):\n    def top_speed(self, w):\n        return {factor} * w[0]\n"
        )
        assert float(subprocess.check_output([sys.executable, "-B", "-c", program])) == factor


@Kernel
def _copy_item(packs, numbers, row, column, target):
    prefetch_in_turns((packs[row + 1000],), 0, packs[0])
    part = packs[row]
    packs[target, 0] = numbers[column] * part[column]


def test_the_checked_mode_catches_wrong_indices_and_types(monkeypatch):
    monkeypatch.setenv("HPCIPM_CHECK", "1")
    call, packs, numbers = _copy_item.specialized(), packed((4, 3), ()) + 2, np.full(5, 3.0)
    call(packs, numbers, 3, 2, 1)
    assert (packs[1, 0] == 6).all()
    before = packs.copy()
    for indices in [(4, 0, 0), (-1, 0, 0), (0, 3, 0), (0, 0, 4), (0, 0, -(2**40))]:
        with pytest.raises(IndexError, match=r"kernel _copy_item: .* out of its table's bounds"):
            call(packs, numbers, *indices)
    with pytest.raises(IndexError, match="reads"):
        call(packs, numbers[:2], 0, 2, 0)
    with pytest.raises(TypeError, match="kernel _copy_item: `numbers` was"):
        call(packs, numbers.astype(np.float32), 0, 0, 0)
    with pytest.raises(TypeError, match="kernel _copy_item: `packs` was"):
        call(packed((4, 2), ()), numbers, 0, 0, 0)
    np.testing.assert_array_equal(packs, before)


@pytest.mark.parametrize("method", [ERFC, {"method.name": "collocation"}], ids=["ipm", "nodes"])
def test_real_cases_stay_within_their_arrays(method, monkeypatch):
    settings = method | {"scheme.order": 2, "time.end": 0.03}
    plain = solve(TUBE, settings)
    monkeypatch.setenv("HPCIPM_CHECK", "1")
    assert_same_bits(solve(TUBE, settings, output="checked.h5"), plain)
