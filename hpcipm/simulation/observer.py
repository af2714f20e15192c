"""What a run tells whoever watches it."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from hpcipm.arrays import Floats
from hpcipm.outputs.answers import Answers
from hpcipm.problem.problem import Problem
from hpcipm.simulation.progress import Progress


class SampledForce(NamedTuple):
    """Each has one value for each axis."""

    mean: Floats
    variance: Floats
    mean_error: Floats
    variance_error: Floats


@dataclass(frozen=True)
class Summary:
    """Of the steps that this run took. `reason` is empty if it finished."""

    reason: str
    progress: Progress
    steps: int
    events: Mapping[str, int]
    drifts: Mapping[str, float]  # relative changes of the conserved totals, less their net inflow
    seconds: Mapping[str, float]  # by phase, averaged over the ranks
    loop_seconds: float
    imbalance: float
    rebalances: int
    files: Sequence[Path]
    #: Of a sample set: the relative L1 standard errors of each variable's mean and variance.
    standard_errors: Mapping[str, tuple[float, float]]
    forces: Mapping[str, SampledForce]
    answers: Answers
    #: Of each condition on fields: its largest probability in any cell.
    peaks: Mapping[str, float]
    batches: int = 1  # in which the steps were taken
    failed: int = 0  # samples


class Observer:
    """Called on rank 0 alone. This one only logs the notes."""

    def note(self, text: str) -> None:
        logging.getLogger("hpcipm").warning("%s", text)

    def compiling(self) -> None:
        pass

    def begin(self, problem: Problem, ranks: int) -> None:
        pass

    def samples(self, done: int, under_way: int, total: int) -> None:
        """Before each batch."""

    def step(self, progress: Progress) -> None:
        pass

    def output(self, share: float) -> None:
        """Of the result's quantiles and the like."""

    def end(self, summary: Summary) -> None:
        pass


class Silent(Observer):
    def note(self, text: str) -> None:
        pass
