"""The examples in the docstrings of the public functions run as written."""

import doctest
import shutil

from support.cases import ROOT

import hpcipm


def test_each_public_function_has_an_example_that_runs():
    shutil.copy(ROOT / "nozzle.toml", ".")
    # The last two read what `run` has written.
    for function in (hpcipm.load_case, hpcipm.run, hpcipm.read_result, hpcipm.Result.sample):
        examples = doctest.DocTestParser().get_doctest(function.__doc__, {}, "docstring", None, 0)
        failed, attempted = doctest.DocTestRunner().run(examples)
        assert (failed, attempted > 0) == (0, True), function.__name__
