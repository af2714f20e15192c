"""Runs on samples: in batches, continued, stopped, and with samples that fail."""

import csv
import shutil
import signal
import subprocess
import time
import weakref
from pathlib import Path

import numpy as np
import pytest
from support.cases import ROOT, TUBE, assert_same_bits, solve, write_case
from support.commands import command, launch, python_on

import hpcipm
from hpcipm.scheme.operator.operator import FiniteVolumeOperator
from hpcipm.setup import tuning

#: On so few cells a batch has 128 samples.
STUDY = TUBE | {
    "random": TUBE["random"] | {"eta": {"distribution": "normal", "mean": 0, "std": 1}},
    "method": {"rule": "sobol", "samples": 256},
    "initial": TUBE["initial"] | {"velocity": "0.1 * eta"},
    "output": {
        "quantiles": [0.1, 0.9],
        "probes": {"mid": 0.6},
        "fields": {"peak": "max_in_time(pressure)"},
        "numbers": {"mass": "integral(density)", "push": "time_integral(at(pressure, mid))"},
        "exceed": {"heavy": "mass > 0.6"},
        "history": 3,
    },
}
#: Its pressure turns negative in time for xi above 0.9.
FAILING = {"boundary.right": {"type": "dirichlet", "pressure": "0.1 - t * (xi > 0.9) * 5"}}


def table(path):
    names, *rows = csv.reader(Path(path).read_text().splitlines())
    return dict(zip(names, np.array(rows, float).T, strict=True))


def test_a_batch_is_freed_before_the_next_one_begins(monkeypatch):
    alive, counts, build = weakref.WeakSet(), [], FiniteVolumeOperator.__init__

    def counted(self, *arguments):
        alive.add(self)
        counts.append(len(alive))
        build(self, *arguments)

    monkeypatch.setattr(FiniteVolumeOperator, "__init__", counted)
    monkeypatch.setattr("hpcipm.simd.storage._WORTH_COLLECTING", 0)
    solve(STUDY, {"method.samples": 512, "scheme.order": 2})
    assert counts == [1] * 4


def test_batches_have_the_statistics_of_their_samples_and_of_one_run(monkeypatch):
    result = solve(STUDY, {"time.step": 0.004, "output.every": 0.05})
    assert sorted(path.name for path in Path().glob("case.b*")) == []
    samples = table("case.samples.csv")
    assert list(samples) == ["xi", "eta", "weight", "mass", "push"]
    assert samples["weight"] @ samples["push"] == pytest.approx(result["numbers/push/mean"])
    monkeypatch.setattr(tuning, "BATCH_SIZES", (256, 256))
    one = solve(STUDY, {"time.step": 0.004, "output.every": 0.05}, output="one.h5")
    for path in ("variance/density", "quantile/0.9/peak", "numbers/push/history/variance"):
        np.testing.assert_allclose(result[path], one[path], rtol=1e-10, atol=1e-20)
    halfway = [hpcipm.read_result(f"{name}.snapshot0001.h5") for name in ("case", "one")]
    np.testing.assert_allclose(*(each.variance["pressure"] for each in halfway), atol=1e-15)
    start = solve(STUDY, {"time.end": 0}, output="start.h5")["numbers/mass"]
    assert start["mean"] == pytest.approx(0.5625, abs=4 * start["standard_error"]["mean"])


@pytest.mark.parametrize("first", [40, 128, 200])
@pytest.mark.parametrize(
    "shape", [{}, {"deformation.right": "0.05 * eta"}], ids=["fixed", "deformed"]
)
def test_a_study_that_grows_has_the_bits_of_one_that_asked_for_all(first, shape):
    whole = solve(STUDY, shape | {"method.samples": 300}, output="whole.h5")
    solve(STUDY, shape | {"method.samples": first})
    grown = solve(STUDY, shape | {"method.samples": 300}, resume=True)
    assert_same_bits(grown, whole)
    assert np.array_equal(grown["mesh/points"], whole["mesh/points"])


def test_growing_computes_only_the_new_samples_and_shrinking_is_refused():
    case = write_case(STUDY)
    first, more = (
        command(case, "--resume", "--set", f"method.samples={n}").output for n in (256, 512)
    )
    assert "over 4 batches" in more
    steps = [int(output.split("steps")[1].split()[0]) for output in (first, more)]
    assert steps[1] == pytest.approx(steps[0], abs=2)
    assert "method.samples (512 there, 256 here)" in command(case, "--resume").message


def test_a_study_stops_resumes_and_goes_on_to_a_later_end():
    whole = solve(STUDY, {"time.step": 0.004}, output="whole.h5")
    stopped = solve(STUDY, {"time.step": 0.004, "time.max_steps": 7})
    assert (stopped.status, stopped.step, len(stopped["quadrature/weights"])) == ("stopped", 7, 256)
    assert_same_bits(solve(STUDY, {"time.step": 0.004}, resume=True), whole)
    later = solve(STUDY, {"time.step": 0.004, "time.end": 0.12}, resume=True)
    assert (later.time, later.step) == (0.12, 30)


def test_new_questions_about_a_study_keep_its_samples_and_its_past():
    old = solve(STUDY, output="old.h5")
    asked = solve(
        STUDY, {"initial.from": "old.h5", "time.end": 0, "output.numbers.twice": "2 * push"}
    )
    np.testing.assert_allclose(asked["numbers/twice/nodes"], 2 * old["numbers/push/nodes"])
    assert asked.time == old.time


def test_a_study_goes_on_until_its_standard_error_is_small_enough():
    goal = {"method.samples": 32, "method.standard_error.push": 2e-4}
    result = solve(STUDY, goal)
    number, count = result["numbers/push"], result.case.method.samples
    assert number["standard_error"]["mean"] < 2e-4 * number["mean"]
    half = solve(STUDY, {"method.samples": count // 2}, output="half.h5")["numbers/push"]
    assert half["standard_error"]["mean"] > 2e-4 * half["mean"]
    assert "nothing to do" in command(write_case(STUDY, goal), "--resume").output


def test_failed_samples_are_named_and_the_brackets_allow_for_them():
    outcome = command(write_case(STUDY, FAILING))
    result, samples = hpcipm.read_result("case.h5"), table("case.samples.csv")
    assert (outcome.status, result.status) == (3, "incomplete")
    assert np.array_equal(samples["weight"] == 0, samples["xi"] > 0.9)
    assert f"xi = {samples['xi'][samples['weight'] == 0][0]:.6g}" in result.notes[0]
    sound = solve(STUDY, output="sound.h5")
    chance, truth = result["chances/heavy"], (1 - 0.0375 / 0.0875) / 2
    assert chance["low"] < chance["probability"] < truth - 0.03 < chance["high"] - 0.03
    assert result["numbers/mass/quantile_high/0.9"] > sound["numbers/mass/quantile/0.9"]
    assert result.sample("mass", xi=0.0, eta=0.0) == pytest.approx(0.5625, abs=0.003)


def test_a_fault_of_all_samples_fails_the_run():
    outcome = command(write_case(STUDY, {"time.step": 0.05, "time.end": 1}))
    assert outcome.status == 1
    assert "Shorten it" in outcome.message
    assert hpcipm.read_result("case.failed.h5").status == "failed"
    assert not Path("case.h5").exists()


def test_a_bad_value_of_a_late_sample_is_refused_before_the_first_step():
    late = hpcipm.load_case(STUDY).rule().values["xi"][0, 200]
    case = write_case(STUDY, {"initial.density": f"where(abs(xi - {late}) < 1e-9, -1, 1)"})
    for action in ("check", "run"):
        assert f"xi = {late:.6g}" in command(action, case).message


def test_own_points_are_computed_as_given_and_their_file_is_kept():
    points = np.random.default_rng(0).uniform(-1, 1, (20, 2))
    np.savetxt("case.samples.csv", points[:, ::-1], delimiter=";", header="eta;xi")
    before, start = Path("case.samples.csv").read_text(), {"time.end": 0}
    from_file = solve(STUDY, start | {"method.points": "case.samples.csv"})
    assert Path("case.samples.csv").read_text() == before
    np.testing.assert_allclose(table("case.samples1.csv")["mass"], 0.5625 + 0.0875 * points[:, 0])
    assert_same_bits(solve(STUDY, start | {"method.points": points}, output="array.h5"), from_file)
    assert (
        from_file.sample("mass", xi=points[3, 0], eta=points[3, 1])
        == from_file["numbers/mass/nodes"][3]
    )
    with pytest.raises(hpcipm.InputError, match="xi = 2 at point 1 cannot occur"):
        hpcipm.load_case(STUDY, {"method.points": np.full((8, 2), 2.0)})


def test_a_name_that_clashes_in_the_table_gets_a_prefix():
    solve(
        TUBE,
        {
            "random.weight": TUBE["random"]["xi"],
            "method": {"name": "collocation", "nodes": 2},
            "output.numbers.input_weight": "weight",
        },
    )
    assert list(table("case.samples.csv")) == [
        "xi",
        "input_weight",
        "weight",
        "number_input_weight",
    ]


def test_a_file_of_the_last_release_keeps_its_points_and_grows():
    shutil.copy(ROOT / "tests/fixtures/v2-sobol.h5", "case.h5")
    old = hpcipm.read_result("case.h5")
    count, name = old.case.method.samples, next(iter(old.case.random))
    grown = solve(old.case.to_dict(), {"method.samples": 2 * count}, resume=True)
    assert np.array_equal(
        grown[f"quadrature/nodes/{name}"][:count], old[f"quadrature/nodes/{name}"]
    )
    assert np.array_equal(grown["ansatz"][:, :count], old["ansatz"])
    assert len(set(grown[f"quadrature/nodes/{name}"])) == 2 * count


def test_a_killed_study_keeps_its_finished_batches():
    settings = {"method.samples": 1024, "time.end": 2}
    whole, case = solve(STUDY, settings, output="whole.h5"), write_case(STUDY, settings)
    with subprocess.Popen([*python_on(1), "-m", "hpcipm", case], stdout=subprocess.DEVNULL) as job:
        while job.poll() is None and not Path("case.batches/128-255.h5").exists():
            time.sleep(0.005)
        job.send_signal(signal.SIGKILL)
    assert "case.batches holds an unfinished run" in command(case).message
    assert command(case, "--resume", "--set", "time.walltime=00:00:00").status == 75
    assert "of the 1,024 samples so far" in hpcipm.read_result("case.checkpoint.h5").notes[0]
    assert len(hpcipm.read_result("case.checkpoint.h5")["quadrature/weights"]) >= 256
    assert command(case, "--resume").status == 0
    assert_same_bits(hpcipm.read_result("case.h5"), whole)


@pytest.mark.mpirun
def test_groups_of_ranks_give_the_same_bits():
    whole, case = solve(STUDY, FAILING, output="whole.h5"), write_case(STUDY, FAILING)
    assert launch(2, case, "--set", "time.max_steps=2").status == 75
    assert launch(3, case, "--resume").status == 3
    assert_same_bits(hpcipm.read_result("case.h5"), whole)


@pytest.mark.parametrize(
    ("key", "value"), [("time.end", 0.02), ("time.cfl", 0.2), ("output.probes.mid", 0.3)]
)
def test_new_samples_of_another_problem_are_refused(key, value):
    first = {"method.samples": 128, "output.every": 0.05}
    solve(STUDY, first)
    with pytest.raises(hpcipm.InputError, match="would not match the new ones"):
        solve(STUDY, first | {"method.samples": 256, key: value}, resume=True)
    assert solve(STUDY, first | {"method.samples": 256}, resume=True).status == "finished"


def test_a_study_grows_to_the_same_bits_from_samples_of_another_range():
    scaled = {"initial.pressure": "where(left, exp(0.2 * eta), 0.1)"}
    solve(STUDY, scaled | {"method.samples": 20})
    grown = solve(STUDY, scaled, resume=True)
    assert_same_bits(grown, solve(STUDY, scaled, output="direct.h5"))


def test_a_user_s_table_and_folder_are_kept():
    mine = {Path("case.samples.csv"): "a,weight,thrust\n", Path("case.batches/notes.txt"): "mine"}
    Path("case.batches").mkdir()
    for path, text in mine.items():
        path.write_text(text)
    with pytest.raises(hpcipm.InputError, match="holds other files"):
        solve(STUDY)
    for name in ("first", "second"):
        solve(TUBE, {"output.numbers": {name: "integral(density)"}})
        assert name in table("case.samples1.csv")
    solve(TUBE)
    assert not Path("case.samples1.csv").exists()
    assert {path: path.read_text() for path in mine} == mine


def test_a_source_that_drains_some_samples_fails_only_those():
    drained = {
        "initial": {"density": 1, "velocity": 0, "pressure": 1},
        "source": {"energy": "-13 * (1 + xi)"},  # there is 2.5, for a time of 0.1
        "boundary": {"default": "wall"},
        "output": {"numbers": {"left_over": "average(pressure)"}},
    }
    result = solve(STUDY | drained, {"method.samples": 64})
    rows = table("case.samples.csv")
    assert result.status == "incomplete"
    assert ((rows["weight"] == 0) == (1.3 * (1 + rows["xi"]) > 2.5)).all()


@pytest.mark.parametrize("count", [8, 9, 15])
def test_the_fewest_points_have_a_standard_error(count):
    points = np.linspace(-1, 1, count)
    still = {"initial": {"density": 1, "velocity": 0, "pressure": "2 + xi"}, "time.end": 0}
    result = solve(TUBE, still | {"method": {"points": points}})
    np.testing.assert_allclose(result.variance["pressure"], points.var())
    assert (result["standard_error/mean/pressure"] > 0.3 * points.std() / count**0.5).all()
