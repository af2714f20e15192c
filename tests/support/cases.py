"""Small cases. Most share their sizes, so that few kernels have to be compiled."""

from pathlib import Path

import numpy as np
import tomli_w

import hpcipm
from benchmarks.problems.flows import TUBE

ROOT = Path(__file__).parents[2]
EXAMPLES = ROOT / "hpcipm" / "examples"

BOX = TUBE | {
    "mesh": {"file": "box.su2"},
    "constants": {"left": "x + 0.3 * y < 0.5 + 0.1 * xi"},
    "initial": TUBE["initial"] | {"velocity": [0, 0]},
    "boundary": {"default": "wall"},
}
#: Collocation with a probe's history, so that a checkpoint holds every kind of array.
NODAL = {"method.name": "collocation", "output.probes.p": [0.5], "output.history": 1}
ERFC = {"filter.name": "erfc", "filter.strength": 5, "filter.order": 7}
#: With no jump in the pressure, a smooth density keeps its values at the centroids.
SMOOTH_START = {"initial.pressure": 1, "time.end": 0}
#: The method as the paper has it.
UNGUARDED = {"method.guard": False}


def without_inputs(tables):
    return tables | {"random": {}, "constants": {"xi": 0.0, **tables.get("constants", {})}}


def solve(source, overrides=None, **options):
    return hpcipm.run(hpcipm.load_case(source, overrides), **{"output": "case.h5"} | options)


def closure_counts(result):
    """Of the closures in cells with any spread: how many there were, and how many were nodal."""
    return int(result["restart/closures"]), int(result["restart/nodal"])


def write_case(tables, overrides=None, name="case.toml"):
    """Only valid cases can take overrides."""
    Path(name).write_text(
        tomli_w.dumps(hpcipm.load_case(tables, overrides).to_dict() if overrides else tables)
    )
    return name


def _arrays(group, prefix=""):
    for name, item in group.items():
        yield from (
            _arrays(item, f"{prefix}{name}/") if hasattr(item, "items") else [(prefix + name, item)]
        )


def assert_same_bits(first, second):
    groups = [
        "mean",
        "variance",
        "quantile",
        "probability",
        "sobol",
        "sobol_total",
        "standard_error",
        "resolution",
        "guard",
        "nodal",
        "forces",
        "probes",
        "numbers",
        "chances",
        "surface",
    ]
    arrays = [
        dict(
            _arrays(
                {name: result[name] for name in ["moments", "ansatz", *groups] if name in result}
            )
        )
        for result in (first, second)
    ]
    assert (first.step, first.time, first.pulls) == (second.step, second.time, second.pulls)
    assert (first.variance_error, first.notes) == (second.variance_error, second.notes)
    assert closure_counts(first) == closure_counts(second)
    assert arrays[0].keys() == arrays[1].keys()
    for name, values in arrays[0].items():
        assert np.asarray(values).tobytes() == np.asarray(arrays[1][name]).tobytes(), name
