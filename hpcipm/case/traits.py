"""What each method can do. Code asks these records, and never compares a method's name."""

from typing import NamedTuple


class MethodTraits(NamedTuple):
    label: str
    modal: bool  # it steps moments, which a filter can damp, and not values at the nodes
    entropic: bool  # its ansatz expands the dual variables, and takes a solve
    unused_keys: tuple[str, ...]


_SOLVE_KEYS = ("regularization", "regularize_mean", "tolerance")

TRAITS = {
    "ipm": MethodTraits("IPM", modal=True, entropic=True, unused_keys=()),
    "galerkin": MethodTraits(
        "Galerkin", modal=True, entropic=False, unused_keys=(*_SOLVE_KEYS, "limit")
    ),
    "collocation": MethodTraits(
        "collocation", modal=False, entropic=False, unused_keys=(*_SOLVE_KEYS, "guard", "filter")
    ),
}
