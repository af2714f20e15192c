"""`hpcipm verify`."""

from argparse import Namespace

from hpcipm.case import load_case
from hpcipm.cli.arguments import overrides
from hpcipm.cli.console import ProgressOnly, shown
from hpcipm.cli.printing import say, say_fact, say_table
from hpcipm.cli.run import EXIT_STATUSES, STOPPED_EARLY
from hpcipm.parallel import Communicator
from hpcipm.results.files import OutputFiles
from hpcipm.studies.budget import Budget
from hpcipm.studies.runs import Runner, StoppedError
from hpcipm.studies.verification import Verification


def main(options: Namespace, communicator: Communicator) -> int:
    case = communicator.on_rank_zero(lambda: load_case(options.case, overrides(options)))
    runner = Runner(communicator, ProgressOnly, say)
    try:
        budget = Verification(case, runner, options.meshes).budget(options.refine)
    except StoppedError as stop:
        runner.say(str(stop))
        return STOPPED_EARLY
    communicator.on_rank_zero(lambda: _report(budget, OutputFiles(case.result_path)))
    return EXIT_STATUSES["finished" if budget.is_complete else "incomplete"]


def _report(budget: Budget, files: OutputFiles) -> None:
    say("The error budget, in each number's own units:")
    rows = (
        [number, statistic, f"{value:.6g}", *(f"{error:.2g}" for error in errors)]
        for number, statistic, value, *errors in (row.values() for row in budget)
    )
    say_table([budget.columns, *rows])
    for sentence in budget.verdicts():
        say(sentence)
    for note in budget.notes:
        say_fact("note", note)
    table, picture = budget._write(files)
    say(f"Wrote {shown(table)} and {shown(picture)}")
