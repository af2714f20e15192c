"""The pieces in which cells are dealt to the ranks."""

import numpy as np
import pytest

from hpcipm.setup.memory import MAX_CELLS
from hpcipm.setup.pieces import deal, pieces_per_rank, run_length


@pytest.mark.parametrize("ranks", [2, 7, 64])
@pytest.mark.parametrize("extents", [[1.0], [3.0, 1.0], [1.0, 2.0, 1.5]])
def test_pieces_share_any_wave_evenly(extents, ranks):
    generator, dimension = np.random.default_rng(5), len(extents)
    points = generator.uniform(size=(200_000, dimension)) ** 1.3 * extents  # a graded mesh
    owners = deal(points, np.ones(len(points)), 48 * ranks, ranks)
    assert np.ptp(np.bincount(owners, minlength=ranks)) <= 48  # one point for each piece
    directions = [*np.eye(dimension), *generator.normal(size=(3, dimension))]
    arrivals = [points @ direction for direction in directions]
    for arrival in (*arrivals, np.linalg.norm(points - 0.5, axis=1)):
        reached = np.bincount(owners[arrival < np.quantile(arrival, 0.4)], minlength=ranks)
        assert reached.max() < 1.3 * reached.mean()  # compact parts give 2 or 2.5


@pytest.mark.parametrize(("length", "joined"), [(6.0, True), (1.5, False)])
def test_in_a_duct_the_pieces_join_up_to_strips_that_share_a_cross_front(length, joined):
    points = np.random.default_rng(7).uniform(size=(40_000, 2))
    width = 1 - 0.6 * np.sin(np.pi * points[:, 0]) * joined
    owners = deal(
        np.stack([length * points[:, 0], width * points[:, 1]], 1), np.ones(40_000), 160, 4, True
    )
    assert (np.mean(owners == (4 * points[:, 1]).astype(int)) > 0.9) == joined
    reached = np.bincount(owners[points[:, 0] < 0.3])
    assert reached.max() < 1.1 * reached.mean()


@pytest.mark.parametrize("ranks", [2, 64, 1024, 16384])
def test_the_table_that_every_rank_holds_is_small_for_the_largest_mesh(ranks):
    runs = MAX_CELLS // run_length(MAX_CELLS, ranks, 3)
    assert 8 * ranks * pieces_per_rank(MAX_CELLS, ranks, 3) <= runs <= 2**20


def test_pieces_follow_the_weights():
    points = np.random.default_rng(6).uniform(size=(50_000, 2))
    weights = np.where(np.hypot(*points.T) < 0.2, 100.0, 1.0)
    shares = np.bincount(deal(points, weights, 40, 5), weights)
    np.testing.assert_allclose(shares, weights.sum() / 5, rtol=0.02)
