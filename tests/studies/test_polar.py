"""Sweeps that tabulate a case's numbers."""

import csv
from pathlib import Path

import numpy as np
import pytest
from support.cases import EXAMPLES, TUBE, write_case
from support.commands import command

import hpcipm
from benchmarks.problems.shapes import oblique_shock_pressure


def test_a_sweep_gives_each_number_s_curve_with_its_band_from_warm_starts():
    wedge = hpcipm.load_case(EXAMPLES / "wedge.toml")
    (name,) = wedge.random
    settings = {
        "mesh.file": str(EXAMPLES / wedge.mesh.file),
        "random": {"xi": {"distribution": "uniform", "low": -1, "high": 1}},
        "constants": {"middle": 2.0, name: "middle + 0.1 * xi"},
        "output": {
            "numbers": {"load": "average(pressure, ramp)"},
            "exceed": {"high": "load > 1.8"},
        },
    }
    assert (
        command("sweep", write_case(wedge.to_dict(), settings), "constants.middle=2,2.3").status
        == 0
    )
    rows = [*csv.DictReader(Path("case.sweep/constants.middle.csv").read_text().splitlines())]
    for middle, load, chance in zip((2, 2.3), rows[::2], rows[1::2], strict=True):
        exact = np.array([*map(oblique_shock_pressure, middle + np.linspace(-0.099, 0.099, 100))])
        assert float(load["constants.middle"]) == middle
        assert float(load["mean"]) == pytest.approx(exact.mean(), rel=0.01)
        assert float(load["std"]) == pytest.approx(exact.std(), rel=0.05)
        assert float(load["quantile/0.95"]) == pytest.approx(np.quantile(exact, 0.95), rel=0.01)
        assert float(chance["probability"]) == pytest.approx((exact > 1.8).mean(), abs=0.2)
    second = hpcipm.read_result("case.sweep/constants.middle=2.3.h5")
    assert second.case.start.endswith("constants.middle=2.h5")
    assert Path("case.sweep/constants.middle.png").stat().st_size


def test_a_sweep_with_nothing_to_tabulate_is_refused():
    outcome = command("sweep", write_case(TUBE), "time.end=0.1,0.2")
    assert outcome.status == 2
    assert "output.numbers" in outcome.message


def test_a_closed_domain_starts_each_value_from_its_own_state():
    closed = {
        "initial": {"density": 1, "velocity": 0, "pressure": 1},
        "boundary": {"default": "wall"},
        "time": {"steady": 1e-3},
        "output": {"numbers": {"mass": "integral(density)"}},
    }
    assert command("sweep", write_case(TUBE | closed), "initial.density=1,2,-1").status == 1
    rows = csv.DictReader(Path("case.sweep/initial.density.csv").read_text().splitlines())
    assert [float(row["mean"]) for row in rows] == pytest.approx([1, 2])
