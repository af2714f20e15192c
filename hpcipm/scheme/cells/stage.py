"""What a stepper tells the kernel of any representation."""

from typing import NamedTuple

from hpcipm.simd import LANES, Table, inlined, traced

#: The first of a run of blocks, and the one after its last.
Blocks = tuple[int, int]


class Stage(NamedTuple):
    """u ← α u_start + (1 - α) (u - Δt R(u)), which is Shu and Osher's (1988) form of a stage."""

    start_weight: float  # α
    first: bool
    last: bool


WHOLE_STEP = Stage(0.0, first=True, last=True)


class TimeSteps(NamedTuple):
    """One number for each own cell."""

    lengths: Table  # Δt in the solver's units
    durations: Table  # the same in the user's, as packs
    rates: Table  # the inverse of the longest stable step


class Registers(NamedTuple):
    """The primitive states of all rows, as tiles. A stage reads two and writes the third."""

    start: Table  # at the start of the time step
    current: Table
    following: Table
    speeds: Table  # rows: the top wave speed over the nodes of `following`


class Activity(NamedTuple):
    """Which blocks a stage has to visit."""

    starts: Table  # own blocks + 1: where each block's `sources` begin
    sources: Table  # for each block: itself, and the blocks that it reads from
    recent: Table  # by block: something that a residual reads from it has changed
    changed: Table  # by block: set by the stage
    work: Table  # own blocks x `counters.WORK`


@traced
def block_rows(block: int) -> tuple[int, ...]:
    return tuple(block * LANES + lane for lane in range(LANES))


@inlined
def is_active(activity: Activity, block: int) -> bool:
    """Whether the block, or one that it borders on, has changed recently."""
    for k in range(activity.starts[block], activity.starts[block + 1]):
        if activity.recent[activity.sources[k]]:
            return True
    return False
