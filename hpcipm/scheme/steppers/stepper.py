"""What the time loop needs of a stepper."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence

from hpcipm.problem.context import Context
from hpcipm.scheme.cells.sizes import Needs
from hpcipm.scheme.cells.stage import Stage
from hpcipm.scheme.operator.operator import FiniteVolumeOperator
from hpcipm.scheme.operator.residual import Residual
from hpcipm.scheme.representation import Representation


class Stepper(ABC):
    def __init__(
        self, context: Context, operator: FiniteVolumeOperator, representation: Representation
    ) -> None:
        self.context, self.operator, self.representation = context, operator, representation
        #: Called before each explicit stage, when the operator is prepared for it.
        self.on_stage: Callable[[Stage, float], None] = lambda stage, duration: None

    @classmethod
    @abstractmethod
    def needs(cls) -> Needs: ...

    @abstractmethod
    def step(self, time: float, duration: float) -> float:
        """One step from `time`, for which the operator has been prepared.

        Gives the largest change of any unknown on this rank.
        """

    def follow(self, changes: Sequence[float]) -> None:  # noqa: B027
        """In a steady run, learn the result of every step so far, as the largest on any rank."""

    def residual_form(self) -> Residual:
        """What `step` hands to the representation, whose kernel is compiled for that."""
        return self.operator.residual()

    def compile(self) -> None:  # noqa: B027
        """Load or compile any kernels of its own."""
