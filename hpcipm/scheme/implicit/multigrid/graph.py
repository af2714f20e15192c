"""Cells and the faces between them, spread over the ranks. Each level of the multigrid has one."""

import functools
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from hpcipm.arrays import Floats, Integers
from hpcipm.parallel.communicator import Communicator, Item, Route
from hpcipm.scheme.cells.domain import Domain

_SCRAMBLE = 0x9E3779B1  # odd, so that it permutes the cell numbers


def places_in(known: Integers, wanted: Integers) -> Integers:
    order = np.argsort(known, kind="stable")
    return order[np.searchsorted(known, wanted, sorter=order)]


@dataclass(frozen=True)
class Graph:
    """A cell's *name* is its number times the count of ranks, plus its owner's rank.

    Names sort as the numbers do, so an order that follows them is the same on any partition.
    Each face is an edge of both its cells. The edges are listed by cell, and in a fixed order.
    Whatever needs another rank's cells is collective.
    """

    communicator: Communicator
    names: Integers  # of the own cells
    volumes: Floats
    surfaces: Floats  # the area of all faces, those on a boundary too
    cells: Integers  # by edge: the own cell's index
    across: Integers  # by edge: the other cell's name
    areas: Floats  # by edge

    @classmethod
    def of(cls, communicator: Communicator, domain: Domain) -> Self:
        records = domain.partition.cells
        names = np.zeros(domain.ghost_rows.stop, np.int64)
        names[: domain.count] = records["number"] * communicator.size + communicator.rank
        domain.update_ghosts(names)
        cells, sides = np.nonzero(domain.is_inner)
        return cls(
            communicator,
            names[: domain.count],
            records["volume"],
            records["areas"].sum(axis=1),
            cells,
            names[np.asarray(domain.stencil.neighbours)[cells, sides]],
            records["areas"][cells, sides],
        )

    def __len__(self) -> int:
        return len(self.names)

    @functools.cached_property
    def total(self) -> int:
        """The cells of all ranks."""
        return sum(self.communicator.allgather(len(self)))

    @functools.cached_property
    def is_spread(self) -> bool:
        """Whether any edge passes from one rank to another."""
        return any(self.communicator.allgather(len(self.ghosts)))

    @functools.cached_property
    def is_chain(self) -> bool:
        """Whether nearly all cells lie in a row, as in 1D or far down in a long duct."""
        return sum(self.communicator.allgather(len(self.cells))) < 2.5 * self.total

    def numbers(self, names: Integers) -> Integers:
        return names // self.communicator.size

    def owners(self, names: Integers) -> Integers:
        return names % self.communicator.size

    @functools.cached_property
    def ghosts(self) -> Integers:
        """The names of the neighbours on other ranks."""
        return np.unique(self.across[self.owners(self.across) != self.communicator.rank])

    @functools.cached_property
    def columns(self) -> Integers:
        """By edge: the other cell's index, where the ghosts follow the own cells."""
        return places_in(np.concatenate([self.names, self.ghosts]), self.across)

    def route_to(self, names: Integers) -> Route:
        """From an array with a row for each own cell, to the rows of any cells."""
        communicator, owners = self.communicator, self.owners(names)
        asked = communicator.alltoall(by_rank(communicator, names, owners))
        found = np.split(places_in(self.names, np.concatenate(asked)), _ends(asked))
        indices = np.empty_like(names)
        indices[np.argsort(owners, kind="stable")] = np.concatenate(communicator.alltoall(found))
        return communicator.route(owners, indices, len(self))

    def with_ghosts(self, values: NDArray[Item]) -> NDArray[Item]:
        return np.concatenate([values, self._halo.pull(values)])

    def reduced(self, function: np.ufunc, values: NDArray[Item], empty: float) -> NDArray[Item]:
        """Of each own cell's edges."""
        result = np.full(len(self), empty, values.dtype)
        if len(values):
            result[self.cells[self._firsts]] = function.reduceat(values, self._firsts)
        return result

    def colours(self) -> Integers:
        """Of the own cells and the ghosts. Neighbours differ, unless a cell is its own.

        This is the method of Jones and Plassmann (1993). A cell takes the lowest colour that is
        free, once all its neighbours of a higher priority have theirs.
        """
        scrambled = self.numbers(np.concatenate([self.names, self.ghosts])) * _SCRAMBLE % 2**32
        priorities = (scrambled ^ scrambled >> 15) * _SCRAMBLE % 2**32
        is_ahead = priorities[self.columns] > priorities[self.cells]
        taken = np.zeros_like(priorities)  # one bit a colour
        while any(self.communicator.allgather(not taken.all())):
            own, around = taken[: len(self)], taken[self.columns]
            waits = self.reduced(np.logical_or, is_ahead & (around == 0), False)
            used = self.reduced(np.bitwise_or, around, 0)
            taken = self.with_ghosts(np.where(waits | (own != 0), own, ~used & (used + 1)))
        return np.log2(taken).astype(np.int64)

    @functools.cached_property
    def _halo(self) -> Route:
        return self.route_to(self.ghosts)

    @functools.cached_property
    def _firsts(self) -> Integers:
        return np.flatnonzero(np.diff(self.cells, prepend=-1))


def by_rank(
    communicator: Communicator, rows: NDArray[Item], ranks: Integers
) -> list[NDArray[Item]]:
    if communicator.size == 1:
        return [rows]
    counts = np.bincount(ranks, minlength=communicator.size)
    return np.split(rows[np.argsort(ranks, kind="stable")], counts.cumsum()[:-1])


def delivered(
    communicator: Communicator, ranks: Integers, *columns: NDArray[Any]
) -> list[NDArray[Any]]:
    """Send each row of these columns to its rank. Rows from one rank stay in their order."""
    parts = (communicator.alltoall(by_rank(communicator, column, ranks)) for column in columns)
    return [*map(np.concatenate, parts)]


def _ends(parts: list[Integers]) -> Integers:
    return np.cumsum([*map(len, parts)])[:-1]
