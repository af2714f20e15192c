"""Wall time by phase."""

from collections import defaultdict
from time import perf_counter

#: The phases that make up `loop_seconds`.
LOOP_PHASES = (
    "update",
    "slopes",
    "viscosity",
    "matrix",
    "sweeps",
    "krylov",
    "boundaries",
    "exchange",
    "waiting",
    "balancing",
    "other",
)


class Clock:
    """Time goes to the innermost phase that is open.

    It is its own context manager, since a step opens several phases and a generator is slow.
    """

    def __init__(self) -> None:
        self.seconds: dict[str, float] = defaultdict(float)
        self._open, self._next, self._since = ["set-up"], "", perf_counter()

    def phase(self, name: str) -> "Clock":
        self._next = name
        return self

    def __enter__(self) -> None:
        now = perf_counter()
        self.seconds[self._open[-1]] += now - self._since
        self._since = now
        self._open.append(self._next)

    def __exit__(self, kind: object, error: object, traceback: object) -> None:
        now = perf_counter()
        self.seconds[self._open.pop()] += now - self._since
        self._since = now

    @property
    def loop_seconds(self) -> float:
        return sum(self.seconds.get(phase, 0.0) for phase in LOOP_PHASES)
