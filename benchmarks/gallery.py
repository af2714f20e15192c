"""Runs the examples in docs/gallery.md and redraws it: python -m benchmarks.gallery [NAME...]."""

import contextlib
import re
import sys

from PIL import Image

from benchmarks.common import FIGURES, ROOT, SCRATCH
from hpcipm.cli import main as hpcipm

_WIDTH = 760  # pixels, at most


def main(wanted: list[str]) -> None:
    page = (ROOT / "docs" / "gallery.md").read_text()
    for name, flags in re.findall(r"(?m)^    hpcipm plot (\S+)\.h5 (.*)", page):
        if wanted and name not in wanted:
            continue
        (folder := SCRATCH / "gallery").mkdir(exist_ok=True)
        with contextlib.chdir(folder):
            for command in (f"example {name}", f"{name}.toml --resume", f"plot {name}.h5 {flags}"):
                if status := hpcipm(command.split()):
                    raise SystemExit(status)
        picture = Image.open(folder / f"{name}.png").convert("RGB")
        picture.thumbnail((_WIDTH, 2 * _WIDTH), Image.Resampling.LANCZOS)
        picture.quantize(256, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE).save(
            FIGURES / f"gallery-{name}.png", optimize=True
        )


if __name__ == "__main__":
    main(sys.argv[1:])
