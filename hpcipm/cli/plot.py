"""`hpcipm plot`."""

from argparse import Namespace

from hpcipm.analysis import plots
from hpcipm.cli.printing import say, say_notes
from hpcipm.results.result import Result


def main(options: Namespace) -> int:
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
