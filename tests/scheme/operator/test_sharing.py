"""A flux that a neighbour lends has the bits that the cell would find by itself."""

import numpy as np
import pytest
from support.cases import BOX, assert_same_bits, solve

from benchmarks.problems.squares import square, write_su2
from hpcipm.scheme.operator import sharing


@pytest.mark.parametrize("flux", ["hll", "hllc", "rusanov"])
def test_lending_changes_no_bit(flux, monkeypatch):
    write_su2(square(10, "mixed"))
    settings = {"method.name": "collocation", "scheme": {"flux": flux, "order": 2}}
    shares, mirrored = [], sharing._are_mirrored

    def counted(*arguments):
        shares.append((found := mirrored(*arguments)).mean())
        return found

    monkeypatch.setattr(sharing, "_are_mirrored", counted)
    lent = solve(BOX, settings)
    monkeypatch.setattr(sharing, "_are_mirrored", lambda *args: np.zeros_like(mirrored(*args)))
    assert_same_bits(lent, solve(BOX, settings, output="alone.h5"))
    assert shares == [1.0]
