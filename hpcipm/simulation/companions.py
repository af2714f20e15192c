"""The files beside a result: the index for ParaView, and the tables."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

from numpy.typing import ArrayLike

from hpcipm.outputs.monitors import Monitors
from hpcipm.problem.context import Context
from hpcipm.results.files import OutputFiles
from hpcipm.results.tables import answers_csv, history_csv, samples_csv
from hpcipm.results.xdmf import XdmfIndex


class Companions:
    """Its methods are collective."""

    def __init__(self, context: Context, files: OutputFiles) -> None:
        self._context, self._files, self._index = context, files, XdmfIndex()

    def write_index(self, snapshot_times: Sequence[float], last: Mapping[float, Path]) -> Path:
        series = {time: self._files.snapshot(k) for k, time in enumerate(snapshot_times)}
        return self._write(
            self._files.beside(".xdmf"), lambda: self._index.text({**series, **last})
        )

    def of_result(
        self,
        monitors: Monitors,
        arrays: Mapping[str, ArrayLike],
        snapshot_times: Sequence[float],
        time: float,
    ) -> list[Path]:
        """Writes them, and removes what earlier runs have left. Gives all the result's files."""
        files, case, communicator = self._files, self._context.case, self._context.communicator
        written = [files.result, self.write_index(snapshot_times, {time: files.result})]
        if monitors.wanted:
            written.append(self._write(files.beside(".history.csv"), lambda: history_csv(arrays)))
        if case.output.numbers:
            path = files.beside(".numbers.csv")
            written.append(self._write(path, lambda: answers_csv(monitors.answers)))
        if case.output.numbers and case.random:
            path = communicator.on_rank_zero(lambda: files.samples_table(case.input_files))
            written.append(self._write(path, lambda: samples_csv(case, arrays)))
        communicator.on_rank_zero(
            lambda: files.remove_leftovers(len(snapshot_times), [*written, *case.input_files])
        )
        return written

    def _write(self, path: Path, text: Callable[[], str]) -> Path:
        self._context.communicator.on_rank_zero(lambda: self._files.write_text(path, text()))
        return path
