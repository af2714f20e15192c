"""What the time loop needs of a stepper."""

from abc import ABC, abstractmethod

from hpcipm.case import Case
from hpcipm.solver.core.operator import FiniteVolumeOperator
from hpcipm.solver.core.representations import Representation
from hpcipm.solver.setup.context import Context


class Stepper(ABC):
    def __init__(
        self, context: Context, operator: FiniteVolumeOperator, representation: Representation
    ) -> None:
        self.context, self.operator, self.representation = context, operator, representation

    @classmethod
    @abstractmethod
    def stage_count(cls, case: Case) -> int:
        """How many times a step calls the representation, which needs registers for that."""

    @abstractmethod
    def step(self, time: float, duration: float) -> float:
        """One step from `time`, for which the operator has been prepared.

        Gives the largest change of any unknown on this rank.
        """

    def compile(self) -> None:
        self.representation.compile(self.operator.residual(), self.operator.uniform_steps(0.0))
