"""Reads `method.points`: the user's own samples of the inputs."""

import contextlib
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from hpcipm.case.measurements import Column, read_column
from hpcipm.case.tables import validated
from hpcipm.errors import InputError, listing
from hpcipm.uncertainty import Distribution
from hpcipm.uncertainty.sample_set import FEWEST_SAMPLES

Points = dict[str, tuple[float, ...]]


def read_points(source: object, inputs: Mapping[str, Distribution], folder: Path) -> Points:
    """From a CSV file, a table of lists, or rows in the order of the inputs."""
    if not inputs:
        raise InputError("method.points has no inputs to give values to. Add [random.NAME] tables.")
    if isinstance(source, str | Path):
        source = _columns(str(source), inputs, folder)
    elif not isinstance(source, Mapping):
        source = _from_rows(source, inputs)
    if set(source) != set(inputs):
        raise InputError(
            f"method.points needs a list for each of: {listing(inputs)}, and no other."
        )
    points = {n: validated(f"method.points.{n}", source[n], tuple[float, ...]) for n in inputs}
    if (
        len(counts := {len(values) for values in points.values()}) > 1
        or min(counts) < FEWEST_SAMPLES
    ):
        lengths = listing(f"{len(values)} of {name}" for name, values in points.items())
        raise InputError(
            f"method.points has these values: {lengths}. Give as many of each input, and at least "
            f"{FEWEST_SAMPLES}."
        )
    for name, values in points.items():
        low, high = inputs[name].support
        for place in np.flatnonzero(np.clip(values, low, high) != values):
            raise InputError(
                f"method.points: {name} = {values[place]:g} at point {place + 1} cannot occur. "
                f"Keep to [{low:g}, {high:g}], or widen [random.{name}]."
            )
    return points


def _from_rows(source: object, inputs: Mapping[str, Distribution]) -> dict[str, object]:
    with contextlib.suppress(TypeError, ValueError):
        rows = np.array(source, float)
        if rows.shape[1:] == (len(inputs),) or (rows.ndim == 1 and len(inputs) == 1):
            return dict(zip(inputs, rows.reshape(len(rows), -1).T, strict=True))
    raise InputError(
        "method.points must be a CSV file, or have a row for each point with a number for each of: "
        f"{listing(inputs)}."
    )


def _columns(file: str, inputs: Mapping[str, Distribution], folder: Path) -> dict[str, object]:
    try:
        columns = {name: read_column(Column(file, name), folder) for name in inputs}
    except InputError as error:
        raise InputError(f"method.points: {error}") from None
    for each in columns.values():
        if each.gaps:
            raise InputError(f"method.points: {each.source} has empty cells. Fill in every point.")
    weights: list[float] = []
    with contextlib.suppress(InputError):
        weights = [] if "weight" in inputs else read_column(Column(file, "weight"), folder).values
    if len({f"{weight:.6g}" for weight in weights if weight}) > 1:
        raise InputError(
            f"method.points: the weights in {file} differ, but all points count as equally likely. "
            "Give such points, or remove that column."
        )
    return {name: each.values for name, each in columns.items()}
