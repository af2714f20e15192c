"""Gives each batch of a merged result its own file again."""

import functools
from pathlib import Path

import numpy as np

from hpcipm.arrays import Floats
from hpcipm.parallel import Communicator
from hpcipm.results import batch_files
from hpcipm.results.batch_files import FLOWS, contents_of, sample_axis, unpacked
from hpcipm.results.files import OutputFiles
from hpcipm.results.result import Result
from hpcipm.results.sealed import FORMAT_VERSION
from hpcipm.results.writer import Column, Contents, write


class MergedFile:
    def __init__(self, result: Result) -> None:
        self.result, self._whole = result, contents_of(result)
        self._numbers = result.case.rule().numbers  # type: ignore[attr-defined]
        #: In the order of their means in the file.
        self.batches = [range(len(self._numbers))]
        if "restart/batches" in result:
            self.batches = [range(*ends) for ends in result["restart/batches/ends"]]

    def extract(
        self, communicator: Communicator, batch: range, files: OutputFiles, path: Path | None
    ) -> None:
        """To `path`, or else as the result or the checkpoint that it was. Collective."""
        own, place = self._own(batch), self.batches.index(batch)
        samples = np.searchsorted(self._numbers, own.small["samples/numbers"])
        attributes = own.attributes | {"case": self._whole.attributes["case"]}
        contents = Contents(arrays=own.small, attributes=attributes, links={FLOWS: "ansatz"})
        for name, (_, _, shape, dtype) in self._whole.large.items():
            source, axis, wanted = name, sample_axis(name), samples
            if f"restart/batches/{name}" in self.result:
                source, axis, wanted = f"restart/batches/{name}", 1, np.array(place)
            elif axis:
                shape = (*shape[:axis], len(samples), *shape[axis + 1 :])
            read = functools.partial(self._read, source, axis, wanted)
            contents.columns[name] = Column(shape, dtype, rows=read)
        path = path or (files.result if attributes["status"] == "finished" else files.checkpoint)
        write(communicator, path, communicator.broadcast(files.temporary()), contents, durable=True)

    def _own(self, batch: range) -> batch_files.Contents:
        if "restart/batches" in self.result:
            return unpacked(self.result[f"restart/batches/{batch.start}"])
        added = {"samples/numbers": self._numbers, "samples/old_count": len(batch)}
        attributes = self._whole.attributes | {"format_version": FORMAT_VERSION}
        return batch_files.Contents(attributes, self._whole.small | added, {})

    def _read(self, name: str, axis: int | None, wanted: Floats, rows: range) -> Floats:
        with self.result._file.opened() as file:
            if axis is None:
                return file[name][rows.start : rows.stop]
            between, low = [slice(None)] * (axis - 1), wanted.min()
            found = file[name][
                (slice(rows.start, rows.stop), *between, slice(low, wanted.max() + 1))
            ]
        return found.take(wanted - low, axis)
