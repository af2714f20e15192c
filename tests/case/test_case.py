"""Case files as people write them, good and bad."""

import random
import tomllib
from pathlib import Path

import numpy as np
import pytest
import tomli_w
from support.cases import EXAMPLES, TUBE
from support.commands import command

import hpcipm
from hpcipm.case import Expression

TEXT = tomli_w.dumps(TUBE | {"filter": {"name": "fokker-planck", "strength": 4.0}})


def loaded(text, encoding="utf-8"):
    Path("my café.toml").write_bytes(text.encode(encoding))
    return hpcipm.load_case("my café.toml")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends(encoding, line_end):
    assert loaded(f"{TEXT}# ü".replace("\n", line_end), encoding) == loaded(TEXT)


@pytest.mark.parametrize(
    ("clean", "written"),
    [
        ("[method]", "[Method]"),
        ("degree = 5", "DEGREE = 5.0"),
        ("fokker-planck", "Fokker_Planck"),
        ("strength = 4.0", "strength = 4"),
        ('name = "euler"', 'Name = "EULER"'),
        ('"dirichlet"', '{ Type = "Dirichlet" }'),
        ("velocity = 0", "Velocity = [0]"),
    ],
)
def test_spellings(clean, written):
    assert clean in TEXT
    assert loaded(TEXT.replace(clean, written)) == loaded(TEXT)


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("2 * x^2 + 1", [1, 3, 9]),
        ("pow(1 + x, 2)", [1, 4, 9]),
        ("2 – x − 1", [1, 0, -1]),
        ("-x^2", [0, -1, -4]),
        ("0 < x <= 1 OR not x", [1, 1, 0]),
        ("Where(X > 0, 1 / x, Cos(Pi))", [-1, 1, 0.5]),
        ("(x < 2) + (x < 1) - min(x, 1)", [2, 0, -1]),
    ],
)
def test_formulas(formula, expected):
    np.testing.assert_allclose(
        Expression.parse("key", formula, ["x"], {})({"x": np.arange(3.0)}), expected
    )


@pytest.mark.parametrize("example", sorted(EXAMPLES.glob("*.toml")), ids=lambda path: path.stem)
def test_a_case_survives_being_written_with_its_defaults(example):
    case = hpcipm.load_case(example)
    assert hpcipm.load_case(tomllib.loads(case.to_toml())) == case


def test_a_constant_may_stand_below_its_use():
    constants = {"left": 1, "speed": "2 * sqrt(1.4 * 287 * T) + X", "T": "2 * X", "X": 150}
    case = hpcipm.load_case(TUBE, {"constants": constants, "initial.velocity": "speed + xi"})
    assert case.initial["velocity"][0]({"xi": 0.0}) == pytest.approx(694.377 + 150, rel=1e-6)
    assert "T is the constant below it, and not the time t" in case.notes[0]


def test_a_name_in_another_letter_case_keeps_its_meaning_and_draws_a_note():
    case = hpcipm.load_case(TUBE, {"boundary.left": {"type": "dirichlet", "velocity": "T + X"}})
    assert case.boundary["left"].values["velocity"][0]({"t": 1.0, "x": 2.0}) == 3
    assert [note.split(".")[0] for note in case.notes] == [
        "T is not defined, and is read as the time t",
        "X is not defined, and is read as the coordinate x",
    ]


def test_the_initial_values_are_those_at_time_zero_and_a_boundary_inherits_the_time():
    wave = {"density": "2 + (x - 3 * t) + 0 * xi", "velocity": 3, "pressure": 0.1}
    case = hpcipm.load_case(TUBE, {"initial": wave, "method.name": "collocation"})
    result = hpcipm.run(case)
    np.testing.assert_allclose(result.mean["density"], 1.7 + result.centroids[:, 0], atol=0.01)


def test_names_that_do_nothing_draw_a_note():
    idle = {"random.idle": TUBE["random"]["xi"], "constants.gamma": 1.67}
    first, second = hpcipm.load_case(TUBE, idle).notes
    assert "input idle" in first
    assert "equations.gamma" in second
    with pytest.raises(hpcipm.InputError, match='mean "degree"'):
        hpcipm.load_case(TUBE, {"method.degre": None})


def test_switching_the_method_draws_a_note_on_unused_keys():
    case = hpcipm.load_case(EXAMPLES / "sod.toml", {"method.name": "collocation"})
    assert case.notes == ("collocation does not use method.regularization, the filter.",)


@pytest.mark.parametrize(
    ("setting", "complaints"),
    [
        ("random={distribution='uniform'}", ["belongs to no input"]),
        ("output.file=a.vtu", ["End it in .h5"]),
        ("degree=3", ["method.degree"]),
        ("initial.density=1 + ((x < 1) & (x > 0))", ["Write and"]),
        ("method.degre=3", ["method.degre", 'mean "degree"']),
        ("metod.degree=3", ["[metod]", 'mean "method"']),
        ("filter.name=erf", ['mean "erfc"']),
        ("filter.name=erfc", ["needs an order"]),
        ("initial.density=1 + lefft", ["initial.density", '"lefft"', 'mean "left"']),
        ("initial.density=sqr(x)", ['mean "sqrt"']),
        ("initial.density=1 + y", ["uses y on a 1D mesh"]),
        ("initial.density=1 + T", ["initial.density depends on T, which is not defined"]),
        ("constants={left='a', a='1 + b', b='2 * a'}", ["a uses b uses a"]),
        ("initial.density=1 + 2x", ["product with *"]),
        ("initial.density=2(1 + x)", ["product with *"]),
        ("initial.density=x(1 + x)", ["product with *"]),
        ("initial.density=(1 + x) xi", ["product with *"]),
        ("initial.density=sin x", ["as sin(x)"]),
        ("initial.density=x < 0.5 ? 1 : 2", ["where(CONDITION"]),
        ("initial.density=1 if x < 0.5 else 2", ["where(CONDITION"]),
        ("initial.density=if(x < 0.5, 1, 2)", ["where(CONDITION"]),
        ("initial.density=1 + (x > 0 && x < 1)", ["Write and"]),
        ("initial.density=1 + (x = 0)", ["Write =="]),
        ("initial.density=1 + x²", ["x^2"]),
        ("initial.density=1.5d0", ["1e5"]),
        ("initial.density=e^x", ["exp(x)"]),
        ("initial.density=np.exp(x)", ["exp(...) alone"]),
        ("initial.density=exp((x)", ["opens 2 bracket(s) and closes 1"]),
        ("initial.density=1e-3 + 25 *", ["brackets and operators"]),
        ("initial.velocity=[0, 0]", ["initial.velocity", "1D"]),
        ("equations.gamma=1,4", ["decimal comma", "1.4"]),
        ("initial.density=0,5", ["initial.density", "point"]),
        ("equations.gamma=nan", ["equations.gamma", "finite"]),
        ("equations.gamma=1", ["greater than 1"]),
        ("initial.density=nan", ["initial.density", "not a number"]),
        ("initial.density=sqrt(x - 0.5)", ["density is nan at (0.00833333)"]),
        ("method.degree=2.5", ["method.degree", "whole number"]),
        ("method.degree=true", ["method.degree"]),
        ("random.xi.low=1", ["[random.xi]", "not below"]),
        ("method.nodes=5", ["too few for degree 5", "at least 6"]),
        ("initial.pressure=xi + x", ["pressure is -0.98", "at (0.00833333)", "xi = -0.989"]),
        ("initial.density=x.real", ["more than a formula"]),
        ("initial.density=__import__('os')", ["unknown function"]),
        ("initial.density=import os", ["not a valid formula"]),
        ("initial.density=9**9**9", ["infinite"]),
        ("initial.density=" + "(" * 500 + "1" + ")" * 500, ["nested too deeply"]),
        ("initial.density=" + "-" * 3000 + "x", ["nested too deeply"]),
        ("method={degree=41}", ["limit is 40"]),
        ("random.xi.elements=5000", ["limit is 65,536"]),
        ("mesh.cells=1000000000000", ["limit is 200,000,000"]),
        ("boundary={left='wall'}", ["no condition for: right", "left, right"]),
        ("boundary.rigth=wall", ['mean "right"']),
        ("boundary.left=periodic", ["with ="]),
        ("boundary.left=outlet", ["boundary.left.pressure is missing"]),
        ("output.probes.p=[2]", ["output.probes.p", "outside the mesh"]),
        ("output.exceed.p=presure > 1", ['mean "pressure"']),
        ("output.forces=['wing']", ['no boundary "wing"']),
        ("time.walltime=5 min", ["HH:MM:SS"]),
        ("random.xi={distribution='normal', mean=0, std=1, low=30}", ["almost nothing"]),
        ("random.xi={distribution='lognormal', mean=0.1, std=1}", ["not those of its logarithm"]),
        ("random.xi={distribution='triangular', low=0, mode=2, high=1}", ["not between"]),
        ("random.xi={distribution='gamma', shape=0.001, scale=1, elements=4}", ["Use fewer"]),
        ("random.xi={distribution='samples', values=[1, 2, 3]}", ["only 3", "method.degree = 2"]),
        ("random.xi={distribution='samples', file='a.csv'}", ["random.xi.column is missing"]),
        ("random.xi={distribution='samples', file='a.csv', column='a'}", ["Cannot read"]),
        ("correlation.xi.xj=0.5", ['no input "xj"', "are: xi"]),
        ("correlation.xi.xi=0.5", ["with itself"]),
        ("correlation.xi=0.5", ["xi.OTHER"]),
        ("method={name='ipm', rule='sobol'}", ['method.name = "collocation"']),
        ("method={rule='sobol', samples=100000}", ["limit is 65,536"]),
        ("equations.gamma=1.4 + x", ["depends on x"]),
        ("equations.gamma=1.4 + xi", ["xi = -0.989", "greater than 1"]),
    ],
)
def test_bad_settings_get_one_message(setting, complaints):
    Path("case.toml").write_text(TEXT)
    outcome = command("case.toml", "--set", setting)
    assert outcome.status == 2
    for complaint in complaints:
        assert complaint in outcome.message
    assert "case.toml: " in outcome.message or setting.startswith("output.file")
    assert [path.name for path in Path().iterdir()] == ["case.toml"]


def test_a_normal_input_that_reaches_a_negative_state_suggests_a_bounded_one():
    normal = {
        "random.xi": {"distribution": "normal", "mean": 1, "std": 0.2},
        "initial.pressure": "xi",
    }
    with pytest.raises(hpcipm.InputError, match=r"pressure is -0\.3.*bounded distribution"):
        hpcipm.run(hpcipm.load_case(TUBE, normal))


def test_a_case_that_cannot_fit_in_memory_is_refused_before_it_allocates():
    huge = {"mesh.cells": 150_000_000, "random.xi.elements": 4000}
    with pytest.raises(hpcipm.InputError, match="GB of memory"):
        hpcipm.run(hpcipm.load_case(TUBE, huge))


@pytest.mark.parametrize(
    ("content", "complaint"),
    [
        (b"", "is empty"),
        (TEXT.replace("4.0", "4,5").encode(), "point, not a comma"),
        (b"# caf\xe9\n" + TEXT.encode(), "Save it as UTF-8"),
        (f"```toml\n{TEXT}```".encode(), "backticks"),
        (b"[mesh]\ncells = 3", "[equations] is missing"),
    ],
)
def test_bad_files_get_one_message(content, complaint):
    Path("case.toml").write_bytes(content)
    outcome = command("case.toml")
    assert outcome.status == 2
    assert "case.toml" in outcome.message
    assert complaint in outcome.message


def test_no_mangled_case_gives_anything_but_a_verdict():
    generator, verdicts = random.Random(0), set()
    junk = [
        "0",
        "-1",
        "1e308",
        "1e-320",
        "inf",
        "[]",
        "[[]]",
        "{}",
        '""',
        '"x"',
        "true",
        "[1, 2]",
        "1979-05-27",
        '"1/0"',
        "{a = 1}",
        '["a"]',
        "9" * 400,
    ]
    examples = [
        (EXAMPLES / f"{name}.toml").read_text().replace("2000", "20")
        for name in ("sod", "dam-break", "burgers")
    ]
    for _ in range(400):
        lines = generator.choice(examples).splitlines()
        k = generator.choice([k for k, line in enumerate(lines) if line and line[0] != "#"])
        key, cut = lines[k].split("=")[0], generator.randrange(len(lines[k]))
        lines[k] = generator.choice(["", lines[k][:cut], *[f"{key}= {generator.choice(junk)}"] * 6])
        Path("case.toml").write_text("\n".join(lines))
        outcome = command("check", "case.toml")
        assert outcome.status in (0, 2), (lines[k], outcome.errors)
        verdicts.add(outcome.status)
    assert verdicts == {0, 2}
