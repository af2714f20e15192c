"""The two ways in which hpcipm reports that it cannot go on."""

import difflib
from collections.abc import Iterable
from typing import Self


class HpcipmError(Exception):
    """Its message gives the cause and the remedy, and is fit to show as it is."""

    exit_status = 1


class InputError(HpcipmError):
    """Bad input or a missing dependency."""

    exit_status = 2
    #: Those of the quadrature at which a value is bad, if that is known.
    nodes: tuple[int, ...] = ()

    def at(self, node: int) -> Self:
        self.nodes = (int(node),)
        return self


class ComputationError(HpcipmError):
    """The run started and then failed."""


class SampleError(ComputationError):
    """A failure of the flow at some nodes, without which the others might go on."""

    def __init__(self, message: str, nodes: tuple[int, ...] = ()) -> None:
        super().__init__(message)
        self.nodes = nodes


def listing(names: Iterable[str]) -> str:
    return ", ".join(names) or "none"


def _is_slip(word: str, name: str) -> bool:
    """A slip changes a letter or two. "loguniform" is another thing than "uniform"."""
    if len(word) < 2:
        return word == name
    shared = sum(b.size for b in difflib.SequenceMatcher(None, word, name).get_matching_blocks())
    return max(len(word), len(name)) - shared <= 2 or name.startswith(word)


def suggestion(word: str, choices: Iterable[str]) -> str:
    """The sentence that follows the news that `word` is unknown."""
    known = {choice.lower(): choice for choice in choices}
    if not known:
        return "Nothing more belongs here: remove it."
    nearest = [name for name in known if name.startswith(f"{word.lower()}.")]
    close = difflib.get_close_matches(word.lower(), known)
    nearest += [name for name in close if _is_slip(word.lower(), name)]
    guess = f'Did you mean "{known[nearest[0]]}"? ' if nearest else ""
    return f"{guess}The choices are: {listing(known.values())}."
