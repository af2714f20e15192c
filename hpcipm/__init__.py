"""Uncertainty quantification for flows with shocks, by the filtered IPM method.

The names in `__all__` are the public API. Everything else is internal.
"""

import importlib
from typing import TYPE_CHECKING

from hpcipm.errors import ComputationError, HpcipmError, InputError
from hpcipm.version import __version__ as __version__

if TYPE_CHECKING:
    from hpcipm.api import run
    from hpcipm.case import Case, load_case
    from hpcipm.results.result import Result, read_result

__all__ = [
    "Case",
    "ComputationError",
    "HpcipmError",
    "InputError",
    "Result",
    "load_case",
    "read_result",
    "run",
]

# Imported on first use, so that the command line can set up threads and signals before numpy.
_HOMES = {
    "Case": "case",
    "load_case": "case",
    "Result": "results.result",
    "read_result": "results.result",
    "run": "api",
}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'hpcipm' has no attribute '{name}'")
    return getattr(importlib.import_module(f"hpcipm.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
