"""A message guesses at a slip of the finger, but not at another thing with a similar name."""

import pytest

from hpcipm.errors import suggestion

CHOICES = ["uniform", "lognormal", "total_density", "pressure", "pi"]


@pytest.mark.parametrize("word", ["presure", "perssure", "Pressures", "press"])
def test_a_slip_gets_a_guess(word):
    assert suggestion(word, CHOICES).startswith('Did you mean "pressure"?')


@pytest.mark.parametrize("word", ["loguniform", "total_enthalpy", "total_pressure", "p"])
def test_another_thing_gets_only_the_choices(word):
    assert suggestion(word, CHOICES).startswith("The choices are")
