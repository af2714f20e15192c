"""Keeps one rank's ghost cells up to date."""

import itertools
import math
from collections.abc import Callable

import numpy as np

from hpcipm.arrays import Flags, Floats, Integers
from hpcipm.parallel.neighbours import Mailbox, Neighbours, Swap
from hpcipm.problem.context import Context
from hpcipm.scheme.cells.domain import Domain
from hpcipm.scheme.cells.halo import Cargo, Messages, pack_messages, unpack_messages
from hpcipm.simd import LANES, Table

_NO_COEFFICIENTS, _NO_FLAGS = np.zeros((0, 1, 1, LANES)), np.zeros((0, 1, LANES))


def nodal_cargo(tiles: Table) -> Cargo:
    """Every cell sends its tiles."""
    return Cargo(_flat(tiles), False, _NO_COEFFICIENTS, _NO_FLAGS)


def modal_cargo(tiles: Table, coefficients: Floats, nodal: Floats) -> Cargo:
    """A cell sends its coefficients, or its tiles where it is flagged as `nodal`.

    The coefficients are fewer than the nodal values, and a ghost cell evaluates the ansatz itself.
    """
    blocks, elements, modes, states, _ = coefficients.shape
    numbers = np.asarray(coefficients).reshape(blocks, elements, modes * states, LANES)
    return Cargo(_flat(tiles), True, numbers, np.asarray(nodal))


def _flat(tiles: Table) -> Floats:
    return np.asarray(tiles).reshape(*tiles.shape[:2], math.prod(tiles.shape[2:]))


class GhostExchange:
    """For one kind of cargo. With one rank, or no neighbours, it does nothing."""

    def __init__(self, context: Context, domain: Domain, like: Cargo) -> None:
        neighbours = Neighbours(context.communicator, domain.partition)
        self._clock, self._besides_tiles = context.clock, like[1:]
        self._flat_shape = like.values.shape
        _, elements, numbers = like.values.shape
        entry, first = 1 + elements * (1 + numbers), domain.ghost_rows.start
        self._outgoing = _messages(neighbours.borders, entry)
        self._incoming = _messages([first + ghosts for ghosts in neighbours.ghosts], entry)
        #: How many ranks it exchanges with.
        self.count = len(neighbours.ranks)
        if self.count:
            self._swap = Swap(neighbours, _mailbox(self._outgoing), _mailbox(self._incoming))
        self._pack, self._unpack = pack_messages.specialized(), unpack_messages.specialized()

    def carrying(self, tiles: Table) -> Cargo:
        """The cargo that it was made for, with another register. Cheaper than making it anew."""
        return Cargo(np.asarray(tiles).reshape(self._flat_shape), *self._besides_tiles)

    def compile(self, cargo: Cargo, flags: Flags) -> None:
        self._pack(cargo, flags, self._outgoing, 0)
        self._unpack(cargo, flags, self._incoming, 0)

    def begin(self, cargo: Cargo, sent: Flags, received: Flags) -> Callable[[], None]:
        """Send the border cells of the blocks flagged in `sent`.

        The result waits for the ghosts, writes them to `cargo`, and flags their blocks.
        """
        count = self.count
        if not count:
            return lambda: None
        self._pack(cargo, sent, self._outgoing, count)
        self._swap.begin()

        def finish() -> None:
            with self._clock.phase("exchange"):
                self._swap.finish()
            self._unpack(cargo, received, self._incoming, count)

        return finish


def _messages(lists: list[Integers], entry: int) -> Messages:
    starts = np.cumsum([0, *map(len, lists)])
    rows = np.concatenate([np.zeros(0, np.int64), *lists])
    return Messages(
        rows, starts, np.zeros(len(rows) * entry), np.zeros(len(lists), np.int64), entry
    )


def _mailbox(messages: Messages) -> Mailbox:
    ends = itertools.pairwise(np.asarray(messages.starts) * messages.entry)
    buffers = [messages.numbers[start:stop] for start, stop in ends]
    return Mailbox(buffers, np.asarray(messages.lengths))
