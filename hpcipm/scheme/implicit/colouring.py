"""Colours the cells so that no two neighbours are alike, in the same way on any partition."""

import numpy as np

from hpcipm.arrays import Integers
from hpcipm.parallel import Communicator
from hpcipm.scheme.cells.domain import Domain
from hpcipm.simd import LANES

_SCRAMBLE = 0x9E3779B1  # odd, so that it permutes the cell numbers


def colours_of(communicator: Communicator, domain: Domain) -> tuple[Integers, int]:
    """Each own cell's colour, and the number of colours on all ranks. Collective.

    This is the method of Jones and Plassmann (1993). A cell takes the lowest colour that is free,
    once all its neighbours of a higher priority have theirs.
    """
    count, neighbours = domain.count, np.asarray(domain.stencil.neighbours)[: domain.count]
    priorities = np.full(domain.all_blocks * LANES, -1)
    taken = np.zeros_like(priorities)
    scrambled = domain.partition.cells["number"] * _SCRAMBLE % 2**32
    priorities[:count] = (scrambled ^ scrambled >> 15) * _SCRAMBLE % 2**32
    domain.update_ghosts(priorities)
    waiting = np.arange(count)
    while any(communicator.allgather(len(waiting))):
        around = neighbours[waiting]
        is_ahead = (priorities[around] > priorities[waiting, None]) & (taken[around] == 0)
        ready = ~is_ahead.any(axis=1)
        used = np.bitwise_or.reduce(taken[around[ready]], axis=1)
        taken[waiting[ready]], waiting = ~used & (used + 1), waiting[~ready]  # one bit a colour
        domain.update_ghosts(taken)
    colours = np.log2(taken[:count]).astype(np.int64)
    return colours, 1 + max(communicator.allgather(int(colours.max(initial=0))))
