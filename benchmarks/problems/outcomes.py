"""How one run compares with many deterministic ones on the same mesh."""

import pickle
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np

import hpcipm
from benchmarks.problems.responses import Problem, with_limits
from hpcipm.arrays import Floats

Settings = Mapping[str, object]

BLAST = Path(hpcipm.__file__).parent / "examples" / "blast.toml"
WRONG, RIGHT = 0.15, 0.05  # errors of a standard deviation
_NO_SPREAD = 1e-6


class Outcome(NamedTuple):
    problem: Problem
    probability: float  # the true one
    bracket: tuple[float, float]
    three_nodes: float  # the weight of those nearest to where the condition turns, with one input
    number_error: float  # of its standard deviation
    field_error: float  # the largest relative L1 error of any field's standard deviation
    chance_error: float  # the largest of the condition on the density, in any cell
    notes: tuple[str, ...]

    @property
    def holds(self) -> bool:
        return self.bracket[0] <= self.probability <= self.bracket[1]

    @property
    def width(self) -> float:
        return self.bracket[1] - self.bracket[0]

    @property
    def is_narrow(self) -> bool:
        return self.width < max(0.1 * self.probability, 0.001)

    @property
    def error(self) -> float:
        return max(self.number_error, self.field_error)

    def __str__(self) -> str:
        seed, inputs, response, method, _ = self.problem
        return (
            f"{seed} {inputs} {response:7} {method:17} {self.probability:.4f} "
            f"{'in ' if self.holds else 'OUT'} [{self.bracket[0]:.4f}, {self.bracket[1]:.4f}] "
            f"number {self.number_error:5.1%} field {self.field_error:5.1%} "
            f"chance {self.chance_error:.2f} notes {len(self.notes)}"
        )


def outcome_of(problem: Problem, folder: Path, settings: Settings | None = None) -> Outcome:
    """The truth is kept in `folder`, and is found only once."""
    kept, path = folder / f"truth-{problem.seed}.pickle", folder / f"calibration-{problem.seed}.h5"
    if not kept.exists():
        kept.write_bytes(pickle.dumps(with_limits(problem)))
    tables, truth, limit = pickle.loads(kept.read_bytes())
    result = hpcipm.run(hpcipm.load_case(tables, settings), output=path, overwrite=True)
    field_errors = [
        abs(np.sqrt(result.variance[name]).ravel() - exact.ravel()).sum() / exact.sum()
        for name, exact in truth.deviations.items()
        if exact.max() > _NO_SPREAD
    ]
    weights, turns = result["quadrature/weights"], np.diff(result["numbers/n/nodes"] > limit)
    nearest = [
        np.argsort(abs(np.arange(len(weights)) - k - 0.4))[:3] for k in np.flatnonzero(turns)
    ]
    return Outcome(
        problem,
        float((truth.number > limit).mean()),
        (result["chances/high/low"], result["chances/high/high"]),
        max((weights[nodes].sum() for nodes in nearest), default=np.sort(weights)[-3:].sum()),
        abs(np.sqrt(result["numbers/n/variance"]) / truth.number.std() - 1),
        max(field_errors),
        abs(result["probability/dense"] - truth.chance).max(),
        result.notes,
    )


def blast_errors(
    result: hpcipm.Result, settings: Settings, runs: int, path: Path
) -> dict[str, tuple[float, float]]:
    """Of the mean and the standard deviation, against runs at equal steps of probability.

    Those of a number are relative, and those of a map are relative L1 errors.
    """
    charges = result.case.random["charge"].quantile((np.arange(runs) + 0.5) / runs)
    paths = {name: f"numbers/{name}/{{}}" for name in result.case.output.numbers}
    paths |= {"peak": "{}/peak"}
    found = []
    for charge in charges:
        fixed = {**settings, "random": None, "constants.charge": float(charge)}
        one = hpcipm.run(hpcipm.load_case(BLAST, fixed), output=path)
        found.append({name: one[where.format("mean")] for name, where in paths.items()})

    def error(ours: Floats, exact: Floats) -> float:
        return float(abs(ours - exact).sum() / exact.sum() if exact.ndim else ours / exact - 1)

    errors = {}
    for name, where in paths.items():
        values = np.array([one[name] for one in found])
        mean, variance = (result[where.format(key)] for key in ("mean", "variance"))
        errors[name] = (
            error(mean, values.mean(axis=0)),
            error(np.sqrt(variance), values.std(axis=0)),
        )
    chance = np.mean([one["peak"] > 35 for one in found], axis=0)
    errors["damage"] = error(result["probability/damage"], chance), 0.0
    return errors
