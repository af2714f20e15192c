"""Packs and unpacks the messages that keep ghost cells up to date.

A message has one entry for each cell that may have changed. The entry starts with the cell's
place in the list that both ranks hold. Then comes, for each element, either 0 and the ansatz's
coefficients, or 1 and the values at the nodes.
"""

from typing import NamedTuple

from hpcipm.simd import LANES, Kernel, Table, inlined


class Messages(NamedTuple):
    """To or from all neighbouring ranks."""

    rows: Table  # the lists of all neighbours, one after the other
    starts: Table  # neighbours + 1: of each list
    numbers: Table  # the messages. Each starts at `entry` times the start of its list
    lengths: Table  # neighbours: of each message
    entry: int  # the longest that an entry can be


class Cargo(NamedTuple):
    """Flat views of what travels. Without `modal`, only `values` are used."""

    values: Table  # rows x elements x numbers
    modal: bool
    coefficients: Table  # blocks x elements x numbers x lanes
    nodal: Table  # blocks x elements x lanes: not 0 where the values travel


@inlined
def _is_nodal(cargo: Cargo, row: int, element: int) -> bool:
    return not cargo.modal or cargo.nodal[row // LANES, element, row % LANES] != 0.0


@Kernel
def pack_messages(cargo: Cargo, flags: Table, messages: Messages, neighbours: int) -> None:
    """The cells of the flagged blocks."""
    numbers = messages.numbers
    for neighbour in range(neighbours):
        end = first = messages.starts[neighbour] * messages.entry
        for place in range(messages.starts[neighbour], messages.starts[neighbour + 1]):
            row = messages.rows[place]
            if not flags[row // LANES]:
                continue
            numbers[end] = float(place - messages.starts[neighbour])
            end += 1
            for element in range(len(cargo.values[0])):
                nodal = _is_nodal(cargo, row, element)
                numbers[end] = 1.0 if nodal else 0.0
                values = cargo.values[row, element]
                count = len(values) if nodal else len(cargo.coefficients[0, 0])
                for k in range(count):
                    numbers[end + 1 + k] = (
                        values[k]
                        if nodal
                        else cargo.coefficients[row // LANES, element, k, row % LANES]
                    )
                end += 1 + count
        messages.lengths[neighbour] = end - first


@Kernel
def unpack_messages(cargo: Cargo, flags: Table, messages: Messages, neighbours: int) -> None:
    """Flags the blocks that have received something."""
    numbers = messages.numbers
    for neighbour in range(neighbours):
        at = messages.starts[neighbour] * messages.entry
        end = at + messages.lengths[neighbour]
        while at < end:
            row = messages.rows[messages.starts[neighbour] + int(numbers[at])]
            flags[row // LANES] = True
            at += 1
            for element in range(len(cargo.values[0])):
                nodal, values = numbers[at], cargo.values[row, element]
                if cargo.modal:
                    cargo.nodal[row // LANES, element, row % LANES] = nodal
                count = len(values) if nodal else len(cargo.coefficients[0, 0])
                for k in range(count):
                    if nodal:
                        values[k] = numbers[at + 1 + k]
                    else:
                        cargo.coefficients[row // LANES, element, k, row % LANES] = numbers[
                            at + 1 + k
                        ]
                at += 1 + count
