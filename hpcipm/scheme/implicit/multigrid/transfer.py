"""Weighted sums of one level's rows, into the rows of another. The sums keep a fixed order."""

from typing import NamedTuple

import numpy as np

from hpcipm.arrays import Floats, Integers
from hpcipm.parallel import Communicator
from hpcipm.scheme.implicit.blocks import ScaledBlocks, loaded, store
from hpcipm.scheme.implicit.multigrid.layout import lists_by_tile
from hpcipm.simd import Kernel, Table, traced
from hpcipm.simd.lanes import fma, zeros_like
from hpcipm.simd.layout import looked_up, rows_of_tile, spread
from hpcipm.simd.prefetching import prefetch_rows

_AHEAD = 8  # entries


class Terms(NamedTuple):
    starts: Table  # by tile of the target
    sources: Table  # by slot: a row of the source
    weights: Table  # by slot, in single precision


@traced
def _values(tiles: ScaledBlocks | Table) -> Table:
    return tiles.values if isinstance(tiles, ScaledBlocks) else tiles


@Kernel
def add_terms(
    terms: Terms,
    source: ScaledBlocks | Table,
    target: ScaledBlocks | Table,
    tiles: int,
    keeps: bool,
) -> None:
    shaped = _values(target)
    for tile in range(tiles):
        rows = rows_of_tile(shaped, tile)
        for element in range(len(shaped[0])):
            for pack in range(len(shaped[0, 0])):
                total = loaded(target, rows, element, pack)
                if not keeps:
                    total = zeros_like(total)
                for entry in range(terms.starts[tile], terms.starts[tile + 1]):
                    slots, later = rows_of_tile(shaped, entry), rows_of_tile(shaped, entry + _AHEAD)
                    prefetch_rows(_values(source), looked_up(terms.sources, later), element, pack)
                    term = loaded(source, looked_up(terms.sources, slots), element, pack)
                    total = fma(spread(terms.weights, slots), term, total)
                store(total, target, rows, element, pack)


class Sums(NamedTuple):
    """By term. Those of one target are added in this order."""

    ranks: Integers  # of the source
    sources: Integers
    weights: Floats
    targets: Integers


class Transfer:
    """A source needs `length` rows, since what comes from other ranks is put at its end.

    Making and calling one is collective.
    """

    def __init__(
        self, communicator: Communicator, sums: Sums, rows: tuple[int, int], together: int
    ) -> None:
        """`rows` are those of the source without its imports, and those of the target."""
        own, self._tiles = rows[0], rows[1] // together
        is_foreign, sources = sums.ranks != communicator.rank, sums.sources.copy()
        addresses = sums.ranks[is_foreign] << 32 | sources[is_foreign]
        wanted, places = np.unique(addresses, return_inverse=True)
        sources[is_foreign], self.length = own + places, own + len(wanted)
        self._own, self._route = own, None
        if any(communicator.allgather(len(wanted))):
            self._route = communicator.route(wanted >> 32, wanted % 2**32, own)
        starts, slots = lists_by_tile(sums.targets, self._tiles, together)
        length = (starts[-1] + _AHEAD) * together
        self._terms = Terms(starts, np.zeros(length, np.int32), np.zeros(length, np.float32))
        self._terms.sources[slots], self._terms.weights[slots] = sources, sums.weights
        self._add = add_terms.specialized()

    def compile(self, source: ScaledBlocks | Table, target: ScaledBlocks | Table) -> None:
        self._add(self._terms, source, target, 0, False)

    def __call__(
        self, source: ScaledBlocks | Table, target: ScaledBlocks | Table, keeps: bool = False
    ) -> None:
        """If it `keeps` what the target holds, it adds to that."""
        if self._route:
            for part in source if isinstance(source, ScaledBlocks) else [source]:
                part[self._own : self.length] = self._route.pull(np.asarray(part[: self._own]))
        self._add(self._terms, source, target, self._tiles, keeps)
