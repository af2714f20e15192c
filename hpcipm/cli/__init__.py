"""The command line: arguments, progress and messages."""

import os
import sys
from collections.abc import Sequence


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command line, by default with the program's own arguments. Gives the exit status.

    A script that registers a system and ends with `sys.exit(hpcipm.main())` has all the commands.
    """
    if sys.platform.startswith("win"):
        advice = "It needs POSIX locks and signals. Install it under WSL, which has them."
        print(f"hpcipm: error: hpcipm does not run on Windows itself. {advice}", file=sys.stderr)
        return 2
    # Ranks fill the cores already. This must come before numpy is first imported.
    for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    from hpcipm.cli.dispatch import dispatch

    return dispatch(arguments)
