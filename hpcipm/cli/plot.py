"""`hpcipm plot`."""

from argparse import Namespace

from hpcipm.analysis import plots
from hpcipm.case import load_case
from hpcipm.cli.printing import say, say_notes
from hpcipm.errors import InputError, listing
from hpcipm.results.result import Result

_OF_FIELDS = ("field", "window", "cut", "boundary", "mirror", "line", "band", "shape")


def _given(options: Namespace, *flags: str) -> list[str]:
    return [f"--{flag}" for flag in flags if getattr(options, flag)]


def _draw_inputs(options: Namespace) -> int:
    if len(options.results) > 1 or _given(options, "history", "number", *_OF_FIELDS):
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
    if options.number and (others := _given(options, "history", *_OF_FIELDS)):
        raise InputError(f"--number makes a picture of its own. Leave out {listing(others)}.")
    if options.shape and (others := _given(options, "history", "field", "line", "mirror")):
        raise InputError(f"--shape makes a picture of its own. Leave out {listing(others)}.")
    results, first = [Result(path) for path in options.results], options.results[0]
    cut = options.cut and plots.Cut(*options.cut)
    view = plots.View(cut, options.boundary, options.mirror, options.line, options.band)
    path, kind = options.output, "picture"
    if options.shape:
        path = path or first.with_suffix(".shape.png")
        plots.save(plots.shape_figure(results, options.window, view), path)
    elif path and path.suffix.lower() == ".csv":
        if options.history or options.number:
            raise InputError("The run has written those tables, as .history.csv and .numbers.csv.")
        plots.save(plots.field_table(results, options.field, options.window, view), path)
        kind = "table"
    elif options.history:
        path = path or first.with_suffix(".history.png")
        plots.save(plots.history_figure(results), path)
    elif options.number:
        path = path or first.with_suffix(".numbers.png")
        plots.save(plots.number_figure(results, options.number), path)
    else:
        path = path or first.with_suffix(".png")
        plots.save(plots.field_figure(results, options.field, options.window, view), path)
    say_notes(results)
    say(f"Wrote the {kind} {path}")
    return 0
