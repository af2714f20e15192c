"""A quick part of the random Riemann problems of `benchmarks/riemann.py`."""

from pathlib import Path

import pytest

from benchmarks.problems import riemann

#: The estimate is 29% here, and the true error 9.9%.
FALSE_ALARMS = {32}


@pytest.mark.parametrize("seed", range(len(riemann.KINDS)))
def test_the_default_method_keeps_up_with_collocation(seed):
    outcome = riemann.outcome_of(riemann.random_problem(seed), {}, Path(), Path())
    assert outcome.steps <= 1.3
    assert outcome.error <= 0.15
    if outcome.fine_error > 0.35:
        assert outcome.estimate > 0.25
    if outcome.fine_error < 0.1:
        assert (outcome.estimate > 0.25) == (seed in FALSE_ALARMS)
