"""Wall time by phase."""

import contextlib
import time
from collections import defaultdict
from collections.abc import Iterator

#: The phases that make up `loop_seconds`.
LOOP_PHASES = (
    "update",
    "slopes",
    "matrix",
    "sweeps",
    "boundaries",
    "exchange",
    "waiting",
    "balancing",
    "other",
)


class Clock:
    """Time goes to the innermost phase that is open."""

    def __init__(self) -> None:
        self.seconds: dict[str, float] = defaultdict(float)
        self._phase, self._since = "set-up", time.perf_counter()

    @contextlib.contextmanager
    def phase(self, name: str) -> Iterator[None]:
        outer = self._switch(name)
        try:
            yield
        finally:
            self._switch(outer)

    @property
    def loop_seconds(self) -> float:
        return sum(self.seconds.get(phase, 0.0) for phase in LOOP_PHASES)

    def _switch(self, name: str) -> str:
        now, previous = time.perf_counter(), self._phase
        self.seconds[previous] += now - self._since
        self._phase, self._since = name, now
        return previous
