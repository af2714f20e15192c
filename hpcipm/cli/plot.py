"""`hpcipm plot`."""

from argparse import Namespace

from hpcipm.analysis import plots
from hpcipm.case import load_case
from hpcipm.cli.printing import say, say_notes
from hpcipm.errors import InputError
from hpcipm.results.result import Result


def _draw_inputs(options: Namespace) -> int:
    if (
        len(options.results) > 1
        or options.field
        or options.history
        or options.window
        or options.cut
    ):
        raise InputError(
            "A case file has only its inputs to draw. Give it alone, or with --output."
        )
    path = options.output or options.results[0].with_suffix(".inputs.png")
    plots.save(plots.inputs_figure(load_case(options.results[0])), path)
    say(f"Wrote the picture {path}")
    return 0


def main(options: Namespace) -> int:
    if any(path.suffix.lower() == ".toml" for path in options.results):
        return _draw_inputs(options)
    results = [Result(path) for path in options.results]
    if options.history:
        figure, suffix = plots.history_figure(results), ".history.png"
    else:
        view = plots.View(options.cut and plots.Cut(*options.cut), options.boundary, options.mirror)
        figure, suffix = plots.field_figure(results, options.field, options.window, view), ".png"
    path = options.output or options.results[0].with_suffix(suffix)
    plots.save(figure, path)
    say_notes(results)
    say(f"Wrote the picture {path}")
    return 0
