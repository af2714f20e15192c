"""Uncertainty quantification for flows with shocks, by the filtered IPM method.

The names in `__all__` are the public API. Everything else is internal.
"""

import importlib
from typing import TYPE_CHECKING

from hpcipm.errors import ComputationError, HpcipmError, InputError
from hpcipm.version import __version__ as __version__

if TYPE_CHECKING:
    from hpcipm.api.checking import check_system
    from hpcipm.api.looking import compare, plot
    from hpcipm.api.running import centroids, run, sweep, verify
    from hpcipm.case import Case, load_case
    from hpcipm.cli import main
    from hpcipm.equations.registry import register_system
    from hpcipm.equations.system import System
    from hpcipm.results.result import Result, read_result
    from hpcipm.results.table import Table
    from hpcipm.studies.budget import Budget
    from hpcipm.studies.polar import Sweep

__all__ = [
    "Budget",
    "Case",
    "ComputationError",
    "HpcipmError",
    "InputError",
    "Result",
    "Sweep",
    "System",
    "Table",
    "centroids",
    "check_system",
    "compare",
    "load_case",
    "main",
    "plot",
    "read_result",
    "register_system",
    "run",
    "sweep",
    "verify",
]

# Imported on first use, so that the command line can set up threads and signals before numpy.
_HOMES = {
    "api.checking": ("check_system",),
    "api.looking": ("compare", "plot"),
    "api.running": ("centroids", "run", "sweep", "verify"),
    "case": ("Case", "load_case"),
    "cli": ("main",),
    "equations.registry": ("System", "register_system"),
    "results.result": ("Result", "read_result"),
    "results.table": ("Table",),
    "studies.budget": ("Budget",),
    "studies.polar": ("Sweep",),
}


def __getattr__(name: str) -> object:
    for home, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f"hpcipm.{home}"), name)
    raise AttributeError(f"module 'hpcipm' has no attribute '{name}'")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
