"""Prints what a case costs, in microseconds per cell and step, by phase."""

import argparse
from dataclasses import dataclass

import hpcipm
from benchmarks.common import NOZZLE, SCRATCH, Settings, Source, print_table
from hpcipm.cli.arguments import overrides
from hpcipm.parallel import current_communicator
from hpcipm.problem.clock import LOOP_PHASES
from hpcipm.problem.problem import Problem
from hpcipm.results.files import OutputFiles
from hpcipm.simulation.observer import Silent, Summary
from hpcipm.simulation.simulate import simulate


@dataclass(init=False)
class Profile(Silent):
    problem: Problem
    summary: Summary
    ranks: int

    def begin(self, problem: Problem, ranks: int) -> None:
        self.problem, self.ranks = problem, ranks

    def end(self, summary: Summary) -> None:
        self.summary = summary

    def cost(self, phase: str | None = None) -> float:
        """Core-microseconds per cell and step, of one phase or of the whole loop."""
        seconds = self.summary.seconds.get(phase, 0.0) if phase else self.summary.loop_seconds
        return 1e6 * seconds * self.ranks / (self.problem.cells * self.summary.steps)


def profile(source: Source, settings: Settings) -> Profile:
    observer, files = Profile(), OutputFiles(SCRATCH / "profile.h5")
    simulate(
        hpcipm.load_case(source, settings), current_communicator(), files, False, True, observer
    )
    return observer


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", nargs="?", default=NOZZLE)
    parser.add_argument("--set", action="append", default=[], metavar="TABLE.KEY=VALUE")
    options = parser.parse_args()
    found = profile(options.case, overrides(options))
    if current_communicator().is_rank_zero:
        rows = [[phase or "all", f"{found.cost(phase):.3f}"] for phase in (*LOOP_PHASES, None)]
        print_table(["phase", "µs per cell and step"], rows)
