"""Version 1.0 of the UM-Bridge protocol. Nothing but numbers is taken from a client."""

import json
import socket
import socketserver
import sys
from collections.abc import Callable
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from typing import Any

import numpy as np

from hpcipm.arrays import Floats
from hpcipm.errors import HpcipmError, InputError

MODEL = "forward"
MOST_POINTS = 4096
_LARGEST_BODY = 1 << 24  # bytes
_DERIVATIVES = "Gradient", "ApplyJacobian", "ApplyHessian"


class RequestError(Exception):
    def __init__(self, kind: str, message: str, status: int = HTTPStatus.BAD_REQUEST) -> None:
        super().__init__(message)
        self.kind, self.status = kind, status


class Server(socketserver.TCPServer):
    """It takes one request at a time, since each has all the ranks."""

    allow_reuse_address, request_queue_size = True, 128

    def __init__(
        self, host: str, port: int, sizes: tuple[int, int], evaluate: Callable[[Floats], Floats]
    ) -> None:
        """`evaluate` goes from points x inputs to points x numbers, which have these `sizes`."""
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        self.sizes, self.evaluate = sizes, evaluate
        super().__init__((host, port), _Handler)

    def handle_error(self, request: object, client_address: object) -> None:
        """A client may hang up. After any other surprise, the ranks may be out of step."""
        if (error := sys.exception()) and not isinstance(error, ConnectionError | TimeoutError):
            raise error

    def answer(self, path: str, request: dict[str, Any]) -> dict[str, Any]:
        if request.get("name") != MODEL:
            raise RequestError("ModelNotFound", f'The only model here is "{MODEL}".')
        batch = _batch(request.get("config") or {})
        match path.removeprefix("/"):
            case "ModelInfo":
                return {"support": {"Evaluate": True, **dict.fromkeys(_DERIVATIVES, False)}}
            case "InputSizes":
                return {"inputSizes": [self.sizes[0]] * batch}
            case "OutputSizes":
                return {"outputSizes": [self.sizes[1]] * batch}
            case "Evaluate":
                return {
                    "output": self.evaluate(_points(request.get("input"), self.sizes[0])).tolist()
                }
            case name if name in _DERIVATIVES:
                raise RequestError("UnsupportedFeature", "This model has no derivatives.")
        raise RequestError("InvalidInput", "The protocol has no such path.", HTTPStatus.NOT_FOUND)


def _batch(config: object) -> int:
    if not isinstance(config, dict) or config.keys() - {"batch"}:
        raise InputError('config may hold only "batch". All else is set in the case file.')
    if type(count := config.get("batch", 1)) is not int or not 1 <= count <= MOST_POINTS:
        raise InputError(f"batch must be a whole number from 1 to {MOST_POINTS}.")
    return count


def _points(given: object, inputs: int) -> Floats:
    if not (isinstance(given, list) and 1 <= len(given) <= MOST_POINTS):
        raise InputError(f"input must be a list of 1 to {MOST_POINTS} points.")
    for place, point in enumerate(given, 1):
        numbers: list[Any] = point if isinstance(point, list) else [None]
        if len(numbers) != inputs or not all(
            type(x) in (int, float) and abs(x) < 1e300 for x in numbers
        ):
            raise InputError(f"Point {place} must be a list of {inputs} finite number(s).")
    return np.array(given, float)


class _Handler(BaseHTTPRequestHandler):
    server: Server
    timeout = 30  # seconds, after which a silent client makes way for the next
    protocol_version = "HTTP/1.1"  # or a client that expects "100 Continue" waits

    def do_GET(self) -> None:
        self._respond(self._info)

    def do_POST(self) -> None:
        self._respond(lambda: self.server.answer(self.path, self._request()))

    def log_message(self, format: str, *args: Any) -> None:
        pass

    def _info(self) -> dict[str, Any]:
        if self.path != "/Info":
            raise RequestError("InvalidInput", "Only /Info answers to GET.", HTTPStatus.NOT_FOUND)
        return {"protocolVersion": 1.0, "models": [MODEL]}

    def _request(self) -> dict[str, Any]:
        length = self.headers.get("Content-Length", "")
        if not (length.isdecimal() and len(length) < 12 and int(length) <= _LARGEST_BODY):
            raise InputError(
                f"A request needs a Content-Length of at most {_LARGEST_BODY:,} bytes."
            )
        body = self.rfile.read(int(length))
        if "Origin" in self.headers:  # any page in a browser can reach the loopback address
            raise RequestError(
                "InvalidInput", "Web pages may not call this model.", HTTPStatus.FORBIDDEN
            )
        try:
            if isinstance(request := json.loads(body), dict):
                return request
        except (ValueError, RecursionError):
            pass
        raise InputError("A request must be one JSON object.")

    def _respond(self, answer: Callable[[], dict[str, Any]]) -> None:
        try:
            status, content = int(HTTPStatus.OK), answer()
        except (RequestError, HpcipmError) as error:
            is_theirs = isinstance(error, InputError)
            kind = getattr(error, "kind", "InvalidInput" if is_theirs else "InvalidOutput")
            status = getattr(error, "status", 400 if is_theirs else 500)
            content = {"error": {"type": kind, "message": str(error)}}
        body = json.dumps(content).encode()
        self.send_response(status)
        self.send_header("Content-Type", "application/json")
        self.send_header("Content-Length", str(len(body)))
        self.send_header("Connection", "close")
        self.end_headers()
        self.wfile.write(body)
