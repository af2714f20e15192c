"""`hpcipm run`."""

from argparse import Namespace

from hpcipm.case import load_case
from hpcipm.cli.arguments import overrides
from hpcipm.cli.console import Console
from hpcipm.parallel import Communicator
from hpcipm.results.files import OutputFiles
from hpcipm.results.result import Result
from hpcipm.simulation.simulate import simulate

STOPPED_EARLY = 75  # EX_TEMPFAIL
EXIT_STATUSES = {"finished": 0, "incomplete": 3, "stopped": STOPPED_EARLY}


def main(options: Namespace, communicator: Communicator) -> int:
    case = communicator.on_rank_zero(lambda: load_case(options.case, overrides(options)))
    files = OutputFiles(options.output or case.result_path)
    with Console() as console:
        outcome = simulate(case, communicator, files, options.resume, options.overwrite, console)
    return EXIT_STATUSES[communicator.on_rank_zero(lambda: Result(outcome).status)]
