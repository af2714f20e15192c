"""`hpcipm plot`."""

from argparse import Namespace

from hpcipm.api.looking import plot
from hpcipm.case import load_case
from hpcipm.cli.printing import say, say_notes
from hpcipm.results.result import Result

_FLAGS = "field window cut boundary mirror line band number shape history"
_SUFFIXES = {"shape": ".shape", "history": ".history", "number": ".numbers"}


def main(options: Namespace) -> int:
    flags = {name: getattr(options, name) for name in _FLAGS.split()}
    sources = [load_case(p) if p.suffix.lower() == ".toml" else Result(p) for p in options.results]
    results = [each for each in sources if isinstance(each, Result)]
    kind = next((suffix for flag, suffix in _SUFFIXES.items() if flags[flag]), "")
    path = options.output or options.results[0].with_suffix(f"{kind if results else '.inputs'}.png")
    plot(sources, output=path, **flags)  # type: ignore[arg-type]
    say_notes(results)
    say(f"Wrote the {'table' if path.suffix.lower() == '.csv' else 'picture'} {path}")
    return 0
