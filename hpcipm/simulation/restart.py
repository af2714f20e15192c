"""Decides what a run starts from, and refuses a state that belongs to another problem."""

import contextlib
import dataclasses
import json
import statistics
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from hpcipm.case import Case
from hpcipm.case.loading import with_expansions
from hpcipm.case.schema import Sampling
from hpcipm.errors import InputError, listing
from hpcipm.outputs.monitors import HISTORY_COLUMNS, History
from hpcipm.problem.problem import Problem
from hpcipm.results.files import OutputFiles
from hpcipm.results.result import ENDED, Result
from hpcipm.results.sealed import DamagedError
from hpcipm.results.systems import Absent
from hpcipm.simulation.progress import Progress

_MUST_MATCH = (
    "deformation.",
    "equations.",
    "random.",
    "initial.",
    "correlation.",
    *(f"method.{key}" for key in ("name", "degree", "nodes", "rule", "samples", "seed", "points")),
)
_OF_THE_SAMPLES = (
    "random.",
    "correlation.",
    "method.rule",
    "method.samples",
    "method.seed",
    "method.points",
)
_FREE = ("mesh.", "time.", "output.", "parallel.")


def starting_point(case: Case, files: OutputFiles, resume: bool, overwrite: bool) -> Path | None:
    """The file to resume from, if any. Refuses to write over what is not a run's own."""
    inputs = {path.resolve() for path in (case.path, case.path.parent / (case.mesh.file or ""))}
    for path in (files.result, files.beside(".xdmf")):
        if path.resolve() in inputs or (
            path == files.result and not (overwrite or resume) and _is_foreign(path)
        ):
            raise InputError(
                f"The output would replace {path}, which is not a result. "
                "Choose another name with --output or output.file."
            )
    if resume:
        return next((path for path in (files.checkpoint, files.result) if path.exists()), None)
    for path in (
        () if overwrite else filter(Path.exists, [files.checkpoint, *files.batches.glob("*.h5")])
    ):
        raise InputError(
            f"{path if path == files.checkpoint else files.batches} holds an unfinished run. "
            "Continue it with --resume, or discard it with --overwrite."
        )
    return None


def _is_foreign(path: Path) -> bool:
    """Such as the data file of an XDMF mesh."""
    try:
        if path.exists() and path.stat().st_size:
            Result(path)
    except InputError as error:
        return not isinstance(error, DamagedError)
    return False


def with_stored_inputs(case: Case, stored: Result | None) -> Case:
    """A run goes on with the nodes and the modes that it has."""
    if stored is None:
        return case
    old = stored.case
    sampling = Sampling(old_count=old.sampling.old_count)
    case = dataclasses.replace(case, keeps_steps=old.keeps_steps, sampling=sampling)
    if case.method.standard_error and old.is_sampled:
        case = with_samples(case, max(case.method.samples or 0, old.method.samples or 0))
    has_modes = case.fields and case.fields == old.fields
    return with_expansions(case, old.expansions) if has_modes else case


def with_samples(case: Case, samples: int) -> Case:
    return dataclasses.replace(case, method=dataclasses.replace(case.method, samples=samples))


def before_growth(case: Case, old: Case) -> Case:
    """`case` without the samples that it adds to `old`, and without what has made it add them."""
    count, points = min(case.method.samples or 0, old.method.samples or 0), case.method.points
    method = dataclasses.replace(
        case.method,
        samples=count or case.method.samples,
        points=points and {name: values[:count] for name, values in points.items()},
        standard_error=old.method.standard_error,
        most_samples=old.method.most_samples,
    )
    return dataclasses.replace(case, method=method)


def old_result(case: Case) -> Result | None:
    """That of `initial.from`, if it has the very samples that the case asks for."""
    with contextlib.suppress(InputError):  # the start says what is wrong with it
        old = Result(case.path.parent / case.start) if case.start else None
        changes = differences(old.case, case) if old and old.case.is_sampled else {"random.": ""}
        if not any(key.startswith(_OF_THE_SAMPLES) for key in changes):
            return old
    return None


def same_samples(case: Case, problem: Problem) -> Result | None:
    """That result, if the case only asks new questions about it."""
    old = old_result(case) if case.time.end == 0 else None
    return old if old and old["mesh/fingerprint"].decode() == problem.fingerprint else None


def differences(there: Case, here: Case) -> dict[str, str]:
    """In words, by key. Those keys are left out that a run may always change."""
    before, now = dict(_flat(there.to_dict())), dict(_flat(here.to_dict()))
    return {
        key: f"{key} ({_shown(before.get(key))} there, {_shown(now.get(key))} here)"
        for key in before | now
        if before.get(key) != now.get(key) and not key.startswith(_FREE)
    }


def new_questions(old: Case, case: Case) -> list[str]:
    """The keys of `[output]` whose change a finished result does not answer."""
    keys = "quantiles", "sobol", "fields", "numbers", "exceed", "probes", "forces"
    return [f"output.{k}" for k in keys if getattr(old.output, k) != getattr(case.output, k)]


def is_same_flow(first: Case, second: Case) -> bool:
    """Whether one run could have written both. It may have gained samples between them."""
    keys = differences(before_growth(first, second), before_growth(second, first))
    return not any(key.startswith(_MUST_MATCH) for key in keys)


def check_match(stored: Result, problem: Problem) -> list[str]:
    """Raises unless `stored` can be continued. Gives notes on what else has changed."""
    if stored.status == "failed":
        raise InputError(
            f"{stored.path} is the last state of a failed run, and cannot be resumed. "
            "Remove it, or copy a snapshot in its place."
        )
    changes = differences(stored.case, problem.case)
    fatal = [text for key, text in changes.items() if key.startswith(_MUST_MATCH)]
    formulas = [*problem.case.initial.values(), *problem.case.deformation.values()]
    used = {name for parts in formulas for part in parts for name, _ in part.constants}
    fatal += [text for key, text in changes.items() if key.removeprefix("constants.") in used]
    if not fatal and isinstance(stored.case.equations, Absent):
        fatal.append(f'the code of the system "{problem.case.equations._name}"')
    if not fatal and list(stored.case.random) != list(problem.case.random):
        fatal.append("the order of the random inputs")
    if stored["mesh/fingerprint"].decode() != problem.fingerprint:
        fatal.insert(0, f"the mesh ({len(stored.volumes):,} cells there, {problem.cells:,} here)")
    end, course = problem.case.time.end, problem.case.course
    if course.has_time and not stored.case.course.has_time:
        fatal.append("the kind of run (steady there, not here)")
    if stored.status in ENDED and stored_progress(stored).is_finished(course):
        fatal += [text for text in changes.values() if text not in fatal]  # no step would heed them
    if fatal:
        raise InputError(
            f"Cannot resume from {stored.path}. It differs in {listing(fatal)}. "
            "Restore that, or start anew: remove that file, or choose another --output."
        )
    if end is not None and stored.time > end and stored.status not in ENDED:
        raise InputError(
            f"{stored.path} is at time {stored.time:g}, past time.end = {end:g}. "
            "Raise time.end, or start anew: remove that file, or choose another --output."
        )
    note = f"The case has changed since {stored.path.name}: {listing(changes.values())}."
    old_nodes = (
        "An earlier release began this run, on nodes that distort the correlated measurements. "
        "Start anew to keep them exact."
    )
    return [note] * bool(changes) + [old_nodes] * (not stored.case.keeps_steps)


def check_alike(stored: Result, case: Case) -> None:
    """Raises unless further samples of `case` can join those that `stored` has."""
    old, end = stored.case, case.time.end
    changed = ["time.end"] * (end is not None and end < stored.time)
    if old.method.samples != case.method.samples:
        changed += [
            f"time.{k}" for k in ("cfl", "step") if getattr(old.time, k) != getattr(case.time, k)
        ]
    if len(stored["restart/snapshot_times"]):
        keys = "every", "fields", "numbers", "exceed", "probes", "forces"
        changed += [
            f"output.{k}" for k in keys if getattr(old.output, k) != getattr(case.output, k)
        ]
    if changed:
        raise InputError(
            f"The samples in {stored.path} would not match the new ones, since {listing(changed)} "
            "has changed. Restore that, or start anew with another --output."
        )


def is_done(stored: Result, case: Case) -> bool:
    """Whether `stored` is already what `case` asks for."""
    if stored.status not in ENDED:
        return False
    old = stored.case
    goals = [(c.time.steady, c.time.settle, c.time.stall, c.output) for c in (old, case)]
    has_settled = stored.reason == "settled" and goals[0] == goals[1] and not differences(old, case)
    return has_settled or stored_progress(stored).is_finished(case.course)


def stored_progress(stored: Result) -> Progress:
    times, changes = stored["restart/snapshot_times"], stored["restart/changes"]
    kept = stored["restart"]  # earlier releases lack some of it
    return Progress(
        stored.time,
        stored.step,
        times.tolist(),
        changes.tolist(),
        totals=list(kept.get("totals", [])),
        memory=dict(kept.get("memory", {})),
        inherited_peak=float(kept.get("inherited_peak", 0.0)),
    )


def stored_history(stored: Result, path: str) -> History:
    """Less the last instant, which will be recorded again."""
    if path not in stored:
        return []
    columns = (stored[f"{path}/history/{column}"] for column in HISTORY_COLUMNS)
    return [row for row in zip(*columns, strict=True) if row[0] < stored.step]


def _shown(value: Any) -> str:
    if isinstance(value, list) and len(value) > 8:
        return f"{len(value):,} values with mean {statistics.fmean(value):.9g}"
    return "unset" if value is None else json.dumps(value, ensure_ascii=False)


def _flat(tables: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in tables.items():
        if isinstance(value, Mapping):
            yield from _flat(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value
