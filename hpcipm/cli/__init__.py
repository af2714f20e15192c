"""The command line: arguments, progress and messages."""

import os
from collections.abc import Sequence


def main(arguments: Sequence[str] | None = None) -> int:
    # Ranks fill the cores already. This must come before numpy is first imported.
    for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    from hpcipm.cli.dispatch import dispatch

    return dispatch(arguments)
