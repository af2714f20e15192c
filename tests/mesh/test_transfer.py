"""A place takes the cell that it lies in, whatever centroid is nearer."""

import itertools

import numpy as np
import pytest

from hpcipm.mesh.mesh import Mesh
from hpcipm.mesh.transfer import Donors

CORNERS = {
    1: [[0], [1]],
    2: [[0, 0], [1, 0], [1, 1], [0, 1]],
    3: [[*xy, z] for z in (0, 1) for xy in ([0, 0], [1, 0], [1, 1], [0, 1])],
}


def donors(ranges, dimension):
    """Of boxes that have these ranges along x, and the size 1 across."""
    unit = np.array(CORNERS[dimension], float)
    boxes = np.array([np.c_[low + (high - low) * unit[:, 0], unit[:, 1:]] for low, high in ranges])
    cells = np.arange(len(boxes) * len(unit)).reshape(len(boxes), -1)
    return Donors(Mesh(boxes.reshape(-1, dimension), cells, {}), boxes.mean(axis=1))


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_a_thick_cell_keeps_its_places_beside_many_thin_ones(dimension):
    edges = np.r_[np.linspace(-0.01, 0, 101), 1]
    places = np.random.default_rng(1).random((300, dimension))
    places[:, 0] = 0.02 * places[:, 0] - 0.01
    found = donors(itertools.pairwise(edges), dimension)(places)
    np.testing.assert_array_equal(found, np.searchsorted(edges, places[:, 0]) - 1)


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_a_place_in_a_wall_or_outside_takes_the_cell_on_its_own_side(dimension):
    places = np.full((4, dimension), 0.01)
    places[:, 0] = -5, 0.02, 0.08, 5
    assert donors([(-0.01, 0), (0.1, 2)], dimension)(places).tolist() == [0, 0, 1, 1]
