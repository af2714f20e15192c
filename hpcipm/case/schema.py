"""The tables of a case file. Each field is a key, unless marked `internal`."""

import contextlib
import functools
import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import Field, dataclass, field, fields, is_dataclass, replace
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple

from annotated_types import Ge, Gt, Le, Lt

from hpcipm.case.course import Course, Steady, Unsteady
from hpcipm.case.expressions import Expression
from hpcipm.case.supplied import is_supplied
from hpcipm.case.temperature import as_written
from hpcipm.case.traits import TRAITS, MethodTraits
from hpcipm.equations import System
from hpcipm.equations.carried import CarriedParameter
from hpcipm.errors import InputError
from hpcipm.uncertainty import (
    INPUTS,
    Distribution,
    Filter,
    JointDistribution,
    RandomSpace,
    Rule,
    SampleSet,
)
from hpcipm.uncertainty.fields import Amplitude, Expansion, RandomField
from hpcipm.uncertainty.joint import Correlation
from hpcipm.uncertainty.sample_set import FEWEST_SAMPLES

Count = Annotated[int, Ge(1)]
Positive = Annotated[float, Gt(0)]
Interval = tuple[float, float]
#: Named values, each a list of components.
Values = Mapping[str, tuple[Expression, ...]]

MAX_TOTAL_NODES = 65_536
#: The keys of `System.directed_boundaries` and `System.metered_boundaries`.
DIRECTION, MASS_FLOW = "direction", "mass_flow"
#: The variable of the turbulence model.
NU_TILDE = "nu_tilde"
#: The key of `[deformation]` that moves every point.
EVERYWHERE = "everywhere"


def seconds(duration: str) -> float:
    """From "HH:MM:SS", or "D-HH:MM:SS" as in SLURM."""
    parts = re.fullmatch(r"(?:(\d{1,4})-)?(\d{1,6}):(\d\d?):(\d\d?(?:\.\d+)?)", duration.strip())
    if not parts:
        raise InputError(f'"{duration}" is not a duration. Write it as "HH:MM:SS".')
    days, hours, minutes, rest = (float(part or 0) for part in parts.groups())
    return ((24 * days + hours) * 60 + minutes) * 60 + rest


@dataclass(frozen=True)
class MeshSource:
    file: str | None = None
    interval: Interval | None = None
    rectangle: tuple[Interval, Interval] | None = None
    box: tuple[Interval, Interval, Interval] | None = None
    cells: Count | tuple[Count, Count] | tuple[Count, Count, Count] | None = None
    scale: Annotated[float, Gt(1e-20), Lt(1e20)] = 1.0
    refine: Annotated[int, Ge(0), Le(12)] = 0

    def __post_init__(self) -> None:
        if [self.file, self.interval, self.rectangle, self.box].count(None) != 3:
            raise InputError("give exactly one of file, interval, rectangle and box.")
        if self.file is not None and self.cells:
            raise InputError(
                "cells is for an interval, a rectangle or a box, not a file. Remove it."
            )
        if self.interval and not isinstance(self.cells, int):
            raise InputError("an interval needs one count, such as cells = 400.")
        if self.rectangle and len(self.counts) != 2:
            raise InputError("a rectangle needs two counts, such as cells = [100, 50].")
        if self.box and len(self.counts) != 3:
            raise InputError("a box needs three counts, such as cells = [40, 20, 20].")
        for low, high in self.ranges:
            if not 1e-50 < high - low < 1e50:
                raise InputError(f"[{low:g}, {high:g}] is no range. Put the lower end first.")

    @property
    def ranges(self) -> tuple[Interval, ...]:
        """Of a built-in mesh along each axis, after `scale`."""
        given = self.box or self.rectangle or ((self.interval,) if self.interval else ())
        return tuple((self.scale * low, self.scale * high) for low, high in given)

    @property
    def counts(self) -> tuple[int, ...]:
        return (self.cells,) if isinstance(self.cells, int) else self.cells or ()


@dataclass(frozen=True)
class MethodTable:
    name: Literal["ipm", "galerkin", "collocation"] = "ipm"
    degree: Annotated[int, Ge(0)] = 5
    nodes: Count | None = None
    rule: Literal["gauss", "sobol", "points"] = "gauss"
    samples: Annotated[int, Ge(FEWEST_SAMPLES)] | None = None
    seed: Annotated[int, Ge(0), Lt(2**63)] = 0
    regularization: Annotated[float, Ge(0)] = 0.0
    regularize_mean: bool = True
    tolerance: Annotated[float, Gt(0), Lt(1)] = 1e-7
    guard: bool = True
    points: Mapping[str, tuple[float, ...]] | None = None
    standard_error: Mapping[str, Annotated[float, Gt(0), Lt(1)]] | None = None
    precision: Literal["double", "single"] = "double"
    most_samples: Annotated[int, Ge(FEWEST_SAMPLES), Le(MAX_TOTAL_NODES)] = 4096


@dataclass(frozen=True)
class SchemeTable:
    flux: Literal["hll", "hllc", "rusanov"] = "hll"
    order: Annotated[int, Ge(1), Le(2)] = 1
    stepper: str | None = None


@dataclass(frozen=True)
class Time:
    end: Annotated[float, Ge(0)] | None = None
    steady: Annotated[float, Gt(0), Lt(1)] | None = None
    cfl: Annotated[float, Gt(0), Le(1)] = 0.75
    step: Positive | None = None
    max_steps: Annotated[int, Ge(0)] | None = None
    walltime: str | None = None
    solver: Literal["implicit", "explicit"] = "implicit"  # the rest are for a steady run
    stall: bool = True
    settle: Annotated[float, Gt(0), Lt(1)] | None = None

    def __post_init__(self) -> None:
        if (self.end is None) == (self.steady is None):
            raise InputError("give either end, or steady for a steady flow.")
        if self.steady and self.step:
            raise InputError("a steady run gives each cell its own step. Remove step.")
        if self.settle and not self.steady:
            raise InputError("settle ends a steady run. Remove it, or give steady.")
        if self.walltime is not None:
            seconds(self.walltime)


@dataclass(frozen=True)
class Output:
    file: str | None = None
    every: Positive | None = None
    checkpoint: str = "00:15:00"
    quantiles: tuple[Annotated[float, Gt(0), Lt(1)], ...] = ()
    sobol: bool = False
    fields: Mapping[str, str] = field(default_factory=dict)
    numbers: Mapping[str, str] = field(default_factory=dict)
    exceed: Mapping[str, str] = field(default_factory=dict)
    probes: Mapping[str, float | tuple[float, ...]] = field(default_factory=dict)
    forces: tuple[str, ...] = ()
    history: Count = 10

    def __post_init__(self) -> None:
        seconds(self.checkpoint)


@dataclass(frozen=True)
class Parallel:
    rebalance: Literal["auto", "never"] | Count = "auto"
    partitioner: Literal["ptscotch", "parmetis", "chaco", "curve"] | None = None


@dataclass(frozen=True)
class Boundary:
    type: str
    values: Values = field(default_factory=dict)
    partner: str | None = None

    @property
    def is_metered(self) -> bool:
        return MASS_FLOW in self.values


@dataclass(frozen=True)
class Sampling:
    """Which of a case's samples are at hand."""

    numbers: tuple[int, ...] | None = None  # None stands for all
    failed: tuple[int, ...] = ()
    #: How many of the first are those of a file of format version 1 or 2.
    old_count: int = 0


class RuleSize(NamedTuple):
    elements: int
    nodes: int  # in each element
    degree: int
    modes: int


@dataclass(frozen=True)
class Case:
    """A validated case, with one attribute for each table. Make one with `load_case`."""

    mesh: MeshSource
    deformation: Values = field(default_factory=dict, kw_only=True)
    equations: System
    random: Mapping[str, Distribution]
    correlation: Correlation
    constants: Mapping[str, Expression]
    initial: Values
    source: Values = field(default_factory=dict, kw_only=True)
    boundary: Mapping[str, Boundary]
    method: MethodTable
    filter: Filter
    scheme: SchemeTable
    time: Time
    output: Output
    parallel: Parallel
    #: The key of `equations` that depends on the inputs, if any. There it has its median value.
    #: It is also the last value of `initial` and of every other whole state.
    parameters: Mapping[str, Expression] = field(metadata={"internal": True})
    path: Path = field(metadata={"internal": True}, compare=False)
    #: `initial.from`. With it, `initial` may lack values, and only serves the boundaries.
    start: str | None = field(default=None, metadata={"internal": True})
    #: Of a case that gives it, or gives a temperature. The results then have the temperature too.
    gas_constant: Expression | None = field(default=None, metadata={"internal": True})
    #: False in a result from before correlated measurements could have a node at each value.
    keeps_steps: bool = field(default=True, metadata={"internal": True}, compare=False)
    #: What a message about this case starts with: its file's name, if it has one.
    prefix: str = field(default="", metadata={"internal": True}, compare=False)
    notes: tuple[str, ...] = field(default=(), metadata={"internal": True}, compare=False)
    #: The viscous keys of `equations` that depend on the inputs. There they have their medians.
    coefficients: Mapping[str, Expression] = field(
        default_factory=dict, metadata={"internal": True}
    )

    sampling: Sampling = field(default=Sampling(), metadata={"internal": True}, compare=False)
    #: The files of measurements and of points that the case has read.
    input_files: tuple[Path, ...] = field(default=(), metadata={"internal": True}, compare=False)
    #: The modes of each random field, once the case lies on its mesh.
    expansions: Mapping[str, Expansion] = field(
        default_factory=dict, metadata={"internal": True}, compare=False, repr=False
    )

    #: The tables as they were given. Another value of one key may change the defaults of others.
    written: Mapping[str, object] = field(
        default_factory=dict, metadata={"internal": True}, compare=False, repr=False
    )

    def __getstate__(self) -> dict[str, Any]:
        """A function as it was written may not be fit for pickle, but its `Supplied` is."""
        return vars(self) | ({"written": {}} if self.supplied else {})

    @property
    def supplied(self) -> list[str | float]:
        """The sources of the initial and boundary values that are functions or arrays."""
        states = self.initial, *(boundary.values for boundary in self.boundary.values())
        parts = (part for values in states for each in as_written(values).values() for part in each)
        return [part.source for part in parts if is_supplied(part.source)]

    @property
    def fields(self) -> dict[str, RandomField]:
        """`random` has their amplitudes, and `constants` their formulas."""
        return {each.name: each.of for each in self.random.values() if isinstance(each, Amplitude)}

    @property
    def has_additions(self) -> bool:
        """Whether the residual has more than the hyperbolic fluxes."""
        return self.equations.is_viscous or bool(self.source)

    @property
    def needs_gradients(self) -> bool:
        return self.scheme.order == 2 or self.equations.is_viscous

    def continues_beyond(self, boundary: Boundary) -> bool:
        """Whether slopes take its values to hold on the face itself, which second order needs."""
        return self.has_additions and boundary.type == "dirichlet"

    @property
    def result_path(self) -> Path:
        return self.path.parent / (self.output.file or f"{self.path.stem}.h5")

    @property
    def method_name(self) -> str:
        """Without random inputs, every method is collocation on one node."""
        return self.method.name if self.random else "collocation"

    @property
    def traits(self) -> MethodTraits:
        return TRAITS[self.method_name]

    @property
    def course(self) -> Course:
        if self.time.steady:
            return Steady(self.time.steady, implicit=self.time.solver == "implicit")
        return Unsteady(self.time.end or 0.0)

    @property
    def is_sampled(self) -> bool:
        return self.method.rule != "gauss" and bool(self.random)

    @functools.cached_property
    def joint(self) -> JointDistribution:
        joint = JointDistribution(self.random, self.correlation)
        if self.is_sampled or not self.keeps_steps:
            return joint
        return joint.for_gauss_rule(self.method.nodes or 1, MAX_TOTAL_NODES)

    def system(self, dimension: int) -> System:
        """The equations as the method solves them, in the user's units."""
        system = replace(self.equations, dimension=dimension).for_method(self.traits.entropic)
        for name in self.parameters:
            system = CarriedParameter(dimension, base=system, name=name)
        return system

    def rule(self) -> Rule:
        """The nodes at which the flow is computed."""
        if self.is_sampled:
            method, sampling = self.method, self.sampling
            samples = sampling.numbers or method.samples or 0
            return SampleSet(self.joint, samples, method.seed, sampling.old_count, method.points)
        return self.random_space()

    def random_space(self) -> RandomSpace:
        """The Gauss rule with its basis, which IPM and Galerkin need."""
        return RandomSpace(self.joint, self.rule_size().degree, self.method.nodes or 1)

    def rule_size(self) -> RuleSize:
        """That of `rule`, without building it."""
        if self.is_sampled:
            count = len(self.sampling.numbers or ()) or self.method.samples or 0
            return RuleSize(elements=1, nodes=count, degree=0, modes=1)
        variables = self.joint.variables.values()
        nodes = [v.node_count(self.method.nodes or 1) for v in variables if v.distinct_values > 1]
        degree = min(self.method.degree, min(nodes, default=self.method.nodes or 1) - 1)
        elements = math.prod(v.elements for v in variables)
        modes = math.comb(degree + len(nodes), degree)
        return RuleSize(elements, math.prod(nodes), degree, modes)

    @contextlib.contextmanager
    def named_in_errors(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            raise InputError(f"{self.prefix}{error}") from None

    def to_dict(self) -> dict[str, Any]:
        """The tables, with defaults filled in, as `load_case` takes them."""
        tables = _plain(self)
        inputs = {name: self.fields.get(name) or self.random[name] for name in self.joint.groups}
        tables["random"] = _plain(inputs)
        tables["constants"] = {k: v for k, v in tables["constants"].items() if k not in inputs}
        tables["equations"] |= _plain(
            {**self.parameters, **self.coefficients, "gas_constant": self.gas_constant}
        )
        tables["initial"] = _plain({**as_written(self.initial), "from": self.start})
        for state in (tables["initial"], *tables["boundary"].values()):
            for name in self.parameters:
                state.pop(name, None)
        return {name: table for name, table in tables.items() if table}

    def to_toml(self) -> str:
        import tomli_w

        return tomli_w.dumps(self.to_dict())


def keys_of(table: Any) -> dict[str, Field[object]]:
    """A table's fields, by their keys in the case file."""
    public = (entry for entry in fields(table) if not entry.metadata.get("internal"))
    return {entry.metadata.get("key", entry.name): entry for entry in public}


def _plain(value: Any) -> Any:
    if isinstance(value, Expression):
        return value.source
    if isinstance(value, Boundary):
        return _plain({"type": value.type, "with": value.partner, **as_written(value.values)})
    if is_dataclass(value):
        names = {kind: name for name, kind in INPUTS.items()}
        tag = {"distribution": names.get(type(value)), "name": getattr(value, "_name", None)}
        return _plain(tag | {key: getattr(value, f.name) for key, f in keys_of(value).items()})
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items() if item is not None}
    if isinstance(value, tuple):
        lone = len(value) == 1 and isinstance(value[0], Expression)
        return _plain(value[0]) if lone else [_plain(item) for item in value]
    return value
