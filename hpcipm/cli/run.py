"""`hpcipm run`."""

from argparse import Namespace

from hpcipm.case import load_case
from hpcipm.cli.arguments import overrides
from hpcipm.cli.console import Console
from hpcipm.parallel import Communicator
from hpcipm.results.files import OutputFiles
from hpcipm.simulation.simulate import simulate

STOPPED_EARLY = 75  # EX_TEMPFAIL


def main(options: Namespace, communicator: Communicator) -> int:
    case = communicator.on_rank_zero(lambda: load_case(options.case, overrides(options)))
    files = OutputFiles(options.output or case.result_path)
    with Console() as console:
        outcome = simulate(case, communicator, files, options.resume, options.overwrite, console)
    return 0 if outcome == files.result else STOPPED_EARLY
