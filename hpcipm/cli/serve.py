"""`hpcipm serve`. Rank 0 listens, and all ranks solve."""

import contextlib
import ipaddress
import signal
import time
from argparse import Namespace

import numpy as np

from hpcipm.arrays import Floats
from hpcipm.case import Case, load_case
from hpcipm.cli.arguments import overrides
from hpcipm.cli.console import counted
from hpcipm.cli.printing import say, say_fact
from hpcipm.cli.umbridge import MODEL, RequestError, Server
from hpcipm.errors import HpcipmError, InputError, listing
from hpcipm.parallel import Communicator
from hpcipm.results.files import OutputFiles
from hpcipm.setup.preview import preview
from hpcipm.studies.model import Model
from hpcipm.studies.runs import StoppedError

_POLL_SECONDS = 0.3


def main(options: Namespace, communicator: Communicator) -> int:
    case = communicator.on_rank_zero(lambda: load_case(options.case, overrides(options)))
    service = _Service(Model(case, communicator), communicator)
    communicator.on_rank_zero(lambda: _check(case, service.model))
    with communicator.agreeing():
        server = _listening(options, service) if communicator.is_rank_zero else None
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, service.stop)
    if server:
        service.lead(server)
    else:
        service.follow()
    return 0


def _check(case: Case, model: Model) -> None:
    """So that no client gets an error that is the case's."""
    medians = [each.quantile(np.array([0.5]))[0] for each in case.random.values()]
    with (
        case.named_in_errors(),
        OutputFiles(OutputFiles(case.result_path).beside(".serve.h5")).claim(),
    ):
        preview(model.case_at(np.array([medians])))


def _listening(options: Namespace, service: "_Service") -> Server:
    model, host = service.model, options.host
    if not host.strip():  # to a socket, that would mean every address
        raise InputError("--host is empty. Give an address, or leave it out.")
    try:
        server = Server(
            host, options.port, (len(model.inputs), len(model.numbers)), service.evaluate
        )
    except (OSError, OverflowError, UnicodeError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(
            f"Cannot listen on {host}, port {options.port}: {reason}. "
            "Choose another --host or --port."
        ) from None
    address, port = map(str, server.server_address[:2])
    shown = f"[{address}]" if ":" in address else address
    say(f'Serving the UM-Bridge model "{MODEL}" at http://{shown}:{port}. Ctrl-C ends it.')
    say_fact("inputs", listing(model.inputs))
    say_fact("outputs", listing(model.numbers))
    if not ipaddress.ip_address(address).is_loopback:
        say_fact("note", "There is no password. Whoever reaches this address can start runs.")
    return server


class _Service:
    def __init__(self, model: Model, communicator: Communicator) -> None:
        self.model, self._communicator = model, communicator
        self._is_over = False

    def stop(self, *_: object) -> None:
        self._is_over = True

    def lead(self, server: Server) -> None:
        server.timeout = _POLL_SECONDS
        with server:
            while not self._is_over:
                server.handle_request()
        self._share(None)

    def follow(self) -> None:
        while task := self._share(None):
            with contextlib.suppress(HpcipmError):  # rank 0 tells the client
                self.model(*task)

    def evaluate(self, points: Floats) -> Floats:
        task, began = (self.model.case_at(points), len(points)), time.perf_counter()
        self._share(task)
        try:
            values = self.model(*task)
        except StoppedError:
            self.stop()
            raise RequestError("InvalidOutput", "The server has been told to stop.", 503) from None
        say(f"Solved {counted(len(points), 'point')} in {time.perf_counter() - began:.2g} s.")
        return values

    def _share(self, task: tuple[Case, int] | None) -> tuple[Case, int] | None:
        self._communicator.meet()
        return self._communicator.broadcast(task)
