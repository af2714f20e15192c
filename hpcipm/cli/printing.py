"""Plain text for standard output."""

import contextlib
import sys
from collections.abc import Sequence
from typing import TYPE_CHECKING

from hpcipm.names import printable
from hpcipm.results.table import aligned_lines

if TYPE_CHECKING:
    from hpcipm.results.result import Result


def say(text: str) -> None:
    encoding = sys.stdout.encoding or "utf-8"
    with contextlib.suppress(OSError):  # a closed pipe or a full log must not end a run
        print(printable(text).encode(encoding, "replace").decode(encoding), flush=True)


def say_fact(label: str, text: str) -> None:
    say(f"  {label:<9} {text}")


def say_notes(results: Sequence["Result"]) -> None:
    """On standard error, which keeps a table or JSON whole."""
    with contextlib.redirect_stdout(sys.stderr):
        for result in results:
            for note in result.notes:
                say(f"Note on {result.path}: {note}")


def say_table(rows: Sequence[Sequence[str]]) -> None:
    for line in aligned_lines(rows):
        say(line)
