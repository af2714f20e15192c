"""Pictures and error measures of results."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hpcipm.analysis.measures import errors_against
from hpcipm.case import Case
from hpcipm.errors import InputError, listing
from hpcipm.results.result import Result
from hpcipm.results.table import Table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Source = Result | str | os.PathLike[str]


def opened(source: Source) -> Result:
    return source if isinstance(source, Result) else Result(source)


def _listed(value: Any) -> list[Any]:
    return [value] if isinstance(value, Result | Case | str | os.PathLike) else list(value)


def plot(
    results: Source | Sequence[Source] | Case,
    *,
    field: str | Sequence[str] = (),
    window: Sequence[float] = (),
    cut: str | None = None,
    boundary: str | Sequence[str] = (),
    mirror: bool = False,
    line: Sequence[float] = (),
    band: bool = False,
    number: str | Sequence[str] = (),
    shape: bool = False,
    history: bool = False,
    output: str | os.PathLike[str] | None = None,
) -> "Figure":
    """Draw one result or several, or the random inputs of a `Case`, as a matplotlib figure.

    The keywords are the flags of `hpcipm plot`, such as `cut="y=0.8"`. Nothing is written unless
    `output` names a picture, or for a curve a CSV file. Raises `InputError`.

    >>> import hpcipm
    >>> figure = hpcipm.plot("rest.h5", field="pressure")
    >>> [axes.get_title() for axes in figure.axes]
    ['mean of pressure', 'variance of pressure']
    """
    from hpcipm.analysis import plots

    field, boundary, number, window, line = map(_listed, (field, boundary, number, window, line))
    flags = {"history": history, "number": number, "field": field, "window": window, "cut": cut}
    flags |= {"boundary": boundary, "mirror": mirror, "line": line, "band": band, "shape": shape}
    given, sources = [flag for flag, value in flags.items() if value], _listed(results)
    path = None if output is None else Path(output)
    is_table = path is not None and path.suffix.lower() == ".csv"
    if any(isinstance(each, Case) for each in sources):
        if len(sources) > 1 or given or is_table:
            raise InputError("A case has only its inputs to draw. Give it alone, or with --output.")
        return plots.finished(plots.inputs_figure(sources[0]), path)
    if not sources:
        raise InputError("There is nothing to draw. Give a result.")
    _refuse_beside("number", given, allowed=())
    _refuse_beside("shape", given, allowed=("window", "cut", "boundary", "band"))
    if is_table and (history or number):
        raise InputError("The run has written those tables, as .history.csv and .numbers.csv.")
    if is_table and shape:
        raise InputError("--shape makes only a picture. Give --output a name such as shape.png.")
    found = [*map(opened, sources)]
    view = plots.View(plots.Cut.of(cut) if cut else None, boundary, mirror, line, band)
    if path and is_table:
        plots.save(plots.field_table(found, field, window, view), path)
        path = None
    if shape:
        figure = plots.shape_figure(found, window, view)
    elif history:
        figure = plots.history_figure(found)
    elif number:
        figure = plots.number_figure(found, number)
    else:
        figure = plots.field_figure(found, field, window, view)
    return plots.finished(figure, path)


def _refuse_beside(flag: str, given: Sequence[str], allowed: Sequence[str]) -> None:
    if flag in given and (
        others := [f"--{each}" for each in given if each not in (flag, *allowed)]
    ):
        raise InputError(f"--{flag} makes a picture of its own. Leave out {listing(others)}.")


def compare(
    result: Source,
    reference: Source | None = None,
    *,
    exact: bool = False,
    window: Sequence[float] | None = None,
) -> Table:
    """Measure the errors of a result's fields against a `reference`, or the `exact` solution.

    The table has a row for each `quantity`, with the columns `l1_`, `l2_`, `rms_` and `delta_` of
    `mean` and `variance`. `window` keeps to the cells between two values of x.

    >>> import hpcipm
    >>> errors = hpcipm.compare("rest.h5", "rest.h5")
    >>> errors[0]["quantity"], errors[0]["l1_mean"]
    ('density', 0.0)
    """
    if exact == (reference is not None):
        raise InputError("compare needs either a reference result or exact=True. Give one.")
    results = [opened(each) for each in (result, reference) if each is not None]
    found = errors_against(results[0], None if exact else results[1], window)
    notes = [f"{each.path.name}: {note}" for each in results for note in each.notes]
    return Table([{"quantity": name, **row} for name, row in found.items()], notes)
