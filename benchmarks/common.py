"""What the studies share."""

import hashlib
import itertools
import logging
import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import hpcipm
from hpcipm.analysis.exact import Statistics, exact_statistics

if TYPE_CHECKING:
    from matplotlib.figure import Figure

ROOT = Path(__file__).parents[1]
EXAMPLES = ROOT / "hpcipm" / "examples"
NOZZLE, SOD, HIGH_DENSITY = (
    ROOT / "nozzle.toml",
    EXAMPLES / "sod.toml",
    EXAMPLES / "high-density.toml",
)
SCRATCH = ROOT / "build" / "studies"
FIGURES = ROOT / "docs" / "figures"
COLLOCATION = {"method.name": "collocation"}
UNFILTERED = {"filter.name": "none"}
#: The method as the paper has it.
UNGUARDED = {"method.guard": False}

Settings = Mapping[str, object]
Source = Path | Mapping[str, object]

logging.getLogger("hpcipm").setLevel(logging.ERROR)  # notes on unused keys
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
SCRATCH.mkdir(parents=True, exist_ok=True)


def solved(source: Source, settings: Settings) -> hpcipm.Result:
    """Each run is kept under build/, so an interrupted study continues where it was."""
    case = hpcipm.load_case(source, settings)
    name = hashlib.sha256(case.to_toml().encode()).hexdigest()[:16]
    result = hpcipm.run(case, output=SCRATCH / f"{name}.h5", resume=True)
    if result.status != "finished":
        raise SystemExit("Stopped. Run the same command to continue.")
    return result


_EXACT: dict[str, Statistics] = {}


def exact(result: hpcipm.Result) -> Statistics:
    """Computed once for all methods on one problem and mesh."""
    inputs = [(name, d.support) for name, d in result.case.random.items()]
    key = repr((result.case.initial, inputs, len(result.volumes), result.time))
    if key not in _EXACT:
        _EXACT[key] = exact_statistics(result)
    return _EXACT[key]


def print_table(heading: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    for row in itertools.chain([heading, ["---"] * len(heading)], rows):
        print("| " + " | ".join(map(str, row)) + " |", flush=True)


def save_figure(figure: "Figure", name: str) -> None:
    """With a palette, which keeps the file small enough for the repository."""
    from PIL import Image

    from hpcipm.analysis.plots.common import NOTE_COLOUR

    FIGURES.mkdir(parents=True, exist_ok=True)
    path = FIGURES / f"{name}.png"
    for notes in [text for text in figure.texts if text.get_color() == NOTE_COLOUR]:
        notes.remove()  # they name scratch files, and the manual's text has what they say
    figure.savefig(path, dpi=90, bbox_inches="tight")
    Image.open(path).convert("RGB").quantize(
        256, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE
    ).save(path, optimize=True)
    print(f"Wrote {path.relative_to(ROOT)}", flush=True)
