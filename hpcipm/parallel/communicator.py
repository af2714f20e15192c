"""What the solver may ask of its ranks. These base classes are the case of one process."""

import contextlib
import functools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from hpcipm.arrays import Integers, Records
from hpcipm.errors import HpcipmError

Value = TypeVar("Value")
Item = TypeVar("Item", bound=np.generic)


class Route:
    """Ties each local row (a leaf) to a row on some rank (its root)."""

    def __init__(self, indices: Integers, roots: int) -> None:
        self._indices, self._roots = indices, roots

    def begin_pull(self, roots: NDArray[Item]) -> Callable[[], NDArray[Item]]:
        """Start to copy roots to leaves. Call the result to wait for them."""
        return lambda: roots[self._indices]

    def pull(self, roots: NDArray[Item]) -> NDArray[Item]:
        return self.begin_pull(roots)()

    def push(self, leaves: NDArray[Item]) -> NDArray[Item]:
        """Copy leaves to roots. Each root must have exactly one."""
        return np.take(leaves, self._leaf_of_root, axis=0)

    @functools.cached_property
    def _leaf_of_root(self) -> Integers:
        leaves = np.empty_like(self._indices)
        leaves[self._indices] = np.arange(len(leaves))
        return leaves


@dataclass
class Partition:
    """One rank's cells. The first `border` of them are ghosts on other ranks."""

    cells: Records
    border: int = 0
    ghosts: Integers = field(default_factory=lambda: np.zeros(0, np.int64))  # their numbers
    halo: Route | None = None  # from border cells to ghosts

    def redistributed(self, owners: Integers) -> tuple["Partition", Route]:
        """The partition after each cell has gone to its new owner, and the route they took."""
        return self, Route(np.arange(len(self.cells)), len(self.cells))


class Communicator:
    """All methods are collective."""

    rank = 0
    size = 1
    mpi: Any = None  # the mpi4py communicator, if there is one

    @property
    def is_rank_zero(self) -> bool:
        return self.rank == 0

    def allgather(self, value: Value) -> list[Value]:
        return [value]

    def gather(self, value: Value) -> list[Value]:
        """Everyone's value on rank 0, and none elsewhere."""
        return [value]

    def gather_number(self, number: float) -> Sequence[float]:
        """As `allgather`, but cheap enough for the time loop."""
        return [number]

    def alltoall(self, values: list[Value]) -> list[Value]:
        """Send one value to each rank, and get one from each."""
        return values

    def broadcast(self, value: Value) -> Value:
        return value

    def add(self, values: NDArray[Item]) -> NDArray[Item]:
        return values

    def maximum(self, values: NDArray[Item]) -> NDArray[Item]:
        return values

    def distribute(self, cells: Records, owners: Integers | None, partitioner: str) -> Partition:
        """Share out the cell records, of which rank 0 has all, or each rank a slab.

        Without a rank for each in `owners`, the `partitioner` gives every rank a compact part.
        """
        return Partition(cells)

    def split(self, groups: int) -> tuple[int, "Communicator"]:
        """This rank's group among so many of about equal size, and that group's ranks."""
        return 0, self

    def route(self, ranks: Integers, indices: Integers, roots: int) -> Route:
        return Route(indices, roots)

    def slab(self, count: int) -> range:
        """This rank's rows of an array that is split evenly."""
        length = -(-count // self.size)
        return range(min(self.rank * length, count), min((self.rank + 1) * length, count))

    def route_to_slabs(self, rows: Integers, count: int) -> Route:
        ranks, indices = divmod(rows, max(1, -(-count // self.size)))
        return self.route(ranks, indices, len(self.slab(count)))

    def funnel(self, pieces: Iterator[Value]) -> Iterator[Value]:
        """On rank 0, everyone's pieces, one at a time."""
        return pieces

    def meet(self) -> None:
        """Wait for all ranks, without keeping a core busy if that takes long."""

    @contextlib.contextmanager
    def agreeing(self) -> Iterator[None]:
        """A block without communication, whose first `HpcipmError` is raised on all ranks."""
        mine = None
        try:
            yield
        except HpcipmError as error:
            mine = error
        self.meet()
        for first in filter(None, self.allgather(mine)):
            raise first from None

    def on_rank_zero(self, task: Callable[[], Value]) -> Value:
        """Do `task` once, and give all ranks its result or its error."""
        with self.agreeing():
            result = [task()] if self.is_rank_zero else []
        return self.broadcast(result)[0]

    @contextlib.contextmanager
    def ending_together(self, report: Callable[[BaseException], int]) -> Iterator[None]:
        """An error that only some ranks meet is passed once to `report`, and ends the job."""
        yield
