"""`hpcipm example`."""

import shlex
import tomllib
from argparse import Namespace
from pathlib import Path

from hpcipm.case.tables import choice
from hpcipm.cli.printing import say
from hpcipm.errors import InputError, listing

FOLDER = Path(__file__).parents[1] / "examples"


def main(options: Namespace) -> int:
    examples = {
        path.stem: path.read_text("utf-8")
        for path in sorted(FOLDER.glob("*.toml"), key=lambda p: p.stem)
    }
    if options.name is None:
        width = max(map(len, examples))
        for name, text in examples.items():
            say(f"{name:<{width}}  {text.splitlines()[0].lstrip('# ')}")
        say("Write one with `hpcipm example NAME [DIR]`.")
        return 0

    name = choice("example", options.name.removesuffix(".toml"), examples)
    files = [Path(f"{name}.toml")]
    if mesh := tomllib.loads(examples[name])["mesh"].get("file"):
        files += [Path(mesh), Path(mesh).with_suffix(".geo")]
    copies = {options.folder / file: (FOLDER / file).read_bytes() for file in files}
    try:
        for path, content in copies.items():
            if path.exists() and path.read_bytes() != content:
                raise InputError(f"{path} exists and differs. Move it, or give another folder.")
        for path, content in copies.items():
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(content)
    except OSError as error:
        raise InputError(
            f"Cannot write {error.filename}: {error.strerror}. Give another folder."
        ) from None
    say(f"Wrote {listing(map(str, copies))}")
    say(f"Run it with: hpcipm {shlex.quote(str(options.folder / files[0]))}")
    return 0
