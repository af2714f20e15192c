"""Which samples are solved together. They share their steps, so only the case may decide that."""

from collections.abc import Sequence
from dataclasses import replace

from hpcipm.case import Case
from hpcipm.setup import tuning


def batch_size(cells: int) -> int:
    least, most = tuning.BATCH_SIZES
    return min(max(1 << (tuning.BATCH_VALUES // cells).bit_length() >> 1, least), most)


def batches_of(case: Case, cells: int) -> list[range]:
    """More samples leave all but a short last batch as they are. An old release had only one."""
    count, old, size = case.method.samples or 0, case.sampling.old_count, batch_size(cells)
    later = (range(start, min(start + size, count)) for start in range(old, count, size))
    return [*[range(old)] * bool(old), *later]


def batch_case(case: Case, batch: range, cells: int, kept: Sequence[int] | None = None) -> Case:
    """Of the samples that are `kept`. Repeats fill it up, so that it needs no new kernels."""
    kept, size = batch if kept is None else kept, batch_size(cells) if batch.start else len(batch)
    numbers = (*kept, *[kept[-1]] * (size - len(kept)))
    return replace(case, sampling=replace(case.sampling, numbers=numbers))


def first_batch(case: Case, cells: int) -> Case:
    """What a run has in its memory at one time."""
    return batch_case(case, batches_of(case, cells)[0], cells) if case.is_sampled else case


def group_count(ranks: int, cells: int, batches: int) -> int:
    """Of the ranks. Each group holds the whole mesh, and takes batches of its own."""
    smallest = -(-cells * batch_size(cells) // tuning.MOST_VALUES_PER_RANK)
    return max(1, min(ranks // smallest, batches))
