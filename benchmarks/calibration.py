"""Whether the brackets hold the truth, and whether the notes are given when they should be.

Run it as `python -m benchmarks.calibration [--count 324] [--first 5000] [--each]`. With
`--blast` it compares the example of that name with deterministic runs instead.
"""

import argparse
from collections.abc import Callable, Iterator, Sequence

import hpcipm
from benchmarks.common import SCRATCH, print_table
from benchmarks.problems.outcomes import BLAST, RIGHT, WRONG, Outcome, blast_errors, outcome_of
from benchmarks.problems.responses import (
    KINDS,
    METHODS,
    RESPONSES,
    UNFITTED,
    random_problem,
)


def _count(outcomes: Sequence[Outcome], test: Callable[[Outcome], bool]) -> str:
    return f"{sum(map(test, outcomes))} of {len(outcomes)}" if outcomes else ""


def _row(label: str, found: Sequence[Outcome]) -> list[str]:
    on_gauss = [o for o in found if o.problem.method in ("collocation", "ipm", "galerkin")]
    smooth = [o for o in on_gauss if o.problem.response == "smooth"]
    jumps = [o for o in on_gauss if o.problem.response == "jumping" and o.problem.inputs == 1]
    wrong, right = [o for o in found if o.error > WRONG], [o for o in found if o.error <= RIGHT]
    return [
        label,
        _count(found, lambda o: o.holds),
        _count(smooth, lambda o: o.is_narrow),
        _count(jumps, lambda o: o.width <= o.three_nodes),
        _count(wrong, lambda o: not o.notes),
        _count(right, lambda o: bool(o.notes)),
    ]


def rows(outcomes: Sequence[Outcome]) -> Iterator[list[str]]:
    yield _row("All", outcomes)
    for method in METHODS:
        yield _row(method, [o for o in outcomes if o.problem.method == method])
    for response in RESPONSES:
        yield _row(response, [o for o in outcomes if o.problem.response == response])
    for order in (1, 2):
        chosen = [o for o in outcomes if o.problem.tables["scheme"]["order"] == order]
        yield _row(f"order {order}", chosen)


def _print_blast() -> None:
    result = hpcipm.run(hpcipm.load_case(BLAST), output=SCRATCH / "blast.h5")
    errors = blast_errors(result, {}, 200, SCRATCH / "one-blast.h5")
    rows = [[name, f"{mean:.2%}", f"{std:.2%}"] for name, (mean, std) in errors.items()]
    print_table(["Answer", "Error of the mean", "Of the standard deviation"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--count", type=int, default=6 * len(KINDS))
    parser.add_argument("--first", type=int, default=UNFITTED)
    parser.add_argument("--each", action="store_true", help="print a line for each problem")
    parser.add_argument("--blast", action="store_true")
    options, outcomes = parser.parse_args(), []
    if options.blast:
        return _print_blast()
    for seed in range(options.first, options.first + options.count):
        outcomes.append(outcome_of(random_problem(seed), SCRATCH))
        if options.each:
            print(outcomes[-1], flush=True)
    heading = "Bracket holds", "Smooth: narrow", "Jump: three nodes", "Wrong, no note"
    print_table(["Problems", *heading, "Right, with a note"], rows(outcomes))


if __name__ == "__main__":
    main()
