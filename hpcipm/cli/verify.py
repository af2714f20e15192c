"""`hpcipm verify`."""

from argparse import Namespace

from hpcipm.case import load_case
from hpcipm.cli.arguments import overrides
from hpcipm.cli.console import ProgressOnly, shown
from hpcipm.cli.printing import say, say_fact, say_table
from hpcipm.cli.run import EXIT_STATUSES, STOPPED_EARLY
from hpcipm.errors import InputError
from hpcipm.parallel import Communicator
from hpcipm.results.files import OutputFiles
from hpcipm.studies.budget import Budget, Row
from hpcipm.studies.runs import Runner, StoppedError
from hpcipm.studies.verification import Verification


def main(options: Namespace, communicator: Communicator) -> int:
    case = communicator.on_rank_zero(lambda: load_case(options.case, overrides(options)))
    for path in communicator.on_rank_zero(lambda: [p for p in options.meshes if not p.exists()]):
        raise InputError(f"--meshes: there is no file {path}. Check its name.")
    runner = Runner(communicator, ProgressOnly, say)
    try:
        budget = Verification(case, runner).budget(options.refine, options.meshes)
    except StoppedError as stop:
        how = "Raise time.max_steps" if str(stop) == "max_steps" else "Run the same command"
        runner.say(f"Stopped early ({stop}). {how} to continue.")
        return STOPPED_EARLY
    communicator.on_rank_zero(lambda: _report(budget, OutputFiles(case.result_path)))
    return EXIT_STATUSES["finished" if budget.is_complete else "incomplete"]


def _report(budget: Budget, files: OutputFiles) -> None:
    from hpcipm.analysis import plots

    say("The error budget, in each number's own units:")
    rows = (
        [*row[:2], f"{row.value:.6g}", *(f"{error:.2g}" for error in row[3:])]
        for row in budget.rows
    )
    say_table([Row._fields, *rows])
    for sentence in budget.verdicts():
        say(sentence)
    for note in budget.notes:
        say_fact("note", note)
    table, picture = files.beside(".verify.csv"), files.beside(".verify.png")
    files.write_text(table, budget.to_csv())
    plots.save(budget.figure(), picture)
    say(f"Wrote {shown(table)} and {shown(picture)}")
