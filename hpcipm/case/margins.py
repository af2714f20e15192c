"""How far a condition is from turning, which says where it does so between two states."""

from dataclasses import replace

import numpy as np

from hpcipm.arrays import Floats
from hpcipm.case.expressions import Expression, Tree

_COMPARISONS = np.less, np.less_equal, np.greater, np.greater_equal, np.equal, np.not_equal
_LOGIC = {np.logical_and: np.minimum, np.logical_or: np.maximum, np.logical_not: np.negative}
_LEAST, _MOST = 1e-300, 1e290  # never zero, and sums of margins stay finite


def margin(condition: Expression) -> Expression:
    """A formula that is positive where `condition` holds, and negative elsewhere.

    That of a > b is a - b. A part that is no comparison has the margin 1 or -1.
    """
    of_constants: dict[str, Tree] = {}

    def of(tree: Tree) -> Tree:
        match tree:
            case str() if tree in of_constants:
                return f"margin of {tree}"
            case (function, *operands) if function in _LOGIC:
                return _LOGIC[function], *map(of, operands)
            case (function, left, right) if function in _COMPARISONS:
                return _signed, tree, (np.subtract, left, right)
        return _signed, tree, 1.0

    for name, tree in condition.constants:
        of_constants[name] = of(tree)
    added = [(f"margin of {name}", tree) for name, tree in of_constants.items()]
    return replace(condition, tree=of(condition.tree), constants=(*condition.constants, *added))


def _signed(holds: Floats, distance: Floats) -> Floats:
    return np.where(holds != 0, 1.0, -1.0) * np.fmax(np.fmin(abs(distance), _MOST), _LEAST)
