"""The guard on three classic hard flows, and on the filtered examples.

    python -m benchmarks.guard [--only hard_flows filtered_examples]

Errors of the hard flows are relative L1 errors of the variance, against collocation on the same
nodes. Each has one uniform input, which sets the strength of its shock.
"""

import argparse
from collections.abc import Iterator, Mapping

import hpcipm
from benchmarks.common import (
    COLLOCATION,
    EXAMPLES,
    HIGH_DENSITY,
    NOZZLE,
    SOD,
    UNGUARDED,
    exact,
    print_table,
    solved,
)
from benchmarks.problems.riemann import variance_errors
from hpcipm.analysis.measures import errors, reference_statistics


def _uniform(name: str, low: float, high: float) -> dict[str, object]:
    return {
        "equations": {"name": "euler"},
        "random": {name: {"distribution": "uniform", "low": low, "high": high}},
    }


def _oblique_shock(behind: str) -> dict[str, object]:
    """At 60° to the x axis, into gas whose speed of sound is 1."""
    return {
        "density": f"1.4 * where({behind}, compression, 1)",
        "velocity": [f"({behind}) * following * sqrt(3) / 2", f"-({behind}) * following / 2"],
        "pressure": f"where({behind}, pressure_ratio, 1)",
    }


#: Behind a shock of Mach number M, over the values ahead of it, for gamma = 1.4.
_JUMP = {
    "compression": "6 * M^2 / (M^2 + 5)",
    "pressure_ratio": "(7 * M^2 - 1) / 6",
    "following": "M * (1 - 1 / compression)",  # the gas's speed, over that of sound
}
#: Of Woodward and Colella (1984), and Shu and Osher (1989).
HARD_FLOWS: dict[str, Mapping[str, object]] = {
    "Blast waves": _uniform("blast", 900, 1100)
    | {
        "mesh": {"interval": [0, 1], "cells": 400},
        "initial": {
            "density": 1,
            "velocity": 0,
            "pressure": "where(x < 0.1, blast, where(x < 0.9, 0.01, 100))",
        },
        "boundary": {"default": "wall"},
        "time": {"end": 0.038},
    },
    "Shu and Osher": _uniform("M", 2.8, 3.2)
    | {
        "mesh": {"interval": [-5, 5], "cells": 400},
        "constants": _JUMP,
        "initial": {
            "density": "where(x < -4, compression, 1 + 0.2 * sin(5 * x))",
            "velocity": "where(x < -4, following * sqrt(1.4), 0)",
            "pressure": "where(x < -4, pressure_ratio, 1)",
        },
        "boundary": {"default": "dirichlet"},
        "time": {"end": 1.8},
    },
    # The wall is the whole lower side. The other sides follow the undisturbed shock.
    "Double Mach reflection": _uniform("M", 9.5, 10.5)
    | {
        "mesh": {"rectangle": [[0, 3.2], [0, 1]], "cells": [128, 40]},
        "constants": _JUMP,
        "initial": _oblique_shock("x < y / sqrt(3)"),
        "boundary": {
            "bottom": "wall",
            "default": {"type": "dirichlet", **_oblique_shock("x < (y + 2 * M * t) / sqrt(3)")},
        },
        "time": {"end": 0.2},
    },
}


def _nodal_share(result: hpcipm.Result) -> str:
    return f"{result['restart/nodal'] / result['restart/closures']:.1%}"


def hard_flows() -> None:
    def rows() -> Iterator[list[object]]:
        for name, tables in HARD_FLOWS.items():
            for order in (1, 2):
                scheme = {"scheme.order": order}
                result, reference = solved(tables, scheme), solved(tables, scheme | COLLOCATION)
                found = variance_errors(result, reference)
                worst = max(found, key=found.__getitem__)
                shown = f"{found['density']:.1%}", f"{found[worst]:.1%} ({worst})"
                steps = f"{result.step / reference.step:.2f}"
                yield [name, order, steps, *shown, _nodal_share(result)]

    heading = ["Flow", "Order", "Steps over collocation's", "Density", "Worst quantity", "Nodal"]
    print_table(heading, rows())


def filtered_examples() -> None:
    """The density's errors. On the tubes, δ is taken around the shock."""
    examples = {
        SOD: (0.7, 0.8),
        HIGH_DENSITY: (0.53, 0.72),
        EXAMPLES / "sod-accurate.toml": (0.7, 0.8),
        NOZZLE: None,
    }

    def rows() -> Iterator[list[object]]:
        for source, window in examples.items():
            for label, settings in (("off", UNGUARDED), ("on", {})):
                result = solved(source, settings)
                if window:
                    truth = exact(result)
                else:
                    fine = solved(source, COLLOCATION | {"method.nodes": 100})
                    truth = reference_statistics(fine, result)
                whole, part = (errors(result, truth, w)["density"] for w in (None, window))
                yield [
                    source.stem,
                    label,
                    *(f"{whole[key]:.2e}" for key in ("l1_mean", "l1_variance")),
                    *(f"{part[key]:.4g}" for key in ("delta_mean", "delta_variance")),
                    _nodal_share(result),
                ]

    print_table(["Example", "Guard", "L1 mean", "L1 variance", "δ_E", "δ_Var", "Nodal"], rows())


if __name__ == "__main__":
    studies = {study.__name__: study for study in (hard_flows, filtered_examples)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--only", nargs="+", choices=studies, default=list(studies))
    for name in parser.parse_args().only:
        studies[name]()
