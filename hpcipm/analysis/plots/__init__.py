"""Pictures of results."""

import warnings

with warnings.catch_warnings():
    # Beside a system's older matplotlib, as ParaView brings, 3D axes fail. None are drawn here.
    warnings.filterwarnings("ignore", "Unable to import Axes3D")
    import matplotlib.projections  # noqa: F401

from hpcipm.analysis.plots.common import finished, save
from hpcipm.analysis.plots.fields import field_figure, field_table
from hpcipm.analysis.plots.history import history_figure
from hpcipm.analysis.plots.inputs import inputs_figure
from hpcipm.analysis.plots.numbers import number_figure
from hpcipm.analysis.plots.shape import shape_figure
from hpcipm.analysis.plots.sweep import sweep_figure
from hpcipm.analysis.plots.views import Cut, View

__all__ = [
    "Cut",
    "View",
    "field_figure",
    "field_table",
    "finished",
    "history_figure",
    "inputs_figure",
    "number_figure",
    "save",
    "shape_figure",
    "sweep_figure",
]
