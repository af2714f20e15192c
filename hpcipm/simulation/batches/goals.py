"""Whether a study's standard errors are as small as `method.standard_error` asks."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from hpcipm.case import Case
from hpcipm.results.result import Result
from hpcipm.statistics.sampled.errors import standard_errors
from hpcipm.uncertainty import SampleSet


def unmet_goals(case: Case, paths: Sequence[Path]) -> list[str]:
    """A sentence on each. `paths` are batches' files, or one merged result."""
    goals, numbers, values = case.method.standard_error or {}, [], []
    for result in map(Result, paths) if goals else ():
        kept = result["quadrature/weights"] > 0
        numbers += np.compress(kept, result.case.sampling.numbers or range(len(kept))).tolist()
        values.append([result[f"numbers/{name}/nodes"][kept] for name in goals])
    if not goals:
        return []
    rule = replace(case, sampling=replace(case.sampling, numbers=tuple(numbers))).rule()
    assert isinstance(rule, SampleSet)
    nodal = np.concatenate(values, axis=1)
    shares = standard_errors(rule, nodal).mean / np.maximum(abs(nodal.mean(axis=1)), 1e-300)
    return [
        f"With {len(numbers):,} samples, the standard error of {name} is {share:.2g} of its mean, "
        f"and not yet {goal:g}."
        for (name, goal), share in zip(goals.items(), shares, strict=True)
        if share > goal
    ]
