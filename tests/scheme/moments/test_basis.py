"""The factored basis against the plain matrices."""

import numpy as np
import pytest

from hpcipm.scheme.moments.basis import factored_basis, to_modes, to_nodes
from hpcipm.simd import Kernel, scratch
from hpcipm.uncertainty import DISTRIBUTIONS, RandomSpace

FLAT, SKEWED = DISTRIBUTIONS["uniform"], DISTRIBUTIONS["beta"]


@Kernel
def _both_ways(basis, element, modes, expanded, nodes, projected):
    to_nodes(basis, element, modes, expanded)
    to_modes(basis, element, nodes, projected)


@pytest.mark.parametrize(
    ("inputs", "symmetric"),
    [
        ([FLAT(low=0, high=1)], True),
        ([SKEWED(low=0, high=1, a=2, b=5, elements=2), FLAT(low=0, high=1)], True),
        ([FLAT(low=0, high=1), FLAT(low=2, high=3), SKEWED(low=0, high=1, a=2, b=5)], False),
    ],
)
def test_both_ways_agree_with_the_matrices(inputs, symmetric):
    space = RandomSpace(dict(zip("abc", inputs, strict=False)), degree=3, nodes=5)
    basis, element = factored_basis(space, states=2), len(space.elements) - 1
    count, generator = space.weights.shape[1], np.random.default_rng(0)
    modes, projected = (scratch(len(space.modes), (2,)) for _ in range(2))
    nodes, expanded = (scratch(count + 3, (2,)) for _ in range(2))
    modes[:], nodes[:] = generator.normal(size=modes.shape), generator.normal(size=nodes.shape)
    _both_ways.specialized()(basis, element, modes, expanded, nodes, projected)

    assert basis.symmetric == symmetric
    expected = np.tensordot(space.basis[element], modes, 1)
    np.testing.assert_allclose(expanded[:count], expected, atol=1e-12)
    assert (expanded[count:] == expanded[count - 1]).all()
    expected = np.tensordot(space.projection[element], nodes[:count], 1)
    np.testing.assert_allclose(projected, expected, atol=1e-13)
