"""What the time loop needs of a stepper."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence

from hpcipm.arrays import Floats
from hpcipm.problem.context import Context
from hpcipm.scheme.cells.sizes import Needs
from hpcipm.scheme.cells.stage import Stage
from hpcipm.scheme.diagnosis import Fault
from hpcipm.scheme.operator.operator import FiniteVolumeOperator
from hpcipm.scheme.operator.residual import Residual
from hpcipm.scheme.representation import Representation, SavedState

#: In the memory of a run through time: the last step's largest change on any rank.
LAST_CHANGE = "last_change"


class Stepper(ABC):
    def __init__(
        self, context: Context, operator: FiniteVolumeOperator, representation: Representation
    ) -> None:
        self.context, self.operator, self.representation = context, operator, representation
        self.fault: Fault | None = None  # of a step that could not be solved
        #: Called before each stage, when the operator is prepared for it.
        self.on_stage: Callable[[Stage, float], None] = lambda stage, duration: None

    @classmethod
    @abstractmethod
    def needs(cls) -> Needs: ...

    @abstractmethod
    def step(self, time: float, duration: float) -> float:
        """One step from `time`, for which the operator has been prepared.

        Gives the largest change of any unknown on this rank.
        """

    def follow(self, changes: Sequence[float], memory: dict[str, Floats]) -> None:  # noqa: B027
        """Before a step. In a steady run, `changes` are the results of all so far, over all ranks.

        What the step leaves in `memory` must be alike on all ranks, and outlasts a restart.
        """

    def saved_arrays(self) -> dict[str, Callable[[slice], Floats]]:
        """What it keeps for each cell, as a representation gives its own."""
        return {}

    def restore(self, saved: SavedState) -> None:  # noqa: B027
        """Collective."""

    def residual_form(self) -> Residual:
        """What `step` hands to the representation, whose kernel is compiled for that."""
        return self.operator.residual()

    def compile(self) -> None:  # noqa: B027
        """Load or compile any kernels of its own."""
