"""Runs a command, and turns whatever goes wrong, on any ranks, into one message."""

import contextlib
import importlib
import io
import os
import sys
import traceback
from collections.abc import Sequence
from pathlib import Path

from hpcipm.cli.arguments import parse
from hpcipm.errors import HpcipmError
from hpcipm.names import printable
from hpcipm.parallel import current_communicator
from hpcipm.parallel.launch import launched_as

_COLLECTIVE = ("run", "sweep", "verify", "serve", "doctor")
_INTERRUPTED = 130


def dispatch(arguments: Sequence[str] | None) -> int:
    is_rank_zero, communicator = launched_as()[1] == 0, None
    try:
        with (
            contextlib.nullcontext() if is_rank_zero else contextlib.redirect_stdout(io.StringIO())
        ):
            options = parse(arguments)
        if options.command in _COLLECTIVE:
            communicator = current_communicator()
            with communicator.ending_together(_report):
                return importlib.import_module(f"hpcipm.cli.{options.command}").main(
                    options, communicator
                )
        return (
            importlib.import_module(f"hpcipm.cli.{options.command}").main(options)
            if is_rank_zero
            else 0
        )
    except Exception as error:
        if is_rank_zero:
            return _report(error)
        # Without MPI to hold them, ranks that fail first would have rank 0 killed unheard.
        return getattr(error, "exit_status", 1) if communicator else 0
    except KeyboardInterrupt:
        return _INTERRUPTED


def _report(error: BaseException) -> int:
    if os.environ.get("HPCIPM_TRACEBACK"):
        traceback.print_exception(error)
    if isinstance(error, HpcipmError):
        message = str(error)
    elif isinstance(error, MemoryError):
        message = "Out of memory. Use fewer cells, modes or nodes, or more machines."
    else:
        size, rank = launched_as()
        frame = traceback.extract_tb(error.__traceback__)[-1]
        message = (
            f"Unexpected {type(error).__name__}{f' on rank {rank}' * (size > 1)} "
            f"({Path(frame.filename).name}, line {frame.lineno}): {error}. "
            "Run `hpcipm doctor`, and set HPCIPM_TRACEBACK=1 for the details."
        )
    print(f"hpcipm: error: {printable(message)}", file=sys.stderr, flush=True)
    return getattr(error, "exit_status", 1)
