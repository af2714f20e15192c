"""The transfers between a level and the next.

An agglomerate's equation is the mean of its cells', and its correction goes to all of them alike.
That makes Galerkin's coarse matrix, which for fluxes is that of the agglomerates as cells.
"""

from typing import NamedTuple

import numpy as np

from hpcipm.arrays import Integers
from hpcipm.scheme.implicit.multigrid.graph import Graph, delivered, places_in
from hpcipm.scheme.implicit.multigrid.layout import Layout
from hpcipm.scheme.implicit.multigrid.transfer import Sums, Transfer


class Coarsening(NamedTuple):
    diagonals: Transfer
    blocks: Transfer
    defects: Transfer
    corrections: Transfer  # the other way, and to the ghosts too


def coarsening_between(fine: Layout, coarse: Layout, parents: Integers, slots: int) -> Coarsening:
    """`parents` name the own cells' agglomerates, and `slots` counts the fine ones. Collective."""
    graph, above = fine.graph, coarse.graph

    def transfer(sums: Sums, sources: int, targets: int) -> Transfer:
        return Transfer(graph.communicator, sums, (sources, targets), fine.together)

    cells = np.arange(len(graph))
    of_rows, places = _means(graph, above, parents, cells, (cells, fine.places))
    of_places = of_rows._replace(sources=places, targets=coarse.places[of_rows.targets])

    everyones = graph.with_ghosts(parents)
    leads_out = (far := everyones[graph.columns]) != parents[graph.cells]
    items = fine.slots[leads_out], far[leads_out]
    of_slots, far = _means(graph, above, parents, graph.cells[leads_out], items)
    known = above.cells << 32 | graph.numbers(above.across)
    edges = places_in(known, of_slots.targets << 32 | graph.numbers(far))

    rows = above.route_to(everyones).pull(np.arange(len(above)))
    copies = Sums(graph.owners(everyones), rows, np.ones(len(rows)), fine.rows)
    return Coarsening(
        transfer(of_places, len(fine.visits), len(coarse.visits)),
        transfer(of_slots._replace(targets=coarse.slots[edges]), slots, len(coarse.columns)),
        transfer(of_rows, fine.all_rows, coarse.own_rows),
        transfer(copies, coarse.all_rows, fine.all_rows),
    )


def _means(
    fine: Graph, coarse: Graph, parents: Integers, cells: Integers, items: tuple[Integers, Integers]
) -> tuple[Sums, Integers]:
    """Over each own agglomerate, of these cells' `items`: a source, and a tag that comes along."""
    sent = fine.names[cells], parents[cells], fine.volumes[cells], *items
    arrived = delivered(fine.communicator, fine.owners(parents[cells]), *sent)
    order = np.argsort(arrived[0], kind="stable")
    children, parents, volumes, sources, tags = (column[order] for column in arrived)
    targets = places_in(coarse.names, parents)
    return Sums(fine.owners(children), sources, volumes / coarse.volumes[targets], targets), tags
