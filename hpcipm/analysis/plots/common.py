"""Labels and files, for every kind of picture."""

import functools
import io
import textwrap
from collections.abc import Iterator, Sequence
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hpcipm.errors import InputError
from hpcipm.names import printable
from hpcipm.results.result import Result

NOTE_COLOUR = "darkred"


def plain(text: str) -> str:
    """Matplotlib would read the text between two dollar signs as TeX."""
    return printable(text).replace("$", r"\$")


def panel_grid(count: int) -> tuple[Figure, Iterator[Axes]]:
    columns = min(count, 2)
    rows = -(-count // columns)
    figure = Figure((5.2 * columns, 3.7 * rows), layout="constrained")
    return figure, (figure.add_subplot(rows, columns, index + 1) for index in range(count))


def save(content: Figure | str, path: Path) -> None:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        if isinstance(content, str):
            path.write_text(content, encoding="utf-8", newline="")
        else:
            content.savefig(path, format=path.suffix[1:] or "png", dpi=130, bbox_inches="tight")
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"Cannot write {path}: {reason}. Choose another --output.") from None


def finished(figure: Figure, path: Path | None = None) -> Figure:
    """Saved if there is a path, and fit for a notebook, which else needs pyplot to show it."""
    if path:
        save(figure, path)
    figure._repr_png_ = functools.partial(_as_png, figure)  # type: ignore[attr-defined]
    return figure


def _as_png(figure: Figure) -> bytes:
    figure.savefig(content := io.BytesIO(), format="png", dpi=100, bbox_inches="tight")
    return content.getvalue()


def add_notes(figure: Figure, results: Sequence[Result]) -> None:
    """Below the picture, so that a doubtful result never travels without its warning."""
    width = round(14 * figure.get_figwidth())
    lines = [
        line
        for result in results
        for note in result.notes
        for line in textwrap.wrap(f"{result.path.name}: {note}", width)
    ]
    if lines:
        figure.text(0.01, 0, plain("\n".join(lines)), va="top", size="small", color=NOTE_COLOUR)


def instant(result: Result) -> str:
    return result.case.course.instant(result.time, result.step)


def labels(results: Sequence[Result]) -> list[str]:
    stems = [result.path.stem for result in results]
    names = stems if len(set(stems)) == len(stems) else [str(result.path) for result in results]
    return [
        plain(name)
        + (
            ""
            if result.status == "finished" or result.reason == "snapshot"
            else f" ({result.status})"
        )
        for name, result in zip(names, results, strict=True)
    ]
