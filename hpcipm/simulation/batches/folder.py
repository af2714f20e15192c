"""Where the batches of an unfinished study have their files."""

import shutil
from dataclasses import dataclass
from pathlib import Path

from hpcipm.results.files import OutputFiles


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
        self.remove()
        self.path.mkdir()

    def remove(self) -> None:
        shutil.rmtree(self.path, ignore_errors=True)
