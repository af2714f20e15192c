"""What stays the same throughout a run, on every rank."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass

from hpcipm.arrays import Floats
from hpcipm.case import Case
from hpcipm.case.viscosity import viscous_law
from hpcipm.equations import System
from hpcipm.equations.rescaled import in_solver_units
from hpcipm.equations.viscous import Laminar
from hpcipm.parallel import Communicator
from hpcipm.problem.clock import Clock
from hpcipm.problem.problem import Problem
from hpcipm.uncertainty import RandomSpace, Rule


@dataclass(frozen=True)
class Context:
    communicator: Communicator
    problem: Problem
    space: Rule
    units: Mapping[str, float]  # lengths and times stay in the user's
    clock: Clock

    @property
    def case(self) -> Case:
        return self.problem.case

    @property
    def gauss_space(self) -> RandomSpace:
        """`space`, for what needs its basis or its tensor grid."""
        assert isinstance(self.space, RandomSpace)
        return self.space

    @functools.cached_property
    def system(self) -> System:
        """In the solver's units."""
        return in_solver_units(self.problem.system, self.units)

    @functools.cached_property
    def viscous_law(self) -> Laminar:
        """In the solver's units, at all nodes."""
        return viscous_law(self.case, self.system, self.units, self.inputs)

    @functools.cached_property
    def inputs(self) -> dict[str, Floats]:
        """Each at all nodes."""
        return {name: values.ravel() for name, values in self.space.values.items()}

    @functools.cached_property
    def node_probabilities(self) -> Floats:
        return (self.space.probabilities[:, None] * self.space.weights).ravel()
