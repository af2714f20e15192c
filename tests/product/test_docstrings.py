"""The examples in the docstrings of the public functions run as written."""

import doctest
import shutil

from support.cases import ROOT

import hpcipm
from hpcipm.equations import registry


def test_each_public_function_has_an_example_that_runs(monkeypatch):
    shutil.copy(ROOT / "nozzle.toml", ".")
    monkeypatch.setattr(registry, "SYSTEMS", dict(registry.SYSTEMS))
    public = [getattr(hpcipm, name) for name in hpcipm.__all__ if name.islower() and name != "main"]
    # The others read what `run` has written.
    for function in dict.fromkeys([hpcipm.run, *public, hpcipm.Result.sample]):
        examples = doctest.DocTestParser().get_doctest(function.__doc__, {}, "docstring", None, 0)
        failed, attempted = doctest.DocTestRunner().run(examples)
        assert (failed, attempted > 0) == (0, True), function.__name__
