"""The files beside a result: those for ParaView, and the tables."""

import contextlib
import csv
import math
from collections.abc import Mapping, Sequence
from pathlib import Path

from hpcipm.case import Case
from hpcipm.errors import InputError
from hpcipm.parallel import Communicator
from hpcipm.results.boundaries import write_boundaries
from hpcipm.results.files import OutputFiles
from hpcipm.results.result import Result, group_in
from hpcipm.results.spreadsheets import answers_csv, history_csv, samples_csv, samples_heading
from hpcipm.results.xdmf import XdmfIndex


class Companions:
    """Its methods are collective. Make it before the result replaces an earlier one."""

    def __init__(self, communicator: Communicator, case: Case, files: OutputFiles) -> None:
        self._communicator, self._files, self._index = communicator, files, XdmfIndex()
        self._inputs = {*case.input_files, (case.path.parent / (case.mesh.file or "")).resolve()}
        cases = [case]
        with contextlib.suppress(InputError):
            cases += [Result(files.result).case] if communicator.is_rank_zero else []
        self._headings = [",".join(samples_heading(each)) for each in cases]
        self.notes: list[str] = []

    def existing(self) -> list[Path]:
        """On rank 0. They must be gone before another result takes the name."""
        if not self._communicator.is_rank_zero:
            return []
        paths = [*self._files.companions(), self._samples_table()]
        return [path for path in paths if path.resolve() not in self._inputs]

    def write_index(self, snapshot_times: Sequence[float]) -> None:
        self._communicator.on_rank_zero(lambda: self._write_index(snapshot_times, {}))

    def of_result(self) -> list[Path]:
        """Writes them, and removes what earlier runs have left. Gives all the result's files."""

        def write() -> list[Path]:
            result = Result(self._files.result)
            with result._file.opened():
                return self._write_all(result)

        return self._communicator.on_rank_zero(write)

    def _write_all(self, result: Result) -> list[Path]:
        files = self._files
        times, output = result["restart/snapshot_times"].tolist(), result.case.output
        written = [files.result, self._write_index(times, {result.time: files.result})]
        for path, text, is_wanted in (
            (
                files.beside(".history.csv"),
                history_csv,
                output.probes or output.forces or output.numbers,
            ),
            (files.beside(".numbers.csv"), answers_csv, output.numbers),
            (self._samples_table(), samples_csv, output.numbers and result.case.random),
        ):
            if is_wanted:
                files.write_text(path, text(result))
                written.append(path)
        written += write_boundaries(result, files)
        files.remove_leftovers(len(times), {*self.existing()} - {*written})
        self.notes = _on_the_budget(result, files.beside(".verify.csv"))
        return written

    def _samples_table(self) -> Path:
        return self._files.samples_table(self._inputs, self._headings)

    def _write_index(self, snapshot_times: Sequence[float], last: Mapping[float, Path]) -> Path:
        series = {time: self._files.snapshot(k) for k, time in enumerate(snapshot_times)}
        self._files.write_text(
            path := self._files.beside(".xdmf"), self._index.text({**series, **last})
        )
        return path


def _on_the_budget(result: Result, path: Path) -> list[str]:
    """That table has cost many runs, so it stays."""
    with contextlib.suppress(OSError, KeyError, ValueError, csv.Error):
        numbers = group_in(result, "numbers")
        for row in csv.DictReader(path.read_text("utf-8").splitlines()):
            if row["statistic"] == "mean" and not (
                row["number"] in numbers
                and math.isclose(float(row["value"]), numbers[row["number"]]["mean"], rel_tol=1e-9)
            ):
                return [f"{path.name} is the budget of another run. `hpcipm verify` renews it."]
    return []
