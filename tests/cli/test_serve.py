"""The UM-Bridge server, as a client on this machine meets it."""

import contextlib
import http.client
import json
import os
import re
import subprocess
from pathlib import Path

import numpy as np
import pytest
from support.cases import TUBE, write_case
from support.commands import command, python_on

#: Gas at rest pushes on a wall with its pressure.
AT_REST = {
    "initial": {"density": 1, "velocity": 0, "pressure": "2 + xi"},
    "boundary.default": "wall",
    "output.numbers": {"push": "force_x(right)", "inverse": "1 / (xi - 0.5)"},
}


@contextlib.contextmanager
def serving(ranks):
    words = [*python_on(ranks), "-m", "hpcipm", "serve", write_case(TUBE, AT_REST), "--port", "0"]
    with subprocess.Popen(words, stdout=subprocess.PIPE, text=True, env=dict(os.environ)) as server:
        try:
            port = int(re.findall(r"http://127\.0\.0\.1:(\d+)", server.stdout.readline())[0])

            def ask(path, body=None, **headers):
                connection = http.client.HTTPConnection("127.0.0.1", port, timeout=200)
                text = json.dumps({"name": "forward"} | body) if isinstance(body, dict) else body
                connection.request("GET" if body is None else "POST", path, text, headers)
                response = connection.getresponse()
                return response.status, json.loads(response.read())

            yield ask
        finally:
            server.terminate()
    assert server.returncode == 0 or ranks > 1


@pytest.mark.parametrize("ranks", [1, pytest.param(2, marks=pytest.mark.mpirun)])
def test_a_client_gets_the_numbers_at_its_points_and_can_send_nothing_else(ranks):
    with serving(ranks) as ask:
        assert ask("/Info") == (200, {"protocolVersion": 1.0, "models": ["forward"]})
        assert ask("/ModelInfo", {})[1]["support"]["Evaluate"]
        assert ask("/InputSizes", {"config": {}})[1] == {"inputSizes": [1]}
        assert ask("/OutputSizes", {"config": {"batch": 3}})[1] == {"outputSizes": [2, 2, 2]}
        for path, body, kind in [
            ("/Evaluate", {"input": [["1 + 1"]]}, "InvalidInput"),
            ("/Evaluate", {"input": [[True]]}, "InvalidInput"),
            ("/Evaluate", {"input": [[np.nan]]}, "InvalidInput"),
            ("/Evaluate", {"input": [[0, 0]]}, "InvalidInput"),
            ("/Evaluate", {"input": [[7]]}, "InvalidInput"),
            ("/Evaluate", {"input": "points.csv"}, "InvalidInput"),
            ("/Evaluate", {"input": [[0]], "config": {"mesh.cells": 9}}, "InvalidInput"),
            ("/Evaluate", "[" * 100_000, "InvalidInput"),
            ("/Evaluate", {"input": [[0]], "name": "other"}, "ModelNotFound"),
            ("/Evaluate", {"input": [[0], [0.5]]}, "InvalidOutput"),
            ("/Gradient", {}, "UnsupportedFeature"),
        ]:
            status, answer = ask(path, body)
            assert (status >= 400, answer["error"]["type"]) == (True, kind), body
        assert ask("/Evaluate", {"input": [[0]]}, Origin="http://a.example")[0] == 403
        for xi in (np.array([0.25]), np.linspace(1, -1, 20)):
            found = ask("/Evaluate", {"input": xi[:, None].tolist()})[1]["output"]
            np.testing.assert_allclose(found, np.c_[2 + xi, 1 / (xi - 0.5)], rtol=1e-12)
    assert [path.name for path in Path().iterdir()] == ["case.toml"]


def test_a_case_without_numbers_is_not_served():
    outcome = command("serve", write_case(TUBE))
    assert outcome.status == 2
    assert "output.numbers" in outcome.message
