"""Joins cells into agglomerates, in the same way on any partition. All of it is collective.

Cells pair off across their largest faces, and the pairs pair off again, as in Notay's (2010)
aggregation. Thin cells are thus stacked until they are thick, and only then joined lengthwise.
"""

import numpy as np

from hpcipm.arrays import Floats, Integers, Mask
from hpcipm.scheme.implicit import tuning
from hpcipm.scheme.implicit.multigrid.graph import Graph, delivered, places_in

_TIE_BITS = 32


def agglomerated(graph: Graph, pairings: int) -> tuple[Graph, Integers]:
    """The graph of the agglomerates, and the name in it of each own cell's."""
    coarse, parents = graph, graph.names
    for pairing in range(pairings):
        leaders = _leaders(coarse)
        if pairing == pairings - 1:
            leaders = _on_fewer_ranks(coarse, leaders)
        parents, coarse = coarse.route_to(parents).pull(leaders), joined(coarse, leaders)
    return coarse, parents


def _preferences(graph: Graph) -> tuple[Integers, Mask]:
    """By edge: a rank that both its cells agree on, and whether this cell would join across it.

    Among faces of about one size, cells whose numbers differ in the lowest bits go together. On a
    structured mesh that gives regular agglomerates.
    """
    surfaces = graph.with_ghosts(graph.surfaces)
    share = graph.areas / (surfaces[graph.cells] + surfaces[graph.columns])
    grade = np.rint(np.log(np.maximum(share, 1e-30)) / np.log(tuning.SAME_SIZE)).astype(np.int64)
    tie = graph.numbers(graph.names[graph.cells]) ^ graph.numbers(graph.across)
    largest = graph.reduced(np.maximum, graph.areas, 0.0)[graph.cells]
    is_strong = (graph.areas >= tuning.STRONG_FACE * largest) & (tie != 0)
    return ((grade - grade.min(initial=0) + 1) << _TIE_BITS) - tie, is_strong


def _favourites(graph: Graph, preferences: Integers, allowed: Mask) -> Integers:
    """The column of each own cell's best allowed neighbour, or else its own."""
    scores = np.where(allowed, preferences, 0)
    best = allowed & (scores == graph.reduced(np.maximum, scores, 0)[graph.cells])
    favourites = np.arange(len(graph))
    favourites[graph.cells[best]] = graph.columns[best]
    return favourites


def _leaders(graph: Graph) -> Integers:
    """For each own cell, the lower name in its pair. A cell that is left over joins a pair."""
    preferences, is_strong = _preferences(graph)
    names, leaders = np.concatenate([graph.names, graph.ghosts]), np.full(len(graph), -1)
    for _ in range(tuning.MATCHING_ROUNDS):
        is_free = graph.with_ghosts(leaders) < 0
        allowed = is_strong & is_free[graph.cells] & is_free[graph.columns]
        favourites = _favourites(graph, preferences, allowed)
        wishes = names[favourites]
        mutual = (graph.with_ghosts(wishes)[favourites] == graph.names) & (wishes != graph.names)
        leaders = np.where(mutual, np.minimum(wishes, graph.names), leaders)
    known = graph.with_ghosts(leaders)
    hosts = known[_favourites(graph, preferences, is_strong & (known[graph.columns] >= 0))]
    return np.where(leaders >= 0, leaders, np.where(hosts >= 0, hosts, graph.names))


def _on_fewer_ranks(graph: Graph, leaders: Integers) -> Integers:
    """On a small level, a rank would wait for messages longer than it works."""
    size = graph.communicator.size
    busy = max(1, min(size, graph.total // 2 // tuning.FEWEST_CELLS_ON_A_RANK))
    group = 1 << (-(-size // busy) - 1).bit_length()
    return leaders - graph.owners(leaders) % group


def joined(graph: Graph, leaders: Integers) -> Graph:
    """Of the groups of cells that have one leader. Sums are taken in the order of the names."""
    communicator = graph.communicator
    parents, children, volumes, surfaces = delivered(
        communicator, graph.owners(leaders), leaders, graph.names, graph.volumes, graph.surfaces
    )
    names = parents[np.sort(np.unique(parents, return_index=True)[1])]  # neighbours stay near
    order = np.argsort(children)
    indices = places_in(names, parents)[order]
    volumes, surfaces = (_sums(indices, x[order], len(names)) for x in (volumes, surfaces))

    near, far = leaders[graph.cells], graph.with_ghosts(leaders)[graph.columns]
    near, far, children, areas = delivered(
        communicator, graph.owners(near), near, far, graph.names[graph.cells], graph.areas
    )
    cells = places_in(names, near)
    order = np.lexsort((children, far, cells))
    cells, far, areas, is_inside = cells[order], far[order], areas[order], (near == far)[order]
    surfaces = surfaces - _sums(cells[is_inside], areas[is_inside], len(names))
    cells, far, areas = cells[~is_inside], far[~is_inside], areas[~is_inside]
    is_new = (np.diff(cells, prepend=-1) != 0) | (np.diff(far, prepend=-1) != 0)
    areas = _sums(is_new.cumsum() - 1, areas, 0)
    return Graph(communicator, names, volumes, surfaces, cells[is_new], far[is_new], areas)


def _sums(groups: Integers, terms: Floats, count: int) -> Floats:
    return np.bincount(groups, terms, count).astype(float)
