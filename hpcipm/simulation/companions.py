"""The files beside a result: the index for ParaView, and the tables."""

import contextlib
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

from numpy.typing import ArrayLike

from hpcipm.errors import InputError
from hpcipm.outputs.monitors import Monitors
from hpcipm.problem.context import Context
from hpcipm.results.files import OutputFiles
from hpcipm.results.result import Result
from hpcipm.results.tables import answers_csv, history_csv, samples_csv, samples_heading
from hpcipm.results.xdmf import XdmfIndex


class Companions:
    """Its methods are collective. Make it before the result replaces an earlier one."""

    def __init__(self, context: Context, files: OutputFiles) -> None:
        self._context, self._files, self._index = context, files, XdmfIndex()
        cases = [context.case]
        with contextlib.suppress(InputError):
            cases += [Result(files.result).case] if context.communicator.is_rank_zero else []
        self._headings = [",".join(samples_heading(case)) for case in cases]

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
        samples = communicator.on_rank_zero(
            lambda: files.samples_table(case.input_files, self._headings)
        )
        if case.output.numbers and case.random:
            written.append(self._write(samples, lambda: samples_csv(case, arrays)))
        communicator.on_rank_zero(
            lambda: files.remove_leftovers(
                len(snapshot_times), [*written, *case.input_files], samples
            )
        )
        return written

    def _write(self, path: Path, text: Callable[[], str]) -> Path:
        self._context.communicator.on_rank_zero(lambda: self._files.write_text(path, text()))
        return path
