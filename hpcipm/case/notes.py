"""What is odd about a valid case."""

from collections.abc import Iterable, Mapping

import numpy as np

from hpcipm.case import schema
from hpcipm.case.constants import names_in
from hpcipm.case.course import Steady
from hpcipm.case.expressions import Expression
from hpcipm.case.schema import Case
from hpcipm.case.tables import as_table, spelling
from hpcipm.case.temperature import AIR, as_written
from hpcipm.errors import listing
from hpcipm.uncertainty.empirical import Samples
from hpcipm.uncertainty.marginal import mean_and_std
from hpcipm.uncertainty.tuning import TOLERATED_MISS


def notes_on(case: Case, tables: Mapping[str, object]) -> tuple[str, ...]:
    """`tables` are as the user wrote them."""
    return (
        *_on_the_method(case, tables),
        *_on_the_stepper(case),
        *_on_the_order(case, tables),
        *on_guesses([*case.constants.values(), *_formulas(case)]),
        *_on_late_constants(case, as_table("constants", tables.get("constants", {}))),
        *_on_unused_names(case, tables),
        *_on_the_inputs(case),
        *_on_the_points(case),
        *_on_correlated_measurements(case),
    )


def on_guesses(formulas: Iterable[Expression]) -> list[str]:
    return [
        f"{written} is not defined, and is read as {_meaning(found)}. If it is something else, "
        f"define it in [constants]. Otherwise write {found}."
        for written, found in sorted({guess for formula in formulas for guess in formula.guesses})
    ]


def _meaning(name: str) -> str:
    return "the time t" if name == "t" else f"the coordinate {name}" if name in "xy" else name


def _on_late_constants(case: Case, sources: Mapping[str, object]) -> list[str]:
    """The first release took such a name for an earlier one in another letter case."""
    notes, earlier = [], {name.lower(): name for name in (*"xyt", *case.random)}
    later = set(sources)
    for name, source in sources.items():
        later.remove(name)
        notes += [
            f"In constants.{name}, {used} is the constant below it, and not "
            f"{_meaning(earlier[used.lower()])}. Move {used} up to make that plain."
            for used in sorted(later.intersection(names_in(source)))
            if used.lower() in earlier
        ]
        earlier[name.lower()] = name
    return notes


def _formulas(case: Case) -> list[Expression]:
    tables = [case.initial, case.source, case.deformation]
    tables += [boundary.values for boundary in case.boundary.values()]
    given = [part for values in tables for parts in values.values() for part in parts]
    return [*given, *case.coefficients.values()]


def _on_the_stepper(case: Case) -> list[str]:
    if case.scheme.stepper and isinstance(case.course, Steady) and case.course.implicit:
        return ['A steady run does not use scheme.stepper, unless time.solver is "explicit".']
    return []


def _on_the_order(case: Case, tables: Mapping[str, object]) -> list[str]:
    is_chosen = "order" in map(spelling, as_table("scheme", tables.get("scheme", {})))
    has_answers = case.output.forces or case.output.numbers
    if is_chosen or case.scheme.order > 1 or case.course.has_time or not has_answers:
        return []
    return [
        "At first order, the forces of a steady flow can be off by more than their spread. Set "
        "scheme.order = 2, and find what is left with `hpcipm verify`."
    ]


def _on_the_inputs(case: Case) -> list[str]:
    notes = [
        f"random.{name} leaves out {d.gaps} empty cell{'s' * (d.gaps > 1)} of {d.source}."
        for name, d in case.random.items()
        if isinstance(d, Samples) and d.gaps
    ]
    if not ((case.output.sobol or case.output.numbers) and case.joint.correlated):
        return notes
    return [
        *notes,
        f"The Sobol indices of {listing(case.joint.correlated)} go by that order, since they are "
        "correlated. Each has only the part that the ones before it leave open.",
    ]


def _on_the_points(case: Case) -> list[str]:
    notes = []
    for name, values in (case.method.points or {}).items():
        ours, theirs = (np.mean(values), np.std(values)), case.random[name].moments
        if not np.allclose(ours, theirs, rtol=0, atol=3.5 * theirs[1] / len(values) ** 0.5):
            notes.append(
                f"In method.points, {name} is {ours[0]:.4g} ± {ours[1]:.3g}, but [random.{name}] "
                f"has {theirs[0]:.4g} ± {theirs[1]:.3g}. The statistics are those of the points, "
                "and the Sobol indices those of the distribution."
            )
    return notes


def _on_correlated_measurements(case: Case) -> list[str]:
    """Names the inputs whose distribution the Gauss rule does not keep."""
    if case.is_sampled or not (case.joint.matched or case.joint.stepped):
        return []
    rule, missed = case.rule(), []
    for name in case.joint.correlated:
        found = mean_and_std(rule.values[name], rule.probabilities[:, None] * rule.weights)
        mean, std = case.random[name].moments
        if not np.allclose(found, (mean, std), rtol=0, atol=TOLERATED_MISS * std):
            missed.append(name)
    if not (names := [n for n in case.random if n in missed or n in case.joint.coarse]):
        return []
    return [
        f"Under the correlation, the Gauss rule only approximates the distribution of "
        f"{listing(names)}. {'Means, variances, quantiles' if missed else 'Quantiles'} and "
        'probabilities may be off. Set method.rule = "sobol", which takes each input as it is.'
    ]


def _on_unused_names(case: Case, written: Mapping[str, object]) -> list[str]:
    used = {name for part in _formulas(case) for name in (*part.variables, *dict(part.constants))}
    used |= set(case.gas_constant.variables if case.gas_constant else ())
    asked = [*case.output.fields.values(), *case.output.numbers.values()]
    for name in {name for source in asked for name in names_in(source)}:
        own = case.constants.get(name)
        used |= {name, *((*own.variables, *dict(own.constants)) if own else ())}
    notes = [
        f"No initial or boundary value uses the input {name}, so it only costs time."
        for name in case.joint.groups
        if name not in used and case.start is None
    ]
    stated = {spelling(key): v for key, v in as_table("equations", written["equations"]).items()}
    tables = (case.initial, *(boundary.values for boundary in case.boundary.values()))
    in_kelvins = any(key.endswith("temperature") for values in tables for key in as_written(values))
    if in_kelvins and "gas_constant" not in stated:
        notes.append(
            f"Temperatures are in kelvins, for air in SI units. For any other gas or units, set "
            f"equations.gas_constant, which is {AIR}."
        )
    return notes + [
        f"constants.{name} does not set equations.{name}."
        for name in schema.keys_of(case.equations)
        if name in case.constants and name not in used and not isinstance(stated.get(name), str)
    ]


def _on_the_method(case: Case, tables: Mapping[str, object]) -> list[str]:
    given = {
        spelling(key): f"{t}.{key}"
        for t in ("method", "filter")
        for key in as_table(t, tables.get(t, {}))
    }
    if case.filter.name != "none":
        given["filter"] = "the filter"
    notes = []
    if unused := [given[key] for key in case.traits.unused_keys if key in given]:
        method = case.method.name if case.random else "A run without random inputs"
        notes.append(f"{method} does not use {', '.join(unused)}.")
    elif case.filter.name == "none" and case.filter.strength is not None:
        notes.append('filter.strength is not used, since filter.name is "none".')
    elif case.filter.name in ("l2", "fokker-planck"):
        notes.append(f"The {case.filter.name} filter acts per step: more steps damp more.")
    if case.is_sampled:
        idle = [given[key] for key in ("degree", "nodes") if key in given]
        idle += [f"random.{name}.elements" for name, d in case.random.items() if d.elements > 1]
        notes += [f"The Sobol rule does not use {listing(idle)}."] * bool(idle)
    elif case.random and case.method.samples:
        notes.append('method.samples is not used, since method.rule is not "sobol".')
    return notes
