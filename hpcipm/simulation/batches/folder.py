"""Where the batches of an unfinished study have their files."""

import contextlib
import re
from dataclasses import dataclass
from pathlib import Path

from hpcipm.errors import InputError
from hpcipm.results.files import OutputFiles

_OWN = re.compile(r"\d+-\d+(\.\w+)?\.h5|hpcipm-.*\.partial")


@dataclass(frozen=True)
class Folder:
    path: Path

    def files(self, batch: range, tag: str = "") -> OutputFiles:
        return OutputFiles(self.path / f"{batch.start}-{batch.stop - 1}{tag}.h5")

    def latest(self, batch: range) -> Path | None:
        files = self.files(batch)
        return next((path for path in (files.checkpoint, files.result) if path.exists()), None)

    def states(self) -> list[Path]:
        """The results and the checkpoints, with the last batch first."""
        found = [*self.path.glob("*-*[0-9].h5"), *self.path.glob("*-*.checkpoint.h5")]
        found = [path for path in found if "snapshot" not in path.name]
        return sorted(found, key=lambda path: -int(path.name.partition(".")[0].partition("-")[2]))

    def empty(self) -> None:
        self.make_way()
        self.path.mkdir()

    def make_way(self) -> None:
        self.remove()
        if self.path.exists():
            raise InputError(
                f"The run needs the folder {self.path}, which holds other files. Move them, or "
                "choose another --output."
            )

    def remove(self) -> None:
        """But for any files that are not a run's."""
        with contextlib.suppress(OSError):
            for path in filter(lambda path: _OWN.fullmatch(path.name), [*self.path.iterdir()]):
                path.unlink()
            self.path.rmdir()
