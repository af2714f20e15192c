"""What collocation needs of the random inputs, be the nodes a tensor grid or a sample set."""

from typing import Protocol

from hpcipm.arrays import Floats, Integers
from hpcipm.uncertainty.joint import JointDistribution
from hpcipm.uncertainty.marginal import Distribution


class Rule(Protocol):
    """Nodes with positive weights, in elements. Each element's weights sum to one."""

    joint: JointDistribution
    inputs: dict[str, Distribution]  # the independent variables
    probabilities: Floats  # elements
    weights: Floats  # elements x nodes
    points: Floats  # elements x nodes x variables
    degree: int
    modes: Integers  # modes x variables: the degrees of the moments that a result stores

    @property
    def values(self) -> dict[str, Floats]:
        """Each input at the nodes, elements x nodes."""

    @property
    def projection(self) -> Floats:
        """Elements x modes x nodes: takes values at the nodes to moments."""
