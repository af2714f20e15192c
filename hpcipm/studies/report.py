"""A study's table, which also has a picture."""

from abc import ABC, abstractmethod
from pathlib import Path
from typing import TYPE_CHECKING

from hpcipm.results.files import OutputFiles
from hpcipm.results.table import Table

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Report(Table, ABC):
    @abstractmethod
    def figure(self) -> "Figure": ...

    def _write_beside(self, files: OutputFiles, suffix: str) -> tuple[Path, Path]:
        from hpcipm.analysis import plots

        table, picture = files.beside(f"{suffix}.csv"), files.beside(f"{suffix}.png")
        files.write_text(table, self.to_csv())
        plots.save(self.figure(), picture)
        return table, picture
