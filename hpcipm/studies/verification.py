"""Finds an error budget, by runs that each change one source of error."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from hpcipm.case import Case
from hpcipm.case.loading import changed
from hpcipm.errors import HpcipmError, InputError, listing
from hpcipm.outputs.formulas import is_about_numbers
from hpcipm.results.files import OutputFiles
from hpcipm.results.result import Result
from hpcipm.studies.budget import COLUMNS, Budget
from hpcipm.studies.grids import grid_error
from hpcipm.studies.runs import Runner, StoppedError, is_result_of

#: By number and statistic.
Values = dict[tuple[str, str], float]

#: These keys of `[output]` change no number, and can cost more than the run.
_IDLE = "every", "file", "quantiles", "sobol"
#: A change that halves an error shows half of it. Student's 95% for four scramblings is 3.2.
_DOUBLED, _STANDARD_ERRORS = 2.0, 3.2
_TIGHTER, _TIGHTEST = 1e-2, 1e-13


def values_of(result: Result, standard_errors: bool = False) -> Values:
    found, case = Values(), result.case
    for name in case.output.numbers:
        number = result["numbers"][name]
        mean, std = float(number["mean"]), math.sqrt(number["variance"])
        if standard_errors:
            errors = number["standard_error"]
            mean, std = float(errors["mean"]), float(errors["variance"]) / (2 * std or 1.0)
        found |= {(name, "mean"): mean} | ({(name, "std"): std} if case.random else {})
    for name, chance in result["chances"].items() if "chances" in result else ():
        found[name, "probability"] = float(
            chance.get("standard_error" if standard_errors else "probability", np.nan)
        )
    return found


def _uncancelled_means(own: Result, other: Result) -> Values:
    """As if all nodes had moved the same way, since two meshes may agree in the mean by chance."""
    found, weights = Values(), own["quadrature/weights"]
    for name in own.case.output.numbers if own.case.sampling == other.case.sampling else ():
        ours, theirs = own["numbers"][name], other["numbers"][name]
        shifts = weights @ abs(ours["nodes"] - theirs["nodes"]), abs(ours["mean"] - theirs["mean"])
        found[name, "mean"] = float(ours["mean"] + np.nanmax(shifts))
    return found


class Verification:
    """Making one runs the case itself. That is collective, and so is `budget`."""

    def __init__(self, case: Case, runner: Runner, meshes: Sequence[Path] = ()) -> None:
        for path in runner.communicator.on_rank_zero(lambda: [p for p in meshes if not p.exists()]):
            raise InputError(f"--meshes: there is no file {path}. Check its name.")
        self._meshes = meshes
        if not case.output.numbers:
            raise InputError(
                f"{case.prefix}There are no numbers to verify. Add one, such as "
                'output.numbers.drag = "force_x(wing)".'
            )
        self._runner, self._notes = runner, list[str]()
        self._folder = OutputFiles(case.result_path).beside(".verify")
        conditions = {
            n: text for n, text in case.output.exceed.items() if is_about_numbers(case, text)
        }
        output = {k: v for k, v in case.to_dict()["output"].items() if k not in _IDLE}
        self._case = changed(case, {"output": output | {"exceed": conditions}})
        if runner.communicator.on_rank_zero(lambda: is_result_of(case.result_path, case, _IDLE)):
            runner.say(f"The case's own run is {case.result_path.name}.")
            self._base = Result(case.result_path)
        else:
            runner.say("Running the case itself.")
            self._base = runner(self._case, self._folder / "case.h5")
        self._values = values_of(self._base)
        if self._base.status != "finished":
            self._notes += [
                f"The case's own run is {self._base.reason or self._base.status}.",
                *self._base.notes[:1],
            ]
        if undefined := {name for (name, _), v in self._values.items() if not math.isfinite(v)}:
            self._notes.append(
                f"{listing(sorted(undefined))} is infinite or undefined at some node, so its "
                "errors are not known. Guard its formula with where(...) or min(...)."
            )

    def budget(self, refinements: int) -> Budget:
        unfiltered = self._unfiltered()
        errors = (
            self._of_mesh(refinements, self._meshes),
            self._of_nodes(unfiltered),
            self._of_iteration(),
            self._differences(self._base, unfiltered, 1.0),
        )
        rows = []
        for key, value in self._values.items():
            own = [each[key] for each in errors]
            most = max(value, 1 - value) if key[1] == "probability" else np.inf
            own = np.minimum([*own, sum(own)], most).tolist()
            rows.append(dict(zip(COLUMNS, [*key, *map(float, (value, *own))], strict=True)))
        return Budget(rows, self._notes, _remedies=self._remedies(), result=self._base)

    def _variant(
        self, name: str, what: str, keys: Mapping[str, object], start: Result | None
    ) -> Result | None:
        """A steady run goes on from `start`. Gives None after a failure."""
        self._runner.say(f"Running it {what}.")
        if start and not self._case.course.has_time:
            keys = {**keys, "initial.from": str(start.path.absolute())}
        try:
            case = changed(self._case, keys, self._base.case.expansions)
            result = self._runner(case, self._folder / f"{name}.h5")
        except StoppedError:
            raise
        except HpcipmError as error:
            self._notes.append(f"The run {what} has failed. {error}")
            return None
        if result.status != "finished" and name != "iteration":
            self._notes.append(
                f"The run {what} is {result.reason or result.status}, so its numbers are less sure."
            )
        return result

    def _differences(self, first: Result | None, second: Result | None, factor: float) -> Values:
        if not (first and second):
            return dict.fromkeys(self._values, np.nan)
        ours, theirs = values_of(first), values_of(second)
        return {key: factor * abs(ours[key] - theirs[key]) for key in self._values}

    def _unfiltered(self) -> Result | None:
        if not self._case.traits.modal or self._case.filter.name == "none":
            return self._base
        return self._variant("unfiltered", "without the filter", {"filter": {}}, self._base)

    def _of_mesh(self, refinements: int, meshes: Sequence[Path]) -> Values:
        case, runs = self._case, [self._base]
        variants: dict[str, dict[str, object]] = {
            f"on {path.name}": {"mesh.file": str(path.absolute())} for path in meshes
        }
        for k in range(1, 1 + refinements * (not meshes)):
            step = case.time.step and case.time.step / 2**k
            variants[f"with mesh.refine = {case.mesh.refine + k}"] = {
                "mesh.refine": case.mesh.refine + k,
                "time.step": step,
            }
        for k, (what, keys) in enumerate(variants.items(), 1):
            own = {key: value for key, value in keys.items() if value is not None}
            if not (result := self._variant(f"mesh{k}", what, own, runs[-1])):
                break
            runs += [result] * all(len(result.volumes) != len(run.volumes) for run in runs)
        if len(runs) < 2:
            self._notes.append(
                "The mesh's error needs a run on a mesh with another number of cells."
            )
            return dict.fromkeys(self._values, np.nan)
        spacings = [len(run.volumes) ** (-1 / run.centroids.shape[1]) for run in runs]
        tables = [*map(values_of, runs)]
        if len(runs) == 2:
            tables[1] |= _uncancelled_means(*runs)
        found = {
            key: grid_error(value, [table[key] for table in tables], spacings, case.scheme.order)
            for key, value in self._values.items()
        }
        if len(runs) < 3:
            self._notes.append(
                "Two meshes cannot show whether they are in the asymptotic range, so the mesh's "
                "error has a factor of safety of 3. A third one narrows it: give --refine 2."
            )
        elif odd := [
            f"{n} ({statistic})" for (n, statistic), each in found.items() if not each.is_asymptotic
        ]:
            self._notes.append(
                f"The meshes are not in the asymptotic range for {listing(odd)}. There the mesh's "
                "error is a multiple of the values' range, and less sure."
            )
        return {key: each.error for key, each in found.items()}

    @property
    def _more_nodes(self) -> int:
        nodes = self._case.method.nodes or 1
        return 2 * nodes if len(self._case.random) == 1 else nodes + max(2, nodes // 2)

    def _of_nodes(self, unfiltered: Result | None) -> Values:
        """Collocation has no degree, so its difference from a moment method has that error too."""
        case = self._case
        if not case.random:
            return dict.fromkeys(self._values, 0.0)
        if case.is_sampled:
            errors = values_of(self._base, standard_errors=True)
            return {key: _STANDARD_ERRORS * error for key, error in errors.items()}
        method = {"name": "collocation", "degree": 1}
        for nodes in self._more_nodes, max(1, 3 * (case.method.nodes or 1) // 4):
            keys = {"method": method | {"nodes": nodes}, "filter": {}}
            what = f"by collocation on {nodes} nodes for each input"
            if result := self._variant(f"nodes{nodes}", what, keys, unfiltered):
                return self._differences(unfiltered, result, _DOUBLED)
        return self._differences(None, None, _DOUBLED)

    def _of_iteration(self) -> Values:
        key, value, what = self._tighter()
        keys: dict[str, object] = {key: value} | (
            {"time.settle": None} if self._case.time.settle else {}
        )
        return self._differences(
            self._base, self._variant("iteration", what, keys, self._base), _DOUBLED
        )

    def _tighter(self) -> tuple[str, float, str]:
        time = self._case.time
        if time.steady:
            return "time.steady", max(_TIGHTER * time.steady, _TIGHTEST), "to a lower residual"
        key, value = ("time.step", time.step) if time.step else ("time.cfl", time.cfl)
        return key, value / 2, "with half the time step"

    def _remedies(self) -> dict[str, str]:
        case, dimension = self._case, self._base.centroids.shape[1]

        def costing(factor: float) -> str:
            seconds = factor * self._base.loop_seconds
            return f"which takes about {factor:.2g} times as long ({seconds:,.1f} s of steps)."

        nodes, (key, value, _) = case.method.nodes or 1, self._tighter()
        more = f"method.nodes = {self._more_nodes}"
        growth = (self._more_nodes / nodes) ** len(case.random)
        if case.is_sampled:
            count, growth = 4 * (self._base.case.method.samples or 0), 3
            more = (
                f"method.points to {count} points"
                if case.method.points
                else f"method.samples = {count}"
            )
            more += " with --resume"
        elif case.traits.modal:
            degree = case.method.degree + (self._more_nodes - nodes) // 3 + 1
            more += f" and method.degree = {degree}"
        tighter = f"{key} = {value:.3g}" + " without time.settle" * bool(case.time.settle)
        steps = 2 if case.course.has_time else 1.4
        return {
            "mesh": f"Set mesh.refine = {case.mesh.refine + 1}, {costing(2**dimension * steps)}"
            + " First try scheme.order = 2, which costs less." * (case.scheme.order == 1),
            "nodes": f"Set {more}, {costing(growth)}",
            "iteration": f"Set {tighter}, {costing(steps)}",
            "filter": 'Lower filter.strength, or set filter.name = "none", which costs nothing.',
        }
