"""Reasons to stop early that come from outside: signals and the wall clock."""

import contextlib
import os
import signal
import threading
import time
from collections.abc import Callable, Iterator

from hpcipm.case.schema import Time, seconds
from hpcipm.parallel import Communicator
from hpcipm.simulation.observer import Observer

SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGUSR1)
#: By code. A higher code wins when ranks differ.
REQUESTS = ("", "walltime", *(number.name for number in SIGNALS))


class StopRequests:
    def __init__(self, limits: Time) -> None:
        now, self._signal = time.time(), 0
        self._deadline = now + seconds(limits.walltime) if limits.walltime else float("inf")
        if (end := os.environ.get("SLURM_JOB_END_TIME", "")).isdigit() and int(end) > now:
            time_to_save = min(120.0, 0.2 * (int(end) - now))
            self._deadline = min(self._deadline, int(end) - time_to_save)

    @property
    def code(self) -> int:
        return self._signal or int(time.time() >= self._deadline)

    def watching(self, observer: Observer, may_stop: bool) -> Callable[[float], bool]:
        """For `Fields.watch`. A run that has nothing else to do may not stop, or it never ends."""

        def watch(share: float) -> bool:
            observer.output(share)
            return not (may_stop and self.code)

        return watch

    def agreed(self, communicator: Communicator) -> str:
        return REQUESTS[max(communicator.allgather(self.code))]

    @contextlib.contextmanager
    def listening(self) -> Iterator[None]:
        """Signals only set a flag, which the ranks act on together between two steps."""

        def note(number: int, _: object) -> None:
            if number == signal.SIGINT and REQUESTS[self._signal] == "SIGINT":
                raise KeyboardInterrupt  # a second Ctrl-C does not wait
            self._signal = REQUESTS.index(signal.Signals(number).name)

        in_main = threading.current_thread() is threading.main_thread()
        previous = {number: signal.signal(number, note) for number in SIGNALS if in_main}
        try:
            yield
        finally:
            for number, handler in previous.items():
                signal.signal(number, signal.SIG_DFL if handler is None else handler)
