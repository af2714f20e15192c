"""One random Riemann problem of each kind, on seeds that nothing was fitted to."""

from pathlib import Path

import pytest

from benchmarks.problems import riemann


@pytest.mark.slow
@pytest.mark.study
def test_the_default_method_keeps_up_with_collocation():
    seeds = range(riemann.UNFITTED, riemann.UNFITTED + len(riemann.KINDS))
    found = [riemann.outcome_of(riemann.random_problem(s), {}, Path(), Path()) for s in seeds]
    for outcome in found:
        assert outcome.steps <= 1.3, str(outcome)
        assert outcome.error <= 0.15, str(outcome)
        assert outcome.estimate > 0.25 or outcome.fine_error <= 0.35, str(outcome)
    # The estimate leans toward a false alarm, so it is only their share that is bounded.
    alarms = [outcome.estimate > 0.25 for outcome in found if outcome.fine_error < 0.1]
    assert sum(alarms) <= 0.1 * len(alarms)
