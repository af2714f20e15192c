"""What a person sees of a run."""

import contextlib
import os
import sys
import time
from collections.abc import Iterator
from datetime import timedelta
from pathlib import Path
from typing import Any

from hpcipm.case import Case
from hpcipm.cli.answers import say_answers
from hpcipm.cli.printing import say, say_fact
from hpcipm.errors import listing
from hpcipm.mesh.vectors import coordinates
from hpcipm.parallel.partitioners import CURVE
from hpcipm.problem.problem import Problem
from hpcipm.simulation.observer import Observer, Summary
from hpcipm.simulation.progress import Progress

_LOG_SECONDS, _BAR_SECONDS, _QUIET_SECONDS = 10.0, 0.2, 1.0
_STOPS = {
    "walltime": "the wall time is used up",
    "max_steps": "time.max_steps is reached (raise it to go on)",
    "stalled": "the residual has stalled (loosen time.steady, or set time.stall = false to go on)",
}


def shown(path: Path) -> str:
    """Relative to the working directory, if it lies below it."""
    path = Path(os.path.normpath(path))
    return str(path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 'es' if noun.endswith('ch') else 's'}"


def describe_method(case: Case) -> str:
    scheme = f"{case.scheme.flux.upper()} flux, order {case.scheme.order}"
    if not case.random:
        return f"deterministic; {scheme}"
    method, (elements, nodes, _, _) = case.method, case.rule_size()
    parts = [case.traits.label]
    parts += [f"{elements} elements"] * (elements > 1)
    parts += [f"degree {method.degree}"] * case.traits.modal
    parts += [
        counted(
            nodes, {"gauss": "node", "sobol": "Sobol point", "points": "given point"}[method.rule]
        )
    ]
    parts += [f"{case.filter.name} filter"] * (case.traits.modal and case.filter.name != "none")
    names = case.joint.groups
    inputs = listing(names) if len(names) < 9 else counted(len(names), "input")
    return f"{listing(parts)} in {inputs}; {scheme}"


def _describe_domain(problem: Problem) -> str:
    """It shows a forgotten `scale` or `axisymmetric`."""
    ends = zip("xyz", *problem.bounds, strict=False)
    extent = listing(f"{axis} from {low + 0:.3g} to {high + 0:.3g}" for axis, low, high in ends)
    if problem.system.revolved:
        return f"{extent}; revolved about the x axis"
    return extent + "; planar, so totals are per unit of span" * (problem.system.dimension == 2)


def _sampling_errors(summary: Summary) -> Iterator[tuple[str, str]]:
    """Labels and texts."""
    for name, (mean, variance) in summary.standard_errors.items():
        shares = f"{100 * mean:.2g}% in the mean, {100 * variance:.2g}% in the variance"
        yield "sampling", f"standard error of {name}: {shares}"
    for name, force in summary.forces.items():
        for axis, mean, variance, mean_error, variance_error in zip("xyz", *force, strict=False):
            yield (
                "force",
                (
                    f"{name}, {axis}: mean {mean:.6g} ± {mean_error:.2g}, "
                    f"variance {variance:.4g} ± {variance_error:.2g} (standard errors)"
                ),
            )


class Console(Observer, contextlib.AbstractContextManager["Console"]):
    """A progress bar on a terminal, and a plain line now and then in a log."""

    def __init__(self) -> None:
        self._bar: Any = None
        self._announced = False
        self._first: tuple[float, float] | None = None  # the wall clock and the share done
        self._next_report, self._interval = 0.0, _LOG_SECONDS
        self._samples, self._next_output = (0, 1, 1), 0.0

    def __exit__(self, *_: object) -> None:
        if self._bar:
            self._bar.stop()

    def note(self, text: str) -> None:
        say_fact("note", text)

    def compiling(self) -> None:
        if not self._announced:
            say("Compiling the kernels for these sizes. This happens once, and takes some seconds.")
        self._announced = True

    def begin(self, problem: Problem, ranks: int) -> None:
        self._problem, self._ranks, case = problem, ranks, problem.case
        self._course = case.course
        say(f"hpcipm: {shown(case.path)}")
        cells = f"{counted(problem.cells, 'cell')} in {problem.system.dimension}D"
        cutter = "along a curve" if problem.partitioner == CURVE else f"by {problem.partitioner}"
        say_fact("mesh", f"{cells}, on {counted(ranks, 'rank')}" + f", cut {cutter}" * (ranks > 1))
        say_fact("domain", _describe_domain(problem))
        if worst := problem.squeeze:
            where = coordinates(worst.place) + worst.inputs
            say_fact("shape", f"the worst cell keeps {worst.share:.0%} of its size, at {where}")
        say_fact("method", describe_method(case))
        for name, each in case.expansions.items():
            modes = counted(each.of.modes, "mode")
            say_fact("field", f"{name} has {modes}, with {each.share:.1%} of its variance")

    def samples(self, done: int, under_way: int, total: int) -> None:
        self._samples = done, under_way, total

    def step(self, progress: Progress) -> None:
        now = time.monotonic()
        if now < self._next_report:
            return
        before, under_way, total = self._samples
        done = (
            before + under_way * self._course.fraction(progress.time, progress.residual)
        ) / total
        if self._first is None:
            self._first, self._bar = (now, done), _progress_bar()
        gained, state = done - self._first[1], self._state(progress)
        if under_way < total:
            state = f"samples {before + 1:,} to {before + under_way:,}, {state}"
        if gained > 0:
            left = min((now - self._first[0]) * (1 - done) / gained, 1e9)
            state += f", {timedelta(seconds=round(left))} left"
        if self._bar:
            self._bar.update(0, completed=done, description=state)
        else:
            say(f"{done:8.0%}  {state}")
            self._interval = min(1.1 * self._interval, 600.0)
        self._next_report = now + (_BAR_SECONDS if self._bar else self._interval)

    def output(self, share: float) -> None:
        now = time.monotonic()
        self._next_output = self._next_output or now + _QUIET_SECONDS
        if now < self._next_output:
            return
        state = "the steps are done; working out the statistics"
        if self._bar:
            self._bar.update(0, completed=share, description=state)
        else:
            say(f"{share:8.0%}  {state}")
        self._next_output = now + (_BAR_SECONDS if self._bar else self._interval)

    def end(self, summary: Summary) -> None:
        self.__exit__()
        state = self._state(summary.progress)
        if summary.reason:
            why = _STOPS.get(summary.reason, f"received {summary.reason}")
            say(f"{self._course.stopped} at {state}: {why}.")
        elif summary.progress.settled:
            output = self._problem.case.output
            watched = " and ".join(key for key in ("forces", "numbers") if getattr(output, key))
            say(f"Finished at {state}, because the {watched} have settled.")
        else:
            say(f"{self._course.finished} at {state}.")
        for label, text in _sampling_errors(summary):
            say_fact(label, text)
        for label, parts in self._facts(summary).items():
            if parts:
                say_fact(label, listing(parts))
        say_answers(summary, self._problem)
        if summary.failed:
            say(f"The result is incomplete, since {counted(summary.failed, 'sample')} failed.")
        if summary.reason:
            say("Run the same command with --resume to continue.")

    def _facts(self, summary: Summary) -> dict[str, list[str]]:
        events, snapshots = summary.events, len(summary.progress.snapshot_times)
        updates = max(summary.steps, 1) * self._problem.cells
        cost = 1e6 * summary.loop_seconds * self._ranks / updates
        facts = {
            "steps": [
                f"{summary.steps:,} in {summary.loop_seconds:.1f} s",
                *[f"over {summary.batches:,} batches"] * (summary.batches > 1),
                f"{cost:.3g} µs per cell and step on each core",
            ]
        }
        if self._problem.case.traits.entropic:
            facts["Newton"] = [
                counted(events["iterations"], "iteration"),
                f"{events['iterations'] / updates:.2f} per cell and step",
            ]
            pulled = [
                counted(events["restarts"], "restart") + " from the mean",
                counted(events["pulls"], "pull") + " toward it",
            ]
            facts["rescues"] = [
                counted(events["line searches"], "line search"),
                *pulled * (not self._problem.case.method.guard),
                "filter limited " + counted(events["limited"], "time"),
            ]
        if self._problem.case.method.guard and events["closures"]:
            share = events["nodal"] / events["closures"]
            facts["guard"] = [f"{share:.1%} of the closures kept their nodal values"]
        facts["drift"] = [
            f"{'mass' if name == 'density' else name} {drift:+.1e}"
            for name, drift in summary.drifts.items()
        ]
        if summary.drifts:
            facts["drift"][-1] += " (of the totals, beyond what crossed the boundary)"
        if self._ranks > 1:
            facts["balance"] = [
                f"busiest rank {summary.imbalance:.2f} times the average",
                counted(summary.rebalances, "rebalance")
                + " along a curve" * bool(summary.rebalances),
            ]
        phases = sorted(summary.seconds.items(), key=lambda item: -item[1])
        facts["time"] = [f"{phase} {seconds:.2f} s" for phase, seconds in phases if seconds > 0.005]
        facts["wrote"] = [*map(shown, summary.files)]
        facts["wrote"] += [counted(snapshots, "snapshot")] * bool(snapshots)
        return facts

    def _state(self, progress: Progress) -> str:
        return f"step {progress.step:,}, {self._course.state(progress.time, progress.residual)}"


class ProgressOnly(Console):
    """For a run that is only a step towards another answer."""

    def note(self, text: str) -> None:
        pass

    def begin(self, problem: Problem, ranks: int) -> None:
        self._course, self._next_report = problem.case.course, time.monotonic() + 1

    def end(self, summary: Summary) -> None:
        self.__exit__()


def _progress_bar() -> Any:
    """None in a log. Open MPI gives every rank a terminal, so there mpirun's output decides."""
    if (
        not sys.stdout.isatty()
        or "SLURM_JOB_ID" in os.environ
        or os.environ.get("TERM", "dumb") == "dumb"
    ):
        return None
    if "OMPI_COMM_WORLD_SIZE" in os.environ:
        try:
            if not os.readlink(f"/proc/{os.getppid()}/fd/1").startswith(("/dev/pts", "/dev/tty")):
                return None
        except OSError:
            return None
    from rich import progress

    columns = (
        progress.BarColumn(24),
        progress.TaskProgressColumn(),
        progress.TextColumn("{task.description}", markup=False),
    )
    bar = progress.Progress(*columns, transient=True, refresh_per_second=4)
    bar.add_task("", total=1.0)
    bar.start()
    return bar
