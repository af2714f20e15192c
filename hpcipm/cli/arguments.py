"""The commands and their flags."""

import argparse
import re
import sys
import tomllib
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NoReturn

from hpcipm.errors import InputError, suggestion
from hpcipm.version import __version__

COMMANDS = {
    "run": "solve a case; the word run may be left out",
    "check": "validate a case and its mesh",
    "example": "list the examples, or write one",
    "plot": "draw results, or the random inputs of a case",
    "compare": "measure a result's errors",
    "sweep": "run a case for several values of one key",
    "verify": "find each number's error from the mesh, the nodes, the iteration and the filter",
    "convert": "store a large mesh so that each rank reads only its part",
    "serve": "give a case's numbers to UQ tools, as a UM-Bridge model",
    "schema": "print a JSON Schema of the case file, for editors",
    "doctor": "say what is installed, and how to mend what is missing",
}
_EXIT_STATUS = (
    "exit status: 0 finished; 1 the computation failed; 2 bad input or a missing dependency; "
    "3 some samples failed; 75 stopped early, and --resume continues"
)


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        self._negative_number_matcher = re.compile(r"-\.?\d")  # or -1e-3 passes for a flag

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See `{self.prog} --help`.")


def _file(text: str) -> Path:
    """A `Path` would drop the final slash, and make a file of the folder's name."""
    if text.endswith("/"):
        raise argparse.ArgumentTypeError(f"{text} is a folder. Add a file name, such as a.h5")
    return Path(text)


def parser() -> argparse.ArgumentParser:
    description = (
        "Says what uncertain inputs do to a flow with shocks. Start with `hpcipm example`."
    )
    root = _Parser(prog="hpcipm", description=description, epilog=_EXIT_STATUS)
    root.add_argument("--version", action="version", version=f"hpcipm {__version__}")
    subparsers = root.add_subparsers(dest="command", required=True, metavar="COMMAND")
    run, check, example, plot, compare, sweep, verify, convert, serve, *_ = (
        subparsers.add_parser(name, help=text, description=text, allow_abbrev=False)
        for name, text in COMMANDS.items()
    )
    for command in (run, check, sweep, verify, serve):
        command.add_argument("case", type=Path, metavar="CASE", help="a TOML case file")
        command.add_argument(
            "--set",
            action="append",
            default=[],
            metavar="TABLE.KEY=VALUE",
            help="override a key; VALUE is TOML, or else plain text",
        )
    run.add_argument("--output", type=_file, metavar="FILE", help="default: CASE with .h5")
    run.add_argument("--resume", action="store_true", help="continue a checkpoint or a result")
    run.add_argument("--overwrite", action="store_true", help="discard a checkpoint")

    example.add_argument("name", nargs="?", metavar="NAME")
    example.add_argument("folder", nargs="?", type=Path, default=Path(), metavar="DIR")

    plot.add_argument("results", nargs="+", type=Path, metavar="RESULT")
    plot.add_argument(
        "--output", type=Path, metavar="FILE", help="default: RESULT with .png; .csv for a table"
    )
    plot.add_argument(
        "--field",
        action="append",
        default=[],
        help="a quantity, or a path such as quantile/0.95/pressure",
    )
    plot.add_argument("--history", action="store_true", help="draw what was monitored")
    plot.add_argument(
        "--window",
        nargs="+",
        type=float,
        default=[],
        metavar="END",
        help="the ends of the horizontal axis, and for a map also of the vertical one",
    )
    plot.add_argument("--cut", metavar="AXIS=VALUE", help="the plane to draw in 3D, such as z=0.5")
    plot.add_argument(
        "--boundary",
        action="append",
        default=[],
        metavar="NAME",
        help="draw the values on this boundary",
    )
    plot.add_argument("--mirror", action="store_true", help="draw both halves if axisymmetric")
    plot.add_argument(
        "--line",
        nargs="+",
        type=float,
        default=[],
        metavar="COORDINATE",
        help="draw the values on the line between two points",
    )
    plot.add_argument("--band", action="store_true", help="draw a curve's mean with its spread")
    plot.add_argument(
        "--number",
        action="append",
        default=[],
        metavar="NAME",
        help="draw the distribution and the causes of one of output.numbers",
    )
    plot.add_argument("--shape", action="store_true", help="draw a deformed boundary with its band")

    family = verify.add_mutually_exclusive_group()
    family.add_argument(
        "--refine", type=int, choices=(1, 2, 3), default=1, help="how many finer meshes to make"
    )
    family.add_argument(
        "--meshes",
        nargs="+",
        type=Path,
        default=[],
        metavar="MESH",
        help="your own finer or coarser ones",
    )

    convert.add_argument("mesh", type=Path, metavar="MESH", help="a mesh file of any format")
    convert.add_argument("--output", type=_file, metavar="FILE", help="default: MESH with .mesh.h5")

    serve.add_argument("--host", default="127.0.0.1", help="the address; default: 127.0.0.1")
    serve.add_argument("--port", type=int, default=4242, help="default: 4242; 0 takes a free one")

    compare.add_argument("result", type=Path, metavar="RESULT")
    compare.add_argument("reference", nargs="?", type=Path, metavar="REFERENCE")
    compare.add_argument("--json", action="store_true", help="print JSON instead of a table")
    sweep.add_argument("values", metavar="TABLE.KEY=V1,V2,...")
    sweep.add_argument("--reference", type=Path, metavar="FILE")
    sweep.add_argument("--output", type=Path, metavar="DIR", help="default: CASE with .sweep")
    for command in (compare, sweep):
        command.add_argument("--exact", action="store_true", help="use the exact Riemann solution")
        command.add_argument(
            "--window",
            nargs=2,
            type=float,
            metavar=("A", "B"),
            help="measure only where A <= x <= B",
        )
    return root


def parse(arguments: Sequence[str] | None) -> argparse.Namespace:
    words = list(sys.argv[1:] if arguments is None else arguments) or ["--help"]
    first = words[0]
    if first not in (*COMMANDS, "-h", "--help", "--version"):
        if first.isalpha() and not Path(first).exists():
            choices = [*COMMANDS, *(path.name for path in Path().glob(f"{first}.toml"))]
            raise InputError(
                f'"{first}" is neither a case file nor a command. {suggestion(first, choices)}'
            )
        words.insert(0, "run")
    options = parser().parse_args(words)
    references = "exact" in options and options.exact + bool(options.reference)
    if references == 2 or (options.command == "compare" and not references):
        raise InputError(f"{options.command} needs either a reference result or --exact. Give one.")
    return options


def split_assignment(text: str) -> tuple[str, str]:
    key, equals, value = text.partition("=")
    if not equals:
        raise InputError(f'"{text}" has no value. Write TABLE.KEY=VALUE, such as method.degree=8.')
    return key.strip(), value.strip()


def toml_or_text(text: str) -> object:
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        return float(text) if re.fullmatch(r"[-+]?(\.\d+|\d+\.)", text) else text


def override(key: str, value: object) -> dict[str, object]:
    """A path on the command line is relative to the working directory, not to the case."""
    is_path = key.lower() in ("mesh.file", "output.file", "initial.from")
    is_path |= key.lower() == "method.points" and isinstance(value, str)
    return {key: str(Path(str(value)).absolute()) if is_path else value}


def overrides(options: argparse.Namespace) -> dict[str, object]:
    found: dict[str, object] = {}
    for key, text in map(split_assignment, options.set):
        found |= override(key, toml_or_text(text))
    return found
