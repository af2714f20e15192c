"""Cell averages of formulas that jump, bend or peak inside a cell.

`tape` turns the formulas into smooth operations and switches, and `survey` bounds those over a
box by the rules in `intervals`. `cells` picks the cells that hold a feature. `pieces` halves them
until each switch is nearly flat, and `cuts` then cuts them along it.
"""

from hpcipm.problem.averages.cells import CellAverages

__all__ = ["CellAverages"]
