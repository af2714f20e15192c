"""Random fields."""

import numpy as np
import pytest
from support.cases import BOX, TUBE, solve, write_case
from support.commands import command

import hpcipm
from benchmarks.problems import squares
from hpcipm.uncertainty.fields import RandomField, karhunen_loeve

FIELD = {"distribution": "field", "std": 0.05, "length": 0.3, "modes": 8}


def test_the_modes_on_a_line_are_the_eigenfunctions_of_the_covariance():
    x, field = (np.arange(500) + 0.5) / 500, RandomField(std=2.0, length=0.2, modes=4)
    expansion = karhunen_loeve(field, x[:, None], np.ones(500))
    values, vectors = np.linalg.eigh(4 * np.exp(-(((x - x[:, None]) / 0.2) ** 2)))
    modes = expansion(x[:, None], *np.eye(4))
    np.testing.assert_allclose(
        abs(modes), abs(vectors * np.sqrt(abs(values)))[:, :-5:-1], atol=1e-5
    )
    assert expansion.share == pytest.approx(values[-4:].sum() / values.sum(), abs=1e-6)
    assert (abs(np.diff(modes, axis=0)) * 500 <= expansion.steepest(*np.eye(4))).all()


def test_an_initial_field_has_its_variance_and_counts_as_one_input():
    """The mass has the variance of the field's integral, which is known in closed form."""
    from scipy.special import erf

    start = {"density": "1 + spots + 0.05 * xi", "velocity": 0, "pressure": 1}
    settings = {"random.spots": FIELD, "initial": start, "method": {}, "time.end": 0}
    result = solve(
        TUBE, settings | {"output.numbers.mass": "integral(density)", "output.sobol": True}
    )
    assert result.case.is_sampled
    np.testing.assert_allclose(result.variance["density"], 0.05**2 * 4 / 3, rtol=0.06)
    own = 0.3 * np.pi**0.5 * erf(1 / 0.3) - 0.09 * (1 - np.exp(-1 / 0.09))
    for group in ("sobol", "sobol_total"):
        shares = dict(result[f"numbers/mass/{group}"])
        assert shares == pytest.approx(
            {"spots": own / (own + 1 / 3), "xi": 1 / (3 * own + 1)}, abs=0.01
        )
    np.testing.assert_allclose(result["sobol/spots/density"], 0.75, atol=0.01)
    assert result.sample("mass", xi=1, spots=np.zeros((2, 8))) == pytest.approx(
        [1.05] * 2, abs=1e-3
    )
    assert command("plot", "case.h5", "--number", "mass").status == 0
    assert hpcipm.load_case(result.case.to_dict()).to_toml() == result.case.to_toml()


@pytest.mark.parametrize("method", [{"rule": "sobol"}, {"name": "collocation", "nodes": 4}])
def test_what_its_modes_do_together_is_the_fields_own_effect(method):
    product = {"output.numbers.both": "spots_1 * spots_2 + 3^0.5 * xi", "time.end": 0}
    result = solve(TUBE, product | {"random.spots": FIELD | {"modes": 2}, "method": method})
    for group in ("sobol", "sobol_total"):
        assert dict(result[f"numbers/both/{group}"]) == pytest.approx(
            {"spots": 0.5, "xi": 0.5}, abs=0.02
        )


def test_a_field_on_a_boundary_spends_its_modes_there():
    squares.write_su2(squares.square(10))
    inflow = {"boundary.left": {"type": "dirichlet", "velocity": ["gust", 0]}, "random.gust": FIELD}
    case = write_case(BOX, inflow | {"method": {}})
    assert "gust has 8 modes, with 100.0% of its variance" in command("check", case).output
    everywhere = command("check", case, "--set", "initial.velocity=['gust', 0]").output
    assert "Raise random.gust.modes" in " ".join(everywhere.split())


def test_a_front_that_a_field_places_is_averaged_over_its_cell():
    front = {
        "constants.left": "x < 0.5 + spots",
        "random": {"spots": FIELD | {"length": 1e3, "modes": 1}},
    }
    result = solve(
        TUBE,
        front
        | {"time.end": 0, "output.numbers.mass": "integral(density)", "method.name": "collocation"},
    )
    assert result["numbers/mass/variance"] ** 0.5 == pytest.approx(0.875 * 0.05, rel=1e-3)
